// The one-line diagram, as SVG.

import { inkOn } from "/assets/shared/assets.js";
import { isNarrow } from "/assets/shared/charts/style.js";
import { h, svg } from "/assets/shared/dom.js";
import { isKnown, kw, number, percent, quantity, words } from "/assets/shared/format.js";

const LETTER_WIDTH = 6.2;
const LONGEST_NAME = 14;
const ASSET_HEIGHT = 72;
const LARGEST_SCALE = 1.25;
const SMALLEST_SCALE = 0.7;
// A phone has to scroll a feeder anyway, so it may as well be legible.
const PHONE_SCALE = 1;
const LANES = 4;
const LETTERS = {
  generator: "G",
  battery: "B",
  solar: "S",
  wind: "W",
  hydro: "H",
  other: "R",
  load: "L",
  dump_load: "D",
  deferrable_load: "T",
  grid: "#",
};
const VOLTAGE_SIGNS = { low: "▼", high: "▲", outside: "✕" };

const short = (text) => (text.length > LONGEST_NAME ? `${text.slice(0, LONGEST_NAME - 1)}…` : text);
const assetWidth = (asset) => Math.max(9, short(asset.label).length) * LETTER_WIDTH + 6;
const assetsWidth = (bus) => bus.assets.reduce((width, asset) => width + assetWidth(asset), 0);

/** Give each node its place, `x` and `y`, and `right`, the edge of its column. Returns the drawing's size. */
function measure(nodes, roomy, roomPx) {
  const [widths, above] = [[], []];
  const evenWidth = Math.min(
    150,
    (0.9 * roomPx) / LARGEST_SCALE / (1 + nodes.reduce((most, { column }) => Math.max(most, column), 0)),
  );
  for (const { bus, column, row, link } of nodes) {
    const least = Math.max(evenWidth, roomy ? 112 : link && link.kind !== "line" ? 76 : 34);
    widths[column] = Math.max(widths[column] ?? 0, least, assetsWidth(bus), short(bus.id).length * LETTER_WIDTH + 14);
    above[row] = Math.max(above[row] ?? 0, bus.assets.length ? ASSET_HEIGHT : roomy ? 44 : 22);
  }
  const running = (sizes, extra) => sizes.reduce((ends, size) => [...ends, (ends.at(-1) ?? 0) + size + extra], []);
  const below = roomy ? 42 : 26;
  const [rights, bottoms] = [running(widths, 0), running(above, below)];
  for (const node of nodes) {
    Object.assign(node, {
      right: rights[node.column],
      x: rights[node.column] - widths[node.column] / 2,
      y: bottoms[node.row] - below,
    });
  }
  return { width: rights.at(-1), height: bottoms.at(-1) };
}

function device(link, x, y) {
  const shape =
    link.kind === "transformer"
      ? [-4, 4].map((offset) => svg("circle", { cx: offset, r: 7 }))
      : svg("path", { d: "M-8-8h16v16h-16zM-8 8L8-8" });
  return svg(
    "g.device",
    { transform: `translate(${x} ${y})` },
    svg("rect", { x: -11, y: -7, width: 22, height: 14 }),
    shape,
  );
}

function drawLink(link, path, [x, y], isDc, roomy) {
  const loading = isKnown(link.loading) ? `${percent(link.loading)} of its rating` : "loading not known";
  const labelled = isKnown(link.loading) && (roomy || link.state !== "light");
  const name = link.kind !== "line" && short(link.id);
  const caption = [name, labelled && percent(link.loading)].filter(Boolean).join(": ");
  return svg(
    "g.link",
    { class: `${link.state}${isDc ? " dc" : ""}` },
    svg("title", `${words(link.kind)} ${link.id}: ${loading}`),
    svg("path.wire", { d: path }),
    link.kind !== "line" && device(link, x, y),
    caption && svg("text", { x, y: y + (link.kind === "line" ? -6 : 20) }, caption),
  );
}

function treeLink({ parent, link, bus, x, y }, roomy) {
  const bendX = roomy ? parent.x + 26 : Math.min(parent.x + 15, parent.right);
  const path = y === parent.y ? `M${parent.x} ${y}H${x}` : `M${parent.x} ${parent.y + 6}H${bendX}V${y}H${x}`;
  return drawLink(link, path, [Math.min(bendX + 28, (bendX + x) / 2), y], bus.dc && parent.bus.dc, roomy);
}

/** A link that closes a mesh runs down a lane at the left edge of its far end's column, clear of all assets. */
function meshLink(link, index, nodes, roomy) {
  const [near, far] = [nodes.get(link.from), nodes.get(link.to)].sort((one, other) => one.x - other.x);
  const laneX = far.parent.right + (roomy ? 10 : 3) * (near.x < far.x ? 0 : index % LANES);
  const path = `M${near.x} ${near.y - 7}H${laneX}V${far.y - 7}H${far.x}`;
  const middle = [laneX, near.y === far.y ? near.y - 7 : Math.max(near.y, far.y) - 44];
  return drawLink(link, path, middle, near.bus.dc && far.bus.dc, roomy);
}

function drawAssets(bus, describe) {
  let left = -assetsWidth(bus) / 2;
  return bus.assets.map((asset) => {
    const x = (left += assetWidth(asset)) - assetWidth(asset) / 2;
    const { powerKw, state } = describe(asset);
    const isIdle = state.tone === "idle" || state.tone === "critical";
    return svg(
      "g.asset",
      { class: state.tone },
      svg("title", `${asset.label}: ${state.text}, ${kw(powerKw)}`),
      svg("path.stem", { d: `M0-9V-14H${x}V-20` }),
      svg("circle", { cx: x, cy: -28, r: 9.5, stroke: asset.colour, fill: isIdle ? "#ffffff" : asset.colour }),
      svg("text.letter", { x, y: -24.5, fill: isIdle ? "#5b6675" : inkOn(asset.colour) }, LETTERS[asset.family]),
      svg("text.name", { x, y: -54 }, short(asset.label)),
      svg("text.power", { x, y: -42 }, isIdle ? state.text.toLowerCase() : kw(powerKw)),
    );
  });
}

function drawBus({ bus, x, y }, describe, roomy) {
  const sign = VOLTAGE_SIGNS[bus.state];
  return svg(
    "g.bus",
    { class: bus.state, transform: `translate(${x} ${y})` },
    svg("title", `Bus ${bus.id}: ${isKnown(bus.voltagePu) ? quantity(bus.voltagePu, "pu", 3) : "voltage not known"}`),
    drawAssets(bus, describe),
    bus.hasSpreadLoad && svg("path.load", { d: "M0 4H-10M-10 4v3h-2.5l2.5 5 2.5-5h-2.5" }),
    svg("rect.bar", { x: -3, y: -10, width: 6, height: 20, rx: 1.5 }),
    sign && svg("text.sign", { x: 9, y: -5 }, sign),
    svg("text", { y: 23 }, short(bus.id), bus.dc && " (DC)"),
    roomy && isKnown(bus.voltagePu) && svg("text.voltage", { y: 35 }, `${number(bus.voltagePu, 3)} pu`),
  );
}

/** `describe(asset)` gives its `powerKw` and `state`. A drawing too wide for `roomPx` shrinks a little, and then scrolls. */
export function diagram({ nodes, meshLinks }, describe, roomPx) {
  const all = [...nodes.values()];
  const roomy = all.length <= 24 && all.every(({ column }) => column < 9);
  const { width, height } = measure(all, roomy, roomPx);
  const drawing = svg(
    "svg.diagram",
    {
      viewBox: `-8 -4 ${width + 16} ${height + 8}`,
      style: `max-width:${width * LARGEST_SCALE}px;min-width:${width * (isNarrow() ? PHONE_SCALE : SMALLEST_SCALE)}px`,
      role: "img",
      "aria-label": `One-line diagram of ${all.length} buses`,
    },
    meshLinks.map((link, index) => meshLink(link, index, nodes, roomy)),
    all.filter((node) => node.parent).map((node) => treeLink(node, roomy)),
    all.map((node) => drawBus(node, describe, roomy)),
  );
  const hint = isNarrow() && width * PHONE_SCALE > roomPx && h("p.note", "Swipe sideways for the rest of it.");
  return [h("div.scroll", { tabindex: 0 }, drawing), hint];
}

export function diagramKey() {
  const entry = (text, ...shapes) =>
    h("span", svg("svg.diagram", { viewBox: "-8 -12 26 24", "aria-hidden": "true" }, shapes), text);
  const bus = (state) =>
    svg(
      "g.bus",
      { class: state },
      svg("rect.bar", { x: -3, y: -8, width: 6, height: 16 }),
      svg("text.sign", { x: 10, y: 3 }, VOLTAGE_SIGNS[state]),
    );
  const wire = (state) => svg("g.link", { class: state }, svg("path.wire", { d: "M-8 0H14" }));
  return h(
    "div.diagram-key.note",
    h(
      "div",
      h("b", "Voltage"),
      entry("normal", bus("normal")),
      entry("near its low limit", bus("low")),
      entry("near its high limit", bus("high")),
      entry("outside", bus("outside")),
    ),
    h(
      "div",
      h("b", "Loading"),
      entry("under 80%", wire("light")),
      entry("over 80%", wire("heavy")),
      entry("overloaded", wire("over")),
      entry("not known or unrated", wire("unknown")),
    ),
    entry("Load", svg("path.load", { d: "M8-6V0h-3l3 6 3-6h-3" })),
  );
}
