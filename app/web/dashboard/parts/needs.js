// What the deferrable loads need, and by when; adding a task, and ending one.

import { assetsOf } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { kw, number, quantity } from "/assets/shared/format.js";
import { HOUR_MS, duration } from "/assets/shared/time.js";
import { badge, swatch } from "/assets/shared/widgets.js";
import { may, send } from "../api.js";
import { confirmAction, effectOn } from "../controls/confirm.js";
import { field, select } from "../controls/forms.js";
import { gauge } from "./gauges.js";
import { alarmOf } from "./states.js";

const USUAL_HOURS = 8;

const tenths = (value) => Math.round(value * 10) / 10;
const kwh = (value) => quantity(tenths(value), "kWh");

function askToAdd(live, refresh) {
  const choice = ({ id, label, max_kw }) => [id, `${label}, up to ${kw(max_kw)}`];
  const loads = assetsOf(live.site, "deferrable_load").map(choice);
  const usualEnd = live.zone.local(live.nowMs + USUAL_HOURS * HOUR_MS);
  const time = (name, more) => h("input", { name, type: "datetime-local", ...more });
  confirmAction({
    title: "Add a task",
    body: [
      field("Load", select({ name: "asset" }, loads)),
      field("Energy (kWh)", h("input", { name: "energy_kwh", type: "number", step: "any", min: 0, required: true })),
      field(`Not before (optional; ${live.zone.name})`, time("from")),
      field(`Deadline (${live.zone.name})`, time("until", { value: usualEnd, required: true })),
      h("p.note", effectOn(live, "This moves the plant. The controller replans, and may start the load at once.")),
    ],
    action: "Confirm task",
    run: async ({ asset, energy_kwh, from, until }) => {
      await send("POST", live.path("/tasks"), { asset, energy_kwh: Number(energy_kwh), until, ...(from && { from }) });
      refresh();
    },
  });
}

function askToEnd(live, load, need, refresh) {
  confirmAction({
    title: `End the task of ${load.label}`,
    body: h(
      "p",
      `It has had ${kwh(need.delivered_kwh)} of the ${kwh(need.energy_kwh)} due by ${live.moment(need.until)}. `,
      effectOn(live, "Once it is ended, the rest is not delivered, and the load may stop at once."),
    ),
    action: "Confirm end",
    run: async () => {
      await send("DELETE", live.path(`/tasks/${encodeURIComponent(need.id)}`));
      refresh();
    },
  });
}

function needEntry({ me, refresh }, live, load, need) {
  const [opensMs, dueMs] = [need.from, need.until].map((time) => Date.parse(time) - live.nowMs);
  const onclick = () => askToEnd(live, load, need, refresh);
  const label = `End the task of ${load.label} due ${live.moment(need.until)}`;
  const mayEnd = need.source === "posted" && dueMs > 0 && may(me, "operator");
  const rest = need.left_kwh > 0 ? `${kwh(need.left_kwh)} ${dueMs > 0 ? "left" : "missed"}` : "met";
  const progress = `${number(tenths(need.delivered_kwh))} of ${kwh(need.energy_kwh)} delivered; ${rest}`;
  return h(
    "li",
    { "data-key": need.id },
    h(
      "div.row.apart",
      h("span", "By ", h("b", live.moment(need.until)), dueMs > 0 && h("span.note", ` in ${duration(dueMs)}`)),
      dueMs <= 0 && badge("warning", "Missed"),
      mayEnd && h("button.small", { onclick, "aria-label": label }, "End…"),
    ),
    gauge({ high: need.energy_kwh, to: need.delivered_kwh, colour: load.colour }),
    h("p.note", opensMs > 0 ? `${kwh(need.energy_kwh)}, not before ${live.moment(need.from)}` : progress),
  );
}

function loadEntry(context, live, load, needs) {
  const own = needs.filter(({ asset }) => asset === load.id);
  const alarm = alarmOf(live, "deadline", load);
  return h(
    "div.needs",
    { role: "group", "aria-label": load.label },
    h("div.row.apart", h("h3", swatch(load.colour), load.label), alarm && badge(alarm.severity, "Deadline at risk")),
    own.length
      ? h(
          "ul",
          own.map((need) => needEntry(context, live, load, need)),
        )
      : h("p.note", "Nothing is due."),
  );
}

/** `needs` are those of the tasks route. Once its deadline is past, only one that was missed is worth its room. */
export function needsCard(context, live, needs) {
  const shown = needs.filter(({ until, left_kwh }) => left_kwh > 0 || Date.parse(until) > live.nowMs);
  const onclick = () => askToAdd(live, context.refresh);
  const add = may(context.me, "operator") && live.nowMs !== null && h("button.small", { onclick }, "Add a task…");
  return h(
    "section.card",
    { "aria-label": "Deadlines" },
    h("header", h("h2", "Deadlines"), add),
    assetsOf(live.site, "deferrable_load").map((load) => loadEntry(context, live, load, shown)),
  );
}
