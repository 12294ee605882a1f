// The bar at the top: the views, who is signed in, shadow mode, and whether the service still answers.

import { h, patch } from "/assets/shared/dom.js";
import { duration } from "/assets/shared/time.js";
import { mark } from "/assets/shared/widgets.js";
import { FLEET_LINK, siteLink } from "../routes.js";

const TABS = {
  now: "Now",
  day: "The day",
  network: "Network",
  savings: "Savings",
  studies: "Studies",
  inputs: "Inputs",
  log: "Log",
};

let answeredMs = null;
let shownSiteId = null;

function tabs({ siteId, tab }) {
  const link = (href, text, isCurrent) => h("a", { href, "aria-current": isCurrent && "page" }, text);
  const ofSite = siteId && Object.entries(TABS).map(([name, text]) => link(siteLink(siteId, name), text, name === tab));
  return [link(FLEET_LINK, "Fleet", !siteId), ofSite && h("div.site-tabs", ofSite)];
}

/** With no context, nobody is signed in. */
export function showChrome(context, signOut) {
  const account = context && [
    h("span.who", context.me.name === context.me.role ? context.me.name : `${context.me.name} (${context.me.role})`),
    h("button", { onclick: signOut }, "Sign out"),
  ];
  patch(document.getElementById("tabs"), context && tabs(context.route));
  patch(document.getElementById("account"), h("a", { href: "/docs" }, "API"), account);
  showTitle();
  // From one of a site's views to another the bar stays, or the page would jump.
  if (!context || context.route.siteId !== shownSiteId) showShadow();
  shownSiteId = context?.route.siteId;
}

/** What stays on the screen of a site in shadow, or of a fleet with one. With no `headline`, nothing does. */
export function showShadow(headline, detail) {
  patch(document.getElementById("mode"), headline && h("p.shadow", h("strong", headline), " ", detail));
}

export function showTitle(...parts) {
  document.title = [...parts, "Microgrid EMS"].filter(Boolean).join(" · ");
}

/** `error` is why the last poll failed, or null if it did not. */
export function showLink(error) {
  document.body.classList.toggle("adrift", Boolean(error));
  if (!error) {
    answeredMs = Date.now();
    return patch(document.getElementById("link"));
  }
  const headline = error.status === 0 ? "No link to the service." : `The page cannot be updated: ${error.message}`;
  // The age changes with every try, and a screen reader should not announce each one.
  const age =
    answeredMs && h("span", { "aria-hidden": "true" }, `What you see is ${duration(Date.now() - answeredMs)} old.`);
  showTitle("Not live");
  patch(
    document.getElementById("link"),
    h("div.lost.critical", mark("critical"), h("strong", headline), age, h("span", "Trying again…")),
  );
}
