// What is shown of a savings study, in a report and on the dashboard alike. The verdict comes first.

import { studyFigure } from "../charts/study.js";
import { h } from "../dom.js";
import { count, isKnown, money, moneyDigits, number, sum, words } from "../format.js";
import { HOUR_MS, duration, zoneOf } from "../time.js";
import { card, mark, notice, table, tiles } from "../widgets.js";

const RUNS = { actual: "The plant", ems: "This controller", rules: "Best rule", foresight: "Foresight" };
const COLOURS = {
  "The plant": "#56606e",
  "This controller": "#1f66b3",
  "The best rule": "#dd8a1c",
  "Perfect foresight": "#4fb3a5",
};
const WEEK_HOURS = 7 * 24 - 1;
const SHORTEST_DAY_HOURS = 23;
const OUTCOMES = { same: ["idle", "No difference"], saving: ["good", "A saving"], loss: ["critical", "A loss"] };

/** Each has the digits that its total calls for, so that a column lines up. */
function measuresOf({ currency, totals }) {
  const money = { unit: currency, digits: moneyDigits(Math.max(totals.actual.cost, totals.ems.cost)) };
  const isUsed = (key) => Object.values(totals).some((book) => Math.abs(book[key]) >= 0.05);
  return [
    { key: "cost", name: "Cost", ...money },
    { key: "cash_cost", name: "Cost, not corrected", ...money },
    { key: "fuel_litres", name: "Fuel", unit: "litres", digits: 0 },
    { key: "co2_kg", name: "CO₂", unit: "kg", digits: 0 },
    { key: "starts", name: "Starts", digits: 0 },
    { key: "run_hours", name: "Run hours", digits: totals.actual.run_hours < 1000 ? 1 : 0 },
    { key: "unserved_kwh", name: "Load lost", unit: "kWh", digits: totals.actual.unserved_kwh < 100 ? 1 : 0 },
  ].map((measure) => ({ ...measure, isUsed: isUsed(measure.key) }));
}

const titleOf = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
const shortDay = (day) =>
  new Date(day).toLocaleDateString("en-GB", { timeZone: "UTC", day: "numeric", month: "short" });

/** The plant's figure less this controller's, as it is rounded for the page. Below zero is a loss. */
function saved({ actual, ems }, { key, digits }) {
  return isKnown(actual[key]) && isKnown(ems[key]) ? +(actual[key] - ems[key]).toFixed(digits) : NaN;
}

function comparison(firstTitle, rows) {
  const header = [firstTitle, RUNS.actual, RUNS.ems, "Saved", RUNS.rules, RUNS.foresight];
  const cells = ([title, books, measure]) => {
    const [actual, ems, ...others] = Object.keys(RUNS).map((run) => number(books[run][measure.key], measure.digits));
    const amount = saved(books, measure);
    return [title, actual, ems, h("b", { class: amount < 0 && "loss" }, number(amount, measure.digits)), ...others];
  };
  return h("div.comparison", table(header, rows.map(cells), { right: [1, 2, 3, 4, 5] }));
}

function verdictOf(site, result) {
  const { verdict, outcome, saving, saving_share, days, left_out } = result;
  const [tone, word] = OUTCOMES[outcome];
  const share = isKnown(saving_share) ? ` (${number(100 * Math.abs(saving_share), 1)}%)` : "";
  const size = outcome !== "same" && ` of ${money(result, Math.abs(saving))}${share}`;
  const [from, until] = [result.from, result.until].map((time) => zoneOf(site).moment(Date.parse(time)));
  const missing = left_out.length > 0 && `, and ${number(left_out.length)} left out`;
  return h(
    "section.card.verdict",
    { class: tone, "aria-label": "Verdict" },
    h("h2", mark(tone), h("span", word, size)),
    h("p", verdict),
    h("p.note", `${count(days.length, "day")} compared`, missing, `: ${from} to ${until}.`),
  );
}

function costTiles(result, [{ digits, unit }]) {
  const tile = (label, run, note) => ({ label, value: number(result[`${run}_cost`], digits), unit, note });
  return tiles([
    tile("The plant", "actual", "What it really cost"),
    tile("This controller", "ems", "Knowing only what was known then"),
    tile("The best rule", "rules", words(result.best_rule)),
    tile("Perfect foresight", "foresight", "Knowing the future, which nobody can"),
  ]);
}

function totalsCard({ totals }, measures) {
  const rows = measures.map((measure) => [titleOf(measure), totals, measure]);
  const note = h(
    "p.note",
    "Saved is the plant's figure less this controller's, so one below zero is a loss. ",
    "Cost is corrected for the charge that each leaves in the batteries. ",
    totals.actual.fuel_litres === null && "Fuel is not known, since the site's file gives no fuel curve. ",
    !measures.find(({ key }) => key === "co2_kg").isUsed && "CO₂ is 0 where the site's file gives no emission factor.",
  );
  return card("In total", comparison("", rows), note);
}

const dayTitle = ({ date, hours }) => [
  h("span.day", shortDay(date)),
  hours < SHORTEST_DAY_HOURS && h("span.note", ` (${number(hours, 0)} h)`),
];

function daysCard({ days }, measures) {
  const byDay = (measure, index) =>
    h(
      "details.month",
      { open: index === 0 },
      h("summary", titleOf(measure)),
      comparison(
        "Day",
        days.map((day) => [dayTitle(day), day, measure]),
      ),
    );
  const shown = measures.filter(({ key, isUsed }) => key === "cost" || (isUsed && key !== "cash_cost"));
  return h("section.card.long", { "aria-label": "By day" }, h("h2", "By day"), shown.map(byDay));
}

function leftOutCard({ left_out }) {
  const rows = left_out.map(({ date, reason }) => [h("span.day", shortDay(date)), reason]);
  return rows.length > 0 && card("Days left out", table(["Day", "Why"], rows, { capped: true }));
}

function chargeCard({ charge_model }) {
  const verdicts = charge_model.map(({ verdict }) => h("p", verdict));
  return verdicts.length > 0 && card("How well the model reproduces the charge", verdicts);
}

function shortness({ days }) {
  const hours = sum(days.map((day) => day.hours));
  const text = `This rests on ${duration(hours * HOUR_MS)}, which is too little to judge by. Compare a week or more.`;
  return hours < WEEK_HOURS && notice("warning", "Little history.", text);
}

export function savingsReport(site, result) {
  const { warnings, charts, assumptions } = result;
  const measures = measuresOf(result);
  const entry = (text) => h("li", zoneOf(site).readable(text));
  return {
    head: [
      verdictOf(site, result),
      shortness(result),
      costTiles(result, measures),
      warnings.length > 0 && notice("warning", "Read it with care.", h("ul", warnings.map(entry))),
      totalsCard(result, measures),
    ],
    figures: charts.map((chart) => studyFigure(site, chart, COLOURS)),
    foot: [
      daysCard(result, measures),
      leftOutCard(result),
      chargeCard(result),
      card("What the comparison assumes", h("ul.prose", assumptions.map(entry))),
    ],
  };
}
