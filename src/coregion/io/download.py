"""Getting a data file: from where it already is, from a mirror folder, or from its address."""

import os
import re
import sys
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from queue import Empty, Full, Queue
from shutil import copyfile
from threading import Event, Thread
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from coregion import files
from coregion.io import limits
from coregion.messages import InputError, note

if TYPE_CHECKING:
    from collections.abc import Callable

    import requests

MIRROR = "COREGION_MIRROR"
TIMEOUT = (10.0, 60.0)
"""Seconds to connect, and to wait for more data."""
PAUSES = (1.0, 4.0, 15.0)
"""Seconds before each further try."""
LONGEST_PAUSE = 120.0
LEAST_BYTES = 2**16
"""What a server must send in each span of the two timeouts together, which is about 1 kB a second."""
LONGEST_DOWNLOAD = 12 * 3600.0


class _Failure(Exception):
    """`pause` is the least wait before another try, or None if none can help."""

    def __init__(self, reason: str, pause: float | None = None) -> None:
        super().__init__(reason)
        self.pause = pause


def fetch(url: str, target: Path, sha256: str | None, keeps: bool = True) -> str:
    """Make `target` hold the file at `url`, and return its checksum. `sha256` pins the content.

    Unless the caller `keeps` the target, a user cannot be told to put the file there.
    """
    expected = sha256.lower() if sha256 else None
    if target.is_file():
        found = files.sha256(target)
        if found == expected or (expected is None and not _fault(target, url)):
            return found
        note(f"{target} is not the expected file, so it will be replaced.")
    if mirrored := _in_mirror(url, target, expected):
        with files.atomic(target) as scratch:
            copyfile(mirrored, scratch)
        return expected or files.sha256(target)
    pauses = iter(PAUSES)
    while True:
        try:
            return _download(url, target, expected)
        except _Failure as failure:
            pause = next(pauses, None)
            if pause is None or failure.pause is None or failure.pause > LONGEST_PAUSE:
                there = f"save it as {target}, or " if keeps else ""
                raise InputError(
                    f"{_public(url)}: cannot be downloaded: {failure}. Get the file another way and {there}"
                    f"put it in a folder that {MIRROR} names."
                ) from None
            pause = max(pause, failure.pause)
            note(f"{_public(url)}: {failure}. Trying again in {pause:g} s.")
            sleep(pause)


def _public(url: str) -> str:
    """The address without a password or key, since messages end up in logs."""
    return re.sub(r"(?<=://)[^/@]*@|(?<=[?&]key=)[^&]*", "", url)


def _file_name(url: str) -> str:
    return unquote(url.partition("?")[0].partition("#")[0].rpartition("/")[2])


def _in_mirror(url: str, target: Path, expected: str | None) -> Path | None:
    names = {target.name, _file_name(url)}
    for folder in (Path(name).expanduser() for name in os.environ.get(MIRROR, "").split(os.pathsep) if name):
        if not folder.is_dir():
            raise InputError(f"{MIRROR} names {folder}, which is not a folder. Correct it or unset it.")
        present = sorted(path for path in folder.rglob("*") if path.is_file() and os.access(path, os.R_OK))
        if expected:
            # Likely names and small files first, so that a large mirror is seldom read through.
            present.sort(key=lambda path: (path.name not in names, path.stat().st_size))
            matches = (path for path in present if files.sha256(path) == expected)
        else:
            matches = (path for path in present if path.name in names and not _fault(path, url))
        if match := next(matches, None):
            return match
    return None


def _fault(path: Path, url: str) -> str:
    """Why a file with no checksum to meet is still plainly not the data."""
    import zipfile

    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        return "the file is empty"
    if re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml)", start, re.IGNORECASE):
        return "the server sent a web page in place of the file"
    if _file_name(url).lower().endswith(".zip") and not zipfile.is_zipfile(path):
        return "what the server sent is not a whole zip archive"
    return ""


def _download(url: str, target: Path, expected: str | None) -> str:
    with files.atomic(target) as scratch:
        _receive(url, scratch, target.name)
        found = files.sha256(scratch)
        if found != expected and (fault := _fault(scratch, url)):
            raise _Failure(fault, 0)
        if expected and found != expected:
            raise _Failure(f"its SHA-256 is {found}, not the pinned {expected}, so the file has changed")
    note(f"Downloaded {target.name} ({limits.size(target.stat().st_size)}, SHA-256 {found}).")
    return found


def _receive(url: str, scratch: Path, name: str) -> None:
    with closing(_watched(_pieces(url))) as pieces:
        total = next(pieces)
        limits.check_file(_public(url), total or 0)
        with scratch.open("wb") as file, _progress(name, total) as advance:
            for chunk in pieces:
                advance(file.write(chunk))
                limits.check_file(_public(url), file.tell())
            if total is not None and file.tell() != total:
                raise _Failure("the connection dropped", 0)


def _watched(pieces: Generator[Any, None, None]) -> Generator[Any, None, None]:
    """`pieces`, fetched by a thread, since a socket's timeout starts afresh with each byte of a drip."""
    passed: Queue[Any] = Queue(16)
    abandoned = Event()

    def pass_on(piece: object) -> bool:
        while not abandoned.is_set():
            with suppress(Full):
                passed.put(piece, timeout=0.1)
                return True
        return False

    def fetch_all() -> None:
        try:
            with closing(pieces):
                if all(map(pass_on, pieces)):
                    pass_on(StopIteration())
        except Exception as error:
            pass_on(error)

    Thread(target=fetch_all, daemon=True).start()
    start = since = monotonic()
    received = 0
    try:
        while True:
            left = min(since + sum(TIMEOUT), start + LONGEST_DOWNLOAD) - monotonic()
            if left <= 0:
                raise Empty
            piece = passed.get(timeout=left)
            if isinstance(piece, StopIteration):
                return
            if isinstance(piece, Exception):
                raise piece
            yield piece
            received += len(piece) if isinstance(piece, bytes) else LEAST_BYTES
            if received >= LEAST_BYTES:
                since, received = monotonic(), 0
    except Empty:
        raise _Failure("the server sends too slowly ever to finish") from None
    finally:
        abandoned.set()


def _pieces(url: str) -> Generator[Any, None, None]:
    """The length that the server announces, or None, and then the file's bytes."""
    import requests
    from urllib3.exceptions import HTTPError

    try:
        if urlsplit(url).scheme not in ("http", "https"):
            raise _Failure("the address does not start with https:// or http://")
        with requests.get(url, stream=True, timeout=TIMEOUT, headers={"User-Agent": "coregion"}) as response:
            _check_status(response)
            length = response.headers.get("Content-Length", "")
            yield int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else None
            yield from response.iter_content(LEAST_BYTES)
    except requests.exceptions.SSLError as error:
        raise _Failure("the server's certificate could not be verified") from error
    except requests.Timeout as error:
        raise _Failure("the server did not answer in time", 0) from error
    except requests.exceptions.ChunkedEncodingError as error:
        raise _Failure("the connection dropped", 0) from error
    except requests.ConnectionError as error:
        offline = "NameResolutionError" in str(error) or "unreachable" in str(error)
        reason = "there is no network, or no such server" if offline else "the connection failed"
        raise _Failure(reason, None if offline else 0) from error
    except (requests.RequestException, HTTPError, ValueError) as error:
        raise _Failure(f"the request failed ({type(error).__name__})") from error


def _check_status(response: "requests.Response") -> None:
    status = response.status_code
    if status == 200:
        return
    if status in (404, 410):
        raise _Failure(f"the server has no such file ({status}); check the year and the code in the address")
    passing = status in (408, 429) or status >= 500
    reason = "the server asks for fewer requests (429)" if status == 429 else f"the server answered {status}"
    pause = _asked_pause(response) if passing else None
    if pause and pause > LONGEST_PAUSE:
        reason += f", and asks for a wait of {pause / 60:,.0f} minutes"
    raise _Failure(reason, pause)


def _asked_pause(response: "requests.Response") -> float:
    """Retry-After is seconds or a date. A date counts from the server's own, since our clock may differ."""
    from email.utils import parsedate_to_datetime

    def moment(header: str) -> datetime | None:
        try:
            parsed = parsedate_to_datetime(response.headers.get(header, ""))
        except (ValueError, OverflowError):
            return None
        return parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)

    if (asked := response.headers.get("Retry-After", "").strip()).isdecimal():
        return float(asked)
    until = moment("Retry-After")
    return max((until - (moment("Date") or datetime.now(UTC))).total_seconds(), 0) if until else 0


@contextmanager
def _progress(name: str, total: int | None) -> Iterator["Callable[[int], None]"]:
    """A bar on a terminal, and one line in a log."""
    if not sys.stderr.isatty():
        note(f"Downloading {name}{f' ({limits.size(total)})' if total else ''}.")
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        DownloadColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(name, total=total)
        yield lambda count: progress.advance(task, count)
