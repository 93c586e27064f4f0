"""List the cached chains and the analyses that use them, or prune those that none does."""

import argparse
from pathlib import Path

from coregion.cli.output import emit
from coregion.messages import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", choices=("list", "prune"), default="list")
    parser.add_argument("--results", metavar="DIR", help="the run's folder, if the cache is inside it")
    parser.add_argument(
        "--forget-missing", action="store_true", help="count no project whose folder cannot be found"
    )


def run(arguments: argparse.Namespace) -> None:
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
