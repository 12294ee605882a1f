// One local day: measured up to now, and planned after it.

import { adviceFigures } from "/assets/shared/charts/advice.js";
import { Board } from "/assets/shared/charts/board.js";
import { forecastFigures } from "/assets/shared/charts/lines.js";
import { operationFigures } from "/assets/shared/charts/operation.js";
import { QUARTER_HOURS } from "/assets/shared/charts/timeline.js";
import { h, patch } from "/assets/shared/dom.js";
import { dayName, shiftDay } from "/assets/shared/time.js";
import { card, empty } from "/assets/shared/widgets.js";
import { getFile } from "../api.js";
import { History, spanQuery } from "../history.js";
import { attempt, saveFile } from "../controls/forms.js";
import { siteLink } from "../routes.js";

const DAY_SHAPE = /^(19[789]|2[01]\d)\d-\d\d-\d\d$/;
const CSV_KINDS = { measurements: "Measurements", forecasts: "Forecasts", setpoints: "Set-points" };

const isDay = (text) => DAY_SHAPE.test(text) && !Number.isNaN(Date.parse(text));
const spanOf = (zone, day) => [zone.instant(day), zone.instant(shiftDay(day, 1))];
const twoDigits = (hour) => String(hour).padStart(2, "0");

function zoomButtons(board, zone, day) {
  const choice = (text, range) =>
    h(
      "button.small",
      { onclick: () => (board.zoom = range), "aria-pressed": String(String(board.zoom) === String(range)) },
      text,
    );
  const quarter = (hour) =>
    choice(
      `${twoDigits(hour)}–${twoDigits(hour + 6)}`,
      [hour, hour + 6].map((edge) => zone.axis(zone.instant(day, edge))),
    );
  return [h("span.note", "Zoom"), choice("Whole day", null), QUARTER_HOURS.map(quarter)];
}

function csvButtons(live, day, outcome) {
  const [fromMs, toMs] = spanOf(live.zone, day);
  const save = async (kind) => {
    // The route includes the end of its span, and midnight belongs to the next day.
    const file = await getFile(live.path("/history"), { ...spanQuery(fromMs, toMs - 1000), kind, format: "csv" });
    saveFile(`${live.id}-${day}-${kind}.csv`, file);
  };
  const kinds = { ...CSV_KINDS, ...(live.inShadow && { setpoints: "Advice" }) };
  const button = ([kind, text]) => h("button.small", { onclick: () => attempt(outcome, () => save(kind)) }, text);
  return [h("span.note", "Save CSV"), Object.entries(kinds).map(button)];
}

export function dayTab({ route, refresh }, live) {
  const history = new History(live, ["measurements", "expected", "forecasts"]);
  const board = new Board(() => shown && patch(zooms, zoomButtons(board, live.zone, shown)));
  // With no day chosen, the view follows the site's clock over midnight.
  let chosen = isDay(route.detail) ? route.detail : null;
  let shown = null;

  function choose(day) {
    chosen = day;
    window.history.replaceState(null, "", siteLink(live.id, "day", ...(day ? [day] : [])));
    refresh();
  }

  const picker = h("input", {
    type: "date",
    "aria-label": "Day",
    onchange: () => isDay(picker.value) && choose(picker.value),
  });
  const step = (text, label, days) =>
    h("button.small", { "aria-label": label, onclick: () => choose(shiftDay(chosen ?? shown, days)) }, text);
  const days = h(
    "div.row.tight",
    step("‹", "Previous day", -1),
    picker,
    step("›", "Next day", 1),
    h("button.small", { onclick: () => choose(null) }, "Today"),
  );
  const [zooms, saves, outcome, blank] = [h("div.row.tight"), h("div.row.tight"), h("div.outcome"), h("div.stack")];
  const toolbar = h("div.row.apart.toolbar", days, zooms, saves);

  return {
    element: h("div.stack", toolbar, outcome, blank, board.element),
    close: () => board.close(),
    async refresh() {
      toolbar.hidden = live.nowMs === null;
      if (live.nowMs === null)
        return patch(
          blank,
          card("The day", empty("There is nothing to draw until the first measurement or forecast arrives.")),
        );
      const day = chosen ?? live.zone.day(live.nowMs);
      const { view, ...frames } = await history.span(...spanOf(live.zone, day));
      if (day !== shown) {
        picker.value = shown = day;
        board.zoom = null;
      }
      const [supply, ...details] = operationFigures(view);
      const operation = supply ? [supply, ...(live.inShadow ? adviceFigures(view, frames) : []), ...details] : [];
      const figures = [...operation, ...forecastFigures(view, frames)].filter(Boolean);
      patch(saves, csvButtons(live, day, outcome));
      patch(
        blank,
        !figures.length && card(dayName(day), empty("Nothing was measured, forecast or planned for this day.")),
      );
      board.show(figures);
    },
  };
}
