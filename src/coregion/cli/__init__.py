"""The `coregion` command. A subcommand is two functions, `NAME_flags` and `NAME`, and holds no statistics."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NoReturn

from coregion.cli.output import LostOutput, check_outputs, guard_streams, say
from coregion.files import give_numba_a_cache
from coregion.messages import InputError, logger, plain_warnings, suggestion
from coregion.version import __version__

COMMANDS = {
    "example": ("projects", "list the example data sets, or fetch one with its study file"),
    "init": ("projects", "make a project folder with an example study, or the papers"),
    "run": ("projects", "run the workflow in the current folder"),
    "status": ("projects", "say what a run would do, and why"),
    "cache": ("projects", "list or prune the cached chains"),
    "read": ("fitting", "write any supported file as one tidy table"),
    "fit": ("fitting", "fit a model and save its posterior"),
    "summary": ("fitting", "summarise a posterior"),
    "predict": ("predicting", "predict at sites or on a grid"),
    "exposure": ("predicting", "give means over areas and periods, from joint draws"),
    "design": ("predicting", "choose where to put new monitors"),
    "plot": ("plotting", "draw a data file, a fit or a map"),
    "table": ("fitting", "write one of a model's own tables"),
    "cv": ("fitting", "compare models by cross-validation"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        say(message)  # argparse would hide a failure to write the help or the version.


def main(arguments: Sequence[str] | None = None) -> int:
    # Chains run side by side, so BLAS threads would only compete, and starting them takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    give_numba_a_cache()
    guard_streams()
    try:
        with warnings.catch_warnings():
            plain_warnings()
            return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except InputError as error:
        logger.error(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        logger.error("Interrupted.")
        return 130
    except LostOutput as lost:
        if isinstance(lost.__cause__, BrokenPipeError):
            return 141  # Its reader, such as `head`, has all that it wants.
        logger.error(f"error: standard output cannot be written ({lost}). Send it elsewhere.")
        return 1


def command_named(name: str) -> tuple[Callable[[argparse.Namespace], int | None], argparse.ArgumentParser]:
    topic = import_module(f"coregion.cli.{COMMANDS[name][0]}")
    command = getattr(topic, name)
    parser = _Parser(f"coregion {name}", description=command.__doc__, allow_abbrev=False)
    getattr(topic, f"{name}_flags")(parser)
    return command, parser


def _dispatch(arguments: list[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name not in COMMANDS:
        if not name.startswith("-"):
            raise InputError(f"there is no command '{name}'. {suggestion(name, COMMANDS)}")
        _overview().parse_args([name])
    command, parser = command_named(name)
    # Everything after `--` belongs to Snakemake.
    end = arguments.index("--") if name == "run" and "--" in arguments else len(arguments)
    parsed, unknown = parser.parse_known_intermixed_args(arguments[1:end])
    if unknown:
        flags = [flag for flag in parser._option_string_actions if flag.startswith("--")]
        flag = unknown[0].partition("=")[0]
        hint = suggestion(flag, flags) if flag.startswith("-") else f"See `{parser.prog} --help`."
        raise InputError(f"{parser.prog} does not take '{unknown[0]}'. {hint}")
    parsed.passed_on = arguments[end + 1 :]
    check_outputs(parsed)
    status = command(parsed) or 0
    say("")  # Whatever a library printed is still in the buffer.
    return status


def _overview() -> argparse.ArgumentParser:
    parser = _Parser(
        "coregion", description="Bayesian models of several correlated quantities in space and time."
    )
    parser.add_argument("--version", action="version", version=f"coregion {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (_, purpose) in COMMANDS.items():
        commands.add_parser(name, help=purpose)
    return parser
