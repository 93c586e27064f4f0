import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support import calibration
from support.conditional import as_frame

from coregion import LMC, Separable, WishartLMC
from coregion.models.joint import censored_sampler

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

PRIORS = {
    "beta": "normal(mean=0, sd=0.3)",
    "tau2": "lognormal(mean=-1, sd=0.5)",
    "phi": "lognormal(mean=-3, sd=0.5)",
}


def measured(rng, xy, mean, variance, phi, tau2):
    covariance = variance * np.exp(-phi * cdist(xy, xy)) + tau2 * np.eye(len(xy))
    return mean + np.linalg.cholesky(covariance) @ rng.standard_normal(len(xy))


def test_at_30_percent_censoring_the_truth_is_recovered_where_substitution_misses_it():
    rng = np.random.default_rng(1)
    xy, z = rng.uniform(0, 100, (150, 2)), rng.normal(size=150)
    values = np.exp(measured(rng, xy, 1 + 2 * z, 0.2, 0.1, 0.05))
    limit = np.quantile(values, 0.3)
    frame = as_frame(xy, values[:, None], z=z)
    frame["a"] = [f"<{limit}" if value < limit else str(value) for value in values]
    model, run = LMC("a", covariates="z", transform="log"), {"chains": 1, "draws": 400, "warmup": 150}
    truth = {"beta[a,z]": 2, "T[a,a]": 0.2, "tau2[a]": 0.05}

    def holds(fit):
        summary = fit.summary().set_index("parameter").loc[list(truth)]
        return ((summary["q2.5"] < list(truth.values())) & (summary["q97.5"] > list(truth.values()))).tolist()

    censored = model.fit(frame, **run)
    assert all(holds(censored))
    assert not holds(model.fit(frame, below_limit="half", **run))[0]
    predicted = censored.predict(frame[["site"]], latent=True, draws=50)["median"]
    assert np.abs(np.log(predicted / values))[values < limit].mean() < 0.4


def calibrate(model, variance, replicates):
    """One outcome at 25 sites, of which those under 0 are censored."""

    def simulate(rng):
        xy = rng.uniform(0, 100, (25, 2))
        while True:
            truth = {"beta[a,intercept]": rng.normal(0, 0.3), "tau2[a]": rng.lognormal(-1, 0.5)}
            scale, own = variance(rng, xy)
            sd, phi = np.sqrt(scale), rng.lognormal(-3, 0.5)
            values = truth["beta[a,intercept]"] + sd * measured(rng, xy, 0, 1, phi, 0)
            values += np.sqrt(truth["tau2[a]"]) * rng.standard_normal(25)
            # A choice made on the data alone leaves the ranks uniform.
            if (values > 0).sum() >= 4:
                return as_frame(xy, values[:, None]), truth | own

    run = {"chains": 1, "draws": 60, "warmup": 30, "limits": "a=0"}
    return calibration.simulation_based(
        simulate, lambda data, seed: model.fit(data, seed=seed, **run), replicates
    )


def calibrate_separable():
    def variance(rng, xy):
        value = stats.invgamma(4, scale=2).rvs(random_state=rng)
        return value, {"T[a,a]": value}

    return calibrate(Separable("a", priors=PRIORS | {"T": "inverse_wishart(df=8, scale=4)"}), variance, 50)


@pytest.mark.slow
def test_the_censored_sampler_is_calibrated():
    chance, worst = calibrate_separable()
    assert chance > calibration.THRESHOLD, worst


@pytest.mark.slow
def test_the_censored_wishart_sampler_is_calibrated():
    def variance(rng, xy):
        gamma2 = rng.lognormal(-1.5, 0.5)
        return gamma2 * sum(measured(rng, xy, 0, 1, -np.log(0.05) / 50, 0) ** 2 for _ in range(2)), {
            "gamma2[a]": gamma2
        }

    model = WishartLMC(
        "a", priors=PRIORS | {"gamma2": "lognormal(mean=-1.5, sd=0.5)"}, df=2, wishart_range=50
    )
    chance, worst = calibrate(model, variance, 50)
    assert chance > calibration.THRESHOLD, worst


@pytest.mark.slow
def test_calibration_notices_values_that_are_not_kept_under_their_limits(monkeypatch):
    monkeypatch.setattr(censored_sampler, "log_ndtr", lambda bound: 0.0)
    assert calibrate_separable()[0] < calibration.THRESHOLD
