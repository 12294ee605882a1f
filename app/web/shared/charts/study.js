// A study's own charts: {title, x_label, y_label, traces: [{name, style, x, y}]}.

import { assetsOf } from "../assets.js";
import { DAY_MS, ISO_TIME, zoneOf } from "../time.js";
import { ACCENT, DASHES, INK, SYMBOLS, axis, plain } from "./style.js";

const COLOURS = [ACCENT, "#dd8a1c", "#2c8c80", INK, "#b0628b", "#8a94a3", "#94705a", "#6f55ab"];
// A longer legend wraps, and would take its room from the chart.
const MOST_IN_A_ROW = 4;
const ISO_DAY = /^\d{4}-\d\d-\d\d$/;
const DAY_TICKS = 5;

function axisType(values) {
  if (values.every((value) => typeof value !== "string")) return "linear";
  if (values.every((value) => ISO_DAY.test(value))) return "day";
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

/** Ticks fall on whole days, and a single day is as wide as any other. */
function dayAxis(days) {
  const [firstMs, lastMs] = [days[0], days.at(-1)].map(Date.parse);
  const dtick = DAY_MS * Math.ceil((lastMs - firstMs + DAY_MS) / DAY_MS / DAY_TICKS);
  const range = [firstMs - DAY_MS / 2, lastMs + DAY_MS / 2].map((timeMs) =>
    new Date(timeMs).toISOString().slice(0, 16),
  );
  return { type: "date", tick0: days[0], dtick, range, tickformat: "%e %b", hoverformat: "%a %e %b %Y" };
}

/** Left to itself, Plotly would widen the bars over a day that is missing. */
function dayBar(index, count) {
  const width = (0.7 * DAY_MS) / count;
  return { width, offset: (index - count / 2) * width };
}

/** `colours` are by a trace's name, for what is to look the same in several charts. */
export function studyFigure(site, { title, x_label, y_label, traces }, colours = {}) {
  const type = axisType(traces.flatMap(({ x }) => x));
  const place = { category: plain, date: (value) => zoneOf(site).axis(Date.parse(value)) }[type] ?? ((value) => value);
  const colourOf = ({ name }, index) =>
    (Object.hasOwn(colours, name) ? colours[name] : assetsOf(site).find(({ id }) => id === name)?.colour) ??
    COLOURS[index % COLOURS.length];
  // Names read best beside level bars.
  const sideways = type === "category" && traces.every(({ style }) => style === "bars");
  const drawn = traces.map((trace, index) => ({
    name: plain(trace.name),
    ...(sideways ? { x: trace.y, y: trace.x.map(place), orientation: "h" } : { x: trace.x.map(place), y: trace.y }),
    ...styleOf(trace, index, colourOf(trace, index), type === "date"),
    ...(type === "day" && trace.style === "bars" && dayBar(index, traces.length)),
  }));
  const days = type === "day" && dayAxis(traces[0].x);
  const along = axis(x_label, { type, showgrid: type === "linear", zeroline: false, ...days });
  const across = axis(y_label, { hoverformat: ",.5~r", ...(days && { rangemode: "tozero" }) });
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
