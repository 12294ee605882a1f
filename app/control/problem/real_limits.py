"""What is measured and learned of the units, laid over what is forecast for them."""

import numpy as np

from app.control.snapshot import Snapshot
from app.estimation.findings import blocked_export
from app.estimation.units.capability import FADING_SHARE, NO_RECORD, depth_of
from app.model.assets.units import Battery, Unit
from app.model.base import once_per_part
from app.model.points import GRID, LIMITS, asset_of
from app.model.series import Flags, Floats, Series
from app.model.site import Site
from app.model.times import HOUR_S

# Near an end of its range, the limit that a battery reports moves with its charge, so it is not taken to last.
FADING_LIMIT_S = HOUR_S // 2
_AS_FORECAST_SHARE = 0.02


@once_per_part
def _limit_points(site: Site) -> list[str]:
    return [name for name, point in site.points().items() if point.quantity in LIMITS]


def with_real_limits(snapshot: Snapshot, expected: Series) -> Series:
    """A unit in local control is narrowed to its own output. A generator that is off then stays off."""
    memory, limits = snapshot.memory, dict[str, Floats]()

    def narrow(point: str, kw: float, steps: Flags | bool = True) -> None:
        limits[point] = np.fmin(limits.get(point, expected.get(point, np.nan)), np.where(steps, kw, np.nan))

    for point in _limit_points(snapshot.site):
        if reading := memory.latest.get(point):
            narrow(point, reading.value, _lasting(snapshot, expected, point, reading.value))
    if snapshot.site.grid and blocked_export(memory):
        narrow(GRID.max_export_kw, 0.0)
    for unit in snapshot.site.generators:
        record = memory.units.get(unit.id, NO_RECORD)
        for ceiling in () if unit.id in snapshot.local_kw else record.ceilings:
            narrow(unit.points.max_kw, ceiling.kw)
        if (local := local_steps(snapshot, expected, unit)) is not None:
            kw = snapshot.local_kw.get(unit.id, 0.0)
            limits[unit.points.remote] = np.where(local, 0.0, 1.0)
            limits[unit.points.available] = expected[unit.points.available] * (~local | (kw > 0))
            limits[unit.points.max_kw] = np.where(local, kw or np.nan, limits.get(unit.points.max_kw, np.nan))
    for battery in snapshot.site.batteries:
        if (local := local_steps(snapshot, expected, battery)) is not None:
            kw = snapshot.local_kw.get(battery.id, 0.0)
            limits[battery.points.remote] = np.where(local, 0.0, 1.0)
            narrow(battery.points.max_discharge_kw, max(kw, 0.0), local)
            narrow(battery.points.max_charge_kw, max(-kw, 0.0), local)
    return expected.with_values(limits) if limits else expected


def local_steps(snapshot: Snapshot, inputs: Series, unit: Unit) -> Flags | None:
    """When it is forecast to take no orders; or throughout, if it takes none now and no forecast foresaw that."""
    if unit.points.remote not in inputs and unit.id not in snapshot.local_kw:
        return None
    local: Flags = inputs.get(unit.points.remote, 1.0) < 0.5
    return np.ones(len(inputs), bool) if unit.id in snapshot.local_kw and not local[0] else local


def _lasting(snapshot: Snapshot, expected: Series, point: str, kw: float) -> Flags:
    """A measured limit holds until another comes. One that the forecast has too ends when the forecast says."""
    if expected.get(point, np.nan)[0] <= kw * (1 + _AS_FORECAST_SHARE):
        return np.asarray(expected.times_s == expected.start_s)
    battery: Battery | None = next((each for each in snapshot.site.batteries if each.id == asset_of(point)), None)
    if battery:
        way = 1 if point == battery.points.max_discharge_kw else -1
        if depth_of(battery, snapshot.memory.soc.get(battery.id, battery.initial_soc), way) < FADING_SHARE / 2:
            return np.asarray(expected.times_s < expected.start_s + FADING_LIMIT_S)
    return np.ones(len(expected), bool)
