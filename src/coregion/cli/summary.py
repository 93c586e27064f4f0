"""Give each parameter's posterior mean, sd and quantiles, with its effective draws and R-hat."""

import argparse
from pathlib import Path

from coregion.cli.output import check_output, emit
from coregion.messages import warn


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fit", type=Path, metavar="FIT.nc", help="a file made by `coregion fit` or the workflow"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.csv", help="default: standard output")


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.output, [arguments.fit], (".csv",))
    from coregion.inference.fit import FitView, load

    fit = load(arguments.fit)
    emit(fit.summary(), arguments.output)
    if message := FitView(fit).convergence_warning():
        warn(message)
