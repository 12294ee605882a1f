// The demo's controls. They act on the simulated plant, and the controller learns of them only by measurement.

import { assetsOf } from "/assets/shared/assets.js";
import { h, patch } from "/assets/shared/dom.js";
import { number } from "/assets/shared/format.js";
import { get, may, send } from "../api.js";
import { attempt } from "./forms.js";

const toggle = (text, isOn, onclick, more) =>
  h("button.small", { onclick, "aria-pressed": String(isOn), ...more }, text);
const group = (label, buttons) =>
  h("div.row.tight", { role: "group", "aria-label": label }, h("span.note", label), buttons);

export function simulatorBar({ me, refresh }, live) {
  const [bar, outcome] = [h("div.stack"), h("div.outcome")];
  const change = (method, path, json) => () =>
    attempt(outcome, () => send(method, path, json).then(draw)).then(refresh);

  // On a phone the buttons would fill the first screen.
  const unfold = ({ target }) => (target.ariaExpanded = String(bar.classList.toggle("unfolded")));

  const fault = (verb, route, name, isOn) =>
    toggle(name, isOn, change(isOn ? "DELETE" : "PUT", `/demo/${route}/${encodeURIComponent(name)}`), {
      class: "fault",
      "aria-label": `${verb} ${name}`,
    });

  function controls({ paused, speed, speeds, wind_dropped, units, derated_share, meters }) {
    return [
      h(
        "button.small.steady",
        { class: paused && "primary", onclick: change("PATCH", "/demo", { paused: !paused }) },
        paused ? "Resume" : "Pause",
      ),
      h(
        "button.small.unfold",
        { onclick: unfold, "aria-expanded": String(bar.matches(".unfolded")) },
        "Speed and faults",
      ),
      group(
        "Speed",
        speeds.map((choice) =>
          toggle(`${number(choice)}×`, choice === speed, change("PATCH", "/demo", { speed: choice })),
        ),
      ),
      group(
        "Trip",
        units.map(({ id, tripped }) => fault("Trip", "trips", id, tripped)),
      ),
      assetsOf(live.site, "renewable").some(({ kind }) => kind === "wind") &&
        toggle("Drop the wind", wind_dropped, change("PATCH", "/demo", { wind_dropped: !wind_dropped }), {
          class: "fault",
        }),
      group(
        `Derate to ${number(100 * derated_share)}%`,
        units.map(({ id, derated }) => fault("Derate", "deratings", id, derated)),
      ),
      group(
        "Freeze a meter",
        meters.map(({ point, frozen }) => fault("Freeze", "frozen-meters", point, frozen)),
      ),
    ];
  }

  function draw(demo) {
    const body = may(me, "operator")
      ? controls(demo)
      : h("span.note", demo.paused ? "Paused" : `Running at ${number(demo.speed)}×`);
    patch(
      bar,
      demo.site === live.id &&
        h("section.simulator", { "aria-label": "Simulator" }, h("span.eyebrow", "Simulator"), body),
    );
  }

  return { elements: [bar, outcome], refresh: async () => draw(await get("/demo")) };
}
