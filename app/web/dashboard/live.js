// What is known of one site now. The larger documents are fetched only when the status says that they changed.

import { zoneOf } from "/assets/shared/time.js";
import { get, sitePath } from "./api.js";

export class LiveSite {
  status = null;
  site = null;
  setpoints = null;
  schedule = null;

  constructor(id) {
    this.id = id;
  }

  path(rest) {
    return sitePath(this.id, rest);
  }

  async refresh() {
    const [old, status] = [this.status, await get(this.path("/status"))];
    const newest = (kept, version, rest) => {
      if (version(status) == null) return null;
      return old && version(old) === version(status) ? kept : get(this.path(rest));
    };
    [this.site, this.setpoints, this.schedule] = await Promise.all([
      newest(this.site, ({ revision }) => revision, ""),
      newest(this.setpoints, ({ setpoints }) => setpoints?.sequence, "/setpoints"),
      newest(this.schedule, ({ schedule }) => schedule?.id, "/schedule"),
    ]);
    this.status = status;
  }

  get zone() {
    return zoneOf(this.site);
  }

  /** The site's own clock; null while a simulated one has not started. */
  get nowMs() {
    return this.status.time ? Date.parse(this.status.time) : null;
  }

  /** An ISO time as the site's clock shows it. */
  moment(time) {
    return this.zone.moment(Date.parse(time), this.nowMs);
  }

  measured(point) {
    return this.status.latest[point]?.value;
  }

  isStale(point) {
    return Boolean(this.status.latest[point]?.stale);
  }

  commanded(point) {
    return this.setpoints?.values[point];
  }

  expected(point) {
    return this.setpoints?.expected[point];
  }
}
