// The state of a site or an asset, as a tone and a word or two.

import { acKw, powerRangeKw } from "/assets/shared/assets.js";
import { isKnown } from "/assets/shared/format.js";

const IDLE_KW = 0.05;
// A battery told to rest still follows its droop. Within this share of its rating, that is not worth a word.
const RESTING_SHARE = 0.02;
const FULL_LOADING = 0.99;
const state = (tone, text) => ({ tone, text });

const SITE_STATES = {
  running: state("good", "Running"),
  override: state("info", "Operator hold"),
  fallback: state("warning", "On fallback"),
  stalled: state("critical", "Stalled"),
  waiting: state("idle", "Waiting for inputs"),
};

const SHADOW_STATES = {
  running: state("good", "Advising"),
  override: state("info", "Advising, with a hold"),
  stalled: state("warning", "Advice has stopped"),
};

export const siteState = ({ state: name, mode }) => (mode === "shadow" && SHADOW_STATES[name]) || SITE_STATES[name];

const SEVERITIES = ["critical", "warning", "info"];

export const worstFirst = (alarms) =>
  [...alarms].sort(
    (one, other) =>
      one.acknowledged - other.acknowledged || SEVERITIES.indexOf(one.severity) - SEVERITIES.indexOf(other.severity),
  );

function byDirection(powerKw, feeding, taking) {
  if (Math.abs(powerKw) < IDLE_KW) return state("idle", "Idle");
  return state("good", powerKw > 0 ? feeding : taking);
}

function bySwitch(live, { id }, powerKw) {
  const [runs, told] = [(live.believed(`${id}.running`) ?? powerKw) > 0, live.commanded(`${id}.running`)];
  if (runs) return told === 0 ? state("info", "Stopping") : state("good", "Running");
  return told === 1 ? state("info", "Starting") : state("idle", "Off");
}

const BY_TYPE = {
  generator: bySwitch,
  deferrable_load: bySwitch,
  inverter: (live, { rated_kw }, powerKw) =>
    Math.abs(powerKw) >= FULL_LOADING * rated_kw
      ? state("info", "At its rating")
      : byDirection(powerKw, "Feeding", "Drawing"),
  renewable(live, { id, rated_kw }, powerKw) {
    const isCapped =
      live.commanded(`${id}.limit_kw`) < Math.min(rated_kw, live.measured(`${id}.available_kw`) ?? rated_kw) - IDLE_KW;
    return isCapped ? state("info", "Curtailed") : byDirection(Math.max(powerKw, 0), "Producing");
  },
  battery(live, asset, powerKw) {
    const [, ratedKw] = powerRangeKw(asset);
    const rests = Math.abs(live.commanded(`${asset.id}.kw`)) < IDLE_KW && Math.abs(powerKw) < RESTING_SHARE * ratedKw;
    return rests ? state("good", "Resting") : byDirection(powerKw, "Discharging", "Charging");
  },
  grid: (live, asset, powerKw) => byDirection(powerKw, "Importing", "Exporting"),
  dump_load: (live, asset, powerKw) => byDirection(powerKw, "Absorbing", "Absorbing"),
  load(live, { id }, powerKw) {
    if (live.commanded(`${id}.shed_kw`) > IDLE_KW) return state("warning", "Shedding");
    const dueKw = live.believed(`${id}.demand_kw`) + (live.commanded(`${id}.shifted_kw`) ?? 0);
    return dueKw > IDLE_KW && powerKw < IDLE_KW ? state("critical", "Not served") : state("good", "Served");
  },
};

/** The point that says what an asset is doing: `kw`, or the demand of a load that reports nothing else. */
export function powerPoint(live, { id, type }) {
  const points = type === "load" ? [`${id}.kw`, `${id}.demand_kw`] : [`${id}.kw`];
  const first = (read) => points.find((point) => isKnown(read(point)));
  return first((point) => live.measured(point)) ?? first((point) => live.believed(point)) ?? points[0];
}

/** An inverter with no meter carries what its assets give, or else what the last dispatch expected. */
function carriedKw(live, inverter) {
  const dcKw = inverter.behind.reduce((total, asset) => total + presentKw(live, asset), 0);
  if (isKnown(dcKw)) return acKw(inverter, dcKw);
  return live.inShadow ? undefined : live.expected(`${inverter.id}.kw`);
}

export const presentKw = (live, asset) =>
  live.believed(powerPoint(live, asset)) ?? (asset.behind && carriedKw(live, asset));

export const alarmOf = (live, code, { id }) =>
  live.status.alarms.find((alarm) => alarm.code === code && alarm.subject === id);

/** In shadow every unit is under the plant's own control, which is no fault, and is advised all the same. */
export const isLocal = (live, { id }) =>
  !live.inShadow && (live.measured(`${id}.remote`) === 0 || live.expected(`${id}.remote`) === 0);

export function assetState(live, asset) {
  if (live.measured(`${asset.id}.available`) === 0) return state("critical", "Unavailable");
  if (live.measured(`${asset.id}.connected`) === 0) return state("critical", "Islanded");
  if (isLocal(live, asset)) return state("warning", "Local control");
  const powerKw = presentKw(live, asset);
  if (!isKnown(powerKw)) return state("idle", "No reading");
  if (alarmOf(live, "not-following", asset)) return state("warning", "Not following");
  return live.isStale(powerPoint(live, asset)) ? state("warning", "Stale") : BY_TYPE[asset.type](live, asset, powerKw);
}
