// A span of a site's time for the charts: measured up to now, and planned after it.

import { assetsOf } from "/assets/shared/assets.js";
import { clip, join, withColumns } from "/assets/shared/frame.js";
import { MINUTE_MS } from "/assets/shared/time.js";
import { get } from "./api.js";

// Late readings and new forecasts change nothing that the status shows.
const LONGEST_KEPT_MS = 20_000;
const HELD_MS = 10 * MINUTE_MS;

export const spanQuery = (fromMs, toMs) => ({ from: new Date(fromMs).toISOString(), to: new Date(toMs).toISOString() });

/** The route leaves out the steps that hold nothing. This puts them back, so that all kinds have the same steps. */
function onEveryStep({ times, series, step_minutes }, fromMs, toMs) {
  const stepMs = step_minutes * MINUTE_MS;
  const startsMs = Array.from({ length: Math.ceil((toMs - fromMs) / stepMs) }, (_, step) => fromMs + step * stepMs);
  const rows = new Map(times.map((time, row) => [Date.parse(time), row]));
  const frame = { edgesMs: [...startsMs, toMs], series };
  return withColumns(frame, (values) => startsMs.map((startMs) => values[rows.get(startMs)] ?? null));
}

/** Carries readings over short gaps, or a meter that reports less often than each step would draw a broken line. */
function holdBriefly(frame) {
  return withColumns(frame, (values) => {
    let last = null;
    return values.map((value, step) => {
      if (value !== null) last = step;
      return last !== null && frame.edgesMs[step] - frame.edgesMs[last] <= HELD_MS ? values[last] : null;
    });
  });
}

const inputPoints = (site) => [
  ...assetsOf(site, "load").map(({ id }) => `${id}.demand_kw`),
  ...assetsOf(site, "renewable").map(({ id }) => `${id}.available_kw`),
];

const sheddingPoints = (site) => assetsOf(site, "load").flatMap(({ id }) => [`${id}.shed_kw`, `${id}.shifted_kw`]);

/** What no meter reads, and so comes from each dispatch. Shedding that was only advised did not happen. */
const unmeteredPoints = ({ site, inShadow }) => [
  "site.reserve_kw",
  "site.reserve_needed_kw",
  ...(inShadow ? [] : sheddingPoints(site)),
  ...(site.grid ? ["grid.import_price", "grid.export_price"] : []),
];

function expectedPoints(live) {
  const { site, inShadow } = live;
  const advised = inShadow ? [...assetsOf(site).map(({ id }) => `${id}.kw`), ...sheddingPoints(site)] : [];
  return [...unmeteredPoints(live), ...inputPoints(site), ...advised];
}

export class History {
  #live;
  #kinds;
  #fetched = {};

  /** `kinds` are those of the history route. */
  constructor(live, kinds) {
    this.#live = live;
    this.#kinds = kinds;
  }

  async #fetch(kind, fromMs, toMs) {
    const { site } = this.#live;
    const points = kind === "expected" ? expectedPoints(this.#live).join() : null;
    const query = { ...spanQuery(fromMs, toMs), kind, points, step_minutes: site.control?.step_minutes ?? 5 };
    return [kind, onEveryStep(await get(this.#live.path("/history"), query), fromMs, toMs)];
  }

  async #frames(fromMs, toMs) {
    const { status, nowMs } = this.#live;
    const version = [fromMs, toMs, status.revision, nowMs < toMs && status.setpoints?.sequence].join();
    if (this.#fetched.version !== version || performance.now() - this.#fetched.atMs > LONGEST_KEPT_MS) {
      const frames = await Promise.all(this.#kinds.map((kind) => this.#fetch(kind, fromMs, toMs)));
      this.#fetched = { version, atMs: performance.now(), frames: Object.fromEntries(frames) };
    }
    return this.#fetched.frames;
  }

  /** `view` is measured and then planned. `measured`, `supplied` and `decided` are for judging forecasts and advice. */
  async span(fromMs, toMs) {
    const { measurements, expected, forecasts } = await this.#frames(fromMs, toMs);
    const { site, nowMs, inShadow } = this.#live;
    // The level that is defended now says nothing of an earlier day.
    const bills = [nowMs < toMs && (await this.#live.bill())].filter(Boolean);
    const past = (frame) => clip(frame, fromMs, Math.min(nowMs, toMs));
    const planned = clip(this.#live.planned, Math.max(nowMs, fromMs), toMs);
    const measured = holdBriefly(measurements);
    const unmetered = Object.fromEntries(unmeteredPoints(this.#live).map((point) => [point, expected.series[point]]));
    const happened = { ...measured, series: { ...unmetered, ...measured.series } };
    return {
      view: { site, fromMs, toMs, nowMs, inShadow, bills, frame: join(past(happened), planned) },
      measured: past(measured),
      supplied: forecasts,
      decided: join(past(expected), planned),
    };
  }
}
