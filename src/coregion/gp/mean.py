"""The mean of a Gaussian model, and the one place where coefficients are integrated out or drawn."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from coregion.arrays import Floats
from coregion.gp.algebra import cholesky, factorise, half_log_determinant, unwhiten_precision, whiten
from coregion.sampling.priors import Normal

Whitened = tuple[float, Floats]
"""log |L| and L^-1 columns, where L L' is the covariance of the values."""


def draw_coefficients(precision: Floats, information: Floats, rng: np.random.Generator) -> Floats:
    """From the normal with this precision and the mean precision^-1 information."""
    factor = factorise(precision)
    return unwhiten_precision(factor, whiten(factor, information) + rng.standard_normal(len(factor)))


@dataclass(frozen=True)
class Evidence:
    """A density exp(constant - v' gram v / 2) over v = (z, 1), with the coefficients z integrated out."""

    log_likelihood: float
    factor: Floats

    @classmethod
    def of(cls, gram: Floats, constant: float = 0.0) -> Self | None:
        """None if the Gram matrix is singular."""
        factor = cholesky(gram)
        if factor is None:
            return None
        return cls(constant - half_log_determinant(factor[:-1, :-1]) - factor[-1, -1] ** 2 / 2, factor)

    @property
    def mode(self) -> Floats:
        return unwhiten_precision(self.factor[:-1, :-1], -self.factor[-1, :-1])

    def draw(self, rng: np.random.Generator) -> Floats:
        """z, from its normal conditional."""
        white = rng.standard_normal(len(self.factor) - 1) - self.factor[-1, :-1]
        return unwhiten_precision(self.factor[:-1, :-1], white)


@dataclass(frozen=True)
class LeastSquares:
    """An ordinary regression that ignores space. The first column of its design is the intercept."""

    coefficients: Floats
    standard_errors: Floats
    variance: float

    @classmethod
    def of(cls, design: Floats, values: Floats) -> Self:
        centre, spread = design.mean(axis=0), design.std(axis=0)
        centre[0], spread[np.ptp(design, axis=0) == 0] = 0, 1
        solver = np.linalg.pinv((design - centre) / spread, rtol=1e-10) / spread[:, None]
        solver[0] -= centre @ solver
        coefficients = solver @ values
        residuals = values - design @ coefficients
        variance = float(residuals @ residuals) / (len(values) - design.shape[1])
        return cls(coefficients, np.sqrt(variance * (solver**2).sum(axis=1)), variance)


class Mean:
    """Each outcome's regression, for values that are listed one outcome after another.

    The coefficients are beta = centre + basis z, with z about standard. Raw covariates, such as years and
    square feet, would make the Gram matrix singular.
    """

    def __init__(
        self,
        designs: Sequence[Floats],
        values: Sequence[Floats],
        priors: Sequence[Sequence[Normal]],
        variances: Floats | None = None,
    ) -> None:
        """Each has an entry for each outcome. The `variances` are by default what least squares leaves."""
        self.designs, self.priors = designs, priors
        rough = [None] * len(designs) if variances is None else variances.tolist()
        centres, bases = zip(*map(_standardised, designs, values, priors, rough), strict=True)
        self.centre, self.basis = np.concatenate(centres), block_diag(*bases)
        self.prior_mean, sd = np.array([(prior.mean, prior.sd) for each in priors for prior in each]).T
        design = block_diag(*designs)
        self.at_centre, self.at_prior_mean = design @ self.centre, design @ self.prior_mean
        self.columns = np.column_stack([-design @ self.basis, np.concatenate(values) - self.at_centre])
        """The residuals are columns @ (z, 1)."""
        self.prior_rows = np.column_stack([self.basis, self.centre - self.prior_mean]) / sd[:, None]
        """The prior, as further rows of whitened columns."""
        self.prior_gram = self.prior_rows.T @ self.prior_rows

    def with_values(self, values: Floats) -> Self:
        other = copy(self)
        other.columns = np.column_stack([self.columns[:, :-1], values - self.at_centre])
        return other

    def gram(self, white: Floats) -> Floats:
        """Of the whitened `columns` and any further ones after them, with the prior."""
        gram, size = white.T @ white, len(self.prior_gram)
        gram[:size, :size] += self.prior_gram
        return gram

    def integrate(self, whitened: Whitened | None) -> Evidence | None:
        """From what a solver makes of `columns`."""
        return None if whitened is None else Evidence.of(self.gram(whitened[1]), -whitened[0])

    def coefficients(self, z: Floats) -> Floats:
        return self.centre + self.basis @ z


def _standardised(
    design: Floats, values: Floats, priors: Sequence[Normal], variance: float | None
) -> tuple[Floats, Floats]:
    """The coefficients' posterior mean and a root of their covariance, were the errors independent."""
    mean, sd = np.array([(prior.mean, prior.sd) for prior in priors]).T
    fit = LeastSquares.of(design, values)
    stacked = np.vstack([design / math.sqrt(variance or fit.variance), np.diag(1 / sd)])
    basis = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
    return fit.coefficients + basis @ basis.T @ ((mean - fit.coefficients) / sd**2), basis
