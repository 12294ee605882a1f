"""Whether each deferrable load runs, and since when."""

from app.estimation.meters.flags import RUNNING_SHARE
from app.estimation.observed import Observation
from app.estimation.state import LoadRun, PlantState
from app.estimation.step import orders_of
from app.model.assets.deferrable import DeferrableLoad
from app.model.series import Readings


def load_run(load: DeferrableLoad, state: PlantState, seen: Observation, believed: Readings) -> LoadRun:
    """By its flag, or else by its power, or else by its orders. A change that was ordered dates from the order."""
    points, previous, run = load.points, seen.previous, state.load_runs.get(load.id, LoadRun(False, None))
    heard = (state.latest.get(point) for point in (points.running, points.kw, points.total_kwh))
    seen_s = max((reading.time_s for reading in heard if reading), default=None)
    told = previous.values.get(points.kw, 0.0) > 0 if previous else None
    orders = orders_of(previous, state)
    told_s = previous.valid_from_s if previous and orders and orders.is_whole else state.time_s or 0
    is_metered = any(point in state.latest or point in seen.new for point in (points.kw, points.total_kwh))
    states = _running_states(load, believed if is_metered else seen.new, bool(told))
    if not states and told is not None and (seen_s is None or seen_s <= told_s):
        states = [(told_s, told)]
    for at_s, running in states:
        if running != run.running:
            run = LoadRun(running, told_s if running == told and told_s <= at_s else at_s)
    return run


def _running_states(load: DeferrableLoad, new: Readings, is_told: bool) -> list[tuple[int, bool]]:
    points = load.points
    if flags := new.get(points.running):
        return list(zip(flags.times_s.tolist(), (flags.values > 0.5).tolist(), strict=True))
    if not (power := new.get(points.kw)):
        return []
    is_drawing = power.values > max(RUNNING_SHARE * load.max_kw, load.min_kw / 2)
    if points.total_kwh in new and is_told:  # a total stands still between the steps in which it counts
        return [(time_s, True) for time_s in power.times_s[is_drawing].tolist()]
    return list(zip(power.times_s.tolist(), is_drawing.tolist(), strict=True))
