// What a report says of a plan or a simulation: its head, figures and foot.

import { assetsOf, gridRule, invertersOf } from "../assets.js";
import { billCard, billSpan, billTables, monthName } from "../bill.js";
import { resultFigures } from "../charts/operation.js";
import { h } from "../dom.js";
import { isKnown, kw, number, percent, quantity, sum, words } from "../format.js";
import { column, frameOf } from "../frame.js";
import { demandChargesOf, hasBill } from "../tariff.js";
import { HOUR_MS, duration, zoneOf } from "../time.js";
import { card, notice, swatch, table, tiles } from "../widgets.js";

const MONEY_LABELS = {
  energy_tiers: "Surcharge of energy tiers",
  fixed_charges: "Fixed charges",
  missed_deadline: "Energy missed at deadlines",
  early_stop: "Loads stopped within their least run",
  unneeded_energy: "Energy drawn beyond any need",
};
const NOTICEABLE_KWH = 0.05;
const MOST_OPEN_BILLS = 2;

/** Over time in hours, so that a power gives its energy. */
function integral(frame, point, part = (value) => value) {
  const hours = (step) => (frame.edgesMs[step + 1] - frame.edgesMs[step]) / HOUR_MS;
  return sum((column(frame, point) ?? []).map((value, step) => part(value) * hours(step))) ?? 0;
}

const totalKwh = (site, frame, type, name) =>
  sum(assetsOf(site, type).map(({ id }) => integral(frame, `${id}.${name}`))) ?? 0;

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
  const deferredKwh = totalKwh(site, frame, "deferrable_load", "kw");
  const whole = deferredKwh ? "all loads' energy" : "the load served";
  const isShort = shedKwh >= NOTICEABLE_KWH;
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
      note: `${percent(renewableKwh / (servedKwh + deferredKwh))} of ${whole}`,
    },
  ];
}

/** A simulation has these by load, and a plan among its figures. */
const needFigure = ({ deferrable_loads, figures }, { id }, name) =>
  deferrable_loads?.[id][`${name}_kwh`] ?? figures?.[`${id}.${name}_kwh`] ?? 0;

function deadlinesTile(site, result, frame) {
  const loads = assetsOf(site, "deferrable_load");
  const missedKwh = sum(loads.map((load) => needFigure(result, load, "missed")));
  const isShort = missedKwh >= NOTICEABLE_KWH;
  return (
    loads.length > 0 && {
      label: "Deferrable loads",
      value: number(totalKwh(site, frame, "deferrable_load", "kw")),
      unit: "kWh",
      note: isShort ? `${quantity(missedKwh, "kWh")} missed` : "No deadline missed",
      tone: isShort ? "warning" : null,
    }
  );
}

function deadlinesCard(site, result, frame) {
  const rows = assetsOf(site, "deferrable_load").map((load) => {
    const missedKwh = needFigure(result, load, "missed");
    return [
      [swatch(load.colour), load.label],
      quantity(needFigure(result, load, "needed"), "kWh"),
      quantity(integral(frame, `${load.id}.kw`), "kWh"),
      missedKwh >= NOTICEABLE_KWH ? h("b", quantity(missedKwh, "kWh")) : "none",
    ];
  });
  const note = h("p.note", "Needed is what could not wait beyond the end. More may go toward a later deadline.");
  const header = ["Load", "Needed", "Delivered", "Missed"];
  return rows.length > 0 && card("Deadlines", table(header, rows, { right: [1, 2, 3] }), note);
}

function runHoursCard(site, result, frame) {
  if (!site.control?.balance_run_hours) return null;
  const rows = assetsOf(site, "generator").map(({ id, label, colour, initial }) => {
    const ranHours = integral(frame, `${id}.running`);
    const endHours = result.figures?.[`${id}.run_hours`] ?? (initial?.run_hours ?? 0) + ranHours;
    const cells = [endHours - ranHours, ranHours, endHours].map((hours) => quantity(hours, "h", 1));
    return [[swatch(colour), label], ...cells];
  });
  return card("Run hours", table(["Generator", "At the start", "Run", "At the end"], rows, { right: [1, 2, 3] }));
}

function billCards(site, { bills = [] }) {
  if (!hasBill(site)) return null;
  if (bills.length <= MOST_OPEN_BILLS)
    return bills.map((bill) => billCard(site, bill, `Bill for ${monthName(bill.period)}`));
  const folded = (bill) =>
    h(
      "details.month",
      h("summary", h("span", monthName(bill.period)), h("b", quantity(bill.total, site.currency, 2))),
      h("p.note", billSpan(site, bill)),
      billTables(site, bill),
    );
  return card("Bills", bills.map(folded));
}

function energyCard(site, frame) {
  const rows = [...assetsOf(site), ...invertersOf(site)].map((asset) => {
    const { id, label, colour, sign = 1, behind } = asset;
    const note = behind ? `carries ${behind.map((each) => each.label).join(", ")}` : gridRule(asset);
    const [fed, taken] = [sign, -sign].map((way) => integral(frame, `${id}.kw`, (value) => Math.max(way * value, 0)));
    const peak = column(frame, `${id}.kw`)?.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    return [
      [swatch(colour), label, note && h("p.note", note)],
      ...[fed, taken].map((energy) => (energy >= 0.005 ? quantity(energy, "kWh") : "")),
      kw(peak),
    ];
  });
  return card("Energy", table(["Asset", "Fed", "Taken", "Peak"], rows, { right: [1, 2, 3] }));
}

function costCard(site, result) {
  const rows = (amounts, suffix = "") =>
    Object.entries(amounts ?? {}).flatMap(([name, amount]) =>
      Math.abs(amount) >= 0.005 ? [[(MONEY_LABELS[name] ?? words(name)) + suffix, amount]] : [],
    );
  const penalties = rows(result.penalties, " (in the objective only)");
  const all = [...rows(result.cost_breakdown), ["Total cost", result.cost], ...penalties];
  if (penalties.length) all.push(["Objective", result.objective]);
  const emissions = Object.entries(result.emissions_kg ?? {}).filter(([, mass]) => mass > 0);
  const cells = [
    ...all.map(([name, amount]) => [name, quantity(amount, site.currency, 2)]),
    ...emissions.map(([gas, mass]) => [`${gas.toUpperCase()} emitted`, quantity(mass, "kg")]),
  ];
  const note =
    demandChargesOf(site).some(({ peak_so_far_kw }) => peak_so_far_kw > 0) &&
    h("p.note", "This leaves out the charge for peaks reached before the start, which the bill includes.");
  return card(emissions.length ? "Cost and emissions" : "Cost", table(["Item", "Amount"], cells, { right: [1] }), note);
}

function report(site, result, ownTiles, faults = []) {
  const frame = frameOf(result);
  const warnings = (result.warnings ?? []).map((text) => notice("warning", "Warning.", text));
  const headline = [...commonTiles(site, result, frame), deadlinesTile(site, result, frame), ...ownTiles];
  const duties = [deadlinesCard(site, result, frame), runHoursCard(site, result, frame)].filter(Boolean);
  return {
    head: [spanLine(site, frame), faults, warnings, tiles(headline)],
    figures: resultFigures(site, result),
    foot: [h("div.columns", energyCard(site, frame), costCard(site, result), duties), billCards(site, result)],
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
