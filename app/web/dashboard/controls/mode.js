// Going live and going back to shadow: who may, and what each confirmation says.

import { assetsOf } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { count, isKnown, kw } from "/assets/shared/format.js";
import { notice } from "/assets/shared/widgets.js";
import { may, send } from "../api.js";
import { presentKw, worstFirst } from "../parts/states.js";
import { confirmAction } from "./confirm.js";
import { field } from "./forms.js";
import { holdText } from "./hold.js";

const NOTICEABLE_KW = 0.5;

function idField(siteId) {
  const input = h("input", {
    name: "confirm",
    required: true,
    autocomplete: "off",
    autocapitalize: "none",
    spellcheck: "false",
    oninput: () => input.setCustomValidity(input.value.trim() === siteId ? "" : `Type ${siteId} to go live.`),
  });
  return field(["To confirm, type the site's id: ", h("b", siteId)], input);
}

/** The words of a change to `mode`, whether by the button or by a site's file. `more` stands above the typed id. */
export const modeChange = (mode, { id, name = id }, more) =>
  ({
    live: {
      title: `Take ${name} live`,
      body: [
        h(
          "p",
          // With the focus in the field, a phone's keyboard would cover what is to be read first.
          { tabindex: -1, autofocus: true },
          "The controller takes over the plant at once. Its gateway or client gets set-points, ",
          "which start and stop units, move batteries and may shed load.",
        ),
        h("p", "Make sure that the plant's own control has handed over. This is logged under your name."),
        more,
        idField(id),
      ],
      action: "Confirm going live",
    },
    shadow: {
      title: `Put ${name} in shadow`,
      body: [
        h(
          "p",
          "The plant gets no more set-points, from now. A gateway writes its safe values and then nothing; ",
          "any other client is refused.",
        ),
        notice("warning", "Someone or something else must run the plant.", "Make sure that its own control is ready."),
        h("p", "The controller goes on deciding, as advice. Holds no longer act. This is logged under your name."),
        more,
      ],
      action: "Confirm shadow mode",
    },
  })[mode];

function firstMove(live, unit) {
  const [nowKw, advisedKw] = [presentKw(live, unit), live.decided(`${unit.id}.kw`)];
  const [runs, toRun] = [(live.believed(`${unit.id}.running`) ?? nowKw) > 0, live.decided(`${unit.id}.running`)];
  if (!isKnown(nowKw) || !isKnown(advisedKw)) return null;
  if (unit.type !== "battery" && runs !== toRun > 0) return runs ? "stops" : `starts, at ${kw(advisedKw)}`;
  return Math.abs(advisedKw - nowKw) > NOTICEABLE_KW && `goes from ${kw(nowKw)} to ${kw(advisedKw)}`;
}

/** What the plant would be told first, and what speaks against going live now. */
function outlook(live) {
  const { state, alarms, overrides } = live.status;
  const shedding = ({ id }) =>
    live.decided(`${id}.shed_kw`) > 0.05 && `is shed by ${kw(live.decided(`${id}.shed_kw`))}`;
  const moves = assetsOf(live.site, "generator", "battery", "deferrable_load", "load")
    .map((asset) => [asset.label, asset.type === "load" ? shedding(asset) : firstMove(live, asset)])
    .filter(([, move]) => move)
    .map((parts) => h("li", parts.join(" ")));
  const serious = worstFirst(alarms).filter(({ severity }) => severity !== "info");
  const held = overrides.map((hold) => `${hold.asset} ${holdText(live, hold)}`);
  return [
    ["waiting", "stalled"].includes(state)
      ? notice("warning", "There is no advice now.", "The plant gets no set-points until the controller can decide.")
      : moves.length > 0 && h("div", h("h3", "By the advice as it stands"), h("ul", moves)),
    held.length > 0 && notice("info", "Holds will act on the plant:", `${held.join("; ")}.`),
    serious.length > 0 &&
      notice("warning", `${count(serious.length, "alarm")} open.`, `${live.readable(serious[0].message)}.`),
  ];
}

/** For an admin, the button. For others in shadow, why they have none. */
export function modeControl({ me, refresh }, live) {
  if (!may(me, "admin"))
    return live.inShadow && h("p.note", `Only an admin can take the site live, and your role is ${me.role}.`);
  const mode = live.inShadow ? "live" : "shadow";
  const onclick = () =>
    confirmAction({
      ...modeChange(mode, live.site, live.inShadow && outlook(live)),
      run: ({ confirm }) => send("POST", live.path("/mode"), { mode, confirm: confirm?.trim() }).then(refresh),
    });
  return h("button.small", { onclick }, live.inShadow ? "Go live…" : "Go to shadow…");
}
