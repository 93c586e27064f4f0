"""A sampler does not change unnoticed, since cached chains are keyed by the version of its target.

If this fails because a model's posterior is now another, raise its `target_version`. If only the way to it
has changed, leave that. Either way, run this file as a script to record the draws again.

Each case takes two steps from a stored chain. A warm-up would magnify the rounding, which differs between
processors, until the draws had nothing in common.
"""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import coregion
from coregion.inference.fitting import FittedModel
from coregion.models import MODELS
from coregion.sampling.store import ChainStore

pytestmark = pytest.mark.filterwarnings("ignore::coregion.CoregionWarning")

RECORD = Path(__file__).with_name("seeded_draws.json")
STORED = Path(__file__).parents[1] / "stored"
FITS = {path.stem: path for path in sorted(STORED.glob("**/posteriors/*.nc"))}
FITS |= {path.stem: path for path in sorted(STORED.glob("*/*.nc")) if path.with_suffix("").is_dir()}


def stored_chain(case, problem):
    if (beside := FITS[case].with_suffix("")).is_dir():
        return ChainStore(beside).load(0)
    options = problem.model.options.model_dump(mode="json")
    for path in sorted(STORED.glob("release-*/project/results/chains/*/recipe.json")):
        recipe = json.loads(path.read_text())
        same = (recipe["model"], recipe["data"]) == (
            problem.settings.model,
            problem.model.observations.digest(),
        )
        if same and recipe["set"].items() <= options.items():
            return ChainStore(path.parent).load(0)
    raise LookupError(case)


def extended(case, folder):
    """The record of a case, its stored chain, and that chain carried on."""
    problem = coregion.load(FITS[case])._fitted.problem
    stored = stored_chain(case, problem)
    run = {"chains": 1, "warmup": stored.tuned, "draws": stored.length + 2}
    problem = replace(problem, settings=problem.settings.model_copy(update=run))
    ChainStore(folder).save(0, stored)
    (longer,) = problem.sample(ChainStore(folder))
    last = FittedModel.of_chains(problem, [longer]).posterior.isel(chain=0, draw=-1)
    sums = {name: float(f"{np.nansum(np.abs(values)):.8g}") for name, values in last.items()}
    record = {"model": problem.settings.model, "target_version": problem.model.target_version, "sums": sums}
    return record, stored, longer


@pytest.mark.parametrize("case", FITS)
def test_a_stored_chain_goes_on_with_the_recorded_draws(case, tmp_path):
    recorded, (found, stored, longer) = json.loads(RECORD.read_text())[case], extended(case, tmp_path)
    assert longer.length > stored.length and not list(tmp_path.glob("*replaced*"))
    np.testing.assert_equal(longer.draws(stored.length), stored.draws())
    assert found["target_version"] == recorded["target_version"], __doc__
    assert found["sums"] == pytest.approx(recorded["sums"], rel=1e-3), __doc__


def test_every_model_has_recorded_draws():
    assert {each["model"] for each in json.loads(RECORD.read_text()).values()} == set(MODELS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = [f'"{case}": {json.dumps(extended(case, Path(scratch))[0])}' for case in FITS]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
