"""A point that is the sum of several tags, such as feeders, or a day and a night register."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np

from app.formats.clock.cadence import Cadence
from app.formats.series.channels import Channel, RejectedValue, RejectedValues, rising
from app.formats.text import listed, shown, words_of
from app.formats.values.causes import WrongColumn
from app.formats.values.naming import PointMapping
from app.formats.values.plausibility import ValidRange
from app.model.series import Flags, Floats, Ints

_TARIFF_WORDS = re.compile(
    r"\b(day|night|(off ?|on ?)?peak|shoulder|dag|nacht|tag|laag|hoog|normaal|dal|piek|jour|nuit|pleines|creuses"
    r"|punta|llano|valle|[hn]t|h[pc]|[tf][1-4]|[12] 8 [1-4])\b|tarie?f"
)


def is_tariff_register(name: str) -> bool:
    """Only such a part may be idle throughout, as a day register is in a weekend's file."""
    return bool(_TARIFF_WORDS.search(words_of(name)))


def summed(parts: list[Channel], limits: ValidRange) -> Channel:
    """It has a value only where each part has one, or is idle because another takes its turn."""
    first = parts[0]
    starts_s, owner = np.unique(np.concatenate([part.cadence.starts_s for part in parts]), return_index=True)
    times_s = rising(np.concatenate([part.times_s for part in parts])[owner])
    lengths_s = np.concatenate([part.cadence.lengths_s for part in parts])[owner]
    lengths_s[:-1] = np.minimum(lengths_s[:-1], np.diff(starts_s))
    values = np.array([_values_at(part, starts_s) for part in parts])
    idle = _idle(parts, values)
    values[idle] = 0.0
    total = limits.settled(values.sum(axis=0), abs(values).sum(axis=0))
    beyond = np.flatnonzero(limits.refuses(total))
    wrong = WrongColumn(limits, PointMapping(first.point), total, total)
    refused = RejectedValues(
        times_s[beyond],
        lambda index: RejectedValue(first.file, float(total[beyond[index]]), wrong.why_not(beyond[index])),
    )
    resting = listed([shown(part.name) for part, flags in zip(parts, idle, strict=True) if flags.any()])
    finest = min((part.cadence for part in parts if len(part.values) > 1), key=lambda each: each.step_s, default=None)
    return replace(
        first,
        name=" + ".join(part.name for part in parts),
        times_s=times_s,
        cadence=Cadence(starts_s, lengths_s, *(finest or first.cadence)[2:]),
        values=np.where(limits.refuses(total), np.nan, total),
        refused=[*(each for part in parts for each in part.refused), refused],
        bad_quality=[each for part in parts for each in part.bad_quality],
        notes=[f"its parts take turns, so {resting} count as 0 while another has a value"] * bool(resting),
    )


def _values_at(part: Channel, starts_s: Ints) -> Floats:
    """A regular row counts for all of its step, and an irregular sample only at its own time."""
    cadence = part.cadence
    row = np.maximum(cadence.starts_s.searchsorted(starts_s, side="right") - 1, 0)
    since_s = starts_s - cadence.starts_s[row]
    return np.where(
        (since_s >= 0) & (since_s < (cadence.lengths_s[row] if cadence.regular else 1)), part.values[row], np.nan
    )


def _idle(parts: list[Channel], values: Floats) -> Flags:
    """Where a part has no value while another counts, of two that seldom count at once."""
    known = ~np.isnan(values)
    idle = np.zeros(values.shape, dtype=bool)
    lacking = {index for index in range(len(parts)) if not known[index].all()}
    for counting in (known, known & (values != 0)) if lacking else ():
        counts = counting.sum(axis=1)
        for own, other in permutations(range(len(parts)), 2):
            # Two feeders whose one or two readings happen to be staggered are no registers.
            is_shown = min(counts[own], counts[other]) >= 2 and parts[own].cadence.regular
            if own in lacking and (is_shown or is_tariff_register(parts[own].name)):
                idle[own] |= ~known[own] & counting[other] & _take_turns(counting[own], counting[other])
    return idle


def _take_turns(one: Flags, other: Flags) -> bool:
    """Both may count in the step in which they change over."""
    turns = one[one != other]
    overlap, changeovers = np.count_nonzero(one & other), np.count_nonzero(np.diff(turns))
    return bool(overlap <= min(changeovers, turns.sum() / 2, (~turns).sum() / 2))
