"""A site's stored readings and forecasts, as the history that the savings study replays."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from sqlalchemy import Connection

from app.control.problem.horizon import FORECAST_DAYS
from app.estimation.meters.running_totals import power_from_totals, totalled_powers
from app.forecasting.history import KEPT_S
from app.model.errors import InputError
from app.model.points import FLAGS, LIMITS, PRICES, quantity_of
from app.model.series import Floats, Ints, Readings, Samples, Series, overlay
from app.model.site import Site
from app.model.times import DAY_S, HOUR_S, day_span, to_iso
from app.service.service import Service
from app.store.queries import events, forecasts, sites
from app.store.queries.sites import SiteRow
from app.store.readings import reading
from app.store.readings.samples import END_OF_TIME_S
from app.store.readings.step_means import mean_step_s
from app.studies.history import ForecastIssue, PlantHistory

_DEFAULT_DAYS = 30
_LONGEST_GAP_S = 1.1 * HOUR_S
"""A reading stands for the time since the one before it, up to this. An hourly meter may be a little late."""


def stored_history(service: Service, row: SiteRow, from_s: int | None, hours: float | None) -> PlantHistory:
    """By default the last 30 days that have readings. The weeks before the span come too, to be learned from."""
    site, now_s = service.caches[row.key].site(row), service.runner.time_of(row)
    step_s = mean_step_s(site.control.step_minutes)
    with service.database.snapshot() as connection:
        last_s = reading.last_time_s(connection, row.key, END_OF_TIME_S if now_s is None else now_s)
        if last_s is None:
            raise InputError.at("series", "the site has no stored readings yet; send a historian's export")
        from_s, until_s = _span_s(site, last_s - last_s % step_s, from_s, hours)
        means = reading.means_between(connection, row.key, from_s - KEPT_S, until_s, step_s)
        issues = tuple(_issues(connection, row.key, site, from_s - KEPT_S, until_s))
        warnings = (*_of_revisions(connection, row, site, from_s), *_of_issues(issues))
    first_s = min((int(samples.times_s[0]) for samples in means.values()), default=until_s)
    edges_s = np.arange(first_s + -first_s % step_s - step_s, until_s + 1, step_s, dtype=np.int64)
    if until_s <= max(from_s, first_s + -first_s % step_s):
        when = to_iso(last_s, site.zone)
        raise InputError.at("from", f"the site has no stored readings for that time; its last is of {when}")
    readings, points = _with_powers_from_totals(site, means), site.points()
    values = {point: _column(point, samples, edges_s) for point, samples in readings.items() if point in points}
    for point, column in _declared(issues, edges_s).values.items():
        measured = values.get(point, column)
        values[point] = np.fmin(measured, column) if quantity_of(point) in LIMITS else measured
    from_s = max(from_s, int(edges_s[1]))  # the first readings say how things stood then, and not what came before
    return PlantHistory(edges_s, values, from_s, None, _as_known(issues), warnings, _minutes_apart(readings))


def _span_s(site: Site, last_s: int, from_s: int | None, hours: float | None) -> tuple[int, int]:
    if from_s is not None:
        return from_s, last_s if hours is None else min(from_s + round(hours * HOUR_S), last_s)
    if hours is not None:
        return last_s - round(hours * HOUR_S), last_s
    return day_span(last_s - 1 - (_DEFAULT_DAYS - 1) * DAY_S, site.zone)[0], last_s


def _issues(connection: Connection, key: int, site: Site, from_s: int, until_s: int) -> Iterator[ForecastIssue]:
    """Points that the site has lost are dropped."""
    chunks, points = forecasts.overlapping(connection, key, from_s, until_s + FORECAST_DAYS * DAY_S), site.points()
    for chunk, series in zip(chunks, chain.from_iterable(forecasts.load(connection, chunks)), strict=True):
        kept = {point: column for point, column in series.values.items() if point in points}
        yield ForecastIssue(chunk.issued_s, Series(series.edges_s, kept))


def _as_known(issues: tuple[ForecastIssue, ...]) -> tuple[ForecastIssue, ...]:
    """Prices that were sent only after their time count as known from the start, as an export's are."""
    late = []
    for issued_s, series in issues:
        past = series.steps(0, min(max(series.step_at(issued_s - DAY_S), 0), len(series)))
        if len(past) and (prices := {p: column for p, column in past.values.items() if quantity_of(p) in PRICES}):
            late.append(ForecastIssue(0, Series(past.edges_s, prices)))
    return (*late, *issues)


def _of_issues(issues: tuple[ForecastIssue, ...]) -> Iterator[str]:
    if any(not issued_s and {*map(quantity_of, series.values)} - PRICES for issued_s, series in issues):
        yield "A forecast has no time of issue, so it counts as known from the start, even if it is hindsight."


def _of_revisions(connection: Connection, row: SiteRow, site: Site, from_s: int) -> Iterator[str]:
    first = max(row.revision - events.count_after(connection, row.key, "site", from_s), 1)
    then = sites.load(connection, row.key, first)
    if any(getattr(then, part) != getattr(site, part) for part in ("assets", "grid", "inverters", "network")):
        yield f"The site's assets or tariff have changed since its revision {first}. All days go by the present ones."


def _minutes_apart(readings: Readings) -> float:
    """Of the power that is read most often."""
    spans_s = (np.diff(times_s) for point, (times_s, _) in readings.items() if point.endswith("kw"))
    return min((round(float(np.median(each)) / 60) for each in spans_s if len(each)), default=0)


def _declared(issues: tuple[ForecastIssue, ...], edges_s: Ints) -> Series:
    """Prices, planned outages and limits are facts, even though they come as forecasts."""
    kinds = PRICES | FLAGS | LIMITS
    parts = (Series(s.edges_s, {p: x for p, x in s.values.items() if quantity_of(p) in kinds}) for _, s in issues)
    return overlay([part for part in parts if part.values], int(edges_s[0]), int(edges_s[-1])).resample(edges_s)


def _with_powers_from_totals(site: Site, means: Readings) -> Readings:
    unmetered = (power for power in totalled_powers(site) if power.point not in means)
    return {**means, **{power.point: kw for power in unmetered if (kw := power_from_totals(power, {}, means))}}


def _column(point: str, samples: Samples, edges_s: Ints) -> Floats:
    times_s, values = samples
    if (quantity := quantity_of(point)) in FLAGS | LIMITS:  # these hold, and may be sent only when they change
        held = np.append(np.nan, values)[times_s.searchsorted(edges_s, side="right")]
        following = values[times_s.searchsorted(edges_s[1:]).clip(max=len(times_s) - 1)]
        # A unit that is back by a step's end was still out in it. One that stopped between readings ran by its output.
        return np.asarray(np.fmin(held[1:], following if quantity == "running" else held[:-1]))
    spans_s = np.diff(times_s, prepend=-END_OF_TIME_S, append=END_OF_TIME_S)
    spans_s[spans_s > _LONGEST_GAP_S] = 0
    starts_s = times_s - np.where(spans_s[:-1], spans_s[:-1], spans_s[1:])  # after a silence, as long as the next
    own_edges_s = np.union1d(starts_s, times_s)
    place = times_s.searchsorted(own_edges_s[1:])
    own = Series(own_edges_s, {point: np.where(starts_s[place] < own_edges_s[1:], values[place], np.nan)})
    column = own.resample(edges_s)[point]
    return np.where(np.isnan(column), np.nan, np.interp(edges_s[1:], *samples)) if quantity == "soc" else column
