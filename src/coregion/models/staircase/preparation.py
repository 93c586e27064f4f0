"""From measurements to staircase residuals: the trend, the autoregression and the gaps, in one EM.

The residuals' covariance is here a plain Kronecker product, which also serves a site that lacks an outcome.
"""

from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats
from coregion.models.staircase import kronecker
from coregion.models.staircase.ascent import Ascent, ascend
from coregion.models.staircase.smoother import Regression, Smoother, residual_products, residuals
from coregion.models.staircase.steps import Staircase
from coregion.models.staircase.whitening import whitener
from coregion.models.staircase.wishart import Products

MOST_RHO = 0.99
TOLERANCE = 0.01
SINGULAR, RIDGE = 1e-5, 1e-4
"""As shares of an outcome's variance: a smaller eigenvalue counts as none, and then the second is added."""

# Keeps this EM's covariance invertible when one series copies another.
_FLOOR = 1e-7


@dataclass(frozen=True, eq=False)
class Prepared:
    coefficients: Floats
    rho: float
    products: Floats
    """(day, column, column): expected, so that a filled gap brings its variance as well as its mean."""
    ascent: Ascent


def prepare(values: Floats, design: Floats, autoregression: bool) -> Prepared:
    """`values` are (day, site, outcome)."""
    problem = _Problem(values, design, autoregression)
    start = kronecker.pack(np.eye(values.shape[1]), np.diag(problem.variances))
    # At zero, rho would stay there if no site measured on two days in a row.
    ascent = ascend(problem.update, np.append(0.3 * autoregression, start), TOLERANCE)
    smoother, fit = problem.expect(ascent.point)
    products = residual_products(fit.anomalies, *smoother.covariances(), smoother.rho)
    return Prepared(fit.coefficients, smoother.rho, products, ascent)


def step_products(products: Floats, values: Floats, staircase: Staircase) -> tuple[Products, bool]:
    """Each step's sums, and whether any was singular. A step counts for the share of it that was measured."""
    outcomes = values.shape[2]
    variances = products.diagonal(axis1=1, axis2=2).reshape(-1, outcomes).mean(axis=0)
    sums, counts, repaired = [], [], False
    for days, size, end in zip(staircase.days, staircase.sizes, np.cumsum(staircase.sizes), strict=True):
        mean = products[days, : end * outcomes, : end * outcomes].mean(axis=0)
        scale = np.tile(variances, end)
        if np.linalg.eigvalsh(mean / np.sqrt(np.outer(scale, scale)))[0] < SINGULAR:
            mean, repaired = mean + RIDGE * np.diag(scale), True
        counts.append(np.isfinite(values[days, end - size : end]).sum() / (size * outcomes))
        sums.append(counts[-1] * mean)
    return Products(sums, np.array(counts)), repaired


class _Problem:
    """A point is rho, then the packed covariance. The trend is at its best for each point."""

    def __init__(self, values: Floats, design: Floats, autoregression: bool) -> None:
        self.days, self.sites, self.outcomes = values.shape
        self.values, self.design, self.autoregression = values.reshape(self.days, -1), design, autoregression
        measured = np.ma.masked_invalid(values)
        self.variances = (measured - measured.mean(axis=0)).reshape(-1, self.outcomes).var(axis=0).filled()
        self.floor = _FLOOR * self.days * np.diag(np.tile(self.variances, self.sites))

    def expect(self, point: Floats) -> tuple[Smoother, Regression]:
        precision = np.kron(*map(np.linalg.inv, kronecker.unpack(point[1:], self.sites, self.outcomes)))
        daily = np.broadcast_to(precision, (self.days, *precision.shape))
        smoother = Smoother(np.isnan(self.values), daily, float(np.clip(point[0], -MOST_RHO, MOST_RHO)))
        return smoother, Regression.of(smoother, self.values, self.design)

    def update(self, point: Floats) -> tuple[float, Floats]:
        smoother, fit = self.expect(point)
        anomalies, precision = fit.anomalies, smoother.precision[0]
        same, lagged = smoother.covariances()
        total = same.sum(axis=0) + anomalies.T @ anomalies
        inner = same[1:-1].sum(axis=0) + anomalies[1:-1].T @ anomalies[1:-1]
        lag = lagged.sum(axis=0) + anomalies[1:].T @ anomalies[:-1]
        rho = 0.0
        if self.autoregression:
            rho = _best_rho(np.vdot(precision, lag), np.vdot(precision, inner), len(precision))
        sums = total - rho * (lag + lag.T) + rho**2 * inner + self.floor
        _, outcomes = kronecker.unpack(point[1:], self.sites, self.outcomes)
        root = whitener(outcomes)
        sites = kronecker.over_sites(sums, root.T @ root) / (self.days * self.outcomes)
        outcomes = kronecker.over_outcomes(sums, np.linalg.inv(sites)) / (self.days * self.sites)
        return self._log_likelihood(smoother, anomalies), np.append(rho, kronecker.pack(sites, outcomes))

    def _log_likelihood(self, smoother: Smoother, anomalies: Floats) -> float:
        steps, precision = residuals(anomalies, smoother.rho), smoother.precision[0]
        twice = self.days * np.linalg.slogdet(precision)[1] + len(precision) * np.log1p(-(smoother.rho**2))
        twice -= np.vdot(precision, steps.T @ steps + self.floor)
        twice -= (~smoother.missing).sum() * np.log(2 * np.pi)
        return float(twice / 2 + smoother.half_log_determinant())


def _best_rho(lag: float, inner: float, columns: int) -> float:
    """Maximises columns log(1 - rho^2) / 2 + lag rho - inner rho^2 / 2; its slope has one root in (-1, 1)."""
    roots = np.roots([inner, -lag, -inner - columns, lag]).real
    return float(np.clip(roots[np.argmin(abs(roots))], -MOST_RHO, MOST_RHO))
