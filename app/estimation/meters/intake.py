"""From new readings to the step means of every power and of the frequency."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from app.estimation.meters.folding import FoldedStep, fold, whole_steps
from app.estimation.meters.running_totals import power_from_totals, totalled_powers
from app.estimation.state import MeterRecord, PlantState, Reading
from app.model.assets.renewables import Renewable
from app.model.base import once_per_part
from app.model.points import GRID, SITE, asset_of
from app.model.series import Readings, Samples
from app.model.site import Site
from app.model.times import step_span
from app.physics.weather import available_kw, weather_of


class Intake(NamedTuple):
    """Each by point."""

    means: dict[str, list[FoldedStep]]
    meters: dict[str, MeterRecord]
    revised: dict[str, list[FoldedStep]]
    """Steps that were folded before, and have a corrected reading."""
    spikes: dict[str, tuple[float, float]]
    derived: dict[str, Samples]
    """The new samples that were worked out from other points."""

    def last_samples_s(self, end_s: int) -> dict[str, int]:
        """The time of the last sample of each point whose newest step ends then."""
        return {point: means[-1].time_s for point, means in self.means.items() if means[-1].end_s == end_s}


def new_readings(state: PlantState, readings: Readings, time_s: int) -> Iterator[tuple[str, Samples]]:
    """A reading after `time_s` is left for later, and one at the newest reading's own time corrects it."""
    for point, samples in readings.items():
        (times_s, values), known = samples, state.latest.get(point)
        if known and len(times_s) and known.time_s < times_s.item(0) and times_s.item(-1) <= time_s:
            yield point, samples
            continue
        first, stop = 0, int(times_s.searchsorted(time_s, side="right"))
        if known and known.time_s <= time_s:
            first = int(times_s.searchsorted(known.time_s))
            first += first < stop and times_s[first] == known.time_s and values[first] == known.value
        if first < stop:
            yield point, Samples(times_s[first:stop], values[first:stop])


@once_per_part
def folded_points(site: Site) -> list[str]:
    points = [asset.points.kw for asset in site.assets] + [GRID.kw] * bool(site.grid) + [SITE.frequency_hz]
    points += [inverter.points.kw for inverter in site.inverters]
    return points + [load.points.demand_kw for load in site.loads] + [r.points.available_kw for r in site.renewables]


@once_per_part
def _unbounded_points(site: Site) -> set[str]:
    """No rating tells that a reading of these is a spike."""
    return {GRID.kw, *(point for load in site.loads for point in (load.points.kw, load.points.demand_kw))}


def take_in(site: Site, state: PlantState, new: Readings, corrected: Readings, time_s: int) -> Intake:
    edge_s, end_s = step_span(time_s, site.zone, site.control.step_minutes)
    derived, steps = dict(derived_samples(site, state.latest, new)), (edge_s, end_s - edge_s)
    unbounded = _unbounded_points(site)
    intake = Intake({}, {}, {}, {}, {point: samples for point, (_, samples) in derived.items()})
    for point in folded_points(site):
        record = state.meters.get(point)
        record = record if record and record.time_s <= time_s else None  # the clock may have been set back
        source, samples = derived.get(point) or ("", new.get(point))
        if record and samples and samples.times_s.item(0) <= record.time_s:
            record, samples = _with_correction(intake, point, record, samples, state.latest.get(point), steps)
        if record and (again := corrected.get(point)):
            record = _with_corrected_steps(intake, point, record, again, steps)
        if samples or (record and record.waiting):
            source = source if samples or not record else record.source
            is_echoed = partial(_is_echoed, site, new, point) if point in unbounded and not source else None
            means, record, spike = fold(record, samples, *steps, is_echoed)
            is_live = record.is_live or (state.step is not None and record.time_s >= time_s - 2 * steps[1])
            if source != record.source or is_live != record.is_live:
                record = record._replace(source=source, is_live=is_live)
            if source.endswith("kwh"):  # it may count in coarse steps, and so says nothing of swings
                means = [each._replace(low=each.mean, high=each.mean, positive=max(each.mean, 0.0)) for each in means]
            if means:
                intake.means[point] = means
            if spike:
                intake.spikes[point] = spike
        if record:
            intake.meters[point] = record
    return intake


def _is_echoed(site: Site, new: Readings, point: str, time_s: int, jump_kw: float) -> bool:
    """A real burst has to be fed by something."""
    echo_kw = 0.0
    for name in (GRID.kw, *(asset.points.kw for asset in site.assets)):
        if asset_of(name) != asset_of(point) and (other := new.get(name)):
            place = int(other.times_s.searchsorted(time_s))
            near = other.values[max(place - 2, 0) : place + 2]
            echo_kw += float(np.ptp(near))
    return echo_kw >= jump_kw / 2


@once_per_part
def _total_points(site: Site) -> set[str]:
    return {total for power in totalled_powers(site) for total in power.totals}


def derived_samples(
    site: Site, latest: Mapping[str, Reading], new: Readings
) -> Iterator[tuple[str, tuple[str, Samples]]]:
    """Powers that are not measured themselves, each with the point that it comes from."""
    for power in totalled_powers(site) if not _total_points(site).isdisjoint(new) else ():
        heard, total = latest.get(power.point), next((latest[p] for p in power.totals if p in latest), None)
        is_measured = power.point in new or (heard and total and heard.time_s > total.time_s)
        if not is_measured and (samples := power_from_totals(power, latest, new)):
            yield power.point, (power.totals[0], samples)
    for source in site.renewables:
        if source.points.available_kw not in new and (found := _from_weather(source, latest, new)):
            yield source.points.available_kw, found


def _from_weather(source: Renewable, latest: Mapping[str, Reading], new: Readings) -> tuple[str, Samples] | None:
    weather = weather_of(source, new)
    if (driver := next((name for name in ("wind_speed_m_s", "irradiance_w_m2") if name in weather), None)) is None:
        return None
    times_s = weather[driver].times_s
    at_times = {name: np.interp(times_s, *samples) for name, samples in weather.items()}
    if "temperature_c" not in at_times and (known := latest.get(source.points.temperature_c)):
        at_times["temperature_c"] = np.full(len(times_s), known.value)
    kw = available_kw(source, at_times)
    return None if kw is None else (source.points.named(driver), Samples(times_s, kw))


def _with_correction(
    intake: Intake, point: str, record: MeterRecord, samples: Samples, was: Reading | None, steps: tuple[int, int]
) -> tuple[MeterRecord, Samples | None]:
    """The newest sample is put right by its weight in its step's mean."""
    first = int(samples.times_s.searchsorted(record.time_s, side="right"))
    if was and was.time_s == record.time_s == samples.times_s[first - 1]:
        mean = record.mean + record.last_share * (samples.values[first - 1 : first] - was.value)
        record = _with_corrected_steps(intake, point, record, Samples(np.array([record.time_s]), mean), steps)
    return record, Samples(samples.times_s[first:], samples.values[first:]) if first < len(samples.times_s) else None


def _with_corrected_steps(
    intake: Intake, point: str, record: MeterRecord, again: Samples, steps: tuple[int, int]
) -> MeterRecord:
    if folded := int(again.times_s.searchsorted(record.time_s, side="right")):
        revised = intake.revised[point] = whole_steps(Samples(again.times_s[:folded], again.values[:folded]), *steps)
        if revised[-1].time_s == record.time_s:
            record = record._replace(mean=revised[-1].mean)
    if record.waiting and folded < len(again.times_s):
        values = dict(zip(again.times_s.tolist(), again.values.tolist(), strict=True))
        times_s, waited = record.waiting
        put_right = np.array([values.get(at_s, was) for at_s, was in zip(times_s.tolist(), waited, strict=True)])
        record = record._replace(waiting=Samples(times_s, put_right))
    return record
