// A site's present.

import { billCard } from "/assets/shared/bill.js";
import { Board } from "/assets/shared/charts/board.js";
import { tieFigure } from "/assets/shared/charts/limited.js";
import { netDemandFigure } from "/assets/shared/charts/spread.js";
import { supplyFigure } from "/assets/shared/charts/supply.js";
import { h, patch } from "/assets/shared/dom.js";
import { HOUR_MS } from "/assets/shared/time.js";
import { History } from "../history.js";
import { alarmsCard } from "../parts/alarms.js";
import { balanceCard } from "../parts/balance.js";
import { gauges } from "../parts/gauges.js";
import { learnedCard } from "../parts/learned.js";
import { needsCard } from "../parts/needs.js";
import { scheduleCard } from "../parts/schedule.js";
import { unitsCard } from "../parts/units.js";

/** 24 hours around the present. The span moves on only with the quarters, so that the picture holds still. */
function spanAround({ zone, nowMs }) {
  const quarterHour = 6 * Math.floor(zone.clock(nowMs).slice(0, 2) / 6);
  const fromMs = zone.instant(zone.day(nowMs), quarterHour - 6);
  return [fromMs, fromMs + 24 * HOUR_MS];
}

export function nowTab(context, live) {
  const history = new History(live, ["measurements", "expected"]);
  const [board, alarms] = [new Board(), alarmsCard(context, live)];
  const [top, balance, coming, units] = [h("div"), h("div.slot"), h("div.slot"), h("div.stack")];
  const [due, billed] = [h("div.slot.wide"), h("div.slot.wide.last")];
  return {
    element: h(
      "div.stack",
      top,
      h("div.now", h("div.stack", board.element, units, billed), h("div.stack", alarms.element, balance, due, coming)),
    ),
    close: () => board.close(),
    async refresh() {
      patch(top, gauges(live));
      patch(balance, balanceCard(live));
      patch(coming, scheduleCard(context, live));
      patch(units, unitsCard(context, live), learnedCard(context, live));
      alarms.update();
      const [needs, bill] = await Promise.all([live.needs(), live.bill()]);
      patch(due, needs && needsCard(context, live, needs));
      patch(billed, bill && billCard(live.site, bill, "The month's bill so far"));
      if (live.nowMs === null) return;
      const { view } = await history.span(...spanAround(live));
      board.show([supplyFigure(view, { height: 310 }), netDemandFigure(view), tieFigure(view)]);
    },
  };
}
