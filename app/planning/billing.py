"""A tariff's demand charges and tiers, laid over a problem's steps."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from app.model.points import GRID
from app.model.series import Floats, Ints, Series
from app.model.site import Site
from app.model.tariffs.demand_charges import TariffDemandCharge, price_changes
from app.model.tariffs.intervals import Intervals, billed_intervals
from app.model.tariffs.tariff import Tariff
from app.model.times import billing_periods
from app.planning.couplings import PricedEnergy, PricedPeak


class PeakState(NamedTuple):
    """Where a demand charge stands before the first step."""

    reached_kw: float
    open_kw: float | None = None
    """The mean import so far of the interval that is under way."""
    past_kw: Mapping[str, float] = MappingProxyType({})


class ChargedPeriod(NamedTuple):
    """A demand charge in one billing period."""

    name: str
    charge: TariffDemandCharge
    period: str
    span: slice
    intervals: Intervals
    reached_kw: float
    free_kw: float
    """Billed whatever happens: the peak reached, or the ratchet's floor by the peaks that are known."""
    known_kw: Mapping[str, float]
    """Those peaks, by period."""


def period_spans(edges_s: Ints, zone: tzinfo, period: str) -> list[slice]:
    """The steps that start in each billing period."""
    periods = billing_periods(int(edges_s[0]), int(edges_s[-1]), zone, period)
    return [slice(*edges_s[:-1].searchsorted(span_s).tolist()) for _, *span_s in periods]


def billed_peaks(site: Site, edges_s: Ints, states: Mapping[str, PeakState]) -> Iterator[ChargedPeriod]:
    for name, charge in site.demand_charges.items():
        assert site.grid is not None
        reached_kw, open_kw, known_kw = states[name]
        periods = billed_intervals(site.grid.tariff, charge, site.zone, edges_s, open_kw)
        for (period, intervals), span in zip(periods, period_spans(edges_s, site.zone, charge.period), strict=True):
            free_kw = max(reached_kw, charge.floor_kw(period, known_kw))
            yield ChargedPeriod(name, charge, period, span, intervals, reached_kw, free_kw, known_kw)
            reached_kw, known_kw = 0.0, {**known_kw, period: reached_kw} if charge.ratchet else known_kw


def priced_peaks(peaks: Sequence[ChargedPeriod], live: bool) -> tuple[PricedPeak, ...]:
    """In live control a peak also pays for the later months whose floor it is likely to raise."""
    found = []
    for name, charge, period, span, intervals, _, free_kw, known_kw in peaks:
        changes = price_changes(charge.price_per_kw, charge.tier_prices)
        changes += _later_floors(charge, period, known_kw) if live else []
        price = charge.price_per_kw + sum(change for above_kw, change in changes if above_kw <= free_kw)
        ahead = tuple((above_kw - free_kw, change) for above_kw, change in changes if above_kw > free_kw)
        peak = PricedPeak(name, span, intervals, free_kw, price, ahead)
        if ratchet := charge.ratchet:
            earlier = (
                at for at, each in enumerate(peaks) if each.name == name and ratchet.looks_back(period, each.period)
            )
            peak = peak._replace(ratchet_share=ratchet.share, ratchet_on=tuple(earlier))
        found.append(peak)
    return tuple(found)


def _later_floors(charge: TariffDemandCharge, period: str, known_kw: Mapping[str, float]) -> list[tuple[float, float]]:
    """For each later month, the peak above which this month's would be billed again, and at what price.

    Those months are expected to repeat last year's peaks. One with no record is left out.
    """
    if not (ratchet := charge.ratchet):
        return []
    peaks_kw, found = {**ratchet.past_peaks_kw, **known_kw}, []
    peaks_kw.pop(period, None)
    for month in np.datetime64(period) + np.arange(1, ratchet.months + 1).astype("timedelta64[M]"):
        if (own_kw := peaks_kw.get(str(month - np.timedelta64(12, "M")))) is not None:
            found.append(
                (
                    max(own_kw, charge.floor_kw(str(month), peaks_kw)) / ratchet.share,
                    ratchet.share * charge.price_per_kw,
                )
            )
            peaks_kw[str(month)] = own_kw
    return found


def priced_tiers(
    tariff: Tariff, zone: tzinfo, likely: Series, month_kwh: float, is_whole_month: bool
) -> tuple[Floats, tuple[PricedEnergy, ...]]:
    """What the tiers that `month_kwh` has reached add to each step's price, and each month's tiers beyond those.

    Where periods' tiers differ, those beyond are weighted by the `likely` import in each period. If `month_kwh` is
    what a whole month is expected to have, its tier is the price of any further kWh, in later months too.
    """
    shares, added, tiers = tariff.period_shares(likely.edges_s, zone), np.zeros(len(likely)), []
    changes = [price_changes(period.import_price or 0.0, period.tier_prices) for period in tariff.periods]
    piece_kwh = (likely[GRID.kw] * likely.hours)[shares.step] * shares.share
    for span in period_spans(likely.edges_s, zone, "month"):
        reached = [sum(change for above_kwh, change in own if above_kwh <= month_kwh) for own in changes]
        added[span] = shares.mean(reached, 0.0)[span]
        if is_whole_month or span.start == span.stop:
            continue
        within = (span.start <= shares.step) & (shares.step < span.stop)
        ahead: defaultdict[float, float] = defaultdict(float)
        for place, own in enumerate(changes):
            weight = float(piece_kwh[within & (shares.period == place)].sum() / piece_kwh[within].sum())
            for above_kwh, change in own:
                if above_kwh > month_kwh and weight:
                    ahead[above_kwh - month_kwh] += weight * change
        tiers.append(PricedEnergy(span, tuple(sorted(ahead.items()))))
        month_kwh = 0.0
    return added, tuple(each for each in tiers if each.price_steps)
