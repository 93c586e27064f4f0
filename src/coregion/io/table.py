"""Measurements as read: one row for each site and time, whatever file they came from."""

import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coregion.files import atomic
from coregion.io import clocks, limits, pollutants
from coregion.io.account import Account
from coregion.io.labels import Labels
from coregion.io.options import ReadOptions
from coregion.io.parts import Part, Readings
from coregion.io.sheets.cells import FrameSheet, Sheet
from coregion.io.sheets.opening import NETCDF
from coregion.io.tidy import gather
from coregion.messages import InputError, counted, listing, suggestion

FORMAT = "coregion table"
VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Build one with `read_table`, `Table.from_wide` or `Table.load`; get values with `wide` or `tidy`."""

    source: str
    sites: Labels
    """Each row's site."""
    times: np.ndarray | None
    points: np.ndarray | None
    """The coordinates of each of `sites.names`."""
    coordinates: tuple[str, str] | None
    variables: Mapping[str, Readings]
    texts: Mapping[str, Labels]
    headings: tuple[str, ...] = ()
    """What the file calls its coordinates."""
    named: bool = True
    notes: tuple[str, ...] = ()
    clock: str = ""
    """What `times` are on, and so what their days follow. See `clocks`."""
    offsets: np.ndarray | None = None
    """Only for midnights that were written with a clock, which stay as dates: each one's offset from UTC."""
    stamps: str = ""
    """What the file's stamps marked, if that is known. Those that ended their intervals have been moved."""
    moved: int = 0
    """The seconds by which they were moved, if only their spacing said how long the intervals are."""
    crs: str = ""
    """What the file says that its planar x and y are in."""
    origins: Labels | None = None
    lines: np.ndarray | None = None
    """Where each row was first seen: 'a.csv, line' and 12."""

    @classmethod
    def from_wide(
        cls,
        frame: pd.DataFrame,
        source: str = "the table",
        units: Mapping[str, str] | None = None,
        notes: Iterable[str] = (),
    ) -> "Table":
        """From columns `site`, `lon`/`lat` or `x`/`y`, perhaps `time`, and one for each variable."""
        sheet = FrameSheet(frame, source, source, units)
        table = cls.from_sheets(source, [[sheet]], ReadOptions(missing=("none",)), Account())
        return replace(table, notes=tuple(notes))

    @classmethod
    def from_sheets(
        cls, source: str, files: Sequence[Iterable[Sheet]], options: ReadOptions, account: Account
    ) -> "Table":
        data, places = gather(source, files, options, account)
        variables = {readings.variable: readings for readings in data.readings}
        for name in variables.keys() & data.texts.keys():
            problem = (
                f"{source}: '{name}' holds numbers in one place and text in another. Correct or rename one."
            )
            variables[name] = replace(variables[name], problem=problem)
        dated = data.times is not None and clocks.at_midnight(data.times)
        return cls(
            source=source,
            sites=data.sites,
            times=data.times,
            points=places.points,
            coordinates=places.coordinates,
            variables=variables,
            texts={name: text for name, text in data.texts.items() if name not in variables},
            headings=places.headings,
            named=data.named,
            notes=(*account.sentences(), *account.warnings, _kept(data)),
            clock=data.clock,
            offsets=data.offsets if dated else None,
            stamps=data.stamps,
            moved=data.step if data.stamps == "end" and data.inferred and not data.dates else 0,
            crs=places.crs,
            origins=data.files(),
            lines=data.lines,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Table":
        return _load(Path(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        _save(self, Path(path))

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.variables, *self.texts)

    @property
    def units(self) -> dict[str, str]:
        """Each column's unit, or "" if it is unknown."""
        return {name: each.unit for name, each in self.variables.items()} | dict.fromkeys(self.texts, "")

    @property
    def timed(self) -> bool:
        return self.times is not None

    @property
    def dated(self) -> bool:
        """Whether the times are days of the calendar, which no change of clock may shift."""
        return self.times is not None and clocks.at_midnight(self.times)

    def times_on(self, clock: str) -> np.ndarray:
        """Each row's time, as an instant on another clock. A date that was written alone stays as it is."""
        times = np.asarray(self.times)
        if self.offsets is not None and clock:
            return clocks.convert(times - clocks.seconds(self.offsets), "UTC", clock)
        return times if self.dated else clocks.convert(times, self.clock, clock)

    def origin(self, time: np.datetime64 | pd.Timestamp) -> str:
        """The file and line where one of `times` was first seen."""
        rows = np.flatnonzero(self.times == pd.Timestamp(time).to_datetime64())
        return self._line(rows[0]) if len(rows) else self.source

    def place(self, row: int) -> str:
        """The file and line where a row was first seen, with its site and any time."""
        keys = [f"site {self.sites[row]}"] * self.named
        keys += [] if self.times is None else [str(self.times[row]).removesuffix("T00:00:00")]
        return self._line(row) + f" ({', '.join(keys)})" * bool(keys)

    def _line(self, row: int) -> str:
        if self.origins is None or self.lines is None:
            return self.source
        return f"{self.origins[row]} {self.lines[row]}"

    def text(self, name: str, levels: Iterable[str] = ()) -> pd.Series:
        """A column's cells as they were written, for each row of `wide`, missing where blank.

        A typed file keeps no spelling, so a number takes that of the one of `levels` that equals it.
        """
        found = self._require(name, self.columns)
        if found in self.texts:
            text = self.texts[found]
        else:
            readings = self.variables[found]
            words = readings.text()
            codes = np.full(len(self), len(words.names))
            codes[readings.rows] = words.codes
            text = Labels.of(codes, [*words.names, ""])
        numbers = {level: _number(level) for level in levels}

        def spelt(cell: str) -> str:
            number = np.nan if cell in numbers or not numbers else _number(cell)
            equal = [level for level in numbers if numbers[level] == number]
            return equal[0] if len(equal) == 1 else cell

        return text.rename(spelt).series()

    def __len__(self) -> int:
        return len(self.sites)

    def __repr__(self) -> str:
        return f"<Table {self.source}: {counted(len(self), 'row')}; {', '.join(self.columns)}>"

    def find(self, name: str) -> str | None:
        """The column that `name` means, exactly or else in another case or spelling."""
        return pollutants.find_column(name, self.columns)

    def unit(self, name: str) -> str:
        """The unit of the column that `name` means, or ""."""
        return self.units.get(self.find(name) or "", "")

    def wide(self, names: Iterable[str]) -> pd.DataFrame:
        """Site, coordinates and time, then each of `names` under the spelling given."""
        wanted = list(names)
        limits.check_array(self.source, len(self), 1, len(wanted))
        columns = self._keys(np.arange(len(self)))
        for name in wanted:
            if name in columns and name in self.columns:
                raise InputError(
                    f"{self.source}: the column '{name}' has a name that is kept for sites, coordinates "
                    "and times. Rename it in the file."
                )
            columns[name] = self._column(name)
        return pd.DataFrame(columns, copy=False)

    def at_limits(self, names: Iterable[str]) -> "Table":
        """With these columns' values below a detection limit taken as that limit, for `wide` to give."""
        found = {self.find(name) for name in names}
        plain = {n: replace(each, below=None) if n in found else each for n, each in self.variables.items()}
        return replace(self, variables=plain)

    def detection_limits(self, name: str) -> np.ndarray:
        """For each row of `wide`, the limit that the value fell under, or NaN."""
        readings = self.variables[self._require(name, self.variables)]
        column = np.full(len(self), np.nan)
        if readings.below is not None:
            column[readings.rows[readings.below]] = readings.values[readings.below]
        return column

    def stated_limits(self, name: str, column: str) -> pd.Series:
        """For each row of `wide`, the limit that `column` gives for `name`. MDL means an agency's own."""
        readings = self.variables.get(self.find(name) or "")
        if readings is None or readings.limits is None or column.upper() != "MDL" or self.find(column):
            return self.wide([column])[column]
        return pd.Series(readings.limits, readings.rows).reindex(range(len(self)))

    def tidy(self) -> pd.DataFrame:
        """A row for each site, time and variable that the file had, with or without a value."""
        every = [self._usable(readings) for readings in self.variables.values()]
        bare = np.ones(len(self), dtype=bool)
        for readings in every:
            bare[readings.rows] = False
        every.append(Readings("", "", np.flatnonzero(bare), np.full(bare.sum(), np.nan)))
        rows = np.concatenate([readings.rows for readings in every])
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        codes = np.repeat(np.arange(len(every)), [len(readings.rows) for readings in every])[order]
        columns = self._keys(rows)
        columns["variable"] = Labels.of(codes, [readings.variable for readings in every]).series()
        columns["value"] = np.concatenate([readings.values for readings in every])[order]
        columns["unit"] = pd.Series(pd.Series([readings.unit for readings in every]).array.take(codes))
        for name, text in self.texts.items():
            heading = name
            while heading in columns or (heading != name and heading in self.texts):
                heading += "_text"
            columns[heading] = text.take(rows).series()
        return pd.DataFrame(columns, copy=False)

    def _keys(self, rows: np.ndarray) -> dict[str, pd.Series | np.ndarray]:
        codes = self.sites.codes[rows]
        keys: dict[str, pd.Series | np.ndarray] = {"site": Labels(codes, self.sites.names).series()}
        if self.coordinates and self.points is not None:
            keys |= {name: self.points[codes, axis] for axis, name in enumerate(self.coordinates)}
        if self.times is not None:
            keys["time"] = self.times[rows].astype("datetime64[ns]")
        return keys

    def _column(self, name: str) -> pd.Series | np.ndarray:
        axes = {
            heading: axis
            for pair in (self.headings, self.coordinates or ())
            for axis, heading in enumerate(pair)
        }
        found = self._require(name, [*self.columns, *(axis for axis in axes if axis not in self.columns)])
        if found in self.texts:
            return self.texts[found].series()
        if found not in self.variables and self.points is not None:
            return self.points[self.sites.codes, axes[found]]
        readings = self._usable(self.variables[found])
        column = np.full(len(self), np.nan)
        column[readings.rows] = readings.values
        return column

    def _require(self, name: str, choices: Collection[str]) -> str:
        found = pollutants.find_column(name, choices)
        if found is None:
            raise InputError(f"{self.source}: has no column '{name}'. {suggestion(name, choices)}")
        return found

    def _usable(self, readings: Readings) -> Readings:
        if readings.problem:
            raise InputError(readings.problem)
        if readings.below is not None and readings.below.any():
            first = readings.below.argmax()
            raise InputError(
                f"{self.source}: {readings.variable} has {counted(int(readings.below.sum()), 'value')} "
                f"below a detection limit, such as <{readings.values[first]:g} at site "
                f"{self.sites[readings.rows[first]]}. Say what they become with --below-limit: "
                "half, limit, zero or missing."
            )
        return readings


def _number(cell: str) -> float:
    """Or NaN. Each program spells true and false in its own way."""
    return float(pd.to_numeric({"true": "1", "false": "0"}.get(cell.casefold(), cell), errors="coerce"))


def _kept(data: Part) -> str:
    values = sum(int((~np.isnan(readings.values)).sum()) for readings in data.readings)
    names = listing(readings.variable for readings in data.readings)
    what = f"{counted(values, 'value')} of {names} at " if names else ""
    when = ""
    if data.times is not None:
        first, last = (moment.astype("datetime64[D]") for moment in (data.times.min(), data.times.max()))
        when = f", dated {first}" if first == last else f", from {first} to {last}"
    return f"Kept {what}{counted(len(data.sites.names), 'site')}{when}."


def _save(table: Table, path: Path) -> None:
    """As NetCDF, which is how one step of the workflow hands a table to the next."""
    import netCDF4

    # Users' names go into one JSON text, because NetCDF restricts the characters in its own.
    description = {
        "source": table.source,
        "sites": table.sites.names,
        "coordinates": table.coordinates,
        "headings": table.headings,
        "named": table.named,
        "notes": table.notes,
        "clock": table.clock,
        "crs": table.crs,
        "origins": table.origins.names if table.origins else None,
        "words": {name: each.words.names for name, each in table.variables.items() if each.words},
        "variables": [
            [name, each.unit, each.statistic, each.problem] for name, each in table.variables.items()
        ],
        "texts": [[name, text.names] for name, text in table.texts.items()],
    }
    arrays = {
        "description": np.frombuffer(json.dumps(description).encode(), dtype=np.uint8),
        "site": table.sites.codes,
        "time": None if table.times is None else table.times.astype("int64"),
        "points": None if table.points is None else table.points.ravel(),
        "offsets": table.offsets,
        "origins": table.origins.codes if table.origins else None,
        "lines": None if table.lines is None else table.lines.astype(np.int32),
    }
    for number, readings in enumerate(table.variables.values()):
        arrays[f"rows_{number}"] = readings.rows.astype(np.int32)
        arrays[f"values_{number}"] = readings.values
        arrays[f"limits_{number}"] = readings.limits
        arrays[f"words_{number}"] = readings.words.codes if readings.words else None
        arrays[f"below_{number}"] = None if readings.below is None else readings.below.astype(np.uint8)
    arrays |= {f"text_{number}": text.codes for number, text in enumerate(table.texts.values())}
    present = {name: array for name, array in arrays.items() if array is not None}
    with atomic(path) as scratch, netCDF4.Dataset(scratch, "w") as file:
        file.setncatts({"format": FORMAT, "format_version": VERSION})
        for length in sorted({len(array) for array in present.values()}):
            file.createDimension(f"length_{length}", length)
        for name, array in present.items():
            file.createVariable(name, array.dtype, (f"length_{len(array)}",), fill_value=False)[:] = array


def _version(file: Any) -> int | None:
    return getattr(file, "format_version", None) if getattr(file, "format", None) == FORMAT else None


def is_table(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as start:
        if not start.read(4).startswith(NETCDF):
            return False
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            return _version(file) is not None
    except (OSError, RuntimeError):
        return False


def _load(path: Path) -> Table:
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            version = _version(file)
            if version != VERSION:
                what = (
                    "is not a saved table"
                    if version is None
                    else f"has table format {version}, not {VERSION}"
                )
                raise InputError(f"{path}: {what}. Make it again from the original data.")
            file.set_auto_mask(False)
            return _table({name: variable[:] for name, variable in file.variables.items()})
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be read ({reason}). Make it again from the original data."
        ) from error


def _table(arrays: dict[str, np.ndarray]) -> Table:
    description = json.loads(arrays["description"].tobytes())
    words = description.get("words", {})
    variables = {
        name: Readings(
            name,
            unit,
            arrays[f"rows_{number}"],
            arrays[f"values_{number}"],
            arrays[f"below_{number}"].astype(bool) if f"below_{number}" in arrays else None,
            limits=arrays.get(f"limits_{number}"),
            words=Labels(arrays[f"words_{number}"], words[name]) if name in words else None,
            statistic=statistic,
            problem=problem,
        )
        for number, (name, unit, statistic, problem) in enumerate(description["variables"])
    }
    return Table(
        source=description["source"],
        sites=Labels(arrays["site"], description["sites"]),
        times=arrays["time"].astype("datetime64[s]") if "time" in arrays else None,
        points=arrays["points"].reshape(-1, 2) if "points" in arrays else None,
        coordinates=tuple(description["coordinates"] or ()) or None,
        variables=variables,
        texts={
            name: Labels(arrays[f"text_{number}"], names)
            for number, (name, names) in enumerate(description["texts"])
        },
        headings=tuple(description["headings"]),
        named=description["named"],
        notes=tuple(description["notes"]),
        clock=description.get("clock", ""),
        offsets=arrays.get("offsets"),
        crs=description.get("crs", ""),
        origins=Labels(arrays["origins"], description["origins"]) if "origins" in arrays else None,
        lines=arrays.get("lines"),
    )
