"""Where a command's result goes."""

import io
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from coregion.files import csv_text, write_csv
from coregion.messages import InputError

if TYPE_CHECKING:
    import pandas as pd


def check_output(path: Path | None, inputs: Iterable[str | Path | None], suffixes: tuple[str, ...]) -> None:
    """Before any long work: the result can be written there, and destroys no input."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give the name of a file.")
    if any(name and path.exists() and Path(name).exists() and path.samefile(name) for name in inputs):
        raise InputError(f"{path}: is also an input, which would be lost. Choose another name.")
    if path.suffix.lower() not in (*suffixes, ""):
        raise InputError(f"{path}: this command writes {' or '.join(suffixes)} files. Change the ending.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"{path}: cannot be written, since {folder} is not a writable folder. Choose another."
        )


def emit(table: "pd.DataFrame", path: Path | None) -> None:
    """To the file, or else to standard output: aligned on a terminal, CSV in a pipe."""
    if path is not None:
        write_csv(path, table)
    elif sys.stdout.isatty():
        print(table.to_string(index=False, na_rep="", float_format=_short))
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # What is piped to a file must read back, whatever the locale.
            sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.write(csv_text(table))


def _short(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.5g}"
