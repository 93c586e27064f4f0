"""Finding the tables in files, folders and archives, by what the files hold and not by their names."""

import io
import json
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING, Any

import pandas as pd

from coregion.io import limits
from coregion.io.account import Account
from coregion.io.options import ReadOptions
from coregion.io.sheets.cells import FrameSheet, Sheet, choose, foreign
from coregion.io.sheets.r_data import r_objects
from coregion.io.sheets.text import Opener, TextSheet
from coregion.messages import InputError, listing, suggestion

if TYPE_CHECKING:
    from coregion.io.sheets.gis import Features

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file. Save it as xlsx or CSV.",
    rb"%PDF": "is a PDF. Ask its publisher for the table as CSV.",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|head|body)": (
        "is a web page or XML, not a table. A download may have failed: open it in a browser to see why."
    ),
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Run 'git lfs pull'.",
}
_PAPERWORK = re.compile(
    r"[._]|~\$|(readme|licen[cs]e)\b|(thumbs\.db|desktop\.ini)$|.*\.(md|pdf)$", re.IGNORECASE
)
_BESIDE_SHAPEFILE = re.compile(r"(.*?)\.(dbf|shx|prj|qpj|cpg|sbn|sbx|qix|qmd|shp\.xml)", re.IGNORECASE)


@dataclass(frozen=True)
class _File:
    name: str
    stem: str
    open: Opener
    size: int
    depth: int = 0
    beside: Callable[[str], "_File | None"] = lambda suffix: None
    """The file of the same name with another suffix."""

    def content(self) -> bytes:
        with self.open() as stream:
            chunks = []
            while chunk := stream.read(2**24):
                chunks.append(chunk)
                limits.check_in_memory(self.name, sum(map(len, chunks)))
        return b"".join(chunks)


def files_in(path: Path, account: Account) -> list[Path]:
    """The file itself, or the data files in a folder and its subfolders."""
    if not path.is_dir():
        if not path.exists():
            siblings = [each.name for each in path.parent.glob("*")] if path.parent.is_dir() else []
            hint = suggestion(path.name, siblings)
            raise InputError(f"{path}: there is no such file. {hint if '?' in hint else 'Check the path.'}")
        return [path]
    files = []
    for file in path.rglob("*"):
        if file.is_file() and not any(part.startswith(".") for part in file.relative_to(path).parts):
            files.append(file)
        if len(files) > limits.FILES:
            raise InputError(f"{path}: holds more than {limits.FILES:,} files, the limit. Name a subfolder.")
    if skipped := sorted(file.name for file in files if _PAPERWORK.match(file.name)):
        account.remark(f"Passed over {listing(skipped)} in {path}.")
    if len(skipped) == len(files):
        raise InputError(f"{path}: the folder holds no data files. Put them there, or name another.")
    return sorted(
        map(Path, _without_sidecars([str(file) for file in files if not _PAPERWORK.match(file.name)]))
    )


def _without_sidecars(names: list[str]) -> list[str]:
    shapefiles = {name[:-4] for name in names if name.casefold().endswith(".shp")}
    return [name for name in names if not ((m := _BESIDE_SHAPEFILE.fullmatch(name)) and m[1] in shapefiles)]


def sheets_in(path: Path, name: str, options: ReadOptions, account: Account) -> Iterator[Sheet]:
    for found in _contents(_on_disk(path, name), options, account):
        yield found if isinstance(found, Sheet) else found.sheet(account)


def features_in(path: Path, layer: str | None = None) -> "Features":
    """The geometries of a GeoJSON file, GeoPackage, GeoParquet file or shapefile, which may be zipped."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    found = list(_contents(_on_disk(path, str(path)), ReadOptions(sheet=layer), Account()))
    layers = {each.source: each for each in found if not isinstance(each, Sheet)}
    if not layers:
        raise InputError(f"{path}: holds no geometries. Save them as GeoJSON, a GeoPackage or a shapefile.")
    return layers[choose(str(path), layers, None, "layer")]


def sheet_of(source: Any, options: ReadOptions, account: Account) -> Sheet | None:
    """A DataFrame, GeoDataFrame or Dataset as a sheet."""
    if (xarray := sys.modules.get("xarray")) and isinstance(source, xarray.Dataset):
        from coregion.io.sheets.netcdf import dataset_sheet

        return dataset_sheet(source, "the Dataset", "site", options, account)
    if not isinstance(source, pd.DataFrame):
        return None
    if hasattr(type(source), "__geo_interface__") and hasattr(source, "geometry"):
        from coregion.io.sheets.gis import features_of

        return features_of(source).sheet(account)
    return FrameSheet(source, "the DataFrame", "site")


def _on_disk(path: Path, name: str) -> _File:
    def beside(suffix: str) -> _File | None:
        others = (path.with_suffix(each) for each in (suffix, suffix.upper()))
        return next((_on_disk(other, other.name) for other in others if other.is_file()), None)

    opener: Opener = partial(_guarded, name, lambda: path.open("rb"))
    file = _File(name, path.stem, opener, path.stat().st_size, beside=beside)
    limits.check_file(name, file.size)
    if not path.is_file():
        # A pipe can be read only once, and recognising a file takes a second look.
        content = file.content()
        file = _File(name, path.stem, partial(io.BytesIO, content), len(content))
    return file


@contextmanager
def _guarded(name: str, opener: Opener) -> Iterator[IO[bytes]]:
    from lzma import LZMAError

    try:
        with opener() as stream:
            yield stream
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"{name}: cannot be opened ({error.strerror}). Check its permissions.") from error
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, LZMAError, NotImplementedError) as error:
        raise InputError(f"{name}: is damaged or cut short ({error}). Download or save it again.") from error


def _contents(file: _File, options: ReadOptions, account: Account) -> Iterator["Sheet | Features"]:
    with file.open() as stream:
        start = stream.read(512)
    for signature, complaint in _REFUSED.items():
        if re.match(signature, start):
            raise InputError(f"{file.name}: {complaint}")
    compression = next((name for signature, name in _COMPRESSIONS.items() if re.match(signature, start)), "")
    zipped = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if (compression or zipped) and file.depth > 1:
        raise InputError(f"{file.name}: is an archive inside archives. Unpack it first.")
    if compression:
        opener: Opener = partial(_guarded, file.name, partial(_decompressed, file, compression))
        stem = re.sub(r"\.(csv|tsv|txt|(geo)?json)$", "", file.stem)
        yield from _contents(_File(file.name, stem, opener, file.size, file.depth + 1), options, account)
    elif zipped:
        yield from _zipped(file, options, account)
    elif start.startswith(NETCDF):
        from coregion.io.sheets.netcdf import netcdf_sheet

        yield netcdf_sheet(file.content(), file.name, file.stem, options, account)
    elif re.match(rb"RDX[23]\n|X\n\0\0\0[\x02\x03]", start):
        yield _r_table(file, options.sheet, account)
    elif start.startswith(b"PAR1\x15"):
        yield _parquet(file)
    elif start.startswith(b"SQLite format 3\0"):
        from coregion.io.sheets.gis import from_geopackage

        yield from_geopackage(file.content(), file.name, file.stem, options.sheet)
    elif start.startswith(b"\0\0\x27\x0a"):
        from coregion.io.sheets.gis import from_shapefile

        others = {suffix: file.beside(suffix) for suffix in (".dbf", ".shx", ".prj", ".cpg")}
        files = {suffix: other.content() for suffix, other in (others | {".shp": file}).items() if other}
        yield from_shapefile(files, file.name, file.stem, options.encoding)
    elif re.match(rb'[\xef\xbb\xbf\xfe\xff\s]*(\{\s*["}]|\[\s*[{\]])', start.replace(b"\0", b"")):
        yield _json(file)
    else:
        yield TextSheet(file.open, file.name, file.stem, options.encoding, account)


class _Metered(io.RawIOBase):
    """A decompressed stream, whose size is known only as it is read."""

    def __init__(self, stream: IO[bytes], file: _File) -> None:
        self._stream, self._file, self._count = stream, file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self._count += len(data)
        limits.check_expansion(self._file.name, self._file.size, self._count)
        return len(data)


@contextmanager
def _decompressed(file: _File, compression: str) -> Iterator[IO[bytes]]:
    with file.open() as packed, import_module(compression).open(packed) as stream:
        yield io.BufferedReader(_Metered(stream, file), 2**16)


@contextmanager
def _member(file: _File, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with file.open() as packed, zipfile.ZipFile(packed) as archive:
        with foreign(file.name, "a zip archive"):
            stream = archive.open(member)
        with stream:
            yield stream


def _zipped(file: _File, options: ReadOptions, account: Account) -> Iterator["Sheet | Features"]:
    with file.open() as packed, foreign(file.name, "a zip archive"), zipfile.ZipFile(packed) as archive:
        members = {member.filename: member for member in archive.infolist() if not member.is_dir()}
    unpacked = sum(member.file_size for member in members.values())
    limits.check_expansion(file.name, file.size, unpacked)
    if "xl/workbook.xml" in members:
        from coregion.io.sheets.workbook import workbook_sheet

        limits.check_in_memory(file.name, unpacked)
        yield workbook_sheet(file.content(), file.name, file.stem, options, account)
        return
    if "content.xml" in members or "[Content_Types].xml" in members:
        raise InputError(
            f"{file.name}: is an office document, but not an xlsx workbook. Save it as xlsx or CSV."
        )
    names = _without_sidecars(
        sorted(name for name in members if not _PAPERWORK.match(PurePosixPath(name).name))
    )
    if len(names) > limits.FILES:
        raise InputError(f"{file.name}: holds more than {limits.FILES:,} files, the limit. Split it.")
    if not names or (options.sheet and len(names) > 1):
        names = [choose(file.name, names, options.sheet, "file")]

    def inner(name: str) -> _File:
        if members[name].flag_bits & 1:
            raise InputError(f"{file.name}: needs a password. Unpack it first.")
        label, path = file.name if len(names) == 1 else f"{file.name}/{name}", PurePosixPath(name)

        def beside(suffix: str) -> _File | None:
            others = (str(path.with_suffix(each)) for each in (suffix, suffix.upper()))
            return next((inner(other) for other in others if other in members), None)

        opener: Opener = partial(_guarded, label, partial(_member, file, members[name]))
        return _File(label, path.stem, opener, members[name].compress_size, file.depth + 1, beside)

    for name in names:
        yield from _contents(inner(name), options, account)


def _parquet(file: _File) -> "Sheet | Features":
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    with foreign(file.name, "Parquet"):
        opened = ParquetFile(pa.BufferReader(file.content()))
        about = opened.metadata
        unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check_in_memory(file.name, max(unpacked, 8 * about.num_rows * about.num_columns))
        table = opened.read(use_threads=False)
        for at, field in enumerate(table.schema):
            if pa.types.is_decimal(field.type):
                # A direct cast can miss the nearest float.
                table = table.set_column(at, field.name, table[at].cast(pa.string()).cast(pa.float64()))
        frame = table.to_pandas(use_threads=False)
        if described := (about.metadata or {}).get(b"geo"):
            from coregion.io.sheets.gis import from_geoparquet

            return from_geoparquet(frame, json.loads(described), file.name, file.stem)
    return FrameSheet(frame, file.name, file.stem)


def _r_table(file: _File, chosen: str | None, account: Account) -> Sheet:
    with foreign(file.name, "an R data file"):
        objects = r_objects(file.content(), file.name, account)
    named = objects if isinstance(objects, dict) else {file.stem: objects}
    tables = {str(name): table for name, table in named.items() if isinstance(table, pd.DataFrame)}
    return FrameSheet(tables[choose(file.name, tables, chosen, "table")], file.name, file.stem)


def _json(file: _File) -> "Sheet | Features":
    """GeoJSON, or a list of records, alone or as the `Data` of an answer from EPA's API."""
    with foreign(file.name, "JSON"):
        document = json.loads(file.content())
        if isinstance(document, dict) and {"features", "geometry", "coordinates", "geometries"} & set(
            document
        ):
            from coregion.io.sheets.gis import from_geojson

            return from_geojson(document, file.name, file.stem)
        records = document.get("Data", document.get("Body")) if isinstance(document, dict) else document
        if not records and isinstance(document, dict) and document.get("Header"):
            header = document["Header"][0]
            said = " ".join(map(str, [header.get("status", ""), *header.get("error", [])]))
            raise InputError(f"{file.name}: holds no data; the server said {said!r}. Change the request.")
    if not (records and isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        raise InputError(f"{file.name}: is JSON, but not a list of records. Save the table as CSV.")
    return FrameSheet(pd.DataFrame(records), file.name, file.stem)
