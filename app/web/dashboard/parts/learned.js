// What estimation has found: the limits that it has learned, and the meters that it does not believe.

import { assetsOf } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { kw, number, percent, quantity } from "/assets/shared/format.js";
import { badge, card, table } from "/assets/shared/widgets.js";
import { may, send } from "../api.js";
import { confirmAction, effectOn } from "../controls/confirm.js";

const FORMATS = [
  [/kw$/, kw],
  [/kwh$/, (value) => quantity(value, "kWh")],
  [/hz$/, (value) => quantity(value, "Hz", 2)],
  [/minutes$/, (value) => quantity(value, "min")],
  [/kw_per_minute$/, (value) => quantity(value, "kW/min")],
  [/(soc|efficiency)$/, percent],
];

/** The value of a point or of a field of the site's file, in the unit that its name ends on. */
export const amount = (name, value) => (FORMATS.find(([ending]) => ending.test(name))?.[1] ?? number)(value);

const labelOf = (live, id) => assetsOf(live.site).find((asset) => asset.id === id)?.label ?? id;

/** With no `asset`, for the whole site. */
function resetButton({ me, refresh }, live, asset) {
  const whose = asset === undefined ? "all" : labelOf(live, asset);
  const onclick = () =>
    confirmAction({
      title: `Reset ${whose}`,
      body: h(
        "p",
        `The controller goes back to the site's file and to the meters for ${asset === undefined ? "every asset" : whose}. `,
        effectOn(
          live,
          "New set-points go out at once. If the fault is still there, load may be lost before it is learned again.",
        ),
      ),
      action: "Confirm reset",
      run: async () => {
        await send("DELETE", live.path("/learned"), undefined, { asset });
        refresh();
      },
    });
  const text = asset === undefined ? "Reset all…" : "Reset…";
  return may(me, "operator") && h("button.small", { onclick, "aria-label": `Reset ${whose}` }, text);
}

export function learnedCard(context, live) {
  const limits = live.status.learned.map(({ asset, field, soc, in_file, learned, since, evidence }) => [
    labelOf(live, asset),
    [h("code", field), soc !== null && h("p.note", `at ${percent(soc)} charge`)],
    amount(field, in_file),
    h("b", amount(field, learned)),
    [evidence, h("p.note", `Since ${live.moment(since)}`)],
    resetButton(context, live, asset),
  ]);
  const meters = live.doubted.map(([point, { measured, estimated, basis }]) => {
    const asset = point.slice(0, point.lastIndexOf("."));
    const figures = [h("span.doubted", amount(point, measured)), h("b", amount(point, estimated))];
    return [point, ...figures, basis, resetButton(context, live, asset)];
  });
  if (!limits.length && !meters.length) return null;
  return h(
    "section.card.learned",
    { "aria-label": "Learned from the plant" },
    h("header", h("h2", "Learned from the plant"), resetButton(context, live)),
    limits.length > 0 &&
      table(["Asset", "Limit", "In the file", "Learned", "Evidence", ""], limits, { right: [2, 3, 5], stacked: true }),
    meters.length > 0 &&
      table(["Meter not believed", "Measured", "Estimated", "Estimated from", ""], meters, {
        right: [1, 2, 4],
        stacked: true,
        labelled: [1, 2, 3],
      }),
  );
}

export function estimatesCard(live) {
  const rows = Object.entries(live.status.estimates).map(([point, { measured, estimated, basis }]) => [
    point,
    amount(point, measured),
    amount(point, estimated),
    live.isDoubted(point) ? [badge("warning", "Not believed"), h("p.note", basis)] : basis || "its meter",
  ]);
  const layout = { right: [1, 2], stacked: true, labelled: [1, 2, 3] };
  return rows.length > 0 && card("Estimates", table(["Point", "Measured", "Estimated", "From"], rows, layout));
}
