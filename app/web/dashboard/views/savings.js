// What this controller would have saved: the latest result, and the means to work out another.

import { h, patch } from "/assets/shared/dom.js";
import { card, notice } from "/assets/shared/widgets.js";
import { may } from "../api.js";
import { attempt, onSubmit } from "../controls/forms.js";
import { historyFields, historyRequest } from "../controls/history-choice.js";
import { Jobs, isOpen, progressOf } from "../controls/jobs.js";

const TITLE = "Work out the savings";
const PURPOSE =
  "This replays past days with this controller in charge, knowing only what was known then, " +
  "and sets the cost beside what the plant really spent. It moves nothing, and a week takes a minute or two.";

function startForm(live, jobs) {
  const outcome = h("div.outcome");
  const start = async (fields) => jobs.start({ kind: "savings", ...(await historyRequest(live, fields)) });
  const onsubmit = onSubmit((given) => attempt(outcome, () => start(given)));
  return [h("form.row.fields", { onsubmit }, historyFields(), h("button.primary", "Start")), outcome];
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
