// How an uploaded file was read.

import { assetsOf } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { count, number, words } from "/assets/shared/format.js";
import { facts, notice, table } from "/assets/shared/widgets.js";

const MOST_REJECTED = 20;

export function siteFacts(site) {
  const named = (type) =>
    assetsOf(site, type)
      .map(({ label }) => label)
      .join(", ");
  return facts([
    ["Id", site.id],
    ["Time zone", site.timezone ?? "UTC"],
    ["Connection", site.grid ? "Tied to a grid" : "Island"],
    ["Network", site.network ? count(site.network.lines?.length ?? 0, "line") : "One bus"],
    ["Strategy", words(site.control?.strategy ?? "split-horizon")],
    ["Clock", words(site.clock ?? "wall")],
    ...["generator", "battery", "renewable", "load", "dump_load"].map((type) => [
      words(type === "battery" ? "batteries" : `${type}s`),
      named(type),
    ]),
  ]);
}

function fileReport({ format, encoding, timezone, rows, columns, ignored, gaps }) {
  return [
    facts([
      ["Format", format],
      ["Encoding", encoding],
      ["Time zone", timezone],
      ["Rows", number(rows)],
      ["Ignored", ignored.join(", ")],
      ["Gaps", gaps.length || ""],
    ]),
    table(Object.keys(columns[0] ?? {}).map(words), columns.map(Object.values)),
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
  answer.report && fileReport(answer.report),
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
    answer.report && fileReport(answer.report),
  ];
}
