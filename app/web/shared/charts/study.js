// A study's own charts: {title, x_label, y_label, traces: [{name, style, x, y}]}.

import { assetsOf } from "../assets.js";
import { ISO_TIME, zoneOf } from "../time.js";
import { ACCENT, DASHES, INK, SYMBOLS, axis, plain } from "./style.js";

const COLOURS = [ACCENT, "#dd8a1c", "#2c8c80", INK, "#b0628b", "#8a94a3", "#94705a", "#6f55ab"];
// A longer legend wraps, and would take its room from the chart.
const MOST_IN_A_ROW = 4;

function axisType(values) {
  if (values.every((value) => typeof value !== "string")) return "linear";
  return values.every((value) => ISO_TIME.test(value)) ? "date" : "category";
}

function styleOf({ style, x }, index, colour, overTime) {
  if (style === "bars") return { type: "bar", marker: { color: colour } };
  if (style === "points") {
    const size = x.length > 30 ? 6 : x.length > 1 ? 8 : 13;
    return {
      mode: "markers",
      marker: { color: colour, size, symbol: SYMBOLS[index % SYMBOLS.length], line: { color: "#ffffff", width: 0.75 } },
    };
  }
  const line = { color: colour, width: 2, dash: DASHES[index % DASHES.length], shape: overTime ? "hv" : "linear" };
  return { mode: x.length <= 15 && !overTime ? "lines+markers" : "lines", line };
}

export function studyFigure(site, { title, x_label, y_label, traces }) {
  const type = axisType(traces.flatMap(({ x }) => x));
  const place = { linear: (value) => value, category: plain, date: (value) => zoneOf(site).axis(Date.parse(value)) }[
    type
  ];
  const colourOf = ({ name }, index) =>
    assetsOf(site).find(({ id }) => id === name)?.colour ?? COLOURS[index % COLOURS.length];
  // Names read best beside level bars.
  const sideways = type === "category" && traces.every(({ style }) => style === "bars");
  const drawn = traces.map((trace, index) => ({
    name: plain(trace.name),
    ...(sideways ? { x: trace.y, y: trace.x.map(place), orientation: "h" } : { x: trace.x.map(place), y: trace.y }),
    ...styleOf(trace, index, colourOf(trace, index), type === "date"),
  }));
  const along = axis(x_label, { type, showgrid: type === "linear", zeroline: false });
  const across = axis(y_label, { hoverformat: ",.5~r" });
  const names = { ...along, title: {}, autorange: "reversed", ticklabelstandoff: 6 };
  const showlegend = traces.length > 1;
  return {
    title,
    half: true,
    height: Math.max(traces.length > MOST_IN_A_ROW ? 390 : 320, sideways ? 90 + 20 * traces[0].x.length : 0),
    traces: drawn,
    layout: {
      showlegend,
      bargap: 0.4,
      margin: { l: 64, r: 16, t: 12, b: showlegend ? 76 : 48 },
      xaxis: sideways ? across : along,
      yaxis: sideways ? names : across,
    },
  };
}
