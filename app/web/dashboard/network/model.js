// A site's buses and links, with the voltages and loadings that the last dispatch found.

import { assetsOf, invertersOf } from "/assets/shared/assets.js";
import { isKnown } from "/assets/shared/format.js";

const NEAR_LIMIT_PU = 0.01;
const HEAVY_LOADING = 0.8;
// The controller may sit exactly on a limit, and rounding must not paint that red.
const TOLERANCE = 5e-4;

function listLinks({ lines = [], transformers = [], converters = [] }) {
  return [
    ...lines.map(({ id, from, to }) => ({ kind: "line", id: id ?? `${from}-${to}`, from, to })),
    ...transformers.map(({ id, from, to }) => ({ kind: "transformer", id, from, to })),
    ...converters.map(({ id, ac_bus, dc_bus }) => ({ kind: "converter", id, from: ac_bus, to: dc_bus })),
  ];
}

function voltageState(voltagePu, lowPu, highPu) {
  if (!isKnown(voltagePu)) return "unknown";
  if (voltagePu < lowPu - TOLERANCE || voltagePu > highPu + TOLERANCE) return "outside";
  if (voltagePu < lowPu + NEAR_LIMIT_PU) return "low";
  return voltagePu > highPu - NEAR_LIMIT_PU ? "high" : "normal";
}

function loadingState(loading) {
  if (!isKnown(loading)) return "unknown";
  if (loading > 1 + TOLERANCE) return "over";
  return loading > HEAVY_LOADING ? "heavy" : "light";
}

function describeBus(site, network, id, expected) {
  const own = { ...network, ...network.buses?.find((bus) => bus.id === id) };
  const [lowPu, highPu] = [
    own.min_voltage_pu ?? network.min_voltage_pu ?? 0.95,
    own.max_voltage_pu ?? network.max_voltage_pu ?? 1.05,
  ];
  const voltagePu = expected[`bus:${id}.voltage_pu`];
  return {
    id,
    dc: Boolean(own.dc),
    lowPu,
    highPu,
    voltagePu,
    state: voltageState(voltagePu, lowPu, highPu),
    assets: assetsOf(site).filter((asset) => asset.bus === id),
    hasSpreadLoad: assetsOf(site, "load").some((load) => load.spread?.some((part) => part.bus === id && part.kw)),
  };
}

/** One bus, and a DC bus behind each shared inverter. */
function plainNetwork(site, powerOf) {
  const inverters = invertersOf(site);
  const bus = (id, dc, assets) => [id, { id, dc, state: "unknown", assets }];
  const onAc = assetsOf(site).filter((asset) => !inverters.some(({ behind }) => behind.includes(asset)));
  const links = inverters.map((inverter) => {
    const [{ id }, loading] = [inverter, Math.abs(powerOf(inverter)) / inverter.rated_kw];
    // It clips at its rating, so more than that is only the meters' error.
    return { kind: "inverter", id, from: "", to: id, loading, state: loadingState(Math.min(loading, 1)) };
  });
  const buses = new Map([bus("", false, onAc), ...inverters.map(({ id, behind }) => bus(id, true, behind))]);
  return { buses, links, root: "" };
}

/** `root` is the bus of the grid or of the largest unit. `powerOf(inverter)` gives what a shared one carries. */
export function networkOf(site, expected, powerOf) {
  const { network } = site;
  if (!network) return plainNetwork(site, powerOf);
  const links = listLinks(network).map((link) => {
    const loading = expected[`branch:${link.id}.loading`];
    return { ...link, loading, state: loadingState(loading) };
  });
  const ids = new Set([...links.flatMap(({ from, to }) => [from, to]), ...(network.buses ?? []).map(({ id }) => id)]);
  const buses = new Map([...ids].map((id) => [id, describeBus(site, network, id, expected)]));
  const [largest] = assetsOf(site, "generator").sort((one, other) => other.max_kw - one.max_kw);
  const root = [site.grid?.bus, largest?.bus, ...ids].find((id) => ids.has(id));
  return { buses, links, root };
}
