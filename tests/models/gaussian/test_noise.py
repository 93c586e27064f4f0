"""Data without a spatial signal."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from coregion import LMC
from coregion.calibration.ranks import CASES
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


def test_the_leaps_alone_keep_the_prior():
    """With no likelihood they must leave its known moments in place, which a wrong Jacobian would not."""
    case, rng = CASES["lmc"], np.random.default_rng(0)
    settings = FitSettings.parse({"outcomes": "a,b"} | case.flags)
    process = Problem.of(read_table(case.simulate(rng)[0]), settings).model.process()
    space, position, seen = process.coordinates, process.coordinates.guess, []
    density = space.log_prior(position[None])[0]
    for _ in range(2500):
        for leap in process.leaps:
            there, correction = leap(position, rng)
            if -rng.standard_exponential() < (new := space.log_prior(there[None])[0]) - density + correction:
                position, density = there, new
        seen.append(position)
    values = space.values(np.array(seen))
    matrices = values["loadings"] @ values["loadings"].mT
    found = [
        np.mean(1 / values["tau2"]),
        values["phi"].mean(),
        np.linalg.inv(matrices)[:, [0, 1], [0, 1]].mean(),
    ]
    np.testing.assert_allclose(found, [4, 0.8, 2], rtol=0.08)


@pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")
def test_pure_noise_converges_with_the_defaults_and_is_said_to_have_no_signal():
    frame = pd.DataFrame(np.random.default_rng(1).random((60, 4)), columns=["x", "y", "a", "b"])
    fitted = LMC("a,b").fit(frame, cores=1)._fitted
    assert not fitted.convergence_warning()
    assert "No spatial signal was found in 'a', 'b'" in fitted.cautions()[0]
