"""The etas of a large network, whose prior precision W'W is sparse, in space or in space and time.

With the stand-ins' precisions H, an incomplete Cholesky factor V of W'W + H keeps the pattern of W, and all
but whitens the etas (Schäfer, Katzfuss & Owhadi 2021). Any triangular V would give an exact sampler, since
its determinant is known.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numba import njit
from scipy.sparse import csr_array, hstack

from coregion.arrays import Floats
from coregion.gp.algebra import (
    SingularError,
    factorise,
    half_log_determinant,
    inverse,
    unwhiten_precision,
    whiten,
)
from coregion.gp.fields import Covariance
from coregion.gp.latent import LatentField, OfEta, Readings, StandIn, Whitened
from coregion.gp.mean import Mean
from coregion.gp.nearest import Vecchia
from coregion.gp.space_time import Blocks, Regressions
from coregion.gp.space_time_loops import BLOCK
from coregion.sampling.leapfrog import Slope
from coregion.sampling.parameters import Values

_FEW_COEFFICIENTS = 4
_THOROUGH_STEPS = 6

_compiled = njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc"})


class Pattern:
    """Where W has entries. A value's row lists the values that it is regressed on, and then itself."""

    def __init__(self, cells: np.ndarray, last: int) -> None:
        """Each row of `cells` ends with so many values, and follows the rows of all its other values."""
        own = cells[:, -last:]
        self.order = own[own >= 0].astype(np.uint32)
        lengths = np.zeros(len(self.order) + 1, np.int64)
        lengths[self.order + 1] = (cells >= 0).cumsum(axis=1)[:, -last:][own >= 0]
        self.starts = lengths.cumsum()
        self.columns = np.empty(self.starts[-1], np.uint32)
        _list_columns(cells, last, self.starts, self.columns)
        self.diagonal = self.starts[1:] - 1

    def entries(self, regressions: Iterable[Regressions]) -> Floats:
        entries = np.empty(len(self.columns))
        for cells, weights, sd in regressions:
            _fill(cells, weights, sd, self.starts, entries)
        if not np.isfinite(entries[self.diagonal]).all():
            raise SingularError
        return entries


@dataclass
class SparseField(LatentField):
    """eta = offset + design x coefficients + W^-1 noise."""

    readings: Readings
    mean: Mean
    pattern: Pattern
    covariance: Callable[[Values], Covariance]
    regressions: Callable[[Covariance], Iterable[Regressions]]
    design: csr_array
    offset: Floats
    effects: Callable[[Values], tuple[Floats, float]] | None = None
    """The precision of any coefficients before the mean's, and half its log determinant."""
    exact: bool = False

    def __post_init__(self) -> None:
        self.size, self.across = self.design.shape[1], self.design.T.tocsr()

    @classmethod
    def in_space(
        cls, readings: Readings, mean: Mean, vecchia: Vecchia, covariance: Callable[[Values], Covariance]
    ) -> Self:
        pattern = Pattern(vecchia.regressions.cells[np.argsort(vecchia.rank)], vecchia.regressions.outcomes)
        design = csr_array(-mean.columns[:, :-1])
        return cls(readings, mean, pattern, covariance, vecchia.rows, design, mean.at_centre)

    @classmethod
    def in_time(
        cls,
        readings: Readings,
        mean: Mean,
        blocks: Blocks,
        changing: Callable[[Values], Covariance],
        lasting: Callable[[Values], Covariance],
    ) -> Self:
        """The lasting effects are coefficients, with a prior of their own."""
        design = hstack([blocks.matrix, csr_array(-blocks.panel.by_time(mean.columns[:, :-1]))], "csr")
        pattern, offset = Pattern(blocks.cells, BLOCK), blocks.panel.by_time(mean.at_centre)
        effects = partial(_lasting_precision, blocks, lasting)
        return cls(readings, mean, pattern, changing, blocks.regressions, design, offset, effects)

    def whitened(
        self, parameters: Values, stand_in: StandIn, alike: Whitened | None = None, thorough: bool = False
    ) -> Whitened:
        return _Sparse(self, parameters, stand_in, alike, _THOROUGH_STEPS if thorough else 1)


def _lasting_precision(
    blocks: Blocks, lasting: Callable[[Values], Covariance], parameters: Values
) -> tuple[Floats, float]:
    factor = factorise(blocks.lasting(lasting(parameters)))
    return inverse(factor), -half_log_determinant(factor)


class _Sparse(Whitened):
    """The coefficients come from the last of the noise, and move the etas' conditional mean along."""

    w: Floats
    v: Floats

    def __init__(
        self, field: SparseField, parameters: Values, stand_in: StandIn, alike: Whitened | None, steps: int
    ) -> None:
        super().__init__(field.readings, parameters, stand_in)
        self.field, pattern, gram = field, field.pattern, field.mean.prior_gram
        self.rows = pattern.starts, pattern.columns
        if isinstance(alike, _Sparse):
            self.w = alike.w
        else:
            self.w = pattern.entries(field.regressions(field.covariance(parameters)))
        if isinstance(alike, _Sparse) and alike.stand_in is stand_in:
            self.v = alike.v
        else:
            self.v = _incomplete_factor(*self.rows, pattern.order, self.w, self.precision)
        self.prior, self.information = np.zeros((field.size,) * 2), np.zeros(field.size)
        first, self.constant = field.size + 1 - len(gram), 0.0
        self.prior[first:, first:], self.information[first:] = gram[:-1, :-1], -gram[:-1, -1]
        if field.effects:
            self.prior[:first, :first], self.constant = field.effects(parameters)
        told = self._curvature() if stand_in.curvature is None else stand_in.curvature
        self.factor = factorise(told + self.prior)
        self.constant += np.log(self.w[pattern.diagonal] / self.v[pattern.diagonal]).sum()
        self.constant -= half_log_determinant(self.factor)
        self.shift = self._toward_the_mean(steps)

    def at(self, white: Floats) -> Floats:
        return self.stand_in.centre + self._coloured(white + self.shift)

    def white(self, point: Floats) -> Floats:
        eta, coefficients = np.split(point - self.stand_in.centre, [self.count])
        white = _times(*self.rows, self.v, eta) - self._carried(coefficients)
        return np.concatenate([white, coefficients @ self.factor]) - self.shift

    def density(self, white: Floats, likelihood: OfEta | None = None) -> float:
        point = self.at(white)
        log_prior = self._log_prior(point, self._innovations(point, self.field.offset))
        return log_prior + (likelihood or self.likelihood)(point[: self.count])[0] + float(white @ white) / 2

    def slope(self, white: Floats) -> Slope:
        point = self.at(white)
        innovations = self._innovations(point, self.field.offset)
        density, slope = self.likelihood(point[: self.count])
        force = self._force(innovations, slope, self.information - self.prior @ point[self.count :])
        return self._log_prior(point, innovations) + density + float(white @ white) / 2, self._pulled(
            force
        ) + white

    def curvature(self) -> Floats | None:
        return self._curvature() if self.field.size > _FEW_COEFFICIENTS else None

    def _innovations(self, point: Floats, offset: Floats | float = 0.0) -> Floats:
        residuals = point[: self.count] - offset - self.field.design @ point[self.count :]
        return _times(*self.rows, self.w, residuals)

    def _log_prior(self, point: Floats, innovations: Floats) -> float:
        coefficients = point[self.count :]
        squares = innovations @ innovations + coefficients @ self.prior @ coefficients
        return float(self.constant + self.information @ coefficients - squares / 2)

    def _force(self, innovations: Floats, on_eta: Floats, on_coefficients: Floats | float) -> Floats:
        """The gradient of -|innovations|^2 / 2, plus these."""
        back = _transposed_times(*self.rows, self.w, innovations)
        return np.concatenate([on_eta - back, on_coefficients + self.field.across @ back])

    def _resistance(self, change: Floats, prior: bool = True) -> Floats:
        """The normal's precision times a change of the point."""
        on_coefficients = -self.prior @ change[self.count :] if prior else 0.0
        return -self._force(
            self._innovations(change), -self.precision * change[: self.count], on_coefficients
        )

    def _precision_times(self, values: Floats) -> Floats:
        return _transposed_times(*self.rows, self.w, _times(*self.rows, self.w, values))

    def _carried(self, coefficients: Floats) -> Floats:
        weighted = self._precision_times(self.field.design @ coefficients)
        return _transposed_solve(*self.rows, self.field.pattern.order, self.v, weighted)

    def _point(self, white: Floats | float, coefficients: Floats) -> Floats:
        eta = _solve(*self.rows, self.field.pattern.order, self.v, white + self._carried(coefficients))
        return np.concatenate([eta, coefficients])

    def _coloured(self, white: Floats) -> Floats:
        return self._point(white[: self.count], unwhiten_precision(self.factor, white[self.count :]))

    def _gathered(self, force: Floats) -> tuple[Floats, Floats]:
        """The transpose of `_point`."""
        order = self.field.pattern.order
        white = _transposed_solve(*self.rows, order, self.v, force[: self.count])
        weighted = self._precision_times(_solve(*self.rows, order, self.v, white))
        return white, force[self.count :] + self.field.across @ weighted

    def _pulled(self, force: Floats) -> Floats:
        """The transpose of `_coloured`."""
        white, coefficients = self._gathered(force)
        return np.concatenate([white, whiten(self.factor, coefficients)])

    def _curvature(self) -> Floats:
        changes = (self._point(0.0, unit) for unit in np.eye(self.field.size))
        return np.array([self._gathered(self._resistance(change, prior=False))[1] for change in changes])

    def _toward_the_mean(self, steps: int) -> Floats:
        """Conjugate gradients from the stand-ins' centre, in the noise."""
        centre = self.stand_in.centre
        prior = self.information - self.prior @ centre[self.count :]
        innovations = self._innovations(centre, self.field.offset)
        direction = residual = self._pulled(self._force(innovations, self.precision * self.offset, prior))
        shift = np.zeros(len(centre))
        for left in reversed(range(steps)):
            change, before = self._coloured(direction), residual @ residual + 1e-300
            resistance = self._resistance(change)
            stride = before / (change @ resistance + 1e-300)
            shift += stride * direction
            if left:
                residual = residual - stride * self._pulled(resistance)
                direction = residual + residual @ residual / before * direction
        return shift


@_compiled
def _list_columns(cells: np.ndarray, last: int, starts: np.ndarray, columns: np.ndarray) -> None:
    for row in cells:
        for slot in range(len(row) - last, len(row)):
            if row[slot] >= 0:
                columns[starts[row[slot]] : starts[row[slot] + 1]] = row[: slot + 1][row[: slot + 1] >= 0]


@_compiled
def _fill(cells: np.ndarray, weights: Floats, sd: Floats, starts: np.ndarray, entries: Floats) -> None:
    rows, last, slots = weights.shape
    for row in range(rows):
        for k in range(last):
            value = cells[row, slots - last + k]
            if value >= 0:
                at, scale = starts[value], 1 / sd[row, k]
                for j in range(slots - last + k):
                    if cells[row, j] >= 0:
                        entries[at] = -weights[row, k, j] * scale
                        at += 1
                entries[at] = scale


@_compiled
def _incomplete_factor(
    starts: np.ndarray, columns: np.ndarray, order: np.ndarray, w: Floats, precision: Floats
) -> Floats:
    """From the last value back. Until its turn, a row of the result holds what W'W + H has beyond W'W."""
    v, spread = np.zeros(len(w)), np.zeros((len(order), 2))
    v[starts[1:] - 1] = precision
    for value in order[::-1]:
        first, own = np.uint64(starts[value]), np.uint64(starts[value + 1] - 1)
        # What was dropped may leave too little, which no true factor could have.
        pivot = math.sqrt(max(v[own], precision[value]) + w[own] ** 2)
        for p in range(first, own):
            v[p] = (v[p] + w[own] * w[p]) / pivot
            spread[columns[p], 0], spread[columns[p], 1] = w[p], v[p]
        v[own] = pivot
        for p in range(first, own):
            gained, lost, other = w[p], v[p], np.int64(columns[p])
            for q in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
                v[q] += gained * spread[columns[q], 0] - lost * spread[columns[q], 1]
        for p in range(first, own):
            spread[columns[p], 0] = spread[columns[p], 1] = 0.0
    return v


@_compiled
def _times(starts: np.ndarray, columns: np.ndarray, entries: Floats, values: Floats) -> Floats:
    result = np.empty(len(values))
    for row in range(len(values)):
        total = 0.0
        for p in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += entries[p] * values[columns[p]]
        result[row] = total
    return result


@_compiled
def _transposed_times(starts: np.ndarray, columns: np.ndarray, entries: Floats, values: Floats) -> Floats:
    result = np.zeros(len(values))
    for row in range(len(values)):
        value = values[row]
        for p in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            result[columns[p]] += entries[p] * value
    return result


@_compiled
def _solve(
    starts: np.ndarray, columns: np.ndarray, order: np.ndarray, entries: Floats, values: Floats
) -> Floats:
    result = np.empty(len(values))
    for row in order:
        total, own = values[row], np.uint64(starts[row + 1] - 1)
        for p in range(np.uint64(starts[row]), own):
            total -= entries[p] * result[columns[p]]
        result[row] = total / entries[own]
    return result


@_compiled
def _transposed_solve(
    starts: np.ndarray, columns: np.ndarray, order: np.ndarray, entries: Floats, values: Floats
) -> Floats:
    result = values.copy()
    for row in order[::-1]:
        own = np.uint64(starts[row + 1] - 1)
        result[row] = value = result[row] / entries[own]
        for p in range(np.uint64(starts[row]), own):
            result[columns[p]] -= entries[p] * value
    return result
