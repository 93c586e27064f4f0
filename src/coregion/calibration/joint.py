"""The Gaussian models in space: the joint ones from their cross-covariances, then the conditional LMC."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.spatial.distance import cdist

from coregion.arrays import Floats
from coregion.calibration.case import (
    NAMES,
    Case,
    Truth,
    as_frame,
    censored,
    entries,
    per_outcome,
    with_neighbours,
)

_PRIORS = {
    "beta": "normal(mean=0, sd=1)",
    "tau2": "inverse_gamma(shape=4, scale=1)",
    "phi": "uniform(low=0.1, high=1.5)",
}
_RANGE = 6


def sites(count: int, rng: np.random.Generator) -> pd.DataFrame:
    x, y = rng.uniform(0, 10, (2, count))
    names = [f"s{i:03}" for i in range(count)]
    return pd.DataFrame({"site": names, "x": x, "y": y, "z": rng.uniform(1, 6, count)})


def field_covariance(xy: ArrayLike, loadings: Floats, decays: ArrayLike) -> Floats:
    """Of v, over (site, outcome) flattened. `loadings` is (site, outcome, field)."""
    correlation = np.exp(-np.multiply.outer(decays, cdist(xy, xy)))
    covariance = np.einsum("sjk,kst,tlk->sjtl", loadings, correlation, loadings)
    return covariance.reshape(len(loadings) * loadings.shape[1], -1)


def draw_outcomes(
    frame: pd.DataFrame,
    loadings: Floats,
    decays: Floats,
    nuggets: Floats,
    beta: Floats,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """`frame` with outcomes a, b, ... whose means are beta (1, z)."""
    loadings = np.broadcast_to(loadings, (len(frame), len(nuggets), len(decays)))
    covariance = field_covariance(frame[["x", "y"]], loadings, decays) + np.diag(np.tile(nuggets, len(frame)))
    values = (np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))).reshape(len(frame), -1)
    values += np.column_stack([np.ones(len(frame)), frame["z"]]) @ np.transpose(beta)
    return frame.assign(**dict(zip(NAMES, values.T, strict=False)))


def _fields(
    model: str, options: dict[str, Any], frame: pd.DataFrame, rng: np.random.Generator
) -> tuple[Floats, Floats, Truth]:
    """The loadings (site, outcome, field), the fields' decays, and the true values."""
    phi, matrices = rng.uniform(0.1, 1.5, 2), stats.invwishart(6, 3 * np.eye(2)).rvs(2, rng)
    truth, loadings = per_outcome(phi=phi), np.linalg.cholesky(matrices[0])
    if model == "separable":
        truth, phi = {"phi": phi[0]}, phi[[0, 0]]
    elif model == "nested-lmc":
        truth = {"phi[1]": phi.max(), "phi[2]": phi.min(), "T_part[1,a,a]": matrices[0, 0, 0]}
        loadings, phi = np.hstack(list(np.linalg.cholesky(matrices))), np.repeat([phi.max(), phi.min()], 2)
    elif model == "scaled-lmc":
        truth |= {"psi": rng.uniform(0, 2)} | entries("T[", matrices[0])
        return loadings * frame["z"].to_numpy()[:, None, None] ** (truth["psi"] / 2), phi, truth
    elif model == "wishart-lmc":
        gamma2, xy = rng.gamma(3, 1 / 6, 2), frame[["x", "y"]]
        z = rng.multivariate_normal(np.zeros(len(xy)), 0.05 ** (cdist(xy, xy) / _RANGE), (2, options["df"]))
        matrices = np.einsum("jds,kds->sjk", z, z)
        matrices = np.linalg.inv(matrices) if options["inverse"] else matrices
        matrices *= np.sqrt(np.outer(gamma2, gamma2))
        truth |= per_outcome(gamma2=gamma2) | entries("T_site[s003,", matrices[3])
        return np.linalg.cholesky(matrices), phi, truth | entries("T[", matrices.mean(axis=0))
    return loadings, phi, truth | entries("T[", loadings @ loadings.T)


def _simulate(
    model: str, noisy: Floats | float, options: dict[str, Any], rng: np.random.Generator
) -> tuple[pd.DataFrame, Truth]:
    frame = sites(12, rng)
    loadings, phi, truth = _fields(model, options, frame, rng)
    tau2, beta = 1 / rng.gamma(4, 1, 2), rng.standard_normal((2, 2))
    frame = draw_outcomes(frame, loadings, phi, noisy * tau2, beta, rng)
    frame.loc[0, "a"], frame.loc[1, "b"] = np.nan, np.nan
    return frame, truth | per_outcome(tau2=tau2) | {"beta[a,z]": beta[0, 1], "beta[b,intercept]": beta[1, 0]}


def joint_case(model: str, noisy: Floats | float = 1.0, **options: Any) -> Case:
    scale = {"gamma2": "gamma(shape=3, rate=6)"} if options else {"T": "inverse_wishart(df=6, scale=3)"}
    flags = {"model": model, "covariates": "z", "priors": _PRIORS | scale, "set": options}
    return Case(flags, partial(_simulate, model, noisy, options))


CASES = {model: joint_case(model) for model in ("separable", "lmc", "nested-lmc", "scaled-lmc")} | {
    "wishart-lmc": joint_case("wishart-lmc", df=3, wishart_range=_RANGE, inverse=False),
    "wishart-lmc inverse": joint_case("wishart-lmc", df=5, wishart_range=_RANGE, inverse=True),
}
CASES |= {f"{model} censored": censored(CASES[model]) for model in ("lmc", "wishart-lmc")}
CASES |= {f"{model} with neighbours": with_neighbours(CASES[model]) for model in ("lmc", "scaled-lmc")}
CASES["nested-lmc censored with neighbours"] = with_neighbours(censored(CASES["nested-lmc"]))


CONDITIONAL_PRIORS = {
    "beta": "normal(mean=0.5, sd=1)",
    "alpha": "normal(mean=0.2, sd=0.7)",
    "sigma2": "inverse_gamma(shape=3, scale=2)",
    "phi": "gamma(shape=3, rate=60)",
}
NUGGET = {"tau2": "lognormal(mean=-1.5, sd=0.7)"}


def dense_moments(
    xy: Floats,
    terms: Floats,
    beta: Floats,
    alpha: Floats,
    sigma2: ArrayLike,
    phi: Floats,
    correlation: Callable[[Floats], Floats] = lambda u: np.exp(-u),
) -> tuple[Floats, Floats]:
    """Mean and covariance of the values without any nugget, ordered by site and then outcome."""
    mixing = np.linalg.inv(np.eye(len(phi)) - alpha)
    parts = [
        np.kron(correlation(decay * cdist(xy, xy)), np.outer(column, column))
        for decay, column in zip(phi, (mixing * np.sqrt(sigma2)).T, strict=True)
    ]
    return (terms @ beta.T @ mixing.T).ravel(), np.sum(parts, axis=0)


def _simulate_conditional(gaps: bool, rng: np.random.Generator) -> tuple[pd.DataFrame, Truth]:
    """Two outcomes at 12 sites. With `gaps`, some values are missing and the second has a nugget."""
    xy = rng.uniform(0, 100, (12, 2))
    beta, alpha = rng.normal(0.5, 1, (2, 1)), np.array([[0, 0], [rng.normal(0.2, 0.7), 0]])
    sigma2, phi = 2 / rng.gamma(3, size=2), rng.gamma(3, 1 / 60, 2)
    moments = dense_moments(xy, np.ones((12, 1)), beta, alpha, sigma2, phi)
    values = rng.multivariate_normal(*moments, method="cholesky").reshape(12, 2)
    truth = {"alpha[b,a]": alpha[1, 0], "beta[a,intercept]": beta[0, 0], "beta[b,intercept]": beta[1, 0]}
    if gaps:
        truth["tau2[b]"] = rng.lognormal(-1.5, 0.7)
        values[:, 1] += np.sqrt(truth["tau2[b]"]) * rng.standard_normal(12)
        values[:4, 0] = values[-2:, 1] = np.nan
    return as_frame(xy, values), truth | per_outcome(sigma2=sigma2, phi=phi)


def _conditional_case(gaps: bool) -> Case:
    flags = {"model": "conditional-lmc", "priors": CONDITIONAL_PRIORS | (NUGGET if gaps else {})}
    return Case(flags | {"set": {"nugget": gaps}}, partial(_simulate_conditional, gaps))


CASES |= {
    "conditional-lmc": _conditional_case(False),
    "conditional-lmc with gaps": _conditional_case(True),
    "conditional-lmc with neighbours": with_neighbours(_conditional_case(True)),
}
