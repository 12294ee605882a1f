// Series on steps: `edgesMs` has one more entry than each column of `series`. An unknown value is null.

import { isKnown, sum } from "./format.js";
import { MINUTE_MS } from "./time.js";

const EMPTY = { edgesMs: [], series: {} };

/** From the `times` and `series` of a plan, a schedule or a simulation. */
export function frameOf(result) {
  const timesMs = result?.times?.map(Date.parse) ?? [];
  if (!timesMs.length) return EMPTY;
  // A schedule's steps grow, so it says where the last one ends.
  const endMs = result.end ? Date.parse(result.end) : timesMs.at(-1) + result.step_minutes * MINUTE_MS;
  return { edgesMs: [...timesMs, endMs], series: result.series };
}

const mapColumns = (frame, change) =>
  Object.fromEntries(Object.entries(frame.series).map(([point, values]) => [point, change(values, point)]));

export const withColumns = (frame, change) => ({ ...frame, series: mapColumns(frame, change) });

/** A point's values, or null if none of them is known. */
export function column(frame, point) {
  const values = frame.series[point];
  return values?.some(isKnown) ? values : null;
}

/** Step by step, the sum of these columns; null if there is none. */
export function total(columns) {
  const present = columns.filter(Boolean);
  return present.length ? present[0].map((_, step) => sum(present.map((values) => values[step]))) : null;
}

export function clip(frame, fromMs, toMs) {
  const first = frame.edgesMs.findIndex((_, step) => frame.edgesMs[step + 1] > fromMs);
  const stop = frame.edgesMs.slice(0, -1).findLastIndex((edgeMs) => edgeMs < toMs) + 1;
  if (first < 0 || stop <= first || toMs <= fromMs) return EMPTY;
  return {
    edgesMs: frame.edgesMs.slice(first, stop + 1).map((edgeMs) => Math.min(Math.max(edgeMs, fromMs), toMs)),
    series: mapColumns(frame, (values) => values.slice(first, stop)),
  };
}

/** One frame and then another, with an unknown step for any time between them. */
export function join(early, late) {
  if (!early.edgesMs.length || !late.edgesMs.length) return early.edgesMs.length ? early : late;
  const gap = early.edgesMs.at(-1) < late.edgesMs[0] ? [null] : [];
  const part = (frame, point) => frame.series[point] ?? frame.edgesMs.slice(1).fill(null);
  const points = Object.keys({ ...early.series, ...late.series });
  return {
    edgesMs: [...early.edgesMs, ...late.edgesMs.slice(gap.length ? 0 : 1)],
    series: Object.fromEntries(points.map((point) => [point, [...part(early, point), ...gap, ...part(late, point)]])),
  };
}

function summarise(point, values) {
  const known = values.filter(isKnown);
  if (!known.length) return null;
  if (point.endsWith(".soc")) return known.at(-1);
  if (point.startsWith("site.min_")) return Math.min(...known);
  if (point.startsWith("site.max_") || point.endsWith(".running")) return Math.max(...known);
  return sum(known) / known.length;
}

/** Every `size` equal steps as one, so that a year stays light enough to draw. */
export function coarsen(frame, size) {
  const starts = [...frame.edgesMs.keys()].slice(0, -1).filter((step) => step % size === 0);
  return {
    edgesMs: [...starts.map((step) => frame.edgesMs[step]), frame.edgesMs.at(-1)],
    series: mapColumns(frame, (values, point) =>
      starts.map((step) => summarise(point, values.slice(step, step + size))),
    ),
  };
}
