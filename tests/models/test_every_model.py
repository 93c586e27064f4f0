"""What the workflow and the commands rely on in every model."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.models import CASES, PLACES, fitted, problem

import coregion
from coregion.analysis.checks import predictive_checks
from coregion.api.fit import Fit
from coregion.sampling import running
from coregion.sampling.store import ChainStore

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

SLOW = {"space-time, censored"}


@pytest.fixture(
    scope="module", params=[pytest.param(c, marks=[pytest.mark.slow] * (c in SLOW)) for c in CASES]
)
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


def test_a_sampler_can_be_sent_to_a_process_that_is_not_forked(case):
    sampler = problem(case).model.sampler()
    assert type(pickle.loads(pickle.dumps(sampler))) is type(sampler)


def test_a_saved_fit_predicts_checks_and_gives_exposures_as_it_did(case, unbroken, tmp_path):
    Fit(unbroken).save(tmp_path / "fit.nc")
    again = coregion.load(tmp_path / "fit.nc")
    predicted = again.predict(PLACES)
    pd.testing.assert_frame_equal(predicted, Fit(unbroken).predict(PLACES))
    assert (predicted["lower"] < predicted["upper"]).all()

    exposure = again.exposure(at=PLACES, measured=True, draws=200).set_index(["site", "variable"])
    pointwise = predicted.groupby(["site", "variable"])["mean"].mean()[exposure.index]
    assert ((exposure["mean"] - pointwise).abs() < 4 * exposure["sd"] / np.sqrt(200) + 0.05).all()
    assert np.isfinite(predictive_checks(again._fitted, 10)["quantiles"]).all()
    if unbroken.model.gaussian:
        assert "far" in set(again.design(2, PLACES, draws=100)["site"])
    for name in () if "censored" in case else unbroken.model.table_names():
        assert len(again.table(name, draws=10).columns)
        assert name == "distrusted" or len(again.table(name, draws=10))
