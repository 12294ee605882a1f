// What charts over time share. A view is {site, frame, fromMs, toMs} and, on a running site, `nowMs` and `inShadow`.
// It may have `bills`, whose peaks are drawn with the tie's power.

import { DAY_MS, shiftDay, zoneOf } from "../time.js";
import { INK, axis, plain, topLabel, upright } from "./style.js";

export const QUARTER_HOURS = [0, 6, 12, 18];

export const wholeView = (site, frame) => ({ site, frame, fromMs: frame.edgesMs[0], toMs: frame.edgesMs.at(-1) });

const places = new WeakMap();

/** The place of each of a frame's edges on the time axis. */
export function edgePlaces({ site, frame }) {
  if (!places.has(frame))
    places.set(
      frame,
      frame.edgesMs.map((edgeMs) => zoneOf(site).axis(edgeMs)),
    );
  return places.get(frame);
}

export const hover = (unit, format = ",.1~f") => `%{y:${format}} ${plain(unit)}`;

/** Values that each hold for their step. */
export function stepTrace(view, values, { name, line, ...more }) {
  const x = edgePlaces(view);
  const trace = { x: [], y: [], name: plain(name), mode: "lines", hovertemplate: hover("kW"), ...more };
  x.forEach((place, step) => {
    const value = values[step] ?? null;
    // The last step before a gap needs a point at its end, or it would not be drawn.
    if (value === null && values[step - 1] != null) {
      trace.x.push(place);
      trace.y.push(values[step - 1]);
    }
    if (step === values.length) return;
    trace.x.push(place);
    trace.y.push(value);
  });
  return { ...trace, line: { shape: "hv", width: 1.75, ...line } };
}

/**
 * An unseen trace that answers the pointer with a text for each step. A trace with gaps cannot do that for itself:
 * in a gap, Plotly gives its nearest value, however far off. It lies at 0, so the chart's range must include that.
 */
export function stepTexts(view, texts, { name, colour, legendgroup }) {
  const [x, y] = [edgePlaces(view).slice(0, -1), texts.map(() => 0)];
  const unseen = { mode: "lines", line: { width: 0, color: colour }, showlegend: false };
  return { x, y, text: texts, hovertemplate: "%{text}", name: plain(name), legendgroup, ...unseen };
}

function quarterLines({ site, fromMs, toMs }) {
  if (toMs - fromMs > 3 * DAY_MS) return [];
  const zone = zoneOf(site);
  return [0, 1, 2, 3]
    .flatMap((days) => QUARTER_HOURS.map((hour) => zone.instant(shiftDay(zone.day(fromMs), days), hour)))
    .filter((timeMs) => fromMs < timeMs && timeMs < toMs)
    .map((timeMs) => upright(zone.axis(timeMs), { color: "rgba(22,32,44,0.3)", width: 1, dash: "dot" }));
}

/** The planned part is shaded, to the right of a line at the present. */
function presentMarks({ site, toMs, fromMs, nowMs, inShadow }, labelled) {
  if (!(fromMs <= nowMs && nowMs < toMs)) return { shapes: [], annotations: [] };
  const [now, end] = [nowMs, toMs].map((timeMs) => zoneOf(site).axis(timeMs));
  const veil = { ...upright(now, { width: 0 }), type: "rect", x1: end, fillcolor: "rgba(255,255,255,0.38)" };
  const share = (nowMs - fromMs) / (toMs - fromMs);
  const labels = [
    share > 0.1 && topLabel(now, "← measured", { xanchor: "right", xshift: -4 }),
    share < 0.9 && topLabel(now, inShadow ? "advised →" : "planned →", { xanchor: "left", xshift: 4 }),
  ];
  return {
    shapes: [veil, upright(now, { color: INK, width: 1.5 })],
    annotations: labelled ? labels.filter(Boolean) : [],
  };
}

/** A figure over the view's span, or null if it has no trace. */
export function timeFigure(view, { traces, unit, yaxis, shapes = [], annotations = [], labelNow, layout, ...figure }) {
  const drawn = traces.filter(Boolean);
  if (!drawn.length) return null;
  const present = presentMarks(view, labelNow);
  const range = [view.fromMs, view.toMs].map((timeMs) => zoneOf(view.site).axis(timeMs));
  const tickformatstops = [
    { dtickrange: [null, DAY_MS - 1], value: view.toMs - view.fromMs > 1.5 * DAY_MS ? "%a %H:%M" : "%H:%M" },
    { dtickrange: [DAY_MS, null], value: "%a %e %b" },
  ];
  return {
    height: 220,
    ...figure,
    overTime: true,
    traces: drawn,
    layout: {
      hovermode: "x unified",
      hoverdistance: 400,
      xaxis: {
        type: "date",
        range,
        tickformatstops,
        hoverformat: "%a %e %b %H:%M",
        showgrid: false,
        ticks: "outside",
        tickcolor: "#b8bfca",
        automargin: true,
      },
      yaxis: axis(unit, { fixedrange: true, ...yaxis }),
      shapes: [...quarterLines(view), ...present.shapes, ...shapes],
      annotations: [...present.annotations, ...annotations],
      ...layout,
    },
  };
}
