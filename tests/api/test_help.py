"""The public names explain themselves, and say nothing that the settings behind them do not."""

import doctest
import inspect
import json
import re
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coregion
from coregion.analysis.exposure import Request
from coregion.api.estimators import Estimator
from coregion.api.keywords import Comparing, Fitting, Reading
from coregion.inference.flags import FitSettings, ValidationOptions
from coregion.io.options import ReadOptions
from coregion.models import MODELS, model_class

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning", "ignore::FutureWarning")

PUBLIC = {
    name: getattr(coregion, name) for name in coregion.__all__ if not name.endswith(("Error", "Warning"))
}
CLASSES = {
    name: kind for name, kind in PUBLIC.items() if inspect.isclass(kind) and issubclass(kind, Estimator)
}
PUBLIC |= {"LMC.fit": coregion.LMC.fit} | {
    f"Fit.{name}": method for name, method in inspect.getmembers(coregion.Fit, callable) if name[0] != "_"
}
SQUARE = {"type": "Polygon", "coordinates": [[[-2, 52], [-1.8, 52], [-1.8, 52.2], [-2, 52.2], [-2, 52]]]}


def defaults(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def defaults_of(settings):
    return {
        name: field.get_default(call_default_factory=True) for name, field in settings.model_fields.items()
    }


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The fit that examples speak of, in a folder with their simulated files. Every model's run is short."""
    rng = np.random.default_rng(0)
    stations = pd.DataFrame(rng.uniform((-2.5, 51.5), (-1.5, 52.5), (20, 2)), columns=["lon", "lat"])
    stations = stations.assign(site=[f"S{number}" for number in range(20)], traffic=rng.lognormal(size=20))
    daily = stations[:5].merge(pd.DataFrame({"date": pd.date_range("2020-01-01", periods=60)}), "cross")
    with chdir(tmp_path_factory.mktemp("examples")), pytest.MonkeyPatch.context() as patch:
        for name, table in (("stations", stations), ("daily", daily)):
            values = {f"{gas} (ug/m3)": rng.lognormal(3, 0.3, len(table)) for gas in ("NO", "NO2")}
            table.assign(**values).to_csv(f"{name}.csv", index=False)
        stations[:2].assign(site=["p", "q"], lat=52.0).to_csv("homes.csv", index=False)
        town = {"type": "Feature", "properties": {"name": "Centre"}, "geometry": SQUARE}
        Path("towns.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [town]}))
        for name in MODELS:
            for key, length in (("chains", 1), ("draws", 10), ("warmup", 10)):
                patch.setattr(model_class(name), key, length)
        fit = coregion.LMC(["NO", "NO2"], transform="log").fit("stations.csv")
        fit.save("fit.nc")
        yield {"coregion": coregion, "fit": fit}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_an_example_that_runs(name, examples):
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, dict(examples), name, None, None)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted and not result.failed


def test_the_manuals_examples_run(examples):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    assert isinstance(names["fit"], coregion.Fit)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"Fit"}))
def test_every_argument_is_named_typed_and_described(name):
    described = re.findall(r"^    ([\w, ]+): (?!None\.)", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    arguments = [each for each in inspect.signature(PUBLIC[name]).parameters.values() if each.name != "self"]
    assert all(each.kind is not each.VAR_KEYWORD and each.annotation is not each.empty for each in arguments)
    assert sorted(each.name for each in arguments) == sorted(re.findall(r"\w+", " ".join(described)))


@pytest.mark.parametrize("kind", CLASSES.values(), ids=CLASSES)
def test_a_class_has_its_models_options_with_their_defaults(kind):
    options = {name: value for name, value in defaults(kind).items() if name not in defaults(Estimator)}
    assert options == defaults_of(model_class(kind._model).Options)


def test_the_typed_keywords_are_the_flags():
    assert Reading.__annotations__.keys() == ReadOptions.model_fields.keys()
    assert Comparing.__annotations__.keys() == FitSettings.model_fields.keys() - {"model"}
    of_the_model = {*defaults(Estimator), "set"} - {"family", "size"}  # A fit may be given those two.
    assert Comparing.__annotations__.keys() - Fitting.__annotations__.keys() == of_the_model
    assert defaults_of(ValidationOptions).items() <= defaults(coregion.cross_validate).items()
    for method in (coregion.Fit.exposure, coregion.Fit.exposure_draws):
        assert defaults_of(Request).items() <= defaults(method).items()


def test_a_default_may_be_written_out(examples):
    fit, reading = examples["fit"], defaults_of(ReadOptions)
    assert fit.predict(grid=2, **reading).identical(fit.predict(grid=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: coregion.LMC("NO", corelation="matern"),
            "LMC has no option 'corelation'. Did you mean 'corr",
        ),
        (lambda: coregion.LMC("NO", draws=5), r"Give it to \.fit"),
        (lambda: coregion.NestedLMC("NO", structures=9), "less than or equal to 4"),
        (lambda: coregion.LMC("NO").fit("stations.csv", darws=5), "Did you mean 'draws'"),
        (lambda: coregion.LMC("NO").fit("stations.csv", smoothness=1), "belongs to the model"),
        (lambda: coregion.read("stations.csv", dayly=True), "Did you mean 'daily'"),
        (lambda: coregion.load("fit.nc").exposure(at="homes.csv", periode="all"), "Did you mean 'period'"),
        (lambda: coregion.cross_validate("stations.csv", "lmc", outcome="NO"), "Did you mean 'outcomes'"),
    ],
)
def test_a_mistaken_argument_gets_a_suggestion(call, message, examples):
    with pytest.raises(coregion.InputError, match=message):
        call()


def test_importing_the_package_imports_nothing_heavy():
    code = "import sys, coregion; sys.exit(bool({'numpy', 'pydantic'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
