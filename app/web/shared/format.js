// Numbers and names as people read them.

export const UNKNOWN = "–";

export const isKnown = Number.isFinite;

/** Without `digits`: whole numbers from 100 up, and three significant figures below. */
export function number(value, digits) {
  if (!isKnown(value)) return UNKNOWN;
  const automatic = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  const fixed = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  const precision = digits === undefined ? automatic : fixed;
  const shown = Math.abs(value) < 1e-9 ? 0 : value;
  return shown.toLocaleString("en", { ...precision, signDisplay: "negative" }).replace("-", "−");
}

export function quantity(value, unit, digits) {
  return isKnown(value) && unit ? `${number(value, digits)} ${unit}` : number(value, digits);
}

export const kw = (value) => quantity(Math.round((value ?? NaN) * 10) / 10, "kW");

export const percent = (share) => (isKnown(share) ? `${number(share * 100, 0)}%` : UNKNOWN);

export const moneyDigits = (value) => (Math.abs(value) < 1000 ? 2 : 0);

export const money = (site, value) => quantity(value, site.currency, moneyDigits(value));

export const count = (amount, noun) => `${number(amount, 0)} ${noun}${amount === 1 ? "" : "s"}`;

/** `reserve_shortfall` as "Reserve shortfall". */
export function words(name) {
  const spaced = name.replaceAll("_", " ");
  return spaced.charAt(0).toUpperCase() + spaced.slice(1);
}

/** The sum of the known values, or null if there is none. */
export function sum(values) {
  const known = values.filter(isKnown);
  return known.length ? known.reduce((total, value) => total + value) : null;
}
