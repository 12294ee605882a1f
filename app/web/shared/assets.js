// A site's assets, each with the one colour that it has everywhere.

const GROUPS = {
  renewables: "renewable",
  generators: "generator",
  batteries: "battery",
  loads: "load",
  dump_loads: "dump_load",
  deferrable_loads: "deferrable_load",
};

/** The kinds that draw what they are told to, and have no demand of their own. */
export const CONTROLLABLE_LOADS = ["dump_load", "deferrable_load"];
/** The kinds that are started and stopped, and so have a `running` point. */
export const SWITCHED = ["generator", "deferrable_load"];

// A family of hues for each kind. Red is kept for what is wrong.
const PALETTES = {
  solar: ["#f2c14e", "#e0a526", "#f7d98b"],
  wind: ["#4fb3a5", "#2c8c80", "#93d3c9"],
  hydro: ["#5bb4dd", "#2f8fbd"],
  other: ["#8cbf6a", "#649a42"],
  generator: ["#647b9e", "#d6a17a", "#85655a", "#aebdd4", "#8d9163", "#3f4f6e", "#c4b9a5", "#b9744b"],
  battery: ["#9b7fd4", "#5d4596", "#c5b0ec"],
  grid: ["#4a90d9"],
  load: ["#56606e", "#8a94a3", "#b8bfca", "#39414d"],
  dump_load: ["#d48bb0", "#b0628b"],
  deferrable_load: ["#1f7a8c", "#a3b83c", "#c77dab", "#7fc4d1", "#66751f"],
};
const INVERTER_COLOUR = "#39414d";

const cache = new WeakMap();

function listAssets(site) {
  const listed = Object.entries(GROUPS).flatMap(([field, type]) =>
    (site[field] ?? []).map((part) => ({ ...part, type })),
  );
  if (site.grid) listed.push({ ...site.grid, id: "grid", name: "Grid", type: "grid" });
  const taken = {};
  return listed.map((asset) => {
    const family = asset.type === "renewable" ? (asset.kind ?? "other") : asset.type;
    const index = (taken[family] = (taken[family] ?? -1) + 1);
    const colour = PALETTES[family][index % PALETTES[family].length];
    const sign = ["load", ...CONTROLLABLE_LOADS].includes(asset.type) ? -1 : 1; // times its kw, what it feeds
    return { ...asset, label: asset.name ?? asset.id, family, colour, sign };
  });
}

/** The assets of these types, in this order; with no type, all of them. */
export function assetsOf(site, ...types) {
  if (!cache.has(site)) cache.set(site, listAssets(site));
  const all = cache.get(site);
  return types.length ? types.flatMap((type) => all.filter((asset) => asset.type === type)) : all;
}

export const sourcesOf = (site) => assetsOf(site, "renewable", "generator", "grid", "battery");

/** Shared inverters are no assets, since their power is that of the assets `behind` them. */
export const invertersOf = (site) =>
  (site.inverters ?? []).map((inverter) => ({
    ...inverter,
    type: "inverter",
    label: inverter.name ?? inverter.id,
    colour: INVERTER_COLOUR,
    behind: assetsOf(site).filter(({ id }) => inverter.assets.includes(id)),
  }));

export const acKw = ({ efficiency = 1 }, dcKw) => Math.min(dcKw * efficiency, dcKw / efficiency);

/** What the site's file forbids a battery, in words; empty if nothing. */
export function gridRule({ charge_from_grid = true, discharge_to_grid = true }) {
  const barred = [!charge_from_grid && "charge from", !discharge_to_grid && "discharge to"].filter(Boolean);
  return barred.length ? `may not ${barred.join(" or ")} the grid` : "";
}

/** The least and the most power of an asset; null where the site sets no limit. */
export function powerRangeKw(asset) {
  if (asset.type === "battery") return [-asset.max_charge_kw, asset.max_discharge_kw];
  if (asset.type === "inverter") return [-asset.rated_kw, asset.rated_kw];
  if (asset.type === "grid")
    return [asset.max_export_kw == null ? null : -asset.max_export_kw, asset.max_import_kw ?? null];
  return [0, asset.max_kw ?? asset.rated_kw ?? null];
}

/** From set-points' `values`: the tie's band, or a following battery's range. Null where there is none. */
export function bandOf(values, id) {
  const band = [values[`${id}.lower_kw`], values[`${id}.upper_kw`]];
  return band.every(Number.isFinite) ? band : null;
}

export const floorSoc = (battery) => Math.max(battery.min_soc ?? 0, 1 - (battery.max_depth ?? 1));

export function frequencyLimitsHz(site) {
  const nominal = site.frequency_hz ?? 50;
  return { nominal, low: site.min_frequency_hz ?? nominal * 0.996, high: site.max_frequency_hz ?? nominal * 1.004 };
}

/** Black or white, whichever reads better on a colour. */
export function inkOn(colour) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return 0.299 * red + 0.587 * green + 0.114 * blue > 135 ? "#16202c" : "#ffffff";
}
