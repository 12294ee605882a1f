// What a site's tariff says, as far as charts need it. All money comes from the service.

import { zoneOf } from "./time.js";

const DAYS = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];
const GROUPS = { all: DAYS, weekdays: DAYS.slice(1, 6), weekends: ["sat", "sun"] };
const DAY_MINUTES = 24 * 60;

export const hasTariff = ({ grid }) => Object.keys(grid?.tariff ?? {}).length > 0;

/** In the order of a bill's `peaks`. */
export const demandChargesOf = ({ grid }) => [grid?.demand_charge ?? [], grid?.tariff?.demand_charges ?? []].flat();

export const hasBill = (site) => hasTariff(site) || demandChargesOf(site).length > 0;

const minutesOf = (clock) => clock.split(":").reduce((hours, minutes) => 60 * hours + Number(minutes), 0);

function localTime(site, timeMs) {
  const [date, clock] = zoneOf(site).local(timeMs).split("T");
  const day = DAYS[new Date(date).getUTCDay()];
  const isHoliday = GROUPS.weekdays.includes(day) && site.grid.tariff.holidays?.includes(date);
  return { month: Number(date.slice(5, 7)), day: isHoliday ? "sun" : day, minute: minutesOf(clock) };
}

function covers({ months, days = "all", from = "00:00", to = "24:00" }, { month, day, minute }) {
  const sinceFrom = (later) => (later - minutesOf(from) + DAY_MINUTES) % DAY_MINUTES;
  const isWithin = sinceFrom(minute) < (sinceFrom(minutesOf(to)) || DAY_MINUTES);
  return isWithin && (months?.includes(month) ?? true) && (Array.isArray(days) ? days : GROUPS[days]).includes(day);
}

/** Whether a time is within a demand charge's hours, as `Tariff.counts` has it. */
export function counts(site, { during = [], hours = [] }, timeMs) {
  if (!during.length && !hours.length) return true;
  const local = localTime(site, timeMs);
  if (hours.length) return hours.some((each) => covers(each, local));
  return during.includes(site.grid.tariff.periods.find((period) => covers(period, local))?.name);
}
