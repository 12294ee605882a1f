// A site's open alarms.

import { h, patch } from "/assets/shared/dom.js";
import { words } from "/assets/shared/format.js";
import { mark } from "/assets/shared/widgets.js";
import { may, send } from "../api.js";
import { attempt } from "../controls/forms.js";
import { worstFirst } from "./states.js";

export function alarmsCard({ me, refresh }, live) {
  const [list, outcome] = [h("ul.alarms", { "aria-live": "polite" }), h("div.outcome")];
  const acknowledge = (id) =>
    attempt(outcome, () => send("POST", live.path(`/alarms/${id}/acknowledge`)).then(refresh));
  const entry = ({ id, severity, message, since, acknowledged, acknowledged_by }) => {
    const note = h(
      "p.note",
      `${words(severity)}, since ${live.moment(since)}`,
      acknowledged && `; acknowledged by ${acknowledged_by}`,
    );
    const button =
      !acknowledged && may(me, "operator") && h("button.small", { onclick: () => acknowledge(id) }, "Acknowledge");
    const attributes = { class: acknowledged ? `${severity} seen` : severity, "data-key": id };
    return h(
      "li",
      attributes,
      mark(severity),
      h("div", h("p", live.readable(message)), h("div.row.apart", note, button)),
    );
  };
  return {
    element: h("section.card", { "aria-label": "Alarms" }, h("h2", "Alarms"), outcome, list),
    update() {
      const { alarms } = live.status;
      patch(list, alarms.length ? worstFirst(alarms).map(entry) : h("li.good.seen", mark("good"), "No open alarms"));
    },
  };
}
