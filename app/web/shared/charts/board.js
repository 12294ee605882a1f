// Draws figures, each in its card, and keeps the reader's zoom as their data change.
// A figure is {title, note, traces, layout, height, half, overTime}. Those over time zoom together.

import { h } from "../dom.js";
import { baseLayout, isNarrow } from "./style.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize", typesetMath: false };

const LEGEND_LINE_PX = 19;
const LONG_NAME = 14;
// What a card leaves of an A4 or Letter page.
const PRINTED_PX = 640;

/** On a phone a legend takes a line for each name or two, which must not come out of the chart's height. */
function legendPx(traces, layout) {
  if (!isNarrow() || layout?.showlegend === false) return 0;
  const names = traces.filter(({ showlegend }) => showlegend !== false).map(({ name = "" }) => name);
  const lines = names.some((name) => name.length > LONG_NAME) ? names.length : Math.ceil(names.length / 2);
  return LEGEND_LINE_PX * Math.max(0, lines - 1);
}

export class Board {
  element = h("div.board");
  #panels = new Map();
  #figures = [];
  #zoom = null;
  #pressed = false;
  #isPrinting = false;
  #closed = new AbortController();
  #onZoom;
  #resizes = new ResizeObserver(() => this.#draw());

  constructor(onZoom = () => {}) {
    this.#onZoom = onZoom;
    this.#resizes.observe(this.element);
    this.element.addEventListener("pointerdown", () => this.#holdStill(), { capture: true });
    // A browser lays a page out for paper without telling of any resize.
    const print = ({ type }) => {
      this.#isPrinting = type === "beforeprint";
      this.#draw();
    };
    for (const type of ["beforeprint", "afterprint"]) addEventListener(type, print, { signal: this.#closed.signal });
  }

  /** The span of the time axes, or null for all of it. */
  get zoom() {
    return this.#zoom;
  }

  set zoom(range) {
    this.#zoom = range;
    this.#draw();
    this.#onZoom();
  }

  show(figures) {
    this.#figures = figures.filter(Boolean);
    if (!this.#pressed) this.#draw();
  }

  close() {
    this.#resizes.disconnect();
    this.#closed.abort();
    this.#figures = [];
    this.#draw();
  }

  // Redrawing under a drag would end it.
  #holdStill() {
    this.#pressed = true;
    const released = new AbortController();
    const release = () => {
      this.#pressed = false;
      released.abort();
    };
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, release, { signal: released.signal });
  }

  #draw() {
    for (const [title, panel] of this.#panels) {
      if (this.#figures.some((figure) => figure.title === title)) continue;
      Plotly.purge(panel.plot);
      panel.card.remove();
      this.#panels.delete(title);
    }
    const panels = this.#figures.map((figure, index) => this.#place(figure, index));
    this.#figures.forEach((figure, index) => this.#plot(panels[index], figure));
  }

  #place({ title, note, half }, index) {
    if (!this.#panels.has(title)) {
      const parts = { note: h("p.note"), plot: h("div.plot") };
      const card = h("section.card", { "aria-label": title }, h("header", h("h2", title), parts.note), parts.plot);
      this.#panels.set(title, { ...parts, card });
    }
    const panel = this.#panels.get(title);
    panel.note.textContent = note ?? "";
    panel.card.classList.toggle("half", Boolean(half));
    if (this.element.children[index] !== panel.card)
      this.element.insertBefore(panel.card, this.element.children[index]);
    return panel;
  }

  #plot(panel, { traces, layout: own, height = 260, overTime }) {
    const width = this.#isPrinting ? PRINTED_PX : panel.plot.clientWidth;
    const layout = { ...baseLayout(), uirevision: "kept", width, height: height + legendPx(traces, own), ...own };
    if (overTime && this.#zoom) layout.xaxis = { ...layout.xaxis, range: this.#zoom };
    if (overTime) layout.xaxis.uirevision = String(layout.xaxis.range);
    const drawing = JSON.stringify([traces, layout]);
    if (!width || drawing === panel.drawn) return;
    // Plotly writes into what it is given, so it gets a copy.
    Plotly.react(panel.plot, ...JSON.parse(drawing), CONFIG);
    if (overTime && panel.drawn === undefined)
      panel.plot.on("plotly_relayout", (change) => this.#follow(panel, change));
    panel.drawn = drawing;
  }

  #follow(panel, change) {
    if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
    panel.drawn = "";
    this.zoom = change["xaxis.autorange"] ? null : [...panel.plot.layout.xaxis.range];
  }
}
