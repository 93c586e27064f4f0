"""Predictions that any study's report draws."""

import numpy as np
import xarray as xr

from coregion.papers.results import StudyResults

__all__ = ["maps"]


def maps(study: StudyResults, cells: int = 60) -> xr.Dataset:
    """One analysis on a grid; with time, at the last of its best-observed times. Empty without an area."""
    (name,) = study.analyses
    view = study.fit(name)
    observations = view.observations
    if not observations.covers_an_area:
        return xr.Dataset()
    on = None
    if observations.times is not None:
        counts = (~np.isnan(observations.values)).sum(axis=(0, 2))
        on = observations.times[np.flatnonzero(counts == counts.max())[-1:]]
    grid = view.fit.predict(grid=cells, on=on, draws=100)
    assert isinstance(grid, xr.Dataset)
    return grid
