"""The levels theta given the data and all parameters: a normal whose algebra is linear in time."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.models.dynamic import loops
from coregion.models.dynamic.series import Series

# Entries of the regressors' rows that are held at once: few enough to stay in the processor's cache.
_STRETCH = 30_000


@dataclass(frozen=True)
class Dynamics:
    """theta_t = rho theta_t-1 + w_t. `step` is the precision of w_t, and `first` that of theta_1."""

    step: Floats
    rho: Floats
    first: Floats

    @classmethod
    def of(cls, step: Floats, rho: Floats | None) -> Self:
        """A random walk with a flat start if there is no `rho`, and otherwise stationary."""
        if rho is None:
            return cls(step, np.ones(len(step)), np.zeros(step.shape))
        return cls(step, rho, np.linalg.inv(np.linalg.inv(step) / (1 - np.outer(rho, rho))))


class Levels:
    """Factorised once for these variances; the data's residuals come later. Arrays are (outcome, time)."""

    def __init__(self, series: Series, precisions: Floats, dynamics: Dynamics) -> None:
        """`precisions` are those of each series' errors."""
        self.series, self.precisions, self.dynamics = series, precisions, dynamics
        self.size = (0,) * series.outcomes
        self.covariances, self.gains, self.log_determinant = loops.eliminate(
            self.size, self.weighted(series.seen), dynamics.step, dynamics.rho, dynamics.first
        )

    def of_series(self, series: Series) -> Self:
        """For other values on the same days, which need no new factorisation."""
        other = copy(self)
        other.series = series
        return other

    def weighted(self, rows: Floats) -> Floats:
        """The sum of each outcome's series, weighted by their precisions."""
        return loops.sum_by_outcome(rows, self.precisions, self.series.outcome, self.series.outcomes)

    def mean(self, residuals: Floats) -> Floats:
        return loops.solve(self.size, self.covariances, self.gains, self.weighted(residuals))

    def spread(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Variances; the sums over time of var(theta_t) and cov(theta_t, theta_t+1); and var(theta_1)."""
        return loops.spread(self.size, self.covariances, self.gains)

    def deviation(self, noise: Floats) -> Floats:
        """A joint draw less the mean, from white noise."""
        return loops.wander(self.size, self._factors, self.gains, noise)

    def absorbed(self, columns: Floats, outcome: Integers) -> Floats:
        """B' Q^-1 B, where Q is the levels' precision. Each of `columns` is that of B for one `outcome`."""
        width = columns.shape[1]
        total, carried = np.zeros((width, width)), np.zeros((self.series.outcomes, width))
        length = max(_STRETCH // carried.size, 100)
        for start in range(0, len(columns), length):
            days = slice(start, start + length)
            rows = loops.absorbed(
                self.size, self._factors[days], self.gains[days], columns[days], outcome, carried
            )
            total += rows.T @ rows
        return total

    @cached_property
    def _factors(self) -> Floats:
        return loops.roots(self.size, self.covariances)
