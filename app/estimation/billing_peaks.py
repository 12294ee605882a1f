"""Each demand charge's peak, from the tie's steps. Only the steps that may yet change a peak are kept."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from app.estimation.meters.tie import WHOLE_SHARE, TieNews
from app.estimation.state import BillingPeak, ImportStep, PlantState
from app.model.site import Site
from app.model.tariffs.demand_charges import TariffDemandCharge
from app.model.tariffs.tariff import Tariff
from app.model.times import billing_period, billing_periods, step_span

# A correction can take back so many of a period's highest intervals: the most where they have few steps.
FEWEST_KEPT, MOST_KEPT, KEPT_STEPS = 3, 8, 24

_StepsByInterval = dict[tuple[int, int], list[ImportStep]]


class _Ranked(NamedTuple):
    kw: float
    steps: tuple[ImportStep, ...]


def billing_peaks(site: Site, tariff: Tariff, state: PlantState, news: TieNews, time_s: int) -> dict[str, BillingPeak]:
    """A charge that a revision adds, or whose hours it changes, goes by the steps that have been kept."""
    return {
        label: _peak(site, tariff, charge, last_peak(site, label, state, time_s), news, time_s)
        for label, charge in site.demand_charges.items()
    }


def last_peak(site: Site, label: str, state: PlantState, time_s: int) -> BillingPeak:
    """The state's. A charge that is new starts from its file, and from the kept steps of its present period."""
    charge = site.demand_charges[label]
    period, start_s, _ = next(billing_periods(time_s, time_s + 1, site.zone, charge.period))
    if (was := state.peaks.get(label)) and len(was.period) == len(period):
        return was
    kept = [*(step for peak in state.peaks.values() for step in peak.steps), *(each.step for each in state.month.steps)]
    return BillingPeak(period, charge.peak_so_far_kw, steps=tuple(step for step in kept if step.end_s > start_s))


def _peak(
    site: Site, tariff: Tariff, charge: TariffDemandCharge, was: BillingPeak, news: TieNews, time_s: int
) -> BillingPeak:
    period, step_s = billing_period(time_s, site.zone, charge.period), site.control.step_minutes * 60
    known = (each if each.length_s else each._replace(length_s=step_s) for each in was.steps)
    intervals = _by_interval(site, charge, news.laid_over(known).values())
    ranked = _ranked(site, tariff, charge, intervals, time_s)
    given_kw = _given_kw(charge, was, period)
    peaks_kw = was.past_kw | {
        each: max([given_kw.get(each, 0.0), *(top.kw for top in ranked[each][:1])])
        for each in (*ranked, *was.past_given_kw, was.period, period)
    }
    past_kw = {each: kw for each, kw in sorted(peaks_kw.items()) if _still_counts(charge, period, each)}
    last = list(past_kw)[-1:]
    count = min(max(KEPT_STEPS * step_s // (60 * (charge.interval_minutes or 1)), FEWEST_KEPT), MOST_KEPT)
    highest = [*ranked[period][:count], *(top for each in last for top in ranked[each][:FEWEST_KEPT])]
    kept = {step for top in highest for step in top.steps} | _unsettled(intervals, step_s)
    return BillingPeak(
        period,
        peaks_kw[period],
        given_kw.get(period, 0.0),
        tuple(sorted(kept)),
        _open_kw(site, charge, intervals, time_s),
        past_kw,
        {each: given_kw.get(each, 0.0) for each in last},
    )


def _given_kw(charge: TariffDemandCharge, was: BillingPeak, period: str) -> dict[str, float]:
    """By period: the part of its peak that rests on no kept step. A month that has ended has at least the file's."""
    filed_kw = (
        {each: kw for each, kw in charge.ratchet.past_peaks_kw.items() if each < period} if charge.ratchet else {}
    )
    own_kw = max(was.kw if was.given_kw is None else was.given_kw, filed_kw.get(was.period, 0.0))
    return filed_kw | was.past_kw | was.past_given_kw | {was.period: own_kw}


def _still_counts(charge: TariffDemandCharge, period: str, earlier: str) -> bool:
    """A day's peak is on its month's bill, and a month's may be a later one's floor."""
    if earlier >= period:
        return False
    if charge.period == "day":
        return earlier[:-2] == period[:-2]
    return bool(charge.ratchet and charge.ratchet.looks_back(period, earlier))


def _by_interval(site: Site, charge: TariffDemandCharge, steps: Iterable[ImportStep]) -> _StepsByInterval:
    """The steps that reach into each interval, by its start and end. With no interval, each step is its own."""
    if not (minutes := charge.interval_minutes):
        return {(step.start_s, step.end_s): [step] for step in steps}
    found: _StepsByInterval = defaultdict(list)
    for step in steps:
        for start_s in range(step_span(step.start_s, site.zone, minutes)[0], step.end_s, 60 * minutes):
            found[start_s, start_s + 60 * minutes].append(step)
    return found


def _ranked(
    site: Site, tariff: Tariff, charge: TariffDemandCharge, intervals: _StepsByInterval, time_s: int
) -> Mapping[str, list[_Ranked]]:
    """By billing period, highest first: the intervals that have ended, and began within the charge's hours."""
    ended = [span_s for span_s in intervals if span_s[1] <= time_s]
    counts = tariff.counts(charge, np.array([start_s for start_s, _ in ended], np.int64), site.zone)
    found: dict[str, set[_Ranked]] = defaultdict(set)  # the intervals within one long step are one candidate
    for start_s, end_s in (span_s for span_s, is_counted in zip(ended, counts.tolist(), strict=True) if is_counted):
        steps = intervals[start_s, end_s]
        if charge.interval_minutes:
            energy, known_s = _imported(steps, start_s, end_s)
            # What was measured of an interval with a gap is the least that it can be billed for.
            kw = energy / (known_s if known_s > WHOLE_SHARE * (end_s - start_s) else end_s - start_s)
        elif steps[0].coverage >= WHOLE_SHARE:
            kw = steps[0].kw
        else:
            continue
        found[billing_period(start_s, site.zone, charge.period)].add(_Ranked(kw, tuple(steps)))
    return defaultdict(list, {period: sorted(each, reverse=True) for period, each in found.items()})


def _imported(steps: Iterable[ImportStep], from_s: int, to_s: int) -> tuple[float, float]:
    """The kW-seconds that were measured in a span, and the seconds that they cover."""
    energy = known_s = 0.0
    for step in steps:
        covered_s = max(min(step.end_s, to_s) - max(step.start_s, from_s), 0) * step.coverage
        energy, known_s = energy + step.import_kw * covered_s, known_s + covered_s
    return energy, known_s


def _unsettled(intervals: _StepsByInterval, step_s: int) -> set[ImportStep]:
    """The steps of the newest intervals, to which late samples may add, and in which a spike may yet be found."""
    newest_s = max((step.end_s for steps in intervals.values() for step in steps), default=0)
    return {step for (_, end_s), steps in intervals.items() if end_s > newest_s - 2 * step_s for step in steps}


def _open_kw(site: Site, charge: TariffDemandCharge, intervals: _StepsByInterval, time_s: int) -> float | None:
    if not charge.interval_minutes:
        return None
    edge_s = step_span(time_s, site.zone, site.control.step_minutes)[0]
    span_s = step_span(edge_s, site.zone, charge.interval_minutes)
    energy, known_s = _imported(intervals.get(span_s, ()), span_s[0], edge_s)
    return energy / known_s if known_s else None
