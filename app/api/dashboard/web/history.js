// A span of a site's time for the charts: measured up to now, and planned after it.

import { assetsOf } from "/assets/shared/assets.js";
import { clip, column, frameOf, join } from "/assets/shared/frame.js";
import { MINUTE_MS } from "/assets/shared/time.js";
import { get } from "./api.js";

// Late readings and new forecasts change nothing that the status shows.
const LONGEST_KEPT_MS = 20_000;
const HELD_MS = 10 * MINUTE_MS;

export const spanQuery = (fromMs, toMs) => ({ from: new Date(fromMs).toISOString(), to: new Date(toMs).toISOString() });

/** Meters that report less often than the control step would otherwise be drawn as a comb. */
function holdBriefly({ edgesMs, series }) {
  const hold = (values) => {
    let last = null;
    return values.map((value, step) => {
      if (value !== null) last = step;
      return last !== null && edgesMs[step] - edgesMs[last] <= HELD_MS ? values[last] : null;
    });
  };
  return {
    edgesMs,
    series: Object.fromEntries(Object.entries(series).map(([point, values]) => [point, hold(values)])),
  };
}

/** `frame`, with the points of `other` wherever it has none of its own. Both are on the same steps. */
function backedBy(frame, other) {
  const own = Object.entries(frame.series).filter(([point]) => column(frame, point));
  return frame.edgesMs.length ? { ...frame, series: { ...other.series, ...Object.fromEntries(own) } } : other;
}

const inputPoints = (site) => [
  ...assetsOf(site, "load").map(({ id }) => `${id}.demand_kw`),
  ...assetsOf(site, "renewable").map(({ id }) => `${id}.available_kw`),
];

/** What no meter reads, and so comes from each dispatch. */
const unmeteredPoints = (site) => [
  "site.reserve_kw",
  "site.reserve_needed_kw",
  ...assetsOf(site, "load").flatMap(({ id }) => [`${id}.shed_kw`, `${id}.shifted_kw`]),
  ...(site.grid ? ["grid.import_price", "grid.export_price"] : []),
];

const only = (frame, points) => ({
  ...frame,
  series: Object.fromEntries(Object.entries(frame.series).filter(([point]) => points.includes(point))),
});

export class History {
  #live;
  #kinds;
  #fetched = {};

  /** `kinds` are those of the history route. */
  constructor(live, kinds) {
    this.#live = live;
    this.#kinds = kinds;
  }

  async #frames(fromMs, toMs) {
    const { site, status, nowMs } = this.#live;
    const version = [fromMs, toMs, status.revision, nowMs < toMs && status.setpoints?.sequence].join();
    if (this.#fetched.version !== version || performance.now() - this.#fetched.atMs > LONGEST_KEPT_MS) {
      const query = { ...spanQuery(fromMs, toMs), step_minutes: site.control?.step_minutes ?? 5 };
      const points = { expected: [...unmeteredPoints(site), ...inputPoints(site)].join() };
      const fetchKind = async (kind) => [
        kind,
        frameOf(await get(this.#live.path("/history"), { ...query, kind, points: points[kind] })),
      ];
      this.#fetched = {
        version,
        atMs: performance.now(),
        frames: Object.fromEntries(await Promise.all(this.#kinds.map(fetchKind))),
      };
    }
    return this.#fetched.frames;
  }

  /** `view` is measured and then planned. `measured`, `supplied` and `assumed` are for judging forecasts. */
  async span(fromMs, toMs) {
    const { measurements, expected = frameOf(null), forecasts } = await this.#frames(fromMs, toMs);
    const { site, schedule, nowMs } = this.#live;
    const past = (frame) => clip(frame, fromMs, Math.min(nowMs, toMs));
    const planned = clip(frameOf(schedule), Math.max(nowMs, fromMs), toMs);
    const measured = holdBriefly(measurements);
    return {
      view: {
        site,
        fromMs,
        toMs,
        nowMs,
        frame: join(past(backedBy(measured, only(expected, unmeteredPoints(site)))), planned),
      },
      measured: past(measured),
      supplied: forecasts,
      assumed: join(past(expected), planned),
    };
  }
}
