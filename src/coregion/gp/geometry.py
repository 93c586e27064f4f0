"""Distances between places, an order for them, and their nearest neighbours.

A list of neighbours holds -1 where there are too few.
"""

from functools import cached_property
from typing import Any

import numpy as np

from coregion.arrays import Floats, Integers

Metric = Floats | None
"""A matrix that multiplies coordinates before distances are taken; None for plain distances."""

_MOST_DENSE = 1000
_FINEST_LEVEL = 30
_PAIRS_AT_ONCE = 2_000_000
_SIDES = 8
_PROBES = np.outer([1, 2, 4, 8], np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES)).reshape(-1, 1).view(float)
"""About a place in a gap, in units of its last neighbour's distance. Their nearest sites line the gap."""


def distances(a: Floats, b: Floats | None = None) -> Floats:
    """(len(a), len(b)); within `a` if there is no `b`."""
    b = a if b is None else b
    squares = np.subtract.outer(a[:, 0], b[:, 0]) ** 2
    squares += np.subtract.outer(a[:, 1], b[:, 1]) ** 2
    return np.sqrt(squares, out=squares)


class Pairs:
    """Each place of `a` with each of `b`, or of `a` itself. Many correlations over them share one pass."""

    def __init__(self, a: Floats, b: Floats | None = None) -> None:
        self.a, self.b = a, b
        self._latest: tuple[Metric, Floats] | None = None

    def distances(self, metric: Metric = None) -> Floats:
        if self._latest is None or not np.array_equal(self._latest[0], metric):  # type: ignore[arg-type]
            self._latest = (
                metric,
                distances(*(stretched(xy, metric) for xy in (self.a, self.b) if xy is not None)),
            )
        return self._latest[1]

    def distinct(self, metric: Metric = None) -> Floats:
        """The distances within `a`, without those that are bound to be the same as another."""
        return self._lengths[0] if metric is None else np.hypot(*(self._steps[0] @ metric).T)

    def positions(self, metric: Metric = None) -> Integers:
        """Each pair's position among the `distinct` ones. It depends only on whether there is a metric."""
        return (self._lengths if metric is None else self._steps)[1]

    @cached_property
    def _lengths(self) -> tuple[Floats, Integers]:
        found, position = np.unique(distances(self.a), return_inverse=True)
        return found, position.reshape(len(self.a), -1)

    @cached_property
    def _steps(self) -> tuple[Floats, Integers]:
        (i, j), position = np.triu_indices(len(self.a)), np.empty((len(self.a),) * 2, int)
        position[i, j] = position[j, i] = np.arange(len(i))
        return self.a[i] - self.a[j], position


def stretched(xy: Floats, metric: Metric) -> Floats:
    return xy if metric is None else xy @ metric


def search_tree(xy: Floats, leafsize: int = 10) -> Any:
    from scipy.spatial import KDTree

    return KDTree(xy, leafsize)


def first_at_place(xy: Floats) -> Integers:
    """For each site, the first site with the same coordinates."""
    _, first, place = np.unique(xy + 0.0, axis=0, return_index=True, return_inverse=True)
    return first[place.ravel()]


def spacing(xy: Floats) -> tuple[float, float]:
    """The median distance from a place to its nearest neighbour, and the largest distance."""
    places = np.unique(xy, axis=0)
    if len(places) > _MOST_DENSE:
        return float(np.median(search_tree(places).query(places, [2])[0])), _diameter(places)
    between = distances(places)
    largest = between.max()
    np.fill_diagonal(between, np.inf)
    return float(np.median(between.min(axis=1))), float(largest)


def _diameter(places: Floats) -> float:
    """Among the outermost places in each of 720 directions, which is right to one part in 100,000."""
    angles = np.linspace(0, np.pi, 360, endpoint=False)
    along = (places @ direction for direction in np.column_stack([np.cos(angles), np.sin(angles)]))
    outermost = np.unique([(each.argmin(), each.argmax()) for each in along])
    return float(distances(places[outermost]).max())


def coarse_to_fine(xy: Floats) -> Integers:
    """An order whose every beginning is spread over the region, as a maximin order is.

    A square grid is halved again and again. Each cell that has no place yet takes its most central one.
    """
    unit = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() * (1 + 1e-9) or 1)
    levels = np.full(len(xy), _FINEST_LEVEL)
    for level in range(_FINEST_LEVEL):
        taken = levels < level
        if taken.all():
            break
        corner, within = np.divmod(unit * 2**level, 1)
        cell = corner.astype(np.int64) @ [2**level, 1]
        free = np.flatnonzero(~np.isin(cell, cell[taken]))
        free = free[np.argsort(((within[free] - 0.5) ** 2).sum(axis=1), kind="stable")]
        levels[free[np.unique(cell[free], return_index=True)[1]]] = level
    # Multiples of the golden ratio scatter a level's places without a random stream.
    return np.lexsort((np.arange(len(xy)) * 0.6180339887498949 % 1, levels))


def nearest(tree: Any, xy: Floats, count: int) -> Integers:
    """(place, count): positions among the tree's points, the nearest first."""
    found = tree.query(xy, range(1, count + 1))[1]
    return np.where(found < tree.n, found, -1)


class Surroundings:
    """The sites that a prediction is conditioned on: the nearest, and in a gap some on every side.

    Far from all sites the nearest lie together at one edge of the gap, and say little more than one would.
    """

    def __init__(self, xy: Floats) -> None:
        self.xy, self.tree = xy, search_tree(xy)

    def of(self, xy: Floats, count: int) -> Integers:
        """(place, count), with a further column for each point of the compass if any place is in a gap."""
        found = nearest(self.tree, xy, count)
        first, last = (np.hypot(*(self.xy[found[:, i]] - xy).T) for i in (0, -1))
        gaps = np.flatnonzero(first > last / 2)
        if len(self.xy) <= _MOST_DENSE or not len(gaps):
            return found
        probes = xy[gaps, None] + last[gaps, None, None] * _PROBES
        pool = np.hstack([found[gaps], self.tree.query(probes)[1]])
        east, north = np.moveaxis(self.xy[pool] - xy[gaps, None], -1, 0)
        side = np.round(np.arctan2(east, north) / (2 * np.pi) * _SIDES) % _SIDES
        around = np.full((len(xy), _SIDES), -1)
        for each in range(_SIDES):
            apart = np.where(side == each, np.hypot(east, north), np.inf)
            best = apart.argmin(axis=1)
            new = np.isfinite(apart.min(axis=1)) & (best >= count)
            around[gaps[new], each] = pool[new, best[new]]
        return np.hstack([found, around])


def nearest_earlier(xy: Floats, order: Integers, eligible: Integers, count: int) -> Integers:
    """(place, count): each place's nearest among the `eligible` ones that precede it in `order`."""
    rank = np.argsort(order)
    eligible = eligible[np.argsort(rank[eligible])]
    before = np.searchsorted(rank[eligible], rank)
    result = np.full((len(xy), count), -1)
    size = len(eligible)
    # At least half of each tree precedes the places that search it, so a short search nearly always does.
    while size:
        tree, waiting = (
            search_tree(xy[eligible[:size]]),
            np.flatnonzero((before > size // 2) & (before <= size)),
        )
        reach = 2 * count
        while len(waiting):
            parts = np.array_split(waiting, 1 + len(waiting) * reach // _PAIRS_AT_ONCE)
            for part in parts:
                found = nearest(tree, xy[part], reach)
                found[found >= before[part, None]] = -1
                found = np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable"), axis=1)
                result[part] = np.where(found[:, :count] < 0, -1, eligible[found[:, :count]])
            waiting = waiting[(result[waiting] >= 0).sum(axis=1) < np.minimum(before[waiting], count)]
            reach *= 2
        size //= 2
    return result
