"""Make a project folder with one small example study, or with the papers."""

import argparse
from pathlib import Path

from coregion.messages import note


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="made if it does not exist")
    parser.add_argument("--papers", action="store_true", help="the papers' studies instead of the example")


def run(arguments: argparse.Namespace) -> None:
    from coregion.studies.project import create_project

    create_project(arguments.folder, arguments.papers)
    preset = " --preset quick" if arguments.papers else ""
    note(f"Made {arguments.folder}. In that folder, run `coregion run{preset}` and open results/index.html.")
