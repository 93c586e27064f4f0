"""The sampler of values that are not normal, against things that owe nothing to it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit

import coregion
from coregion.calibration.ranks import CASES, THRESHOLD, fitted, ranks, uniformity
from coregion.families.measured import Student
from coregion.gp import latent
from coregion.inference.fitting import Problem
from coregion.inference.flags import FitSettings
from coregion.io.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

PRIORS = {
    "beta": "normal(mean=0, sd=1)",
    "T": "inverse_wishart(df=6, scale=3)",
    "tau2": "lognormal(mean=-1.5, sd=0.7)",
    "phi": "uniform(low=0.1, high=1.5)",
}
XY, SIZES = np.array([[0, 0], [1, 0], [0, 2], [3, 3], [4, 1], [5, 4.0]]), np.array([1, 2, 1, 3, 2, 4.0])
DATA = {"poisson": [0, 3, 1, 0, 6, 2], "binomial": [0, 2, 1, 0, 2, 1], "student": [0.1, 0.4, -0.5, 4, 0.9, 0]}


def weighted_prior_draws(family, count=400_000):
    rng, y = np.random.default_rng(0), np.array(DATA[family])
    draws = {"beta": rng.standard_normal(count), "T": 1.5 / rng.gamma(3, size=count)}
    draws |= {"tau2": rng.lognormal(-1.5, 0.7, count), "phi": rng.uniform(0.1, 1.5, count)}
    roots = np.linalg.cholesky(np.exp(-draws["phi"][:, None, None] * cdist(XY, XY)))
    field = np.sqrt(draws["T"])[:, None] * (roots @ rng.standard_normal((count, 6, 1)))[..., 0]
    eta, sd = draws["beta"][:, None] + field, np.sqrt(draws["tau2"])[:, None]
    if family == "student":
        draws["df"] = rng.gamma(4, size=count)
        return draws, stats.t.pdf(y, draws["df"][:, None], eta, sd).prod(axis=1)
    eta = eta + sd * rng.standard_normal(eta.shape)
    law = stats.poisson(SIZES * np.exp(eta)) if family == "poisson" else stats.binom(SIZES, expit(eta))
    return draws, law.pmf(y).prod(axis=1)


def largest_gap(family, neighbours):
    """Between our posterior means and those of importance sampling from the prior, in sds."""
    more = {"priors": PRIORS | {"df": "gamma(shape=4, rate=1)"}} if family == "student" else {"size": "n"}
    model = coregion.LMC("a", family=family, neighbours=neighbours, **({"priors": PRIORS} | more))
    frame = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "n": SIZES, "a": DATA[family]})
    posterior = model.fit(frame, chains=1, draws=600 if family == "student" else 1500).posterior
    (draws, weights), gaps = weighted_prior_draws(family), []
    for name, values in draws.items():
        scale = np.asarray if name == "beta" else np.log
        ours = scale(posterior[name].to_numpy())
        gaps.append(abs(ours.mean() - np.average(scale(values), weights=weights)) / ours.std())
    return max(gaps)


@pytest.mark.parametrize(("family", "neighbours"), [("poisson", "all"), ("binomial", 5), ("student", "all")])
def test_the_posterior_is_the_prior_weighted_by_the_likelihood(family, neighbours):
    assert largest_gap(family, neighbours) < 0.2


def test_weights_that_ignore_the_errors_are_noticed(monkeypatch):
    right = Student.draw_scores

    def blind(self, values, eta, centre, error, rng):
        return right(self, values, values, centre, error, rng)

    monkeypatch.setattr(Student, "draw_scores", blind)
    assert largest_gap("student", "all") > 0.2


def sampler_of(case, **options):
    settings = FitSettings.parse({"outcomes": "a,b"} | CASES[case].flags | {"set": options})
    frame = CASES[case].simulate(np.random.default_rng(3))[0]
    return Problem.of(read_table(frame), settings).model.sampler()


def at_two_points(sampler, points, stand_in):
    """The log density of the etas and coefficients themselves, with the noise's Jacobian undone."""
    found = []
    for shift, point in zip((0, 0.3), points, strict=True):
        here = sampler._needed({name: each.guess + shift for name, each in sampler.blocks.items()}, stand_in)
        white = here.white(point)
        jacobian = np.array([here.at(white + unit) - point for unit in np.eye(len(point))])
        found.append(here.density(white) - white @ white / 2 - np.linalg.slogdet(jacobian)[1])
    return found[1] - found[0]


def test_all_the_neighbours_give_the_dense_density():
    dense, sparse = (sampler_of("lmc poisson and normal", neighbours=each) for each in ("all", 11))
    centre = dense.stand_in.centre
    points = centre + 0.1 * np.random.default_rng(0).standard_normal((2, len(centre)))
    expected = at_two_points(dense, points, dense.stand_in)
    assert at_two_points(sparse, points, sparse.stand_in) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("lmc binomial", {}),
        ("lmc student", {"neighbours": 4}),
        ("space-time poisson and student", {"scales": 1}),
    ],
)
def test_the_gradient_is_the_densitys(case, options):
    sampler, rng = sampler_of(case, **options), np.random.default_rng(0)
    here = sampler._needed(sampler.modes, sampler.stand_in)
    white, step = rng.standard_normal((2, len(sampler.stand_in.centre))) * [[1], [1e-5]]
    change = here.density(white + step) - here.density(white - step)
    assert here.slope(white)[1] @ step == pytest.approx(change / 2, rel=1e-3)


def test_a_mixed_pair_is_calibrated():
    assert uniformity(ranks(fitted(CASES["lmc poisson and normal"], 30, 50), 50))[0] > THRESHOLD


def test_a_stand_in_that_is_not_divided_out_fails_calibration(monkeypatch):
    def uncorrected(self, white, likelihood):
        density, slope = likelihood(self.at(white)[: self.count])
        return self.evidence + density, slope

    monkeypatch.setattr(latent._Dense, "_corrected", uncorrected)
    monkeypatch.setattr(latent._Dense, "density", lambda self, white, _=None: self.slope(white)[0])
    frames = fitted(CASES["lmc poisson and normal"], 30, 50)
    assert uniformity(ranks(frames, 50))[0] < THRESHOLD
