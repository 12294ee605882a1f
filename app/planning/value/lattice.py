"""Paths of demand and renewable power, reduced to a few states for each step and the odds of moving between them."""

from functools import cache
from math import exp, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from app.kernels import kernel, rank
from app.model.series import Floats

STATE_ODDS = np.array((3, 11, 24, 36, 24, 11, 3)) / 112
"""From the least net demand to the most. The outer states are rare, since it is they that empty a store."""
SURPRISE_ODDS = np.append(np.array((6, 20, 30, 30, 16, 7, 2, 1)) / 112 * 0.998, 0.002)
MEMORY_HOURS = 12.0
_STATE_ODDS, _SHOWN_ODDS = tuple(STATE_ODDS.tolist()), tuple((SURPRISE_ODDS[:-1] / SURPRISE_ODDS[:-1].sum()).tolist())
_CORRELATIONS = np.linspace(0.0, 0.98, 25)


class PathErrors(NamedTuple):
    """[path, step]: equally likely departures from the forecast."""

    demand_kw: Floats
    """Less any power that has to be taken."""
    renewable_kw: Floats
    """Of what may be curtailed."""


class Lattice(NamedTuple):
    demand_kw: Floats
    """With `renewable_kw`, [step, state]: the departure from the forecast."""
    renewable_kw: Floats
    moves: Floats
    """[step, state, state]: the odds of each state in this step, from each in the step before."""
    surprises_kw: Floats
    """[step, state, outcome], with the odds of `SURPRISE_ODDS`. One more state, the last, is the forecast itself."""


def lattice_of(spread: PathErrors, surprises: PathErrors | None, renewable_kw: Floats, hours: Floats) -> Lattice:
    """`surprises` are from forecasts made one control step before, and matter only where a tie takes them.

    `renewable_kw` is the forecast of what may be curtailed.
    """
    by_step = np.ascontiguousarray(spread.demand_kw.T), np.ascontiguousarray(spread.renewable_kw.T)
    net_kw, shares = by_step[0] - by_step[1], _shares(_STATE_ODDS, len(spread.demand_kw)).T
    demand_kw, more_kw = _by_rank(net_kw, *by_step) @ shares
    moves = _moves(_persistence(net_kw, hours))
    if surprises is None:
        return Lattice(demand_kw, more_kw, moves, np.zeros((len(hours), len(STATE_ODDS) + 1, len(SURPRISE_ODDS))))
    by_state_kw = renewable_kw[:, None] + np.column_stack((more_kw, np.zeros(len(hours))))
    return Lattice(demand_kw, more_kw, moves, _surprises_kw(surprises, by_state_kw))


@kernel
def _by_rank(net_kw: Floats, demand_kw: Floats, renewable_kw: Floats) -> Floats:
    """[2, step, rank]: the two parts of each step's net demands, in the order of those."""
    steps, paths = net_kw.shape
    found_kw, ranks = np.zeros((2, steps, paths)), np.empty(paths, np.int64)
    for step in range(steps):
        rank(net_kw[step], ranks)
        for path in range(paths):
            found_kw[0, step, ranks[path]] = demand_kw[step, path]
            found_kw[1, step, ranks[path]] = renewable_kw[step, path]
    return found_kw


def _surprises_kw(surprises: PathErrors, renewable_kw: Floats) -> Floats:
    """A renewable's surprises grow with its power, which is given by [step, state]: in a calm it cannot fall."""
    scale = renewable_kw / np.maximum(renewable_kw[:, -1:], 1e-9)
    demand_kw = surprises.demand_kw.T[:, None]
    net_kw = demand_kw - scale[..., None] * surprises.renewable_kw.T[:, None]
    net_kw.sort()
    found_kw = net_kw @ _shares(_SHOWN_ODDS, net_kw.shape[-1]).T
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


@kernel
def _persistence(net_kw: Floats, hours: Floats) -> Floats:
    """The correlation of each step with the one before that gives the paths' own spread of energy over many hours.

    That spread is what a store must cover. Brief errors lower the plain correlation, and would make it too narrow.
    """
    (steps, paths), before = net_kw.shape, 0.0
    found, energy_kwh = np.zeros(steps), np.zeros(paths)
    for step in range(steps):
        kw, kept, mean_kw, variance, after, own = net_kw[step], exp(-hours[step] / MEMORY_HOURS), 0.0, 0.0, 0.0, 0.0
        for path in range(paths):
            mean_kw += kw[path] / paths
        for path in range(paths):
            variance += (kw[path] - mean_kw) ** 2 / paths
            after += energy_kwh[path] * kw[path]
            energy_kwh[path] = kept * energy_kwh[path] + kw[path] * hours[step]
            own += energy_kwh[path] * kw[path]
        deviation_kw = sqrt(variance) + 1e-9
        found[step], before = min(max(after / deviation_kw / max(before, 1e-9), 0.0), 1.0), own / deviation_kw
    return found


def _moves(persistence: Floats) -> Floats:
    """Each step's table is the mix of two that keeps this much of an error."""
    tables, kept = _normal_moves()
    places = np.arange(len(kept))
    weights = np.maximum(1 - np.abs(np.interp(persistence, kept, places)[:, None] - places), 0.0)
    return np.asarray(weights @ tables.reshape(len(tables), -1)).reshape(-1, *tables.shape[1:])


@cache
def _normal_moves() -> tuple[Floats, Floats]:
    """[table, state, state], of two normal variables with rising correlations; and how much of an error each keeps.

    That is less than the correlation, since a state forgets where in its range an error lay.
    """
    count = 224
    normal = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])
    member = (_shares(_STATE_ODDS, count) > 1e-9) * 1.0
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
