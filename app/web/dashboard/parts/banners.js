// What an operator must not miss, shown above every view of a site.

import { h } from "/assets/shared/dom.js";
import { count } from "/assets/shared/format.js";
import { duration } from "/assets/shared/time.js";
import { notice } from "/assets/shared/widgets.js";
import { siteLink } from "../routes.js";
import { holdText } from "../controls/hold.js";

const MOST_NAMED = 4;

const firstFew = (names) =>
  names.slice(0, MOST_NAMED).join(", ") + (names.length > MOST_NAMED ? `, and ${names.length - MOST_NAMED} more` : "");

function waiting(live) {
  const { state, missing } = live.status;
  if (state !== "waiting" && !missing.length) return null;
  const causes = missing.length ? missing : ["No measurement or forecast has arrived yet."];
  return notice(
    "warning",
    "Waiting for inputs.",
    "No new set-points can be made until they come.",
    h(
      "ul",
      causes.map((cause) => h("li", cause)),
    ),
  );
}

function stalled(live) {
  if (live.status.state !== "stalled") return null;
  return notice(
    "critical",
    "The set-points have expired.",
    `The last ones ended at ${live.moment(live.status.setpoints.valid_until)}. The plant is on its own.`,
  );
}

function fallback({ status }) {
  if (status.state !== "fallback" && !status.schedule?.fallback) return null;
  const why = status.runs.dispatch?.error ?? status.runs.schedule?.error;
  return notice(
    "warning",
    "A fallback is in force.",
    "Rules are running the site in place of the optimiser.",
    why && ` Cause: ${why}`,
  );
}

function stale({ status }) {
  const old = Object.entries(status.latest).filter(([, reading]) => reading.stale);
  if (!old.length) return null;
  const named = old.map(([point, reading]) => `${point} (${duration(reading.age_seconds * 1000)} old)`);
  return notice(
    "warning",
    `${count(old.length, "input")} ${old.length > 1 ? "are" : "is"} stale.`,
    `${firstFew(named)}.`,
  );
}

function doubted(live) {
  const points = live.doubted.map(([point]) => point);
  if (!points.length) return null;
  return notice(
    "warning",
    `${count(points.length, "meter")} ${points.length > 1 ? "are" : "is"} not believed.`,
    `The controller goes by its estimate of ${firstFew(points)}.`,
  );
}

function holds(live) {
  const texts = live.status.overrides.map((override) => `${override.asset} is held ${holdText(live, override)}.`);
  return texts.length > 0 && notice("info", "Operator hold.", texts.join(" "));
}

function criticalAlarms(live) {
  const fresh = live.status.alarms.filter(
    ({ severity, acknowledged, message }) =>
      severity === "critical" && !acknowledged && !live.status.missing.includes(message),
  );
  const link = h("a", { href: siteLink(live.id, "now") }, "See the alarms");
  return (
    fresh.length > 0 && notice("critical", `${count(fresh.length, "critical alarm")}.`, `${fresh[0].message}. `, link)
  );
}

/** The view of the present has its own list of alarms. */
export const banners = (live, tab) => [
  stalled(live),
  tab !== "now" && criticalAlarms(live),
  waiting(live),
  fallback(live),
  stale(live),
  doubted(live),
  holds(live),
];
