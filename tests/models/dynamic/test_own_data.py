"""Series as an analyst might bring them."""

import io

import numpy as np
import pandas as pd
import pytest
from support.dynamic import network, quick_fit
from support.workflow import coregion

from coregion import InputError, load


def names(fit):
    return set(fit.summary()["parameter"])


def test_the_commands_fit_degrees_and_logs_then_give_the_level_and_a_forecast(tmp_path):
    frame = network(times=60).rename(columns={"x": "lon", "y": "lat", "time": "date"})
    frame = frame.assign(lon=frame["lon"] / 100, lat=51.4 + frame["lat"] / 100, a=np.exp(frame["a"]))
    frame[frame["date"] != "2020-01-20"].to_csv(tmp_path / "own.csv", index=False)
    (tmp_path / "at.csv").write_text(
        "site,lon,lat,date\nS0,,,2020-03-01\nS0,,,2020-03-09\nnew,0.1,51.5,2020-03-01\n"
    )
    flags = "--model dynamic --outcomes a --transform log --chains 1 --draws 600 --warmup 100 -o fit.nc"
    assert "warning" not in coregion("fit", "own.csv", *flags.split(), folder=tmp_path).stderr
    level = pd.read_csv(io.StringIO(coregion("table", "fit.nc", "level", folder=tmp_path).stdout))
    doubt = level.set_index("time")["transformed_sd"]
    assert len(level) == 60 and doubt["2020-01-20"] > doubt[["2020-01-19", "2020-01-21"]].max()
    ahead = load(tmp_path / "fit.nc").predict(tmp_path / "at.csv").set_index(["site", "time"])
    ratio = ahead["upper"] / ahead["lower"]
    assert ratio["S0", "2020-03-01"] < min(ratio["S0", "2020-03-09"], ratio["new", "2020-03-01"])


@pytest.mark.parametrize(
    "options", [{"state": "ar1", "correlation": "powered-exponential"}, {"site_effects": "shared"}]
)
def test_a_saved_fit_predicts_as_it_did(options, tmp_path):
    fit = quick_fit(network(), covariates={"a": ["z"]}, **options)
    fit.save(tmp_path / "fit.nc")
    again, at = load(tmp_path / "fit.nc"), pd.DataFrame({"site": ["new"], "x": 5.0, "y": 5.0, "z": 0.3})
    assert "beta[a,z]" in names(again) and "beta[b,z]" not in names(again)
    pd.testing.assert_frame_equal(again.predict(at), fit.predict(at))
    pd.testing.assert_frame_equal(again.table("level"), fit.table("level"))
    assert again.predict(grid=4, on="2020-01-05", surface="site_effect")["sd"].min() > 0


def test_only_what_the_data_have_is_reported():
    assert names(quick_fit(network(1, outcomes=1), "a")) == {"sigma_v[S0,a]", "sigma_w[a]"}
    reported = names(quick_fit(network(), site_effects="independent"))
    assert "site_effect[S3,b]" in reported and not {"sigma_v[S3,b]", "phi[a]"} & reported
    assert {"sigma_m", "phi", "site_effect[S0]"} <= names(quick_fit(network(), site_effects="shared"))


def test_staggered_one_in_six_schedules_have_a_daily_level():
    frame = network(times=120, missing=0)
    frame = frame[frame["time"].dt.day_of_year % 6 == frame["site"].str[1].astype(int)]
    level = quick_fit(frame).table("level")
    assert len(level) == 2 * 120 and level["sd"].notna().all()


def test_hours_give_the_same_draws_as_days():
    by_hour, by_day = (quick_fit(network(step=step)) for step in "hD")
    pd.testing.assert_frame_equal(by_hour.summary(), by_day.summary())
    assert by_hour.table("level")["time"].iloc[-1] == pd.Timestamp("2020-01-02 05:00")


def test_covariates_may_vary_by_day_site_or_both():
    frame = network(6, 150, 1)
    frame["weekend"] = np.where(frame["time"].dt.day_of_week > 4, "yes", "no")
    frame["roadside"] = frame["site"].isin(["S1", "S4"]) * 1.0
    frame["a"] += 3 * frame["roadside"] - (frame["weekend"] == "yes")
    fit = quick_fit(frame, "a", {"draws": 200, "warmup": 60}, covariates="z,weekend,roadside")
    beta = fit.summary().set_index("parameter").filter(like="beta", axis=0)
    assert (np.abs(beta["mean"] - [0.5, -1, 3]) < 3.5 * beta["sd"]).all() and (
        beta["mean"].abs() > 3 * beta["sd"]
    ).all()


def test_default_priors_follow_the_units_of_values_and_coordinates():
    frame, run = network(times=80), {"draws": 400, "warmup": 100}
    other = frame.assign(x=frame["x"] * 1e3, y=frame["y"] * 1e3, a=frame["a"] * 1e4 + 1e9, b=frame["b"] / 1e6)
    usual, scaled = (
        quick_fit(f, run=run, covariates="z").summary().set_index("parameter") for f in (frame, other)
    )
    factors = {"sigma_w[a]": 1e4, "beta[a,z]": 1e4, "sigma_m[b]": 1e-6, "sigma_v[S0,b]": 1e-6, "phi[a]": 1e-3}
    for name, factor in factors.items():
        assert abs(scaled["median"][name] / factor - usual["median"][name]) < 0.4 * usual["sd"][name], name


def test_monitors_in_one_place_share_a_site_effect_but_not_an_error_variance():
    frame = network()
    frame.loc[frame["site"] == "S1", ["x", "y"]] = frame.loc[0, ["x", "y"]].to_numpy(float)
    means = quick_fit(frame).summary().set_index("parameter")["mean"]
    assert means["site_effect[S0,a]"] == means["site_effect[S1,a]"]
    assert means["sigma_v[S0,a]"] != means["sigma_v[S1,a]"]


def test_one_monitor_can_have_its_own_error_prior():
    fit = quick_fit(network(), priors={"sigma2_v[a,S1]": "uniform(low=4, high=9)"})
    errors = fit.posterior["sigma_v"].sel(variable="a")
    assert errors.sel(site="S1").min() >= 2 > errors.sel(site="S0").max()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.drop(columns=["x", "y"]), {}, "no coordinates.*site_effects=independent"),
        (None, {"priors": {"W": "inverse_gamma(shape=1, scale=1)"}}, "prior W: is a matrix for 2"),
        (None, {"priors": {"W": "inverse_wishart(df=1, scale=1)"}}, "prior W: .*improper"),
        (None, {"priors": {"rho": "uniform(low=0, high=2)"}, "state": "ar1"}, "cannot be above 1"),
        (None, {"priors": {"rho": "uniform(low=0, high=1)"}}, "no such parameter"),
        (None, {"site_effects": "independent", "correlation": "matern"}, "have no correlation"),
        (lambda _: network(800, 3), {}, "800 sites, and dynamic takes at most 750"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(change, options, message):
    with pytest.raises(InputError, match=message):
        quick_fit(change(network()) if change else network(), **options)


def test_sites_without_coordinates_have_independent_effects():
    fit = quick_fit(network().drop(columns=["x", "y"]), site_effects="independent")
    sd = fit.predict(pd.DataFrame({"site": ["S0", "new"]}), latent=True).groupby("site")["sd"].mean()
    assert sd["new"] > sd["S0"]


def test_a_fit_to_one_place_refuses_to_predict_another():
    with pytest.raises(InputError, match="new is a new place"):
        quick_fit(network(1)).predict(pd.DataFrame({"site": ["new"], "x": 1.0, "y": 1.0}))


def test_fitted_values_given_again_change_nothing_and_other_values_are_refused():
    frame = network(missing=0)
    fit = quick_fit(frame)
    plain = fit.predict(frame).query("variable == 'b'").reset_index(drop=True)
    pd.testing.assert_frame_equal(fit.predict(frame, given="a"), plain)
    with pytest.raises(InputError, match=r"'a' at site S0 on 2020-01-01.* differs"):
        fit.predict(frame.assign(a=frame["a"] + 1), given="a")
