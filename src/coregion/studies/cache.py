"""The cache of chains: a folder per key, which several projects may share at the same time."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from coregion.files import write_text
from coregion.inference.fitting import Problem, run_of
from coregion.messages import InputError, counted, note
from coregion.sampling.sampler import Chain
from coregion.sampling.store import FORMAT_VERSION, ChainStore
from coregion.studies.config import Config
from coregion.studies.digests import digest, sampler_digest
from coregion.studies.step import read_receipt
from coregion.studies.study import FOLDER, load_study

_USERS = ".users"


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


def sample_into_cache(problem: Problem, cache: Path, user: Mapping[str, str]) -> tuple[str, list[Chain]]:
    """The key and its chains, sampling only what the cache lacks.

    `user` is the study, analysis, preset, source and results folder, which keep the key from being pruned.
    """
    recipe = recipe_of(problem)
    key = digest(recipe)
    note(f"Chains are in {cache / key}.")
    # Relative for a cache inside the project, which may then move.
    inside = cache.resolve().is_relative_to(Path.cwd())
    record = {"project": os.path.relpath(".", cache.resolve()) if inside else str(Path.cwd()), **user}
    write_text(cache / _USERS / f"{digest(record)}.json", _versioned(record | {"key": key}))
    # A second job with the same key waits here, and then finds the work done.
    with _lock(cache, key):
        if not read_receipt(cache / key / "recipe.json"):
            write_text(cache / key / "recipe.json", _versioned(recipe))
        for unfinished in (cache / key).glob(".*.part*"):
            unfinished.unlink()
        return key, problem.sample(ChainStore(cache / key))


@dataclass(frozen=True)
class Entry:
    key: str
    model: str
    lengths: list[int]
    megabytes: float
    users: list[str]


def entries(cache: Path, forget_missing: bool = False) -> list[Entry]:
    """Every key, with the analyses whose latest run, in each preset and source, used it."""
    users = list(_users(cache, forget_missing))
    found = []
    for recipe in sorted(cache.glob("*/recipe.json")):
        folder = recipe.parent
        chains = [ChainStore(folder).read(int(path.stem[6:])) for path in folder.glob("chain-*[0-9].npz")]
        found.append(
            Entry(
                key=folder.name,
                model=read_receipt(recipe).get("model", "unknown"),
                lengths=[chain.length for chain in chains if chain],
                megabytes=sum(path.stat().st_size for path in folder.glob("[!.]*")) / 1e6,
                users=sorted(label for key, label in users if key == folder.name),
            )
        )
    return found


def prune(cache: Path, forget_missing: bool = False) -> None:
    """Delete the keys that no study uses, except any that a job is working on."""
    removed = []
    for entry in entries(cache, forget_missing):
        try:
            with _lock(cache, entry.key).acquire(blocking=False):
                if not entry.users:
                    shutil.rmtree(cache / entry.key)
                    removed.append(entry.megabytes)
        except Timeout:
            continue
    note(f"Pruned {counted(len(removed), 'key')}, {sum(removed):.1f} MB.")


def _lock(cache: Path, key: str) -> FileLock:
    (cache / ".locks").mkdir(parents=True, exist_ok=True)
    return FileLock(cache / ".locks" / key)


def _versioned(record: Mapping[str, Any]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1)


def _users(cache: Path, forget_missing: bool) -> Iterator[tuple[str, str]]:
    for user in filter(None, map(read_receipt, (cache / _USERS).glob("*.json"))):
        project = (cache.resolve() / user["project"]).resolve()
        label = f"{user['study']}/{user['analysis']} ({user['preset']}, {user['source']})"
        if not (project / FOLDER).is_dir():
            # It may have moved, or be on another machine.
            if not forget_missing:
                yield user["key"], f"{label} in {project}, which is missing"
        elif _still_declared(project, user):
            yield user["key"], label if project == Path.cwd() else f"{label} in {project}"


def _still_declared(project: Path, user: Mapping[str, str]) -> bool:
    with chdir(project):
        files = [path for path in FOLDER.glob("*.y*ml") if path.stem == user["study"]]
        try:
            config = Config.load({name: user[name] for name in ("preset", "source")})
            return any(user["analysis"] in load_study(path, config).analyses for path in files)
        except InputError:
            return True  # A study that is being edited keeps its chains.
