"""The plane in which distances are measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from coregion.arrays import Floats
from coregion.messages import InputError

if TYPE_CHECKING:
    import pyproj


@dataclass(frozen=True)
class Plane:
    """Planar coordinates, tied to the Earth where `crs` is known."""

    crs: str = ""
    unit: str = ""
    """The unit of coordinates and ranges; empty when only the user knows it."""
    scale: float = 1.0
    """Our coordinates are those of `crs` times this."""

    @classmethod
    def for_degrees(cls, lonlat: Floats, crs: str | None = None) -> Self:
        """Kilometres in `crs`, or else in an azimuthal equidistant projection about the sites."""
        if crs is None:
            radians = np.radians(lonlat[:, 0])
            # The circular mean holds for networks that cross the date line.
            lon = np.degrees(np.arctan2(np.sin(radians).mean(), np.cos(radians).mean()))
            lat = (lonlat[:, 1].min() + lonlat[:, 1].max()) / 2
            crs = f"+proj=aeqd +lat_0={lat:.2f} +lon_0={lon:.2f} +datum=WGS84 +units=km"
        return cls(crs, "km", _projected(crs).axis_info[0].unit_conversion_factor / 1000)

    @classmethod
    def for_planar(cls, crs: str | None = None) -> Self:
        """Coordinates taken as they are."""
        if crs is None:
            return cls()
        unit = _projected(crs).axis_info[0].unit_name
        return cls(crs, {"metre": "m", "kilometre": "km"}.get(unit, unit))

    def grid_mapping(self) -> dict[str, Any]:
        """CF's attributes for this plane, in our own unit, so that GIS programs place a grid correctly."""
        import pyproj

        system = pyproj.CRS(self.crs)
        if self.scale != 1:
            described = system.to_json_dict()
            projected = described.get("source_crs", described)
            projected.pop("id", None)
            for axis in projected["coordinate_system"]["axis"]:
                axis["unit"] = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}
            projected["coordinate_system"].pop("id", None)
            system = pyproj.CRS.from_json_dict(described)
        return system.to_cf()

    @cached_property
    def _transformer(self) -> "pyproj.Transformer":
        import pyproj

        return pyproj.Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)

    def project(self, lonlat: Floats) -> Floats:
        xy = self._transformer.transform(lonlat[:, 0].tolist(), lonlat[:, 1].tolist())
        return self.scale * np.column_stack(xy)

    def degrees(self, xy: Floats) -> Floats:
        x, y = (xy / self.scale).T
        return np.column_stack(self._transformer.transform(x.tolist(), y.tolist(), direction="INVERSE"))


def _projected(crs: str) -> "pyproj.CRS":
    import pyproj

    remedy = "Give a projected system, such as EPSG:27700 or a PROJ string."
    try:
        system = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs: '{crs}' is not a coordinate system that PROJ knows. {remedy}") from None
    if not system.is_projected:
        raise InputError(f"crs: '{crs}' is in degrees. {remedy} Columns lon and lat need no crs.")
    return system
