"""The `coregion` command. Each subcommand is a module with `configure` and `run`, and holds no statistics."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from coregion import __version__
from coregion.files import give_numba_a_cache
from coregion.messages import InputError, plain_warnings, suggestion

COMMANDS = {
    "init": "make a project folder with an example study, or the papers",
    "run": "run the workflow in the current folder",
    "status": "say what a run would do, and why",
    "cache": "list or prune the cached chains",
    "read": "write any supported file as one tidy table",
    "fit": "fit a model and save its posterior",
    "summary": "summarise a posterior",
    "predict": "predict at sites or on a grid",
    "exposure": "give means over areas and periods, from joint draws",
    "design": "choose where to put new monitors",
    "table": "write one of a model's own tables",
    "cv": "compare models by cross-validation",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(arguments: Sequence[str] | None = None) -> int:
    # Chains run side by side, so BLAS threads would only compete, and starting them takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    give_numba_a_cache()
    try:
        with warnings.catch_warnings():
            plain_warnings()
            return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _dispatch(arguments: list[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name not in COMMANDS:
        if not name.startswith("-"):
            raise InputError(f"there is no command '{name}'. {suggestion(name, COMMANDS)}")
        _overview().parse_args([name])
    command = import_module(f"coregion.cli.{name}")
    parser = _Parser(f"coregion {name}", description=command.__doc__, allow_abbrev=False)
    command.configure(parser)
    # Everything after `--` belongs to Snakemake.
    end = arguments.index("--") if name == "run" and "--" in arguments else len(arguments)
    parsed, unknown = parser.parse_known_intermixed_args(arguments[1:end])
    if unknown:
        flags = [flag for flag in parser._option_string_actions if flag.startswith("--")]
        flag = unknown[0].partition("=")[0]
        hint = suggestion(flag, flags) if flag.startswith("-") else f"See `{parser.prog} --help`."
        raise InputError(f"{parser.prog} does not take '{unknown[0]}'. {hint}")
    parsed.passed_on = arguments[end + 1 :]
    return command.run(parsed) or 0


def _overview() -> argparse.ArgumentParser:
    parser = _Parser(
        "coregion", description="Bayesian models of several correlated quantities in space and time."
    )
    parser.add_argument("--version", action="version", version=f"coregion {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        commands.add_parser(name, help=purpose)
    return parser
