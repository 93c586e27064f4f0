"""Telling a live run from a dead one. Snakemake's own lock cannot, since it outlasts its process."""

import atexit
import shutil
import uuid
from pathlib import Path

from filelock import FileLock, Timeout

from coregion.studies.digests import digest

_FOLDER = Path(".snakemake/coregion/live")


def live_runs() -> list[str]:
    """A mark of the results folder of each run that is under way. The system frees a dead one's file lock."""
    live = []
    for path in _FOLDER.glob("*.lock"):
        try:
            with FileLock(path, blocking=False):
                path.unlink(missing_ok=True)
        except Timeout:
            live.append(path.name.partition("-")[0])
    return live


def mark(results: str) -> str:
    return digest(str(Path(results).resolve()))


def enter(results: str) -> None:
    """Count this process as live until it ends. If no other is, clear what dead runs have left."""
    _FOLDER.mkdir(parents=True, exist_ok=True)
    with FileLock(_FOLDER / "entering"):
        if not live_runs():
            # Files are written atomically and receipts decide what reruns, so nothing is ever incomplete.
            for leftover in ("locks", "incomplete"):
                shutil.rmtree(Path(".snakemake", leftover), ignore_errors=True)
            for snapshot in _FOLDER.parent.glob("plan-*.json"):
                snapshot.unlink()
        own = FileLock(_FOLDER / f"{mark(results)}-{uuid.uuid4().hex}.lock")
        own.acquire()
    atexit.register(own.release)
