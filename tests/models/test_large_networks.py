import logging

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support.conditional import NAMES, network
from support.references import REFERENCES, WORKLOADS

import coregion
from coregion import LMC, InputError
from coregion.api.fit import Fit
from coregion.calibration.case import as_frame
from coregion.calibration.joint import dense_moments
from coregion.calibration.ranks import CASES, THRESHOLD, fitted, ranks, uniformity
from coregion.data.targets import targets_at
from coregion.gp import nearest
from coregion.gp.geometry import Surroundings
from coregion.inference.fitting import FittedModel, Problem
from coregion.inference.flags import FitSettings
from coregion.io.reading import read_table
from coregion.messages import logger
from coregion.models.defaults import DEFAULT_NEIGHBOURS, SWITCH_SITES
from coregion.sampling.running import Run, run_chains
from coregion.sampling.store import ChainStore

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning", "error::RuntimeWarning")

SWITCHING = ["separable", "lmc", "conditional-lmc"]
JOINT = ["separable", "lmc", "nested-lmc", "scaled-lmc"]
PRIORS = {
    "beta": "normal(mean=0.5, sd=1)",
    "alpha": "normal(mean=0.2, sd=0.7)",
    "sigma2": "inverse_gamma(shape=3, scale=2)",
    "phi": "gamma(shape=3, rate=60)",
    "tau2": "lognormal(mean=-1.5, sd=0.7)",
}


def problem(model, frame, flags=None, **options):
    outcomes = [name for name in NAMES if name in frame]
    settings = {"model": model, "outcomes": outcomes, "set": options, "chains": 1, "cores": 1}
    return Problem.of(read_table(frame), FitSettings.parse(settings | (flags or {})))


def positive(frame):
    return frame.assign(z=np.exp(frame["z"]))


def waves(sites, missing=0.0):
    """Two rough surfaces with noise, cheap at any size."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 100, (sites, 2))
    frequencies = 0.1 * rng.standard_cauchy((2, 400)) * np.ones((2, 1, 1))
    fields = np.cos(xy @ frequencies + rng.uniform(0, 7, (2, 1, 400))).sum(axis=-1).T / 14
    values = fields @ [[1, 0.6], [0, 0.8]] + rng.normal(0, 0.3, (sites, 2))
    return as_frame(xy, np.where(rng.random(values.shape) < missing, np.nan, values))


@pytest.mark.parametrize("model", JOINT)
def test_with_all_neighbours_the_joint_likelihood_is_the_dense_one(model):
    frame, flags = positive(network(25, 2, missing=0.3)), {"covariates": "z"}
    dense, near = (problem(model, frame, flags, neighbours=n).model.sampler() for n in ("all", 25))
    assert isinstance(near.process.solver, nearest.Nearest)
    for position in dense.mode + np.random.default_rng(0).normal(size=(4, len(dense.mode))) @ dense.root.T:
        expected = dense.process.evidence(position).log_likelihood
        assert near.process.evidence(position).log_likelihood == pytest.approx(expected, abs=1e-6)


def test_with_all_neighbours_the_conditional_equations_have_the_dense_posterior():
    frame = network(25)
    dense, near = (
        problem("conditional-lmc", frame, neighbours=n, nugget=True).model.sampler() for n in ("all", 25)
    )
    for j in range(2):
        np.testing.assert_allclose(
            near.exact[j].log_phi.log_density, dense.exact[j].log_phi.log_density, atol=1e-5
        )
    ours, theirs = (each.blocks[0].share(dense.modes["equation2"][0]) for each in (near, dense))
    assert ours.constant == pytest.approx(theirs.constant, abs=1e-6)
    np.testing.assert_allclose(ours.gram, theirs.gram, atol=1e-6)


def test_with_gaps_and_all_neighbours_the_conditional_target_is_the_dense_marginal_posterior():
    frame = network(20, missing=0.3)
    frame.loc[20] = ["S020", *frame.loc[0, ["x", "y", "z"]], np.nan, np.nan, 1.3]
    flags = {"covariates": "z", "priors": PRIORS}
    sampler = problem("conditional-lmc", frame, flags, neighbours=21, nugget=True).model.sampler()
    values, terms = frame[NAMES].to_numpy(float).ravel(), np.column_stack([np.ones(len(frame)), frame["z"]])
    seen, gaps = ~np.isnan(values), []
    for position in sampler.mode + np.random.default_rng(0).normal(0, 0.5, (4, len(sampler.mode))):
        named, alpha = sampler.process.coordinates.at(position), np.zeros((3, 3))
        alpha[np.tril_indices(3, -1)] = named["alpha"] * sampler.units
        sigma2, phi, tau2 = named["sigma2"], named["phi"], np.append([0, 0], named["tau2"])
        mean, covariance = dense_moments(frame[["x", "y"]], terms, np.full((3, 2), 0.5), alpha, sigma2, phi)
        mixing = np.linalg.inv(np.eye(3) - alpha)
        covariance += np.kron(terms @ terms.T, mixing @ mixing.T) + np.diag(np.tile(tau2, len(frame)))
        dense = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(values[seen])
        dense += stats.norm(0.2, 0.7).logpdf(alpha[np.tril_indices(3, -1)]).sum()
        dense += (
            stats.invgamma(3, scale=2).logpdf(sigma2).sum() + stats.gamma(3, scale=1 / 60).logpdf(phi).sum()
        )
        dense += np.log(sigma2 * phi).sum() + stats.norm(-1.5, 0.7).logpdf(np.log(tau2[-1]))
        ours = (
            sampler.process.coordinates.log_prior(position[None])[0]
            + sampler.process.evidence(position).log_likelihood
        )
        gaps.append(ours - dense)
    assert np.ptp(gaps) < 1e-6


def test_with_the_default_neighbours_the_joint_workload_is_within_a_quarter_sd_of_the_reference():
    priors = {
        "beta": "normal(mean=0, sd=1000)",
        "T": "inverse_wishart(df=3, scale=1)",
        "tau2": "inverse_gamma(shape=2, scale=0.1)",
        "phi": "uniform(low=0.1, high=3)",
    }
    model = LMC("income,price", covariates="z1,z2", priors=priors, neighbours=DEFAULT_NEIGHBOURS)
    ours = model.fit(WORKLOADS / "joint.csv", chains=1, draws=3000).summary().set_index("parameter")
    reference = pd.read_csv(REFERENCES / "joint.csv", index_col="parameter")
    assert ((ours.loc[reference.index, "median"] - reference["median"]).abs() / reference["sd"]).max() < 0.25


@pytest.mark.slow
def test_calibration_notices_a_likelihood_that_forgets_the_determinant(monkeypatch):
    whiten = nearest.Nearest.whiten
    monkeypatch.setattr(nearest.Nearest, "whiten", lambda *given: (w := whiten(*given)) and (0.0, w[1]))
    assert uniformity(ranks(fitted(CASES["conditional-lmc with neighbours"], 60, 60), 30))[0] < THRESHOLD


def twin_predictors(model, options, samples):
    """The dense predictor and the one with all neighbours, from the same draws, and their targets."""
    frame, new = positive(network(26, missing=0.3)[:20]), positive(network(26).iloc[17:])
    new.loc[17:21, "a"] = np.nan
    flags = {"covariates": {"a": ["z"], "c": ["z"]}, "draws": 12, "warmup": 4}
    options = dict(options)
    flags |= {"limits": options.pop("limits")} if "limits" in options else {}
    dense, near = (problem(model, frame, flags, neighbours=n, **options) for n in ("all", 30))
    view = FittedModel.of_chains(dense, dense.sample())
    targets, draws = (
        targets_at(read_table(new), view.observations, ("a",)),
        view.samples(3).isel(sample=samples),
    )
    return *(each.model.predictor(draws, targets[5:], None) for each in (dense, near)), targets


APPROXIMATED = [
    ("separable", {}),
    ("lmc", {}),
    ("conditional-lmc", {}),
    ("conditional-lmc", {"nugget": True}),
    ("nested-lmc", {"limits": "a=0"}),
    ("scaled-lmc", {"limits": "a=0"}),
]


@pytest.mark.parametrize(("model", "options"), APPROXIMATED)
def test_with_all_neighbours_predictions_are_the_dense_ones(model, options):
    dense, near, targets = twin_predictors(model, options, [0, 1, 2])
    for latent in (False, True):
        ours, theirs = near.marginals(targets, latent), dense.marginals(targets, latent)
        np.testing.assert_allclose(ours.mean, theirs.mean, atol=1e-6)
        np.testing.assert_allclose(ours.sd, theirs.sd, atol=1e-6)


@pytest.mark.parametrize(("model", "options"), APPROXIMATED[1::2])
def test_with_all_neighbours_joint_draws_have_the_dense_covariance(model, options):
    count, rng = 1000, np.random.default_rng(0)
    dense, near, targets = twin_predictors(model, options, [0] * count)
    ours, theirs, each = (
        simulate(targets, False, rng).reshape(count, -1)
        for simulate in (near.simulate, dense.simulate, near.simulate_each)
    )
    sd = theirs.std(axis=0) + 1e-4
    assert np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / sd).max() < 4 * np.sqrt(2 / count)
    same_target = np.kron(np.eye(len(targets)), np.ones((3, 3)))
    for draws, compared in ((ours, 1), (each, same_target)):
        errors = (np.cov(draws.T) - np.cov(theirs.T)) / np.outer(sd, sd)
        assert np.abs(errors * compared).max() < 4 * np.sqrt(4 / count)


@pytest.mark.parametrize("model", JOINT)
def test_with_all_neighbours_a_censored_chain_is_the_dense_one(model):
    frame, flags = positive(network(20, 2, missing=0.2)), {"covariates": "z", "limits": "a=0.5"}
    dense, near = (problem(model, frame, flags, neighbours=n).model.sampler() for n in ("all", 20))
    near.mode, near.root = dense.mode, dense.root
    ours, theirs = (run_chains(lambda s=each: s, Run(1, 5, 0), 1)[0].draws() for each in (near, dense))
    assert ours["censored"].shape[1] > 2 and (ours["censored"] < 0.5).all()
    for name in theirs:
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-4)


def test_with_all_neighbours_the_joint_tables_are_the_dense_ones():
    frame = network(20, missing=0.3)
    dense, near = (problem("lmc", frame, {"draws": 5, "warmup": 10}, neighbours=n) for n in ("all", 20))
    draws = FittedModel.of_chains(dense, dense.sample()).samples(5)
    for name in dense.model.tables:
        tables = (each.model.table(name, draws, np.random.default_rng(0)) for each in (near, dense))
        pd.testing.assert_frame_equal(*tables, atol=1e-5)


@pytest.mark.parametrize("model", SWITCHING)
def test_a_model_switches_above_the_stated_number_of_sites_unless_told(model):
    frame = waves(SWITCH_SITES + 1)
    assert problem(model, frame[:-1]).model.options.neighbours == "all"
    assert problem(model, frame).model.options.neighbours == DEFAULT_NEIGHBOURS
    assert problem(model, frame, neighbours="all").model.options.nearest is None
    assert problem(model, frame[:50], neighbours="8").model.options.nearest == 8


@pytest.mark.parametrize(
    ("model", "missing"), [("separable", 0.2), ("conditional-lmc", 0), ("conditional-lmc", 0.2)]
)
def test_a_switched_fit_says_so_and_predicts_the_same_from_its_file(
    model, missing, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(logger, "propagate", True)
    frame = waves(1140, missing)
    bound = problem(model, frame[:1040], {"draws": 20, "warmup": 20})
    with caplog.at_level(logging.INFO):
        fit = Fit(FittedModel.of_chains(bound, bound.sample()))
    assert "1,040 sites" in caplog.text and "15 nearest neighbours" in caplog.text
    fit.save(tmp_path / "fit.nc")
    loaded = coregion.load(tmp_path / "fit.nc")
    assert sum("nearest neighbours" in note for note in loaded._fitted.observations.notes) == 1
    predicted, held_out = loaded.predict(frame[1040:]), frame[["a", "b"]][1040:].to_numpy().ravel()
    pd.testing.assert_frame_equal(predicted, fit.predict(frame[1040:]))
    assert 0.75 < ((held_out - predicted["mean"]) / predicted["sd"]).std() < 1.25


@pytest.mark.parametrize("model", ["lmc", "conditional-lmc"])
def test_a_resumed_chain_equals_an_unbroken_one(model, tmp_path):
    sampler, store = problem(model, waves(60, 0.2), neighbours=5).model.sampler, ChainStore(tmp_path)
    run_chains(sampler, Run(1, 20, 60), 1, store)
    (resumed,), (unbroken,) = (run_chains(sampler, Run(1, 60, 60), 1, each) for each in (store, None))
    for name, values in unbroken.draws().items():
        np.testing.assert_array_equal(resumed.draws()[name], values)


@pytest.mark.parametrize("priors", [{}, {"phi": "uniform(low=2, high=3)"}], ids=["free", "at a bound"])
def test_the_mode_from_a_sample_of_the_sites_is_that_of_all(priors, monkeypatch):
    monkeypatch.setattr(nearest, "_THINNED_SITES", 150)
    sampler = problem("separable", waves(2000), {"priors": priors}, neighbours=5).model.sampler()
    mode, root = sampler.process._laplace()
    assert np.abs(np.linalg.solve(root, sampler.mode - mode)).max() < 0.7


def test_a_model_that_cannot_take_the_size_names_what_can():
    frame = waves(6001)
    with pytest.raises(InputError, match=r"6,001 sites.* at most 2,000.* Use lmc or separable"):
        problem("wishart-lmc", frame)
    assert problem("nested-lmc", frame).model.options.neighbours == DEFAULT_NEIGHBOURS
    assert problem("nested-lmc", frame[:3000]).model.options.neighbours == "all"
    for model in SWITCHING:
        with pytest.raises(InputError, match=r"6,001 sites, and neighbours=all .* Leave that setting out"):
            problem(model, frame, neighbours="all")


@pytest.mark.parametrize("given", [0, -3, 2.5, 301, True, "some", None])
def test_a_bad_number_of_neighbours_is_refused(given):
    with pytest.raises(InputError, match="neighbours: should be auto, all, or a whole number from 1 to 300"):
        LMC("a", neighbours=given)


def test_a_covariate_that_a_later_outcome_needs_may_not_be_missing():
    frame = network(20, 2)
    frame.loc[3, ["a", "z"]] = np.nan
    with pytest.raises(InputError, match="a covariate of 'a' is missing at 1 site where a later outcome"):
        problem("conditional-lmc", frame, {"covariates": {"a": ["z"]}}, neighbours=5)


def test_a_prediction_in_a_wide_gap_makes_up_most_of_what_the_nearest_sites_lose():
    lattice = np.mgrid[:60, :60].reshape(2, -1).T * 1.0
    sites, inside = lattice[np.hypot(*(lattice - 30).T) > 14], np.array([[30.0, 24], [36, 33], [3.5, 3.5]])
    found = Surroundings(sites).of(inside, 15)

    def sd(place, chosen):
        across = np.exp(-cdist(chosen, [place])[:, 0] / 30)
        return np.sqrt(1 - across @ np.linalg.solve(np.exp(-cdist(chosen, chosen) / 30), across))

    assert (found[2, 15:] == -1).all()
    for place, row in zip(inside[:2], found, strict=False):
        exact = sd(place, sites[np.hypot(*(sites - 30).T) < 20])
        assert sd(place, sites[row[row >= 0]]) - exact < (sd(place, sites[row[:15]]) - exact) / 2


@pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")
def test_the_memory_that_a_map_asks_for_does_not_grow_with_the_sites(monkeypatch):
    asked = []
    monkeypatch.setattr("coregion.analysis.prediction.check_memory", lambda count, *_: asked.append(count))
    for sites in (100, 1200):
        frame = pd.DataFrame(np.random.default_rng(0).random((sites, 3)), columns=["x", "y", "a"])
        coregion.LMC("a", neighbours=5).fit(frame, chains=1, warmup=0, draws=10).predict(grid="10x10")
    assert asked[0] == asked[-1]
