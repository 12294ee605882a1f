// What this controller would have saved: the latest result, and the means to work out another.

import { h, patch } from "/assets/shared/dom.js";
import { HOUR_MS, shiftDay } from "/assets/shared/time.js";
import { card, notice } from "/assets/shared/widgets.js";
import { ApiError, may } from "../api.js";
import { attempt, dependentField, field, onSubmit, select } from "../controls/forms.js";
import { Jobs, isOpen, progressOf } from "../controls/jobs.js";

const TITLE = "Work out the savings";
const SOURCES = [
  ["month", "The last 30 days"],
  ["week", "The last 7 days"],
  ["dates", "Between two dates"],
  ["file", "A historian's export"],
];
const PURPOSE =
  "This replays past days with this controller in charge, knowing only what was known then, " +
  "and sets the cost beside what the plant really spent. It moves nothing, and a week takes a minute or two.";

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

async function requestOf({ zone }, { source, first, last, file }) {
  if (source === "file") return { series: await textOf(file) };
  if (source === "week") return { hours: 7 * 24 };
  return source === "dates" ? period(zone, ...[first, last].sort()) : {};
}

function startForm(live, jobs) {
  const outcome = h("div.outcome");
  const date = (label, name) => dependentField(label, { name, type: "date", min: "1970-01-02", max: "2199-12-31" });
  const dates = [date("First day", "first"), date("Last day", "last")];
  const file = dependentField("Export, as CSV or JSON", { name: "file", type: "file", accept: ".csv,.tsv,.txt,.json" });
  const onchange = ({ target }) => {
    for (const each of dates) each.show(target.value === "dates");
    file.show(target.value === "file");
  };
  const start = async (fields) => jobs.start({ kind: "savings", ...(await requestOf(live, fields)) });
  const fields = [
    field("History", select({ name: "source", onchange }, SOURCES)),
    [...dates, file].map((each) => each.element),
  ];
  const onsubmit = onSubmit((given) => attempt(outcome, () => start(given)));
  return [h("form.row.fields", { onsubmit }, fields, h("button.primary", "Start")), outcome];
}

/** What has become of the newest run, where that is not the result below. */
function newsOf(jobs, [newest, ...older]) {
  const earlier = older.some(({ status }) => status === "done") && h("p.note", "Below is an earlier result.");
  if (newest?.status === "failed") return notice("warning", "No saving could be worked out.", newest.error, earlier);
  if (!newest || !isOpen(newest)) return null;
  const state = h("b", newest.status === "queued" ? "Waiting for its turn" : "Replaying the days");
  return h("div.card", h("div.row", state, progressOf(newest), jobs.cancelButton(newest)), earlier);
}

export function savingsTab(context, live) {
  const jobs = new Jobs(context, live, {
    takes: (kind) => kind === "savings",
    nameOf: () => "Savings",
    none: "No saving has been worked out for this site.",
  });
  const { role } = context.me;
  const form = may(context.me, "operator")
    ? startForm(live, jobs)
    : h("p.note", `An operator or an admin can start it, and your role is ${role}.`);
  const news = h("div.stack");
  // With a result to read, the form folds away, so that the verdict is on a phone's first screen.
  const start = h("details", h("summary", h("b", TITLE)), h("div.stack", h("p.note", PURPOSE), form));
  let wasDone = null;
  return {
    element: h(
      "div.stack",
      h("section.card.fold", { "aria-label": TITLE }, start),
      news,
      jobs.result,
      card("Recent runs", jobs.list),
    ),
    close: () => jobs.close(),
    async refresh() {
      const listed = await jobs.refresh();
      const isDone = listed[0]?.status === "done";
      if (isDone !== wasDone) start.open = !isDone;
      wasDone = isDone;
      patch(news, newsOf(jobs, listed));
    },
  };
}
