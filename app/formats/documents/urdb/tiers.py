"""A rate's tiers end at their `max`, and a tariff's begin above a threshold."""

from collections.abc import Sequence
from itertools import pairwise

from app.formats.documents.urdb.rate import RateTier


def tier_steps(tiers: Sequence[RateTier], place: str, notes: list[str]) -> list[tuple[float, float]]:
    """Each threshold at which the price changes, and the price above it."""
    steps, reached = list[tuple[float, float]](), 0.0
    for number, (below, tier) in enumerate(pairwise(tiers), 1):
        if not (below.has_limit and below.max > reached):
            notes.append(f"{place}: the tiers after tier {number} are left out, since it has no rising max.")
            return steps
        reached = below.max
        steps += [(reached, tier.price)] if tier.price != below.price else []
    if tiers and tiers[-1].has_limit:
        notes.append(f"{place}: the last tier's max of {tiers[-1].max:g} is left out, so its price goes on above that.")
    return steps
