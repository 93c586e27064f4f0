"""Each sampler against the prior that generated its data, and against independent tools."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support import calibration, joint
from support.references import monte_carlo_gaps

PRIORS = {
    "beta": "normal(mean=0, sd=1)",
    "tau2": "inverse_gamma(shape=4, scale=1)",
    "phi": "uniform(low=0.1, high=1.5)",
}
MATRIX = {"T": "inverse_wishart(df=6, scale=3)"}
GAMMA = {"gamma2": "gamma(shape=3, rate=6)"}
CASES = {
    "separable": ("separable", MATRIX, {}),
    "lmc": ("lmc", MATRIX, {}),
    "nested-lmc": ("nested-lmc", MATRIX, {}),
    "scaled-lmc": ("scaled-lmc", MATRIX, {}),
    "wishart-lmc": ("wishart-lmc", GAMMA, {"df": 3, "wishart_range": 6}),
    "inverse": ("wishart-lmc", GAMMA, {"df": 5, "wishart_range": 6, "inverse": True}),
}


def from_prior(case, frame, rng):
    """The loadings (site, outcome, field), the fields' decays, and the true values by name."""
    phi, matrices = rng.uniform(0.1, 1.5, 2), stats.invwishart(6, 3 * np.eye(2)).rvs(2, rng)
    truth, loadings = {"phi[a]": phi[0], "phi[b]": phi[1]}, np.linalg.cholesky(matrices[0])
    if case == "separable":
        truth, phi = {"phi": phi[0]}, phi[[0, 0]]
    elif case == "nested-lmc":
        truth = {"phi[1]": phi.max(), "phi[2]": phi.min(), "T_part[1,a,a]": matrices[0, 0, 0]}
        loadings, phi = np.hstack(np.linalg.cholesky(matrices)), np.repeat([phi.max(), phi.min()], 2)
    elif case == "scaled-lmc":
        truth |= {"psi": rng.uniform(0, 2)} | _entries("T[", matrices[0])
        return loadings * frame["z"].to_numpy()[:, None, None] ** (truth["psi"] / 2), phi, truth
    elif case in ("wishart-lmc", "inverse"):
        gamma2, xy = rng.gamma(3, 1 / 6, 2), frame[["x", "y"]]
        z = rng.multivariate_normal(np.zeros(len(xy)), 0.05 ** (cdist(xy, xy) / 6), (2, CASES[case][2]["df"]))
        matrices = np.einsum("jds,kds->sjk", z, z)
        matrices = (np.linalg.inv(matrices) if case == "inverse" else matrices) * np.sqrt(
            np.outer(gamma2, gamma2)
        )
        truth |= {"gamma2[a]": gamma2[0], "gamma2[b]": gamma2[1]} | _entries("T_site[s003,", matrices[3])
        return np.linalg.cholesky(matrices), phi, truth | _entries("T[", matrices.mean(axis=0))
    return loadings, phi, truth | _entries("T[", loadings @ loadings.T)


def _entries(start, matrix):
    return {f"{start}a,a]": matrix[0, 0], f"{start}a,b]": matrix[0, 1], f"{start}b,b]": matrix[1, 1]}


@pytest.mark.parametrize("replicates", [16, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_the_truth_has_uniform_ranks_in_the_posterior(case, replicates):
    model, priors, options = CASES[case]

    def simulate(rng):
        frame = joint.sites(12, rng)
        loadings, phi, truth = from_prior(case, frame, rng)
        tau2, beta = 1 / rng.gamma(4, 1, 2), rng.standard_normal((2, 2))
        frame = joint.draw_outcomes(frame, loadings, phi, tau2, beta, rng)
        frame.loc[0, "a"], frame.loc[1, "b"] = np.nan, np.nan
        truth |= {
            "tau2[a]": tau2[0],
            "tau2[b]": tau2[1],
            "beta[a,z]": beta[0, 1],
            "beta[b,intercept]": beta[1, 0],
        }
        return frame, truth

    def fit(frame, seed):
        lengths = {"warmup": 12, "draws": 25} if model == "wishart-lmc" else {"warmup": 60, "draws": 60}
        return joint.short_fit(frame, model, priors=PRIORS | priors, set=options, seed=seed, **lengths)

    chance, worst = calibration.simulation_based(simulate, fit, replicates)
    assert chance > calibration.THRESHOLD, worst


def test_the_workload_posterior_agrees_with_three_other_tools(shared):
    priors = {
        "beta": "normal(mean=0, sd=1000)",
        "T": "inverse_wishart(df=3, scale=1)",
        "tau2": "inverse_gamma(shape=2, scale=0.1)",
        "phi": "uniform(low=0.1, high=3)",
    }
    data = Path(shared, "bench/joint.csv")
    flags = {"outcomes": "income,price", "covariates": "z1,z2", "warmup": 150, "draws": 500}
    gaps = monte_carlo_gaps(
        joint.short_fit(data, "lmc", priors=priors, **flags).summary(), shared / "bench/reference/joint.csv"
    )
    assert gaps.max(axis=None) < 4


def test_the_wishart_sampler_agrees_with_importance_sampling_from_the_prior():
    rng = np.random.default_rng(4)
    frame = joint.sites(5, rng).assign(a=[2.0, -1.5, 0.3, 1.0, -0.4], b=[2.5, -1.0, 0.1, 0.4, np.nan])
    count, xy, values = 60_000, frame[["x", "y"]], frame[["a", "b"]].to_numpy().ravel()[:-1]
    gamma2, phi = rng.gamma(3, 1 / 6, (count, 2)), rng.uniform(0.1, 1.5, (count, 2))
    tau2 = 1 / rng.gamma(4, 1, (count, 2))
    z = rng.multivariate_normal(np.zeros(5), 0.05 ** (cdist(xy, xy) / 6), (count, 2, 3))
    z *= np.sqrt(gamma2)[..., None, None]
    matrices = np.einsum("cjds,ckds->csjk", z, z)
    loadings, correlation = np.linalg.cholesky(matrices), np.exp(-np.multiply.outer(phi, cdist(xy, xy)))
    covariance = np.einsum("csjk,ckst,ctlk->csjtl", loadings, correlation, loadings).reshape(count, 10, 10)
    covariance += np.tile(np.eye(2), (5, 5)) + np.tile(tau2, 5)[..., None] * np.eye(10)
    covariance = covariance[:, :-1, :-1]
    weights = np.exp(-(np.linalg.slogdet(covariance)[1] + np.linalg.solve(covariance, values) @ values) / 2)
    expected = {"gamma2[b]": gamma2[:, 1], "phi[a]": phi[:, 0], "tau2[a]": tau2[:, 0]}
    expected |= _entries("T_site[s000,", matrices[:, 0].T) | _entries("T_site[s002,", matrices[:, 2].T)

    flags = {"covariates": (), "set": CASES["wishart-lmc"][2], "warmup": 100, "draws": 800}
    summary = joint.short_fit(frame, "wishart-lmc", priors=PRIORS | GAMMA, **flags).summary()
    for name, row in summary.set_index("parameter").loc[list(expected)].iterrows():
        error = row["sd"] * np.sqrt(1 / row["ess_bulk"] + (weights**2).sum() / weights.sum() ** 2)
        assert abs(row["mean"] - np.average(expected[name], weights=weights)) < 4 * error, name
