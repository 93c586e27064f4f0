"""Options, priors, the choice of a solver, and the quantities that the model reports."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field as Option
from pydantic import field_validator

from coregion.arrays import Floats
from coregion.data.observations import Observations
from coregion.data.targets import Targets
from coregion.gp.algebra import correlations
from coregion.gp.correlation import Correlation, Layered
from coregion.gp.fields import Covariance, Field, Loadings
from coregion.gp.geometry import spacing
from coregion.gp.mean import Mean
from coregion.gp.observation import Network, Panel
from coregion.gp.predictive import Predictor
from coregion.messages import InputError, counted, note
from coregion.models import defaults, extensions
from coregion.models.base import Model
from coregion.models.defaults import BETA, CENSORED, EACH, NU, PHI, RANGE, TAU2, R, T
from coregion.models.responses import DF, ETA, Responses
from coregion.sampling.parameters import (
    POSITIVE,
    Bounded,
    Coordinates,
    Kind,
    Parameter,
    PriorBook,
    Scalars,
    Unknown,
    Values,
)
from coregion.sampling.priors import InverseWishart, LogNormal, Uniform
from coregion.sampling.sampler import Draws, Sampler

if TYPE_CHECKING:
    from coregion.gp.space_time import Blocks

MOST_OUTCOMES, MOST_SERIES = 6, 4000
EXACT_STATES = 64
"""Up to this many sites times outcomes, the exact filter costs no more than the approximation."""
_CHEAP_FILTER, _SLOWEST_FILTER = 3e7, 3e10
"""Values times the square of that number."""
_TWO_SCALES = 50
"""A network that is this many times wider than its sites are apart can tell two spatial scales apart."""

RHO = Parameter(
    "rho",
    "share of the changing field that is kept from one time to the next",
    EACH,
    prior=Kind(("uniform",), -1),
)
COMMON = Parameter(
    "common", "variance of the change that all sites share, over the field's", EACH, prior=POSITIVE
)
LOCAL = Parameter("local", "variance of the short-range change, over the field's", EACH, prior=POSITIVE)
PHI_LOCAL = replace(PHI, name="phi_local", meaning="decay of the short-range change", dims=())
PHI_M = replace(PHI, name="phi_m", meaning="decay of the lasting field")
SITE_SHARE = Parameter(
    "site_share", "share of the lasting variance that is each site's own", EACH, prior=Kind(("uniform",), 0)
)


class SpaceTimeOptions(extensions.ExtensionOptions, defaults.NeighbourOptions):
    neighbours: int | Literal["auto", "all"] = Option(
        "auto",
        description="how many nearest values of the same time a value is conditioned on; all is exact, "
        "and auto is all for a small network",
    )
    scales: Literal["auto"] | int = Option(
        "auto",
        description="2 adds a change of short range to the field's; auto does so for a wide, dense network",
    )

    @field_validator("scales", mode="before")
    @classmethod
    def _is_one_or_two(cls, given: Any) -> Any:
        if str(given) not in ("auto", "1", "2"):
            raise ValueError(f"should be auto, 1 or 2, but is {given!r}.")
        return given

    def notice(self, observations: Observations) -> str:
        if self.nearest is None:
            return "The likelihood is exact, by a Kalman filter."
        return (
            f"The likelihood conditions each value on its {self.nearest} nearest neighbours and their past "
            "(Vecchia's approximation); predictions use all values. To change that, use --set neighbours=N."
        )


class SpaceTimeModel(Model):
    """y(s,t) = B x(s,t) + m(s) + A w(s,t) + error, for the outcomes at site s and time t.

    m is coregionalized with covariance T_m. Each of its processes is part field, and part each site's own.
    w_k(., t) = rho_k w_k(., t-1) + a new field with decay phi_k + a change that is common to all sites.
    """

    Options = SpaceTimeOptions
    options: SpaceTimeOptions
    parameters = (
        BETA,
        replace(T, meaning="covariance of each time's new fields at one site, A A'"),
        R,
        RHO,
        replace(PHI, meaning="decay of the changing field"),
        replace(NU, meaning="smoothness of the changing and lasting fields", dims=()),
        replace(RANGE, meaning="distance at which the new fields' correlation is 0.05"),
        COMMON,
        LOCAL,
        PHI_LOCAL,
        replace(T, name="T_m", meaning="covariance of the lasting pattern at one site"),
        PHI_M,
        SITE_SHARE,
        TAU2,
        DF,
        *extensions.PARAMETERS,
    )
    surfaces: ClassVar = {
        "lasting": "the part m(s) of each outcome that does not change with time"
    } | extensions.SURFACE
    timed = censoring = families = True
    draws = 250
    warmup = 50
    minutes = 120

    def __init__(self, observations: Observations, options: SpaceTimeOptions, priors: PriorBook) -> None:
        self.responses = responses = Responses(observations)
        gaussian = responses.gaussian
        self.panel = panel = Panel.of(gaussian.xy, gaussian.terms, gaussian.values, gaussian.limits)
        self.varying = extensions.VaryingCoefficients(observations, options)
        _check(observations, panel, len(self.varying.slopes))
        self.nearest, self.largest = spacing(panel.xy)
        options = self._settled(options, observations.source)
        if options.notice(observations) not in observations.notes:
            observations = replace(observations, notes=(*observations.notes, options.notice(observations)))
        super().__init__(observations, options, priors)
        self.values = panel.by_outcome(panel.value)
        self.designs = [
            terms[:, used] for terms, used in zip(panel.by_outcome(panel.terms), self.columns, strict=True)
        ]
        self.beta_priors = [
            responses.coefficient_priors(priors, j, self.designs[j], self.values[j])
            for j in range(len(self.names))
        ]
        variances, changes, lagged, between = np.transpose([self._moments(j) for j in range(len(self.names))])
        changing = self._changing(np.minimum(variances, changes), lagged)
        varying = self.varying.unknowns(priors, variances + between, self.nearest, self.largest)
        self.variances = variances + between
        more = [*extensions.anisotropy(options, priors), *responses.unknowns(priors)]
        self.changing = Coordinates([*changing, *more])
        self.lasting = Coordinates([*self._lasting(between), *varying])

    def _changing(self, variances: Floats, lagged: Floats) -> list[Unknown]:
        """`variances` are roughly those of one time's change."""
        rho = [self._fraction("rho", name) for name in self.names]
        decays, share = self._decays(PHI), LogNormal(np.log(0.25), 1.5)
        unknowns = [
            self._each(TAU2, list(map(defaults.wide_nugget, variances)), variances / 8),
            decays,
            Bounded(RHO, rho, np.clip(lagged, 0.2, 0.9)),
            self._loadings("T", variances / 8, variances / 2, decays, "loadings"),
            self._each(COMMON, [share] * len(self.names), np.full(len(self.names), 0.25)),
        ]
        if self.options.scales == 2:
            # A range of a few times the distance between neighbours is the shortest that the data can show.
            decay = self.options.unit_range() / (4 * self.nearest)
            prior = self.priors.get("phi_local", default=LogNormal(np.log(decay), 0.5))
            unknowns += [
                self._each(LOCAL, [share] * len(self.names), np.full(len(self.names), 0.25)),
                Scalars(PHI_LOCAL, [prior], [decay]),
            ]
        smoothness = defaults.smoothness_prior(self.priors, self.options)
        return [*unknowns, Scalars(NU, [smoothness], [1.0])] if smoothness else unknowns

    def _lasting(self, variances: Floats) -> list[Unknown]:
        decays, names = self._decays(PHI_M), self.names
        shares = [self._fraction("site_share", name) for name in names]
        loadings = self._loadings("T_m", variances, variances, decays, "lasting_loadings")
        # Only the field's share of the variance trades off against its decay.
        loadings.power /= 2
        return [decays, loadings, Bounded(SITE_SHARE, shares, np.full(len(names), 0.4))]

    def _fraction(self, name: str, outcome: str) -> Uniform:
        prior = self.priors.get(name, outcome, default=Uniform(0, 1))
        if prior.high > 1:
            raise InputError(f"prior {name}: cannot be above 1. Lower the prior's upper limit.")
        return prior

    def changing_covariance(self, values: Values) -> Covariance:
        fields = []
        for k, persistence in enumerate(values["rho"]):
            local = (values["local"][k], values["phi_local"][0]) if "local" in values else ()
            plain = self._correlation(values, values["phi"][k])
            shape = Layered(
                plain.family, plain.decay, plain.smoothness, values["common"][k], *local, metric=plain.metric
            )
            fields.append(Field(shape, values["loadings"][:, [k]], persistence=persistence))
        return Covariance(fields, values["tau2"])

    def lasting_covariance(self, values: Values) -> Covariance:
        """Its nugget is a matrix: the covariance of the parts that are a site's own."""
        loadings, share = values["lasting_loadings"], values["site_share"]
        fields = [
            Field(self._correlation(values, decay), np.sqrt(1 - share[k]) * loadings[:, [k]])
            for k, decay in enumerate(values["phi_m"])
        ]
        return Covariance([*fields, *self.varying.fields(values)], loadings * share @ loadings.T)

    def sampler(self) -> Sampler:
        from coregion.gp.space_time import Filter
        from coregion.models.space_time.sampler import Posterior, SpaceTimeSampler

        note(self.options.notice(self.observations))
        if not self.responses.normal:
            return self._latent_sampler()
        solver = Filter(self.panel, self.varying.slopes) if self.options.nearest is None else self.blocks
        mean = Mean(self.designs, self.values, self.beta_priors)
        parts = self.changing, self.lasting, self.changing_covariance, self.lasting_covariance
        return SpaceTimeSampler(Posterior(*parts, mean, solver, self.panel.by_time(mean.columns)))

    def _latent_sampler(self) -> Sampler:
        from coregion.gp.latent_sampler import LatentSampler
        from coregion.gp.latent_sparse import SparseField

        cells, mean = self.panel.cells, Mean(self.designs, self.values, self.beta_priors, self.variances)
        prior = SparseField.in_time(
            self.responses.readings(cells), mean, self.blocks, self._changing_eta, self.lasting_covariance
        )
        blocks = {"changing": self.changing, "lasting": self.lasting}
        # The default run has fewer draws than that of the models of one time.
        thin = 4 if "df" in self.changing.where else 2
        return LatentSampler(prior, blocks, self.panel.value, self.responses.stored(cells), thin)

    def _changing_eta(self, values: Values) -> Covariance:
        return self.responses.of_eta(self.changing_covariance(values), self.variances)

    def doubts(self) -> list[str]:
        return self.responses.cautions()

    def table_names(self) -> Mapping[str, str]:
        return self.responses.tables({})

    def table(self, name: str, draws: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
        return self.responses.distrusted(draws)

    def posterior(self, draws: Draws) -> xr.Dataset:
        stored = {"T": "loadings", "T_m": "lasting_loadings"}
        derived = {name: draws[loadings] @ draws[loadings].mT for name, loadings in stored.items()}
        derived |= {
            "beta": self.by_term(draws["beta"]),
            "range": self.options.ranges(draws["loadings"] ** 2, draws),
        }
        return self.labelled(
            draws
            | derived
            | extensions.unwrapped(draws)
            | ({"R": correlations(derived["T"])} if len(self.names) > 1 else {})
        )

    def latent(self, draws: Draws) -> xr.Dataset:
        return self.labelled(
            draws, [replace(CENSORED, meaning="censored value, by time, site and outcome"), ETA]
        )

    def predictor(self, draws: xr.Dataset, given: Targets | None, rng: np.random.Generator) -> Predictor:
        from coregion.gp.predict_space_time import SpaceTimePredictor
        from coregion.gp.space_time import Blocks

        responses = self.responses
        network = Network.of(responses.gaussian).with_given(given)
        panel = self.panel if network.values is responses.gaussian.values else network.panel()
        blocks = self.blocks if panel is self.panel else Blocks(panel, self._neighbours, self.varying.slopes)
        designs = [
            terms[:, used] for terms, used in zip(panel.by_outcome(panel.terms), self.columns, strict=True)
        ]
        mean = Mean(
            designs,
            panel.by_outcome(panel.value),
            self.beta_priors,
            None if responses.normal else self.variances,
        )
        values = [
            a | b for a, b in zip(self.changing.restored(draws), self.lasting.restored(draws), strict=True)
        ]
        censored = responses.completions(draws, self.panel.cells)

        def draw(sample: int) -> tuple[Covariance, Covariance, Floats | None]:
            return (
                responses.of_stored(self.changing_covariance(values[sample]), self.variances),
                self.lasting_covariance(values[sample]),
                censored[sample],
            )

        varied = not responses.normal
        inner = SpaceTimePredictor(network, blocks, mean, self.by_term, draw, len(values), rng, varied)
        return responses.predictor(inner, draws)

    @cached_property
    def blocks(self) -> "Blocks":
        from coregion.gp.space_time import Blocks

        return Blocks(self.panel, self._neighbours, self.varying.slopes)

    @property
    def _neighbours(self) -> int:
        return self.options.nearest or _default_neighbours(len(self.names))

    def _correlation(self, values: Values, decay: float) -> Correlation:
        """All the fields have one smoothness and one metric."""
        return self.options.with_decay(values | {"phi": np.array([decay])})

    def _settled(self, options: SpaceTimeOptions, source: str) -> SpaceTimeOptions:
        """With each `auto` decided, as a fit's file records it."""
        panel, (sites, _, outcomes) = self.panel, self.panel.shape
        work, neighbours = len(panel) * float(sites * outcomes) ** 2, options.neighbours
        if neighbours == "all" and (len(panel.censored) or work > _SLOWEST_FILTER):
            why = (
                f"cannot take {'censored values' if self.responses.normal else 'a family but the normal'}"
                if len(panel.censored)
                else f"would take days for {sites:,} sites"
            )
            raise InputError(
                f"{source}: neighbours=all is the exact filter, which {why}. Leave that setting out."
            )
        if neighbours == "auto":
            small = sites * outcomes <= EXACT_STATES or work <= _CHEAP_FILTER
            neighbours = "all" if small and not len(panel.censored) else _default_neighbours(outcomes)
        scales = (
            1 + int(self.largest > _TWO_SCALES * self.nearest) if options.scales == "auto" else options.scales
        )
        return options.model_copy(update={"neighbours": neighbours, "scales": scales})

    def _moments(self, j: int) -> tuple[float, float, float, float]:
        """Of one outcome's residuals, which set the scale of its default priors.

        They are the variance about each series' mean, the mean square change from one value to the next,
        the correlation of those two, and the variance between the series' means.
        """
        series = self.panel.series[self.panel.outcome == j]
        series, fit = (
            series - series.min(),
            self.responses.least_squares(j, self.designs[j], self.values[j]),
        )
        residuals = self.values[j] - self.designs[j] @ fit.coefficients
        means = np.bincount(series, residuals) / np.bincount(series)
        order = np.argsort(series, kind="stable")
        steps = np.diff(residuals[order])[np.diff(series[order]) == 0]
        within = max(float(np.var(residuals - means[series])), 0.01 * fit.variance)
        change = float(np.mean(steps**2)) if steps.any() else 2 * within
        return within, change, 1 - change / (2 * within), max(float(means.var()), 0.05 * fit.variance)

    def _each(self, parameter: Parameter, default: Sequence[LogNormal], guess: Floats) -> Scalars:
        priors = [
            self.priors.get(parameter.name, n, default=d) for n, d in zip(self.names, default, strict=True)
        ]
        return Scalars(parameter, priors, guess)

    def _decays(self, parameter: Parameter) -> Scalars:
        """95% of ranges lie between the distance to a neighbour and ten times the network's width.

        Weather makes a day's pattern, and that is often far wider than a regional network.
        """
        prior = defaults.wide_decay(2 * self.nearest, 5 * self.largest, self.options.unit_range())
        guess = np.full(len(self.names), 2 * self.options.unit_range() / self.largest)
        return self._each(parameter, [prior] * len(self.names), guess)

    def _loadings(self, matrix: str, scale: Floats, guess: Floats, decays: Scalars, name: str) -> Loadings:
        prior = self.priors.get(matrix, default=InverseWishart(len(self.names) + 1, tuple(scale)))
        try:
            return Loadings(matrix, [prior], np.sqrt(guess), decays, self.options.ridge_power, name=name)
        except InputError as error:
            raise InputError(f"prior {matrix}: {error}") from None


def _default_neighbours(outcomes: int) -> int:
    return 12 + 3 * outcomes


def _check(observations: Observations, panel: Panel, slopes: int) -> None:
    source, series = observations.source, len(panel.of_series[0])
    if np.isnan(panel.xy).any():
        raise InputError(
            f"{source}: has no coordinates, which space-time needs. Give them with --coords or --sites, or "
            "use dynamic."
        )
    if (places := len(np.unique(panel.xy, axis=0))) < 3:
        raise InputError(
            f"{source}: has values in {counted(places, 'place')}, and space-time needs 3. Use dynamic."
        )
    if panel.shape[2] > MOST_OUTCOMES:
        raise InputError(f"{source}: space-time takes at most {MOST_OUTCOMES} outcomes. Fit them in groups.")
    if series > (most := MOST_SERIES // (1 + slopes)):
        raise InputError(
            f"{source}: has {series:,} series (an outcome at a site), and space-time takes at most "
            f"{most:,}. Fit a part of the region, or fewer outcomes."
        )
