"""What the workflow and the commands rely on in every model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.conditional import network

import coregion
from coregion.data.reading import read_table
from coregion.inference.checks import predictive_checks
from coregion.inference.fit import FitView
from coregion.inference.fitting import Problem
from coregion.inference.flags import FitSettings
from coregion.models import MODELS, model_class
from coregion.sampling import running
from coregion.sampling.store import ChainStore

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

CASES = {name: {"model": name} for name in MODELS} | {"conditional-lmc, exact": {"model": "conditional-lmc"}}
CASES |= {f"{name}, censored": {"model": name, "limits": "a=0.5"} for name in ("lmc", "wishart-lmc")}
for name in ("kernel-convolution", "stationary-stick-breaking", "stick-breaking"):
    CASES[name] |= {"set": {"knots": 49, "sweeps": 2}}
CASES["scaled-lmc"] |= {"covariates": "size"}


def table_for(case):
    rng = np.random.default_rng(0)
    if not model_class(CASES[case]["model"]).timed:
        return network(24, 2, missing=0.0 if "exact" in case else 0.1).assign(size=rng.lognormal(size=24))
    days = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=90), "level": rng.normal(size=90)})
    frame = network(5, 2).merge(days, "cross")
    frame[["a", "b"]] += frame[["level"]].to_numpy() + rng.normal(0, 0.5, (len(frame), 2))
    frame.loc[:19, ["a", "b"]] = np.nan
    return frame


def problem(case, **flags):
    settings = {"outcomes": "a,b", "chains": 2, "draws": 24, "warmup": 24, "cores": 1} | CASES[case] | flags
    return Problem.of(read_table(table_for(case)), FitSettings.parse(settings))


def fitted(problem, store=None):
    return FitView.of_chains(problem, problem.sample(store))


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def unbroken(case):
    return fitted(problem(case))


def assert_same(first, second):
    for group in ("posterior", "latent", "estimates"):
        xr.testing.assert_identical(getattr(first, group), getattr(second, group))


class Killed(BaseException):
    pass


def test_a_run_killed_again_and_again_ends_with_the_unbroken_draws(case, unbroken, tmp_path, monkeypatch):
    save, saves = ChainStore.save, []

    def save_then_die(store, number, chain):
        save(store, number, chain)
        saves.append(chain.length)
        # Early and late in warm-up, and just after it.
        if len(saves) in (5, 19, 25):
            raise Killed

    monkeypatch.setattr(running, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(ChainStore, "save", save_then_die)
    for _ in range(3):
        with pytest.raises(Killed):
            problem(case).sample(ChainStore(tmp_path))
    monkeypatch.undo()
    assert_same(fitted(problem(case), ChainStore(tmp_path)), unbroken)


def test_two_cores_and_a_longer_second_run_give_the_same_draws(case, unbroken, tmp_path):
    problem(case, chains=1, draws=7).sample(ChainStore(tmp_path))
    assert_same(fitted(problem(case, cores=2), ChainStore(tmp_path)), unbroken)


def test_a_saved_fit_predicts_checks_and_gives_exposures_as_it_did(case, unbroken, tmp_path):
    unbroken.fit.save(tmp_path / "fit.nc")
    again = coregion.load(tmp_path / "fit.nc")
    places = pd.DataFrame({"site": ["new", "next", "far"], "x": [40, 41, 90], "y": [50, 50, 20], "size": 1.5})
    predicted = again.predict(places)
    pd.testing.assert_frame_equal(predicted, unbroken.fit.predict(places))
    assert (predicted["lower"] < predicted["upper"]).all()

    exposure = again.exposure(at=places, measured=True, draws=200).set_index(["site", "variable"])
    pointwise = predicted.groupby(["site", "variable"])["mean"].mean()[exposure.index]
    assert ((exposure["mean"] - pointwise).abs() < 4 * exposure["sd"] / np.sqrt(200) + 0.05).all()
    assert np.isfinite(predictive_checks(FitView(again), 10)["quantiles"]).all()
    if unbroken.model.gaussian:
        assert "far" in set(again.design(2, places, draws=100)["site"])
    for name in () if "censored" in case else unbroken.model.tables:
        assert len(again.table(name, draws=10))
