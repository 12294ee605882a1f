// The schedule in force: why it was made, and the starts and stops that come next.

import { SWITCHED, assetsOf } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { frameOf } from "/assets/shared/frame.js";
import { empty, swatch } from "/assets/shared/widgets.js";
import { may, send } from "../api.js";
import { confirmAction } from "./confirm.js";

const MOST_SHOWN = 4;

function comingSwitches(live) {
  const { edgesMs, series } = frameOf(live.schedule);
  const switches = assetsOf(live.site, ...SWITCHED).flatMap((generator) =>
    (series[`${generator.id}.running`] ?? []).flatMap((running, step, all) =>
      step > 0 && running !== all[step - 1] && edgesMs[step] > live.nowMs
        ? [{ generator, running, timeMs: edgesMs[step] }]
        : [],
    ),
  );
  return switches.sort((one, other) => one.timeMs - other.timeMs).slice(0, MOST_SHOWN);
}

function askToReplan(live, refresh) {
  confirmAction({
    title: "Replan now",
    body: h("p", "A new schedule will be made from the latest measurements and forecasts. It may start or stop units."),
    action: "Confirm replan",
    run: () => send("POST", live.path("/schedule")).then(refresh),
  });
}

function scheduleBody(live) {
  const { made_at, until, cause } = live.schedule;
  const entry = ({ generator, running, timeMs }) =>
    h(
      "li",
      h("b", live.zone.clock(timeMs)),
      h("span", swatch(generator.colour), `${generator.label} ${running ? "starts" : "stops"}`),
      timeMs >= Date.parse(until) && h("span.note", "outlook"),
    );
  const switches = comingSwitches(live);
  const outlook = switches.some(({ timeMs }) => timeMs >= Date.parse(until)) ? "; the outlook after it may change" : "";
  return [
    switches.length ? h("ul.switches", switches.map(entry)) : h("p", "No start or stop is planned."),
    h("p.note.foot", `Made at ${live.moment(made_at)} (${cause}). Firm until ${live.moment(until)}${outlook}.`),
  ];
}

export function scheduleCard({ me, refresh }, live) {
  const replan =
    may(me, "operator") && live.schedule && h("button.small", { onclick: () => askToReplan(live, refresh) }, "Replan…");
  return h(
    "section.card",
    { "aria-label": "Next in the schedule" },
    h("header", h("h2", "Next in the schedule"), replan),
    live.schedule ? scheduleBody(live) : empty("No schedule yet."),
  );
}
