"""Each example's files by name, made from the folder of its downloads."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from coregion.files import csv_text
from coregion.io.account import Account
from coregion.io.sheets.r_data import r_objects

_METALS = ("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn")
_PIEMONTE = {
    "A": ("altitude", "Altitude"),
    "WS": ("wind", "WindSpeed"),
    "TEMP": ("temperature", "Temp"),
    "HMIX": ("mixing", "HMix"),
    "PREC": ("rain", "Prec"),
    "EMI": ("emissions", "Emi"),
}
"""By its column: each covariate's name here, and that of its grid's file."""


def jura(originals: Path) -> dict[str, bytes]:
    """The usual 259 places to fit and 100 to check."""
    objects = _r_file(originals / "jura.rda")

    def table(name: str, letter: str) -> pd.DataFrame:
        frame = objects[name].reset_index(drop=True)
        columns = {"long": "lon", "lat": "lat", "Landuse": "landuse", "Rock": "rock"}
        columns |= {metal: f"{metal} (mg/kg)" for metal in _METALS}
        sites = pd.Index([f"{letter}{number + 1}" for number in range(len(frame))], name="site")
        return frame[list(columns)].rename(columns=columns).set_index(sites).round(5).reset_index()

    cells = objects["jura.grid"][["long", "lat"]].to_numpy(float)
    return {
        "soil.csv": _csv(table("jura.pred", "P")),
        "validation.csv": _csv(table("jura.val", "V")),
        "region.geojson": _area("Jura", shapely.concave_hull(shapely.multipoints(cells), 0.1)),
    }


def carolina(originals: Path) -> dict[str, bytes]:
    own = {name: Path(__file__).with_name(name).read_bytes() for name in ("cities.geojson", "towns.csv")}
    return own | {f"data/{path.name}": path.read_bytes() for path in sorted(originals.iterdir())}


def piemonte(originals: Path) -> dict[str, bytes]:
    """The originals are in km of UTM zone 32N, and their grids have cells of 4 km."""
    system = pyproj.CRS(32632)
    degrees = pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform
    daily = pd.read_csv(originals / "Piemonte_data_byday.csv")
    dates = pd.to_datetime(daily["Date"], format="%d/%m/%y")
    lon, lat = np.round(degrees(1000 * daily["UTMX"], 1000 * daily["UTMY"]), 5)
    table = pd.DataFrame(
        {"site": "S" + daily["Station.ID"].astype(str), "lon": lon, "lat": lat, "date": dates}
    )
    table["PM10 (ug/m3)"] = daily["PM10"]
    axes = {"x": 309e3 + 4e3 * np.arange(56), "y": 4875e3 + 4e3 * np.arange(72)}
    grids = xr.Dataset(
        {"crs": ((), 0, system.to_cf())},
        {
            name: (name, at, {"units": "m", "standard_name": f"projection_{name}_coordinate"})
            for name, at in axes.items()
        },
    ).assign_coords(time=np.unique(dates))
    for column, (name, stem) in _PIEMONTE.items():
        (values,) = _r_file(originals / f"{stem}_GRID.RData").values()
        table[name], values = daily[column], np.asarray(values, np.float32).T
        grids[name] = ("time", "y", "x")[-values.ndim :], values, {"grid_mapping": "crs"}
    grids.to_netcdf(rasters := originals / "covariates.nc")
    border = np.transpose(degrees(*1000 * pd.read_csv(originals / "Piemonte_borders.csv").to_numpy().T))
    outline = shapely.Polygon(border).buffer(0).simplify(0.002)
    return {
        "pm10.csv": _csv(table),
        rasters.name: rasters.read_bytes(),
        "piemonte.geojson": _area("Piemonte", outline),
    }


def gambia(originals: Path) -> dict[str, bytes]:
    """Coordinates are in metres of UTM zone 28N, and ages in years."""
    children = _r_file(originals / "gambia.rda")["gambia"]
    means = {name: (name, "mean") for name in ("age", "netuse", "treated", "green", "phc")}
    villages = children.groupby(["x", "y"], as_index=False).agg(
        **means, children=("pos", "size"), positive=("pos", "sum")
    )
    villages["age"] /= 365.25
    villages.insert(0, "site", [f"V{number + 1}" for number in range(len(villages))])
    return {"villages.csv": _csv(villages.round(4))}


def _r_file(path: Path) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        return dict(r_objects(path.read_bytes(), path.name, Account()))


def _csv(frame: pd.DataFrame) -> bytes:
    return csv_text(frame).encode()


def _area(name: str, outline: Any) -> bytes:
    geometry = shapely.geometry.mapping(shapely.set_precision(outline, 1e-5))
    feature = {"type": "Feature", "properties": {"name": name}, "geometry": geometry}
    return json.dumps({"type": "FeatureCollection", "features": [feature]}).encode()
