// An upload in two moves: the service first says how it reads the file, and stores it only once that is confirmed.

import { h, patch } from "/assets/shared/dom.js";
import { notice } from "/assets/shared/widgets.js";
import { sitePath, upload } from "../api.js";
import { confirmAction } from "./confirm.js";
import { attempt, field, onSubmit, select } from "./forms.js";
import { siteFacts } from "./reading.js";

const worked = (...choices) => [["", "From the file"], ...choices.map((choice) => [choice, choice])];

export const readOptions = () =>
  h(
    "details",
    h("summary", "How to read it"),
    h(
      "div.row.fields",
      field("Time zone", h("input", { name: "timezone", placeholder: "The site's" })),
      field("Date order", select({ name: "date_order" }, worked("day-first", "month-first", "year-first"))),
      field("Decimal mark", select({ name: "decimal" }, worked("point", "comma"))),
      field("A time marks its step's", select({ name: "stamps" }, worked("start", "end"))),
    ),
  );

/** `target(fields)` gives the method, path and query. `describe(answer)` shows the reading, and `effect` what storing does. */
export function uploadCard({ title, help, label, beside, below, target, describe, effect, refresh }) {
  const outcome = h("div.outcome.stack");

  async function check({ file, ...fields }) {
    const [method, path, query] = target(fields);
    // The bytes are kept, so that what is stored is what was checked even if the file changes on disk.
    const bytes = await file.arrayBuffer();
    const post = (dry_run) => upload(method, path, bytes, { ...query, name: file.name, dry_run });
    const store = async () => {
      patch(outcome, notice("good", "Stored.", file.name), describe(await post(false)));
      form.reset();
      refresh();
    };
    const ask = () =>
      confirmAction({ title: `Store ${file.name}`, body: h("p", effect), action: "Confirm upload", run: store });
    const reading = describe(await post(true));
    patch(
      outcome,
      notice("info", "The file can be read.", "Nothing is stored yet."),
      reading,
      h("div.row", h("button.primary", { onclick: ask }, "Store…")),
    );
  }

  const form = h(
    "form.stack",
    { onsubmit: onSubmit((fields) => attempt(outcome, () => check(fields))), onchange: () => patch(outcome) },
    h(
      "div.row.fields",
      field(label, h("input", { type: "file", name: "file", required: true })),
      beside,
      h("button", "Check"),
    ),
    below,
  );
  return h("section.card", { "aria-label": title }, h("h2", title), h("p.note", help), form, outcome);
}

/** With no `siteId`, the form asks for one. */
export const siteUploadCard = (title, refresh, siteId) =>
  uploadCard({
    title,
    refresh,
    help: "A site as YAML or JSON. Earlier revisions are kept.",
    label: "Site file",
    beside: !siteId && field("Its id, as in the file", h("input", { name: "id", required: true })),
    target: ({ id = siteId }) => ["PUT", sitePath(id.trim())],
    describe: ({ site }) => siteFacts(site),
    effect:
      "This replaces any site with the same id. The controller plans with the new one at once, which may start or stop units.",
  });
