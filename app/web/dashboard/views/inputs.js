// What the service has been told of a site, and the means to tell it more.

import { h, patch } from "/assets/shared/dom.js";
import { count } from "/assets/shared/format.js";
import { duration } from "/assets/shared/time.js";
import { badge, card, empty, table } from "/assets/shared/widgets.js";
import { may } from "../api.js";
import { effectOn } from "../controls/confirm.js";
import { forecastReading, measurementReading, siteFacts } from "../controls/reading.js";
import { readOptions, siteUploadCard, uploadCard } from "../controls/upload.js";
import { estimatesCard } from "../parts/learned.js";

function uploadCards({ me, refresh }, live) {
  const series = (rest, describe, { does, effect, ...texts }) =>
    uploadCard({
      ...texts,
      refresh,
      below: readOptions(),
      question: () => ({ body: h("p", does, " ", effectOn(live, effect)) }),
      target: (options) => ["POST", live.path(rest), options],
      describe: (answer) => describe(live, answer),
    });
  return [
    may(me, "plant") && [
      series("/forecasts", forecastReading, {
        title: "Upload a forecast",
        label: "Forecast file",
        help: "CSV, a spreadsheet or JSON. Columns are named as points, or by the site's tags.",
        does: "For the times that it covers, this forecast replaces earlier ones.",
        effect: "The controller replans on it, which may start or stop units.",
      }),
      series("/measurements", measurementReading, {
        title: "Upload measurements",
        label: "Measurement file",
        help: "A logger's or historian's export. The site's own forecasts learn from it.",
        does: "Readings newer than those stored become the site's present state.",
        effect: "That may start or stop units.",
      }),
    ],
    may(me, "admin") && siteUploadCard("Upload a changed site", refresh, live.id),
  ];
}

function forecastCard(live) {
  const rows = Object.entries(live.status.forecast_until).map(([point, until]) => [
    point,
    live.moment(until),
    Date.parse(until) <= live.nowMs ? badge("warning", "Run out") : badge("good", "In force"),
  ]);
  return card(
    "Forecasts",
    rows.length
      ? table(["Point", "Runs until", "State"], rows, { stacked: true, labelled: [1] })
      : empty("None is supplied. Without one, the service forecasts from whatever the site has measured."),
  );
}

function measurementCard(live) {
  const readings = Object.entries(live.status.latest).sort(([, one], [, other]) => other.stale - one.stale);
  if (!readings.length) return card("Measurements", empty("None has arrived yet."));
  const rows = readings.map(([point, { time, age_seconds, stale }]) => [
    point,
    live.moment(time),
    duration(Math.max(0, age_seconds) * 1000),
    stale ? badge("warning", "Stale") : badge("good", "Fresh"),
  ]);
  const layout = { right: [2], stacked: true, labelled: [1, 2] };
  const summary = `${count(readings.length, "point")}, of which ${readings.filter(([, { stale }]) => stale).length} stale`;
  return card(
    "Measurements",
    h("details", h("summary", summary), table(["Point", "Last reading", "Age", "State"], rows, layout)),
  );
}

export function inputsTab(context, live) {
  const known = h("div.stack");
  return {
    element: h("div.columns.inputs", known, h("div.stack", uploadCards(context, live))),
    refresh: () =>
      patch(
        known,
        card(`Site, revision ${live.status.revision}`, siteFacts(live.site)),
        forecastCard(live),
        measurementCard(live),
        estimatesCard(live),
      ),
  };
}
