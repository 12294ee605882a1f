"""Many equally likely draws, reduced to a few weighted scenarios."""

import numpy as np
from numpy.typing import NDArray

from app.model.series import Floats

Indices = NDArray[np.intp]

_MAX_ROUNDS = 12


def most_probable(draws: Floats, log_probabilities: Floats, keep: int) -> tuple[Floats, Floats]:
    """The weights and rows of the likeliest distinct draws (Kreishan and Zobaa 2023). This drops the tails."""
    distinct: dict[bytes, int] = {}
    for index in np.argsort(-log_probabilities, kind="stable"):
        distinct.setdefault(draws[index].tobytes(), int(index))
        if len(distinct) == keep:
            break
    kept = list(distinct.values())
    weights = np.exp(log_probabilities[kept] - log_probabilities[kept[0]])
    return weights / weights.sum(), draws[kept]


def keep_distribution(draws: Floats, features: Floats, keep: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Weights and rows that keep each column's mean exactly, and its spread and range nearly.

    Draws are clustered by their features, and each cluster is stood for by the draw nearest its centre. Those draws
    alone would be too tame, so each column's values are then moved, in their order, onto the column's distribution.
    """
    if keep >= len(draws):
        return np.full(len(draws), 1 / len(draws)), draws
    features = features - features.mean(axis=0)
    distances = _squared_distances(features, _cluster_centres(features, keep, rng))
    labels = distances.argmin(axis=1)
    clusters, sizes = np.unique(labels, return_counts=True)
    nearest = np.where(labels[:, None] == clusters, distances[:, clusters], np.inf).argmin(axis=0)
    return sizes / len(draws), _onto_distribution(draws, nearest, sizes)


def _squared_distances(points: Floats, centres: Floats) -> Floats:
    squares = np.einsum("ij,ij->i", points, points)[:, None] + np.einsum("ij,ij->i", centres, centres)
    return np.asarray(squares - 2 * points @ centres.T)


def _cluster_centres(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """k-means from a k-means++ start. Unlike SciPy's, it makes do with fewer centres where points repeat."""
    chosen = [int(rng.integers(len(points)))]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(axis=1))
        if not gaps.any():
            break
        chosen.append(int(rng.choice(len(points), p=gaps / gaps.sum())))
    centres = points[chosen]
    for _ in range(_MAX_ROUNDS):
        labels = _squared_distances(points, centres).argmin(axis=1)
        members = (np.unique(labels)[:, None] == labels).astype(np.float64)
        centres = members @ points / members.sum(axis=1, keepdims=True)
    return centres


def _onto_distribution(draws: Floats, kept: Indices, sizes: Indices) -> Floats:
    """In each column, the kept draw of a given rank takes the mean of the band of all draws that its weight spans."""
    columns = np.sort(draws.T, axis=1)
    totals = np.zeros((len(columns), len(draws) + 1))
    np.cumsum(columns - columns[:, :1], axis=1, out=totals[:, 1:])
    order = np.argsort(draws[kept].T, axis=1, kind="stable")
    stops = np.cumsum(sizes[order], axis=1)
    means = np.diff(np.take_along_axis(totals, stops, axis=1), axis=1, prepend=0) / sizes[order]
    moved = np.empty_like(means)
    np.put_along_axis(moved, order, np.minimum(means + columns[:, :1], columns[:, -1:]), axis=1)
    return moved.T
