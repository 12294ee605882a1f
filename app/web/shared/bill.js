// A month's bill, line by line, and the peaks that its demand charges go by.

import { h } from "./dom.js";
import { isKnown, kw, number, percent, quantity } from "./format.js";
import { demandChargesOf } from "./tariff.js";
import { zoneOf } from "./time.js";
import { table } from "./widgets.js";

const KINDS = { import: "Import", export: "Export", tiers: "Surcharge", demand: "Demand", fixed: "Fixed" };
const WHOLE_SHARE = 0.995;

export const monthName = (period) =>
  new Date(period).toLocaleDateString("en-GB", { timeZone: "UTC", month: "long", year: "numeric" });

const amount = ({ quantity: size, unit }) => quantity(size, /day|month/.test(unit) && size > 1 ? `${unit}s` : unit);
const price = (value) => number(value, Math.abs(value) < 1 ? 4 : 2);

function linesTable(site, { lines, total }) {
  const row = (line) => [
    line.name === line.kind ? KINDS[line.kind] : `${KINDS[line.kind]}: ${line.name}`,
    amount(line),
    price(line.price),
    number(line.cost, 2),
  ];
  const header = ["Item", "Quantity", "Price", site.currency ? `Cost (${site.currency})` : "Cost"];
  return table(header, [...lines.map(row), [h("b", "Total"), "", "", h("b", number(total, 2))]], { right: [1, 2, 3] });
}

function peaksTable(site, peaks) {
  const columns = [
    ["Peak reached", ({ reached_kw }) => reached_kw],
    peaks.some(({ floor_kw }) => floor_kw > 0) && ["Ratchet floor", ({ floor_kw }) => floor_kw || null],
    peaks.some(({ defended_kw }) => isKnown(defended_kw)) && ["Defended", ({ defended_kw }) => defended_kw],
  ].filter(Boolean);
  const basis = ({ interval_minutes }, { period }) =>
    `${interval_minutes ? `${interval_minutes} min means` : "any step"}${period === "day" ? ", latest day" : ""}`;
  const row = (peak, place) => [
    [peak.name, h("p.note", basis(peak, demandChargesOf(site)[place]))],
    ...columns.map(([, read]) => kw(read(peak))),
  ];
  const titles = columns.map(([title]) => title);
  const notes = [
    titles.includes("Ratchet floor") && "A charge is billed on its peak or its floor, whichever is higher. ",
    titles.includes("Defended") && "The controller means to keep import at or below the defended level.",
  ];
  return h("div.stack", table(["Demand charge", ...titles], peaks.map(row), { right: [1, 2, 3] }), h("p.note", notes));
}

export function billSpan(site, bill) {
  const [from, until] = [bill.from, bill.until].map((time) => zoneOf(site).moment(Date.parse(time)));
  return `${from} to ${until}`;
}

function partialNote({ measured_share }) {
  const share = measured_share < 0.01 ? "under 1%" : percent(measured_share);
  const text = `Energy is known for ${share} of the month up to this bill's end, and none is billed for the rest.`;
  return measured_share < WHOLE_SHARE && h("p.note", text);
}

export const billTables = (site, bill) =>
  h(
    "div.columns.bill",
    h("div.stack", linesTable(site, bill), partialNote(bill)),
    bill.peaks.length > 0 && peaksTable(site, bill.peaks),
  );

export const billCard = (site, bill, title) =>
  h(
    "section.card",
    { "aria-label": title },
    h("header", h("h2", title), h("p.note", billSpan(site, bill))),
    billTables(site, bill),
  );
