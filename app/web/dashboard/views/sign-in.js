// Asks for a key.

import { h } from "/assets/shared/dom.js";
import { notice } from "/assets/shared/widgets.js";
import { field, onSubmit } from "../controls/forms.js";

export function signInView(refusal, signIn) {
  const element = h(
    "form.card.sign-in",
    { onsubmit: onSubmit(({ key }) => signIn(key.trim())) },
    h("h1", "Sign in"),
    refusal && h("div", { role: "alert" }, notice("critical", "Not signed in.", refusal)),
    field(
      "API key",
      h("input", { name: "key", type: "password", required: true, autofocus: true, autocomplete: "current-password" }),
    ),
    h("button.primary", "Sign in"),
    h(
      "p.note",
      "An administrator makes keys with ",
      h("code", "ems keys"),
      ". This tab keeps yours until it is closed.",
    ),
  );
  return { element };
}
