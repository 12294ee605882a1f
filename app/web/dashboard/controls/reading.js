// How an uploaded file was read.

import { CONTROLLABLE_LOADS, assetsOf, invertersOf } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { count, number, words } from "/assets/shared/format.js";
import { facts, notice, table } from "/assets/shared/widgets.js";

const MOST_REJECTED = 20;

export function siteFacts(site) {
  const named = (parts) => parts.map(({ label }) => label).join(", ");
  return facts([
    ["Id", site.id],
    ["Mode", `${site.control?.mode === "shadow" ? "Shadow" : "Live"}; only an admin can change it`],
    ["Time zone", site.timezone ?? "UTC"],
    ["Connection", site.grid ? "Tied to a grid" : "Island"],
    ["Network", site.network ? count(site.network.lines?.length ?? 0, "line") : "One bus"],
    ["Strategy", words(site.control?.strategy ?? "split-horizon")],
    ["Weather", site.weather && `Fetched for ${site.latitude}°, ${site.longitude}°`],
    ["Clock", words(site.clock ?? "wall")],
    ...["generator", "battery", "renewable", "load", ...CONTROLLABLE_LOADS].map((type) => [
      words(type === "battery" ? "batteries" : `${type}s`),
      named(assetsOf(site, type)),
    ]),
    ["Shared inverters", named(invertersOf(site))],
  ]);
}

function columnRow({ name, point, unit, scale, values, min, max }) {
  return [name, point, [unit, scale !== 1 && `× ${number(scale)}`].filter(Boolean).join(" "), values, min, max];
}

function fileReport(live, report) {
  const gapRow = ({ point, start, end, filled }) => [point, live.moment(start), live.moment(end), filled];
  return [
    facts([
      [
        "Format",
        [report.format, report.encoding, report.sheet, `decimal ${report.decimal}`].filter(Boolean).join(", "),
      ],
      [
        "Times",
        [report.timezone, report.date_order, `marking each step's ${report.stamps}`].filter(Boolean).join(", "),
      ],
      ["Rows", number(report.rows)],
      ["Ignored", report.ignored.join(", ")],
    ]),
    table(["Column", "Read as", "Unit", "Values", "Least", "Most"], report.columns.map(columnRow)),
    report.gaps.length > 0 &&
      h(
        "details",
        h("summary", count(report.gap_count, "gap")),
        table(["Point", "From", "To", "Filled"], report.gaps.map(gapRow)),
      ),
  ];
}

const warnings = (answer) => answer.warnings.map((text) => notice("warning", "Warning.", text));

export const forecastReading = (live, answer) => [
  warnings(answer),
  facts([
    ["From", live.moment(answer.start)],
    ["To", live.moment(answer.end)],
    ["Step", `${answer.step_minutes} min`],
    ["Points", answer.points.join(", ")],
  ]),
  answer.report && fileReport(live, answer.report),
];

export function measurementReading(live, answer) {
  const rejected = answer.rejected.slice(0, MOST_REJECTED).map(({ point, reason }) => h("li", `${point}: ${reason}`));
  return [
    warnings(answer),
    rejected.length > 0 &&
      notice(
        "warning",
        `${count(answer.rejected_count ?? answer.rejected.length, "value")} refused.`,
        h("ul", rejected),
      ),
    facts([["Good values", number(answer.accepted)]]),
    answer.report && fileReport(live, answer.report),
  ];
}
