"""Which units the plant can count on, and whether its tie to the grid is closed."""

from collections.abc import Sequence

from app.estimation.state import PlannedOutage, PlantState, Reading
from app.model.base import once_per_part
from app.model.points import GRID, asset_of
from app.model.series import Readings
from app.model.site import Site

# A unit that stopped by itself is left alone this long, unless the plant says that it is available.
TRIP_LOCKOUT_S = 15 * 60


@once_per_part
def availability_points(site: Site) -> Sequence[str]:
    return [unit.points.available for unit in site.units] + [GRID.connected] * bool(site.grid)


def is_down(state: PlantState, point: str, time_s: int) -> bool:
    """Whether the plant has reported a unit or the tie as out, or a unit has just tripped or failed to start."""
    reading, run = state.latest.get(point), state.runs.get(asset_of(point))
    if run and run.failed_s is not None and time_s < run.failed_s + TRIP_LOCKOUT_S:
        return True
    if run and run.tripped_s is not None and (reading is None or reading.time_s < run.tripped_s):
        return time_s < run.tripped_s + TRIP_LOCKOUT_S or bool(reading and reading.value < 0.5)
    return reading is not None and reading.value < 0.5


def follow_outage(state: PlantState, new: Readings, planned: bool, time_s: int) -> PlannedOutage | None:
    """The outage that the forecast has for now, if it has one."""
    if not planned:
        return None
    outage, flags = state.outage or PlannedOutage(time_s, opened=False), new.get(GRID.connected)
    opened = flags is not None and bool((flags.values[flags.times_s >= outage.since_s] < 0.5).any())
    return outage._replace(opened=outage.opened or opened)


def tie_closed(state: PlantState) -> Reading | None:
    """The tie's newest reading, if that shows it closed."""
    reading = state.latest.get(GRID.connected)
    return reading if reading and reading.value > 0.5 else None


def is_back_early(state: PlantState) -> bool:
    """Whether the tie has opened and closed again while its planned outage is still under way."""
    return state.outage is not None and state.outage.opened and tie_closed(state) is not None
