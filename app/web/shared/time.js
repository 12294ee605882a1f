// A site's local time, whatever zone the browser is in. Instants are epoch milliseconds.

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
const ISO_TIMES = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d/g;
export const ISO_TIME = new RegExp(`^${ISO_TIMES.source}$`);
// Clocks only ever change on a quarter of an hour.
const BLOCK_MS = 15 * MINUTE_MS;

const zones = new Map();

export function zoneOf(site) {
  const name = site.timezone ?? "UTC";
  if (!zones.has(name)) zones.set(name, new Zone(name));
  return zones.get(name);
}

export const shiftDay = (day, days) => new Date(Date.parse(day) + days * DAY_MS).toISOString().slice(0, 10);

export const dayName = (day) =>
  new Date(day).toLocaleDateString("en-GB", {
    timeZone: "UTC",
    weekday: "short",
    day: "numeric",
    month: "short",
    year: "numeric",
  });

export function duration(lengthMs) {
  if (lengthMs < MINUTE_MS) return `${Math.round(lengthMs / 1000)} s`;
  if (lengthMs < 2 * HOUR_MS) return `${Math.round(lengthMs / MINUTE_MS)} min`;
  return lengthMs < 2 * DAY_MS ? `${Math.round(lengthMs / HOUR_MS)} h` : `${Math.round(lengthMs / DAY_MS)} days`;
}

class Zone {
  #offsets = new Map();
  #formatter;

  constructor(name) {
    this.name = name;
    this.#formatter = new Intl.DateTimeFormat("en", { timeZone: name, timeZoneName: "longOffset" });
  }

  #offsetMs(timeMs) {
    const block = Math.floor(timeMs / BLOCK_MS);
    if (!this.#offsets.has(block)) {
      const [, sign, hours = 0, minutes = 0] = this.#formatter.format(timeMs).match(/GMT(?:([+-])(\d+):(\d+))?/);
      this.#offsets.set(block, (sign === "-" ? -1 : 1) * (hours * HOUR_MS + minutes * MINUTE_MS));
    }
    return this.#offsets.get(block);
  }

  /** `2026-06-01T17:35`. */
  local(timeMs) {
    return new Date(timeMs + this.#offsetMs(timeMs)).toISOString().slice(0, 16);
  }

  day(timeMs) {
    return this.local(timeMs).slice(0, 10);
  }

  clock(timeMs) {
    return this.local(timeMs).slice(11);
  }

  /** The clock time, and the date too unless it is that of `nowMs`. */
  moment(timeMs, nowMs) {
    const day = this.day(timeMs);
    return nowMs && day === this.day(nowMs) ? this.clock(timeMs) : `${dayName(day)} ${this.clock(timeMs)}`;
  }

  /** A message of the service's, with each ISO time in it as a `moment`. */
  readable(message, nowMs) {
    return message.replace(ISO_TIMES, (time) => (Date.parse(time) ? this.moment(Date.parse(time), nowMs) : time));
  }

  /** The first instant at which the local clock has reached `hour` on `day`. */
  instant(day, hour = 0) {
    const wallMs = Date.parse(day) + hour * HOUR_MS;
    const candidates = [-DAY_MS, DAY_MS].map((away) => wallMs - this.#offsetMs(wallMs + away));
    return Math.min(...candidates.filter((timeMs) => timeMs + this.#offsetMs(timeMs) >= wallMs));
  }

  /** A place on a chart's local-time axis. The two passes of autumn's repeated hour share that hour's width. */
  axis(timeMs) {
    const [before, after] = [this.#offsetMs(timeMs - HOUR_MS), this.#offsetMs(timeMs + HOUR_MS)];
    let wallMs = timeMs + this.#offsetMs(timeMs);
    if (before > after) {
      let changeMs = Math.floor((timeMs - HOUR_MS) / BLOCK_MS) * BLOCK_MS;
      while (this.#offsetMs(changeMs) === before) changeMs += BLOCK_MS;
      if (Math.abs(timeMs - changeMs) <= before - after) wallMs = (timeMs + changeMs + before + after) / 2;
    }
    return new Date(wallMs).toISOString().slice(0, 19);
  }
}
