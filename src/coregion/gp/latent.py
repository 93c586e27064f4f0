"""Values that are not normal: each depends on a linear predictor eta, and the etas are jointly Gaussian.

A normal curve stands in for each value's likelihood. Given those, the etas and coefficients would be normal,
and so can be written as a linear function of white noise. The sampler moves that noise, and the parameters
with the noise held fixed, always under the true likelihood. A poor stand-in costs speed, never correctness.
A Student error is normal given a weight, which is drawn too, so that its stand-in is the truth.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from coregion.arrays import Booleans, Floats, Integers
from coregion.families.base import Error, Family, Likelihood
from coregion.families.measured import Below, Measured, Student
from coregion.gp.algebra import SingularError, normal_below, unwhiten_precision, whiten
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


@dataclass(frozen=True)
class Weighed:
    """Student values, given their weights. The `constant` includes the log density of their scores."""

    rows: Integers
    precision: Floats
    constant: float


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

    def likelihood(self, parameters: Values, weighed: Weighed | None = None) -> OfEta:
        groups = [g for g in self.groups if weighed is None or not isinstance(g.likelihood, Student)]
        errors = [error_of(parameters, group.outcome) for group in groups]

        def at(eta: Floats) -> Slope:
            total, slope = self.constant, np.empty(len(eta))
            for group, error in zip(groups, errors, strict=True):
                each, slope[group.rows] = group.likelihood.log_density(
                    group.values, group.sizes, eta[group.rows], error
                )
                total += each.sum()
            if weighed is not None:
                gaps = self.values[weighed.rows] - eta[weighed.rows]
                slope[weighed.rows] = pull = weighed.precision * gaps
                total += weighed.constant - pull @ gaps / 2
            return total, slope

        return at

    def draw_scores(
        self, eta: Floats, centre: Floats, parameters: Values, rng: np.random.Generator
    ) -> Floats:
        """Of the Student errors' weights, given the etas. `centre` is that of the `StandIn`."""
        scores = np.zeros(len(eta))
        for family, group in self._heavy():
            rows, error = group.rows, error_of(parameters, group.outcome)
            scores[rows] = family.draw_scores(group.values, eta[rows], centre[rows], error, rng)
        return scores

    def weighed(self, scores: Floats, centre: Floats, parameters: Values) -> Weighed:
        rows, logs, constant = [np.arange(0)], [np.zeros(0)], 0.0
        for family, group in self._heavy():
            error = error_of(parameters, group.outcome)
            weights, density = family.from_scores(scores[group.rows], group.values, centre[group.rows], error)
            rows.append(group.rows)
            logs.append(weights - np.log(error.tau2))
            constant += density + logs[-1].sum() / 2
        return Weighed(np.concatenate(rows), np.exp(np.concatenate(logs)), constant)

    def _heavy(self) -> list[tuple[Student, _Group]]:
        return [(group.likelihood, group) for group in self.groups if isinstance(group.likelihood, Student)]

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
    scores: Floats | None = None
    """Those of the Student values' weights, once the chain has drawn them."""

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
        self._scales, weighed = readings.scales(parameters), None
        self.precision, self.offset = stand_in.normals(self._scales)
        if stand_in.scores is not None:
            weighed = readings.weighed(stand_in.scores, stand_in.centre, parameters)
            self.precision[weighed.rows] = weighed.precision
            self.offset[weighed.rows] = readings.values[weighed.rows] - stand_in.centre[weighed.rows]
        self.likelihood = readings.likelihood(parameters, weighed)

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
        """Raises `SingularError`. One that is `alike` has the same covariance of the etas.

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
        root = alike.root if isinstance(alike, _Dense) else self.solver.factor(self.covariance(parameters))
        return _Dense(self, parameters, stand_in, root)


class _Dense(Whitened):
    """The etas are their centre + root x d, which needs no inverse of their covariance root x root'.

    d is factorised from its last entry back. That makes the whole map triangular, so that each eta goes on
    depending on the same noise when the parameters move.
    """

    def __init__(self, field: DenseField, parameters: Values, stand_in: StandIn, root: Floats) -> None:
        super().__init__(field.readings, parameters, stand_in)
        count, self.root, self.middle = self.count, root, stand_in.centre[: self.count]
        columns, pull = field.mean.columns.copy(), self.precision * self.offset
        columns[:, -1] = self.middle - field.mean.at_centre
        white = whiten(root, columns)
        told = lapack.dlauum(root * np.sqrt(self.precision)[:, None], lower=True, overwrite_c=True)[0]
        # The upper triangle, over d reversed, the coefficients, and 1.
        gram = np.empty((count + field.size + 1,) * 2)
        gram[:count, :count], gram[count:, :count] = told[::-1, ::-1], 0
        gram[:count, count:], gram[count:, count:] = white[::-1], field.mean.gram(white)
        gram.ravel()[: count * len(gram) : len(gram) + 1] += 1
        gram[:count, -1] -= (pull @ root)[::-1]
        gram[-1, -1] += pull @ self.offset
        if (evidence := Evidence.of(gram)) is None:
            raise SingularError
        self.evidence, self.factor = evidence.log_likelihood, np.asfortranarray(evidence.factor[:-1, :-1])
        self.shift, self.target = -evidence.factor[-1, :-1], self.middle + self.offset

    def at(self, white: Floats) -> Floats:
        point = unwhiten_precision(self.factor, white + self.shift)
        point[: self.count] = self.middle + self.root @ point[self.count - 1 :: -1].copy()
        return point

    def white(self, point: Floats) -> Floats:
        d = whiten(self.root, point[: self.count] - self.middle)
        return np.append(d[::-1], point[self.count :]) @ self.factor - self.shift

    def density(self, white: Floats, likelihood: OfEta | None = None) -> float:
        return self._corrected(white, likelihood or self.likelihood)[0]

    def slope(self, white: Floats) -> Slope:
        (density, slope), force = self._corrected(white, self.likelihood), np.zeros(len(white))
        force[: self.count] = (slope @ self.root)[::-1]
        return density, whiten(self.factor, force)

    def _corrected(self, white: Floats, likelihood: OfEta) -> Slope:
        """The stand-ins are divided out, and the likelihood is put in their place."""
        eta = self.at(white)[: self.count]
        (density, slope), gap = likelihood(eta), eta - self.target
        pull = self.precision * gap
        return self.evidence + density + float(pull @ gap) / 2, slope + pull
