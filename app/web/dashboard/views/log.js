// The log of alarms and actions, newest first.

import { h, patch } from "/assets/shared/dom.js";
import { words } from "/assets/shared/format.js";
import { badge, card, empty, table } from "/assets/shared/widgets.js";
import { get } from "../api.js";

const PAGE = 50;

export function logTab({ refresh }, live) {
  const element = h("div.log");
  // For each page turned back, the id that it begins before.
  const pages = [];
  const turn = (text, disabled, change) =>
    h(
      "button.small",
      {
        disabled,
        onclick: () => {
          change();
          refresh();
        },
      },
      text,
    );
  const row = ({ time, kind, severity, message, actor }) => [
    live.moment(time),
    badge(kind === "cleared" ? "good" : severity, words(kind)),
    live.readable(message),
    actor,
  ];
  return {
    element,
    async refresh() {
      const events = await get(live.path("/events"), { limit: PAGE, before: pages.at(-1) });
      const pager = h(
        "div.row.tight",
        turn("Newer", !pages.length, () => pages.pop()),
        turn("Older", events.length < PAGE, () => pages.push(events.at(-1).id)),
      );
      patch(
        element,
        card(
          "Log",
          events.length
            ? table(["Time", "Kind", "What happened", "By"], events.map(row), { stacked: true })
            : empty("Nothing more has happened."),
          (pages.length > 0 || events.length === PAGE) && pager,
        ),
      );
    },
  };
}
