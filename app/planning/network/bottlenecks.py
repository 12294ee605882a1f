"""The network's ratings as limits on sums of real powers, with no power flow. This file needs no numba.

All that the assets behind a branch give or take has to pass it, or a branch beside it. Losses and voltages are
not seen.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from app.model.points import GRID, SITE
from app.model.series import Floats
from app.model.site import Site
from app.physics.flow.circuit import Circuit
from app.physics.flow.layout import Layout
from app.planning.network.ranges import PowerRange, evened, move_costs, pooled

# A line or a transformer keeps this share of its rating for the losses and the sag in voltage.
UNSEEN_SHARE = 0.02
_SLACK_KW = 1e-6


class Bottlenecks:
    """Powers are by asset, then the grid's and the surplus, each signed as its point is."""

    def __init__(self, site: Site) -> None:
        self._layout = layout = Layout.of(site)
        circuit, walk = layout.circuit, layout.circuit.walk
        self.points = [*layout.kw_points, GRID.kw, SITE.surplus_kw]
        self.row = layout.row | {GRID.asset_id: len(layout.ids)}
        self.sign = np.append(layout.kw_per_kw.sum(axis=0).round(), (1.0, -1.0))
        behind = np.pad(np.stack((layout.kw_per_kw, layout.kvar_per_kw), axis=1), ((0, 0), (0, 0), (0, 2)))
        for bus in walk.order[:0:-1].tolist():
            behind[walk.parent[bus]] += behind[bus]
        self._ratings_kw = _ratings_kw(layout)
        self._kw_behind, limited = behind[:, 0], np.flatnonzero(np.isfinite(self._ratings_kw[:, 0]))
        self.labels = [circuit.branch_labels[link] for link in walk.link[limited]]
        self._kw_per_kw, self._limits_kw = behind[limited, 0], self._ratings_kw[limited].T
        # Units and converters choose their own reactive power, so only that of a part with neither is known.
        is_known = ~behind[limited, 0, : len(site.units)].any(axis=1) & (walk.zone[limited] != limited)
        self._kvar_per_kw = behind[limited, 1] * is_known[:, None]

    def relieved(self, wanted_kw: Floats, ranges: PowerRange[Floats]) -> tuple[Floats, str]:
        """The powers with each overload moved away in merit order, and the first branch that called for it."""
        kw, cause, hopeless = wanted_kw.copy(), "", np.zeros(2 * len(self.labels), bool)
        per_kw = pooled(ranges, np.vstack((self._kw_per_kw, -self._kw_per_kw)) * self.sign)
        adding, taking = move_costs(ranges)
        for _ in range(4 * (len(kw) + len(hopeless))):
            room_kw = self._room_kw(kw).ravel()
            if not (over := (room_kw < -_SLACK_KW) & ~hopeless).any():
                break
            worst = int(np.where(over, room_kw, 0.0).argmin())
            reach_kw = np.array((ranges.high_kw - kw, kw - ranges.low_kw))
            up_kw, down_kw = np.where(self.sign > 0, reach_kw, reach_kw[::-1])
            relief = per_kw[worst] - per_kw[worst, :, None]
            able = (relief > 1e-9) & (up_kw[:, None] > _SLACK_KW) & (down_kw > _SLACK_KW)
            able[:, -1] = False  # a surplus is no real load
            costs = np.where(able, (adding[:, None] + taking) / np.maximum(relief, 1e-9), np.inf)
            hopeless[worst] = True
            for pair in np.argsort(costs, axis=None, kind="stable")[: able.sum()].tolist():
                up, down = divmod(pair, len(kw))
                burden = per_kw[:, up] - per_kw[:, down]
                clear_kw = (room_kw.clip(0.0)[burden > 1e-9] / burden[burden > 1e-9]).min(initial=np.inf)
                if (
                    move_kw := min(-room_kw[worst] / relief[up, down], up_kw[up], down_kw[down], clear_kw)
                ) > _SLACK_KW / 2:
                    kw[[up, down]] += self.sign[[up, down]] * (move_kw, -move_kw)
                    kw, cause, hopeless[worst] = (
                        evened(ranges, kw),
                        cause or self.labels[worst % len(self.labels)],
                        False,
                    )
                    break
        return kw, cause

    def overloaded(self, kw: Floats) -> list[str]:
        excess_kw = -self._room_kw(kw) - UNSEEN_SHARE * self._limits_kw
        return [self.labels[place] for place in np.flatnonzero(excess_kw.max(axis=0) > 0)]

    def shared_room_kw(self, values: Mapping[str, float], ids: Sequence[str], free_kw: Floats) -> Floats:
        """[source, (down, up)]: as much of `free_kw` as these can all use at once, the first before the others."""
        room_kw = self._room_kw(np.array([values.get(point, 0.0) for point in self.points]))[::-1].clip(0.0)
        found_kw = free_kw.copy()
        for name, own_kw in zip(ids, found_kw, strict=True):
            passed = self._kw_per_kw[:, self.row[name]] > 0
            own_kw[:] = np.minimum(own_kw, room_kw[:, passed].min(axis=1, initial=np.inf))
            room_kw[:, passed] -= own_kw[:, None]
        return found_kw

    def converter_kw(self, kw: Floats) -> dict[str, Floats]:
        """By point, for powers [power, step]. Converters side by side share by rating."""
        circuit, found = self._layout.circuit, {}
        held = circuit.converters.held_bus
        entries = np.where(held < 0, circuit.walk.zone[circuit.converters.dc_bus], held).tolist()
        for part, bus in zip(self._layout.network.converters, entries, strict=True):
            out_kw, scales = self._kw_behind[bus] @ kw, part.rated_kva / self._ratings_kw[bus]
            found[part.points.kw] = out_kw * np.where(out_kw > 0, *scales) * (1 if circuit.is_dc[bus] else -1)
        return found

    def _room_kw(self, kw: Floats) -> Floats:
        """[(out, in), branch]. An overloaded branch is taken to keep its power factor as it is relieved."""
        out_kw, kvar = self._kw_per_kw @ kw, self._kvar_per_kw @ kw
        most_kw = np.maximum(
            np.sqrt((self._limits_kw**2 - kvar**2).clip(0.0)),
            self._limits_kw * np.abs(out_kw) / np.maximum(np.hypot(out_kw, kvar), _SLACK_KW),
        )
        return np.asarray(most_kw - (out_kw, -out_kw))


def _ratings_kw(layout: Layout) -> Floats:
    """[bus, (out, in)]: what all the branches can carry that leave the part of the tree from this bus down."""
    circuit, converters = layout.circuit, layout.circuit.converters
    ratings_kw = np.zeros((circuit.bus_count, 2))
    ratings_kw[circuit.root] = np.inf
    efficiencies = [None] * len(circuit.branches.start) + converters.efficiency.tolist()
    for link, kva, efficiency in zip(layout.network.links, circuit.limit_kva.tolist(), efficiencies, strict=True):
        for end, buses in enumerate(_ways_up(circuit, *(circuit.bus_index[bus] for bus in link))):
            if efficiency is None:
                ratings_kw[buses] += kva * (1 - UNSEEN_SHARE)
            else:  # its rating is at its AC end, which comes first
                ratings_kw[buses] += (kva / efficiency, kva * efficiency) if end else kva
    return ratings_kw


def _ways_up(circuit: Circuit, one: int, other: int) -> tuple[list[int], list[int]]:
    """From each of two buses up the tree, short of where the ways meet."""
    parent, ways = circuit.walk.parent, ([one], [other])
    if parent[one] == other or parent[other] == one:
        return ([one], []) if parent[one] == other else ([], [other])
    for way in ways:
        while parent[way[-1]] >= 0:
            way.append(int(parent[way[-1]]))
    both = {*ways[0]} & {*ways[1]}
    return [bus for bus in ways[0] if bus not in both], [bus for bus in ways[1] if bus not in both]
