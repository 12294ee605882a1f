"""A plant's past, for the study that replays it."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from app.formats.series.loading import LoadedSeries
from app.model.errors import InputError
from app.model.series import Series
from app.model.site import Site
from app.model.times import HOUR_S, parse_time, to_iso


class ForecastIssue(NamedTuple):
    issued_s: int
    series: Series


@dataclass(frozen=True, eq=False)
class PlantHistory(Series):
    """What was measured and paid, NaN where that is not known, with what had been forecast."""

    from_s: int = 0
    """Earlier steps are not compared. The controller only learns from them."""
    forecast: Series | None = None
    """One that was known days ahead, as the prices are taken to have been."""
    issues: tuple[ForecastIssue, ...] | None = None
    """Oldest first. Where these are given, nothing else was known ahead, and no price before its issue."""
    warnings: tuple[str, ...] = ()
    reading_minutes: float = 0
    """How far apart the readings were, where the steps are finer than that."""

    @property
    def minutes_apart(self) -> float:
        return max(self.step_minutes, self.reading_minutes)


def exported_history(
    site: Site, export: LoadedSeries, start: str | None, hours: float | None, forecast: LoadedSeries | None = None
) -> PlantHistory:
    """From files that were read whole, with their gaps. The study itself lists the days that those cost."""
    series, loaded = export.series, [export, *filter(None, [forecast])]
    from_s = series.start_s if start is None else parse_time(start, site.zone, "--from")
    if not (hours is None or 0 < hours < inf):
        raise InputError.at("--hours", "must be a number above 0")
    until_s = series.end_s if hours is None else from_s + round(hours * HOUR_S)
    if from_s >= series.end_s or until_s <= series.start_s:
        covers = " to ".join(to_iso(time_s, site.zone) for time_s in (series.start_s, series.end_s))
        raise InputError.at("--from", f"{to_iso(from_s, site.zone)} is outside the history, which runs from {covers}")
    if forecast and (forecast.series.end_s <= from_s or forecast.series.start_s >= until_s):
        raise InputError.at("--forecast", "covers none of the time that is compared")
    series, gaps = series.steps(0, min(series.step_at(until_s - 1) + 1, len(series))), set(map(str, export.long_gaps))
    warnings = tuple(text for each in loaded for text in each.warnings if text not in gaps)
    return PlantHistory(series.edges_s, series.values, from_s, forecast.series if forecast else None, None, warnings)
