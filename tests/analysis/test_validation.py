"""Cross-validation: its folds, its scores, and the command."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.conditional import network
from support.frames import FAULTS, short_fit

import coregion
from coregion.analysis.validation import (
    assign_folds,
    diagnose_predictions,
    held_out_predictions,
    score_table,
)
from coregion.cli import main
from coregion.data.observing import observe
from coregion.gp.predictive import NormalMixture, Sampled
from coregion.inference.diagnostics import diagnose
from coregion.inference.flags import FitSettings, ValidationOptions
from coregion.io.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

SHORT = {"cores": 1, "chains": 1, "draws": 40, "warmup": 30}


def prepared(table, model="conditional-lmc", timed=False, **flags):
    settings = FitSettings.parse({"model": model, "outcomes": "a,b"} | SHORT | flags)
    return observe(read_table(table, settings.reading()), settings, timed), settings


def series(sites=8, days=60):
    """A daily level that all sites share, which is thrice the error and the site effects."""
    rng = np.random.default_rng(0)
    places = network(sites, 2).drop(columns="z").rename(columns={"a": "effect"}).drop(columns="b")
    level = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=days), "level": rng.normal(size=days)})
    table = places.merge(level, how="cross")
    for name in "ab":
        table[name] = table["level"] + 0.1 * table["effect"] + 0.3 * rng.normal(size=len(table))
    return table.drop(columns=["effect", "level"])


def test_crps_is_the_closed_form_of_a_normal():
    z = np.linspace(-6, 6, 25)[:, None]
    exact = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    normal = NormalMixture(np.full((1, 25, 1), 5.0), np.full((1, 25, 1), 2.0))
    np.testing.assert_allclose(normal.crps(5 + 2 * z), exact, rtol=1e-3)


def test_crps_of_a_skewed_sample_is_its_energy_form():
    draws, observed = np.random.default_rng(0).lognormal(0, 0.7, 2000), np.array([[0.2], [1.0], [6.0]])
    exact = np.abs(draws - observed).mean(axis=1) - np.abs(draws - draws[:, None]).mean() / 2
    np.testing.assert_allclose(
        Sampled(np.tile(draws[:, None, None], (1, 3, 1))).crps(observed)[:, 0], exact, rtol=0.02
    )


def test_scores_are_averaged_over_values():
    rows = pd.DataFrame(
        {"observed": [0, 0], "mean": [1, -7], "lower": [-1, -9], "upper": [3, -1], "crps": [1, 4]}
    )
    assert score_table(rows.assign(model="m", variable="v")).iloc[0].tolist() == ["m", "v", 5, 4, 2.5, 0.5, 6]


@pytest.mark.parametrize("by", ["site", "value", "block"])
def test_every_value_is_in_one_fold_and_folds_are_even(by):
    observations, _ = prepared(network(60, 2, missing=0.05))
    folds = assign_folds(observations, ValidationOptions(by=by), seed=1)
    np.testing.assert_array_equal(folds < 0, np.isnan(observations.values))
    counts = np.bincount(folds[folds >= 0] if by == "value" else folds.max(axis=1)[folds.max(axis=1) >= 0])
    assert len(counts) == 5 and np.ptp(counts) <= 1
    complete = folds[(folds >= 0).all(axis=1)]
    assert (complete[:, 0] == complete[:, 1]).all() == (by != "value")


def test_blocks_do_not_overlap():
    observations, _ = prepared(network(60, 2))
    xy, folds = observations.xy, assign_folds(observations, ValidationOptions(by="block", folds=7), 1)[:, 0]
    for fold in range(7):
        own = xy[folds == fold]
        np.testing.assert_array_equal(
            ((xy >= own.min(axis=0)) & (xy <= own.max(axis=0))).all(axis=1), folds == fold
        )


def test_monitors_in_one_place_are_held_out_together():
    table = network(20, 2)
    observations, _ = prepared(pd.concat([table, table.assign(site="T" + table["site"])]))
    folds = assign_folds(observations, ValidationOptions(), seed=1)
    np.testing.assert_array_equal(folds[:20], folds[20:])


@pytest.mark.parametrize("by", ["site", "value"])
def test_a_held_out_prediction_is_that_of_a_fit_without_the_value(by):
    table, options = network(24, 2), ValidationOptions(folds=2, by=by, level=0.8)
    rows = held_out_predictions({"m": prepared(table, covariates="z")}, options).query(
        "fold == 1 and variable == 'b'"
    )
    rest = table.copy()
    rest[["a", "b"]] = np.where(assign_folds(prepared(table)[0], options, 1) == 0, np.nan, table[["a", "b"]])
    rest = rest.dropna(subset="a") if by == "site" else rest
    fit = coregion.ConditionalLMC("a,b", covariates="z").fit(rest, **SHORT)
    expected = fit.predict(table[table["site"].isin(rows["site"])], level=0.8).query("variable == 'b'")
    np.testing.assert_allclose(
        rows[["mean", "lower", "upper"]], expected[["mean", "lower", "upper"]], rtol=1e-5
    )


def test_all_models_are_scored_on_the_same_folds():
    models = {name: prepared(network(20, 2, missing=0.1), name) for name in ("conditional-lmc", "separable")}
    rows = held_out_predictions(models, ValidationOptions(folds=2, by="value"))
    first, second = (
        own[["site", "variable", "fold", "observed"]].to_numpy() for _, own in rows.groupby("model")
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("by", ["site", "value"])
@pytest.mark.parametrize("model", ["dynamic", "staircase"])
def test_models_with_time_learn_each_day_from_the_other_sites(model, by):
    scores = coregion.cross_validate(series(), model, outcomes="a,b", folds=4, by=by, **SHORT)
    assert (scores["rmse"] < 0.55).all() and scores["coverage"].between(0.85, 1).all()


def test_labelled_models_may_differ_in_their_covariates():
    models = {"plain": coregion.ConditionalLMC("a"), "with z": coregion.ConditionalLMC("a", covariates="z")}
    table = network(30, 1).eval("a = a + 3 * z")
    scores = coregion.cross_validate(table, models, folds=3, **SHORT).set_index("model")
    assert scores.loc["with z", "rmse"] < scores.loc["plain", "rmse"] / 2


@pytest.fixture
def command(tmp_path, capsys):
    network(24, 2).to_csv(tmp_path / "data.csv", index=False)

    def run(flags):
        short = "--outcomes a,b --chains 1 --draws 20 --warmup 20"
        return main(["cv", str(tmp_path / "data.csv"), *f"{short} {flags}".split()]), *capsys.readouterr()

    return run


def test_the_command_gives_each_model_the_settings_that_it_has(command):
    status, out, err = command(
        "--model conditional-lmc,stick-breaking --folds 2 --set knots=16 --set stick-breaking:sweeps=1 "
        "--prior phi=gamma(shape=2,rate=40)"
    )
    scores = pd.read_csv(io.StringIO(out))
    assert status == 0 and list(scores) == ["model", "variable", "rmse", "mae", "crps", "coverage", "width"]
    assert scores["model"].tolist() == 2 * ["conditional-lmc"] + 2 * ["stick-breaking"]
    assert err.count("warning: stick-breaking, in 2 of 2 folds. In the first: The chains") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model lmc,seperable", "Did you mean 'separable'?"),
        ("--model lmc,lmc", "named twice"),
        ("--model lmc,dynamic", "only dynamic of these models"),
        ("--model lmc --folds 1", "folds: should be greater than or equal to 2"),
        ("--model lmc --folds 25", "at most --folds 24"),
        ("--model lmc --by day", "'site', 'value', 'block' or 'time'"),
        ("--model lmc --level 95", "level: should be less than 1"),
        ("--model lmc,separable --set knots=9", "none of the models has 'knots'"),
        ("--model lmc --set separable:knots=9", "not among the models compared"),
        ("--model lmc --folds 2 --keep S000,S001,S002,S003", "lmc, with fold 1 held out"),
    ],
)
def test_a_mistake_is_named_before_any_sampling(command, flags, message):
    status, out, err = command(flags)
    assert status == 2 and message in err and not out and "fold 1 of" not in err


@pytest.mark.parametrize("gap", [0.1, 2.0])
def test_chains_that_disagree_count_as_far_as_drawn_measurements_would_show_it(gap):
    rng = np.random.default_rng(1)
    means = np.repeat([0, gap], 2000) + 0.05 * rng.standard_normal(4000)
    mixture = NormalMixture(means.reshape(-1, 1, 1), np.ones((4000, 1, 1)))
    ours = diagnose_predictions(mixture, np.ones((1, 1), bool), 2, 4000).iloc[0]
    size, rhat = diagnose((means + rng.standard_normal(4000)).reshape(2, -1))
    assert (ours["rhat"] > 1.05) == (rhat > 1.05) == (gap > 1)
    assert (ours["ess_bulk"] < 200) == (size < 200) == (gap > 1)


@pytest.mark.parametrize(("rare", "by"), [("road", "site"), ("works", "value"), (1, "block")])
def test_a_fold_that_lacks_a_level_is_scored_with_a_note(rare, by, capsys):
    frame = pd.read_csv(FAULTS / "cv-rare-category/data.csv")
    frame["use"] = frame["use"].eq("road") * 1 if rare == 1 else frame["use"].replace("road", rare)
    flags = {"outcomes": "A,B", "covariates": "use", "draws": 50, "warmup": 20, "chains": 1, "cores": 1}
    priors = {"beta[A,use=rural]": "normal(mean=0, sd=5)"} if rare == "road" else {}
    scores = coregion.cross_validate(frame, "conditional-lmc", folds=3, by=by, priors=priors, **flags)
    assert len(scores) == 2 and np.isfinite(scores["crps"]).all()
    assert (
        "'use' does not vary" if rare == 1 else f"'use' lacks the level '{rare}'"
    ) in capsys.readouterr().err


def test_held_out_sites_may_have_a_level_of_their_own(capsys):
    frame = pd.read_csv(FAULTS / "cv-rare-category/data.csv")
    fit = short_fit(frame, covariates="use", holdout=frame["site"][frame["use"] == "road"].tolist())
    assert fit.table("held-out")["values"][0] == 1 and "lacks the level 'road'" in capsys.readouterr().err
