"""NetCDF files of several groups, written atomically and read whole."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from coregion.files import atomic
from coregion.messages import InputError


def write_groups(
    path: str | os.PathLike[str], groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any] | None = None
) -> None:
    """The group named '/' is the file's root."""
    tree = xr.DataTree.from_dict(dict(groups))
    tree.attrs.update(attrs or {})
    with atomic(path) as scratch:
        try:
            tree.to_netcdf(scratch, engine="netcdf4")
        except RuntimeError as error:  # How the NetCDF library reports a full disk.
            raise OSError(str(error)) from error


def read_groups(path: str | os.PathLike[str], remedy: str) -> dict[str, xr.Dataset]:
    """By name, with the root as ''. The file is closed again."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. {remedy}")
    try:
        with xr.open_datatree(path, engine="netcdf4", decode_timedelta=False) as tree:
            return {node.path[1:]: node.to_dataset(inherit=False).load() for node in tree.subtree}
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"{path}: is not a NetCDF file, or is damaged. {remedy}") from None
