// Small pieces of page that reports and the dashboard both use.

import { h } from "./dom.js";
import { number } from "./format.js";

const MARKS = { good: "✓", info: "i", warning: "!", critical: "✕", idle: "–", shadow: "S" };

/** A sign for a tone (good, info, warning, critical, idle or shadow) that does not rest on colour. */
export const mark = (tone) => h("span.mark", { class: tone, "aria-hidden": "true" }, MARKS[tone]);

export const badge = (tone, text) => h("span.badge", { class: tone }, mark(tone), text);

export const notice = (tone, title, ...details) =>
  h("div.notice", { class: tone }, mark(tone), h("div", h("strong", title), " ", details));

export const card = (title, ...body) => h("section.card", { "aria-label": title }, h("h2", title), body);

export const empty = (...text) => h("p.empty", text);

const outLink = (href, text) => h("a", { href, target: "_blank", rel: "noreferrer" }, text);

/** The data's licence asks for this wherever forecasts that were made from them are shown. */
export const weatherCredit = (site) =>
  site.weather === "open-meteo" &&
  h(
    "p.note.credit",
    outLink("https://open-meteo.com/", "Weather data by Open-Meteo.com"),
    " (",
    outLink("https://creativecommons.org/licenses/by/4.0/", "CC BY 4.0"),
    "), converted to power",
  );

export const swatch = (colour) => h("span.swatch", { style: `background:${colour}` });

export function tile({ label, value, unit, note, gauge, tone }) {
  return h(
    "div.tile",
    { class: tone, role: "group", "aria-label": label },
    h("div.tile-label", label),
    h("div.tile-value", value, unit && [" ", h("small", unit)]),
    gauge,
    note && h("div.tile-note", tone && mark(tone), note),
  );
}

export const tiles = (list) => h("div.tiles", list.filter(Boolean).map(tile));

/** Pairs of a label and a value. Those with an empty value are left out. */
export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.map(([label, value]) => value && h("div", h("dt", label), h("dd", value))),
  );

/**
 * Cells are numbers, text or elements. A column of numbers, or one listed in `right`, is set right.
 * A `capped` table scrolls. On a phone, each row of a `stacked` one is a block, with the titles of its `labelled` columns.
 */
export function table(header, rows, { right = [], capped = false, stacked = false, labelled = right } = {}) {
  const isRight = header.map((_, at) => right.includes(at) || rows.some((row) => typeof row[at] === "number"));
  const cell = (value, at) =>
    h(
      at === 0 ? "th" : "td",
      { class: isRight[at] && "right", scope: at === 0 && "row", "data-label": labelled.includes(at) && header[at] },
      typeof value === "number" ? number(value) : typeof value === "boolean" ? (value ? "yes" : "no") : value,
    );
  return h(
    "div.scroll",
    capped ? { class: "capped", tabindex: 0 } : {},
    h(
      "table",
      { class: stacked && "stacked" },
      h(
        "thead",
        h(
          "tr",
          header.map((title, at) => h("th", { scope: "col", class: isRight[at] && "right" }, title)),
        ),
      ),
      h(
        "tbody",
        rows.map((row) => h("tr", row.map(cell))),
      ),
    ),
  );
}
