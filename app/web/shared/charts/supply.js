// Stacked supply against demand. What takes power besides the loads hangs below zero.

import { CONTROLLABLE_LOADS, assetsOf, inkOn, sourcesOf } from "../assets.js";
import { column, total } from "../frame.js";
import { CRITICAL, INK, isNarrow, plain } from "./style.js";
import { edgePlaces, stepTrace, timeFigure } from "./timeline.js";

const NEGLIGIBLE_KW = 0.01;
const TAKING = { battery: "charging", grid: "export" };

const hasSize = (values) => values?.some((value) => Math.abs(value) > NEGLIGIBLE_KW);
const loadTotal = ({ site, frame }, quantity) =>
  total(assetsOf(site, "load").map(({ id }) => column(frame, `${id}.${quantity}`)));

function bands(view) {
  const powerOf = (asset) => column(view.frame, `${asset.id}.kw`) ?? [];
  const feeding = sourcesOf(view.site).map((asset) => ({
    asset,
    name: asset.label,
    values: powerOf(asset).map((value) => Math.max(value, 0)),
  }));
  const taking = assetsOf(view.site, "battery", "grid", ...CONTROLLABLE_LOADS).map((asset) => ({
    asset,
    name: [asset.label, TAKING[asset.type]].filter(Boolean).join(" "),
    values: powerOf(asset).map((value) => Math.min(asset.sign * value, 0)),
  }));
  return [feeding, taking].map((side) => side.filter((band) => hasSize(band.values)));
}

function area(view, { asset, name, values }, stackgroup, showlegend) {
  const style = { fillcolor: asset.colour, line: { width: 0, color: asset.colour } };
  return stepTrace(view, values, { name, stackgroup, showlegend, legendgroup: asset.id, ...style });
}

function shedArea(view) {
  const values = loadTotal(view, "shed_kw");
  if (!hasSize(values)) return null;
  const fillpattern = { shape: "/", fgcolor: CRITICAL, bgcolor: "#fde8e8", size: 6 };
  const line = { width: 0, color: CRITICAL };
  return stepTrace(
    view,
    values.map((value) => value ?? 0),
    { name: "Load shed", stackgroup: "feeding", fillpattern, line },
  );
}

function demandLines(view) {
  const served = loadTotal(view, "kw");
  const [asked, shed, shifted] = ["demand_kw", "shed_kw", "shifted_kw"].map((quantity) => loadTotal(view, quantity));
  const implied = served?.map((value, step) =>
    value === null ? null : value + (shed?.[step] ?? 0) - (shifted?.[step] ?? 0),
  );
  const demand = (asked ?? implied)?.map((value, step) => value ?? implied?.[step]);
  const differs = served?.some(
    (value, step) => value !== null && Math.abs(value + (shed?.[step] ?? 0) - demand[step]) > 0.01 * demand[step],
  );
  return [
    demand && stepTrace(view, demand, { name: "Demand", line: { color: INK, width: 1.75 } }),
    differs && stepTrace(view, served, { name: "Served", line: { color: INK, width: 1.25, dash: "dot" } }),
  ];
}

/** Each band's name at the place where it has the most room, so that colour is not the only key. */
function bandLabels(view, side, heightKw) {
  const { edgesMs } = view.frame;
  const reachMs = (view.toMs - view.fromMs) * 0.035;
  const stride = Math.ceil(edgesMs.length / 100);
  const spots = [...edgesMs.keys()]
    .filter(
      (step) => step % stride === 0 && edgesMs[step] - reachMs > edgesMs[0] && edgesMs[step] + reachMs < edgesMs.at(-1),
    )
    .filter((step) => !(Math.abs(edgesMs[step] - view.nowMs) < reachMs))
    .map((step) => ({
      step,
      first: edgesMs.findLastIndex((edgeMs) => edgeMs <= edgesMs[step] - reachMs),
      stop: edgesMs.findIndex((edgeMs) => edgeMs >= edgesMs[step] + reachMs),
    }));
  let floor = edgesMs.slice(1).fill(0);
  return side.flatMap(({ asset, name, values }) => {
    const ceiling = floor.map((base, step) => base + Math.abs(values[step]));
    const rooms = spots.map(({ step, first, stop }) => {
      const [low, high] = [Math.max(...floor.slice(first, stop)), Math.min(...ceiling.slice(first, stop))];
      return { step, size: high - low, y: (Math.sign(values[step]) * (low + high)) / 2 };
    });
    floor = ceiling;
    const best = rooms.reduce((one, other) => (other.size > one.size ? other : one), { size: 0 });
    // Deferrable loads run beside charging, and a phone has no room for both names.
    const isCrowded = asset.type === "deferrable_load" && isNarrow();
    if (best.size < 0.065 * heightKw || name.length > 18 || isCrowded) return [];
    const font = { size: 11, color: edgesMs[best.step] > view.nowMs ? INK : inkOn(asset.colour) };
    return [{ x: edgePlaces(view)[best.step], y: best.y, text: plain(name), showarrow: false, font }];
  });
}

function takingNote(site) {
  if (!site.deferrable_loads?.length) return "Below zero: charging, export and dump loads";
  return `Below zero: charging, export${site.dump_loads?.length ? ", dump" : ""} and deferrable loads`;
}

export function supplyFigure(view, more = {}) {
  const [feeding, taking] = bands(view);
  const reachKw = (side) => Math.max(0, ...(total(side.map((band) => band.values)) ?? []).map(Math.abs));
  const heightKw = reachKw(feeding) + reachKw(taking);
  return timeFigure(view, {
    title: "Supply and demand",
    note: taking.length ? takingNote(view.site) : null,
    unit: "kW",
    height: 340,
    labelNow: true,
    traces: [
      ...feeding.map((band) => area(view, band, "feeding", true)),
      ...taking.map((band) => area(view, band, "taking", !feeding.some(({ asset }) => asset === band.asset))),
      shedArea(view),
      ...demandLines(view),
    ],
    annotations: [feeding, taking].flatMap((side) => bandLabels(view, side, heightKw)),
    ...more,
  });
}
