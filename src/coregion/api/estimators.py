"""The public class of each model. Its fields are the model's options, with their defaults."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, ClassVar, Literal, TypeVar, Unpack, dataclass_transform

import xarray as xr

from coregion.api.fit import Fit
from coregion.api.keywords import (
    ByOutcome,
    Covariates,
    Data,
    Fitting,
    Names,
    Priors,
    Transform,
    chosen,
    spelled_out,
    with_arguments,
)
from coregion.data.observing_options import raster_paths
from coregion.files import files_named
from coregion.inference.fitting import FittedModel, validate
from coregion.inference.flags import FitSettings
from coregion.messages import InputError, suggestion

Neighbours = int | Literal["auto", "all"]

_SHARED = ("outcomes", "covariates", "formula", "transform", "family", "size", "priors")
_MEANINGS = {
    "covariates": "columns to regress on, for all outcomes or in a dict by outcome.",
    "formula": 'in place of covariates: terms such as "sqrt(dist) + C(use) + bs(temp, df=4) + a:b".',
    "transform": "the scale on which the outcomes are modelled. Predictions are in the data's own units.",
    "family": "normal, student, poisson or binomial, for all outcomes or in a dict by outcome.",
    "size": "the column of a binomial's trials, or of what a Poisson count is over, in a dict by outcome.",
    "priors": 'texts by parameter, such as {"phi": "gamma(shape=2, rate=10)"}. Defaults follow the data.',
    "correlation": "exponential, matern, powered-exponential, gaussian or spherical, in phi times distance.",
    "smoothness": "of matern or powered-exponential. It is estimated, as nu, unless it is given.",
    "neighbours": 'how many nearest values of each outcome a site is conditioned on. "all" is exact, and '
    '"auto" is exact up to 1,000 sites and takes 15 above that.',
    "trend": '"least-squares" fixes the slopes beforehand, which mixes better but hides their uncertainty.',
    "default_priors": '"wide", or the paper\'s, which are centred on least-squares estimates.',
    "anisotropy": "let the range depend on direction, and estimate its `angle` and `ratio`.",
    "varying": "covariates whose coefficients vary over space, each as a field of its own.",
    "components": "the number of terms in the mixture.",
    "knots": "about how many points the grid of knots has.",
    "kernel": "the form of K.",
    "kernels": '"shared" gives a site one component, and "per-outcome" gives each of its values one.',
    "sweeps": "sweeps of the sampler for each draw.",
}
_Class = TypeVar("_Class", bound=type)


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
def _with_options(kind: _Class) -> _Class:
    """A dataclass that checks its arguments at once, and answers a wrong name with a suggestion."""
    dataclass(kw_only=True, eq=False)(kind)
    assign, names = vars(kind)["__init__"], [each.name for each in fields(kind)]

    @wraps(assign)
    def checked(self: "Estimator", *outcomes: Any, **options: Any) -> None:
        for key in options.keys() - names:
            hint = "Give it to .fit()." if key in Fitting.__annotations__ else suggestion(key, names)
            raise InputError(f"{type(self).__name__} has no option '{key}'. {hint}")
        assign(self, *outcomes, **options)
        validate(FitSettings.parse(self._settings()))

    kind.__init__ = checked  # type: ignore[misc]
    kind.__doc__ = with_arguments(
        kind.__doc__, {name: _MEANINGS[name] for name in names if name in _MEANINGS}
    )
    return kind


@dataclass(eq=False, kw_only=True)
class Estimator:
    """A model and its settings, ready to fit to any table."""

    _model: ClassVar[str]
    outcomes: Names = field(kw_only=False)
    covariates: Covariates = ()
    formula: str | None = None
    transform: Transform = "none"
    family: ByOutcome = "normal"
    size: ByOutcome = ""
    priors: Priors | None = None

    def _settings(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        settings = {name: values.pop(name) for name in _SHARED} | {"priors": self.priors or {}}
        return settings | {"model": self._model, "set": values}

    @spelled_out
    def fit(self, data: Data, **flags: Unpack[Fitting]) -> Fit:
        """Draw from the posterior, with a warning if the chains have not converged.

        Args:
            data: a file, several files, a folder, a DataFrame or a Dataset.

        Example:
            >>> coregion.LMC("NO,NO2").fit("stations.csv", chains=2, draws=100).posterior.sizes["draw"]
            100
        """
        # These two describe the data as much as the model, so they may be given to either.
        settings, either = self._settings(), {"family", "size"}
        given = {key: value for key, value in flags.items() if key not in either - chosen(flags).keys()}
        free = either - chosen(settings).keys()
        for key in given.keys() & {*settings, *(each.name for each in fields(self))} - free:
            raise InputError(
                f"fit: '{key}' belongs to the model. Choose it when you make {type(self).__name__}(...)."
            )
        parsed = FitSettings.parse(settings | given)
        fitted = FittedModel.of_data(data, parsed)
        opened = data.encoding.get("source") if isinstance(data, xr.Dataset) else data
        return Fit(fitted, tuple(files_named([opened, parsed.sites, raster_paths(parsed.rasters)])))


@_with_options
class ConditionalLMC(Estimator):
    """Schmidt and Gelfand's conditional coregionalization: each outcome regresses on those before it.

        y_j(s) = x(s)' beta_j + sum over l < j of alpha_jl y_l(s) + sigma_j w_j(s)

    The w_j are independent Gaussian fields with variance 1 and decay phi_j.

    Args:
        outcomes: the columns to model. Their order is part of the model.
        nugget: add measurement error, with variance tau2, to the last outcome.

    Example:
        >>> coregion.ConditionalLMC(["NO", "NO2"], transform="log").fit("stations.csv")
        <Fit of conditional-lmc to NO, NO2>
    """

    _model = "conditional-lmc"
    correlation: str = "exponential"
    smoothness: float | None = None
    neighbours: Neighbours = "auto"
    nugget: bool = False
    default_priors: Literal["wide", "least-squares", "least-squares-at-zero"] = "wide"


@_with_options
class SpaceTime(Estimator):
    """Fields that change from one time to the next, beside a pattern that lasts: daily maps from monitors.

        y(s,t) = B x(s,t) + m(s) + A w(s,t) + error,    w_k(., t) = rho_k w_k(., t-1) + a new spatial field

    The lasting pattern m is a coregionalized field, plus a part of each site's own.

    Args:
        outcomes: the columns to model.
        neighbours: how many nearest values of the same time each value is conditioned on, with their past.
            "all" is the exact Kalman filter, which "auto" chooses for a small network.
        scales: 2 adds a change of short range to each new field. "auto" does so for a wide, dense network.

    Example:
        >>> coregion.SpaceTime(["NO", "NO2"], transform="log").fit("daily.csv")
        <Fit of space-time to NO, NO2>
    """

    _model = "space-time"
    correlation: str = "exponential"
    smoothness: float | None = None
    neighbours: Neighbours = "auto"
    scales: Literal["auto", 1, 2] = "auto"
    anisotropy: bool = False
    varying: str | Sequence[str] = ()


@_with_options
class Dynamic(Estimator):
    """Shaddick and Wakefield's dynamic linear model, for outcome p at site s and time t.

        y[s,p,t] = x[s,t]' beta[p] + theta[p,t] + m[p,s] + error,    theta[t] = theta[t-1] + N(0, W)

    The level theta is common to all sites, and the site effects m[p] are a Gaussian field.

    Args:
        outcomes: the columns to model.
        site_effects: "spatial" or "independent" for each outcome, or one spatial set "shared" by all.
        state: whether the level is a random walk, or a stationary first-order autoregression.

    Example:
        >>> coregion.Dynamic(["NO", "NO2"], transform="log", state="ar1").fit("daily.csv")
        <Fit of dynamic to NO, NO2>
    """

    _model = "dynamic"
    correlation: str = "exponential"
    smoothness: float | None = None
    site_effects: Literal["spatial", "independent", "shared"] = "spatial"
    state: Literal["random-walk", "ar1"] = "random-walk"


@dataclass(eq=False, kw_only=True)
class _Joint(Estimator):
    correlation: str = "exponential"
    smoothness: float | None = None
    default_priors: Literal["wide", "least-squares"] = "wide"


@_with_options
class Separable(_Joint):
    """One spatial correlation rho for all outcomes, times their covariance T.

        y(s) = B x(s) + v(s) + error,    cov(v(s), v(t)) = rho(phi |s - t|) T

    Args:
        outcomes: the columns to model. Each has its own error variance tau2.

    Example:
        >>> coregion.Separable(["NO", "NO2"], correlation="matern", smoothness=1.5).fit("stations.csv")
        <Fit of separable to NO, NO2>
    """

    _model = "separable"
    neighbours: Neighbours = "auto"
    anisotropy: bool = False
    varying: str | Sequence[str] = ()


@_with_options
class LMC(_Joint):
    """The linear model of coregionalization, in which outcomes mix fields of different ranges.

        y(s) = B x(s) + A w(s) + error,    T = A A'

    A is lower triangular, and the w_k are independent Gaussian fields with variance 1 and decay phi_k.

    Args:
        outcomes: the columns to model. The first has one spatial scale, and the last a mixture of all.

    Example:
        >>> coregion.LMC(["NO", "NO2"], covariates={"NO": ["traffic"]}, transform="log").fit("stations.csv")
        <Fit of lmc to NO, NO2>
    """

    _model = "lmc"
    neighbours: Neighbours = "auto"
    anisotropy: bool = False
    varying: str | Sequence[str] = ()


@_with_options
class NestedLMC(_Joint):
    """A sum of separable structures, numbered from the shortest range to the longest.

        y(s) = B x(s) + v(s) + error,    cov(v(s), v(t)) = sum over u of rho(phi_u |s - t|) T_u

    Args:
        outcomes: the columns to model, in any order.
        structures: how many spatial scales are summed, from 2 to 4.

    Example:
        >>> coregion.NestedLMC(["NO", "NO2"], transform="log").fit("stations.csv")
        <Fit of nested-lmc to NO, NO2>
    """

    _model = "nested-lmc"
    structures: int = 2
    neighbours: Neighbours = "auto"
    anisotropy: bool = False
    varying: str | Sequence[str] = ()


@_with_options
class ScaledLMC(_Joint):
    """As `LMC`, with a covariance that grows as a power of a positive covariate z.

        y(s) = B x(s) + z(s)^(psi / 2) A w(s) + error,    T(s) = z(s)^psi A A'

    Args:
        outcomes: the columns to model. Their order is part of the model.
        scale_by: the covariate z, which must be named if there are several.

    Example:
        >>> coregion.ScaledLMC(["NO", "NO2"], covariates="traffic").fit("stations.csv")
        <Fit of scaled-lmc to NO, NO2>
    """

    _model = "scaled-lmc"
    scale_by: str | None = None
    neighbours: Neighbours = "auto"
    anisotropy: bool = False
    varying: str | Sequence[str] = ()


@_with_options
class WishartLMC(_Joint):
    """As `LMC`, with a covariance that varies over space as a Wishart process.

        y(s) = B x(s) + A(s) w(s) + error,    T(s) = A(s) A(s)' = Gamma Z(s) Z(s)' Gamma

    Gamma is diagonal, and the entries of Z are independent Gaussian fields.

    Args:
        outcomes: the columns to model. Their order is part of the model.
        df: the columns of Z; more make T(s) vary less. The default is outcomes + 1, or + 3 if `inverse`.
        inverse: put the inverse of Z(s) Z(s)' in its place.
        wishart_range: the range of Z. The default is a quarter of the largest distance.

    Example:
        >>> coregion.WishartLMC(["NO", "NO2"], transform="log").fit("stations.csv")
        <Fit of wishart-lmc to NO, NO2>
    """

    _model = "wishart-lmc"
    df: int | None = None
    inverse: bool = False
    wishart_range: float | None = None


@_with_options
class Staircase(Estimator):
    """Kibria, Sun, Zidek and Le's model for monitors that start at different times.

        Z[t] = trend[t] + W[t],    W[t] = rho W[t-1] + N(0, Sigma),    Sigma ~ GIW(Lambda x Omega, delta)

    Z[t] holds all sites and outcomes. In the generalized inverted Wishart (GIW) prior, Lambda relates the
    sites and Omega the outcomes. They are estimated from the data, so the model takes no priors.

    Args:
        outcomes: the columns to model.
        estimator: of the prior's parameters, by marginal likelihood ("em") or by the paper's "moments".
        cycles: in the trend, any of "year", "week" and "day", or "none". The default follows the times.
        autoregression: estimate rho, which is otherwise 0.
        smoothing: of the map's deformation. The default is the least at which it does not fold.

    Example:
        >>> coregion.Staircase(["NO", "NO2"], transform="log").fit("daily.csv")
        <Fit of staircase to NO, NO2>
    """

    _model = "staircase"
    estimator: Literal["em", "moments"] = "em"
    cycles: Names | None = None
    autoregression: bool = True
    smoothing: float | None = None


@_with_options
class KernelConvolution(Estimator):
    """White noise at knots, smoothed by kernels w whose bandwidth varies over space.

        y_j(s) = x(s)' beta_j + sigma_j sum over k of w(|s - knot_k|) theta_jk + error,    theta_k ~ N(0, R)

    Args:
        outcomes: the columns to model.

    Example:
        >>> coregion.KernelConvolution(["NO", "NO2"], knots=49).fit("stations.csv")
        <Fit of kernel-convolution to NO, NO2>
    """

    _model = "kernel-convolution"
    knots: int = 225
    sweeps: int = 4
    trend: Literal["joint", "least-squares"] = "joint"


@dataclass(eq=False, kw_only=True)
class _Mixture(Estimator):
    components: int = 225
    knots: int = 225
    kernel: Literal["uniform", "gaussian"] = "uniform"
    kernels: Literal["shared", "per-outcome"] = "shared"
    sweeps: int = 30
    trend: Literal["joint", "least-squares"] = "joint"


@_with_options
class StationaryStickBreaking(_Mixture):
    """Reich and Fuentes's spatial mixture, with one bandwidth and independent atoms of covariance T.

        y(s) = B x(s) + atom_i + error,    with probability V_i K_i(s) prod over j < i of (1 - V_j K_j(s))

    K_i is a kernel around the component's knot, and V_i ~ Beta(a, b).

    Args:
        outcomes: the columns to model.

    Example:
        >>> coregion.StationaryStickBreaking(["NO", "NO2"], components=30).fit("stations.csv")
        <Fit of stationary-stick-breaking to NO, NO2>
    """

    _model = "stationary-stick-breaking"
    knots: int = 10_000


@_with_options
class StickBreaking(_Mixture):
    """Fuentes and Reich's mixture: as `StationaryStickBreaking`, with atoms and kernels that vary smoothly.

        atom_i = A(knot_i) U(knot_i)

    The entries of U and of the lower triangular A, and the log bandwidth, are Gaussian fields over the knots.

    Args:
        outcomes: the columns to model.
        shape: of the kernels.
        smoothness: of the Matern fields over the knots, from 0.25 to 2.5.

    Example:
        >>> coregion.StickBreaking(["NO", "NO2"], components=30, knots=49).fit("stations.csv")
        <Fit of stick-breaking to NO, NO2>
    """

    _model = "stick-breaking"
    shape: Literal["round", "elliptical"] = "round"
    smoothness: float = 0.5
