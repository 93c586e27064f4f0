"""Solvers for fields that change in time, beside effects that last.

The values are y = X beta + Z m + u + error. The fields u follow an AR(1) in time, and Z says which lasting
effects m each value has. A solver whitens with the covariance of u + error, and takes Z as further columns.
So m is integrated out afterwards, at a cost that does not grow with the number of times.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from coregion.arrays import Floats, Integers
from coregion.gp import space_time_loops as loops
from coregion.gp.algebra import cholesky, factorise, half_log_determinant, inverse, root, solve, whiten
from coregion.gp.fields import Covariance, Field, OutcomePairs, Places, Slope
from coregion.gp.geometry import distances, search_tree
from coregion.gp.local_regressions import LANES, standardise
from coregion.gp.mean import Evidence, Mean
from coregion.gp.observation import Panel
from coregion.gp.space_time_loops import BLOCK

Regressions = tuple[np.ndarray, Floats, Floats]
"""Some blocks' cells, their weights (block, value, slot) and their residual sds."""

_JITTER = 1e-8
_ROWS_AT_ONCE = 128
_ENTRIES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Innovations:
    """Each value's error when it is predicted from earlier ones, in its standard deviations."""

    log_sd: Floats
    white: Floats
    """(value, column)"""
    gram: Floats
    """Z' S^-1 [Z, columns], where S is the covariance of u + error."""
    ridge: Floats
    """A negligible precision for the effects that the values may not determine."""


class PanelSolver(ABC):
    def __init__(self, panel: Panel, slopes: Sequence[Slope] = ()) -> None:
        """Each series has a lasting effect, and a lasting slope for each of the `slopes`."""
        self.panel, self.slopes, (outcome, site) = panel, slopes, panel.of_series
        ends = np.searchsorted(outcome, np.arange(panel.shape[2] + 1))
        self._spans = list(map(slice, ends, ends[1:]))
        self._among = OutcomePairs(panel.xy, [site[span] for span in self._spans])
        self.size, places = len(site) * (1 + len(slopes)), Places(panel.xy[panel.site], panel.terms)
        self.effects = panel.series[:, None] + len(site) * np.arange(1 + len(slopes))
        self.shares = np.hstack([np.ones((len(panel), 1)), *(slope(places) for slope in slopes)])
        """A value's row of Z has its shares in the columns of its effects."""

    @abstractmethod
    def innovations(self, changing: Covariance, columns: Floats) -> Innovations | None:
        """None if the covariance is singular. Each field of `changing` has one process."""

    def _with_ridge(self, log_sd: Floats, white: Floats, gram: Floats) -> Innovations:
        """A series' slope cannot be told from its level if the covariate is the same all along it."""
        diagonal = gram.diagonal().reshape(1 + len(self.slopes), -1)
        ridge = _JITTER * diagonal.mean(axis=1) * (np.arange(len(diagonal)) > 0)
        return Innovations(log_sd, white, gram, ridge.repeat(diagonal.shape[1]))

    @cached_property
    def matrix(self) -> csr_array:
        """Z"""
        rows = np.arange(len(self.panel)).repeat(self.effects.shape[1])
        return csr_array((self.shares.ravel(), (rows, self.effects.ravel())))

    def spread(self, effects: Floats) -> Floats:
        """Z effects"""
        return np.einsum("vk,vk...->v...", self.shares, effects[self.effects])

    def lasting(self, covariance: Covariance) -> Floats:
        """The effects' covariance. Its `nugget` is the covariance of the part that is each site's own."""
        level = self._of_series([f for f in covariance.fields if f.scale is None], covariance.nugget)
        slopes = [
            self._of_series([f for f in covariance.fields if f.scale == slope]) for slope in self.slopes
        ]
        for each in slopes:
            # An outcome may lack the covariate, and monitors may share a place.
            each.flat[:: len(each) + 1] += _JITTER * (
                each.diagonal() + (each.diagonal() == 0) * 1e-12 * each.max()
            )
        return block_diag(level, *slopes) if slopes else level

    def correlations(self, changing: Covariance) -> Floats:
        """(site, site, process)"""
        pairs = self._among.pairs
        every = np.column_stack([field.correlation.distinct(pairs) for field in changing.fields])
        return every.take(pairs.positions(changing.metric), axis=0)

    def _of_series(self, fields: Sequence[Field], nugget: Floats | None = None) -> Floats:
        spans, matrix = self._spans, np.empty((self._spans[-1].stop,) * 2)
        products = np.array([field.loadings @ field.loadings.T for field in fields])
        correlations = np.array([field.correlation.distinct(self._among.pairs) for field in fields])
        for (j, k), pairs in self._among.blocks(fields[0].correlation.metric).items():
            block = (products[:, j, k] @ correlations).take(pairs, mode="clip")
            if nugget is not None:
                block[self._same_site[j, k]] += nugget[j, k]
            matrix[spans[j], spans[k]], matrix[spans[k], spans[j]] = block, block.T
        return matrix

    @cached_property
    def _same_site(self) -> dict[tuple[int, int], tuple[Integers, ...]]:
        sites = self._among.sites
        return {(j, k): np.nonzero(a[:, None] == b) for j, a in enumerate(sites) for k, b in enumerate(sites)}


class Filter(PanelSolver):
    """Exact, by Kalman's filter. A value costs the square of sites times outcomes."""

    def innovations(self, changing: Covariance, columns: Floats) -> Innovations | None:
        correlations, fields, size = self.correlations(changing), changing.fields, self.size
        model = (
            np.hstack([f.loadings for f in fields]),
            correlations,
            np.array([f.persistence for f in fields]),
        )
        covariance = block_diag(*(f.accumulated * correlations[..., k] for k, f in enumerate(fields)))
        width = size + columns.shape[1]
        mean, gram = np.zeros((len(covariance), width)), np.zeros((size, width))
        white, sd, step = np.empty_like(columns), np.empty(len(columns)), 1 + _ENTRIES_AT_ONCE // width
        for rows in (slice(start, start + step) for start in range(0, len(columns), step)):
            part = np.zeros((len(sd[rows]), width))
            part[:, size:] = columns[rows]
            np.put_along_axis(part, self.effects[rows], self.shares[rows], axis=1)
            loops.filter_values(self._cells[rows], *model, changing.nugget, covariance, mean, part, sd[rows])
            white[rows] = part[:, size:]
            gram += part[:, :size].T @ part
        return self._with_ridge(np.log(sd), white, gram) if (sd > 0).all() else None

    @cached_property
    def _cells(self) -> Integers:
        panel = self.panel
        return np.column_stack([panel.site, panel.outcome, np.diff(panel.time, prepend=panel.time[0])])


class Blocks(PanelSolver):
    """Vecchia's approximation in space and time, whose cost is linear in the values.

    Each time's values are cut into compact blocks. A block is conditioned on its `neighbours` nearest values
    of that time in earlier blocks, and on the previous value of each of those series and of its own.
    """

    def __init__(self, panel: Panel, neighbours: int, slopes: Sequence[Slope] = ()) -> None:
        super().__init__(panel, slopes)
        sites, _, outcomes = panel.shape
        self.where = np.column_stack([panel.site, panel.time, panel.outcome])
        series_at = np.full((sites, outcomes), -1)
        series_at[panel.site, panel.outcome] = panel.series
        blocks, room = _compact_blocks(panel), min(2 * neighbours + BLOCK, len(panel))
        self.cells = np.hstack([np.full((len(blocks), room), -1), blocks]).astype(np.int32)
        near = np.argsort(distances(panel.xy), axis=1, kind="stable").astype(np.int32)
        quota = -(-neighbours // outcomes)
        loops.choose_neighbours(self.cells, quota, self.where, series_at, near, panel.xy)
        times = np.where(self.cells < 0, self.cells[:, [room]], self.cells)
        self.longest = int(np.ptp(panel.time[times], axis=1).max())

    def regressions(self, changing: Covariance) -> Iterator[Regressions]:
        """A few blocks at a time, which then stay in the processor's cache."""
        fields, lags = changing.fields, np.arange(self.longest + 2)[:, None, None, None]
        products = np.dstack([f.accumulated * f.loadings @ f.loadings.T for f in fields])
        products = products * np.array([f.persistence for f in fields]) ** lags
        # Products of smaller numbers underflow, which processors do very slowly.
        products[np.abs(products) < 1e-100], products[-1] = 0, 0
        model = self.where, products, self.correlations(changing), changing.nugget
        for start in range(0, len(self.cells), _ROWS_AT_ONCE):
            cells = self.cells[start : start + _ROWS_AT_ONCE]
            weights, sd = np.empty((len(cells), BLOCK, cells.shape[1])), np.empty((len(cells), BLOCK))
            loops.regress_blocks((0,) * len(fields), cells, *model, weights, sd)
            yield cells, weights, sd

    def innovations(
        self,
        changing: Covariance,
        columns: Floats,
        kept: list[Regressions] | None = None,
    ) -> Innovations | None:
        """The `regressions` are added to any list that is to keep them."""
        count = columns.shape[1]
        padded = np.zeros((len(columns), -(-count // LANES), LANES))
        padded.reshape(len(columns), -1)[:, :count] = columns
        white, log_sd = np.zeros_like(padded), np.empty(len(columns) + 1)
        flat = white.reshape(len(columns), -1)
        gram = np.zeros((self.size, self.size + flat.shape[1]))
        for cells, weights, sd in self.regressions(changing):
            if not (sd > 0).all():
                return None
            log_sd[cells[:, -BLOCK:]] = np.log(sd)
            standardise(weights, sd, cells, padded, white)
            loops.accumulate(weights, sd, cells, self.effects, self.shares, flat, gram)
            if kept is not None:
                kept.append((cells, weights, sd))
        gram[:, : self.size] += gram[:, : self.size].T.copy()
        return self._with_ridge(log_sd[:-1], flat[:, :count], gram[:, : self.size + count])


def _compact_blocks(panel: Panel) -> Integers:
    """(block, slot), padded with -1. A time's blocks are scattered, so that the first few span the region."""
    rank = np.argsort(search_tree(panel.xy, leafsize=1).indices)
    order = np.lexsort((panel.outcome, rank[panel.site], panel.time))
    number, slot = np.divmod(np.arange(len(order)) - np.searchsorted(panel.time, panel.time), BLOCK)
    block = np.cumsum(slot == 0) - 1
    blocks = np.full((block[-1] + 1, BLOCK), -1)
    blocks[block, slot] = order
    return blocks[np.lexsort((number[slot == 0] * 0.6180339887498949 % 1, panel.time[slot == 0]))]


@dataclass(frozen=True)
class Pooled:
    """All that the values say of the lasting effects, under one value of the changing fields' parameters."""

    constant: float
    estimates: Floats
    """(effect, column): each of the mean's columns, regressed on Z."""
    covariance: Floats
    """Of those estimates' errors."""
    within: Floats
    """The Gram matrix of what those regressions leave."""

    @classmethod
    def of(cls, innovations: Innovations | None, columns: int) -> Self | None:
        """From the innovations of that many first columns."""
        if innovations is None:
            return None
        size, white = len(innovations.gram), innovations.white[:, :columns]
        gram, cross = innovations.gram[:, :size], innovations.gram[:, size : size + columns]
        factor = cholesky(gram + np.diag(innovations.ridge))
        if factor is None:
            return None
        estimates = solve(factor, cross)
        constant = -innovations.log_sd.sum() - half_log_determinant(factor)
        return cls(constant, estimates, inverse(factor), white.T @ white - cross.T @ estimates)

    def evidence(self, lasting: Floats, mean: Mean) -> Evidence | None:
        """With the effects, which have the covariance `lasting`, and the coefficients integrated out."""
        factor = cholesky(lasting + self.covariance, overwrite=True, clean=False)
        if factor is None:
            return None
        gram = mean.gram(whiten(factor, self.estimates)) + self.within
        return Evidence.of(gram, self.constant - half_log_determinant(factor))

    def effects(self, lasting: Floats, z: Floats, rng: np.random.Generator | None = None) -> Floats:
        """A draw given the coefficients z; without an `rng`, the mean."""
        estimates, prior = self.estimates @ np.append(z, 1), np.zeros(len(lasting))
        if rng is not None:
            prior, error = (
                root(each) @ rng.standard_normal(len(each)) for each in (lasting, self.covariance)
            )
            estimates -= prior + error
        return prior + lasting @ solve(factorise(lasting + self.covariance), estimates)
