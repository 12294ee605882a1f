// The power balance: where the power comes from and where it goes, as two bars on one scale.

import { CONTROLLABLE_LOADS, assetsOf, inkOn } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { kw, sum } from "/assets/shared/format.js";
import { card, empty, swatch } from "/assets/shared/widgets.js";
import { presentKw } from "./states.js";

const ORDER = ["renewable", "generator", "load", ...CONTROLLABLE_LOADS, "grid", "battery"];

const totalKw = (parts) => sum(parts.map((part) => part.sizeKw)) ?? 0;

function side(title, parts, scaleKw) {
  const segment = ({ label, colour, sizeKw }) => {
    const style = `width:${(100 * sizeKw) / scaleKw}%;background:${colour};color:${inkOn(colour)}`;
    return h("span", { style, title: label }, sizeKw / scaleKw > 0.02 * label.length + 0.02 && label);
  };
  return h(
    "div.side",
    h("div.row.apart", h("h3", title), h("b", kw(totalKw(parts)))),
    h("div.segments", { "aria-hidden": "true" }, parts.map(segment)),
    h(
      "div.parts",
      parts.map(({ label, colour, sizeKw }) => h("span", swatch(colour), `${label} `, h("span.note", kw(sizeKw)))),
    ),
  );
}

export function balanceCard(live) {
  const flows = assetsOf(live.site, ...ORDER).map((asset) => {
    const fedKw = presentKw(live, asset) * asset.sign;
    return { ...asset, fedKw, sizeKw: Math.abs(fedKw) };
  });
  const [supply, use] = [flows.filter(({ fedKw }) => fedKw > 0.05), flows.filter(({ fedKw }) => fedKw < -0.05)];
  const scaleKw = Math.max(totalKw(supply), totalKw(use));
  if (!scaleKw) return card("Power balance", empty("No power is measured."));
  const restKw = totalKw(supply) - totalKw(use);
  if (restKw > 0.002 * scaleKw) use.push({ label: "Losses and unmetered", colour: "#d5dae1", sizeKw: restKw });
  return card("Power balance", side("Supply", supply, scaleKw), side("Use", use, scaleKw));
}
