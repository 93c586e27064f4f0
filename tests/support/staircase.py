"""Staircase data for the tests, drawn with SciPy from the hierarchy as the paper writes it."""

import numpy as np
import pandas as pd
from scipy import stats

from coregion.models.staircase.wishart import Hyperparameters, Products
from coregion.spatial.geometry import distances

OMEGA = np.array([[1, 0.6], [0.6, 1.5]])


def places(count, seed=0):
    return np.random.default_rng(seed).uniform(0, 30, (count, 2))


def spatial(xy):
    return 0.9 * np.exp(-distances(xy) / 40) + 0.1 * np.eye(len(xy))


def prior_of(sizes, excess, outcomes=OMEGA):
    return Hyperparameters(spatial(places(sum(sizes))), outcomes, np.array(excess, float), np.array(sizes))


def hierarchy(prior, count, rng):
    """(count, column, column): covariances, built step by step from slopes and residual covariances."""
    scale, sigma = np.kron(prior.scale, prior.outcomes), np.zeros((count, 0, 0))
    for own, delta in zip(prior.spans, prior.delta, strict=True):
        old, width = slice(own.start), own.stop - own.start
        h = np.linalg.inv(scale[old, old])
        centre = h @ scale[old, own]
        gamma = stats.invwishart.rvs(delta, scale[own, own] - scale[own, old] @ centre, count, rng)
        gamma = np.reshape(gamma, (count, width, width))
        noise = rng.standard_normal((count, own.start, width))
        tau = centre + np.linalg.cholesky(h) @ noise @ np.linalg.cholesky(gamma).mT
        sigma = np.block([[sigma, sigma @ tau], [tau.mT @ sigma, gamma + tau.mT @ sigma @ tau]])
    return sigma


def products_of(residuals, prior, days):
    """Each step has the last of its number of days."""
    parts = [residuals[-count:, : own.stop] for own, count in zip(prior.spans, days, strict=True)]
    return Products([part.T @ part for part in parts], np.array(days, float))


def series(rng, sites=6, days=80, rho=0.5, sigma=None, xy=None):
    """(day, site, outcome): complete, with levels that vary as the anomalies do."""
    correlation = spatial(places(sites) if xy is None else xy)
    root = np.linalg.cholesky(np.kron(correlation, OMEGA) if sigma is None else sigma)
    values = rng.standard_normal((days, len(root))) @ root.T
    values[0] /= np.sqrt(1 - rho**2)
    for day in range(1, days):
        values[day] += rho * values[day - 1]
    levels = 10 + 0.5 * np.linalg.cholesky(correlation) @ rng.standard_normal((sites, 2))
    return values.reshape(days, sites, 2) + levels


def with_steps(values, rng, late=2, gaps=0.05):
    """The first sites miss the first half, and any value may be lost."""
    values = np.where(rng.random(values.shape) < gaps, np.nan, values)
    values[: len(values) // 2, :late] = np.nan
    return values


def table_of(values, xy=None):
    days, sites, _ = values.shape
    xy = places(sites) if xy is None else xy
    times = pd.date_range("2020-01-01", periods=days)
    frames = [
        pd.DataFrame(values[:, i], columns=["A", "B"]).assign(site=f"s{i}", x=x, y=y, time=times)
        for i, (x, y) in enumerate(xy)
    ]
    return pd.concat(frames, ignore_index=True)
