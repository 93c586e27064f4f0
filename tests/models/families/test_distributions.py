"""Each family's densities and predictive distribution, against SciPy and brute force."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from coregion.data.transforms import TRANSFORMS
from coregion.families import FAMILIES
from coregion.families.base import Error
from coregion.families.measured import Below
from coregion.gp.predict_families import Counts, HeavyTailed
from coregion.gp.predictive import NormalMixture

ERROR = Error(np.array(0.25), np.array(3.0))
VALUES, SIZES, ETA = np.array([0.0, 3, 7, 900]), np.array([2.0, 10, 7, 1000]), np.array([-1, 0.2, 1.5, 0.3])
SCIPY = {
    "normal": lambda y, n, eta: stats.norm.logpdf(y, eta, 0.5),
    "student": lambda y, n, eta: stats.t.logpdf(y, 3, eta, 0.5),
    "poisson": lambda y, n, eta: stats.poisson.logpmf(y, n * np.exp(eta)),
    "binomial": lambda y, n, eta: stats.binom.logpmf(y, n, expit(eta)),
}
GRID = np.linspace(-18, 18, 12001)
SHARES = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


@pytest.mark.parametrize("name", FAMILIES)
def test_a_log_density_and_its_slope_are_scipys(name):
    family, exact = FAMILIES[name], SCIPY[name]
    density, slope = family.log_density(VALUES, SIZES, ETA, ERROR)
    np.testing.assert_allclose(density + family.log_constant(VALUES, SIZES), exact(VALUES, SIZES, ETA))
    change = exact(VALUES, SIZES, ETA + 1e-5) - exact(VALUES, SIZES, ETA - 1e-5)
    np.testing.assert_allclose(slope, change / 2e-5, rtol=1e-4)


def test_a_value_under_a_limit_has_the_probability_of_that():
    limits = np.array([-4.0, 0, 1, 3])
    density, slope = Below(FAMILIES["student"]).log_density(limits, SIZES, ETA, ERROR)
    np.testing.assert_allclose(density, stats.t.logcdf(limits, 3, ETA, 0.5))
    np.testing.assert_allclose(slope, -stats.t.pdf(limits, 3, ETA, 0.5) / np.exp(density))


@pytest.mark.parametrize("name", ["student", "poisson", "binomial"])
@pytest.mark.parametrize("sd", [0.05, 1.0])
def test_the_density_with_eta_unknown_is_the_integral(name, sd):
    values = np.array([0.0, 3, 7, 600])
    heights = np.exp(SCIPY[name](values[:, None], SIZES[:, None], ETA[:, None] + sd * GRID))
    found = FAMILIES[name].log_predictive(values, SIZES, ETA, np.full(4, sd**2), ERROR)
    np.testing.assert_allclose(found, np.log(heights @ SHARES), atol=0.01)


@pytest.mark.parametrize("name", ["poisson", "binomial"])
@pytest.mark.parametrize(("size", "sd"), [(1, 1.0), (12, 0.02), (12, 0.6), (300, 0.3)])
def test_a_new_count_has_the_mixtures_moments_quantiles_and_score(name, size, sd):
    means, counts = (
        0.2 * stats.norm.ppf(np.linspace(0.02, 0.98, 25)),
        np.arange(2500.0 if name == "poisson" else size + 1),
    )
    etas = (means[:, None] + sd * GRID[4000:8001:40]).ravel()
    shares = np.tile(SHARES[4000:8001:40] / SHARES[4000:8001:40].sum() / 25, 25)
    mass = np.exp(SCIPY[name](counts[:, None], size, etas)) @ shares
    cdf, mean = mass.cumsum(), mass @ counts
    eta = NormalMixture(means[:, None, None], np.full((25, 1, 1), sd))
    found = Counts(FAMILIES[name], eta, np.array([float(size)]))

    moments = np.ravel(found.moments(TRANSFORMS["none"]))
    np.testing.assert_allclose(moments, [mean, np.sqrt(mass @ (counts - mean) ** 2)], rtol=2e-3)
    for level in (0.025, 0.5, 0.975):
        quantile = found.quantile(level).item()
        assert quantile % 1 == 0 and found.cdf(np.array(quantile + 0.5)) == found.cdf(np.array(quantile))
        assert cdf[int(quantile)] > level - 0.006 and cdf[int(quantile)] - mass[int(quantile)] < level + 0.006
    for observed in (0, round(mean), size):
        exact = ((cdf - (counts >= observed)) ** 2).sum()
        assert found.crps(np.array([[float(observed)]])).item() == pytest.approx(exact, rel=0.02)


def test_a_new_heavy_tailed_value_has_students_quantiles():
    eta = NormalMixture(np.full((50, 1, 1), 2.0), np.full((50, 1, 1), 1e-6))
    found = HeavyTailed(FAMILIES["student"], eta, Error(np.full((50, 1, 1), 0.25), np.full((50, 1, 1), 3.0)))
    for level in (0.01, 0.3, 0.975):
        assert found.quantile(level).item() == pytest.approx(stats.t.ppf(level, 3, 2, 0.5), abs=0.02)
