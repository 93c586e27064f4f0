"""Anisotropy, varying coefficients, and the work that a map shares between draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support import joint

from coregion import LMC, InputError
from coregion.calibration.extensions import along_axes
from coregion.data.targets import targets_at
from coregion.data.transforms import TRANSFORMS
from coregion.io.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning", "error::RuntimeWarning")

BOTH = {"anisotropy": True, "varying": "z"}
RUN = {"chains": 1, "cores": 1, "draws": 200, "warmup": 150}


def simulated(seed, angle=0, ratio=1, slope_sd=0, sites=300):
    """One outcome, and its coefficient of z at each site."""
    rng = np.random.default_rng(seed)
    frame = joint.sites(sites, rng).assign(z=rng.normal(5, 1, sites))
    apart = cdist(*[along_axes(frame[["x", "y"]].to_numpy(), angle, ratio)] * 2)
    field, slope = (
        np.linalg.cholesky(np.exp(-decay * apart)) @ rng.standard_normal(sites) for decay in (0.5, 0.25)
    )
    slope = 1 + slope_sd * slope
    return frame.assign(a=field + slope * (frame["z"] - 5) + rng.normal(0, 0.2, sites)), slope


@pytest.mark.parametrize("neighbours", ["all", 30])
@pytest.mark.parametrize("model", ["separable", "scaled-lmc"])
def test_predictions_and_coefficients_are_the_dense_conditionals(model, neighbours):
    options = BOTH | {"neighbours": neighbours}
    fit = joint.short_fit(joint.awkward(), model, set=options, covariates="a:z;b:", draws=4, warmup=0)._fitted
    new = pd.DataFrame({"site": ["p", "q"], "x": [1, 6], "y": [2, 5], "z": [1.5, 4]})
    data, draws = fit.observations, fit.samples(1)
    targets, draw = targets_at(read_table(new), data), draws.isel(sample=0).fillna(0)
    xy, terms = np.vstack([data.xy, targets.xy]), np.vstack([data.terms, targets.terms])
    apart = cdist(*[along_axes(xy, float(draw["angle"]), float(draw["ratio"]))] * 2)
    loadings = np.linalg.cholesky(draw["T"].values) * terms[:, 1, None, None] ** (
        float(draw.get("psi", 0)) / 2
    )
    correlations = np.exp(-np.multiply.outer(np.broadcast_to(draw["phi"], 2), apart))
    covariance = np.einsum("sjk,kst,tlk->sjtl", loadings, correlations, loadings).reshape(2 * len(xy), -1)
    slope = float(draw["sigma2_beta"][0, 1]) * np.exp(-float(draw["phi_beta"][1]) * apart)
    offset = np.kron(
        np.diag(terms[:, 1] - terms[: len(data.xy), 1][~np.isnan(data.values).all(axis=1)].mean()), [[1], [0]]
    )
    covariance += offset @ slope @ offset.T
    values = np.append(data.values, [np.nan] * 4) - (terms @ draw["beta"].values.T).ravel()
    seen = ~np.isnan(values)
    precision = np.linalg.inv((covariance + np.diag(np.tile(draw["tau2"], len(xy))))[np.ix_(seen, seen)])

    found, cross = fit.predictor(targets, 1).fields(targets), covariance[-4:, seen]
    np.testing.assert_allclose(found.mean.ravel(), cross @ precision @ values[seen], atol=1e-5)
    np.testing.assert_allclose(
        found.sd.ravel() ** 2, (covariance[-4:, -4:] - cross @ precision @ cross.T).diagonal(), atol=1e-5
    )
    rng, cross = np.random.default_rng(0), (slope @ offset.T)[-2:, seen]
    drawn = fit.model.predictor(draws.isel(sample=[0] * 400), None, rng).surface("coefficients", targets, rng)
    mean, variance = (
        float(draw["beta"][0, 1]) + cross @ precision @ values[seen],
        slope[-2:, -2:] - cross @ precision @ cross.T,
    )
    assert list(drawn) == ["beta[a,z]"]
    assert (
        stats.kstest(((drawn["beta[a,z]"] - mean) / np.sqrt(variance.diagonal())).ravel(), "norm").pvalue
        > 0.001
    )


@pytest.mark.parametrize("angle", [0, 60])
def test_the_angle_is_that_of_the_longest_range_clockwise_from_north(angle):
    summary = (
        LMC("a", covariates="z", anisotropy=True).fit(simulated(1, angle, 5, sites=150)[0], **RUN).summary()
    )
    found, ratio = summary.set_index("parameter").loc[["angle", "ratio"]].itertuples()
    assert abs((found.median - angle + 90) % 180 - 90) < 15 and 2 < ratio.median < 8


def test_the_surface_of_coefficients_follows_the_true_one():
    frame, slope = simulated(1, slope_sd=1, sites=150)
    found = (
        LMC("a", covariates="z", varying="z")
        .fit(frame, **RUN)
        .predict(frame, surface="coefficients", draws=100)
    )
    assert np.corrcoef(found["mean"], slope)[0, 1] > 0.7


def test_what_cannot_vary_is_refused():
    with pytest.raises(InputError, match=r"varying: 'zz' is not among the model's covariates.* mean 'z'"):
        joint.problem(joint.awkward(), "lmc", set={"varying": "zz"})
    with pytest.raises(InputError, match="no coefficient of this fit varies"):
        joint.short_fit(joint.awkward(), "lmc").predict(grid="2x2", surface="coefficients")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "truth"),
    [({"anisotropy": True}, {"angle": 40, "ratio": 5}), ({"varying": "z"}, {"slope_sd": 1})],
    ids=str,
)
def test_an_extension_gains_where_it_is_true_and_costs_little_where_it_is_not(options, truth):
    def score(truth, **options):
        total = 0
        for frame in (simulated(seed, **truth)[0] for seed in range(8)):
            fit = LMC("a", covariates="z", **options).fit(frame[:120], **RUN)._fitted
            targets = targets_at(read_table(frame[120:]), fit.observations)
            marginals = fit.predictor(targets, 100).marginals(targets, False)
            total += marginals.crps(frame[["a"]][120:].to_numpy()).mean()
        return total

    gain, cost = (score(each, **options) / score(each) for each in (truth, {}))
    print(
        f"{options}: the CRPS is {gain:.3f} of the plain model's where it is true, and {cost:.3f} where not"
    )
    assert gain < 0.95 and cost < 1.02


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("lmc", {}),
        ("lmc", {"correlation": "powered-exponential"} | BOTH),
        ("scaled-lmc", {}),
        ("conditional-lmc", {}),
    ],
    ids=str,
)
def test_sharing_work_between_draws_moves_no_mean_or_sd_by_5_percent_of_an_sd(model, options):
    fit = joint.short_fit(joint.awkward(60)[1:], model, set=options, draws=100, warmup=40)._fitted
    cells = joint.sites(400, np.random.default_rng(3)).assign(
        x=lambda f: 1.3 * f["x"] - 1.5, site=lambda f: "new" + f["site"]
    )
    targets = targets_at(read_table(cells), fit.observations)
    exact = fit.predictor(targets, 100)
    quick = exact.for_maps()
    assert quick.shared is not None or options
    for latent in (False, True):
        ours, (mean, sd) = (
            each.marginals(targets, latent).moments(TRANSFORMS["none"]) for each in (quick, exact)
        )
        assert np.abs((ours[0] - mean) / sd).max() < 0.01 and np.abs(ours[1] / sd - 1).max() < 0.05
