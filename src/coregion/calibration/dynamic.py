"""The dynamic model and the space-time model, each simulated forward in time."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

from coregion.arrays import Floats
from coregion.calibration.case import NAMES, Case, Truth, censored, entries, per_outcome


def draw_values(
    rng: np.random.Generator,
    xy: Floats,
    x: Floats,
    beta: Floats,
    sigma_v: Floats,
    steps: Floats,
    sigma_m: Floats,
    phi: Floats,
    rho: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Values (site, time, outcome) and site effects (site, outcome). `x` is (site, time)."""
    sites, times = x.shape
    moves = rng.multivariate_normal(np.zeros(len(steps)), steps, times)
    if rho is not None:
        moves[0] = rng.multivariate_normal(np.zeros(len(steps)), steps / (1 - np.outer(rho, rho)))
    for t in range(1, times):
        moves[t] += moves[t - 1] * (1 if rho is None else rho)
    fields = [rng.multivariate_normal(np.zeros(sites), np.exp(-decay * cdist(xy, xy))) for decay in phi]
    effects = np.transpose(fields) * sigma_m
    errors = np.reshape(sigma_v, (-1, 1, len(steps))) * rng.standard_normal((sites, times, len(steps)))
    return x[..., None] * beta + moves + effects[:, None] + errors, effects


def as_frame(xy: Floats, values: Floats, z: Floats, step: str = "D") -> pd.DataFrame:
    sites, times, outcomes = values.shape
    columns = {
        "site": np.repeat([f"S{number}" for number in range(sites)], times),
        "x": np.repeat(xy[:, 0], times),
        "y": np.repeat(xy[:, 1], times),
        "time": np.tile(pd.date_range("2020-01-01", periods=times, freq=step), sites),
        "z": z.ravel(),
    }
    return pd.DataFrame(columns | dict(zip(NAMES, values.reshape(-1, outcomes).T, strict=False)))


def _simulate(stationary: bool, rng: np.random.Generator) -> tuple[pd.DataFrame, Truth]:
    """Two outcomes at 5 sites on 12 days, with gaps, and a site that lacks one outcome."""
    xy, z, beta = rng.uniform(0, 30, (5, 2)), rng.normal(size=(5, 12)), rng.normal(0.5, 1, 2)
    sigma_v = np.sqrt(np.column_stack([0.5 / rng.gamma(3, size=5), rng.uniform(0.05, 1, 5)]))
    steps = stats.invwishart(5, np.eye(2)).rvs(random_state=rng)
    sigma_m, phi = np.sqrt(rng.lognormal(-0.5, 1, 2)), rng.gamma(2, 1 / 20, 2)
    rho = rng.uniform(-0.3, 0.95, 2) if stationary else None
    values, effects = draw_values(rng, xy, z, beta, sigma_v, steps, sigma_m, phi, rho)
    values[rng.random(values.shape) < 0.2] = values[4, :, 1] = values[:, 6] = np.nan
    truth = {"W[a,b]": steps[0, 1]} | per_outcome(sigma_w=np.sqrt(steps.diagonal()), sigma_m=sigma_m, phi=phi)
    if rho is not None:
        truth |= per_outcome(rho=rho, mu=7 + effects.mean(axis=0))
    frame = as_frame(xy, values + 7, z)
    for j, name in enumerate("ab"):
        truth |= {f"beta[{name},z]": beta[j], f"sigma_v[S0,{name}]": sigma_v[0, j]}
        truth[f"site_effect[S4,{name}]"] = effects[4, j] - effects[:, j].mean()
    return frame, truth


def _case(stationary: bool) -> Case:
    priors = {
        "beta": "normal(mean=0.5, sd=1)",
        "sigma2_v[a]": "inverse_gamma(shape=3, scale=0.5)",
        "sigma2_v[b]": "uniform(low=0.05, high=1)",
        "W": "inverse_wishart(df=5, scale=1)",
        "sigma2_m": "lognormal(mean=-0.5, sd=1)",
        "phi": "gamma(shape=2, rate=20)",
    } | ({"rho": "uniform(low=-0.3, high=0.95)"} if stationary else {})
    options = {"state": "ar1" if stationary else "random-walk"}
    flags = {"model": "dynamic", "covariates": "z", "priors": priors, "set": options}
    return Case(flags, partial(_simulate, stationary))


CASES = {"dynamic": _case(False), "dynamic ar1": _case(True), "dynamic censored": censored(_case(True))}


def draw_latent(rng: np.random.Generator, xy: Floats, times: int, truth: Mapping[str, Any]) -> Floats:
    """m + u, as (site, time, outcome). `truth` has the parameters under the summary's names."""
    apart, size = cdist(xy, xy), len(truth["T"])

    def field(covariance: Floats, *count: int) -> Floats:
        return rng.multivariate_normal(np.zeros(len(xy)), covariance, count, method="eigh")

    changing, lasting = np.empty((times, len(xy), size)), np.empty((len(xy), size))
    for k, rho in enumerate(truth["rho"]):
        local = truth["local"][k] * np.exp(-truth["phi_local"] * apart) if "local" in truth else 0
        changing[..., k] = field(np.exp(-truth["phi"][k] * apart) + truth["common"][k] + local, times)
        changing[0, :, k] /= np.sqrt(1 - rho**2)
        for t in range(1, times):
            changing[t, :, k] += rho * changing[t - 1, :, k]
        share = truth["site_share"][k]
        lasting[:, k] = field((1 - share) * np.exp(-truth["phi_m"][k] * apart) + share * np.eye(len(xy)))
    lasting = lasting @ np.linalg.cholesky(truth["T_m"]).T
    return (changing @ np.linalg.cholesky(truth["T"]).T + lasting).swapaxes(0, 1)


def _simulate_space_time(
    scales: int, noisy: Floats | float, rng: np.random.Generator
) -> tuple[pd.DataFrame, Truth]:
    """Two outcomes at 9 sites on 8 days, with gaps, an empty day, and a site that lacks one outcome."""
    xy, z, beta = rng.uniform(0, 30, (9, 2)), rng.normal(size=(9, 8)), rng.normal(0.5, 1, (2, 2))
    matrices = {name: stats.invwishart(7, 2 * np.eye(2)).rvs(random_state=rng) for name in ("T", "T_m")}
    each = {name: rng.gamma(4, 1 / 40, 2) for name in ("phi", "phi_m")} | {"rho": rng.uniform(-0.2, 0.9, 2)}
    each |= {name: rng.lognormal(-1.5, 0.7, 2) for name in ("tau2", "common", "local")[: scales + 1]}
    each["site_share"] = rng.uniform(0, 1, 2)
    local = {"phi_local": rng.gamma(8, 1 / 16)} if scales == 2 else {}
    values = draw_latent(rng, xy, 8, matrices | each | local) + beta[0] + z[..., None] * beta[1]
    values += np.sqrt(noisy * each["tau2"]) * rng.standard_normal(values.shape)
    values[rng.random(values.shape) < 0.15] = values[4, :, 1] = values[:, 5] = np.nan
    truth = per_outcome(**each) | local | {"beta[a,intercept]": beta[0, 0], "beta[b,z]": beta[1, 1]}
    for name, matrix in matrices.items():
        truth |= entries(f"{name}[", matrix)
    return as_frame(xy, values, z), truth


def space_time_case(noisy: Floats | float = 1.0, **options: Any) -> Case:
    priors = {"beta": "normal(mean=0.5, sd=1)", "rho": "uniform(low=-0.2, high=0.9)"}
    priors |= dict.fromkeys(("T", "T_m"), "inverse_wishart(df=7, scale=2)")
    priors |= dict.fromkeys(("phi", "phi_m"), "gamma(shape=4, rate=40)")
    priors |= dict.fromkeys(
        ("tau2", "common", "local")[: options["scales"] + 1], "lognormal(mean=-1.5, sd=0.7)"
    )
    priors |= {"phi_local": "gamma(shape=8, rate=16)"} if options["scales"] == 2 else {}
    flags = {"model": "space-time", "covariates": "z", "priors": priors, "set": options}
    return Case(flags, partial(_simulate_space_time, options["scales"], noisy))


CASES |= {
    "space-time": space_time_case(neighbours="all", scales=1),
    "space-time with neighbours": space_time_case(neighbours=10, scales=2),
    "space-time censored": censored(space_time_case(scales=1)),
}
