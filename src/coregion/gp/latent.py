"""Values that are not normal: each depends on a linear predictor eta, and the etas are jointly Gaussian.

A normal curve stands in for each value's likelihood. Given those, the etas and coefficients would be normal,
and so can be written as a linear function of white noise. The sampler moves that noise, and the parameters
with the noise held fixed, always under the true likelihood. A poor stand-in costs speed, never correctness.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from coregion.arrays import Booleans, Floats, Integers
from coregion.families.base import Error, Family, Likelihood
from coregion.families.measured import Below, Measured
from coregion.gp.algebra import SingularError, half_log_determinant, normal_below, unwhiten_precision, whiten
from coregion.gp.dense import Dense
from coregion.gp.fields import Covariance
from coregion.gp.mean import Evidence, Mean
from coregion.sampling.leapfrog import Slope
from coregion.sampling.parameters import Values

OfEta = Callable[[Floats], Slope]
"""A log likelihood of the etas, with its gradient."""


def error_of(values: Values, outcome: int) -> Error:
    tau2 = values["tau2"][..., outcome]
    return Error(tau2, values["df"][..., outcome] if "df" in values else tau2 * np.nan)


@dataclass(frozen=True)
class _Group:
    likelihood: Likelihood
    outcome: int
    rows: Integers
    values: Floats
    sizes: Floats


class Readings:
    """The values, in the solver's order. A `censored` one is at its limit."""

    def __init__(
        self, families: Sequence[Family], outcome: Integers, values: Floats, sizes: Floats, censored: Booleans
    ) -> None:
        self.outcome, self.values = outcome, values
        self.counted = np.array([family.counted for family in families])[outcome]
        self.scaled = ~self.counted & ~censored
        """Those whose stand-in widens with `tau2`."""
        self.plain = censored & np.array([family.name == "normal" for family in families])[outcome]
        self.groups = [
            _Group(
                Below(family) if below and isinstance(family, Measured) else family,
                j,
                rows,
                values[rows],
                sizes[rows],
            )
            for j, family in enumerate(families)
            for below in (False, True)
            if len(rows := np.flatnonzero((outcome == j) & (censored == below)))
        ]
        self.constant = sum(g.likelihood.log_constant(g.values, g.sizes).sum() for g in self.groups)

    def likelihood(self, parameters: Values) -> OfEta:
        errors = [error_of(parameters, group.outcome) for group in self.groups]

        def at(eta: Floats) -> Slope:
            total, slope = self.constant, np.empty(len(eta))
            for group, error in zip(self.groups, errors, strict=True):
                each, slope[group.rows] = group.likelihood.log_density(
                    group.values, group.sizes, eta[group.rows], error
                )
                total += each.sum()
            return total, slope

        return at

    def scales(self, parameters: Values) -> Floats:
        return np.where(self.scaled, parameters["tau2"][self.outcome], 1.0)

    def working(self, eta: Floats, parameters: Values) -> Floats:
        """(2, value): each stand-in's precision and information at this eta, times its `scales`."""
        found = np.empty((2, len(eta)))
        for group in self.groups:
            error = error_of(parameters, group.outcome)
            found[:, group.rows] = group.likelihood.working(group.values, group.sizes, eta[group.rows], error)
        return found * self.scales(parameters)

    def completed(self, eta: Floats, parameters: Values, rng: np.random.Generator) -> Floats:
        """What a Gaussian predictor conditions on: eta, or for a censored normal value a draw of that."""
        if not self.plain.any():
            return eta
        result, rows = eta.copy(), self.plain
        sd = np.sqrt(parameters["tau2"][self.outcome[rows]])
        result[rows] = normal_below(self.values[rows], eta[rows], sd, rng.standard_exponential(len(sd)))
        return result


@dataclass
class StandIn:
    centre: Floats
    """About the posterior mean of the etas, and then of the coefficients."""
    working: Floats
    """As `Readings.working` gives it."""
    curvature: Floats | None = None
    """What the values say of the coefficients, where that is too costly to work out at every step."""

    def normals(self, scales: Floats) -> tuple[Floats, Floats]:
        """The precisions, and the means less the `centre`. A curve that is all but straight is bent."""
        precision, information = self.working / scales
        slope = information - precision * self.centre[: len(scales)]
        precision = np.maximum(precision, np.maximum(1e-4 * slope**2, 1e-200))
        return precision, slope / precision


class Whitened(ABC):
    """The etas and coefficients as a function of white noise, under one value of the parameters.

    Densities are of the noise and the parameters, less the noise's own -|white|^2 / 2.
    """

    def __init__(self, readings: Readings, parameters: Values, stand_in: StandIn) -> None:
        self.parameters, self.stand_in, self.count = parameters, stand_in, len(readings.values)
        self.likelihood, self._scales = readings.likelihood(parameters), readings.scales(parameters)
        self.precision, self.offset = stand_in.normals(self._scales)

    @abstractmethod
    def at(self, white: Floats) -> Floats:
        """The etas, and then the coefficients."""

    @abstractmethod
    def white(self, point: Floats) -> Floats:
        """The inverse of `at`."""

    @abstractmethod
    def density(self, white: Floats, likelihood: OfEta | None = None) -> float: ...

    @abstractmethod
    def slope(self, white: Floats) -> Slope: ...

    def curvature(self) -> Floats | None:
        """For a `StandIn` to keep."""
        return None

    def approximate_evidence(self) -> float:
        """The parameters' log likelihood, were the stand-ins the truth."""

        def standing_in(eta: Floats) -> Slope:
            gap = self.stand_in.centre[: self.count] + self.offset - eta
            return -0.5 * (self.precision @ gap**2 + np.log(self._scales).sum()), self.precision * gap

        return self.density(np.zeros(len(self.stand_in.centre)), standing_in)


class LatentField(ABC):
    """The Gaussian prior of the etas and coefficients, by way of one solver."""

    readings: Readings
    mean: Mean
    size: int
    """The number of coefficients, of which the `mean`'s are the last."""
    exact: bool
    """Whether the noise would be exactly white, were the stand-ins the truth."""

    @abstractmethod
    def whitened(
        self, parameters: Values, stand_in: StandIn, alike: Whitened | None = None, thorough: bool = False
    ) -> Whitened:
        """Raises `SingularError`. One that is `alike` differs only in the prior of the coefficients.

        If `thorough`, noise of 0 gives the normal's mean closely, however far that is from the centre.
        """


@dataclass
class DenseField(LatentField):
    readings: Readings
    mean: Mean
    solver: Dense
    covariance: Callable[[Values], Covariance]
    exact: bool = True

    def __post_init__(self) -> None:
        self.size = len(self.mean.centre)

    def whitened(
        self, parameters: Values, stand_in: StandIn, alike: Whitened | None = None, thorough: bool = False
    ) -> Whitened:
        return _Dense(self, parameters, stand_in)


class _Dense(Whitened):
    def __init__(self, field: DenseField, parameters: Values, stand_in: StandIn) -> None:
        super().__init__(field.readings, parameters, stand_in)
        count, factor = self.count, field.solver.factor(field.covariance(parameters))
        columns = field.mean.columns.copy()
        columns[:, -1] = stand_in.centre[:count] - field.mean.at_centre
        white, constant = whiten(factor, columns), -half_log_determinant(factor)
        # The upper triangle, over the etas less their centre, the coefficients, and 1.
        gram = np.zeros((count + field.size + 1,) * 2)
        gram[:count, count:], gram[count:, count:] = unwhiten_precision(factor, white), field.mean.gram(white)
        gram[:count, :count] = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
        gram.ravel()[: count * len(gram) : len(gram) + 1] += self.precision
        gram[:count, -1] -= (pull := self.precision * self.offset)
        gram[-1, -1] += pull @ self.offset
        if (evidence := Evidence.of(gram, constant)) is None:
            raise SingularError
        self.evidence, self.factor = evidence.log_likelihood, np.asfortranarray(evidence.factor[:-1, :-1])
        self.centre = unwhiten_precision(self.factor, -evidence.factor[-1, :-1])
        self.centre[:count] += stand_in.centre[:count]
        self.target = stand_in.centre[:count] + self.offset

    def at(self, white: Floats) -> Floats:
        return self.centre + unwhiten_precision(self.factor, white)

    def white(self, point: Floats) -> Floats:
        return (point - self.centre) @ self.factor

    def density(self, white: Floats, likelihood: OfEta | None = None) -> float:
        return self._corrected(white, likelihood or self.likelihood)[0]

    def slope(self, white: Floats) -> Slope:
        (density, slope), force = self._corrected(white, self.likelihood), np.zeros(len(white))
        force[: self.count] = slope
        return density, whiten(self.factor, force)

    def _corrected(self, white: Floats, likelihood: OfEta) -> Slope:
        """The stand-ins are divided out, and the likelihood is put in their place."""
        eta = self.at(white)[: self.count]
        (density, slope), gap = likelihood(eta), eta - self.target
        pull = self.precision * gap
        return self.evidence + density + float(pull @ gap) / 2, slope + pull
