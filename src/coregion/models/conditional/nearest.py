"""The sampler for a large network with gaps, which are too many to integrate out as unknowns.

Solved for the outcomes, the equations are a joint model, whose likelihood simply leaves the gaps out.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from coregion.arrays import Floats
from coregion.data.observations import Observations
from coregion.models.conditional.equations import Equation, EquationPriors, merge, terms_by_place
from coregion.models.conditional.exact import SingularError
from coregion.models.defaults import CorrelationOptions, LeastSquares
from coregion.models.joint.covariance import CrossCovariance, Measurements
from coregion.models.joint.likelihood import Evidence, Regression
from coregion.models.joint.nearest import NearestLikelihood, NearestSampler
from coregion.models.joint.parameters import Coregionalization, Named, Parameters, Scalars
from coregion.sampling.priors import Normal
from coregion.sampling.sampler import Draws, State

if TYPE_CHECKING:
    from coregion.models.conditional.model import ConditionalOptions

Parts = Sequence[tuple[Equation, EquationPriors]]


class EquationParameters(Parameters):
    """Each alpha is in sds of its equation per sd of its regressor.

    Data fix a variance times its decay far better than either, so that product is the variance's coordinate.
    """

    def __init__(self, parts: Parts, sd: Floats, options: CorrelationOptions, log_phi: float) -> None:
        fits = [LeastSquares.of(np.hstack([e.terms, e.values[:, :-1]]), e.values[:, -1]) for e, _ in parts]
        variances, self.below = np.array([fit.variance for fit in fits]), np.tril_indices(len(parts), -1)
        self.units = (np.sqrt(variances)[:, None] / sd)[self.below]
        every = [priors for _, priors in parts]
        alpha = zip([prior for priors in every for prior in priors.alpha], self.units, strict=True)
        slopes = np.concatenate([f.coefficients[len(p.beta) :] for f, p in zip(fits, every, strict=True)])
        scalars = {
            "alpha": Scalars(
                [Normal(p.mean / u, p.sd / u) for p, u in alpha], slopes / self.units, logged=False
            ),
            "sigma2": Scalars([priors.sigma2 for priors in every], variances),
            "phi": Scalars([priors.phi for priors in every], np.full(len(parts), np.exp(log_phi))),
        }
        if tau2 := every[-1].tau2:
            scalars["tau2"] = Scalars([tau2], variances[-1:] / 8)
        if nu := [priors.nu for priors in every if priors.nu]:
            scalars["nu"] = Scalars(nu, np.ones(len(nu)))
        super().__init__(scalars, np.arange(len(parts)), options)
        self.bounds[self.where["sigma2"]] = -np.inf, np.inf

    def named(self, positions: Floats) -> Named:
        """`alpha` is a matrix, and `tau2` is 0 for the outcomes that have none."""
        named, size = super().named(self._plain(positions)), len(self.structure)
        alpha, tau2 = np.zeros((len(positions), size, size)), np.zeros((len(positions), size))
        alpha[:, *self.below], tau2[:, -1:] = named["alpha"] * self.units, named.get("tau2", 0)
        return named | {"alpha": alpha, "tau2": tau2}

    def log_prior(self, positions: Floats) -> Floats:
        return super().log_prior(self._plain(positions))

    repelled_log_prior = log_prior

    def at(self, position: Floats) -> CrossCovariance:
        named = self.named(position[None])
        mixing = np.linalg.inv(np.eye(len(self.structure)) - named["alpha"])
        return self.covariance(named, np.tril(mixing) * np.sqrt(named["sigma2"]))

    def _plain(self, positions: Floats) -> Floats:
        plain = positions.copy()
        plain[:, self.where["sigma2"]] -= (positions - self.guess)[:, self.where["phi"]]
        return plain


class GappySampler(NearestSampler):
    """Its draws are named as `ConditionalSampler`'s are."""

    def __init__(
        self, observations: Observations, options: "ConditionalOptions", parts: Parts, log_phi: float
    ) -> None:
        xy, design = observations.xy, observations.design
        measurements = Measurements.of(xy, merge(xy, observations.values, options.nugget))
        terms = np.nan_to_num(terms_by_place(xy, observations.terms))[measurements.site]
        designs = [terms[:, design.columns_of(name)] for name in observations.variables]
        own = [x[span] for x, span in zip(designs, measurements.spans, strict=True)]
        regression = Regression(measurements, own, [priors.beta for _, priors in parts])
        self.measurements, self.terms = measurements, np.hstack(designs)
        self.owners = np.repeat(np.arange(len(parts)), [x.shape[1] for x in designs])
        parameters = EquationParameters(parts, np.nanstd(observations.values, axis=0), options, log_phi)
        likelihood = NearestLikelihood(measurements, options.nearest or len(xy))
        super().__init__(cast(Coregionalization, parameters), likelihood, regression)

    def approximate(self) -> tuple[Floats, Floats]:
        if self.evidence(self.parameters.guess) is None:
            raise SingularError
        return super().approximate()

    def evidence(self, position: Floats) -> Evidence | None:
        """An outcome's mean takes in the earlier equations' trends, so the design moves with alpha."""
        covariance, regression = self.parameters.at(position), self.regression
        mixing = covariance.loadings[0] / covariance.loadings[0].diagonal()
        to_residual = -np.column_stack([regression.basis, regression.centre])
        spans = zip(self.measurements.spans, mixing[:, self.owners, None], strict=True)
        columns = np.vstack([self.terms[span] @ (shares * to_residual) for span, shares in spans])
        columns[:, -1] += self.measurements.value
        return regression.integrate(self.likelihood.whiten(covariance, columns))

    def step(self, state: State, rng: np.random.Generator) -> Draws:
        block, last = super().step(state, rng), len(self.parameters.structure) - 1
        draws: Draws = {}
        for j in range(last + 1):
            draws |= {f"beta.{j}": block["beta"][:, self.owners == j], f"alpha.{j}": block["alpha"][:, j, :j]}
            draws |= {f"{name}.{j}": block[name][:, j] for name in ("sigma2", "phi", "nu") if name in block}
        return draws | ({f"tau2.{last}": block["tau2"][:, last]} if "tau2" in self.parameters.scalars else {})
