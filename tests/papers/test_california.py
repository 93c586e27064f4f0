import numpy as np
import pandas as pd
import pytest
from support.workflow import run_paper

from coregion import load
from coregion.papers.california.data import simulate
from coregion.studies.plan import published

EXHIBITS = ["table-1", "table-2", "figure-1", "figure-2", "figure-3"]


@pytest.mark.slow  # The third tutorial runs the same study.
def test_the_real_epa_file_becomes_posteriors_and_all_five_exhibits(public, tmp_path):
    exhibits = run_paper(tmp_path, "california", "observed", COREGION_MIRROR=public("california/*"))
    assert list(exhibits.index) == EXHIBITS
    assert set(exhibits["verdict"]) == {"stand-in"} and set(exhibits["data"]) == {"epa-california-2020"}
    results = tmp_path / "results/california"
    correlation = load(results / "posteriors/base.nc").summary().set_index("parameter").loc["R[NO,NO2]"]
    assert 0.4 < correlation["q2.5"] < correlation["q97.5"] < 1
    assert pd.read_csv(results / "tables/provenance.csv")["sites"].eq(47).all()
    claims = pd.read_csv(tmp_path / "results/claims.csv").set_index("claim")
    assert len(claims) == 6 and claims["tested"].all() and (claims["lower"] < claims["upper"]).all()
    assert claims.loc["any-order", "result"] == "does not hold"
    assert pd.read_csv(results / "tables/orders.csv")["order"].nunique() == 6
    assert pd.read_csv(results / "tables/convergence.csv")["converged"].eq("yes").all()


@pytest.mark.slow
def test_the_simulated_source_is_labelled_and_recovers_its_truth(tmp_path):
    exhibits = run_paper(tmp_path, "california", "simulated")
    assert list(exhibits.index) == EXHIBITS and set(exhibits["data"]) == {"simulated"}
    assert set(exhibits["verdict"][["table-1", "figure-2"]]) == {"recovered"}
    assert not pd.read_csv(tmp_path / "results/claims.csv")["tested"].any()


def test_the_simulator_has_the_printed_means_and_covariances():
    rng, printed = np.random.default_rng(0), published("california")
    places = [[latitude, longitude] for latitude in range(20, 60, 2) for longitude in range(-150, -90, 4)]
    draws = [simulate(rng, printed, places, "EPSG:3310") for _ in range(20)]
    logs = np.log(pd.concat([draw.table[["CO", "NO", "NO2"]] for draw in draws]))
    assert logs.mean().tolist() == pytest.approx([-0.892, -5.268, -4.363], abs=0.04)
    assert logs.cov().loc["NO", "NO2"] == pytest.approx(printed["figure-2"]["T[NO,NO2]"][0], abs=0.03)
    ranges = [draws[0].truth[f"range[{name}]"] for name in ("CO", "NO", "NO2")]
    assert ranges == pytest.approx([41.77, 118.09, 220], abs=1)
