// What comes next by the newest plan, and the schedule in force: when and why it was made.

import { SWITCHED, assetsOf } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { isKnown, kw } from "/assets/shared/format.js";
import { clip, column, total } from "/assets/shared/frame.js";
import { empty, notice, swatch } from "/assets/shared/widgets.js";
import { may, send } from "../api.js";
import { confirmAction, effectOn } from "../controls/confirm.js";

const MOST_SHOWN = 4;
const NOTICEABLE_KW = 0.05;

function comingSwitches(live) {
  const { edgesMs, series } = live.planned;
  const switches = assetsOf(live.site, ...SWITCHED).flatMap((generator) =>
    (series[`${generator.id}.running`] ?? []).flatMap((running, step, all) =>
      isKnown(running) && isKnown(all[step - 1]) && running !== all[step - 1] && edgesMs[step] > live.nowMs
        ? [{ generator, running, timeMs: edgesMs[step] }]
        : [],
    ),
  );
  return switches.sort((one, other) => one.timeMs - other.timeMs).slice(0, MOST_SHOWN);
}

/** The first spell of shedding from now on. */
function comingShedding(live) {
  const frame = clip(live.planned, live.nowMs, Infinity);
  const shedKw = total(assetsOf(live.site, "load").map(({ id }) => column(frame, `${id}.shed_kw`))) ?? [];
  const sheds = [...shedKw.map((value) => value > NOTICEABLE_KW), false];
  const first = sheds.indexOf(true);
  if (first < 0) return null;
  const stop = sheds.indexOf(false, first);
  const [from, until] = [first, stop].map((edge) => live.zone.moment(frame.edgesMs[edge], live.nowMs));
  const size = `Up to ${kw(Math.max(...shedKw.slice(first, stop)))}`;
  const more = sheds.includes(true, stop) ? ", and more later" : "";
  const title = live.inShadow ? "Shedding would be advised." : "Shedding is planned.";
  return notice("warning", title, `${size} from ${first ? from : "now"} to ${until}${more}.`);
}

function askToReplan(live, refresh) {
  confirmAction({
    title: "Replan now",
    body: h(
      "p",
      "A new schedule will be made from the latest measurements and forecasts. ",
      effectOn(live, "It may start or stop units."),
    ),
    action: "Confirm replan",
    run: () => send("POST", live.path("/schedule")).then(refresh),
  });
}

function scheduleBody(live) {
  const { made_at, until, cause, solver } = live.schedule;
  const [starts, stops] = live.inShadow ? ["would start", "would stop"] : ["starts", "stops"];
  const none = live.inShadow ? "No later start or stop is advised." : "No start or stop is planned.";
  const entry = ({ generator, running, timeMs }) =>
    h(
      "li",
      h("b", live.zone.clock(timeMs)),
      h("span", swatch(generator.colour), `${generator.label} ${running ? starts : stops}`),
      timeMs >= Date.parse(until) && h("span.note", "outlook"),
    );
  const switches = comingSwitches(live);
  const outlook = switches.some(({ timeMs }) => timeMs >= Date.parse(until)) ? "; the outlook after it may change" : "";
  return [
    comingShedding(live),
    switches.length ? h("ul.switches", switches.map(entry)) : h("p", none),
    h(
      "p.note.foot",
      live.lookAhead && `By the look-ahead of ${live.moment(live.lookAhead.made_at)}. `,
      `The schedule was made at ${live.moment(made_at)} by ${solver.name} (${live.readable(cause)}), `,
      `and runs until ${live.moment(until)}${outlook}.`,
    ),
  ];
}

export function scheduleCard({ me, refresh }, live) {
  const replan =
    may(me, "operator") && live.schedule && h("button.small", { onclick: () => askToReplan(live, refresh) }, "Replan…");
  const title = live.inShadow ? "Next in the advice" : "Next in the plan";
  return h(
    "section.card",
    { "aria-label": title },
    h("header", h("h2", title), replan),
    live.schedule ? scheduleBody(live) : empty("No schedule yet."),
  );
}
