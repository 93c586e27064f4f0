"""Options, parameters and default priors that the models share. The priors follow the data's own scale."""

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from coregion.arrays import Floats
from coregion.data.observations import Observations
from coregion.gp.correlation import FAMILIES, Correlation, Family
from coregion.gp.mean import LeastSquares
from coregion.messages import InputError, counted, suggestion
from coregion.sampling.parameters import COVARIANCE, NORMAL, POSITIVE, Parameter, PriorBook, Values
from coregion.sampling.priors import LogNormal, Normal, Prior, Uniform
from coregion.settings import Settings

SWITCH_SITES = 1000
DEFAULT_NEIGHBOURS = 15
MOST_NEIGHBOURS = 300
_WIDE = 10.0

EACH, MATRIX, SQUARED = ("variable",), ("variable", "other"), "({value})^2"
BETA = Parameter("beta", "coefficient of the mean", ("variable", "term"), "{value}", NORMAL)
T = Parameter("T", "covariance of the fields at one site", MATRIX, SQUARED, COVARIANCE, "upper")
R = Parameter("R", "correlation of T", MATRIX, triangle="above")
TAU2 = Parameter("tau2", "measurement error variance", EACH, SQUARED, POSITIVE)
PHI = Parameter("phi", "decay of the field", EACH, "1/{length}", POSITIVE)
NU = Parameter("nu", "smoothness of the field", EACH, prior=POSITIVE)
RANGE = Parameter("range", "distance to a correlation of 0.05", EACH, "{length}")
CENSORED = Parameter("censored", "censored value, by outcome and then site", ("cell",), "{value}")


class CorrelationOptions(Settings):
    correlation: str = Field("exponential", description=", ".join(FAMILIES))
    smoothness: PositiveFloat | None = Field(
        None, description="of matern or powered-exponential; estimated, as nu, unless given"
    )

    @field_validator("correlation")
    @classmethod
    def _is_a_family(cls, name: str) -> str:
        if name not in FAMILIES:
            raise ValueError(f"there is no family '{name}'. {suggestion(name, FAMILIES)}")
        return name

    @model_validator(mode="after")
    def _smoothness_suits_the_family(self) -> Self:
        most = self.family.smoothest
        if self.smoothness is not None and most is None:
            raise ValueError(f"{self.correlation} has no smoothness. Remove it, or set correlation=matern.")
        if self.smoothness is not None and most is not None and self.smoothness > most:
            raise ValueError(f"the smoothness of {self.correlation} is at most {most:g}. Lower it.")
        return self

    @property
    def family(self) -> Family:
        return FAMILIES[self.correlation]

    @property
    def estimates_smoothness(self) -> bool:
        return self.smoothness is None and self.family.smoothest is not None

    def unit_range(self) -> float:
        """Range times decay: 3.0 for the exponential. An estimated smoothness is taken as 1."""
        return float(self.family.range(1.0, self.smoothness or 1.0))

    @property
    def ridge_power(self) -> float:
        """Data fix a field's sd times this power of its decay far better than either."""
        return min(self.smoothness or 0.5, 1.0) if self.correlation == "matern" else 0.5

    def with_decay(self, values: Values, which: int = 0) -> Correlation:
        """The correlation with one of the decays `phi`, and its smoothness."""
        smoothness = values["nu"][which] if "nu" in values else self.smoothness or np.nan
        return Correlation(self.family, values["phi"][which], smoothness, metric=values.get("metric"))

    def ranges(self, variances: Floats, draws: Values) -> Floats:
        """Each outcome's, from the `variances` (..., outcome, decay) that go with each decay `phi`."""
        smoothness = draws["nu"][..., None, :] if "nu" in draws else self.smoothness or np.nan
        return self.family.mixture_range(
            variances, np.broadcast_to(draws["phi"][..., None, :], variances.shape), smoothness
        )


class NeighbourOptions(Settings):
    neighbours: int | Literal["auto", "all"] = Field(
        "auto",
        description="how many nearest values of each outcome a site is conditioned on; all is exact, and "
        f"auto is all for a small network and {DEFAULT_NEIGHBOURS} for a large one",
    )

    @field_validator("neighbours", mode="before")
    @classmethod
    def _is_a_count_or_a_word(cls, given: Any) -> Any:
        if given in ("auto", "all") or (str(given).isdecimal() and 1 <= int(given) <= MOST_NEIGHBOURS):
            return given
        raise ValueError(
            f"should be auto, all, or a whole number from 1 to {MOST_NEIGHBOURS}, but is {given!r}."
        )

    @property
    def nearest(self) -> int | None:
        """The number of neighbours, or None for the exact likelihood."""
        return self.neighbours if isinstance(self.neighbours, int) else None

    def settled(
        self, observations: Observations, dense_limit: str | None, most_sites: int = SWITCH_SITES
    ) -> Self:
        """With `auto` decided, as a fit's file records it. `dense_limit` is any that the data exceed."""
        sites = len(observations.sites)
        if self.neighbours == "all" and dense_limit:
            raise InputError(
                f"{observations.source}: has {counted(sites, 'site')}, and neighbours=all factorises a dense "
                f"matrix, so it takes at most {dense_limit}. Leave that setting out, and this model will use "
                "nearest neighbours."
            )
        if self.neighbours != "auto":
            return self
        large = sites > most_sites or dense_limit
        return self.model_copy(update={"neighbours": DEFAULT_NEIGHBOURS if large else "all"})

    def notice(self, observations: Observations) -> str:
        return (
            f"{counted(len(observations.sites), 'site')}: the likelihood and the predictions use each "
            f"outcome's {self.neighbours} nearest neighbours (Vecchia's approximation). To change that, use "
            "--set neighbours=N, or neighbours=all for the exact model."
        )

    def noted(self, observations: Observations) -> Observations:
        """With the notice among the notes that a fit's file and a report carry."""
        if self.nearest is None or self.notice(observations) in observations.notes:
            return observations
        return replace(observations, notes=(*observations.notes, self.notice(observations)))


def wide_coefficients(
    values: Floats, means: Floats, sds: Floats, spread: float | None = None
) -> list[Normal]:
    """The intercept's prior, then one for each regressor with these means and sds.

    One sd of a regressor may move the outcome by `spread`, which is by default ten of the outcome's own.
    The intercept leaves room for that.
    """
    spread = spread or _WIDE * values.std()
    slopes = spread / sds
    intercept = np.sqrt(spread**2 + ((slopes * means) ** 2).sum())
    return [Normal(values.mean(), intercept), *(Normal(0, sd) for sd in slopes)]


def wide_variance(variance: float) -> LogNormal:
    """95% within a factor of 20 of the variance that least squares leaves."""
    return LogNormal(np.log(variance), 1.5)


def wide_nugget(variance: float) -> LogNormal:
    """95% between 0.2% of that variance and five times it."""
    return LogNormal(np.log(variance / 10), 2)


def wide_decay(nearest: float, largest: float, unit_range: float) -> LogNormal:
    """95% of ranges between half the typical distance to a neighbour and twice the largest distance."""
    shortest, longest = np.log(nearest / 2), np.log(2 * largest)
    return LogNormal(np.log(unit_range) - (shortest + longest) / 2, (longest - shortest) / 4)


def smoothness_prior(book: PriorBook, options: CorrelationOptions, *labels: str) -> Prior | None:
    """The prior of `nu`, if it is estimated."""
    most = options.family.smoothest
    if most is None or options.smoothness is not None:
        return None
    prior = book.get("nu", *labels, default=Uniform(0.25, min(2.5, most)))
    if prior.support[1] > most:
        raise InputError(
            f"prior nu: the smoothness of {options.correlation} is at most {most:g}. "
            "Use a uniform prior that stops there."
        )
    return prior


def least_squares(observations: Observations, outcome: int, design: Floats, values: Floats) -> LeastSquares:
    fit = LeastSquares.of(design, values)
    if fit.variance < 1e-12 * values.var():
        raise InputError(
            f"{observations.source}: '{observations.variables[outcome]}' is an exact linear function of its "
            "covariates, so nothing is left to model. Leave it out."
        )
    return fit


def coefficient_priors(
    book: PriorBook,
    observations: Observations,
    outcome: int,
    design: Floats,
    values: Floats,
    spread: float | None = None,
) -> list[Normal]:
    """`design` has the outcome's terms, or only the first few."""
    name, terms = observations.variables[outcome], observations.design.terms
    wide = wide_coefficients(values, design[:, 1:].mean(axis=0), design[:, 1:].std(axis=0), spread)
    columns = observations.design.columns_of(name)[: len(wide)]
    return [book.get("beta", name, terms[i], default=prior) for i, prior in zip(columns, wide, strict=True)]
