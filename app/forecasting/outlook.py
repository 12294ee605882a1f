"""What control expects: corrected powers, prices, and which units and ties can be counted on."""

from typing import NamedTuple

import numpy as np

from app.estimation.availability import availability_points, is_back_early, is_down
from app.forecasting.history import or_zero
from app.forecasting.lessons import SignalSpec, signal_specs
from app.forecasting.memory import Memory, supplied_powers
from app.forecasting.signals import PointPaths, forecast_signal, unmeasured
from app.model.points import FLAGS, GRID, LIMITS, PRICES, asset_of, quantity_of
from app.model.series import Floats, Ints, Series, held_forward
from app.model.site import Site
from app.model.times import DAY_S, HOUR_S

_AS_SUPPLIED = FLAGS | PRICES | LIMITS


class Outlook(NamedTuple):
    expected: Series
    paths: dict[str, PointPaths]


def outlook(site: Site, memory: Memory, forecasts: Series, time_s: int, edges_s: Ints, spread: bool) -> Outlook:
    """On the steps of `edges_s`, with paths if the `spread` is wanted.

    Powers and paths are always known. A price, a P10 or a P90 is NaN in the steps for which none was supplied.
    """
    supplied = supplied_powers(site, _continued(memory, forecasts, int(edges_s[-1])))
    points = availability_points(site)
    in_doubt = [point for point in points if point in supplied or is_down(memory, point, time_s)]
    statuses = {point: _availability(site, memory, supplied, time_s, point) for point in in_doubt}
    supplied = supplied.with_values(statuses | _prices(site, memory, supplied)).resample(edges_s)
    values = dict(zip(points, np.ones((len(points), len(supplied))), strict=True))
    values |= {point: column for point, column in supplied.values.items() if quantity_of(point) in _AS_SUPPLIED}
    paths = {}
    for spec in signal_specs(site):
        signal, lesson = memory.signals.get(spec.point), memory.lessons.get(spec.point)
        ahead = forecast_signal(signal, lesson, spec, supplied) if signal and lesson else unmeasured(spec, supplied)
        band = {point: _moved(spec, supplied, ahead.kw, point) for point in spec.band_points if point in supplied}
        values |= {spec.point: ahead.kw, **band}
        if spread:
            from app.forecasting.paths import point_paths  # it is compiled, and the fallback has to do without

            paths[spec.point] = point_paths(spec, lesson, ahead, edges_s, list(band.values()))
    return Outlook(Series(edges_s, values), paths)


def _moved(spec: SignalSpec, supplied: Series, kw: Floats, point: str) -> Floats:
    """A supplied P10 or P90, by as much as the forecast was corrected to `kw`."""
    moved_kw = or_zero(kw - supplied.get(spec.point, np.nan))
    return np.asarray((supplied[point] + moved_kw).clip(0.0, np.maximum(spec.most_kw, kw)))


def _continued(memory: Memory, forecasts: Series, end_s: int) -> Series:
    """The forecasts, with hours that go on to `end_s`. Beyond the first day, a price that is not given repeats the
    day before, and so does a power that has not yet been measured for a day.
    """
    first_day_s = forecasts.start_s + DAY_S + 2 * HOUR_S
    barely_known = {point for point, lesson in memory.lessons.items() if lesson.history.known_hours < 1}
    if end_s <= min(first_day_s, forecasts.end_s) and not barely_known:  # as for a dispatch
        return forecasts
    edges_s = np.append(forecasts.edges_s, np.arange(forecasts.end_s, end_s, HOUR_S) + HOUR_S)
    if edges_s[-1] <= first_day_s:
        return forecasts
    more = np.full(len(edges_s) - len(forecasts.edges_s), np.nan)
    values = {point: np.append(column, more) for point, column in forecasts.values.items()}
    known = {asset_of(point) for point, lesson in memory.lessons.items() if lesson.history.known_hours >= 24}
    for point, column in values.items():
        repeats = quantity_of(point) in PRICES or not (quantity_of(point) in FLAGS | LIMITS or asset_of(point) in known)
        if repeats and len(given := np.flatnonzero(~np.isnan(column))):
            until_s = edges_s[given[-1] + 1]
            later = edges_s[:-1] >= max(until_s, first_day_s)
            same_s = until_s - DAY_S + (edges_s[:-1][later] - until_s) % DAY_S
            if quantity_of(point) == "demand_kw" and point in barely_known:  # or one reading would stand for the day
                column[given[-1] :] = column[given[-1]]
            from_s = np.maximum(same_s, edges_s[given[0]])
            column[later] = _means(edges_s, column, from_s, np.minimum(from_s + np.diff(edges_s)[later], until_s))
    return Series(edges_s, values)


def _means(edges_s: Ints, column: Floats, from_s: Ints, to_s: Ints) -> Floats:
    """Of what is known in each span, so that a burst of minutes does not come back as a whole hour."""
    sums = (np.append(0.0, np.cumsum(np.diff(edges_s) * each)) for each in (np.nan_to_num(column), ~np.isnan(column)))
    total, known_s = (np.interp(to_s, edges_s, each) - np.interp(from_s, edges_s, each) for each in sums)
    return np.asarray(np.round(total / np.where(known_s > 0, known_s, np.nan), 9))


def _prices(site: Site, memory: Memory, forecasts: Series) -> dict[str, Floats]:
    values = {}
    for _, point, is_priced, _ in site.grid.directions if site.grid else ():
        values[point] = given = forecasts.get(point, np.nan)
        if not is_priced:  # with no price in the site's file to stand in, the last one given holds
            values[point] = held_forward(np.concatenate(([memory.prices.get(point, np.nan)], given)))[1:]
    return values


def _availability(site: Site, memory: Memory, forecasts: Series, time_s: int, point: str) -> Floats:
    """An outage that no forecast foresaw has no known end, so it lasts for the whole horizon."""
    up = np.where(forecasts.get(point, 1.0) < 0.5, 0.0, 1.0)
    now = max(forecasts.step_at(time_s), 0)
    if up[now] and is_down(memory, point, time_s):
        return np.zeros(len(up))
    if point == GRID.connected:
        if is_back_early(memory):
            up[now:] = np.maximum(up[now:], 1 - np.maximum.accumulate(up[now:]))
        # The tie counts as out one control step early, so that its breaker opens with no power flowing.
        short = forecasts.hours[:-1] * 60 <= site.control.step_minutes
        up[:-1] = np.where(short, np.minimum(up[:-1], up[1:]), up[:-1])
    return up
