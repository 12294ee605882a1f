// What is known of one site now. The larger documents are fetched only when the status says that they changed.

import { bandOf } from "/assets/shared/assets.js";
import { clip, frameOf, join, withColumns } from "/assets/shared/frame.js";
import { hasBill } from "/assets/shared/tariff.js";
import { zoneOf } from "/assets/shared/time.js";
import { get, sitePath } from "./api.js";

/** Set-points that an earlier release stored have no look-ahead. */
function nullIfAbsent(error) {
  if (error.status === 404) return null;
  throw error;
}

export class LiveSite {
  status = null;
  site = null;
  setpoints = null;
  schedule = null;
  lookAhead = null;
  #billed = {};

  constructor(id) {
    this.id = id;
  }

  path(rest) {
    return sitePath(this.id, rest);
  }

  async refresh() {
    const [old, status] = [this.status, await get(this.path("/status"))];
    const newest = (kept, version, rest, read = get) => {
      if (version(status) == null) return null;
      return old && version(old) === version(status) ? kept : read(this.path(rest));
    };
    const sequence = ({ setpoints }) => setpoints?.sequence;
    [this.site, this.setpoints, this.schedule, this.lookAhead] = await Promise.all([
      newest(this.site, ({ revision }) => revision, ""),
      newest(this.setpoints, sequence, "/setpoints", (path) => get(path, { shadow: true })),
      newest(this.schedule, ({ schedule }) => schedule?.id, "/schedule"),
      newest(this.lookAhead, sequence, "/look-ahead", (path) => get(path).catch(nullIfAbsent)),
    ]);
    this.status = status;
  }

  /** The month's so far, asked for anew with each dispatch. Null where the site has no tariff or demand charge. */
  async bill() {
    if (!hasBill(this.site) || this.nowMs === null) return null;
    const version = [this.status.revision, this.status.setpoints?.sequence, this.zone.day(this.nowMs)].join();
    if (this.#billed.version !== version) this.#billed = { version, bill: await get(this.path("/bill")) };
    return this.#billed.bill;
  }

  /** What the deferrable loads need. Null where the site has none. */
  async needs() {
    return this.site.deferrable_loads?.length ? get(this.path("/tasks")) : null;
  }

  get inShadow() {
    return this.status.mode === "shadow";
  }

  get zone() {
    return zoneOf(this.site);
  }

  /** The site's own clock; null while a simulated one has not started. */
  get nowMs() {
    return this.status.time ? Date.parse(this.status.time) : null;
  }

  /** The future as a frame: the newest look-ahead, and the schedule for any time after it. */
  get planned() {
    // The step that is served has been through the network's power flow, which the look-ahead has not.
    const served = this.lookAhead?.sequence === this.setpoints?.sequence ? this.setpoints?.expected : null;
    const ahead = withColumns(frameOf(this.lookAhead), (values, point) => values.with(0, served?.[point] ?? values[0]));
    return join(ahead, clip(frameOf(this.schedule), ahead.edgesMs.at(-1) ?? -Infinity, Infinity));
  }

  /** An ISO time as the site's clock shows it. */
  moment(time) {
    return this.zone.moment(Date.parse(time), this.nowMs);
  }

  readable(message) {
    return this.zone.readable(message, this.nowMs);
  }

  measured(point) {
    return this.status.latest[point]?.value;
  }

  /** What the controller goes by: the estimate where there is no meter to believe, and else the newest reading. */
  believed(point) {
    const estimate = this.status.estimates[point];
    return estimate?.basis ? estimate.estimated : (this.measured(point) ?? estimate?.estimated);
  }

  isDoubted(point) {
    return Boolean(this.status.estimates[point]?.doubted);
  }

  get doubted() {
    return Object.entries(this.status.estimates).filter(([point]) => this.isDoubted(point));
  }

  isStale(point) {
    return Boolean(this.status.latest[point]?.stale);
  }

  /** The latest set-point, whether it is an order or advice. */
  decided(point) {
    return this.setpoints?.values[point];
  }

  /** What the plant was told, and so may be taken to do. In shadow that is nothing. */
  commanded(point) {
    return this.inShadow ? undefined : this.decided(point);
  }

  band(id) {
    return bandOf(this.setpoints?.values ?? {}, id);
  }

  expected(point) {
    return this.setpoints?.expected[point];
  }
}
