"""The flags that choose a run, which `run` and `status` share."""

import argparse
from typing import Any


def add_choice(parser: argparse.ArgumentParser) -> None:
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


def overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("studies", "preset", "source", "results", "prior", "set")
    return {name: value for name in names if (value := getattr(arguments, name))}
