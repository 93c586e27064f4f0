"""Run the workflow in the current folder. Flags and files after `--` go to Snakemake."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from coregion.messages import InputError
from coregion.studies.jobs import ERRORS
from coregion.studies.layout import SNAKEFILE


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="default: all in config/studies/")
    parser.add_argument("--preset", choices=("quick", "full"), help="quick is a preview (default: full)")
    parser.add_argument("--source", choices=("simulated", "observed", "archive"), help="default: simulated")
    parser.add_argument("--results", metavar="DIR", help="where the output goes (default: results)")
    parser.add_argument("--cores", type=int, metavar="N", help="default: all")


def run(arguments: argparse.Namespace) -> int:
    if arguments.cores is not None and arguments.cores < 1:
        raise InputError("--cores must be at least 1.")
    if not Path("config/studies").is_dir():
        raise InputError(
            "this folder has no config/studies/. Go to a project, or make one with `coregion init`."
        )
    work = Path(".snakemake")
    try:
        work.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"this folder cannot be written ({error.strerror}). Work in a copy of it.") from None
    with tempfile.TemporaryDirectory(prefix="coregion-run-", dir=work) as scratch:
        errors = Path(scratch, "errors").absolute()
        status = _wait(_command(arguments), os.environ | {ERRORS: str(errors)})
        mistakes = errors.read_text(encoding="utf-8").split("\0")[:-1] if errors.exists() else []
    # Analyses that share a table meet the same mistake.
    labels = {message: label for label, _, message in (each.partition("\t") for each in reversed(mistakes))}
    for message, label in labels.items() if status else ():
        print(f"error: {label}: {message}", file=sys.stderr)
    return 2 if status and mistakes else status


def _command(arguments: argparse.Namespace) -> list[str]:
    chosen = {name: getattr(arguments, name) for name in ("preset", "source", "results")}
    chosen["studies"] = ",".join(arguments.studies)
    config = [f"{name}={value}" for name, value in chosen.items() if value]
    # Snakemake keeps only the last --config, so ours joins the user's.
    passed_on = list(arguments.passed_on)
    at = next((i for i, word in enumerate(passed_on) if word in ("--config", "-C")), None)
    if at is not None:
        passed_on[at + 1 : at + 1], config = config, []
    snakefile = "Snakefile" if Path("Snakefile").is_file() else str(SNAKEFILE)
    cores = arguments.cores or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else "all")
    return [
        *(sys.executable, "-m", "snakemake", *(["--config", *config] if config else [])),
        *("--snakefile", snakefile, "--cores", str(cores), "--keep-going", "--rerun-incomplete", *passed_on),
    ]


def _wait(command: list[str], environment: dict[str, str]) -> int:
    with subprocess.Popen(command, env=environment) as snakemake:
        try:
            return snakemake.wait()
        except KeyboardInterrupt:
            # Snakemake got the same signal, and needs a moment to tidy up.
            snakemake.wait()
            raise
