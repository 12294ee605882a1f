// Form fields, and the way in which a refusal is shown.

import { h, patch } from "/assets/shared/dom.js";
import { notice } from "/assets/shared/widgets.js";
import { ApiError } from "../api.js";

export const field = (label, control) => h("label.field", h("span", label), control);

/** A field that is there only while a choice calls for it. */
export function dependentField(label, attributes) {
  const input = h("input", { ...attributes, required: true, disabled: true });
  const element = Object.assign(field(label, input), { hidden: true });
  return { element, show: (wanted) => (element.hidden = input.disabled = !wanted) };
}

/** `choices` are pairs of a value and its text. */
export const select = (attributes, choices, chosen) =>
  h(
    "select",
    attributes,
    choices.map(([value, text]) => h("option", { value, selected: value === chosen }, text)),
  );

function refusalNotice({ status, message, problem }) {
  const faults = [
    ...(problem.faults ?? []).map(({ place, cause }) => [place, cause]),
    ...(problem.rejected ?? []).map(({ point, reason }) => [point, reason]),
  ];
  if (status === 0) return notice("critical", "No answer.", "The service may not have received this.");
  const list = faults.map(([place, cause]) => h("li", place && [h("b", place), ": "], cause));
  return h("div", { role: "alert" }, notice("critical", "Refused.", list.length ? h("ul", list) : message));
}

/** Run a request, and say in `slot` why if it is refused. A second press while it runs does nothing. */
export async function attempt(slot, request) {
  if (slot.ariaBusy === "true") return;
  slot.ariaBusy = "true";
  patch(slot);
  try {
    await request();
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    patch(slot, refusalNotice(error));
  } finally {
    slot.ariaBusy = "false";
  }
}

/** A form's submit handler that stays on the page. `handle` gets the fields by name. */
export const onSubmit = (handle) => (event) => {
  event.preventDefault();
  handle(Object.fromEntries(new FormData(event.target)));
};

export function saveFile(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
