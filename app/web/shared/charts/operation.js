// The set of charts that tells how a site ran, or is to run.

import { coarsen, frameOf } from "../frame.js";
import { duration } from "../time.js";
import { commitmentFigure } from "./commitment.js";
import { inverterFigures, tieFigure } from "./limited.js";
import { chargeFigure, frequencyFigure, priceFigure, reserveFigure, voltageFigure } from "./lines.js";
import { netDemandFigure } from "./spread.js";
import { supplyFigure } from "./supply.js";
import { wholeView } from "./timeline.js";

const MOST_STEPS = 4500;
const DETAILS = [
  netDemandFigure,
  tieFigure,
  commitmentFigure,
  chargeFigure,
  inverterFigures,
  priceFigure,
  reserveFigure,
  frequencyFigure,
  voltageFigure,
];

export const operationFigures = (view, supplyOptions) => [
  supplyFigure(view, supplyOptions),
  ...DETAILS.flatMap((figure) => figure(view)),
];

/** The same, over all of a result's `times` and `series`. */
export function resultFigures(site, result) {
  const frame = frameOf(result);
  if (!frame.edgesMs.length) return [];
  const size = Math.ceil(frame.edgesMs.length / MOST_STEPS);
  const viewOf = (drawn) => ({ ...wholeView(site, drawn), bills: result.bills });
  if (size === 1) return operationFigures(viewOf(frame));
  const coarse = coarsen(frame, size);
  return operationFigures(viewOf(coarse), {
    note: `Means over ${duration(coarse.edgesMs[1] - coarse.edgesMs[0])}`,
  });
}
