// Each asset's set-point, or in shadow its advice, against its measurement and its estimate, with the controller's reason.

import { CONTROLLABLE_LOADS, assetsOf, gridRule, invertersOf, powerRangeKw } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { UNKNOWN, isKnown, kw, percent, quantity } from "/assets/shared/format.js";
import { badge, swatch } from "/assets/shared/widgets.js";
import { may } from "../api.js";
import { gauge } from "./gauges.js";
import { askToHold, askToRelease } from "../controls/hold.js";
import { alarmOf, assetState, isLocal, powerPoint, presentKw } from "./states.js";

const NO_LIMIT_KW = 1e7;
const LIMITS = {
  max_kw: "output",
  max_charge_kw: "charge",
  max_discharge_kw: "discharge",
  max_import_kw: "import",
  max_export_kw: "export",
};

const decidedTitle = (live) => (live.inShadow ? "Advice" : "Set-point");

/** The limit points that narrow the site's file now, as the last dispatch took them or as reported since. */
function limitNotes(live, asset) {
  return Object.entries(LIMITS).map(([field, what]) => {
    const point = `${asset.id}.${field}`;
    const limitKw = Math.min(...[live.expected(point), live.measured(point)].filter(isKnown));
    return (
      limitKw < (asset[field] ?? NO_LIMIT_KW) &&
      h("p.note.limit", `${what} limited to ${kw(limitKw).replace(" ", "\u00a0")}`)
    );
  });
}

/** What always holds for it, below its name. */
function standingNote({ site, status }, asset) {
  if (asset.behind) return `carries ${asset.behind.map(({ label }) => label).join(", ")}`;
  const hours = site.control?.balance_run_hours && status.run_hours?.[asset.id];
  return isKnown(hours) ? `${quantity(hours, "h", 0)} run` : gridRule(asset);
}

function stateNotes(live, asset, powerKw) {
  if (asset.type === "inverter")
    return isKnown(powerKw) && h("p.note", `${percent(Math.abs(powerKw) / asset.rated_kw)} of ${kw(asset.rated_kw)}`);
  if (alarmOf(live, "deadline", asset)) return h("p.note.limit", "deadline at risk");
  return !isLocal(live, asset) && limitNotes(live, asset);
}

/** The estimate stands out only where it takes the meter's place. */
function powerCells(live, asset) {
  const point = powerPoint(live, asset);
  const [measured, estimate] = [kw(live.measured(point)), live.status.estimates[point]];
  const isUsed = Boolean(estimate?.basis) || !isKnown(live.measured(point));
  const estimatedKw = estimate?.estimated ?? (isUsed ? presentKw(live, asset) : null);
  return [
    h(
      "td.right.measured",
      { "data-label": "Measured" },
      live.isDoubted(point) ? [h("span.doubted", measured), h("p.note.limit", "not believed")] : measured,
    ),
    h(
      "td.right.estimated",
      { class: isUsed && "used", title: estimate?.basis, "data-label": "Step mean" },
      kw(estimatedKw),
    ),
  ];
}

/** Anywhere in its band the tie or a following battery does as it is told, so a frame takes the place of the tick. */
function bandedSetpoint(type, powerKw, band) {
  const [lower, upper] = band.map(kw);
  const [isFixed, from] = [lower === upper, lower.replace(" kW", "")];
  const place = isFixed ? { tickKw: band[0] } : { band };
  if (type === "grid") return { text: isFixed ? `held at ${upper}` : `held between ${from} and ${upper}`, ...place };
  return { text: kw(powerKw), note: !isFixed && `range ${from} to ${upper}`, ...place };
}

/** The set-point in words, and its place on the asset's bar. */
function setpointOf(live, { id, type, rated_kw }) {
  if (!live.setpoints) return { text: UNKNOWN };
  if (type === "renewable") {
    const limitKw = live.decided(`${id}.limit_kw`);
    return limitKw < rated_kw ? { text: `up to ${kw(limitKw)}`, tickKw: limitKw } : { text: "no limit" };
  }
  if (type === "load") {
    const [shedKw, shiftedKw] = [live.decided(`${id}.shed_kw`), live.decided(`${id}.shifted_kw`)];
    if (shedKw > 0.05) return { text: `shed ${kw(shedKw)}` };
    return { text: Math.abs(shiftedKw) > 0.05 ? `shift ${shiftedKw > 0 ? "+" : ""}${kw(shiftedKw)}` : "in full" };
  }
  const powerKw = live.decided(`${id}.kw`);
  if (live.band(id)) return bandedSetpoint(type, powerKw, live.band(id));
  return live.decided(`${id}.running`) === 0 ? { text: "off" } : { text: kw(powerKw), tickKw: powerKw };
}

function bar(asset, powerKw, { tickKw, band }) {
  const [low, high] = powerRangeKw(asset);
  const marks = { from: 0, to: powerKw, ticks: [tickKw], band, colour: asset.colour };
  return isKnown(high) && gauge({ low: low ?? Math.min(0, -high), high, ...marks });
}

function holdButton(live, unit, refresh) {
  if (!["generator", "battery"].includes(unit.type) || live.nowMs === null) return null;
  const override = live.status.overrides.find(({ asset }) => asset === unit.id);
  const [verb, onclick] = override
    ? ["Release", () => askToRelease(live, unit, override, refresh)]
    : ["Hold", () => askToHold(live, unit, refresh)];
  return h("button.small", { onclick, "aria-label": `${verb} ${unit.label}` }, `${verb}…`);
}

function unitRow({ me, refresh }, live, asset) {
  const [{ tone, text }, setpoint, powerKw] = [
    assetState(live, asset),
    isLocal(live, asset) || asset.type === "inverter" ? { text: "takes none" } : setpointOf(live, asset),
    presentKw(live, asset),
  ];
  const note = standingNote(live, asset);
  return h(
    "tr",
    { "data-key": asset.id },
    h("th", { scope: "row" }, swatch(asset.colour), asset.label, note && h("p.note.standing", note)),
    h("td.state", badge(tone, text), stateNotes(live, asset, powerKw)),
    h(
      "td.right.setpoint",
      { class: live.band(asset.id) && "banded", "data-label": decidedTitle(live) },
      setpoint.text,
      setpoint.note && h("p.note", setpoint.note),
    ),
    powerCells(live, asset),
    h("td.range", bar(asset, powerKw, setpoint)),
    h("td.reason", { "data-label": live.inShadow && "The advice, and why" }, live.setpoints?.reasons[asset.id]),
    h("td.right.action", may(me, "operator") && holdButton(live, asset, refresh)),
  );
}

const listed = (site) => [
  ...assetsOf(site, "generator", "battery", "grid", "renewable"),
  ...invertersOf(site),
  ...assetsOf(site, "load", ...CONTROLLABLE_LOADS),
];

export function unitsCard(context, live) {
  const { setpoints } = live;
  const [name, valid] = live.inShadow ? ["Advice", "for"] : ["Set-points", "valid"];
  const span = setpoints && [setpoints.valid_from, setpoints.valid_until].map((time) => live.moment(time)).join(" to ");
  const issued = setpoints ? `${name} no. ${setpoints.sequence}, ${valid} ${span}` : `No ${name.toLowerCase()} yet`;
  const header = [
    ["Asset"],
    ["State"],
    [decidedTitle(live), "right"],
    ["Measured", "right"],
    ["Step mean", "right"],
    ["Within its range", "range"],
    [live.inShadow ? "The advice, and why" : "Why"],
    [""],
  ];
  return h(
    "section.card",
    { "aria-label": "Units" },
    h("header", h("h2", "Units"), h("p.note", issued)),
    h(
      "div.scroll",
      h(
        "table.units.stacked",
        { class: live.inShadow && "advised" },
        h(
          "thead",
          h(
            "tr",
            header.map(([title, style]) => h("th", { scope: "col", class: style }, title)),
          ),
        ),
        h(
          "tbody",
          listed(live.site).map((asset) => unitRow(context, live, asset)),
        ),
      ),
    ),
  );
}
