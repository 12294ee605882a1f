// What stands around each of a site's tabs: its name, state and clock, the demo's controls, and the banners.

import { h, patch } from "/assets/shared/dom.js";
import { count } from "/assets/shared/format.js";
import { dayName } from "/assets/shared/time.js";
import { badge, weatherCredit } from "/assets/shared/widgets.js";
import { withdrawQuestions } from "../controls/confirm.js";
import { modeControl } from "../controls/mode.js";
import { simulatorBar } from "../controls/simulator.js";
import { LiveSite } from "../live.js";
import { banners } from "../parts/banners.js";
import { showShadow, showTitle } from "../parts/chrome.js";
import { siteState, worstFirst } from "../parts/states.js";
import { dayTab } from "./day.js";
import { inputsTab } from "./inputs.js";
import { logTab } from "./log.js";
import { networkTab } from "./network.js";
import { nowTab } from "./now.js";
import { savingsTab } from "./savings.js";
import { studiesTab } from "./studies.js";

const TABS = new Map(
  Object.entries({
    now: nowTab,
    day: dayTab,
    network: networkTab,
    savings: savingsTab,
    studies: studiesTab,
    inputs: inputsTab,
    log: logTab,
  }),
);

function heading(context, live) {
  const { site, status, nowMs, zone, setpoints } = live;
  const { tone, text } = siteState(status);
  const [worst] = worstFirst(status.alarms);
  const clock =
    nowMs === null
      ? h("span.note", "The clock has not started")
      : [h("span.note", `${dayName(zone.day(nowMs))}, ${zone.name}`), h("time", zone.clock(nowMs))];
  return [
    h(
      "div",
      h(
        "div.row",
        h("h1", site.name ?? site.id),
        badge(tone, text),
        worst && badge(worst.severity, count(status.alarms.length, "alarm")),
      ),
      setpoints && h("p.note.sentence", live.inShadow && "Advice: ", setpoints.reasons.site),
      weatherCredit(site),
    ),
    h("div.aside", h("div.clock", clock), modeControl(context, live)),
  ];
}

export function siteView(context) {
  const { siteId, tab: tabName } = context.route;
  const live = new LiveSite(siteId);
  const tab = (TABS.get(tabName) ?? nowTab)(context, live);
  const simulator = context.hasDemo ? simulatorBar(context, live) : null;
  const [head, notices] = [h("header.site-head"), h("div.stack.banners")];
  const element = h("div.stack", { hidden: true }, head, simulator?.elements, notices, tab.element);
  return {
    element,
    close: tab.close,
    async refresh() {
      const modeBefore = live.status?.mode;
      await live.refresh();
      await simulator?.refresh();
      if (!element.isConnected) return;
      if (modeBefore !== live.status.mode) withdrawQuestions();
      showShadow(live.inShadow && "Shadow mode:", "advice only. The plant runs itself.");
      const unseen = live.status.alarms.filter(({ acknowledged }) => !acknowledged).length;
      showTitle(unseen && count(unseen, "alarm"), live.inShadow && "Shadow", live.site.name ?? siteId);
      patch(head, heading(context, live));
      patch(notices, banners(live, tabName));
      element.hidden = false;
      await tab.refresh();
    },
  };
}
