// Overrides: holding a unit on, off or at a power, and releasing it.

import { powerRangeKw } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { kw, number } from "/assets/shared/format.js";
import { HOUR_MS, duration } from "/assets/shared/time.js";
import { send } from "../api.js";
import { confirmAction, effectOn } from "./confirm.js";
import { dependentField, field, select } from "./forms.js";

const MODES = [
  ["on", "On"],
  ["off", "Off"],
  ["power", "At a power"],
];
const HOURS = [0.5, 1, 2, 4, 8, 24];
const USUAL_HOURS = 2;

export const holdText = (live, { mode, kw: powerKw, until }) =>
  `${mode === "power" ? `at ${kw(powerKw)}` : mode} until ${live.moment(until)}`;

function holdFields(live, unit) {
  const [min, max] = unit.type === "generator" ? [unit.min_kw ?? 0, unit.max_kw] : powerRangeKw(unit);
  const sign = unit.type === "battery" ? "; below zero charges" : "";
  const power = dependentField(`Power (${number(min)} to ${kw(max)}${sign})`, {
    name: "kw",
    type: "number",
    step: "any",
    min,
    max,
  });
  const usualEnd = live.zone.local(live.nowMs + USUAL_HOURS * HOUR_MS);
  const end = dependentField(`Until (${live.zone.name})`, { name: "until", type: "datetime-local", value: usualEnd });
  const lengths = [...HOURS.map((hours) => [hours, duration(hours * HOUR_MS)]), ["", "Until a time"]];
  return [
    field("Hold it", select({ name: "mode", onchange: ({ target }) => power.show(target.value === "power") }, MODES)),
    power.element,
    field("For", select({ name: "hours", onchange: ({ target }) => end.show(!target.value) }, lengths, USUAL_HOURS)),
    end.element,
  ];
}

export function askToHold(live, unit, refresh) {
  confirmAction({
    title: `Hold ${unit.label}`,
    body: [
      holdFields(live, unit),
      h(
        "p.note",
        effectOn(
          live,
          "This moves the plant. New set-points go out at once, and the other units are planned around this one.",
        ),
        live.inShadow && " If the site goes live before the hold ends, it acts from then.",
      ),
    ],
    action: "Confirm hold",
    run: async ({ mode, kw: powerKw, hours, until = new Date(live.nowMs + hours * HOUR_MS).toISOString() }) => {
      await send("POST", live.path("/overrides"), {
        asset: unit.id,
        mode,
        until,
        ...(powerKw && { kw: Number(powerKw) }),
      });
      refresh();
    },
  });
}

export function askToRelease(live, unit, override, refresh) {
  confirmAction({
    title: `Release ${unit.label}`,
    body: h(
      "p",
      `It is held ${holdText(live, override)}. `,
      effectOn(live, "Once it is released, the controller may start, stop or move it at once."),
    ),
    action: "Confirm release",
    run: async () => {
      await send("DELETE", live.path(`/overrides/${override.id}`));
      refresh();
    },
  });
}
