"""The intervals over which a demand charge averages import, laid over steps of any length."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from app.model.series import Floats, Ints
from app.model.tariffs.demand_charges import TariffDemandCharge
from app.model.tariffs.tariff import Tariff
from app.model.times import billing_periods, step_span


class Intervals(NamedTuple):
    """Those that count in one billing period. Each entry is a step's share in an interval's mean."""

    interval: Ints
    step: Ints
    share: Floats
    given_kw: Floats
    """By interval: the part of its mean that was imported before the first step."""
    starts_s: Ints

    def means_kw(self, import_kw: Floats) -> Floats:
        return np.bincount(self.interval, self.share * import_kw[self.step], len(self.given_kw)) + self.given_kw


def billed_intervals(
    tariff: Tariff, charge: TariffDemandCharge, zone: tzinfo, edges_s: Ints, open_kw: float | None = None
) -> Iterator[tuple[str, Intervals]]:
    """For each billing period that the steps touch, with its label. An interval counts by the time at which it starts.

    `open_kw` is the mean import of the first interval up to the first step. An interval that is only partly known
    is averaged over that part.
    """
    marks_s = edges_s
    if minutes := charge.interval_minutes:
        marks_s = np.arange(step_span(int(edges_s[0]), zone, minutes)[0], edges_s[-1] + 60 * minutes, 60 * minutes)
    cuts_s = np.union1d(edges_s, marks_s[1:-1])
    interval, step = (each.searchsorted(cuts_s[:-1], side="right") - 1 for each in (marks_s, edges_s))
    lengths_s, given_kw = np.diff(cuts_s), np.zeros(len(marks_s) - 1)
    known_s = np.asarray(np.bincount(interval, lengths_s), float)
    if open_kw is not None:
        known_s[0] += edges_s[0] - marks_s[0]
        given_kw[0] = open_kw * (edges_s[0] - marks_s[0]) / known_s[0]
    share, counts = lengths_s / known_s[interval], tariff.counts(charge, marks_s[:-1], zone)
    for label, from_s, to_s in billing_periods(int(edges_s[0]), int(edges_s[-1]), zone, charge.period):
        kept = (counts & (from_s <= marks_s[:-1]) & (marks_s[:-1] < to_s))[interval]
        # All the intervals within one long step have its mean, so the first stands for them.
        whole = np.flatnonzero(kept & (share == 1))
        kept[whole[1:][np.diff(step[whole]) == 0]] = False
        own, places = np.unique(interval[kept], return_inverse=True)
        yield label, Intervals(places, step[kept], share[kept], given_kw[own], marks_s[own])
