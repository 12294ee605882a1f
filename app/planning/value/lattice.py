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
_PERSISTENCES = np.linspace(0.0, 0.98, 50)


class Spread(NamedTuple):
    """[path, step]: equally likely departures from the forecast."""

    demand_kw: Floats
    """Less any power that has to be taken."""
    renewable_kw: Floats
    """Of what may be curtailed."""
    surprises_kw: Floats
    """Of net demand, from a forecast made one control step before."""


class Lattice(NamedTuple):
    demand_kw: Floats
    """With `renewable_kw`, [step, state]: the departure from the forecast."""
    renewable_kw: Floats
    moves: Floats
    """[step, state, state]: the odds of each state in this step, from each in the step before."""
    surprises_kw: Floats
    """[step, outcome], with the odds of `SURPRISE_ODDS`."""


def lattice_of(spread: Spread, hours: Floats) -> Lattice:
    net_kw = spread.demand_kw - spread.renewable_kw
    order, shares = net_kw.argsort(axis=0, kind="stable"), _shares(tuple(STATE_ODDS), len(net_kw))
    states = ((shares @ np.take_along_axis(each, order, axis=0)).T.copy() for each in spread[:2])
    surprises_kw = (_shares(tuple(SURPRISE_ODDS[:-1] / 0.998), len(net_kw)) @ np.sort(spread.surprises_kw, axis=0)).T
    # A month has more steps than there are paths, so the worst outcome lies beyond the worst that they show.
    worst_kw = 1.5 * surprises_kw[:, -1] - 0.5 * surprises_kw[:, -3]
    moves = _moves()[np.round(_persistence(net_kw, hours) / _PERSISTENCES[1]).astype(int)]
    return Lattice(next(states), next(states), moves, np.column_stack((surprises_kw, worst_kw)))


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
    return np.append(0.0, np.clip(after / np.maximum(before, 1e-9), 0.0, _PERSISTENCES[-1]))


@cache
def _moves() -> Floats:
    """[persistence, state, state], of two normal variables with that correlation."""
    count = 224
    normal = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])
    member = (_shares(tuple(STATE_ODDS), count) > 1e-9) * 1.0
    tables = []
    for kept in _PERSISTENCES:
        exponent = (2 * kept * np.outer(normal, normal) - kept**2 * np.add.outer(normal**2, normal**2)) / (
            2 - 2 * kept**2
        )
        joint = member @ np.exp(exponent) @ member.T
        for _ in range(200):  # until each state keeps its own odds from step to step
            joint = (joint * (STATE_ODDS / joint.sum(axis=1))[:, None]).T
        tables.append(joint / joint.sum(axis=1, keepdims=True))
    return np.array(tables)
