"""Every asset's power in a history: as it was metered, or else from the others."""

from collections.abc import Iterator, Mapping

import numpy as np

from app.model.assets.units import Battery
from app.model.points import GRID, AssetPoints
from app.model.series import Floats, Series
from app.model.site import Site
from app.physics.sun import sun_direction

Powers = dict[str, Floats]


def known_powers(site: Site, history: Series) -> Powers:
    """Each `kw`, NaN where nothing tells it. The surest sources are tried first."""
    kw = {point: history.get(point, np.nan).copy() for point in signs(site)}
    for point, likely_kw in _certain_kw(site, history):
        np.copyto(kw[point], likely_kw, where=np.isnan(kw[point]))
    _derive(site, history, kw)
    for point, likely_kw in _likely_kw(site, history):
        np.copyto(kw[point], likely_kw, where=np.isnan(kw[point]))
        _derive(site, history, kw)
    return kw


def signs(site: Site) -> dict[str, int]:
    """By power: 1 if it feeds the bus, and -1 if it draws."""
    return {a.points.kw: -1 if a.points.draws else 1 for a in site.assets} | ({GRID.kw: 1} if site.grid else {})


def unaccounted_kw(site: Site, kw: Mapping[str, Floats]) -> Floats:
    """What was fed above what was drawn. A power that is not known counts as 0."""
    fed_kw = np.sum([sign * np.nan_to_num(kw[point]) for point, sign in signs(site).items()], axis=0)
    for inverter in site.inverters:
        dc_kw = np.nansum([kw[AssetPoints.of(name).kw] for name in inverter.assets], axis=0)
        fed_kw += inverter.ac_kw(dc_kw) - dc_kw
    return np.asarray(fed_kw)


def _certain_kw(site: Site, history: Series) -> Iterator[tuple[str, Floats]]:
    """Many devices send no power while they are off."""
    flags = [(unit.points.kw, flag) for unit in site.units for flag in unit.status_points]
    flags += [(load.points.kw, load.points.running) for load in site.deferrable_loads]
    for point, flag in flags + [(GRID.kw, GRID.connected)] * bool(site.grid):
        yield point, np.where(history.get(flag, 1) < 0.5, 0.0, np.nan)
    if site.latitude is not None and site.longitude is not None:
        is_down = sun_direction(site.latitude, site.longitude, history.edges_s.astype(float))[2] < 0
        night_kw = np.where(is_down[:-1] & is_down[1:], 0.0, np.nan)
        yield from ((source.points.kw, night_kw) for source in site.renewables if source.kind == "solar")
    yield from ((load.points.kw, history.get(load.points.demand_kw, np.nan)) for load in site.loads)


def _likely_kw(site: Site, history: Series) -> Iterator[tuple[str, Floats]]:
    yield from ((battery.points.kw, _by_charge_kw(battery, history)) for battery in site.batteries)
    yield from ((source.points.kw, history.get(source.points.available_kw, np.nan)) for source in site.renewables)


def _by_charge_kw(battery: Battery, history: Series) -> Floats:
    soc = history.get(battery.points.soc, np.nan)
    return battery.conversion.power_kw(np.diff(soc, prepend=soc[0]) * battery.capacity_kwh, history.hours)


def _derive(site: Site, history: Series, kw: Powers) -> None:
    """One unknown power is what the others leave. Loads share that by size, and renewables by what was available."""
    ones = np.ones(len(history))
    groups = [{load.points.kw: (load.max_kw or 1.0) * ones for load in site.loads}]
    groups.append(
        {each.points.kw: history.get(each.points.available_kw, np.nan).clip(1e-9) for each in site.renewables}
    )
    either_way = {GRID.kw, *(battery.points.kw for battery in site.batteries)}
    unknown, left_kw, sign = (
        {point: np.isnan(column) for point, column in kw.items()},
        unaccounted_kw(site, kw),
        signs(site),
    )
    count = np.sum(list(unknown.values()), axis=0)
    for weights in (*groups, *({point: ones} for point in kw)):
        is_alone = sum(unknown[point].astype(int) for point in weights) == count
        total = sum(np.where(unknown[point], weight, 0.0) for point, weight in weights.items())
        for point, weight in weights.items():
            found_kw = -sign[point] * left_kw * weight / np.where(unknown[point], total, 1.0)
            found_kw = found_kw if point in either_way else found_kw.clip(0)
            np.copyto(kw[point], found_kw, where=is_alone & np.isnan(kw[point]))
