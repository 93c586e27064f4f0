"""What a simulator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import xarray as xr

from coregion.files import write_csv
from coregion.inference.netcdf import write_groups

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Simulated:
    table: pd.DataFrame
    """Wide, as a user's own table would be."""
    units: Mapping[str, str]
    truth: Mapping[str, float]
    """The true parameters, under the names that a summary gives them."""
    fields: xr.Dataset = field(default_factory=xr.Dataset)
    """Any true quantities that are arrays."""

    def save(self, folder: Path) -> list[Path]:
        headings = {name: f"{name} ({unit})" for name, unit in self.units.items() if unit}
        write_csv(folder / "data.csv", self.table.rename(columns=headings))
        truth = xr.Dataset(
            {"value": ("parameter", list(self.truth.values()))}, {"parameter": list(self.truth)}
        )
        about = {"format_version": FORMAT_VERSION, "title": "The truth behind simulated data"}
        write_groups(folder / "truth.nc", {"parameters": truth, "fields": self.fields}, about)
        return [folder / "data.csv", folder / "truth.nc"]
