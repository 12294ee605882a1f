"""Paths of demand and renewable power, reduced to a few states for each step and the odds of moving between them."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from app.model.series import Floats

STATE_ODDS = np.array((3, 11, 24, 36, 24, 11, 3)) / 112
"""From the least net demand to the most. The outer states are rare, since it is they that empty a store."""
SURPRISE_ODDS = np.append(np.array((6, 20, 30, 30, 16, 7, 2, 1)) / 112 * 0.998, 0.002)
MEMORY_HOURS = 12.0
_CORRELATIONS = np.linspace(0.0, 0.98, 25)


class PathErrors(NamedTuple):
    """[path, step]: equally likely departures from the forecast."""

    demand_kw: Floats
    """Less any power that has to be taken."""
    renewable_kw: Floats
    """Of what may be curtailed."""
    demand_surprises_kw: Floats
    """With the next, from a forecast made one control step before."""
    renewable_surprises_kw: Floats


class Lattice(NamedTuple):
    demand_kw: Floats
    """With `renewable_kw`, [step, state]: the departure from the forecast."""
    renewable_kw: Floats
    moves: Floats
    """[step, state, state]: the odds of each state in this step, from each in the step before."""
    surprises_kw: Floats
    """[step, state, outcome], with the odds of `SURPRISE_ODDS`. One more state, the last, is the forecast itself."""


def lattice_of(spread: PathErrors, renewable_kw: Floats, hours: Floats) -> Lattice:
    """`renewable_kw` is the forecast of what may be curtailed."""
    net_kw = spread.demand_kw - spread.renewable_kw
    order, shares = net_kw.argsort(axis=0, kind="stable"), _shares(tuple(STATE_ODDS), len(net_kw))
    demand_kw, more_kw = ((shares @ np.take_along_axis(each, order, axis=0)).T.copy() for each in spread[:2])
    moves = _moves(_persistence(net_kw, hours))
    by_state_kw = renewable_kw[:, None] + np.column_stack((more_kw, np.zeros(len(hours))))
    return Lattice(demand_kw, more_kw, moves, _surprises_kw(spread, by_state_kw))


def _surprises_kw(spread: PathErrors, renewable_kw: Floats) -> Floats:
    """A renewable's surprises grow with its power, which is given by [step, state]: in a calm it cannot fall."""
    scale = renewable_kw / np.maximum(renewable_kw[:, -1:], 1e-9)
    demand_kw = spread.demand_surprises_kw.T[:, None]
    net_kw = np.sort(demand_kw - scale[..., None] * spread.renewable_surprises_kw.T[:, None])
    found_kw = net_kw @ _shares(tuple(SURPRISE_ODDS[:-1] / SURPRISE_ODDS[:-1].sum()), net_kw.shape[-1]).T
    # A month has more steps than there are paths, so the worst outcome lies beyond the worst that they show.
    worst_kw = np.minimum(1.5 * found_kw[..., -1] - 0.5 * found_kw[..., -3], renewable_kw + 1.5 * demand_kw.max(axis=2))
    return np.dstack((found_kw, np.maximum(worst_kw, found_kw[..., -1])))


@cache
def _shares(odds: tuple[float, ...], paths: int) -> Floats:
    """[state, rank]: each state is the mean of a run of the paths, taken in order."""
    edges = np.cumsum((0, *odds)) * paths
    ranks = np.arange(paths)
    overlap = np.clip(np.minimum(edges[1:, None], ranks + 1) - np.maximum(edges[:-1, None], ranks), 0.0, 1.0)
    return np.asarray(overlap / overlap.sum(axis=1, keepdims=True))


def _persistence(net_kw: Floats, hours: Floats) -> Floats:
    """The correlation of each step with the one before that gives the paths' own spread of energy over many hours.

    That spread is what a store must cover. Brief errors lower the plain correlation, and would make it too narrow.
    """
    ends = np.cumsum(hours)
    energy_kwh = (net_kw * hours) @ np.triu(np.exp(-np.abs(ends[:, None] - ends) / MEMORY_HOURS))
    standard = net_kw / (net_kw.std(axis=0) + 1e-9)
    before, after = (np.einsum("ps,ps->s", energy_kwh[:, :-1], each) for each in (standard[:, :-1], standard[:, 1:]))
    return np.append(0.0, np.clip(after / np.maximum(before, 1e-9), 0.0, 1.0))


def _moves(persistence: Floats) -> Floats:
    """Each step's table is the mix of two that keeps this much of an error."""
    tables, kept = _normal_moves()
    place = np.interp(persistence, kept, np.arange(len(kept)))
    low = np.minimum(place.astype(int), len(kept) - 2)
    return np.asarray(tables[low] + (place - low)[:, None, None] * (tables[low + 1] - tables[low]))


@cache
def _normal_moves() -> tuple[Floats, Floats]:
    """[table, state, state], of two normal variables with rising correlations; and how much of an error each keeps.

    That is less than the correlation, since a state forgets where in its range an error lay.
    """
    count = 224
    normal = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])
    member = (_shares(tuple(STATE_ODDS), count) > 1e-9) * 1.0
    tables = []
    for kept in _CORRELATIONS:
        exponent = (2 * kept * np.outer(normal, normal) - kept**2 * np.add.outer(normal**2, normal**2)) / (
            2 - 2 * kept**2
        )
        joint = member @ np.exp(exponent) @ member.T
        for _ in range(200):  # until each state keeps its own odds from step to step
            joint = (joint * (STATE_ODDS / joint.sum(axis=1))[:, None]).T
        tables.append(joint / joint.sum(axis=1, keepdims=True))
    found = np.array([*tables, np.eye(len(STATE_ODDS))])
    return found, np.sort(np.linalg.eigvals(found).real)[:, -2]
