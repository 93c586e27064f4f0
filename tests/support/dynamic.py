"""The dynamic model written out in full, sharing no code with the package's version."""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import coregion

NAMES = ["a", "b", "c", "d"]
FLAT = 1e6
"""The variance that stands for a flat first level."""


def level_covariance(times, steps, rho=None):
    """Ordered by time and then outcome."""
    t = np.arange(times)
    if rho is None:
        return np.kron(np.minimum.outer(t, t), steps) + FLAT * np.kron(
            np.ones((times, times)), np.eye(len(steps))
        )
    still = steps / (1 - np.outer(rho, rho))
    return np.block([[rho[:, None] ** max(i - j, 0) * still * rho ** max(j - i, 0) for j in t] for i in t])


def draw_values(rng, xy, x, beta, sigma_v, steps, sigma_m, phi, rho=None):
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


def as_frame(xy, values, z, step="D"):
    sites, times, outcomes = values.shape
    return pd.DataFrame(
        {
            "site": np.repeat([f"S{number}" for number in range(sites)], times),
            "x": np.repeat(xy[:, 0], times),
            "y": np.repeat(xy[:, 1], times),
            "time": np.tile(pd.date_range("2020-01-01", periods=times, freq=step), sites),
            "z": z.ravel(),
        }
        | dict(zip(NAMES, values.reshape(-1, outcomes).T, strict=False))
    )


def network(sites=4, times=30, outcomes=2, missing=0.2, seed=0, step="D"):
    """A table with a covariate z. The last of several sites never measures the last of several outcomes."""
    rng = np.random.default_rng(seed)
    xy, z, ones = rng.uniform(0, 30, (sites, 2)), rng.normal(size=(sites, times)), np.ones(outcomes)
    steps = 0.03 * np.eye(outcomes) + 0.06
    values, _ = draw_values(rng, xy, z, 0.5 * ones, 0.2 * ones, steps, 0.4 * ones, 0.08 * ones)
    values[rng.random(values.shape) < missing] = np.nan
    if sites > 1 and outcomes > 1:
        values[-1, :, -1] = np.nan
    return as_frame(xy, values + 3, z, step)


def quick_fit(frame, outcomes="a,b", run=None, **options):
    """Too short to converge, which is no matter to tests of algebra and input."""
    with warnings.catch_warnings(action="ignore", category=coregion.CoregionWarning):
        run = {"chains": 1, "draws": 20, "warmup": 30, "cores": 1} | (run or {})
        return coregion.Dynamic(outcomes, **options).fit(frame, **run)
