"""The conditional LMC written as one dense normal distribution, sharing no code with the model."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

NAMES = ["a", "b", "c"]


def dense_moments(xy, terms, beta, alpha, sigma2, phi, correlation=lambda u: np.exp(-u)):
    """Mean and covariance of the values without any nugget, ordered by site and then outcome."""
    mixing = np.linalg.inv(np.eye(len(phi)) - alpha)
    loadings = mixing * np.sqrt(sigma2)
    covariance = sum(
        np.kron(correlation(decay * cdist(xy, xy)), np.outer(column, column))
        for decay, column in zip(phi, loadings.T, strict=True)
    )
    return (terms @ beta.T @ mixing.T).ravel(), covariance


def as_frame(xy, values, **covariates):
    sites = [f"S{number:03}" for number in range(len(xy))]
    outcomes = dict(zip(NAMES, values.T, strict=False))
    return pd.DataFrame({"site": sites, "x": xy[:, 0], "y": xy[:, 1], **covariates, **outcomes})


def network(sites=30, outcomes=3, missing=0.0, seed=0):
    """A table with outcomes a, b and c, and a covariate z."""
    rng = np.random.default_rng(seed)
    xy, z = rng.uniform(0, 100, (sites, 2)), rng.normal(size=sites)
    first = slice(outcomes)
    beta, alpha = np.array([[1, 0.5], [-2, 0], [0.5, -1]]), np.array([[0, 0, 0], [0.8, 0, 0], [-0.4, 0.6, 0]])
    parameters = beta[first], alpha[first, first], [1, 0.5, 0.3][first], [0.08, 0.03, 0.15][first]
    moments = dense_moments(xy, np.column_stack([np.ones(sites), z]), *parameters)
    values = rng.multivariate_normal(*moments, method="cholesky").reshape(sites, outcomes)
    values[rng.random(values.shape) < missing] = np.nan
    return as_frame(xy, values, z=z)
