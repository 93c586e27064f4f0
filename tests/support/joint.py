"""The joint models written plainly from their formulas, and small data sets."""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from coregion import CoregionWarning
from coregion.data.reading import read_table
from coregion.inference.fit import fit_table
from coregion.inference.fitting import Problem
from coregion.inference.flags import FitSettings

MODELS = ("separable", "lmc", "nested-lmc", "scaled-lmc", "wishart-lmc")


def sites(count, rng):
    x, y = rng.uniform(0, 10, (2, count))
    return pd.DataFrame(
        {"site": [f"s{i:03}" for i in range(count)], "x": x, "y": y, "z": rng.uniform(1, 6, count)}
    )


def field_covariance(xy, loadings, decays):
    """Of v, over (site, outcome) flattened. `loadings` is (site, outcome, field)."""
    correlation = np.exp(-np.multiply.outer(decays, cdist(xy, xy)))
    return np.einsum("sjk,kst,tlk->sjtl", loadings, correlation, loadings).reshape(
        len(xy) * loadings.shape[1], -1
    )


def draw_outcomes(frame, loadings, decays, nuggets, beta, rng):
    """`frame` with outcomes a, b, ... whose means are beta (1, z)."""
    loadings = np.broadcast_to(loadings, (len(frame), len(nuggets), len(decays)))
    covariance = field_covariance(frame[["x", "y"]], loadings, decays) + np.diag(np.tile(nuggets, len(frame)))
    values = (np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))).reshape(len(frame), -1)
    values += np.column_stack([np.ones(len(frame)), frame["z"]]) @ np.transpose(beta)
    return frame.assign(**dict(zip("abcd", values.T, strict=False)))


def awkward(count=20, seed=1):
    """Two outcomes, with gaps, a site that has no value, and two sites in one place."""
    rng = np.random.default_rng(seed)
    frame = sites(count, rng)
    frame.loc[1, ["x", "y"]] = frame.loc[0, ["x", "y"]]
    frame = draw_outcomes(frame, [[1, 0], [0.6, 0.7]], [0.3, 0.8], [0.2, 0.1], [[1, 0.3], [-2, 0]], rng)
    frame.loc[[2, 3, 4], "a"], frame.loc[[4, 5], "b"] = np.nan, np.nan
    return frame


def settings(model, **flags):
    short = {"outcomes": "a,b", "covariates": "z", "chains": 1, "draws": 20, "warmup": 20, "cores": 1}
    return FitSettings.parse({"model": model} | short | flags)


def problem(frame, model, **flags):
    chosen = settings(model, **flags)
    return Problem.of(read_table(frame, chosen.reading()), chosen)


def short_fit(frame, model, **flags):
    with warnings.catch_warnings(action="ignore", category=CoregionWarning):
        return fit_table(frame, settings(model, **flags))
