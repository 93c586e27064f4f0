"""`coregion example`. Its downloads come from the mirror, or from nowhere."""

import pandas as pd
import pytest
import xarray as xr

from coregion.cli import main
from coregion.examples import catalogue
from coregion.inference.fitting import Problem
from coregion.io import download
from coregion.io.reading import read_table
from coregion.studies.config import Config
from coregion.studies.study import load_study

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    def refuse(url, target, expected):
        raise download._Failure("there is no network")

    monkeypatch.setattr(download, "_download", refuse)
    monkeypatch.chdir(tmp_path)


def test_the_list_names_every_example_and_the_simulated_one_needs_no_network(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("COREGION_MIRROR", raising=False)
    assert main(["example"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["simulated", *catalogue()]
    assert main(["example", "simulated"]) == 0 and len(pd.read_csv("simulated/simulated-stations.csv")) == 60


def test_a_failed_download_or_a_wrong_name_leaves_nothing(tmp_path, monkeypatch, caplog):
    monkeypatch.delenv("COREGION_MIRROR", raising=False)
    assert main(["example", "jura"]) == main(["example", "jurra"]) == 2
    assert "and put it in a folder that COREGION_MIRROR names" in caplog.text
    assert "Did you mean 'jura'" in caplog.text and not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", catalogue())
def test_an_example_has_its_credit_and_a_study_that_can_be_fitted(name, public, tmp_path, monkeypatch):
    public("jura/jura.rda")
    assert main(["example", name, "."]) == main(["example", name, "."]) == 0
    assert catalogue()[name].files[0].sha256 in (tmp_path / "CREDIT.md").read_text()
    for analysis in load_study(tmp_path / f"config/studies/{name}.yaml", Config.load({})).analyses.values():
        table = read_table(list(analysis.data.paths), analysis.settings.reading())
        assert len(Problem.of(table, analysis.settings).model.observations.sites) >= 24


def test_a_file_that_was_edited_is_not_replaced(public, tmp_path):
    public("counts/gambia.rda")
    assert main(["example", "gambia"]) == 0
    assert pd.read_csv("gambia/villages.csv")["children"].sum() == 2035
    (tmp_path / "gambia/villages.csv").write_text("mine")
    assert main(["example", "gambia"]) == 2 and (tmp_path / "gambia/villages.csv").read_text() == "mine"


def test_piemontes_rasters_agree_with_its_monitors(public):
    public("piemonte/Temp_GRID.RData")
    assert main(["example", "piemonte", "."]) == 0
    original = pd.read_csv(public("piemonte/Piemonte_data_byday.csv"))
    at = {axis: xr.DataArray(1000 * original[f"UTM{axis.upper()}"]) for axis in "xy"}
    at["time"] = xr.DataArray(pd.to_datetime(original["Date"], format="%d/%m/%y"))
    found = xr.load_dataset("covariates.nc").sel(at, method="nearest").to_dataframe()
    for name, column in (("altitude", "A"), ("temperature", "TEMP"), ("wind", "WS"), ("mixing", "HMIX")):
        assert found[name].corr(original[column]) > 0.9
