"""The model's own tables: the area-wide level, and the parts of the variance."""

import numpy as np
import pandas as pd

from coregion.arrays import Floats
from coregion.data.transforms import TRANSFORMS
from coregion.models.dynamic.prediction import DynamicPredictor
from coregion.models.predictive import NormalMixture

_CHUNK = 1_000_000


def level(predictor: DynamicPredictor) -> pd.DataFrame:
    """What an average monitor would read without error: theta, plus the covariates at their mean over sites.

    The first five statistics are in the data's units, and the others on the model's scale.
    """
    fitted, plain = predictor.draws.model.observations, TRANSFORMS["none"]
    assert fitted.times is not None
    terms = np.ma.masked_invalid(fitted.terms).mean(axis=0).filled(np.nan)
    size = max(1, _CHUNK // (predictor.draws.samples * len(fitted.variables)))
    parts = []
    for start in range(0, len(terms), size):
        steps = np.arange(start, min(start + size, len(terms)))
        theta, variance = predictor.level_moments(steps)
        state = NormalMixture(theta, np.sqrt(variance))
        whole = NormalMixture(theta + predictor.trend(terms[steps]), state.sd)
        quantiles = [fitted.transform.inverse(whole.quantile(p)) for p in (0.025, 0.5, 0.975)]
        parts.append(
            [*whole.moments(fitted.transform), *quantiles, *whole.moments(plain), *state.moments(plain)]
        )
    names = (
        "mean",
        "sd",
        "lower",
        "median",
        "upper",
        "transformed_mean",
        "transformed_sd",
        "theta",
        "theta_sd",
    )
    index = pd.MultiIndex.from_product([fitted.times, fitted.variables], names=["time", "variable"])
    columns = np.concatenate(parts, axis=1).reshape(len(names), -1)
    return pd.DataFrame(dict(zip(names, columns, strict=True)), index).reset_index()


def variation(predictor: DynamicPredictor, rng: np.random.Generator) -> pd.DataFrame:
    """The shares are of var(theta) over time + sigma2_m + the monitors' mean sigma2_v."""
    draws = predictor.draws
    over_time = np.array(
        [predictor.level_draw(sample, rng).var(axis=0, ddof=1) for sample in range(draws.samples)]
    )
    parts: dict[str, Floats] = {"share_time": over_time}
    if draws.fields:
        parts["share_space"] = np.transpose([draws.fields[g].sd ** 2 for g in draws.model.network.field])
    parts["share_error"] = np.nanmean(draws.errors**2, axis=1)
    total = sum(parts.values())
    quantities = {"sd_theta": np.sqrt(over_time)} | {name: part / total for name, part in parts.items()}
    rows = [
        (f"{quantity}[{name}]", own.mean(), own.std(), *np.quantile(own, [0.025, 0.5, 0.975]))
        for quantity, values in quantities.items()
        for name, own in zip(draws.model.observations.variables, values.T, strict=True)
    ]
    return pd.DataFrame(rows, columns=["parameter", "mean", "sd", "q2.5", "median", "q97.5"])
