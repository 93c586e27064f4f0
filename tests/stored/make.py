"""Stores fits and chains in a new folder here, which every later version must open: make.py FOLDER CASE..."""

import sys
import warnings
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.models import PLACES, fitted, problem

from coregion.api.fit import Fit
from coregion.sampling.store import ChainStore

folder = Path(__file__).parent / sys.argv[1]
folder.mkdir()
warnings.simplefilter("ignore")
means = {}
for case in sys.argv[2:]:
    name = case.replace(", ", "-").replace(" ", "-")
    fit = Fit(fitted(problem(case, chains=1, draws=8), ChainStore(folder / name)))
    fit.save(folder / f"{name}.nc")
    means[name] = fit.summary().set_index("parameter")["mean"].head(12)
    assert len(fit.predict(PLACES))
pd.concat(means, names=["file"]).to_csv(folder / "means.csv")
