// What is shown of a study, in a report and on the dashboard alike: its head, figures and foot.

import { studyFigure } from "../charts/study.js";
import { h } from "../dom.js";
import { number, words } from "../format.js";
import { ISO_TIME, zoneOf } from "../time.js";
import { card, facts, notice, table, tiles } from "../widgets.js";
import { savingsReport } from "./savings.js";

const MOST_ROWS = 1000;
const MOST_TILES = 6;

/** Five significant figures: studies compare results that are close. */
function figure(value) {
  if (typeof value !== "number") return value ?? number(value);
  return number(
    value,
    Number.isInteger(value) ? 0 : Math.min(9, Math.max(0, 4 - Math.floor(Math.log10(Math.abs(value))))),
  );
}

function summaryOf(entries) {
  if (entries.length <= MOST_TILES)
    return tiles(entries.map(({ label, value, unit }) => ({ label, value: figure(value), unit })));
  return card("Summary", facts(entries.map(({ label, value, unit }) => [label, `${figure(value)} ${unit}`])));
}

function tableCard(site, { columns, rows }) {
  const cell = (value) => (ISO_TIME.test(value) ? zoneOf(site).moment(Date.parse(value)) : figure(value));
  const right = [...columns.keys()].filter((at) => at > 0 && rows.some((row) => typeof row[at] === "number"));
  const cut =
    rows.length > MOST_ROWS &&
    h("p.note", `The first ${MOST_ROWS} of ${number(rows.length)} rows. The CSV has them all.`);
  return card(
    "Table",
    table(
      columns.map(words),
      rows.slice(0, MOST_ROWS).map((row) => row.map(cell)),
      { right, capped: true },
    ),
    cut,
  );
}

function plainReport(site, { title, warnings = [], summary = [], charts = [], table: rows }) {
  return {
    head: [
      title && h("h2", words(title)),
      warnings.map((text) => notice("warning", "Warning.", text)),
      summaryOf(summary),
    ],
    figures: charts.map((chart) => studyFigure(site, chart)),
    foot: rows?.rows.length > 0 && tableCard(site, rows),
  };
}

export const studyReport = (site, result) => (result.kind === "savings" ? savingsReport : plainReport)(site, result);
