"""Files that earlier versions wrote. Never remake or edit them: add a folder with make.py instead."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.models import PLACES

import coregion
from coregion.models import MODELS
from coregion.sampling.store import ChainStore
from coregion.studies.config import Config
from coregion.studies.study import load_study

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/means.csv"))
POSTERIORS = [path for folder in FOLDERS for path in sorted(folder.glob("*.nc"))]


def test_every_model_has_a_stored_posterior():
    assert set(MODELS) <= {path.stem for path in POSTERIORS}


@pytest.mark.parametrize("path", POSTERIORS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_posterior_opens_with_its_summary_and_predicts(path):
    fit, stored = coregion.load(path), pd.read_csv(path.with_name("means.csv")).query("file == @path.stem")
    np.testing.assert_allclose(
        fit.summary().set_index("parameter")["mean"][stored["parameter"]], stored["mean"]
    )
    predicted = fit.predict(PLACES)
    assert (predicted["lower"] < predicted["upper"]).all()


@pytest.mark.parametrize(
    "folder", [each for each in FOLDERS if (each / "chain").exists()], ids=lambda folder: folder.name
)
def test_a_cached_chain_opens_with_its_draws_and_its_state(folder):
    chain = ChainStore(folder / "chain").read(0)
    np.testing.assert_array_equal(
        chain.draws(8)["tau2"], coregion.load(folder / "lmc.nc").posterior["tau2"][0]
    )
    assert chain.tuned == 24 and np.isfinite(chain.state["position"]).all()


@pytest.mark.parametrize(
    "folder", [each for each in FOLDERS if (each / "study.yaml").exists()], ids=lambda folder: folder.name
)
def test_a_study_file_means_what_it_did(folder, monkeypatch):
    monkeypatch.chdir(folder)
    study = load_study(folder / "study.yaml", Config.load({"preset": "quick"}))
    assert list(study.analyses) == ["base", "base.phi-1", "base.smooth", "joint"]
    base, varied, smooth, joint = (analysis.settings for analysis in study.analyses.values())
    assert (base.outcomes, base.transform, base.draws, base.seed) == (("CO", "NO"), "log", 100, 7)
    assert varied.priors["phi"] == "gamma(shape=2, rate=10)" and smooth.set["correlation"] == "matern"
    assert joint.model == "lmc" and study.summaries["cv.joint"].parameters["folds"] == 3


def test_a_study_file_with_families_and_a_formula_means_what_it_did(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "format-4")
    plain, daily = (
        each.settings for each in load_study(Path("counts.yaml"), Config.load({})).analyses.values()
    )
    assert plain.family_by_outcome() == {"cases": "poisson", "PM10": "student"}
    assert plain.size_of("cases") == "people" and plain.formula == "sqrt(distance) + C(use)"
    assert (daily.model, daily.priors) == ("space-time", {"df": "gamma(shape=4, rate=1)"})
