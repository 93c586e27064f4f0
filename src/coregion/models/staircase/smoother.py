"""The missing values of a first-order autoregression, given all the others.

The anomalies follow W[t] = rho W[t-1] + Y[t], with independent residuals Y[t] ~ N(0, Q[t]^-1) and a
stationary start. The missing values then have a block-tridiagonal precision, which is factorised once.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from coregion.arrays import Booleans, Floats
from coregion.models.staircase.whitening import whitener


def residuals(anomalies: Floats, rho: float) -> Floats:
    """Y from W, along the first axis."""
    result = np.empty_like(anomalies)
    result[0] = np.sqrt(1 - rho**2) * anomalies[0]
    np.multiply(anomalies[:-1], -rho, out=result[1:])
    result[1:] += anomalies[1:]
    return result


def residual_products(anomalies: Floats, same: Floats, lagged: Floats, rho: float) -> Floats:
    """E(Y[t] Y[t]') for each day, from the anomalies' means and `Smoother.covariances`."""
    products = same - rho * (lagged + lagged.mT)
    products[0] *= 1 - rho**2
    products[1:] += rho**2 * same[:-1]
    means = residuals(anomalies, rho)
    products += means[:, :, None] * means[:, None, :]
    return products


class Smoother:
    """`precision` is (day, ..., column, column); any middle axes are separate problems, solved together."""

    def __init__(self, missing: Booleans, precision: Floats, rho: float) -> None:
        self.missing, self.precision, self.rho = missing, precision, rho
        self.columns = {int(t): np.flatnonzero(missing[t]) for t in np.flatnonzero(missing.any(axis=1))}
        self.roots: dict[int, Floats] = {}
        """R with R'R the covariance of a day's missing values, given those of later days."""
        self.gains: dict[int, Floats] = {}
        for t, own in self.columns.items():
            rows = precision[t].take(own, -2)
            block = rows.take(own, -1) * (1 if t else 1 - rho**2)
            if t + 1 < len(missing):
                block += rho**2 * precision[t + 1].take(own, -2).take(own, -1)
            if rho and t - 1 in self.columns:
                link = -rho * rows.take(self.columns[t - 1], -1) @ self.roots[t - 1].mT
                self.gains[t] = link @ self.roots[t - 1]
                block -= link @ link.mT
            self.roots[t] = np.linalg.inv(np.linalg.cholesky(block))

    def fill(self, series: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Series (day, ..., column, series) with the missing at their means or, with `rng`, drawn."""
        absent = np.expand_dims(self.missing, (*range(1, series.ndim - 2), -1))
        filled = np.where(absent, 0.0, series)
        weighted = self.precision @ residuals(filled, self.rho)
        weighted[0] *= np.sqrt(1 - self.rho**2)
        weighted[:-1] -= self.rho * weighted[1:]
        pulls: dict[int, Floats] = {}
        for t, own in self.columns.items():
            pulls[t] = -weighted[t].take(own, -2)
            if t in self.gains:
                pulls[t] -= self.gains[t] @ pulls[t - 1]
        later = np.empty(0)
        for t in reversed(self.columns):
            white = self.roots[t] @ pulls[t]
            values = self.roots[t].mT @ (white if rng is None else white + rng.standard_normal(white.shape))
            if t + 1 in self.gains:
                values -= self.gains[t + 1].mT @ later
            filled[t][..., self.columns[t], :] = later = values
        return filled

    def covariances(self) -> tuple[Floats, Floats]:
        """Of W[t] with itself and with W[t-1], each (day, column, column); 0 for measured values."""
        same, lagged = np.zeros(self.precision.shape), np.zeros(self.precision.shape)
        later = np.empty(0)
        for t in reversed(self.columns):
            own, block = self.columns[t], self.roots[t].T @ self.roots[t]
            if t + 1 in self.gains:
                cross = -later @ self.gains[t + 1]
                block -= self.gains[t + 1].T @ cross
                lagged[t + 1, self.columns[t + 1][:, None], own] = cross
            same[t, own[:, None], own] = later = block
        return same, lagged

    def half_log_determinant(self) -> float:
        """Of the covariance of all the missing values."""
        return float(np.log(np.concatenate([[1], *(root.diagonal() for root in self.roots.values())])).sum())


@dataclass(frozen=True, eq=False)
class Regression:
    """Generalized least squares on the measured values alone."""

    coefficients: Floats
    root: Floats
    """R with R R' the coefficients' covariance."""
    anomalies: Floats
    """(day, column): values less their trend, with the missing at their means."""
    filled_design: Floats
    """How much each anomaly falls when a coefficient rises."""

    @classmethod
    def of(
        cls, smoother: Smoother, values: Floats, design: Floats, prior_precision: Floats | float = 0
    ) -> Self:
        filled = smoother.fill(np.concatenate([design, values[..., None]], axis=-1))
        steps = residuals(filled, smoother.rho)
        count = design.shape[-1]
        gram = steps.reshape(-1, count + 1).T @ (smoother.precision @ steps).reshape(-1, count + 1)
        root = whitener(gram[:-1, :-1] + prior_precision).T
        coefficients = root @ (root.T @ gram[:-1, -1])
        return cls(coefficients, root, filled[..., -1] - filled[..., :-1] @ coefficients, filled[..., :-1])
