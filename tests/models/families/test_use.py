"""Counts and heavy tails, from a user's table to predictions, scores and pictures."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit

import coregion
from coregion import LMC, CoregionWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

RUN = {"chains": 1, "warmup": 60, "draws": 150}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    xy, z, n = rng.uniform(0, 100, (160, 2)), rng.standard_normal(160), rng.integers(5, 40, 160)
    eta = 0.7 * np.linalg.cholesky(np.exp(-cdist(xy, xy) / 30)) @ rng.standard_normal(160) + 0.4 * z
    level = eta + 0.2 * rng.standard_normal(160)
    columns = {"site": [f"S{i}" for i in range(160)], "x": xy[:, 0], "y": xy[:, 1], "z": z, "n": n}
    columns |= {"cases": rng.poisson(n * np.exp(eta - 1)), "ill": rng.binomial(n, expit(eta))}
    return pd.DataFrame(columns).assign(
        eta=eta, pm=np.exp(level + 2), sensor=level + np.isin(np.arange(160), [4, 30, 51]) * 9
    )


@pytest.fixture(scope="module")
def mixed(frame):
    model = LMC("cases,pm", covariates="z", family={"cases": "poisson"}, size={"cases": "n"}, transform="log")
    return model.fit(frame[:60], **RUN)


@pytest.fixture(scope="module")
def shares(frame):
    return LMC("ill", covariates="z", family="binomial", size="n").fit(frame[:60], **RUN)


def new(frame, *columns):
    return frame[60:][["site", "x", "y", "z", *columns]]


def test_a_new_count_has_whole_quantiles_and_its_rate_is_its_mean_over_its_size(mixed, frame):
    found = mixed.predict(new(frame, "n")).query("variable == 'cases'")
    rates = mixed.predict(new(frame), latent=True).query("variable == 'cases'")
    truth = frame[60:].reset_index()
    assert (found[["lower", "median", "upper"]] % 1 == 0).all(axis=None)
    assert truth["cases"].between(found["lower"].to_numpy(), found["upper"].to_numpy()).mean() > 0.88
    np.testing.assert_allclose(rates["mean"] * truth["n"].to_numpy(), found["mean"], rtol=1e-6)
    assert np.corrcoef(np.log(rates["median"]), truth["eta"])[0, 1] > 0.8


def test_a_proportion_stays_within_its_trials_and_its_exceedance_is_of_the_count(shares, frame):
    found, sizes = shares.predict(new(frame, "n"), exceed={"ill": 12}), frame["n"][60:].to_numpy()
    chance = found.filter(like="exceed").iloc[:, 0].to_numpy()
    assert (found["upper"] <= sizes).all() and (chance[sizes <= 12] == 0).all()
    assert ((chance > 0.5) == (found["median"] > 12)).all()
    assert shares.predict(new(frame), latent=True)[["lower", "upper"]].stack().between(0, 1, "neither").all()


def test_a_new_count_needs_its_size(shares, frame):
    with pytest.raises(InputError, match=r"site S60 has no 'n'.*--latent"):
        shares.predict(new(frame))


def test_exposure_is_of_the_rate_unless_measured(shares, frame):
    at = new(frame, "n")[:5]
    for measured in (False, True):
        found = shares.exposure(at=at, measured=measured, draws=150)
        expected = shares.predict(at, latent=not measured)["mean"]
        assert ((found["mean"] - expected).abs() < 4 * found["sd"] / np.sqrt(150)).all()


def test_each_counts_density_given_the_others_is_that_of_a_fit_without_it(shares, frame):
    table = shares.table("leave-one-out").set_index("site")
    without = LMC("ill", covariates="z", family="binomial", size="n").fit(frame[1:60], **RUN)
    at, count = frame[:1][["site", "x", "y", "z", "n"]], frame["ill"][0]
    above = [without.predict(at, exceed={"ill": count + step}).iloc[0, -1] for step in (-0.5, 0.5)]
    assert table["log_density"]["S0"] == pytest.approx(np.log(above[0] - above[1]), abs=0.2)
    logs = shares.to_arviz()["log_likelihood"]["value"]
    assert logs.shape[-1] == 60 and (logs < 0).all()


def test_cross_validation_scores_counts_and_prefers_heavy_tails_on_wild_data(frame):
    models = {name: LMC("sensor", covariates="z", family=name) for name in ("normal", "student")}
    scores = coregion.cross_validate(frame[:70], models, folds=2, **RUN).set_index("model")
    assert scores["crps"]["student"] < 0.9 * scores["crps"]["normal"]
    counts = LMC("ill", covariates="z", family="binomial", size="n")
    assert coregion.cross_validate(frame[:70], [counts], folds=2, **RUN)["coverage"].item() > 0.85


def test_a_student_fit_lists_the_wild_readings(frame):
    table = LMC("sensor", covariates="z", family="student").fit(frame[:60], **RUN).table("distrusted")
    assert set(table["site"][:3]) == {"S4", "S30", "S51"}
    np.testing.assert_allclose((table["value"] - table["expected"])[:3], 9, atol=1.2)


@pytest.mark.parametrize("kind", ["map", "check", "residuals", "network"])
def test_a_mixed_fit_is_drawn(mixed, kind):
    assert len(mixed.plot(kind).axes) >= 2


def test_counts_through_time_are_predicted_and_checked():
    rng = np.random.default_rng(1)
    sites = pd.DataFrame(rng.uniform(0, 50, (7, 2)), columns=["x", "y"]).assign(site=list("ABCDEFG"))
    days = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=15), "level": rng.normal(3, 0.6, 15)})
    frame = sites.merge(days, "cross")
    frame["a"] = rng.poisson(np.exp(frame["level"]))
    fit = coregion.SpaceTime("a", family="poisson").fit(frame[15:], chains=1, warmup=6, draws=16)
    found = fit.predict(sites[:1])
    assert (found["median"] % 1 == 0).all() and np.abs(np.log(found["mean"]) - days["level"]).mean() < 0.2
    assert fit.plot("residuals").axes


@pytest.mark.parametrize(
    ("family", "column", "value", "message"),
    [
        ("poisson", "cases", -1, r"line 5.*'cases'.*-1"),
        ("poisson", "cases", 2.5, r"line 5.*'cases'.*2\.5"),
        ("poisson", "cases", "<3", r"line 5.*'cases'.*limit"),
        ("binomial", "ill", 99, r"line 5.*'ill'.*99"),
        ("binomial", "n", 40.5, r"line 5.*'n'.*whole"),
        ("poisson", "n", 0, r"line 5.*'n'.*above 0"),
        ("poisson", "n", None, r"line 5.*'n'"),
    ],
)
def test_an_impossible_count_is_refused_with_its_cell(frame, tmp_path, family, column, value, message):
    bad = frame[:20].astype({column: object})
    bad.loc[3, column] = value
    bad.to_csv(tmp_path / "bad.csv", index=False)
    with pytest.raises(InputError, match=r"bad\.csv.*" + message):
        LMC("cases" if family == "poisson" else "ill", family=family, size="n").fit(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("model", "flags", "message"),
    [
        (LMC, {"family": "poisson", "transform": "log"}, "transform"),
        (LMC, {"family": "poison"}, "Did you mean 'poisson'"),
        (LMC, {"family": "binomial"}, "--size"),
        (LMC, {"size": "n"}, "size"),
        (coregion.ConditionalLMC, {"family": "poisson"}, "space-time, separable, lmc"),
    ],
)
def test_settings_that_cannot_go_together_are_refused(frame, model, flags, message):
    with pytest.raises(InputError, match=message):
        model("ill", **flags).fit(frame[:20], **RUN)


@pytest.mark.parametrize(
    ("family", "counts", "message"),
    [("poisson", lambda z: 0 * z, "Every count of 'a' is 0"), ("binomial", lambda z: z > 0, "z: separates")],
)
def test_counts_that_bound_nothing_give_a_finite_fit_and_a_warning(frame, family, counts, message):
    data = frame[:40].assign(a=counts(frame["z"]) * 1, n=1)
    with pytest.warns(CoregionWarning, match=message):
        fit = LMC("a", covariates="z", family=family, size="n").fit(data, **RUN)
    assert fit.summary().set_index("parameter").filter(like="beta", axis=0)["mean"].abs().max() < 15
    assert np.isfinite(fit.predict(new(frame, "n"))["mean"]).all()


def test_a_fit_takes_a_family_but_no_other_setting_of_the_model_even_at_its_default(frame):
    fit = LMC("ill").fit(frame[:20], family="binomial", size="n", chains=1, warmup=0, draws=4)
    assert fit._fitted.observations.has_counts
    with pytest.raises(InputError, match="transform"):
        LMC("pm", transform="log").fit(frame[:20], transform="none")
