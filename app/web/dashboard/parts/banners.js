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
  const { state, missing, latest } = live.status;
  if (state !== "waiting" && !missing.length) return null;
  if (!missing.length && Object.keys(latest).length) {
    const why = "At the service's first start its solvers are compiled, in up to a minute.";
    return notice("info", "Waiting for the first dispatch.", why);
  }
  const causes = missing.length ? missing : ["No measurement or forecast has arrived yet."];
  return notice(
    "warning",
    "Waiting for inputs.",
    `No new ${live.inShadow ? "advice" : "set-points"} can be made until they come.`,
    h(
      "ul",
      causes.map((cause) => h("li", live.readable(cause))),
    ),
  );
}

function stalled(live) {
  if (live.status.state !== "stalled") return null;
  const ended = live.moment(live.status.setpoints.valid_until);
  return live.inShadow
    ? notice("warning", "The advice has stopped.", `The last ended at ${ended}. The plant is not affected.`)
    : notice("critical", "The set-points have expired.", `The last ones ended at ${ended}. The plant is on its own.`);
}

function fallback({ status, inShadow }) {
  if (status.state !== "fallback" && !status.schedule?.fallback) return null;
  const why = status.runs.dispatch?.error ?? status.runs.schedule?.error;
  return notice(
    "warning",
    "A fallback is in force.",
    `Rules are ${inShadow ? "making the advice" : "running the site"} in place of the optimiser.`,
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
  const reach = live.inShadow && " This changes only the advice.";
  return texts.length > 0 && notice("info", "Operator hold.", texts.join(" "), reach);
}

function criticalAlarms(live) {
  const fresh = live.status.alarms.filter(
    ({ severity, acknowledged, message }) =>
      severity === "critical" && !acknowledged && !live.status.missing.includes(message),
  );
  const link = h("a", { href: siteLink(live.id, "now") }, "See the alarms");
  if (!fresh.length) return null;
  return notice("critical", `${count(fresh.length, "critical alarm")}.`, `${live.readable(fresh[0].message)}. `, link);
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
