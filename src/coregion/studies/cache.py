"""The cache of chains: a folder per key, which several projects may share."""

import json
from pathlib import Path
from typing import Any

from filelock import FileLock

from coregion.files import write_text
from coregion.inference.fitting import Problem, run_of
from coregion.messages import note
from coregion.sampling.sampler import Chain
from coregion.sampling.store import FORMAT_VERSION, ChainStore
from coregion.studies.digests import digest, sampler_digest


def recipe_of(problem: Problem) -> dict[str, Any]:
    """All that decides a chain's draws. Their number does not, nor does the number of chains."""
    run, model = run_of(problem.settings), problem.model
    return {
        "model": problem.settings.model,
        "data": model.observations.digest(),
        "priors": {name: str(prior) for name, prior in model.priors.resolved.items()},
        "set": model.options.model_dump(mode="json"),
        "warmup": run.warmup,
        "seed": run.seed,
        "code": sampler_digest(problem.settings.model),
    }


def sample_into_cache(problem: Problem, cache: Path, label: str) -> tuple[str, list[Chain]]:
    """The key and its chains, sampling only what the cache lacks."""
    recipe = recipe_of(problem)
    folder = cache / digest(recipe)
    note(f"Chains are in {folder}.")
    if not (folder / "recipe.json").is_file():
        write_text(folder / "recipe.json", json.dumps({"format_version": FORMAT_VERSION} | recipe, indent=1))
    # A second job with the same key waits here, and then finds the work done.
    with FileLock(cache / f".{folder.name}.lock"):
        return folder.name, problem.sample(ChainStore(folder), label)
