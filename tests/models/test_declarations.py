"""What the manual says of declaring a model."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import coregion
from coregion.cli import main
from coregion.models import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def data(tmp_path, monkeypatch):
    """Installs the architecture page's model, and simulates from it."""
    section = (DOCS / "architecture.md").read_text(encoding="utf-8").partition("## Adding a model")[2]
    source, row = re.findall(r"```python\n(.*?)```", section, re.DOTALL)
    assert len(source.splitlines()) + len(row.splitlines()) <= 60
    name, place = re.findall(r'"(.*?)"', row)
    module = types.ModuleType(place.partition(":")[0])
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(MODELS, name, place)
    exec(source, vars(module))

    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 100, (60, 2))
    field = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 20)) @ rng.standard_normal(60)
    values = 5 + np.outer(field, [1, 3]) + rng.normal(0, 0.2, (60, 2))
    frame = pd.DataFrame(np.hstack([xy, values]), columns=["x", "y", "a", "b"])
    frame.assign(site=[f"S{i}" for i in range(60)]).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


@pytest.mark.parametrize("flags", ["", "--limits a=4.5", "--limits a=4.5 --set neighbours=8"])
def test_the_architecture_pages_model_is_fitted_and_predicted_from(data, flags):
    out = data.with_name("fit.nc")
    run = f"--model one-field --outcomes a,b --chains 1 --cores 1 --draws 100 --warmup 60 {flags}"
    assert not main(["fit", str(data), *run.split(), "-o", str(out)])
    fit, frame = coregion.load(out), pd.read_csv(data)
    ratio = fit.posterior["sigma2"].sel(variable="b") / fit.posterior["sigma2"].sel(variable="a")
    assert float(ratio.median()) == pytest.approx(9, rel=0.3)
    assert ("censored" in fit._fitted.latent) == ("limits" in flags)
    predicted = fit.predict(frame[["site"]], latent=True, draws=20).query("variable == 'a'")
    assert np.std(predicted["mean"].to_numpy() - frame["a"]) < 0.3


def test_the_architecture_pages_model_is_cross_validated(data):
    run = {"chains": 1, "cores": 1, "draws": 30, "warmup": 30}
    scores = coregion.cross_validate(data, "one-field", outcomes="a,b", folds=3, by="value", **run)
    assert (scores["rmse"].to_numpy() < 0.8 * pd.read_csv(data)[["a", "b"]].std()).all()
