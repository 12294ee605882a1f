"""What control expects: corrected forecasts, prices, and which units and ties it can count on."""

import numpy as np

from app.control.observation import PRICE_POINTS, supplied_powers
from app.control.snapshot import Snapshot
from app.control.tie import is_back_early
from app.forecasting.signals import foresee, sources
from app.model.series import Floats, Ints, Series, held_forward
from app.model.setpoints import Override
from app.planning.setup import with_defaults

# A unit that stopped by itself is left alone this long, unless the plant says that it is available.
TRIP_LOCKOUT_S = 15 * 60
_BAND_ENDINGS = ("_p10_kw", "_p90_kw")


def outlook(snapshot: Snapshot, edges_s: Ints) -> Series:
    """Every input of a problem, on these steps. A renewable of which nothing is known is not counted on."""
    site, memory = snapshot.site, snapshot.memory
    supplied = supplied_powers(site, snapshot.forecasts)
    values: dict[str, Floats] = {}
    for source in sources(site):
        values[source.point] = kw = np.nan_to_num(
            foresee(memory.signals.get(source.point), source, supplied, site.zone)
        )
        for point in (source.point.removesuffix("_kw") + ending for ending in _BAND_ENDINGS):
            if point in supplied:
                values[point] = np.maximum(supplied[point] + kw - supplied.get(source.point, np.nan), 0.0)
    for point in PRICE_POINTS if site.grid else ():
        values[point] = _price(snapshot, point)
    for point in status_points(snapshot):
        values[point] = _status(snapshot, point)
    for override in active_overrides(snapshot):
        if override.mode == "off":
            values[f"{override.asset}.available"][supplied.times_s < override.until_s] = 0.0
    return with_defaults(site, Series(supplied.edges_s, values).resample(edges_s))


def status_points(snapshot: Snapshot) -> list[str]:
    return [f"{unit.id}.available" for unit in snapshot.site.units] + ["grid.connected"] * bool(snapshot.site.grid)


def is_down(snapshot: Snapshot, point: str) -> bool:
    """Whether the plant has reported a unit or the tie as out, or a unit has just tripped or failed to start."""
    reading, run = snapshot.memory.latest.get(point), snapshot.memory.runs.get(point.removesuffix(".available"))
    if run and run.failed_s is not None and snapshot.time_s < run.failed_s + TRIP_LOCKOUT_S:
        return True
    if run and run.tripped_s is not None and (reading is None or reading.time_s < run.tripped_s):
        return snapshot.time_s < run.tripped_s + TRIP_LOCKOUT_S or bool(reading and reading.value < 0.5)
    return reading is not None and reading.value < 0.5


def active_overrides(snapshot: Snapshot) -> list[Override]:
    """The last one given for each unit."""
    units = {unit.id for unit in snapshot.site.units}
    by_unit = {o.asset: o for o in snapshot.overrides if o.until_s > snapshot.time_s and o.asset in units}
    return list(by_unit.values())


def _price(snapshot: Snapshot, point: str) -> Floats:
    """Where no series gives it: the site's constant, or without one the last price given."""
    given = snapshot.forecasts.get(point, np.nan)
    if getattr(snapshot.site.grid, point.removeprefix("grid.")) is not None:
        return given
    return held_forward(np.concatenate(([snapshot.memory.prices.get(point, np.nan)], given)))[1:]


def _status(snapshot: Snapshot, point: str) -> Floats:
    """An outage that no forecast foresaw has no known end. Before a planned one, the tie is brought to zero."""
    forecasts = snapshot.forecasts
    up = np.where(forecasts.get(point, 1.0) < 0.5, 0.0, 1.0)
    now = max(forecasts.step_at(snapshot.time_s), 0)
    if up[now] and is_down(snapshot, point):
        return np.zeros(len(up))
    if point == "grid.connected":
        if is_back_early(snapshot):
            up[now:] = np.maximum(up[now:], 1 - np.maximum.accumulate(up[now:]))
        short = forecasts.hours[:-1] * 60 <= snapshot.site.control.step_minutes
        up[:-1] = np.where(short, np.minimum(up[:-1], up[1:]), up[:-1])
    return up
