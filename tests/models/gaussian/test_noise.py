"""Data without a spatial signal."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from coregion import LMC
from coregion.calibration.ranks import CASES
from coregion.gp.fields import Loadings
from coregion.gp.noise import NO_SIGNAL, signal
from coregion.inference.fitting import Problem
from coregion.inference.flags import FitSettings
from coregion.io.reading import read_table


def test_noise_is_seldom_taken_for_a_signal_and_a_field_always_is():
    rng, ones = np.random.default_rng(0), np.ones((80, 1))
    xy = rng.random((80, 2))
    root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 0.3))
    noise, field = (
        [signal(xy, ones, a @ rng.normal(size=80)) for _ in range(300)] for a in (np.eye(80), root)
    )
    assert np.mean(np.greater(noise, NO_SIGNAL)) < 0.05 and min(field) > NO_SIGNAL


def moved_from_the_prior(count=500):
    """Changes in the logs of tau2, phi and T after some leaps, in standard errors. There is no likelihood."""
    case, rng = CASES["lmc"], np.random.default_rng(0)
    settings = FitSettings.parse({"outcomes": "a,b"} | case.flags)
    process = Problem.of(read_table(case.simulate(rng)[0]), settings).model.process()
    space, changes = process.coordinates, []

    def logs(position):
        values = space.at(position)
        return np.log([*values["tau2"], *values["phi"], *values["loadings"].diagonal()])

    for matrix in stats.invwishart(6, 3 * np.eye(2)).rvs(count, rng):
        start = np.log([*rng.uniform(0.1, 1.5, 2), *1 / rng.gamma(4, size=2), 1, 1, 1])
        parts = {name: start[None, span] for name, span in space.where.items()}
        space.unknowns[-1].set_first(parts, np.linalg.cholesky(matrix))
        position, density = start, space.log_prior(start[None])[0]
        for leap in process.leaps * 3:
            there, correction = leap(position, rng)
            if -rng.standard_exponential() < (new := space.log_prior(there[None])[0]) - density + correction:
                position, density = there, new
        changes.append(logs(position) - logs(start))
    return np.abs(np.mean(changes, axis=0) / stats.sem(changes)).max()


def test_the_leaps_keep_the_prior():
    assert moved_from_the_prior() < 3.5


def test_leaps_without_their_jacobian_do_not(monkeypatch):
    right = Loadings.first
    monkeypatch.setattr(Loadings, "first", lambda self, parts: (right(self, parts)[0], 0.0))
    assert moved_from_the_prior(200) > 3.5


@pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")
def test_pure_noise_converges_with_the_defaults_and_is_said_to_have_no_signal():
    frame = pd.DataFrame(np.random.default_rng(1).random((60, 4)), columns=["x", "y", "a", "b"])
    fitted = LMC("a,b").fit(frame, cores=1)._fitted
    assert not fitted.convergence_warning()
    assert "No spatial signal was found in 'a', 'b'" in fitted.cautions()[0]
