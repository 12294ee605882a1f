// What a report says of a plan or a simulation: its head, figures and foot.

import { assetsOf } from "../assets.js";
import { resultFigures } from "../charts/operation.js";
import { h } from "../dom.js";
import { isKnown, kw, number, percent, quantity, sum, words } from "../format.js";
import { column, frameOf } from "../frame.js";
import { HOUR_MS, duration, zoneOf } from "../time.js";
import { card, notice, swatch, table, tiles } from "../widgets.js";

function energyKwh(frame, point, part = (value) => value) {
  const hours = (step) => (frame.edgesMs[step + 1] - frame.edgesMs[step]) / HOUR_MS;
  return sum((column(frame, point) ?? []).map((value, step) => part(value) * hours(step))) ?? 0;
}

const totalKwh = (site, frame, type, name) =>
  sum(assetsOf(site, type).map(({ id }) => energyKwh(frame, `${id}.${name}`))) ?? 0;

function spanLine(site, { edgesMs }) {
  const zone = zoneOf(site);
  const step = duration(edgesMs[1] - edgesMs[0]);
  return h(
    "p.note",
    `${zone.moment(edgesMs[0])} to ${zone.moment(edgesMs.at(-1))} (${zone.name}), in steps of ${step}`,
  );
}

function commonTiles(site, result, frame) {
  const [servedKwh, shedKwh] = ["kw", "shed_kw"].map((name) => totalKwh(site, frame, "load", name));
  const renewableKwh = totalKwh(site, frame, "renewable", "kw");
  const isShort = shedKwh >= 0.05;
  return [
    { label: "Cost", value: number(result.cost, 2), unit: site.currency },
    {
      label: "Load served",
      value: number(servedKwh),
      unit: "kWh",
      note: isShort ? `${quantity(shedKwh, "kWh")} not served` : "All of the demand",
      tone: isShort ? "critical" : null,
    },
    {
      label: "Renewable energy",
      value: number(renewableKwh),
      unit: "kWh",
      note: `${percent(renewableKwh / servedKwh)} of the load served`,
    },
  ];
}

function energyCard(site, frame) {
  const rows = assetsOf(site).map(({ id, type, label, colour, sign }) => {
    const [fed, taken] = [sign, -sign].map((way) => energyKwh(frame, `${id}.kw`, (value) => Math.max(way * value, 0)));
    const peak = column(frame, `${id}.kw`)?.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    return [
      [swatch(colour), label],
      ...[fed, taken].map((energy) => (energy >= 0.005 ? quantity(energy, "kWh") : "")),
      kw(peak),
    ];
  });
  return card("Energy", table(["Asset", "Fed", "Taken", "Peak"], rows, { right: [1, 2, 3] }));
}

function costCard(site, result) {
  const rows = (amounts, suffix = "") =>
    Object.entries(amounts ?? {}).flatMap(([name, amount]) =>
      Math.abs(amount) >= 0.005 ? [[words(name) + suffix, amount]] : [],
    );
  const penalties = rows(result.penalties, " (in the objective only)");
  const all = [...rows(result.cost_breakdown), ["Total cost", result.cost], ...penalties];
  if (penalties.length) all.push(["Objective", result.objective]);
  const emissions = Object.entries(result.emissions_kg ?? {}).filter(([, mass]) => mass > 0);
  const cells = [
    ...all.map(([name, amount]) => [name, quantity(amount, site.currency, 2)]),
    ...emissions.map(([gas, mass]) => [`${gas.toUpperCase()} emitted`, quantity(mass, "kg")]),
  ];
  return card(emissions.length ? "Cost and emissions" : "Cost", table(["Item", "Amount"], cells, { right: [1] }));
}

function report(site, result, ownTiles, faults = []) {
  const frame = frameOf(result);
  const warnings = (result.warnings ?? []).map((text) => notice("warning", "Warning.", text));
  return {
    head: [spanLine(site, frame), faults, warnings, tiles([...commonTiles(site, result, frame), ...ownTiles])],
    figures: resultFigures(site, result),
    foot: h("div.columns", energyCard(site, frame), costCard(site, result)),
  };
}

export function planReport(site, result) {
  const { name, status, gap, seconds } = result.solver;
  const proof = isKnown(gap) ? `, gap ${number(100 * gap, 2)}%` : "";
  const solver = { label: "Solver", value: name, note: `${words(status)}${proof}, in ${quantity(seconds, "s")}` };
  const broken = result.violations.map(({ message }) => notice("critical", "A limit is broken.", message));
  return report(site, result, [solver], broken);
}

export function simulationReport(site, result) {
  const range = (label, name, unit, digits) => {
    const [low, high] = [result[`min_${name}`], result[`max_${name}`]];
    return isKnown(low) && { label, value: `${number(low, digits)}–${number(high, digits)}`, unit };
  };
  const starts = typeof result.starts === "number" ? result.starts : (sum(Object.values(result.starts)) ?? 0);
  const fellBack = result.fallback_steps > 0;
  return report(site, result, [
    { label: "Curtailed", value: number(result.curtailed_kwh), unit: "kWh" },
    { label: "Generator starts", value: number(starts) },
    range("Frequency", "frequency_hz", "Hz", 2),
    site.network && range("Voltage", "voltage_pu", "pu", 3),
    {
      label: "Steps on fallback",
      value: number(result.fallback_steps),
      note: fellBack && "Rules stood in",
      tone: fellBack ? "warning" : null,
    },
  ]);
}
