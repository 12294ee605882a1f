// Asks before anything that moves the plant.

import { h } from "/assets/shared/dom.js";
import { attempt, onSubmit } from "./forms.js";

/** What an act does: `effect` on a live site, and in shadow nothing to the plant. */
export const effectOn = (live, effect) =>
  live.inShadow ? "The site is in shadow mode, so this changes only the advice. The plant is not moved." : effect;

/** What an open dialog says no longer holds once the site's mode has changed. */
export const withdrawQuestions = () => document.querySelectorAll("dialog").forEach((dialog) => dialog.close());

/** `run(fields)` makes the request. If that is refused, the dialog stays open and says why. */
export function confirmAction({ title, body, action, run }) {
  const outcome = h("div.outcome");
  const submit = (fields) =>
    attempt(outcome, async () => {
      await run(fields);
      dialog.close();
    });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h(
    "form.stack",
    { onsubmit: onSubmit(submit) },
    h("h2", title),
    body,
    outcome,
    h("div.row.end", cancel, h("button.primary", action)),
  );
  const dialog = h("dialog", { "aria-label": title }, form);
  const closed = new AbortController();
  addEventListener("hashchange", () => dialog.close(), { signal: closed.signal });
  dialog.addEventListener("close", () => {
    closed.abort();
    dialog.remove();
  });
  document.body.append(dialog);
  dialog.showModal();
}
