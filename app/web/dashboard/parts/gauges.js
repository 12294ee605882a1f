// The row of headline figures for a site's present.

import { assetsOf, floorSoc, frequencyLimitsHz } from "/assets/shared/assets.js";
import { h } from "/assets/shared/dom.js";
import { UNKNOWN, isKnown, kw, money, moneyDigits, number, percent, quantity, sum } from "/assets/shared/format.js";
import { tiles } from "/assets/shared/widgets.js";
import { presentKw, powerPoint } from "./states.js";

const STALE = { note: "The reading is stale", tone: "warning" };
const DOUBTED = { note: "Estimated: a meter is not believed", tone: "warning" };

/** A bar from `low` to `high`, filled between `from` and `to`, with a tick at each of `ticks` and a frame at `band`. */
export function gauge({ low = 0, high, from = low, to, ticks = [], band, colour }) {
  const at = (value) => Math.min(100, Math.max(0, (100 * (value - low)) / (high - low || 1)));
  const [left, right] = [at(Math.min(from, to)), at(Math.max(from, to))];
  const fill =
    isKnown(to) && h("i", { style: `left:${left}%;width:${right - left}%;${colour ? `background:${colour}` : ""}` });
  return h(
    "div.gauge",
    { "aria-hidden": "true" },
    fill,
    band && h("span.band", { style: `left:${at(band[0])}%;width:${at(band[1]) - at(band[0])}%` }),
    ticks.filter(isKnown).map((tick) => h("b", { style: `left:${at(tick)}%` })),
  );
}

function demand(live) {
  const loads = assetsOf(live.site, "load");
  const demandKw = sum(loads.map((load) => live.believed(`${load.id}.demand_kw`) ?? presentKw(live, load)));
  const shedKw = sum(loads.map(({ id }) => live.commanded(`${id}.shed_kw`)));
  const shiftedKw = sum(loads.map(({ id }) => live.commanded(`${id}.shifted_kw`)));
  const shift = shiftedKw < 0 ? `${kw(-shiftedKw)} moved to other hours` : `Plus ${kw(shiftedKw)} from other hours`;
  const todayKwh = live.status.today.shed_kwh;
  return {
    label: "Demand",
    value: number(demandKw),
    unit: "kW",
    note: isKnown(demandKw) && (todayKwh >= 0.05 ? `${quantity(todayKwh, "kWh")} shed today` : "Nothing shed today"),
    ...(Math.abs(shiftedKw) > 0.05 && todayKwh < 0.05 && { note: shift }),
    ...(loads.some((load) => live.isDoubted(powerPoint(live, load))) && DOUBTED),
    ...(shedKw > 0.05 && { note: `Shedding ${kw(shedKw)}`, tone: "critical" }),
    ...(loads.some((load) => live.isStale(powerPoint(live, load))) && STALE),
  };
}

function frequency(live) {
  const { nominal, low, high } = frequencyLimitsHz(live.site);
  const valueHz = live.measured("site.frequency_hz");
  const [margin, band] = [(high - low) / 4, `${number(low, 2)} to ${number(high, 2)} Hz`];
  const needle = (high - low) / 60;
  return {
    label: "Frequency",
    value: number(valueHz, 2),
    unit: "Hz",
    gauge: gauge({
      low: low - margin,
      high: high + margin,
      from: Math.min(nominal, valueHz) - needle,
      to: Math.max(nominal, valueHz) + needle,
      ticks: [low, high],
    }),
    note: `Limits ${band}`,
    ...((valueHz < low || valueHz > high) && {
      note: valueHz ? `Outside ${band}` : "The plant is dark",
      tone: "critical",
    }),
    ...(live.isStale("site.frequency_hz") && STALE),
  };
}

function reserve(live) {
  const [heldKw, neededKw] = [live.expected("site.reserve_kw"), live.expected("site.reserve_needed_kw")];
  const cover = live.site.reserve?.largest_unit ? ", with the largest loss" : "";
  return {
    label: live.inShadow ? "Reserve, as advised" : "Reserve held",
    value: number(heldKw),
    unit: "kW",
    gauge: gauge({ high: 1.15 * Math.max(heldKw, neededKw), to: heldKw, ticks: neededKw ? [neededKw] : [] }),
    note: isKnown(neededKw) && (neededKw ? `${kw(neededKw)} needed${cover}` : "None needed"),
    ...(heldKw < neededKw - 0.5 && {
      note: `${kw(neededKw - heldKw)} short of ${kw(neededKw)}${cover}`,
      tone: "warning",
    }),
  };
}

function charge(live) {
  const batteries = assetsOf(live.site, "battery");
  if (!batteries.length) return null;
  const weighted = (share) => batteries.reduce((total, battery) => total + battery.capacity_kwh * share(battery), 0);
  const [capacityKwh, storedKwh, floorKwh] = [() => 1, ({ id }) => live.believed(`${id}.soc`), floorSoc].map(weighted);
  return {
    label: batteries.length > 1 ? `Charge of ${batteries.length} batteries` : "Battery charge",
    value: percent(storedKwh / capacityKwh),
    gauge: gauge({ high: capacityKwh, to: storedKwh, ticks: floorKwh ? [floorKwh] : [], colour: batteries[0].colour }),
    note: isKnown(storedKwh) && `${number(storedKwh)} of ${quantity(capacityKwh, "kWh")}`,
    ...(batteries.some(({ id }) => live.isDoubted(`${id}.soc`)) && DOUBTED),
    ...(batteries.some(({ id }) => live.isStale(`${id}.soc`)) && STALE),
  };
}

function renewableShare({ site, status: { today } }) {
  const [first] = assetsOf(site, "renewable");
  const share = today.renewable_share;
  const bar = gauge({ high: 1, to: share ?? NaN, colour: "#4fb3a5" });
  return (
    first && {
      label: "Renewable today",
      value: percent(share),
      gauge: bar,
      note: isKnown(share) && quantity(today.renewable_kwh, "kWh"),
    }
  );
}

function cost(live) {
  const [spent, rate] = [live.status.today.cost, live.expected("site.cost_per_hour")];
  const value = live.setpoints ? number(spent, moneyDigits(spent)) : UNKNOWN;
  return {
    label: "Cost today",
    value,
    unit: live.site.currency,
    note: live.inShadow ? "By the plant's meters" : isKnown(rate) && `${money(live.site, rate)} an hour now`,
  };
}

export const gauges = (live) =>
  tiles([demand, frequency, reserve, charge, renewableShare, cost].map((figure) => figure(live)));
