// When each generator and deferrable load runs.

import { SWITCHED, assetsOf } from "../assets.js";
import { column } from "../frame.js";
import { duration, zoneOf } from "../time.js";
import { plain } from "./style.js";
import { timeFigure } from "./timeline.js";

function runsOf(frame, id) {
  const [running, power] = [column(frame, `${id}.running`), column(frame, `${id}.kw`)];
  const runs = [];
  frame.edgesMs.slice(0, -1).forEach((fromMs, step) => {
    if (!((running?.[step] ?? power?.[step]) > 0)) return;
    if (runs.at(-1)?.toMs !== fromMs) runs.push({ fromMs });
    runs.at(-1).toMs = frame.edgesMs[step + 1];
  });
  return runs;
}

function bars({ site, frame }, asset, row) {
  const zone = zoneOf(site);
  const runs = runsOf(frame, asset.id);
  const placeMs = (timeMs) => Date.parse(`${zone.axis(timeMs)}Z`);
  return {
    type: "bar",
    orientation: "h",
    name: plain(asset.label),
    base: runs.map((run) => zone.axis(run.fromMs)),
    x: runs.map((run) => placeMs(run.toMs) - placeMs(run.fromMs)),
    y: runs.map(() => row),
    width: 0.6,
    marker: { color: asset.colour },
    hovertext: runs.map(
      ({ fromMs, toMs }) => `${zone.clock(fromMs)} to ${zone.clock(toMs)} (${duration(toMs - fromMs)})`,
    ),
    hoverinfo: "text+name",
  };
}

export function commitmentFigure(view) {
  const assets = assetsOf(view.site, ...SWITCHED);
  const kinds = new Set(assets.map(({ type }) => type.replace("_", " ")));
  const shortened = (label) => (label.length > 24 ? `${label.slice(0, 23)}…` : label);
  return timeFigure(view, {
    title: "Commitment",
    note: `When each ${[...kinds].join(" and ")} runs`,
    unit: "",
    labelNow: view.inShadow,
    height: 56 + 26 * assets.length,
    traces: view.frame.edgesMs.length ? assets.map((asset, row) => bars(view, asset, row)) : [],
    yaxis: {
      tickvals: [...assets.keys()],
      ticktext: assets.map(({ label }) => plain(shortened(label))),
      ticklabelstandoff: 6,
      range: [assets.length - 0.5, -0.5],
      zeroline: false,
    },
    layout: { showlegend: false, barmode: "overlay", hovermode: "closest", hoverdistance: 1 },
  });
}
