"""The commands that work on a project folder."""

import argparse
import gc
import json
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from coregion.cli.output import emit, say
from coregion.messages import InputError, logger, note, suggestion
from coregion.studies.layout import SNAKEFILE, WORKFLOW

_MOST_CORES = 100_000
_DRY = "-n", "--dry-run", "--dryrun"
_SHOWING = {*_DRY, "--verbose", "--report", "--lint", "--printshellcmds", "-p", "--logger"}
"""Flags of Snakemake's that ask for its own output."""


def example_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="leave it out to list the examples")
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="default: a folder called NAME")


def example(arguments: argparse.Namespace) -> None:
    """List the example data sets, or make a project folder of one, with its credit and a study file."""
    from coregion.examples import contents, create_example

    if arguments.name is None:
        say("".join(f"{name:11}{holds}\n" for name, holds in contents().items()))
        return
    folder = arguments.folder or Path(arguments.name)
    note(create_example(arguments.name, folder))
    note(f"Made {folder}. In that folder, `coregion run` fits its study and writes results/index.html.")


def init_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="made if it does not exist")
    parser.add_argument("--papers", action="store_true", help="the papers' studies instead of the example")


def init(arguments: argparse.Namespace) -> None:
    """Make a project folder with one small example study, or with the papers."""
    from coregion.studies.layout import create_project

    create_project(arguments.folder, arguments.papers)
    preset = " --preset quick" if arguments.papers else ""
    note(f"Made {arguments.folder}. In that folder, run `coregion run{preset}` and open results/index.html.")


def status_flags(parser: argparse.ArgumentParser) -> None:
    """They choose a run, so `run` has them too."""
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="default: all in config/studies/")
    parser.add_argument("--preset", choices=("quick", "full"), help="quick is a preview (default: full)")
    parser.add_argument("--source", choices=("simulated", "observed", "archive"), help="default: simulated")
    parser.add_argument("--results", metavar="DIR", help="where the output goes (default: results)")
    for flag, form in (("--prior", "NAME=PRIOR"), ("--set", "KEY=VALUE")):
        parser.add_argument(
            flag,
            action="append",
            metavar=f"[ANALYSIS:]{form}",
            help="a change for this run only, in one analysis or in all that have that name; repeats",
        )


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("studies", "preset", "source", "results", "prior", "set")
    return {name: value for name in names if (value := getattr(arguments, name))}


def status(arguments: argparse.Namespace) -> None:
    """Say what a run would do, and why. Nothing is changed."""
    from coregion.studies.plan import Plan

    plan = Plan(_overrides(arguments))
    jobs = {
        f"{plan.steps[output].rule} {plan.steps[output].label}": why for output, why in plan.stale.items()
    }
    width = max(map(len, jobs), default=0)
    say("".join(f"{job:{width}}  {why}\n" for job, why in jobs.items()) or "Everything is up to date.\n")


def run_flags(parser: argparse.ArgumentParser) -> None:
    status_flags(parser)
    parser.add_argument("--cores", type=int, metavar="N", help="default: all")
    parser.add_argument("--profile", metavar="NAME", help="send the jobs to a cluster: slurm or generic")
    parser.add_argument("--verbose", action="store_true", help="show every job, as Snakemake does")


def run(arguments: argparse.Namespace) -> int:
    """Run the workflow in the current folder. Flags and files after `--` go to Snakemake."""
    gc.set_threshold(50_000)  # As in a job: planning is mostly imports.
    from coregion.cli.console import Console
    from coregion.studies.config import Config
    from coregion.studies.snakefile import is_live
    from coregion.studies.study import study_files

    if arguments.cores is not None and not 1 <= arguments.cores <= _MOST_CORES:
        raise InputError(f"--cores must be from 1 to {_MOST_CORES:,}.")
    config = Config.load(_overrides(arguments))
    study_files(config)
    looks_only = {*_DRY, "--config", "-C"} & set(arguments.passed_on)
    if not looks_only and is_live(config.results):
        raise InputError(
            f"another run is writing {config.results}/. Wait for it, or give --results another folder."
        )
    try:
        Path(".snakemake").mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=".snakemake").close()
    except OSError as error:
        raise InputError(f"this folder cannot be written ({error.strerror}). Work in a copy of it.") from None
    console = Console(config.results)
    calm = not arguments.verbose and not _SHOWING & set(arguments.passed_on)
    with _interrupts() as interrupts, console.watching() if calm else nullcontext():
        status = _snakemake(_flags(arguments))
    if interrupts:
        logger.error("Interrupted. Nothing is lost: the same command carries on from here.")
        return 130
    return console.conclude(status)


@contextmanager
def _interrupts() -> Iterator[list[int]]:
    """A list that records each Ctrl-C, since Snakemake reports one as an ordinary failure."""
    heard: list[int] = []

    def interrupt(number: int, _frame: Any) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    usual = signal.getsignal(signal.SIGINT)
    if usual is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        with suppress(KeyboardInterrupt):
            yield heard
    finally:
        signal.signal(signal.SIGINT, usual)


def _flags(arguments: argparse.Namespace) -> list[str]:
    config = [
        f"{name}={json.dumps(v) if isinstance(v, list) else v}" for name, v in _overrides(arguments).items()
    ]
    # Snakemake keeps only the last --config, so ours joins the user's.
    passed_on = list(arguments.passed_on)
    at = next((i for i, word in enumerate(passed_on) if word in ("--config", "-C")), None)
    if at is not None:
        passed_on[at + 1 : at + 1], config = config, []
    flags = ["--config", *config] if config else []
    flags += ["--snakefile", "Snakefile" if Path("Snakefile").is_file() else str(SNAKEFILE)]
    if arguments.profile:
        flags += ["--profile", str(_profile(arguments.profile))]
    if arguments.cores or not (arguments.profile or "--profile" in passed_on):
        from coregion.sampling.running import available_cores

        flags += ["--cores", str(arguments.cores or available_cores())]
    return [*flags, "--keep-going", *passed_on]


def _profile(name: str) -> Path:
    """A folder of that name, or the project's profile, or the installed one."""
    installed = WORKFLOW / "workflow/profiles"
    for folder in (Path(name), Path("workflow/profiles", name), installed / name):
        if (folder / "config.yaml").is_file():
            return folder
    raise InputError(
        f"there is no profile '{name}'. {suggestion(name, (p.name for p in installed.iterdir()))}"
    )


def _snakemake(flags: list[str]) -> int:
    """In this process, so that a signal to `coregion run` reaches Snakemake itself."""
    from snakemake.cli import main

    # The generic profile calls `python`, which must be this one.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    sys.argv = ["snakemake", *flags]
    try:
        main()
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else 1
    return 0


def cache_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", choices=("list", "prune"), default="list", help="default: list")
    parser.add_argument("--results", metavar="DIR", help="the run's folder, if the cache is inside it")
    parser.add_argument(
        "--forget-missing", action="store_true", help="count no project whose folder cannot be found"
    )


def cache(arguments: argparse.Namespace) -> None:
    """List the cached chains and the analyses that use them, or prune those that none does."""
    import pandas as pd

    from coregion.studies import cache
    from coregion.studies.config import Config

    folder = Path(Config.load({"results": arguments.results} if arguments.results else {}).chains_folder)
    if not folder.is_dir() and not Path("config/studies").is_dir():
        raise InputError(f"there is no cache at {folder}. Go to a project folder.")
    if arguments.action == "prune":
        cache.prune(folder, arguments.forget_missing)
        return
    rows = [
        (e.key, e.model, len(e.lengths), min(e.lengths, default=0), round(e.megabytes, 2), "; ".join(e.users))
        for e in cache.entries(folder, arguments.forget_missing)
    ]
    emit(pd.DataFrame(rows, columns=["key", "model", "chains", "draws", "megabytes", "used_by"]), None)
