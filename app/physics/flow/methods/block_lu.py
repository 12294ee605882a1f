"""Sparse LU of many matrices with one pattern of 2 × 2 blocks, in time that grows in line with a network's buses.

SciPy's sparse solvers take one matrix a call and analyse it anew, which costs more than a whole flow here.
"""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.kernels import kernel
from app.model.series import Floats, Ints


class Elimination(NamedTuple):
    """Pivot i is bus `order[i]`; its entries run from `first[i]` to `first[i + 1]`. Bus b's diagonal is slot b."""

    order: Ints
    first: Ints
    neighbour: Ints
    lower: Ints
    """The slot of (neighbour, pivot)."""
    upper: Ints
    """The slot of (pivot, neighbour)."""
    target: Ints
    """For each pivot in turn, the slot of each pair of its neighbours."""


def plan_elimination(size: int, pairs: Iterable[tuple[int, int]]) -> tuple[Elimination, dict[tuple[int, int], int]]:
    """Order the pivots by least degree. Also returns the slot of each (row, column), fill-in included."""
    linked: list[set[int]] = [set() for _ in range(size)]
    for one, other in pairs:
        linked[one].add(other)
        linked[other].add(one)
    slots = {(bus, bus): bus for bus in range(size)}

    def slot(row: int, column: int) -> int:
        return slots.setdefault((row, column), len(slots))

    later: dict[int, list[int]] = {}
    queue = sorted((len(linked[bus]), bus) for bus in range(size))
    while queue:
        degree, pivot = heapq.heappop(queue)
        if pivot not in later and degree == len(linked[pivot]):
            later[pivot] = sorted(linked[pivot])
            for bus in later[pivot]:
                linked[bus] |= linked[pivot]
                linked[bus] -= {bus, pivot}
                heapq.heappush(queue, (len(linked[bus]), bus))
    columns = (
        list(later),
        np.cumsum([0, *map(len, later.values())]),
        [bus for buses in later.values() for bus in buses],
        [slot(bus, pivot) for pivot, buses in later.items() for bus in buses],
        [slot(pivot, bus) for pivot, buses in later.items() for bus in buses],
        [slot(row, column) for buses in later.values() for row in buses for column in buses],
    )
    return Elimination(*(np.array(column, dtype=np.int64) for column in columns)), slots


@kernel
def solve_blocks(plan: Elimination, matrix: Floats, sides: Floats) -> None:
    """Turn `sides` [bus, 2, column, scenario] into the solutions. Destroys `matrix` [slot, 2, 2, scenario]."""
    pair = 0
    for position, pivot in enumerate(plan.order):
        _invert(matrix, pivot)
        _premultiply(sides, pivot, matrix, pivot)
        first, stop = plan.first[position], plan.first[position + 1]
        for entry in range(first, stop):
            _premultiply(matrix, plan.upper[entry], matrix, pivot)
        for entry in range(first, stop):
            _subtract_product(sides, plan.neighbour[entry], matrix, plan.lower[entry], pivot)
            for other in range(first, stop):
                _subtract_product(matrix, plan.target[pair], matrix, plan.lower[entry], plan.upper[other])
                pair += 1
    for position in range(len(plan.order) - 1, -1, -1):
        for entry in range(plan.first[position], plan.first[position + 1]):
            _subtract_product(sides, plan.order[position], matrix, plan.upper[entry], plan.neighbour[entry])


@kernel
def _invert(matrix: Floats, slot: int) -> None:
    for s in range(matrix.shape[3]):
        a, b, c, d = matrix[slot, 0, 0, s], matrix[slot, 0, 1, s], matrix[slot, 1, 0, s], matrix[slot, 1, 1, s]
        scale = 1.0 / (a * d - b * c)
        matrix[slot, 0, 0, s], matrix[slot, 0, 1, s] = d * scale, -b * scale
        matrix[slot, 1, 0, s], matrix[slot, 1, 1, s] = -c * scale, a * scale


@kernel
def _premultiply(blocks: Floats, target: int, matrix: Floats, slot: int) -> None:
    """blocks[target] = matrix[slot] @ blocks[target]"""
    for column in range(blocks.shape[2]):
        for s in range(blocks.shape[3]):
            top, bottom = blocks[target, 0, column, s], blocks[target, 1, column, s]
            blocks[target, 0, column, s] = matrix[slot, 0, 0, s] * top + matrix[slot, 0, 1, s] * bottom
            blocks[target, 1, column, s] = matrix[slot, 1, 0, s] * top + matrix[slot, 1, 1, s] * bottom


@kernel
def _subtract_product(blocks: Floats, target: int, matrix: Floats, slot: int, source: int) -> None:
    """blocks[target] -= matrix[slot] @ blocks[source]"""
    for column in range(blocks.shape[2]):
        for s in range(blocks.shape[3]):
            top, bottom = blocks[source, 0, column, s], blocks[source, 1, column, s]
            blocks[target, 0, column, s] -= matrix[slot, 0, 0, s] * top + matrix[slot, 0, 1, s] * bottom
            blocks[target, 1, column, s] -= matrix[slot, 1, 0, s] * top + matrix[slot, 1, 1, s] * bottom
