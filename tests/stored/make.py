"""Stores this version's files in a new folder here, which every later version must open: make.py NAME."""

import sys
import warnings
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.models import PLACES, fitted, problem

from coregion.models import MODELS
from coregion.sampling.store import ChainStore

folder = Path(__file__).parent / sys.argv[1]
folder.mkdir()
warnings.simplefilter("ignore")
means = {}
for case in (*MODELS, "lmc, censored"):
    name = case.replace(", ", "-")
    fit = fitted(
        problem(case, chains=1, draws=8), ChainStore(folder / "chain") if case == "lmc" else None
    ).fit
    fit.save(folder / f"{name}.nc")
    means[name] = fit.summary().set_index("parameter")["mean"].head(12)
    assert len(fit.predict(PLACES))
pd.concat(means, names=["file"]).to_csv(folder / "means.csv")
