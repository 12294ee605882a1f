// The voltage profile and the droop lines.

import { assetsOf, bandOf, frequencyLimitsHz, powerRangeKw } from "/assets/shared/assets.js";
import { ACCENT, CRITICAL, DASHES, INK, SYMBOLS, axis, limits, plain } from "/assets/shared/charts/style.js";
import { isKnown } from "/assets/shared/format.js";

/** Each bus's voltage against its distance from the root, joined as the feeders run. */
export function voltageProfile({ nodes }, { min_voltage_pu: low = 0.95, max_voltage_pu: high = 1.05 }) {
  const known = [...nodes.values()].filter(({ bus }) => isKnown(bus.voltagePu));
  if (known.length < 2) return null;
  const pairs = known.filter(({ parent }) => parent).flatMap((node) => [node.parent, node, null]);
  const place = (list) => ({ x: list.map((node) => node?.column), y: list.map((node) => node?.bus.voltagePu) });
  const outside = known.map(({ bus }) => bus.state === "outside");
  const ends = known.map(({ bus, children }) => (children.length ? "" : plain(bus.id)));
  // A name stands on the side where the other feeders are not.
  const namePlace = ({ bus, column }) => {
    const gapsPu = known.filter((other) => other.column === column).map((other) => other.bus.voltagePu - bus.voltagePu);
    if (gapsPu.every((gapPu) => gapPu <= 0)) return "top center";
    return gapsPu.every((gapPu) => gapPu > -(high - low) / 50) ? "bottom center" : "middle right";
  };
  return {
    title: "Voltage profile",
    note: "Feeder ends are named",
    half: true,
    height: 320,
    traces: [
      { ...place(pairs), mode: "lines", line: { color: "#a9c3e0", width: 1.5 }, hoverinfo: "skip" },
      {
        ...place(known),
        mode: "markers+text",
        text: ends,
        textposition: known.map(namePlace),
        hovertext: known.map(({ bus }) => `Bus ${plain(bus.id)}`),
        hovertemplate: "%{hovertext}: %{y:.3f} pu<extra></extra>",
        marker: {
          size: 6,
          color: outside.map((bad) => (bad ? CRITICAL : ACCENT)),
          symbol: outside.map((bad) => (bad ? "x" : "circle")),
        },
      },
    ],
    layout: {
      showlegend: false,
      xaxis: axis(`Branches from bus ${known[0].bus.id}`, { showgrid: false, zeroline: false }),
      yaxis: axis("pu"),
      ...limits(low, high, "pu"),
    },
  };
}

/** A battery that follows the grid meter takes its line with it, as far as its range goes. */
function referenceOf({ id }, values, measured) {
  const [band, powerKw] = [bandOf(values, id), measured(`${id}.kw`)];
  return band && isKnown(powerKw) ? Math.min(Math.max(powerKw, band[0]), band[1]) : values[`${id}.kw`];
}

function droopTraces({ unit, index }, values, measured, nominalHz) {
  const [referenceKw, hzPerKw] = [referenceOf(unit, values, measured), values[`${unit.id}.hz_per_kw`]];
  const rangeKw = unit.type === "generator" ? [unit.min_kw ?? 0, unit.max_kw] : powerRangeKw(unit);
  const shared = { name: plain(unit.label), legendgroup: unit.id, hovertemplate: "%{x:,.1~f} kW at %{y:.3f} Hz" };
  const marker = {
    color: unit.colour,
    size: 11,
    symbol: SYMBOLS[index % SYMBOLS.length],
    line: { color: INK, width: 1 },
  };
  const line = { color: unit.colour, width: 2, dash: DASHES[index % DASHES.length] };
  const [topHz, bottomHz] = rangeKw.map((powerKw) => nominalHz - (powerKw - referenceKw) * hzPerKw);
  // At a limit the unit gives no more and no less, so its line turns upright.
  const x = [rangeKw[0], ...rangeKw, rangeKw[1]];
  const y = [topHz + nominalHz / 10, topHz, bottomHz, bottomHz - nominalHz / 10];
  const pointKw = measured(`${unit.id}.running`) === 0 ? null : measured(`${unit.id}.kw`);
  return [
    { ...shared, x, y, mode: "lines", line },
    { ...shared, x: [pointKw], y: [measured("site.frequency_hz")], mode: "markers", marker, showlegend: false },
  ];
}

/** Frequency against power for each unit on line, as its set-points have it. `measured(point)` gives a reading. */
export function droopFigure(site, values, measured, inShadow) {
  const { nominal, low, high } = frequencyLimitsHz(site);
  const onLine = assetsOf(site, "generator", "battery")
    .map((unit, index) => ({ unit, index }))
    .filter(
      ({ unit }) =>
        values[`${unit.id}.hz_per_kw`] > 0 && values[`${unit.id}.running`] !== 0 && unit.grid_forming !== false,
    );
  if (!onLine.length) return null;
  const reachHz = Math.max(
    1.5 * (high - nominal),
    1.5 * (nominal - low),
    1.1 * Math.abs((measured("site.frequency_hz") || nominal) - nominal),
  );
  return {
    title: "Droop lines",
    note: `${inShadow ? "As advised, and upright" : "Upright"} at a unit's limits; marks are measured`,
    half: true,
    height: 320,
    traces: onLine.flatMap((entry) => droopTraces(entry, values, measured, nominal)),
    layout: {
      xaxis: axis("kW"),
      yaxis: axis("Hz", { range: [nominal - reachHz, nominal + reachHz] }),
      ...limits(low, high, "Hz"),
    },
  };
}
