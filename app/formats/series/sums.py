"""A point that is the sum of several tags, such as feeders, or a day and a night register."""

import re
from dataclasses import replace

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
    r"|punta|llano|valle)\b|tarie?f"
)
# With a power, these are as likely transformers and feeders.
_TARIFF_CODES = re.compile(r"\b([hn]t|h[pc]|[tf][1-4]|[12] 8 [1-4])\b")


def is_tariff_register(name: str, is_energy: bool) -> bool:
    """Only such a part may be idle throughout, as a day register is in a weekend's file."""
    words = words_of(name)
    return bool(_TARIFF_WORDS.search(words) or (is_energy and _TARIFF_CODES.search(words) and "feeder" not in words))


def summed(parts: list[Channel], limits: ValidRange, fills: bool) -> Channel:
    """It has a value only where each part has one, or is idle because another takes its turn.

    With `fills`, a regular row counts for all of its step, and otherwise only at its own time.
    """
    first = parts[0]
    starts_s, owner = np.unique(np.concatenate([part.cadence.starts_s for part in parts]), return_index=True)
    times_s = rising(np.concatenate([part.times_s for part in parts])[owner])
    lengths_s = np.concatenate([part.cadence.lengths_s for part in parts])[owner]
    lengths_s[:-1] = np.minimum(lengths_s[:-1], np.diff(starts_s))
    values = np.array([_values_at(part, starts_s, fills) for part in parts])
    idle = _idle(parts, values, times_s)
    values[idle] = 0.0
    total = limits.settled(values.sum(axis=0), abs(values).sum(axis=0))
    is_beyond = limits.refuses(total)
    beyond = np.flatnonzero(is_beyond)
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
        values=np.where(is_beyond, np.nan, total),
        refused=[*(each for part in parts for each in part.refused), refused],
        bad_quality=[each for part in parts for each in part.bad_quality],
        notes=[f"its parts take turns, so {resting} count as 0 while another has a value"] * bool(resting),
    )


def _values_at(part: Channel, starts_s: Ints, fills: bool) -> Floats:
    cadence = part.cadence
    row = np.maximum(cadence.starts_s.searchsorted(starts_s, side="right") - 1, 0)
    since_s = starts_s - cadence.starts_s[row]
    return np.where(
        (since_s >= 0) & (since_s < (cadence.lengths_s[row] if fills and cadence.regular else 1)),
        part.values[row],
        np.nan,
    )


def _idle(parts: list[Channel], values: Floats, times_s: Ints) -> Flags:
    """Where a part is blank while another counts, of two that take turns. A wrong or a bad value is no blank."""
    known = ~np.isnan(values)
    idle = np.zeros(values.shape, dtype=bool)
    for own, part in enumerate(parts):
        if known[own].all():
            continue
        # A power that is 0 whenever another is blank may be a pump that happened to run during an outage.
        for counting, changeovers in ((known, 1), (known & (values != 0), 1 if part.mapping.unit.per_step else 3)):
            for other in counting[np.arange(len(parts)) != own]:
                idle[own] |= ~known[own] & other & _takes_turns(part, counting[own], other, changeovers)
        for wrong in (*part.refused, *part.bad_quality):
            idle[own] &= ~np.isin(times_s, wrong.times_s)
    return idle


def _takes_turns(part: Channel, own: Flags, other: Flags, least_changeovers: int) -> bool:
    """Both may count in the step in which they change over. Unless its name says so, the rows must show it."""
    turns, is_energy = own[own != other], part.mapping.unit.per_step
    changeovers, fewest_steps = np.count_nonzero(np.diff(turns)), min(turns.sum(), (~turns).sum())
    is_shown = fewest_steps >= 2 and part.cadence.regular and changeovers >= least_changeovers
    is_apart = np.count_nonzero(own & other) <= min(changeovers, fewest_steps / 2)
    return bool(is_apart and (is_shown or is_tariff_register(part.name, is_energy)))
