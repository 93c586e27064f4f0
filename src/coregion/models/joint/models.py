"""The joint models whose outcomes are Gaussian: separable, general, nested, and scaled by a covariate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from pydantic import Field

from coregion.arrays import Floats, Integers
from coregion.data.observations import Observations
from coregion.data.targets import Targets
from coregion.messages import InputError, listing, suggestion
from coregion.models.base import quantity
from coregion.models.joint.base import JointModel, JointOptions
from coregion.models.joint.likelihood import DenseLikelihood
from coregion.models.joint.parameters import Coregionalization, Scalars, Scaling
from coregion.models.joint.predicted_loadings import ConstantLoadings, Loadings, ScaledLoadings
from coregion.models.joint.sampler import JointSampler
from coregion.sampling.prior_book import COVARIANCE, NORMAL, POSITIVE, Kind, PriorBook
from coregion.sampling.priors import InverseWishart, LogNormal, Prior, Uniform
from coregion.sampling.sampler import Draws

_NOT_BY_OUTCOME = replace(POSITIVE, by_outcome=False)


class LMCModel(JointModel):
    """A is the Cholesky factor of T, and each of its columns has a field with its own decay."""

    prior_kinds = {"beta": NORMAL, "T": COVARIANCE} | dict.fromkeys(("tau2", "phi", "nu"), POSITIVE)
    scaling: Scaling | None = None

    def __init__(self, observations: Observations, options: JointOptions, priors: PriorBook) -> None:
        super().__init__(observations, options, priors)
        matrices = self.matrix_priors()
        try:
            self.parameters = Coregionalization(
                self.scalars, self.structure(), options, matrices, np.sqrt(self.variances), self.scaling
            )
        except InputError as error:
            raise InputError(f"prior T: {error}") from None

    def matrix_priors(self) -> list[InverseWishart]:
        return [self.priors.get("T", default=self.default_matrix_prior())]

    def default_matrix_prior(self, parts: int = 1) -> InverseWishart:
        """Uniform correlations. 95% of a variance is from 0.07 to 10 times what least squares leaves."""
        return InverseWishart(len(self.names) + 1, tuple(self.variances / 2 / parts))

    def sampler(self) -> JointSampler:
        return JointSampler(self.parameters, DenseLikelihood(self.measurements), self.regression())

    def covariances(self, draws: Draws) -> tuple[dict[str, xr.Variable], Floats]:
        loadings = draws["loadings"]
        return {"T": self.matrix(loadings @ loadings.mT, "covariance of the fields at one site")}, loadings**2

    def loadings(self, draws: xr.Dataset, given: Targets, rng: np.random.Generator) -> Loadings:
        return ConstantLoadings(np.linalg.cholesky(draws["T"].to_numpy()))


class SeparableModel(LMCModel):
    """All fields share one correlation: cov(v(s), v(t)) = rho(|s - t|) T."""

    decay_dims = ()

    def structure(self) -> Integers:
        return np.zeros(len(self.names), int)

    def decay_labels(self) -> Sequence[tuple[str, ...]]:
        return [()]


class NestedOptions(JointOptions):
    structures: int = Field(2, ge=2, le=4, description="how many spatial scales are summed")


class NestedLMCModel(LMCModel):
    """cov(v(s), v(t)) = sum over structures u of rho_u(|s - t|) T_u, the shortest range first."""

    Options = NestedOptions
    options: NestedOptions
    prior_kinds = LMCModel.prior_kinds | {
        "T": replace(COVARIANCE, by_outcome=False),
        "phi": _NOT_BY_OUTCOME,
        "nu": _NOT_BY_OUTCOME,
    }
    decay_dims = ("structure",)

    def structure(self) -> Integers:
        return np.repeat(np.arange(self.options.structures), len(self.names))

    def decay_labels(self) -> Sequence[tuple[str, ...]]:
        return [(str(u + 1),) for u in range(self.options.structures)]

    def decay_prior(self, structure: int) -> Prior:
        """The wide prior's span of ranges, cut into equal parts on the log scale."""
        if self.options.default_priors != "wide":
            return super().decay_prior(structure)
        width = np.log(4 * self.largest / self.nearest) / self.options.structures
        log_range = np.log(self.nearest / 2) + (structure + 0.5) * width
        return LogNormal(np.log(self.options.unit_range()) - log_range, width / 3)

    def decay_guess(self, priors: Sequence[Prior]) -> Floats:
        """Decays that fall from each structure to the next, within the priors."""
        bounds = np.array([prior.log_support for prior in priors])
        low, high = np.maximum.accumulate(bounds[::-1, 0])[::-1], np.minimum.accumulate(bounds[:, 1])
        if (low >= high).any():
            raise InputError(
                "prior phi: the structures run from the shortest range to the longest, so each decay must "
                "be able to exceed the next. Give phi[1] the largest decays."
            )
        rank = np.linspace(1, -1, len(priors))
        inset = np.minimum((high - low).min() / 4, 0.5)
        middle = np.log(super().decay_guess(priors))
        return np.exp(np.clip(middle + rank, low + 1.5 * inset, high - 1.5 * inset) + rank * inset / 2)

    def matrix_priors(self) -> list[InverseWishart]:
        default = self.default_matrix_prior(self.options.structures)
        return [self.priors.get("T", *labels, default=default) for labels in self.decay_labels()]

    def covariances(self, draws: Draws) -> tuple[dict[str, xr.Variable], Floats]:
        total, shares = super().covariances(draws)
        parts = np.stack(np.split(draws["loadings"], self.options.structures, axis=-1), axis=2)
        return total | {
            "T_part": self.matrix(parts @ parts.mT, "one structure's share of T", "structure")
        }, shares

    def posterior(self, draws: Draws) -> xr.Dataset:
        return super().posterior(draws).assign_coords(structure=[label for (label,) in self.decay_labels()])

    def loadings(self, draws: xr.Dataset, given: Targets, rng: np.random.Generator) -> Loadings:
        parts = np.linalg.cholesky(draws["T_part"].to_numpy())
        return ConstantLoadings(np.concatenate(list(parts.swapaxes(0, 1)), axis=-1))


class ScaledOptions(JointOptions):
    scale_by: str | None = Field(
        None, description="the positive covariate x in T(s) = x(s)^psi T; needed if there are several"
    )


class ScaledLMCModel(LMCModel):
    """T(s) = x(s)^psi T. The default prior is on T(s) at the typical x, so that x's unit does not matter."""

    Options = ScaledOptions
    options: ScaledOptions
    prior_kinds = LMCModel.prior_kinds | {
        "T_typical": COVARIANCE,
        "psi": Kind(("uniform", "normal", "gamma", "lognormal"), by_outcome=False),
    }

    def matrix_priors(self) -> list[InverseWishart]:
        self.term, log_x = self._scaling_term()
        self.log_typical = float(np.nanmean(log_x))
        name = "T" if "T" in self.priors.given else "T_typical"
        self.scaling = Scaling(np.nan_to_num(log_x - self.log_typical), -self.log_typical * (name == "T"))
        self.scalars["psi"] = Scalars([self.priors.get("psi", default=Uniform(0, 2))], [0.5], logged=False)
        return [self.priors.get(name, default=self.default_matrix_prior())]

    def covariances(self, draws: Draws) -> tuple[dict[str, xr.Variable], Floats]:
        own, shares = super().covariances(draws)
        typical, psi = own["T"].values, draws["psi"]
        return {
            "T": self.matrix(typical * np.exp(-psi[..., None] * self.log_typical), "T(s) where x is 1"),
            "psi": quantity(psi[..., 0], (), "power of x in T(s)", "1"),
            "T_typical": self.matrix(
                typical, f"T(s) at the geometric mean of x, {np.exp(self.log_typical):.5g}"
            ),
        }, shares

    def loadings(self, draws: xr.Dataset, given: Targets, rng: np.random.Generator) -> Loadings:
        name = self.observations.design.terms[self.term]
        return ScaledLoadings(
            np.linalg.cholesky(draws["T"].to_numpy()), draws["psi"].to_numpy(), self.term, name
        )

    def _scaling_term(self) -> tuple[int, Floats]:
        """Its position among the terms, and its logarithm at the sites that have a value."""
        observations, name = self.observations, self.options.scale_by
        numeric = [covariate.name for covariate in observations.design.covariates if not covariate.levels]
        if name is None and len(numeric) != 1:
            raise InputError(
                "scaled-lmc needs the covariate x of T(s) = x(s)^psi T. List it in --covariates, and name it "
                f"with --set scale_by={numeric[0] if numeric else 'NAME'}."
            )
        name = name or numeric[0]
        if name not in numeric:
            raise InputError(
                f"set: scale_by: '{name}' is not a numeric covariate. List it in --covariates. "
                + (suggestion(name, numeric) if numeric else "")
            )
        term = observations.design.terms.index(name)
        x, used = observations.terms[:, term], ~np.isnan(observations.values).all(axis=1)
        if (bad := used & ~(x > 0)).any():
            raise InputError(
                f"{observations.source}: '{name}' scales the covariance, so it must be above 0, but is not "
                f"at site {listing(np.array(observations.sites)[bad])}. Correct it, or change scale_by."
            )
        return term, np.log(np.where(used, x, np.nan))
