// A site in shadow: what was advised, beside what the plant did.

import { CONTROLLABLE_LOADS, assetsOf } from "../assets.js";
import { column } from "../frame.js";
import { partialLine } from "./lines.js";
import { INK } from "./style.js";
import { supplyFigure } from "./supply.js";
import { timeFigure } from "./timeline.js";

const SIGNS = { battery: "Below zero: charging", grid: "Below zero: export" };

/** The frame `decided` runs on into the future, and `measured` ends at the present. */
export function adviceFigures(view, { decided, measured }) {
  const line = (frame, point, ...rest) => partialLine({ ...view, frame }, column(frame, point), ...rest);
  const beside = ({ id, label, type, colour }) =>
    timeFigure(view, {
      title: `Plant and advice: ${label === id ? id : `${label} (${id})`}`,
      note: SIGNS[type],
      unit: "kW",
      half: true,
      yaxis: { rangemode: "tozero" },
      traces: [
        ...line(measured, `${id}.kw`, "The plant", { color: colour, width: 2.5 }),
        ...line(decided, `${id}.kw`, "Advice", { color: INK, width: 1.25, dash: "dot" }),
      ],
    });
  const whole = {
    title: "Supply as advised",
    note: "Each step starts from the plant as it really was. Savings replays whole days",
    height: 280,
    labelNow: false,
  };
  return [
    supplyFigure({ ...view, frame: decided }, whole),
    ...assetsOf(view.site, "generator", "battery", "grid", ...CONTROLLABLE_LOADS).map(beside),
  ];
}
