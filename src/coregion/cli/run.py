"""Run the workflow in the current folder. Flags and files after `--` go to Snakemake."""

import argparse
import gc
import json
import os
import sys
import tempfile
from pathlib import Path

from coregion.cli.workflow_flags import add_choice, overrides
from coregion.messages import InputError, suggestion
from coregion.studies.layout import SNAKEFILE, WORKFLOW


def configure(parser: argparse.ArgumentParser) -> None:
    add_choice(parser)
    parser.add_argument("--cores", type=int, metavar="N", help="default: all")
    parser.add_argument("--profile", metavar="NAME", help="send the jobs to a cluster: slurm or generic")


def run(arguments: argparse.Namespace) -> int:
    gc.set_threshold(50_000)  # As in a job: planning is mostly imports.
    from coregion.studies import liveness
    from coregion.studies.config import Config
    from coregion.studies.jobs import ERRORS
    from coregion.studies.study import study_files

    if arguments.cores is not None and arguments.cores < 1:
        raise InputError("--cores must be at least 1.")
    config = Config.load(overrides(arguments))
    study_files(config)
    looks_only = {"-n", "--dry-run", "--dryrun", "--config", "-C"} & set(arguments.passed_on)
    if not looks_only and liveness.mark(config.results) in liveness.live_runs():
        raise InputError(
            f"another run is writing {config.results}/. Wait for it, or give --results another folder."
        )
    try:
        Path(".snakemake").mkdir(exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix="coregion-run-", dir=".snakemake")
    except OSError as error:
        raise InputError(f"this folder cannot be written ({error.strerror}). Work in a copy of it.") from None
    with scratch:
        errors = Path(scratch.name, "errors").absolute()
        os.environ[ERRORS] = str(errors)
        status = _snakemake(_flags(arguments))
        mistakes = errors.read_text(encoding="utf-8").split("\0")[:-1] if errors.exists() else []
    # Analyses that share a table meet the same mistake.
    labels = {message: label for label, _, message in (each.partition("\t") for each in reversed(mistakes))}
    for message, label in labels.items() if status else ():
        print(f"error: {label}: {message}", file=sys.stderr)
    return 2 if status and mistakes else status


def _flags(arguments: argparse.Namespace) -> list[str]:
    config = [
        f"{name}={json.dumps(v) if isinstance(v, list) else v}" for name, v in overrides(arguments).items()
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
