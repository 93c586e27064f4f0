"""GeoTIFF and CF NetCDF files as rasters: where their cells lie, when they apply, and their values."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coregion.arrays import Floats, Integers
from coregion.io import clocks, limits
from coregion.io.pollutants import METRES, cf_unit, split_heading, unit_spelling
from coregion.io.systems import DEGREES
from coregion.messages import InputError, listing, suggestion, warn

Window = Callable[[Integers, slice, slice], Floats]
"""The values (layer, row, column) of these layers, with NaN where there are no data."""

TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_DATED_BAND = re.compile(r"(.*?)[\s_]*(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)(Z|[+-]\d\d:\d\d)?")
_LENGTHS = METRES | {"US_survey_foot": 1200 / 3937}
_SIGNS = {
    "lon": {"standard_name": "longitude", "units": "degrees?_?(east|E)", "name": "x?lon(g|gitude)?"},
    "lat": {"standard_name": "latitude", "units": "degrees?_?(north|N)", "name": "x?lat(itude)?"},
    "x": {"standard_name": "projection_x_coordinate|grid_longitude", "axis": "X", "name": "x|easting|rlon"},
    "y": {"standard_name": "projection_y_coordinate|grid_latitude", "axis": "Y", "name": "y|northing|rlat"},
    "time": {"standard_name": "time", "axis": "T", "units": ".+ since .+", "name": "time"},
}


@dataclass(frozen=True, eq=False)
class Cells:
    """The centres of a raster's cells."""

    x: Floats
    y: Floats
    """Along the columns and the rows, in the file's order. Each is (row, column) if the grid is curved."""
    crs: str = ""
    unit: str = ""
    """Of `x` and `y`, where there is no `crs` to say."""
    turn: Floats | None = None
    """If the grid is rotated, the 2 x 3 affine map from the `crs` to `x` and `y`."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), self.x.shape[-1]

    def locate(self, points: Floats, degrees: bool) -> tuple[Floats, Floats]:
        """Each point's row and column, which are whole at a cell's centre, and NaN outside the raster."""
        if self.x.ndim == 2:
            return self._nearest(points)
        with np.errstate(invalid="ignore"):
            x, y = points.T if self.turn is None else self.turn[:, :2] @ points.T + self.turn[:, 2:]
            if degrees and self.turn is None:
                middle = (self.x[0] + self.x[-1]) / 2
                x = (x - middle + 180) % 360 - 180 + middle
        row, column = _position(y, self.y), _position(x, self.x)
        return np.where(np.isnan(row + column), np.nan, [row, column])  # type: ignore[return-value]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(_on_sphere(self.x.ravel(), self.y.ravel()))

    def _nearest(self, lonlat: Floats) -> tuple[Floats, Floats]:
        """The nearest centre, and from there along the sides of its cell."""
        points, centres = _on_sphere(*np.nan_to_num(lonlat, posinf=0).T), self._tree.data
        nearest = self._tree.query(points)[1]
        cell, last = np.column_stack(np.unravel_index(nearest, self.shape)), np.subtract(self.shape, 1)
        ways = np.where(cell < last, 1, -1)
        neighbours = centres[nearest[:, None] + ways * (self.shape[1], 1)]
        sides, offset = (neighbours - centres[nearest, None]) * ways[..., None], points - centres[nearest]
        place = cell + (np.linalg.pinv(sides.mT) @ offset[..., None])[..., 0]
        inside = ((place >= -0.5) & (place <= last + 0.5)).all(axis=1) & np.isfinite(lonlat).all(axis=1)
        inside &= np.linalg.norm(offset, axis=1) <= np.linalg.norm(sides, axis=2).sum(axis=1)
        return tuple(np.where(inside, place.T, np.nan))


def _on_sphere(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _position(values: Floats, centres: Floats) -> Floats:
    ends = 1.5 * centres[[0, -1]] - 0.5 * centres[[1, -2]]
    known, positions = np.r_[ends[0], centres, ends[1]], np.r_[-0.5, : len(centres), len(centres) - 0.5]
    order = slice(None, None, 1 if centres[1] > centres[0] else -1)
    return np.interp(values, known[order], positions[order], left=np.nan, right=np.nan)


@dataclass(frozen=True, eq=False)
class Raster:
    """One quantity, as one layer or as a layer for each time."""

    source: str
    name: str
    cells: Cells
    open: Callable[[], AbstractContextManager[Window]]
    unit: str = ""
    times: pd.DatetimeIndex | None = None
    ends: pd.DatetimeIndex | None = None
    """If the file says for how long each layer holds. `times` are then the starts."""
    clock: str = ""
    meanings: dict[float, str] = field(default_factory=dict)
    """The category that each value stands for, if the file says."""
    problem: str = ""
    """Why its values cannot be used, which matters only if they are wanted."""


def rasters_in(path: Path, chosen: str = "") -> list[Raster]:
    """Every quantity in the file, or the `chosen` one. The format is told from the content."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Give a GeoTIFF or a NetCDF file on this machine.")
    with _reading(path), path.open("rb") as file:
        start = file.read(4)
    if start not in (*TIFF, *_NETCDF):
        raise InputError(f"{path}: is not a GeoTIFF or a NetCDF file. Convert it, as with gdal_translate.")
    rasters = _geotiff(path) if start in TIFF else _netcdf(path)
    named = {raster.name: raster for raster in rasters}
    if chosen and chosen not in named:
        raise InputError(f"{path}: has no variable or band '{chosen}'. {suggestion(chosen, named)}")
    return [named[chosen]] if chosen else rasters


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read as a raster ({error.__cause__ or error}). Export it again."
        ) from None


def _unit(written: Any) -> str:
    text = str(written or "").strip().replace("**", "")
    text = cf_unit(text) if cf_unit(text) in METRES else text
    return "" if text.casefold() in ("1", "-", "none", "unknown") else unit_spelling(text)


@contextmanager
def _projection_data() -> Iterator[None]:
    """To look up a unit such as the km, GDAL's GeoTIFF library searches only where the environment says."""
    from rasterio.env import PROJDataFinder

    own = None if {"PROJ_DATA", "PROJ_LIB"} & os.environ.keys() else PROJDataFinder().search_wheel()
    if own:
        os.environ["PROJ_DATA"] = own
    try:
        yield
    finally:
        if own:
            os.environ.pop("PROJ_DATA", None)


@contextmanager
def geotiff(path: Path, mode: str = "r", **profile: Any) -> Iterator[Any]:
    """The file alone: GDAL may try no other driver, such as VRT, and looks for no file beside it."""
    import rasterio

    alone = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
    with _projection_data(), rasterio.Env(**alone, GDAL_GEOREF_SOURCES="INTERNAL", GDAL_CACHEMAX=64 << 20):
        with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
            opened = rasterio.open(path.absolute(), mode, driver="GTiff", **profile)
        with opened:
            yield opened


def _geotiff(path: Path) -> list[Raster]:
    with _reading(path), geotiff(path) as file:
        place, crs = file.transform, file.crs.to_wkt() if file.crs else ""
        if place.is_identity or place.is_degenerate or min(file.shape) < 2:
            raise InputError(
                f"{path}: holds no grid with a place on the map. World files are not read: put the place "
                "into the file, as gdal_translate does."
            )
        limits.check_values(str(path), max(file.shape))
        x, y = np.arange(file.width) + 0.5, np.arange(file.height) + 0.5
        cells = Cells(place.c + place.a * x, place.f + place.e * y, crs)
        cells = Cells(x, y, crs, turn=np.reshape((~place)[:6], (2, 3))) if place.b or place.d else cells
        descriptions, units = file.descriptions, file.units
    beside = path.with_name(f"{path.name}.aux.xml")
    if beside.is_file() and re.search(rb"<(NoDataValue|SRS|Scale|Offset)\b", beside.read_bytes()):
        warn(f"{beside}: is not read. Put its nodata, scale or projection into the file itself.")
    bands: dict[str, list[tuple[int, Any]]] = {}
    for band, text in enumerate(descriptions, 1):
        dated = _DATED_BAND.fullmatch(text or "")
        name = (dated[1] if dated else text) or (path.stem if dated or len(descriptions) == 1 else str(band))
        bands.setdefault(name if dated or name not in bands else str(band), []).append((band, dated))
    rasters = []
    for heading, layers in bands.items():
        numbers, stamps = zip(*layers, strict=True)
        name, unit = split_heading(heading)
        opener = partial(_geotiff_window, path, np.array(numbers))
        with _reading(path):
            timing = _band_times(stamps) if all(stamps) else {}
        rasters.append(Raster(str(path), name, cells, opener, _unit(units[numbers[0] - 1]) or unit, **timing))
    return rasters


def _band_times(stamps: tuple[re.Match[str], ...]) -> dict[str, Any]:
    texts, offsets = [stamp[2] + (stamp[3] or "") for stamp in stamps], {stamp[3] for stamp in stamps}
    times = pd.to_datetime(texts, format="ISO8601", utc=len(offsets) > 1)
    clock = clocks.of_offset(int(times[0].utcoffset().total_seconds())) if times.tz else ""
    return {"times": times.tz_localize(None), "clock": clock}


@contextmanager
def _geotiff_window(path: Path, bands: Integers) -> Iterator[Window]:
    with _reading(path), geotiff(path) as file:
        scales, offsets = (np.array(each)[bands - 1, None, None] for each in (file.scales, file.offsets))

        def read(layers: Integers, rows: slice, columns: slice) -> Floats:
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            values = file.read(bands[layers].tolist(), window=window, masked=True)
            return values.astype(float).filled(np.nan) * scales[layers] + offsets[layers]

        yield read


def _netcdf(path: Path) -> list[Raster]:
    import netCDF4

    rasters = []
    with _reading(path), netCDF4.Dataset(path.absolute()) as file:
        # The classic format gives zeros for whatever was cut off its end.
        classic = file.variables.values() if file.data_model.startswith("NETCDF3") else ()
        if sum(each.size * each.dtype.itemsize for each in classic) > path.stat().st_size:
            raise ValueError("it is cut short")
        axes = {name: _role(each) for name, each in file.variables.items()}
        bounds = {getattr(each, "bounds", "") for each in file.variables.values()}
        for name, variable in file.variables.items():
            numeric = np.dtype(variable.dtype).kind in "fiu" and variable.ndim > 1
            if numeric and not axes[name] and name not in bounds and (found := _cells(file, variable, axes)):
                rasters.append(_variable(path, file, variable, *found))
    if not rasters:
        raise InputError(
            f"{path}: has no variable on a grid. Its coordinates must be lon and lat, or x and y, and run "
            "in order, as the CF conventions describe."
        )
    return rasters


def _role(variable: Any) -> str:
    """The axis that it is. Attributes count for more than its name."""
    said = {"name": variable.name.casefold()}
    for attributes in ({key: variable.getncattr(key) for key in variable.ncattrs() if key != "name"}, said):
        for role, signs in _SIGNS.items():
            if any(key in attributes and re.fullmatch(signs[key], str(attributes[key])) for key in signs):
                # A longitude may be marked only as the X axis.
                named = {"x": "lon", "y": "lat"}.get(role, role)
                return named if re.fullmatch(_SIGNS[named]["name"], said["name"]) else role
    return ""


def _numbers(values: Any) -> Floats:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _cells(file: Any, variable: Any, axes: dict[str, str]) -> tuple[Cells, tuple[str, str]] | None:
    """With the dimensions of its rows and columns."""
    own = {
        name: each for name, each in file.variables.items() if {*each.dimensions} <= {*variable.dimensions}
    }
    lines = {axes[name]: each for name, each in own.items() if each.ndim == 1 and each.size > 1}
    sheets = {axes[name]: each for name, each in own.items() if each.ndim == 2 and min(each.shape) > 1}
    mapping = file.variables.get(str(getattr(variable, "grid_mapping", "")).partition(":")[0])
    curved = {"lon", "lat"} <= sheets.keys()
    for first, second in (("lon", "lat"), ("x", "y")):
        if {first, second} <= lines.keys() and lines[first].dimensions != lines[second].dimensions:
            x, y, dims = _numbers(lines[first][:]), _numbers(lines[second][:]), lines[second].dimensions
            if first == "lon":
                x = np.unwrap(x, period=360)
            if not all((np.diff(each) > 0).all() or (np.diff(each) < 0).all() for each in (x, y)):
                return None
            cells = Cells(x, y, DEGREES) if first == "lon" else _projected(x, y, lines["x"], mapping)
            if cells.crs or not curved:
                return cells, (*dims, *lines[first].dimensions)
    if not curved or sheets["lon"].dimensions != sheets["lat"].dimensions:
        return None
    limits.check_values(file.filepath(), sheets["lon"].size)
    return Cells(_numbers(sheets["lon"][:]), _numbers(sheets["lat"][:]), DEGREES), sheets["lon"].dimensions


def _projected(x: Floats, y: Floats, axis: Any, mapping: Any) -> Cells:
    """In the unit of the projection, which need not be that of the file's x and y."""
    import pyproj

    written = _unit(getattr(axis, "units", ""))
    multiple = re.fullmatch(r"([\d.]+) ?m", written)
    metres = float(multiple[1]) if multiple else _LENGTHS.get(written)
    about = {} if mapping is None else {key: mapping.getncattr(key) for key in mapping.ncattrs()}
    if not about.keys() & {"crs_wkt", "spatial_ref", "grid_mapping_name"}:
        return Cells(x, y, unit=written if written in METRES else "")
    # CF gives the false origin in the unit of x and y, and pyproj takes it in metres.
    about |= {key: float(about[key]) * (metres or 1) for key in about if key.startswith("false_")}
    try:
        system = pyproj.CRS.from_cf(about)
    except KeyError as error:
        raise ValueError(f"its grid mapping lacks {error}") from None
    factor = metres / system.axis_info[0].unit_conversion_factor if metres and system.is_projected else 1
    factor = 1 if np.isclose(factor, 1, rtol=1e-4) else factor
    return Cells(x * factor, y * factor, system.to_wkt())


def _variable(path: Path, file: Any, variable: Any, cells: Cells, dims: tuple[str, str]) -> Raster:
    others = [dim for dim in variable.dimensions if dim not in dims]
    timed = [each for each in file.variables.values() if each.ndim == 1 and _role(each) == "time"]
    time = next((each for each in timed if each.dimensions[0] in others), None)
    along = None if time is None else time.dimensions[0]
    about: dict[str, Any] = {"unit": _unit(getattr(variable, "units", ""))}
    try:
        about |= {} if time is None else _times(file, time)
    except (ValueError, AttributeError, OverflowError, TypeError) as error:
        about["problem"] = f"has times that are not ordinary dates ({error}). Convert them."
    if extra := [dim for dim in others if dim != along and len(file.dimensions[dim]) != 1]:
        about["problem"] = f"also runs over {listing(extra)}. Keep one level of that."
    codes, words = (
        np.ravel(getattr(variable, "flag_values", ())),
        getattr(variable, "flag_meanings", "").split(),
    )
    if len(codes) == len(words) and codes.dtype.kind in "fiu":
        about["meanings"] = dict(zip(map(float, codes), words, strict=True))
    return Raster(
        str(path), variable.name, cells, partial(_netcdf_window, path, variable.name, along, dims), **about
    )


def _times(file: Any, time: Any) -> dict[str, Any]:
    """On the file's own clock, since a change of clock would move a day's layer to the day before."""
    import netCDF4

    zone = r"(?:\s*(Z|UTC|GMT)|(?<=:\d\d)(?:\.\d+)? ?([+-])(\d\d?):?(\d\d)?| ([+-])(\d\d?):?(\d\d)?)$"
    found = re.search(zone, time.units.strip())
    units = time.units.strip()[: found.start()] if found else time.units
    sign, hours, minutes = (found.group(2, 3, 4) if found[2] else found.group(5, 6, 7)) if found else "+00"
    offset = int(f"{sign or '+'}1") * (int(hours or 0) * clocks.HOUR + int(minutes or 0) * 60)
    clock = clocks.of_offset(offset) if found or "CF" in str(getattr(file, "Conventions", "")) else ""

    def dates(counts: Floats) -> pd.DatetimeIndex:
        stamps: Any = netCDF4.num2date(counts, units, getattr(time, "calendar", "standard"))
        return pd.to_datetime([stamp.isoformat() for stamp in stamps], format="ISO8601").round("s")

    if (bounds := file.variables.get(getattr(time, "bounds", ""))) is None:
        return {"times": dates(_numbers(time[:])), "clock": clock}
    edges = _numbers(bounds[:])
    ends = dates(edges.max(axis=1)) if np.ptp(edges, axis=1).all() else None
    return {"times": dates(edges.min(axis=1)), "ends": ends, "clock": clock}


@contextmanager
def _netcdf_window(path: Path, name: str, time: str | None, dims: tuple[str, str]) -> Iterator[Window]:
    import netCDF4

    with _reading(path), netCDF4.Dataset(path.absolute()) as file:
        variable = file[name]
        kept = [dim for dim in variable.dimensions if dim in (time, *dims)]

        def read(layers: Integers, rows: slice, columns: slice) -> Floats:
            chosen = {time: layers, dims[0]: rows, dims[1]: columns}
            values = _numbers(variable[tuple(chosen.get(dim, 0) for dim in variable.dimensions)])
            values = values.transpose([kept.index(dim) for dim in (time, *dims) if dim])
            return values if time else values[None]

        yield read
