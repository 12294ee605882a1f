"""News: the readings and forecasts that change a step's decision, and so cannot wait for the next step."""

from math import inf

import numpy as np

from app.control.problem.horizon import forecast_edges
from app.estimation.availability import is_down, tie_closed
from app.forecasting.memory import Memory, supplied_powers
from app.model.points import FLAGS, GRID, LIMITS, PRICES, SITE, Points, asset_of, quantity_of
from app.model.series import Flags, Floats, Readings, Series
from app.model.setpoints import NEXT_STEPS, Setpoints
from app.model.site import Site
from app.model.times import HOUR_S, step_span

LOW_FREQUENCY = "the frequency is low"
MATERIAL_SHARE = 0.1
"""Of a limit's range, or of the site's demand. A smaller change is left to droop until the next step."""
_NOISE_SHARE = 0.01
_OVERRUN_SHARE = 0.25
"""Of a set-point. A limit that cuts this much off a small one is material too."""
_DRAWING_LIMITS = ("max_charge_kw", "max_export_kw")


def forecasts_at(site: Site, supplied: Series, time_s: int) -> Series:
    """The forecasts for a snapshot. Of a value that has changed within the present step, only the rest counts."""
    forecasts = supplied.resample(forecast_edges(site, time_s))
    start_s, end_s = forecasts.edges_s[1:3]
    if supplied.step_at(start_s) == supplied.step_at(time_s):
        return forecasts
    parts = supplied.resample(np.array([start_s, time_s, time_s + 1]))
    rest = supplied.resample(np.array([time_s, end_s]))
    for point, (before, now) in parts.values.items():
        if not np.isclose(before, now, equal_nan=True):
            forecasts[point][1] = rest[point][0]
    return forecasts


def near_span_s(site: Site, time_s: int) -> tuple[int, int]:
    """The present step and those that its set-points carry, and at least an hour."""
    start_s, end_s = step_span(time_s, site.zone, site.control.step_minutes)
    return start_s, end_s + max(NEXT_STEPS * (end_s - start_s), HOUR_S)


def forecast_news(
    site: Site, used: Series, supplied: Series, sent: Setpoints, decided_s: int, time_s: int
) -> str | None:
    """How the forecasts differ from those `used` at `decided_s`, earlier in this step, if that is material."""
    # They are seen as from then, so that the passing of time is no news.
    new = forecasts_at(site, supplied, decided_s)
    for point, column in forecasts_at(site, supplied, time_s).values.items():
        np.copyto(new[point], column, where=np.isnan(new[point]))
    stop = new.step_at(near_span_s(site, decided_s)[1] - 1) + 1
    old, new = (supplied_powers(site, series.steps(1, stop)) for series in (used, new))
    for point, column in new.values.items():
        if (_differs(site, sent, point, old.get(point, np.nan), column) & ~np.isnan(column)).any():
            return f"a new forecast of {point}"
    return None


def _differs(site: Site, sent: Setpoints, point: str, old: Floats, new: Floats) -> Flags:
    quantity = quantity_of(point)
    if quantity in FLAGS:
        return (old < 0.5) != (new < 0.5) if point != SITE.link_up else np.zeros(len(new), bool)
    if quantity in LIMITS:
        return limit_differs(site, point, old, new)
    assumed = np.where(np.isnan(old), sent.expected.get(point, np.nan), old)
    if quantity in PRICES:
        return ~np.isclose(assumed, new)
    if quantity in ("demand_kw", "available_kw"):
        least_kw = max(MATERIAL_SHARE * sent.expected.get(SITE.demand_kw, 0.0), _NOISE_SHARE * _size_kw(site, sent))
        return abs(new - assumed) > least_kw
    return np.zeros(len(new), bool)


def limit_differs(site: Site, point: str, old_kw: Floats, new_kw: Floats) -> Flags:
    """Where two forecasts of a limit point narrow the file's limit differently."""
    file_kw = _file_limit_kw(site, point)
    return ~np.isclose(np.fmin(old_kw, file_kw), np.fmin(new_kw, file_kw), rtol=_NOISE_SHARE)


def _file_limit_kw(site: Site, point: str) -> float:
    asset = next((each for each in (*site.units, site.grid) if each and each.id == asset_of(point)), None)
    limit_kw: float | None = getattr(asset, quantity_of(point), None)
    return inf if limit_kw is None else limit_kw


def _size_kw(site: Site, sent: Setpoints) -> float:
    """The most that could flow anywhere in the site."""
    ratings_kw = sum(asset.rating_kw for asset in (*site.units, *site.renewables, *site.controllable_loads))
    return ratings_kw + sent.expected.get(SITE.demand_kw, 0.0)


def reading_news(site: Site, memory: Memory, readings: Readings, sent: Setpoints) -> str | None:
    """The trip, islanding, change of control or change of a limit that these readings show since the last dispatch."""
    for point, (times_s, values) in readings.items():
        quantity, known = quantity_of(point), memory.latest.get(point)
        if not len(values) or (known and times_s[-1] < known.time_s):
            continue
        cause = None
        if quantity in FLAGS:
            cause = _flag_news(point, known is None or known.value > 0.5, values[-1] > 0.5)
        elif quantity in LIMITS:
            cause = _limit_news(site, sent, point, known.value if known else inf, float(values[-1]))
        if cause:
            return cause
    for unit in () if sent.shadow else site.generators:  # a plant that runs itself stops them when it likes
        flags, run = readings.get(unit.points.running), memory.runs.get(unit.id)
        should_run = run is not None and run.running and sent.values.get(unit.points.running)
        should_run = should_run and not memory.is_doubted(unit.points.running)
        if should_run and flags and flags.values[-1:] < 0.5 and flags.times_s[-1] >= (memory.time_s or 0):
            return f"{unit.id} tripped"
    return None


def _flag_news(point: str, was_up: bool, up: bool) -> str | None:
    quantity = quantity_of(point)
    if was_up == up:
        return None
    if quantity == "connected":
        return "the grid is back" if up else "the grid was lost"
    if quantity == "remote":
        return f"{asset_of(point)} is in {'remote' if up else 'local'} control"
    return f"{asset_of(point)} tripped" if quantity == "available" and not up else None


def _limit_news(site: Site, sent: Setpoints, point: str, old_kw: float, new_kw: float) -> str | None:
    """Measured against the limit that the last dispatch knew, so that a slow drift adds up until it is material."""
    range_kw = min(_file_limit_kw(site, point), _size_kw(site, sent))
    old_kw, new_kw = min(old_kw, range_kw), min(new_kw, range_kw)
    own, draws = Points.of(asset_of(point)), quantity_of(point) in _DRAWING_LIMITS
    powers_kw = [sent.values.get(own.named(name), 0.0) for name in ("kw", "lower_kw", "upper_kw")]
    asked_kw = max(0.0, -min(powers_kw) if draws else max(powers_kw))
    material_kw = min(MATERIAL_SHARE * range_kw, max(_OVERRUN_SHARE * asked_kw, _NOISE_SHARE * range_kw))
    spare_kw = sent.expected.get(SITE.reserve_kw, 0.0) - (needed_kw := sent.expected.get(SITE.reserve_needed_kw, 0.0))
    holds_reserve = not draws and needed_kw > 0 and sent.values.get(own.named("running"), 1.0) > 0
    takes_reserve = holds_reserve and old_kw - new_kw > max(spare_kw, 0.0) + MATERIAL_SHARE * range_kw
    if min(asked_kw, old_kw) - new_kw > material_kw or takes_reserve:
        return f"{point} fell"
    sheds = not draws and any(sent.values.get(load.points.shed_kw) for load in site.loads)
    if new_kw - old_kw > MATERIAL_SHARE * range_kw and (asked_kw >= old_kw - material_kw or sheds):
        return f"{point} rose"
    return None


def low_frequency_s(site: Site, memory: Memory, readings: Readings, since_s: int) -> int | None:
    """For how long an island's readings after `since_s` have stayed below its band. None if the newest is not."""
    if not (samples := readings.get(SITE.frequency_hz)):
        return None
    planned = memory.outage is not None and not tie_closed(memory)
    if site.grid and not (planned or is_down(memory, GRID.connected, since_s)):
        return None
    low = (samples.values < site.frequency_range_hz[0]) & (samples.times_s > since_s)
    spell_s = samples.times_s[np.flatnonzero(~low).max(initial=-1) + 1 :]
    return int(spell_s[-1] - spell_s[0]) if len(spell_s) else None
