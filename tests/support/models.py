"""A small problem for every model."""

import numpy as np
import pandas as pd

from coregion.inference.fitting import FittedModel, Problem
from coregion.inference.flags import FitSettings
from coregion.io.reading import read_table
from coregion.models import MODELS, model_class
from support.conditional import network

PLACES = pd.DataFrame({"site": ["new", "next", "far"], "x": [40, 41, 90], "y": [50, 50, 20], "size": 1.5})
CASES = {name: {"model": name} for name in MODELS} | {"conditional-lmc, exact": {"model": "conditional-lmc"}}
CASES |= {
    f"{name}, censored": {"model": name, "limits": "a=0.5"} for name in ("lmc", "wishart-lmc", "space-time")
}
CASES |= {
    "lmc, a count and heavy tails": {"model": "lmc", "family": "a=poisson,b=student"},
    "lmc, a count with neighbours": {"model": "lmc", "family": "a=poisson", "set": {"neighbours": 8}},
}
STORED_ONLY = {"space-time, counts": {"model": "space-time", "family": "a=poisson"}}
for name in ("kernel-convolution", "stationary-stick-breaking", "stick-breaking"):
    CASES[name] |= {"set": {"knots": 49, "sweeps": 2}}
CASES["scaled-lmc"] |= {"covariates": "size"}


def table_for(case):
    rng = np.random.default_rng(0)
    if not model_class((CASES | STORED_ONLY)[case]["model"]).timed:
        frame = network(24, 2, missing=0.0 if "exact" in case else 0.1).assign(size=rng.lognormal(size=24))
        return frame.assign(a=np.round(3 * np.exp(frame["a"] / 2))) if "count" in case else frame
    days = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=90), "level": rng.normal(size=90)})
    frame = network(5, 2).merge(days, "cross")
    frame[["a", "b"]] += frame[["level"]].to_numpy() + rng.normal(0, 0.5, (len(frame), 2))
    frame.loc[:19, ["a", "b"]] = np.nan
    if "count" in case:
        return frame[frame["time"] < "2020-02-01"].assign(a=np.round(3 * np.exp(frame["a"] / 2)))
    return frame


def problem(case, **flags):
    settings = (
        {"outcomes": "a,b", "chains": 2, "draws": 24, "warmup": 24, "cores": 1}
        | (CASES | STORED_ONLY)[case]
        | flags
    )
    return Problem.of(read_table(table_for(case)), FitSettings.parse(settings))


def fitted(problem, store=None):
    return FittedModel.of_chains(problem, problem.sample(store))
