"""The scores of all analyses, and the Wishart model's surfaces."""

from dataclasses import replace

import numpy as np
import xarray as xr

from coregion.api.fit import Fit
from coregion.arrays import Floats
from coregion.data.targets import Grid, targets_from, targets_on
from coregion.data.transforms import TRANSFORMS
from coregion.gp.algebra import root
from coregion.gp.geometry import distances, spacing
from coregion.gp.predictor import GaussianPredictor
from coregion.inference.fitting import FittedModel, Problem
from coregion.messages import warn
from coregion.models.gaussian_tables import replicate_losses
from coregion.models.wishart.model import WishartLMCModel
from coregion.models.wishart.process import wishart_loadings
from coregion.reporting.results import StudyResults
from coregion.reporting.verdicts import PRIOR_DRAWS

__all__ = ["recovery", "scores", "surfaces"]

REACH = 0.1
"""Maps stop at this share of a market's largest distance from its buildings."""


def scores(study: StudyResults, draws: int) -> dict[str, xr.Dataset]:
    """Gelfand and Ghosh's losses by building, in sample and held out, and the leave-one-out log density."""
    groups = {}
    for name in study.analyses:
        view = study.fit(name)
        targets, values = targets_from(view.held_out), view.held_out.values
        predictor = view.predictor(targets, draws)
        assert isinstance(predictor, GaussianPredictor)
        fit, penalty = (
            np.bincount(predictor.solver.measurements.site, each) for each in replicate_losses(predictor)
        )
        marginals = predictor.marginals(targets, latent=False)
        mean, sd = marginals.moments(TRANSFORMS["none"])
        outside = {
            "G": (values - mean) ** 2,
            "P": sd**2,
            "covered": 1.0 * (abs(marginals.cdf(values) - 0.5) <= 0.475),
        }
        outside["D"] = outside["G"] + outside["P"]
        groups[name] = xr.Dataset(
            {
                loss: ("building", each)
                for loss, each in zip("GPD", (fit, penalty, fit + penalty), strict=True)
            }
            | {
                f"held_out_{k}": (("held", "variable"), np.where(np.isnan(values), np.nan, v))
                for k, v in outside.items()
            },
            {"variable": list(view.observations.variables)},
        ).assign(log_density=Fit(view).table("leave-one-out", draws=draws)["log_density"].sum())
    return groups


def recovery(study: StudyResults, seed: int = 1) -> xr.Dataset:
    """Draw new values from a fitted Wishart model, at its own buildings, and fit the same model to them."""
    (view,) = map(study.fit, study.analyses)
    values, truth = _drawn_from(view, np.random.default_rng(seed))
    settings = view.settings.model_copy(update={"cores": study.cores})
    problem = Problem.on(replace(view.observations, values=values), view.held_out, settings)
    refit = FittedModel.of_chains(problem, study.cache.chains(problem, "Sampling"))
    if message := refit.convergence_warning():
        warn(f"The fit to data from the fitted model: {message}")
    draws = refit.posterior["T_site"].to_numpy().reshape(-1, *truth.shape)
    drawn, dims = _described(draws), ("quantity", "site")
    statistics = {"truth": _described(truth), "mean": drawn.mean(axis=1)}
    statistics |= dict(zip(("lower", "upper"), np.quantile(drawn, [0.025, 0.975], axis=1), strict=True))
    return xr.Dataset(
        {name: (dims, each) for name, each in statistics.items()}
        | {"prior": (("quantity", "draw"), prior_of_t(refit))},
        attrs={"converged": int(not message)},
    )


def _drawn_from(view: FittedModel, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Values at the posterior medians, with new fields Z and w; and the T(s) that made them."""
    model, fitted = view.model, view.observations
    assert isinstance(model, WishartLMCModel)
    medians = {
        name: view.posterior[name].median(("chain", "draw")).to_numpy()
        for name in ("beta", "gamma2", "phi", "tau2")
    }
    count, outcomes = fitted.values.shape
    z = (
        rng.standard_normal((outcomes, model.wishart.df, count))
        @ root(model.wishart.correlation.between(fitted.xy)).T
    )
    loadings = np.sqrt(medians["gamma2"])[:, None] * wishart_loadings(z)
    roots = (root(model.options.with_decay(medians, k).between(fitted.xy)) for k in range(outcomes))
    fields = np.einsum("sjk,ks->sj", loadings, [each @ rng.standard_normal(count) for each in roots])
    return rng.normal(
        fitted.terms @ medians["beta"].T + fields, np.sqrt(medians["tau2"])
    ), loadings @ loadings.mT


def _described(matrices: Floats) -> Floats:
    """The two variances and the correlation of each 2 by 2 matrix, along a new first axis."""
    first, second = matrices[..., 0, 0], matrices[..., 1, 1]
    return np.array([first, second, matrices[..., 0, 1] / np.sqrt(first * second)])


def prior_of_t(view: FittedModel) -> Floats:
    """(quantity, draw): the prior of T(s) at any one place, as `_described`."""
    rng, model = np.random.default_rng(0), view.model
    assert isinstance(model, WishartLMCModel)
    gamma = np.sqrt([model.priors.resolved[f"gamma2[{name}]"].draw(rng, PRIOR_DRAWS) for name in model.names])
    loadings = gamma.T[..., None] * wishart_loadings(rng.standard_normal((2, model.wishart.df, PRIOR_DRAWS)))
    return _described(loadings @ loadings.mT)


def surfaces(study: StudyResults, cells: int, draws: int) -> dict[str, xr.Dataset]:
    """Posterior means on a grid, and intervals at the sites, of T(s) and of the residual fields."""
    groups = {}
    for name in study.analyses:
        groups[name] = _on_grid(study.fit(name), cells, draws)
        groups[f"{name}-sites"] = _at_sites(study.fit(name), draws)
    return groups


def _on_grid(view: FittedModel, cells: int, draws: int) -> xr.Dataset:
    fitted = view.observations
    grid = Grid.over(fitted.xy, cells, cells)
    near = distances(grid.xy, fitted.xy).min(axis=1) < REACH * spacing(fitted.xy)[1]
    targets = targets_on(grid, fitted)[near]
    predictor = view.predictor(targets, draws)
    assert isinstance(predictor, GaussianPredictor)
    drawn = predictor.surface("T", targets, np.random.default_rng(view.settings.seed))
    income, price = predictor.fields(targets).mean.mean(axis=0).T
    means = {name: values.mean(axis=0) for name, values in drawn.items()}
    means |= {"income": income, "price": price, "risk": income - price}
    values = np.full((len(means), len(near)), np.nan)
    values[:, near] = list(means.values())
    about = {"long_name": "posterior mean", "units": "log scale"}
    return xr.Dataset(
        {"mean": (("quantity", "y", "x"), values.reshape(-1, cells, cells), about)},
        {"quantity": list(means), "y": grid.y, "x": grid.x},
    )


def _at_sites(view: FittedModel, draws: int) -> xr.Dataset:
    sites, rng = targets_from(view.observations), np.random.default_rng(view.settings.seed)
    predictor = view.predictor(sites, draws)
    # A field's level trades off against the intercept, and would make all the sites miss together.
    fields = predictor.surface("field", sites, rng).values()
    income, price = (field - field.mean(axis=1, keepdims=True) for field in fields)
    drawn = predictor.surface("T", sites, rng) | {"income": income, "price": price, "risk": income - price}
    stacked = np.array(list(drawn.values()))
    lower, upper = np.quantile(stacked, [0.025, 0.975], axis=1, method="weibull")
    statistics = {"mean": stacked.mean(axis=1), "lower": lower, "upper": upper}
    return xr.Dataset(
        {k: (("quantity", "site"), v, {"long_name": k, "units": "log scale"}) for k, v in statistics.items()},
        {"quantity": list(drawn), "site": list(view.observations.sites)},
        # The least and the greatest of a preview's few draws hold less than 95% between them.
        {"level": min(0.95, (len(income) - 1) / (len(income) + 1))},
    )
