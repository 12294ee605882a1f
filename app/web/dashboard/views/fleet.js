// Every site that the key may see.

import { h, patch } from "/assets/shared/dom.js";
import { UNKNOWN, count, money, number, percent } from "/assets/shared/format.js";
import { zoneOf } from "/assets/shared/time.js";
import { badge, card, empty, table, tiles } from "/assets/shared/widgets.js";
import { get, may } from "../api.js";
import { showShadow, showTitle } from "../parts/chrome.js";
import { siteState, worstFirst } from "../parts/states.js";
import { siteUploadCard } from "../controls/upload.js";
import { siteLink } from "../routes.js";

const isTroubled = ({ state, alarms }) =>
  ["fallback", "stalled"].includes(state) || alarms.some(({ severity }) => severity !== "info");

const inShadow = ({ mode }) => mode === "shadow";
const isControlled = (site) => !inShadow(site) && ["running", "override", "fallback"].includes(site.state);

function alarmCell(site) {
  const [worst] = worstFirst(site.alarms);
  const message = worst && zoneOf(site).readable(worst.message, Date.parse(site.time));
  return worst
    ? h("div.row.tight.unbroken", badge(worst.severity, count(site.alarms.length, "alarm")), h("span.note", message))
    : h("span.note", "No alarms");
}

function siteRow(site) {
  const { tone, text } = siteState(site);
  return [
    h("a.site-name", { href: siteLink(site.id, "now") }, site.name ?? site.id),
    h("div.row.tight", inShadow(site) && badge("shadow", "Shadow mode"), badge(tone, text)),
    site.time ? zoneOf(site).clock(Date.parse(site.time)) : UNKNOWN,
    site.today.served_kwh ? money(site, site.today.cost) : UNKNOWN,
    percent(site.today.renewable_share),
    alarmCell(site),
  ];
}

function overview(sites) {
  if (!sites.length)
    return card("Sites", empty("There is no site yet. An administrator can add one here, or with PUT /v1/sites/{id}."));
  const amount = (test) => number(sites.filter(test).length);
  const troubled = sites.filter(isTroubled);
  const rows = [...troubled, ...sites.filter((site) => !isTroubled(site))].map(siteRow);
  return [
    tiles([
      { label: "Sites", value: number(sites.length) },
      { label: "Under control", value: amount(isControlled) },
      sites.some(inShadow) && { label: "In shadow", value: amount(inShadow) },
      { label: "Waiting for inputs", value: amount(({ state }) => state === "waiting") },
      {
        label: "Need attention",
        value: number(troubled.length),
        ...(troubled.length && { tone: "warning", note: "Listed first" }),
      },
    ]),
    card(
      "Sites",
      table(["Site", "State", "Local time", "Cost today", "Renewable today", "Alarms"], rows, {
        right: [2, 3, 4],
        stacked: true,
      }),
    ),
  ];
}

export function fleetView({ me, route, refresh }) {
  const list = h("div.stack.fleet");
  const element = h(
    "div.stack",
    { hidden: true },
    h("h1", "Fleet"),
    list,
    may(me, "admin") && siteUploadCard("Add a site", refresh),
  );
  return {
    element,
    async refresh() {
      const sites = await get("/v1/sites");
      if (!element.isConnected) return;
      const isLanding = element.hidden && route.section !== "fleet";
      if (isLanding && sites.length === 1) return location.replace(siteLink(sites[0].id, "now"));
      showTitle("Fleet");
      const advised = sites.filter(inShadow).length;
      showShadow(advised > 0 && `${count(advised, "site")} in shadow mode:`, "advice only.");
      patch(list, overview(sites));
      element.hidden = false;
    },
  };
}
