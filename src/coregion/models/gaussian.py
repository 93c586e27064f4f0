"""What the Gaussian models of one time share: the mean, nugget, solver, censoring and prediction."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field as Option

from coregion.arrays import Floats
from coregion.data.observations import Observations
from coregion.data.targets import Targets, targets_from
from coregion.gp import noise
from coregion.gp.algebra import correlations
from coregion.gp.dense import Dense, Solver
from coregion.gp.fields import Covariance, Field, Loadings, Places
from coregion.gp.geometry import spacing
from coregion.gp.latent import DenseField, LatentField
from coregion.gp.latent_sampler import LatentSampler
from coregion.gp.mean import Mean
from coregion.gp.observation import Draw, Measurements
from coregion.gp.predict_families import FamilyPredictor
from coregion.gp.predictive import Predictor
from coregion.gp.predictor import GaussianPredictor, places_of
from coregion.gp.process import GaussianProcess
from coregion.messages import InputError, listing, note
from coregion.models import defaults, extensions, gaussian_tables
from coregion.models.base import Model
from coregion.models.responses import DF, ETA, Responses
from coregion.sampling.parameters import Coordinates, PriorBook, Scalars, Unknown, Values
from coregion.sampling.priors import Gamma, InverseGamma, Prior
from coregion.sampling.sampler import Draws, Sampler

MOST_CELLS = 30_000_000
"""Censored values times all values."""

_MOST_LATENT = 500
"""Values, if any is not normal. The exact solver is then several times as costly, so it gives way sooner."""

# A table holds several arrays of draws by values.
_MOST_TABLE_CELLS = 20_000_000


class DenseOptions(defaults.CorrelationOptions):
    default_priors: Literal["wide", "least-squares"] = Option(
        "wide", description="wide; or least-squares, which are Gelfand et al.'s for tau2 and phi"
    )


class GaussianOptions(extensions.ExtensionOptions, defaults.NeighbourOptions, DenseOptions):
    pass


class GaussianModel(Model):
    """y(s) = B x(s) + a sum of fields + measurement error.

    A subclass declares its `parameters`, gives the priors of its `unknowns`, and makes its `fields` of them.
    """

    Options: ClassVar[type[DenseOptions]] = GaussianOptions
    options: DenseOptions
    tables: ClassVar[Mapping[str, str]] = {
        "gelfand-ghosh": "posterior predictive loss in sample: fit G, penalty P and their sum D; "
        "lower is better",
        "leave-one-out": "each value's log density, mean and sd given all the other values",
        "fields": "the recovered spatial field v(s) of each outcome at each site",
    }
    surfaces: ClassVar[Mapping[str, str]] = {
        "T": "the fields' covariance T(s) at one place, and its correlations R(s)",
        "field": "each outcome's spatial field v(s): what the covariates leave, without measurement error",
    }
    censoring = True
    most_dense: ClassVar[int] = 6000
    """The most values, or sites, whose covariance is factorised whole."""
    most_exact_sites: ClassVar[int] = defaults.SWITCH_SITES
    """Above this, the default is to use nearest neighbours."""

    def __init_subclass__(cls) -> None:
        if issubclass(cls.Options, extensions.ExtensionOptions):
            cls.parameters = (
                *(p for p in cls.parameters if p not in (DF, *extensions.PARAMETERS)),
                DF,
                *extensions.PARAMETERS,
            )
            cls.families = True
            cls.surfaces = {**cls.surfaces, **extensions.SURFACE}
        super().__init_subclass__()

    def __init__(self, observations: Observations, options: DenseOptions, priors: PriorBook) -> None:
        sites = Places(observations.xy, observations.terms)
        self.responses = responses = Responses(observations)
        gaussian = responses.gaussian
        self.measurements = measurements = Measurements.of(sites, gaussian.values, gaussian.limits)
        too_large, self.neighbours = max(len(measurements), len(sites)) > self.most_dense, None
        if isinstance(options, defaults.NeighbourOptions):
            limit = f"{self.most_dense:,} values or sites" if too_large else None
            most = self.most_exact_sites if responses.normal else _MOST_LATENT // len(observations.variables)
            options = options.settled(observations, limit, most)
            observations, self.neighbours = options.noted(observations), options.nearest
        super().__init__(observations, options, priors)
        self._check_size(too_large and self.neighbours is None)
        self.nearest, self.largest = spacing(observations.xy)
        self.designs = measurements.designs(self.columns)
        self.values = [measurements.value[span] for span in measurements.spans]
        regressions = [(j, *each) for j, each in enumerate(zip(self.designs, self.values, strict=True))]
        self.variances = np.array([responses.least_squares(*each).variance for each in regressions])
        """What least squares leaves of each outcome, which sets the scale of the default priors."""
        self.beta_priors = [responses.coefficient_priors(priors, *each) for each in regressions]
        extended = (
            options if isinstance(options, extensions.ExtensionOptions) else extensions.ExtensionOptions()
        )
        self.varying = extensions.VaryingCoefficients(observations, extended)
        varying = self.varying.unknowns(priors, self.variances, self.nearest, self.largest)
        more = [*extensions.anisotropy(extended, priors), *varying, *responses.unknowns(priors)]
        self.coordinates = Coordinates([*self.unknowns(), *more])

    @abstractmethod
    def unknowns(self) -> Sequence[Unknown]:
        """The parameters of the fields, and `nugget`."""

    @abstractmethod
    def fields(self, values: Values) -> Sequence[Field]:
        """At one value of the unknowns."""

    def derived(self, draws: Draws) -> Draws:
        """The reported quantities that are not unknowns, from draws shaped (chain, draw, ...)."""
        return {}

    def nugget(self) -> Scalars:
        wide = self.options.default_priors == "wide"
        priors = [
            self.priors.get("tau2", name, default=defaults.wide_nugget(v) if wide else InverseGamma(2, v))
            for name, v in zip(self.names, self.variances, strict=True)
        ]
        return Scalars(defaults.TAU2, priors, self.variances / 4)

    def decays(self, labels: Sequence[tuple[str, ...]]) -> Scalars:
        """`phi`, with an entry for each label."""
        priors = [self.priors.get("phi", *label, default=self.decay_prior()) for label in labels]
        return Scalars(defaults.PHI, priors, np.full(len(labels), self.typical_decay))

    def smoothness(self, labels: Sequence[tuple[str, ...]]) -> list[Scalars]:
        """`nu` likewise, if it is estimated."""
        priors = [
            p for label in labels if (p := defaults.smoothness_prior(self.priors, self.options, *label))
        ]
        return [Scalars(defaults.NU, priors, np.ones(len(priors)))] if priors else []

    def decay_prior(self) -> Prior:
        if self.options.default_priors == "least-squares":
            # The range is then inverse gamma, with infinite variance and a mean of half the largest distance.
            return Gamma(2, self.largest / 2 / self.options.unit_range())
        return defaults.wide_decay(self.nearest, self.largest, self.options.unit_range())

    @property
    def typical_decay(self) -> float:
        return self.options.unit_range() / np.sqrt(self.nearest * self.largest)

    def coregionalization(self, matrices: Floats, variances: Floats, draws: Draws) -> Draws:
        """`T`, `R` and `range`, from T and each outcome's variance under each decay."""
        derived = {"T": matrices, "range": self.options.ranges(variances, draws)}
        return derived | ({"R": correlations(matrices)} if len(self.names) > 1 else {})

    def places(self, targets: Targets) -> Places:
        """A model may refuse some."""
        return places_of(targets)

    def covariance(self, values: Values) -> Covariance:
        return Covariance([*self.fields(values), *self.varying.fields(values)], values["tau2"])

    def process(self) -> GaussianProcess:
        mean = Mean(self.designs, self.values, self.beta_priors)
        leaps = [
            leap
            for each in self.coordinates.unknowns
            if isinstance(each, Loadings) and self.signals.min() < noise.FAINT
            for leap in noise.Ridges(self.coordinates, each, len(self.measurements.places)).leaps()
        ]
        chosen = solver(self.measurements, self.neighbours)
        return GaussianProcess(self.coordinates, self.covariance, mean, chosen, leaps=leaps)

    @cached_property
    def signals(self) -> Floats:
        xy, sites = self.measurements.places.xy, self.measurements.site
        each = zip(self.measurements.spans, self.designs, self.values, strict=True)
        return np.array([noise.signal(xy[sites[span]], design, values) for span, design, values in each])

    def sampler(self) -> Sampler:
        if isinstance(self.options, defaults.NeighbourOptions) and self.neighbours:
            note(self.options.notice(self.observations))
        return self.process().sampler() if self.responses.normal else self._latent_sampler()

    def _latent_sampler(self) -> Sampler:
        measurements, covariance = self.measurements, self._covariance_of_eta
        mean = Mean(self.designs, self.values, self.beta_priors, self.variances)
        readings = self.responses.readings(measurements.cells)
        if self.neighbours is None:
            prior: LatentField = DenseField(readings, mean, Dense(measurements), covariance)
        else:
            from coregion.gp.latent_sparse import SparseField
            from coregion.gp.nearest import Nearest

            vecchia = Nearest(measurements, self.neighbours).vecchia
            prior = SparseField.in_space(readings, mean, vecchia, covariance)
        stored = self.responses.stored(measurements.cells)
        return LatentSampler(prior, {"fields": self.coordinates}, measurements.value, stored)

    def _covariance_of_eta(self, values: Values) -> Covariance:
        return self.responses.of_eta(self.covariance(values), self.variances)

    def doubts(self) -> list[str]:
        flat = [
            f"'{name}'"
            for name, z in zip(self.names, self.signals, strict=True)
            if -np.inf < z < noise.NO_SIGNAL
        ]
        none = (
            f"No spatial signal was found in {listing(flat)}: once any covariates are allowed for, "
            "neighbouring sites are no more alike than chance would make them (Moran's test). The priors "
            "then set the range and the split between T and tau2, and a map adds little to the mean."
        )
        return self.responses.cautions() + [none] * bool(flat)

    def posterior(self, draws: Draws, **labels: Any) -> xr.Dataset:
        derived = {"beta": self.by_term(draws["beta"])} | self.derived(draws) | extensions.unwrapped(draws)
        return self.labelled(draws | derived, **labels)

    def latent(self, draws: Draws) -> xr.Dataset:
        return self.labelled(draws, [defaults.CENSORED, ETA])

    def predictor(
        self, draws: xr.Dataset, given: Targets | None, rng: np.random.Generator | None
    ) -> Predictor:
        covariances = map(self.covariance, self.coordinates.restored(draws))
        stored = [self.responses.of_stored(each, self.variances) for each in covariances]
        return self.responses.predictor(self.predictor_with(stored, draws, given), draws)

    def predictor_with(
        self, covariances: Sequence[Covariance], draws: xr.Dataset, given: Targets | None
    ) -> GaussianPredictor:
        observations, measurements = self.responses.gaussian, self.measurements
        if given is not None and len(given):
            self.places(given)
            sites, values = with_given(observations, given)
            limits = observations.limits
            if limits is not None:
                limits = np.pad(limits, ((0, len(given)), (0, 0)), constant_values=np.nan)
            measurements = Measurements.of(sites, values, limits)
        censored = self.responses.completions(draws, self.measurements.cells)
        every = list(map(Draw, covariances, np.nan_to_num(draws["beta"].to_numpy()), censored))
        return GaussianPredictor(
            solver(measurements, self.neighbours), every, self.names, self.places, observations.design.terms
        )

    def log_likelihood(self, samples: xr.Dataset) -> Floats | None:
        if len(self.measurements.censored) and not samples.keys() & {"censored", "eta"}:
            return None
        return gaussian_tables.log_densities(self._left_out_by(samples))

    def _left_out_by(self, draws: xr.Dataset) -> GaussianPredictor | FamilyPredictor:
        predictor = self.predictor(draws, None, np.random.default_rng(0))
        assert isinstance(predictor, GaussianPredictor | FamilyPredictor)
        return predictor

    def table_names(self) -> Mapping[str, str]:
        return self.responses.tables(self.tables)

    def table(self, name: str, draws: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
        """All but `distrusted` are on the transformed scale."""
        if name == "distrusted":
            return self.responses.distrusted(draws)
        if name != "fields" and self.observations.limits is not None:
            raise InputError(
                f"the table '{name}' needs every value, and this fit has censored ones. Compare models with "
                "`coregion cv`."
            )
        most = max(_MOST_TABLE_CELLS // len(self.measurements), 50)
        if self.neighbours and draws.sizes["sample"] > most:
            note(f"With {len(self.measurements):,} values, the table uses {most:,} posterior draws.")
            draws = draws.isel(sample=np.linspace(0, draws.sizes["sample"], most, endpoint=False).astype(int))
        sites = targets_from(self.observations)
        if name == "leave-one-out":
            return gaussian_tables.leave_one_out(self._left_out_by(draws), sites)
        predictor = self.predictor(draws, None, rng)
        gaussian = predictor.inner if isinstance(predictor, FamilyPredictor) else predictor
        assert isinstance(gaussian, GaussianPredictor)
        return (gaussian_tables.fields if name == "fields" else gaussian_tables.gelfand_ghosh)(
            gaussian, sites
        )

    def _check_size(self, too_large: bool) -> None:
        source, values, censored = (
            self.observations.source,
            len(self.measurements),
            len(self.measurements.censored),
        )
        if too_large:
            raise InputError(
                f"{source}: has {values:,} values at {len(self.observations.sites):,} sites, and this model "
                f"factorises a dense matrix, so it takes at most {self.most_dense:,} of either. Use lmc or "
                "separable, which take any number, or fit a part of the region."
            )
        if censored * values > MOST_CELLS and self.responses.normal:
            raise InputError(
                f"{source}: {censored:,} censored among {values:,} values are too many: their product may be "
                f"{MOST_CELLS:,}. Fit a part of the region, or replace them with --below-limit."
            )
        if len(np.unique(self.measurements.places.xy, axis=0)) < 3:
            raise InputError(f"{source}: the values are in fewer than 3 places. Add sites.")


def solver(measurements: Measurements, neighbours: int | None) -> Solver:
    if neighbours is None:
        return Dense(measurements)
    from coregion.gp.nearest import Nearest

    return Nearest(measurements, neighbours)


def with_given(
    observations: Observations, given: Targets, noisy: slice = slice(None)
) -> tuple[Places, Floats]:
    """The fitted sites and then the given ones, with their values. `noisy` are the outcomes with a nugget."""
    recorded = np.vstack([observations.values, np.full(len(observations.variables), np.nan)])[given.monitor]
    values = given.given.copy()
    # A monitor's own measurement, given again, is not a second measurement.
    values[:, noisy][np.isclose(recorded, values, 1e-9, 0)[:, noisy]] = np.nan
    sites = Places(observations.xy, observations.terms).joined(places_of(given))
    return sites, np.vstack([observations.values, values])
