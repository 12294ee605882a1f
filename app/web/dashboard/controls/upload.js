// An upload in two moves: the service first says how it reads the file, and stores it only once that is confirmed.

import { h, patch } from "/assets/shared/dom.js";
import { notice } from "/assets/shared/widgets.js";
import { get, sitePath, upload } from "../api.js";
import { confirmAction } from "./confirm.js";
import { attempt, field, onSubmit, select } from "./forms.js";
import { modeChange } from "./mode.js";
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

/**
 * `target(fields)` gives the method, path and query. `describe(answer)` shows the reading.
 * `question(answer)` gives the `body` of the confirmation, and may give its `title` and `action`.
 */
export function uploadCard({ title, help, label, beside, below, target, describe, question, refresh }) {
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
    const [checked, failure] = [await post(true), h("div.outcome")];
    const ask = async () =>
      confirmAction({
        title: `Store ${file.name}`,
        action: "Confirm upload",
        ...(await question(checked)),
        run: store,
      });
    patch(
      outcome,
      notice("info", "The file can be read.", "Nothing is stored yet."),
      describe(checked),
      h("div.row", h("button.primary", { onclick: () => attempt(failure, ask) }, "Store…")),
      failure,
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

const SITE_EFFECTS = {
  live: "The site is live: the controller plans with this file at once, which may start or stop units.",
  shadow: "The site is in shadow mode, so this changes only the advice.",
};

/** The mode in force is asked for now, since it may have changed while the file's reading was on the screen. */
async function siteQuestion({ site }) {
  const [stored, mode] = [(await get("/v1/sites")).find(({ id }) => id === site.id), site.control?.mode ?? "live"];
  if (!stored || stored.mode === mode)
    return {
      body: h("p", stored ? `This replaces ${stored.name ?? stored.id}. ` : "This adds a site. ", SITE_EFFECTS[mode]),
    };
  return modeChange(
    mode,
    site,
    notice("warning", "This file changes the mode.", "It also replaces the rest of the site."),
  );
}

/** With no `siteId`, the form asks for one. */
export const siteUploadCard = (title, refresh, siteId) =>
  uploadCard({
    title,
    refresh,
    help: "A site as YAML or JSON. Earlier revisions are kept.",
    label: "Site file",
    beside:
      !siteId && field("Its id, as in the file", h("input", { name: "id", required: true, autocapitalize: "none" })),
    target: ({ id = siteId }) => ["PUT", sitePath(id.trim())],
    describe: ({ site }) => siteFacts(site),
    question: siteQuestion,
  });
