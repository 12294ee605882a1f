// The choice of the past days that a study replays.

import { HOUR_MS, shiftDay } from "/assets/shared/time.js";
import { ApiError } from "../api.js";
import { dependentField, field, select } from "./forms.js";

const SOURCES = [
  ["month", "The last 30 days"],
  ["week", "The last 7 days"],
  ["dates", "Between two dates"],
  ["file", "A historian's export"],
];

/** Unlike `file.text()`, this heeds the mark with which a UTF-16 export begins. */
const textOf = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    const refuse = (cause) => reject(new ApiError(400, { title: `${file.name} ${cause}` }));
    reader.onerror = () => refuse("cannot be read. Choose it again.");
    reader.onload = () =>
      reader.result.includes("\0")
        ? refuse("is not text. Save it as CSV, or store it under Inputs as measurements.")
        : resolve(reader.result);
    reader.readAsText(file);
  });

/** Whole local days, the last included. */
function period(zone, first, last) {
  const [fromMs, untilMs] = [zone.instant(first), zone.instant(shiftDay(last, 1))];
  return { from: new Date(fromMs).toISOString(), hours: (untilMs - fromMs) / HOUR_MS };
}

/** What the form's fields add to a study's request. */
export async function historyRequest({ zone }, { source, first, last, file }) {
  if (source === "file") return { series: await textOf(file) };
  if (source === "week") return { hours: 7 * 24 };
  return source === "dates" ? period(zone, ...[first, last].sort()) : {};
}

export function historyFields() {
  const date = (label, name) => dependentField(label, { name, type: "date", min: "1970-01-02", max: "2199-12-31" });
  const dates = [date("First day", "first"), date("Last day", "last")];
  const file = dependentField("Export, as CSV or JSON", { name: "file", type: "file", accept: ".csv,.tsv,.txt,.json" });
  const onchange = ({ target }) => {
    for (const each of dates) each.show(target.value === "dates");
    file.show(target.value === "file");
  };
  return [
    field("History", select({ name: "source", onchange }, SOURCES)),
    [...dates, file].map((each) => each.element),
  ];
}
