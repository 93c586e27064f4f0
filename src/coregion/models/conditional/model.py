"""Priors, the sampler's set-up, and the quantities that the model reports."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from coregion.arrays import Floats
from coregion.data.observations import Observations
from coregion.data.targets import Targets
from coregion.gp.algebra import SingularError, correlations
from coregion.gp.fields import Places
from coregion.gp.geometry import first_at_place, spacing
from coregion.gp.mean import LeastSquares
from coregion.gp.observation import Draw
from coregion.gp.predictor import GaussianPredictor
from coregion.messages import InputError, counted, listing, note
from coregion.models import defaults
from coregion.models.base import Model
from coregion.models.conditional.equations import (
    Equation,
    EquationPriors,
    EquationSolver,
    arrange,
    contradiction,
    measurements_of,
)
from coregion.models.conditional.sampler import ConditionalSampler, GappySampler, solved
from coregion.models.defaults import BETA, EACH, MATRIX, NU, PHI, RANGE, SQUARED, TAU2, R, T
from coregion.models.gaussian import GaussianModel, solver, with_given
from coregion.models.gaussian_tables import log_densities
from coregion.sampling.parameters import NORMAL, POSITIVE, Parameter, PriorBook
from coregion.sampling.priors import Gamma, InverseGamma, Normal, Prior
from coregion.sampling.sampler import Draws, Sampler

MOST_SITES = 5000


class ConditionalOptions(defaults.NeighbourOptions, defaults.CorrelationOptions):
    nugget: bool = Field(False, description="add measurement error, tau2, to the last outcome")
    default_priors: Literal["wide", "least-squares", "least-squares-at-zero"] = Field(
        "wide", description="wide; or Schmidt & Gelfand's least-squares, or least-squares-at-zero"
    )


class ConditionalModel(Model):
    """y_j(s) = x(s)'beta_j + sum over l < j of alpha_jl y_l(s) + sigma_j w_j(s), with independent fields w_j.

    Solved for y, that is y(s) = mu(s) + A w(s), with A = (I - alpha)^-1 diag(sigma) and T = A A'.
    """

    Options = ConditionalOptions
    parameters = (
        replace(BETA, meaning="coefficient in the outcome's own equation"),
        Parameter("alpha", "slope on an earlier outcome", MATRIX, "ratio of the two units", NORMAL),
        Parameter("sigma2", "variance of the equation's field", EACH, SQUARED, POSITIVE),
        replace(PHI, meaning="decay of the equation's field"),
        TAU2,
        replace(NU, meaning="smoothness of the equation's field"),
        replace(BETA, name="mu", meaning="coefficient of the unconditional mean", prior=None),
        replace(T, meaning="covariance at one site", prior=None),
        replace(R, meaning="correlation at one site"),
        RANGE,
    )
    options: ConditionalOptions

    def __init__(self, observations: Observations, options: ConditionalOptions, priors: PriorBook) -> None:
        too_many = len(observations.sites) > MOST_SITES
        options = options.settled(observations, f"{MOST_SITES:,} sites" if too_many else None)
        super().__init__(options.noted(observations), options, priors)
        self.sites = Places(observations.xy, observations.terms)
        data = self.sites, observations.values, self.columns, options.nugget
        self._check_places()
        if found := contradiction(*data):
            raise InputError(self._same_place(found[0], observations.variables[found[1]]))
        self.equations, self.gaps = arrange(*data, options.nearest)
        self.nearest, self.largest = spacing(observations.xy)
        self.equation_priors = [self._priors(equation) for equation in self.equations]

    def _priors(self, equation: Equation) -> EquationPriors:
        observations, options, book = self.observations, self.options, self.priors
        name, parents = observations.variables[equation.index], observations.variables[: equation.index]
        regressors, values, fit = self._least_squares(equation)
        terms = equation.terms.shape[1]
        sigma2: Prior
        phi: Prior
        if options.default_priors == "wide":
            # An earlier outcome's own spread is used, since it may never be measured beside this one.
            spread = np.append(regressors[:, 1:terms].std(axis=0), np.nanstd(observations.values, axis=0))
            coefficients = defaults.wide_coefficients(
                values, regressors.mean(axis=0)[1:], spread[: len(fit.coefficients) - 1]
            )
            sigma2 = defaults.wide_variance(fit.variance)
            phi = defaults.wide_decay(self.nearest, self.largest, options.unit_range())
        else:
            means = np.zeros(len(fit.coefficients))
            means[0] = fit.coefficients[0] if options.default_priors == "least-squares" else 0
            coefficients = list(map(Normal, means, np.sqrt(10) * fit.standard_errors))
            sigma2 = InverseGamma(2, fit.variance)
            # The paper's "large variance" is taken as an sd of ten times the mean.
            phi = Gamma(0.01, 0.01 / (options.unit_range() / (self.largest / 2)))

        labels = [("beta", observations.design.terms[column]) for column in self.columns[equation.index]]
        labels += [("alpha", parent) for parent in parents]
        chosen = [
            book.get(kind, name, label, default=d)
            for (kind, label), d in zip(labels, coefficients, strict=True)
        ]
        has_nugget = options.nugget and name == observations.variables[-1]
        return EquationPriors(
            beta=chosen[:terms],
            alpha=chosen[terms:],
            sigma2=book.get("sigma2", name, default=sigma2),
            phi=book.get("phi", name, default=phi),
            tau2=book.get("tau2", name, default=defaults.wide_nugget(fit.variance)) if has_nugget else None,
            nu=defaults.smoothness_prior(book, options, name),
        )

    def sampler(self) -> Sampler:
        if self.options.nearest is not None:
            note(self.options.notice(self.observations))
        parts = list(zip(self.equations, self.equation_priors, strict=True))
        low, high = np.log(self.options.unit_range() / np.array([2 * self.largest, self.nearest / 2]))
        try:
            if self.gaps and self.options.nearest is not None:
                values = self.observations.values
                measurements = measurements_of(self.sites, values, self.options.nugget)
                sd = np.nanstd(values, axis=0)
                return GappySampler(parts, measurements, self.columns, sd, self.options, (low + high) / 2)
            nu = self.options.smoothness or np.nan
            return ConditionalSampler(parts, self.gaps, self.options.family, nu, (low, high))
        except SingularError:
            raise InputError(
                f"{self.observations.source}: the {self.options.correlation} correlation is singular at "
                "the ranges that data and priors favour. Merge sites that almost coincide, or use a "
                "rougher family (--set correlation=exponential) or a nugget (--set nugget=true)."
            ) from None

    def posterior(self, draws: Draws) -> xr.Dataset:
        size, lacking = len(self.names), np.full(draws["phi.0"].shape, np.nan)
        reported = {
            name: np.stack([draws.get(f"{name}.{j}", lacking) for j in range(size)], axis=-1)
            for name in ("sigma2", "phi", "tau2", "nu")
            if f"{name}.{size - 1}" in draws
        }
        beta = self.by_term(np.concatenate([draws[f"beta.{j}"] for j in range(size)], axis=-1))
        alpha, mixing = np.full((*lacking.shape, size, size), np.nan), np.zeros((*lacking.shape, size, size))
        for j in range(size):
            alpha[:, :, j, :j] = draws[f"alpha.{j}"]
            mixing[:, :, j] = np.einsum("cdl,cdlk->cdk", alpha[:, :, j, :j], mixing[:, :, :j])
            mixing[:, :, j, j] = 1
        loadings, mu = mixing * np.sqrt(reported["sigma2"])[:, :, None], mixing @ np.nan_to_num(beta)
        mu[..., np.logical_and.accumulate(np.isnan(beta[0, 0]))] = np.nan
        # An outcome has no part of the later equations' fields.
        firsts = ({name: values[..., : j + 1] for name, values in reported.items()} for j in range(size))
        ranges = [
            self.options.ranges(loadings[:, :, [j], : j + 1] ** 2, each) for j, each in enumerate(firsts)
        ]
        covariance = loadings @ loadings.mT
        reported |= {"beta": beta, "mu": mu, "T": covariance, "range": np.concatenate(ranges, axis=-1)}
        return self.labelled(reported | ({"alpha": alpha, "R": correlations(covariance)} if size > 1 else {}))

    def predictor(
        self, draws: xr.Dataset, given: Targets | None, rng: np.random.Generator | None
    ) -> GaussianPredictor:
        nugget, neighbours = self.options.nugget, self.options.nearest
        measurements = measurements_of(*self._with_given(given), nugget)
        shape = draws["phi"].shape
        every = {"alpha": np.zeros((*shape, 1)), "tau2": np.zeros(shape)}
        every |= {
            name: np.nan_to_num(draws[name])
            for name in ("alpha", "sigma2", "phi", "tau2", "nu")
            if name in draws
        }
        covariances = (
            solved({name: v[s] for name, v in every.items()}, self.options) for s in range(shape[0])
        )
        chosen = solver(measurements, neighbours) if neighbours else EquationSolver(measurements, nugget)
        return GaussianPredictor(chosen, list(map(Draw, covariances, np.nan_to_num(draws["mu"]))), self.names)

    def log_likelihood(self, samples: xr.Dataset) -> Floats | None:
        """None where sites share a place, since without a nugget their values determine each other."""
        xy, values = self.observations.xy, np.isfinite(self.observations.values).sum()
        if len(np.unique(xy, axis=0)) < len(xy) or (
            not self.options.nearest and values > GaussianModel.most_dense
        ):
            return None
        return log_densities(self.predictor(samples, None, None))

    def _with_given(self, given: Targets | None) -> tuple[Places, Floats]:
        observations, nugget = self.observations, self.options.nugget
        if given is None or not len(given):
            return self.sites, observations.values
        sites, values = with_given(observations, given, slice(len(self.names) - nugget, None))
        if found := contradiction(sites, values, self.columns, nugget):
            names = dict.fromkeys(np.append(observations.sites, given.sites)[found[0]])
            raise InputError(
                f"{given.source}: '{self.names[found[1]]}' or its covariates have two values at the place of "
                f"site {listing(names)}, counting the fitted data. Without a nugget a place has one value: "
                "leave the given one empty."
            )
        return sites, values

    def _least_squares(self, equation: Equation) -> tuple[Floats, Floats, LeastSquares]:
        source, name = self.observations.source, self.observations.variables[equation.index]
        regressors = np.hstack([equation.terms, equation.values[:, :-1]])
        seen = equation.gaps[:, -1] < 0
        if seen.sum() < regressors.shape[1] + 2:
            raise InputError(
                f"{source}: '{name}' has {counted(seen.sum(), 'value')}, too few for its "
                f"{regressors.shape[1]} coefficients. Add sites, or put it earlier in --outcomes."
            )
        if lacking := np.isnan(equation.terms).any(axis=1).sum():
            raise InputError(
                f"{source}: a covariate of '{name}' is missing at {counted(lacking, 'site')} where a later "
                "outcome has a value, and that outcome depends on it. Fill it in, or use the model lmc."
            )
        values = equation.values[seen, -1]
        fit = LeastSquares.of(regressors[seen], values)
        if fit.variance < 1e-12 * values.var():
            raise InputError(
                f"{source}: '{name}' is an exact linear function of its covariates and the outcomes before "
                "it, so nothing is left to model. Leave it out."
            )
        return regressors[seen], values, fit

    def _check_places(self) -> None:
        observations = self.observations
        first = first_at_place(observations.xy)
        shared = np.flatnonzero(np.bincount(first) > 1)
        if len(shared) and not self.options.nugget:
            raise InputError(self._same_place(np.flatnonzero(first == shared[0]), observations.variables[0]))
        if len(np.unique(first)) < 3:
            raise InputError(f"{observations.source}: the sites are in fewer than 3 places. Add sites.")

    def _same_place(self, sites: np.ndarray, outcome: str) -> str:
        observations = self.observations
        remedy = (
            "add measurement error with --set nugget=true"
            if len(observations.variables) == 1
            else "use the model lmc, which has a nugget for every outcome and not just the last"
        )
        return (
            f"{observations.source}: sites {listing(observations.sites[i] for i in sites)} are in the same "
            f"place, where '{outcome}' can have only one value without a nugget. Average them into one row, "
            f"correct their coordinates, or {remedy}."
        )
