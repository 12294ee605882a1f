// How far the future may be from what is expected: the band from P10 to P90.

import { assetsOf } from "../assets.js";
import { UNKNOWN, isKnown, kw } from "../format.js";
import { column } from "../frame.js";
import { ACCENT, INK } from "./style.js";
import { edgePlaces, stepTexts, stepTrace, timeFigure } from "./timeline.js";

const NAME = "Likely range (P10 to P90)";

/** A closed outline for each run of known steps, since Plotly's fill between two lines would bridge the gaps. */
function outlines(places, low, high) {
  const runs = [];
  low.forEach((_, step) => {
    if (!isKnown(low[step]) || !isKnown(high[step])) return;
    if (runs.at(-1)?.at(-1) !== step - 1) runs.push([]);
    runs.at(-1).push(step);
  });
  const side = (run, values) => run.flatMap((step) => [step, step + 1].map((edge) => [places[edge], values[step]]));
  const corners = runs.flatMap((run) => [...side(run, high), ...side(run, low).reverse(), [null, null]]);
  return { x: corners.map(([x]) => x), y: corners.map(([, y]) => y) };
}

/** The band of a quantity such as `town.demand`; no traces where its spread is not known, or is nothing. */
export function spreadTraces(view, stem, colour) {
  const [low, high] = ["p10", "p90"].map((quantile) => column(view.frame, `${stem}_${quantile}_kw`));
  if (!low || !high?.some((value, step) => isKnown(value) && isKnown(low[step]) && value > low[step])) return [];
  const band = { name: NAME, mode: "lines", fill: "toself", fillcolor: `${colour}55`, hoverinfo: "skip" };
  const texts = low.map((value, step) => (isKnown(value) ? `${kw(value)} to ${kw(high[step])}` : UNKNOWN));
  return [
    { ...outlines(edgePlaces(view), low, high), ...band, line: { width: 0 }, legendgroup: NAME, legendrank: 2000 },
    stepTexts(view, texts, { name: "P10 to P90", colour, legendgroup: NAME }),
  ];
}

/** Unknown in a step where any part is. With no reading of what was asked or available, the power stands in. */
function netDemand({ site, frame }) {
  const parts = assetsOf(site, "load", "renewable").map(({ id, type, sign }) => {
    const input = frame.series[`${id}.${type === "load" ? "demand_kw" : "available_kw"}`];
    const power = frame.series[`${id}.kw`];
    return (step) => -sign * (input?.[step] ?? power?.[step] ?? NaN);
  });
  const sums = frame.edgesMs.slice(1).map((_, step) => parts.reduce((total, part) => total + part(step), 0));
  return sums.map((value) => (isKnown(value) ? value : null));
}

/** What is left for the units and the grid. The assets' own bands cannot be summed, so the site has one of its own. */
export function netDemandFigure(view) {
  const spread = spreadTraces(view, "site.net_demand", ACCENT);
  if (!spread.length) return null;
  return timeFigure(view, {
    title: "Net demand",
    note: "Demand less available renewable power",
    unit: "kW",
    height: 190,
    yaxis: { rangemode: "tozero" },
    traces: [...spread, stepTrace(view, netDemand(view), { name: "Net demand", line: { color: INK } })],
  });
}
