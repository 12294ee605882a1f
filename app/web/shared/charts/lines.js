// The plain lines over time: charge, prices, reserve, forecasts, frequency and voltage.

import { assetsOf, floorSoc, frequencyLimitsHz } from "../assets.js";
import { isKnown, kw } from "../format.js";
import { column } from "../frame.js";
import { hasTariff } from "../tariff.js";
import { spreadTraces } from "./spread.js";
import { ACCENT, DASHES, INK, MUTED, level, limits, plain } from "./style.js";
import { edgePlaces, hover, stepTexts, stepTrace, timeFigure } from "./timeline.js";

function pointLine(view, point, name, line, more) {
  const values = column(view.frame, point);
  return values && stepTrace(view, values, { name, line, ...more });
}

/** The traces of a power that is known for only a part of the view, and must give no value for the rest. */
export function partialLine(view, values, name, line) {
  if (!values) return [];
  const silent = { hovertemplate: undefined, hoverinfo: "skip", legendgroup: name };
  return [
    stepTrace(view, values, { name, line, ...silent }),
    stepTexts(view, values.map(kw), { name, colour: line.color, legendgroup: name }),
  ];
}

export function chargeFigure(view) {
  const batteries = assetsOf(view.site, "battery").filter(({ id }) => column(view.frame, `${id}.soc`));
  // A plan's charge is that at the step's end, and a measured one that at its start.
  const places = edgePlaces(view).map((place, step, all) =>
    view.frame.edgesMs[step] < view.nowMs ? place : all[step + 1],
  );
  const floors = batteries.filter((battery) => floorSoc(battery) > 0);
  return timeFigure(view, {
    title: "Battery charge",
    note: floors.length ? "Shaded: below the lowest charge allowed" : null,
    unit: "% of capacity",
    labelNow: view.inShadow,
    yaxis: { range: [0, 104] },
    traces: batteries.map(({ id, label, colour }, index) => ({
      x: places.slice(0, -1),
      y: view.frame.series[`${id}.soc`].map((soc) => (soc === null ? null : 100 * soc)),
      name: plain(label),
      mode: "lines",
      line: { color: colour, width: 2.25, dash: DASHES[index % DASHES.length] },
      hovertemplate: hover("%"),
    })),
    shapes: floors.map((battery) => ({
      ...level(0),
      type: "rect",
      y1: 100 * floorSoc(battery),
      line: { width: 0 },
      fillcolor: battery.colour,
      opacity: 0.12,
    })),
  });
}

export function priceFigure(view) {
  const { site, frame } = view;
  const unit = `${site.currency || "Price"} per kWh`;
  const [grid] = assetsOf(site, "grid");
  const price = (quantity, name, line) => {
    const filed = hasTariff(site) ? null : (grid[quantity] ?? null);
    const values = frame.edgesMs.slice(1).map((_, step) => frame.series[`grid.${quantity}`]?.[step] ?? filed);
    const style = { name, line, hovertemplate: hover(unit, ",.4~f") };
    return values.some((value) => value !== null) && stepTrace(view, values, style);
  };
  const traces = grid
    ? [
        price("import_price", "Import", { color: grid.colour, width: 2.5 }),
        price("export_price", "Export", { color: INK, width: 1.25, dash: "dot" }),
      ]
    : [];
  const note = grid?.tariff?.import_adder_per_kwh ? "Import includes the tariff's adder" : null;
  return timeFigure(view, { title: "Grid prices", note, unit, traces, yaxis: { rangemode: "tozero" } });
}

export function reserveFigure(view) {
  if (!column(view.frame, "site.reserve_needed_kw")?.some((value) => value > 0)) return null;
  const held = view.inShadow ? "Held by the advice" : "Held";
  return timeFigure(view, {
    title: "Reserve",
    note: view.site.reserve?.largest_unit ? "Needed includes the largest single loss (N-1)" : null,
    unit: "kW",
    yaxis: { rangemode: "tozero" },
    traces: [
      ...partialLine(view, column(view.frame, "site.reserve_kw"), held, { color: ACCENT }),
      pointLine(view, "site.reserve_needed_kw", "Needed", { color: INK, dash: "dot" }),
    ],
  });
}

/**
 * A figure for each load and renewable: what was `measured`, against the forecast `supplied` or else that assumed in what was `decided`.
 * The spread lies around what is expected, which recent errors may have moved away from the supplied forecast.
 */
export function forecastFigures(view, { measured, supplied, decided }) {
  const line = (frame, ...rest) => pointLine({ ...view, frame }, ...rest);
  const ahead = (point) => {
    const values = view.frame.series[point]?.map((value, at) => (view.frame.edgesMs[at] < view.nowMs ? null : value));
    return values?.some(isKnown) ? values : null;
  };
  const dotted = { color: MUTED, dash: "dot", width: 1.5 };
  return assetsOf(view.site, "load", "renewable").map(({ id, type, label, colour }) => {
    const stem = `${id}.${type === "load" ? "demand" : "available"}`;
    const point = `${stem}_kw`;
    const forecast = line(supplied, point, "Forecast", dotted);
    const solid = { color: colour, width: 2 };
    const traces = [
      ...spreadTraces(view, stem, colour),
      line(measured, point, "Actual", solid) ??
        line(measured, `${id}.kw`, type === "load" ? "Served" : "Output", solid),
      forecast ?? line(decided, point, "Assumed by the controller", dotted),
      ...(forecast ? partialLine(view, ahead(point), "Expected", { color: colour, width: 1.25 }) : []),
    ];
    const title = `Forecast and actual: ${label === id ? id : `${label} (${id})`}`;
    return timeFigure(view, { title, unit: "kW", half: true, yaxis: { rangemode: "tozero" }, traces });
  });
}

function rangeLines(view, quantity, unit) {
  const more = { hovertemplate: hover(unit, ".3f") };
  return [
    pointLine(view, `site.${quantity}`, "Site", { color: ACCENT }, more),
    pointLine(view, `site.max_${quantity}`, "Highest", { color: MUTED, dash: "dot" }, more),
    pointLine(view, `site.min_${quantity}`, "Lowest", { color: INK }, more),
  ];
}

export function frequencyFigure(view) {
  const { low, high } = frequencyLimitsHz(view.site);
  const traces = rangeLines(view, "frequency_hz", "Hz");
  const layout = { showlegend: traces.filter(Boolean).length > 1 };
  return timeFigure(view, { title: "Frequency", unit: "Hz", traces, layout, ...limits(low, high, "Hz") });
}

export function voltageFigure(view) {
  if (!view.site.network) return null;
  const { min_voltage_pu: low = 0.95, max_voltage_pu: high = 1.05 } = view.site.network;
  return timeFigure(view, {
    title: "Voltage",
    unit: "pu",
    traces: rangeLines(view, "voltage_pu", "pu"),
    ...limits(low, high, "pu"),
  });
}
