"""The solver for large networks: each site is conditioned only on each outcome's nearest values.

For the likelihood that is Vecchia's approximation, with the neighbours taken among earlier sites. A
prediction's cost hardly depends on the number of sites. With all neighbours, both are exact.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from coregion.arrays import Booleans, Floats, Integers
from coregion.gp.dense import Solver
from coregion.gp.fields import Covariance, Places
from coregion.gp.geometry import Surroundings, coarse_to_fine, nearest_earlier, search_tree, stretched
from coregion.gp.local_regressions import CELL_BITS, LANES, recurse, regress, standardise
from coregion.gp.mean import Whitened
from coregion.gp.observation import Draw, Measurements

_THINNED_SITES, _WORTH_A_SWEEP = 1500, 300
_WEIGHTS_AT_ONCE = 2**17
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True)).T * 2.0 ** (-CELL_BITS * np.arange(4))


def _corners(xy: Floats) -> Floats:
    return np.array(list(product(*((axis.min(), axis.max()) for axis in xy.T))), float)


class CorrelationTable:
    """Cubics in the squared distance, so that a family is evaluated thousands of times and not millions."""

    def __init__(self, sites: Floats, everywhere: Floats) -> None:
        """Distances under a billionth of the extent of the `sites` count as none."""
        extent, most = ((np.ptp(xy, axis=0) ** 2).sum() for xy in (sites, everywhere))
        first, last = np.array([extent * 1e-18, most]).view(np.int64) >> CELL_BITS
        edges = (np.arange(first, last + 3) << CELL_BITS).view(float)
        self.first_cell = int(first) - 1
        self.distances = np.sqrt(edges[:-1, None] + np.diff(edges)[:, None] * _NODES)

    def of(self, covariance: Covariance) -> Floats:
        """(cell, field, power). The first cell is for one place, and the last for no place."""
        table = np.zeros((len(self.distances) + 2, len(covariance.fields), 4))
        table[0, :, 0] = 1
        for u, field in enumerate(covariance.fields):
            values = field.correlation.at(self.distances)
            # Products of smaller numbers underflow, which processors do very slowly.
            values[values < 1e-30] = 0
            table[1:-1, u] = (values - values[:, :1]) @ _TO_CUBIC
            table[1:-1, u, 0] += values[:, 0]
        return table


@dataclass(frozen=True)
class Slots:
    """Some outcomes at each of several places, in every row of `Regressions`."""

    places: Integers
    """(row, count), or -1 where there is none."""
    outcomes: Integers
    measured: bool = True
    """Whether the values have the nugget."""

    def only(self, rows: Integers) -> Self:
        """Without the columns that are then empty."""
        places = self.places[rows]
        return replace(self, places=places[:, (places >= 0).any(axis=0)])


class Regressions:
    """In each row, the last values are regressed on those before them: one value for each outcome."""

    def __init__(self, where: Places, sites: int, numbers: Integers, slots: Sequence[Slots]) -> None:
        """`where` starts with that many sites. `numbers` (place, outcome) numbers the values, or is -1."""
        self.where, self.places = where, np.hstack([each.places for each in slots])
        owners = [each for each in slots for _ in range(each.places.shape[1])]
        counts = [len(each.outcomes) for each in owners]
        self.slot_place = np.repeat(np.arange(len(owners)), counts)
        self.slot_outcome = np.concatenate([each.outcomes for each in owners])
        self.measured = np.repeat([each.measured for each in owners], counts)
        padded = np.vstack([numbers, np.full(numbers.shape[1], -1)])
        self.cells = np.ascontiguousarray(padded[self.places[:, self.slot_place], self.slot_outcome])
        """(row, slot): the number of the value there."""
        self.outcomes, self.boxes = numbers.shape[1], (_corners(where.xy[:sites]), _corners(where.xy))
        if self.places.size < len(where):
            # A prediction needs few of a large network's sites, and each draw would go through them all.
            used, position = np.unique(np.append(self.places, -1), return_inverse=True)
            self.where, self.places = where[used[1:]], position[:-1].reshape(self.places.shape) - 1
        self.xy, self.table = np.ascontiguousarray(self.where.xy, float), CorrelationTable(*self.boxes)

    def only(self, rows: Booleans) -> Self:
        other = copy(self)
        other.places, other.cells = self.places[rows], self.cells[rows]
        return other

    def solve(self, covariance: Covariance) -> Iterator[tuple[slice, Floats, Floats]]:
        """A few rows at a time: their weights (row, outcome, slot) and residual sds (row, outcome)."""
        shape = self.slot_place, self.slot_outcome, covariance.nugget[self.slot_outcome] * self.measured
        matrices = np.array([field.loadings @ field.loadings.T for field in covariance.fields])
        scales = np.ones((len(self.xy) * any(field.scale for field in covariance.fields), len(matrices)))
        for u, field in enumerate(covariance.fields):
            if field.scale:
                scales[:, [u]] = field.scale(self.where)
        # The neighbours are those of the plane itself, which makes the likelihood smooth in the metric.
        xy = stretched(self.xy, covariance.metric)
        boxes = (stretched(box, covariance.metric) for box in self.boxes)
        cubics = self.table if covariance.metric is None else CorrelationTable(*boxes)
        table = cubics.of(covariance), cubics.first_cell
        step = LANES * (1 + _WEIGHTS_AT_ONCE // (LANES * self.outcomes * len(self.slot_place)))
        for start in range(0, len(self.places), step):
            rows = slice(start, start + step)
            sd = np.empty((len(self.places[rows]), self.outcomes))
            weights = np.empty((*sd.shape, len(self.slot_place)))
            regress(xy, self.places[rows], *shape, matrices, scales, *table, weights, sd)
            yield rows, weights, sd


class Vecchia:
    """A sparse W for which W'W approximates the values' precision."""

    def __init__(self, solver: "Nearest") -> None:
        sites, known = solver.measurements.places, solver.measurements.known
        # Rows that follow each other in a tree share neighbours, which are then still in the cache.
        order, rows = coarse_to_fine(sites.xy), search_tree(sites.xy).indices
        earlier, last = [], []
        for outcomes, eligible in solver.groups:
            found = nearest_earlier(sites.xy, order, eligible, min(solver.neighbours, len(eligible)))
            earlier.append(Slots(found[rows], outcomes))
            last.append(Slots(np.where(known[rows, outcomes[0]], rows, -1)[:, None], outcomes))
        self.regressions = Regressions(sites, len(sites), solver.numbers, earlier + last)
        self.rank, self.counts = np.argsort(order)[rows], np.ones((len(rows), 1))
        """Each row's position in the order, and how many rows it stands for."""

    @property
    def responses(self) -> Integers:
        return self.regressions.cells[:, -self.regressions.outcomes :]

    def thinned(self, size: int) -> Self:
        """A cheap estimate: the first `size` sites, which carry the long ranges, and a sample of the rest."""
        every = max(1, (len(self.rank) - size) // (2 * size))
        kept, other = (self.rank < size) | (self.rank % every == 0), copy(self)
        other.regressions, other.rank = self.regressions.only(kept), self.rank[kept]
        other.counts = np.where(other.rank < size, 1.0, every)[:, None]
        return other

    def whiten(self, covariance: Covariance, columns: Floats) -> Whitened | None:
        """-log |W| and W columns; None if the covariance is singular."""
        size, count = columns.shape
        padded = np.zeros((size, -(-count // LANES), LANES))
        padded.reshape(size, -1)[:, :count] = columns
        white, half_log_determinant = np.zeros_like(padded), 0.0
        for rows, weights, sd in self.regressions.solve(covariance):
            sd[self.responses[rows] < 0] = 1
            if not (sd > 0).all():
                return None
            half_log_determinant += (self.counts[rows] * np.log(sd)).sum()
            standardise(weights, sd / np.sqrt(self.counts[rows]), self.regressions.cells[rows], padded, white)
        return half_log_determinant, white.reshape(size, -1)[:, :count]

    def rows(self, covariance: Covariance) -> Iterator[tuple[Integers, Floats, Floats]]:
        """A few at a time: their cells, weights and residual sds."""
        for rows, weights, sd in self.regressions.solve(covariance):
            yield self.regressions.cells[rows], weights, sd

    def matrix(self, covariance: Covariance) -> csr_array:
        """W itself, for a covariance that is not singular."""
        parts = [(weights, sd) for _, weights, sd in self.regressions.solve(covariance)]
        weights, sd = (np.concatenate(each) for each in zip(*parts, strict=True))
        weights[:, :, -sd.shape[1] :] -= np.eye(sd.shape[1])
        rows, columns = np.broadcast_arrays(self.responses[:, :, None], self.regressions.cells[:, None])
        kept = (rows >= 0) & (columns >= 0)
        return csr_array(((-weights / sd[:, :, None])[kept], (rows[kept], columns[kept])))


class Nearest(Solver):
    def __init__(self, measurements: Measurements, neighbours: int) -> None:
        super().__init__(measurements)
        self.neighbours, known = neighbours, measurements.known
        self.numbers = np.full(known.shape, -1)
        self.numbers[measurements.site, measurements.outcome] = np.arange(len(measurements))
        together: dict[bytes, list[int]] = {}
        for j, column in enumerate(known.T):
            together.setdefault(column.tobytes(), []).append(j)
        self.groups = [(np.array(each), np.flatnonzero(known[:, each[0]])) for each in together.values()]
        """Outcomes that are known at the same sites, and so share neighbours; each with those sites."""

    @cached_property
    def vecchia(self) -> Vecchia:
        return Vecchia(self)

    def whiten(self, covariance: Covariance, columns: Floats) -> Whitened | None:
        return self.vecchia.whiten(covariance, columns)

    def rough(self) -> Self | None:
        if len(self.numbers) < 6 * _THINNED_SITES:
            return None
        other = copy(self)
        other.vecchia = self.vecchia.thinned(_THINNED_SITES)
        return other

    def precision_parts(self, draw: Draw) -> tuple[Floats, Floats]:
        root = self.vecchia.matrix(draw.covariance)
        return root.T @ (root @ self.measurements.residuals(draw)), (root**2).sum(axis=0)

    def pointwise(self, draws: Sequence[Draw], places: Places) -> tuple[Floats, Floats]:
        size, slots = self.measurements.outcomes, self._slots(places)
        mean = np.empty((len(draws), len(places), size))
        root = np.zeros((*mean.shape, size))
        # Places in a gap have more neighbours. If the others are many, they had better not pay for those.
        in_gap = np.any([(each.places[:, self.neighbours :] >= 0).any(axis=1) for each in slots], axis=0)
        in_gap |= (~in_gap).sum() < _WORTH_A_SWEEP
        for chosen in filter(len, (np.flatnonzero(in_gap), np.flatnonzero(~in_gap))):
            regressions = self._regressions(places[chosen], [each.only(chosen) for each in slots])
            for s, rows, weights, sd, fields in self._sweep(draws, regressions, None):
                mean[s, chosen[rows]], found = fields, np.zeros((len(sd), size, size))
                for k in range(size):
                    found[:, k] = np.einsum("tj,tjl->tl", weights[:, k, -size:], found)
                    found[:, k, k] = sd[:, k]
                root[s, chosen[rows]] = found
        return mean, np.einsum("stjl,stkl->stjk", root, root)

    def simulate(self, draws: Sequence[Draw], places: Places, rng: np.random.Generator) -> Floats:
        """Each place is drawn given the nearest of those drawn before it, too."""
        scaled = any(field.scale for field in draws[0].covariance.fields)
        keys = np.hstack([places.xy, places.terms]) if scaled else places.xy
        _, first, place = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
        order, every, size = (
            coarse_to_fine(places.xy[first]),
            np.arange(len(first)),
            self.measurements.outcomes,
        )
        places = places[first[order]]
        earlier = nearest_earlier(places.xy, every, every, min(self.neighbours, len(places)))
        drawn = Slots(np.where(earlier < 0, -1, earlier + len(self.numbers)), np.arange(size), measured=False)
        result = np.empty((len(draws), len(places), size))
        for s, rows, _, _, fields in self._sweep(
            draws, self._regressions(places, [*self._slots(places), drawn]), rng
        ):
            result[s, order[rows]] = fields
        return result[:, place.ravel()]

    @cached_property
    def _searches(self) -> list[Surroundings]:
        return [Surroundings(self.measurements.places.xy[sites]) for _, sites in self.groups]

    def _slots(self, places: Places) -> list[Slots]:
        return [
            Slots(
                np.append(eligible, -1)[search.of(places.xy, min(self.neighbours, len(eligible)))], outcomes
            )
            for (outcomes, eligible), search in zip(self.groups, self._searches, strict=True)
        ]

    def _regressions(self, places: Places, slots: list[Slots]) -> Regressions:
        sites, size = len(self.numbers), self.measurements.outcomes
        last = Slots(sites + np.arange(len(places))[:, None], np.arange(size), measured=False)
        new = len(self.measurements) + np.arange(len(places) * size).reshape(-1, size)
        where = self.measurements.places.joined(places)
        return Regressions(where, sites, np.vstack([self.numbers, new]), [*slots, last])

    def _sweep(
        self, draws: Sequence[Draw], regressions: Regressions, rng: np.random.Generator | None
    ) -> Iterator[tuple[int, slice, Floats, Floats, Floats]]:
        """Draw, rows, weights, sds and fields. Without an `rng` the fields are at their means."""
        count = len(regressions.cells)
        needed, cells = np.unique(regressions.cells, return_inverse=True)
        cells, needed = cells.reshape(count, -1), needed[needed < len(self.measurements)]
        for s, draw in enumerate(draws):
            values = np.append(
                self.measurements.residuals(draw, needed), np.zeros(count * regressions.outcomes)
            )
            fields = values[len(needed) :].reshape(count, -1)
            for rows, weights, sd in regressions.solve(draw.covariance):
                if rng is not None:
                    fields[rows] = sd * rng.standard_normal(sd.shape)
                recurse(weights, cells[rows], values)
                yield s, rows, weights, sd, fields[rows]
