// Powers against a level that they are to stay under: the tie's against its peaks, an inverter's against its rating.

import { acKw, assetsOf, invertersOf } from "../assets.js";
import { isKnown, kw } from "../format.js";
import { column } from "../frame.js";
import { counts, demandChargesOf } from "../tariff.js";
import { zoneOf } from "../time.js";
import { partialLine } from "./lines.js";
import { INK, limits } from "./style.js";
import { stepTrace, timeFigure } from "./timeline.js";

const LEVEL_COLOURS = [INK, "#b9744b", "#5d4596", "#2c8c80"];

/** By step, a charge's level: the defended one on a live site, else the billed one. Null outside the charge's hours. */
function levelsKw({ site, frame, nowMs, bills }, charge, place) {
  const zone = zoneOf(site);
  const isLive = nowMs !== undefined;
  return frame.edgesMs.slice(0, -1).map((timeMs) => {
    const day = zone.day(timeMs);
    const peak = bills.find(({ period }) => day.startsWith(period))?.peaks[place];
    // A bill has only one day's peak of a daily charge.
    const isOtherDay = charge.period === "day" && !(isLive && day === zone.day(nowMs));
    if (!peak || isOtherDay || !counts(site, charge, timeMs)) return null;
    return isLive ? peak.defended_kw : Math.max(peak.reached_kw, peak.floor_kw);
  });
}

/** Drawn only where the view has `bills` with a peak. */
export function tieFigure(view) {
  const [grid] = assetsOf(view.site, "grid");
  const [peaks, powerKw] = [view.bills?.[0]?.peaks ?? [], column(view.frame, "grid.kw")];
  if (!peaks.length || !powerKw) return null;
  const what = view.nowMs === undefined ? "Billed" : view.inShadow ? "Advised limit" : "Defended";
  const levels = demandChargesOf(view.site).flatMap((charge, place) => {
    const values = levelsKw(view, charge, place);
    const line = { color: LEVEL_COLOURS[place % LEVEL_COLOURS.length], width: 1.5, dash: "dash" };
    return values.some(isKnown) ? partialLine(view, values, `${what}: ${peaks[place].name}`, line) : [];
  });
  return timeFigure(view, {
    title: "Grid import",
    labelNow: view.inShadow,
    note: levels.length ? "A level holds in its charge's hours, for the mean over each interval" : null,
    unit: "kW",
    yaxis: { rangemode: "tozero" },
    traces: [stepTrace(view, powerKw, { name: "Import", line: { color: grid.colour, width: 2 } }), ...levels],
  });
}

/** By step, its own power where that is known, and else what its assets give. */
function carriedKw({ edgesMs, series }, inverter) {
  return edgesMs.slice(1).map((_, step) => {
    const dcKw = inverter.behind.reduce((total, { id }) => total + (series[`${id}.kw`]?.[step] ?? NaN), 0);
    return series[`${inverter.id}.kw`]?.[step] ?? (isKnown(dcKw) ? acKw(inverter, dcKw) : null);
  });
}

export const inverterFigures = (view) =>
  invertersOf(view.site).map((inverter) => {
    const [{ id, label, colour, rated_kw, behind }, powerKw] = [inverter, carriedKw(view.frame, inverter)];
    if (!powerKw.some(isKnown)) return null;
    const own = (asset) => {
      const values = column(view.frame, `${asset.id}.kw`);
      return values && stepTrace(view, values, { name: asset.label, line: { color: asset.colour, width: 1.5 } });
    };
    return timeFigure(view, {
      title: `Inverter: ${label === id ? id : `${label} (${id})`}`,
      note: `Rated ${kw(rated_kw)} either way; the assets' powers are on its DC side`,
      unit: "kW",
      height: 260,
      labelNow: view.inShadow,
      traces: [...behind.map(own), stepTrace(view, powerKw, { name: "AC side", line: { color: colour, width: 2.25 } })],
      ...limits(-rated_kw, rated_kw, "kW"),
    });
  });
