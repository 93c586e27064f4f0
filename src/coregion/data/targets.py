"""The places, and times, at which a fit is asked to predict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from coregion.arrays import Booleans, Floats, Integers
from coregion.data.counts import refuse_given, sizes_at
from coregion.data.covariates import Unsurveyed, rasters_for, recorded, remedy
from coregion.data.frame import Frame, warn_if_far
from coregion.data.observations import Observations, common_value
from coregion.data.observing import transformed
from coregion.data.projection import Plane
from coregion.data.rasters import RasterCovariate
from coregion.data.times import steps_at, times_at
from coregion.io.systems import to_degrees
from coregion.io.table import Table
from coregion.messages import InputError, counted, note, suggestion

MOST_TARGETS = 25_000_000
_MARGIN = 0.05


@dataclass(frozen=True, eq=False)
class Targets:
    """One row per place, or per place and time."""

    sites: np.ndarray
    xy: Floats
    monitor: Integers
    """Position among the fitted sites, or -1 for a new place."""
    terms: Floats
    """(row, term): the design matrix."""
    given: Floats
    """(row, variable): transformed values to condition on, NaN elsewhere."""
    step: Integers | None = None
    """Position on the fit's time axis; days ahead lie past its end."""
    source: str = "the new sites"
    sizes: Floats | None = None
    """(row, variable): what a count is out of, or NaN if that is not known. None stands for 1."""

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, rows: slice | Booleans | Integers) -> Self:
        names = ("sites", "xy", "monitor", "terms", "given", "step", "sizes")
        return replace(self, **{n: getattr(self, n)[rows] for n in names if getattr(self, n) is not None})


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell centres, in rising order, in the fit's plane or else in a raster's own `crs`."""

    x: Floats
    y: Floats
    crs: str = ""
    into_plane: Callable[[Floats], Floats] = np.asarray
    within: Any = None
    """A shape in the fit's plane. Cells whose centres are outside it are not predicted."""

    @classmethod
    def over(cls, xy: Floats, columns: int, rows: int) -> Self:
        """Covers the sites, with a margin."""
        low, high = with_margin(xy)
        return cls(np.linspace(low[0], high[0], columns), np.linspace(low[1], high[1], rows))

    @property
    def size(self) -> int:
        return len(self.x) * len(self.y)

    @property
    def centres(self) -> Floats:
        """(cell, 2), with x varying fastest."""
        return np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)

    @property
    def xy(self) -> Floats:
        """The centres in the fit's plane."""
        return self.into_plane(self.centres)

    def part(self, rows: slice, columns: slice) -> Self:
        return replace(self, x=self.x[columns], y=self.y[rows])

    def numbers(self, rows: slice, columns: slice) -> Integers:
        """(y, x): these cells' numbers, which start from 1 in the south-west."""
        return 1 + np.arange(len(self.y))[rows, None] * len(self.x) + np.arange(len(self.x))[columns]

    def includes(self, xy: Floats) -> Booleans:
        return np.isfinite(xy).all(axis=1) & lie_within(self.within, xy)

    def degrees(self, plane: Plane) -> dict[str, Floats]:
        """`lon` and `lat` as (y, x), if they are known."""
        if not self.crs and not plane.crs:
            return {}
        lonlat = to_degrees(self.centres, self.crs) if self.crs else plane.degrees(self.centres)
        return dict(zip(("lon", "lat"), lonlat.T.reshape(2, len(self.y), len(self.x)), strict=True))


def with_margin(xy: Floats) -> tuple[Floats, Floats]:
    """The south-west and north-east corners of a map of these places."""
    margin = _MARGIN * np.ptp(xy, axis=0).max()
    return xy.min(axis=0) - margin, xy.max(axis=0) + margin


def lie_within(shape: Any, xy: Floats) -> Booleans:
    if shape is None:
        return np.ones(len(xy), bool)
    import shapely

    return shapely.intersects_xy(shape, *xy.T)


def steps_of(fitted: Observations, times: pd.DatetimeIndex | None) -> Integers | None:
    """The positions of these times on the fit's axis, each once, or else all of them."""
    if fitted.times is None:
        return None
    if times is None:
        return np.arange(len(fitted.times))
    return pd.unique(steps_at(fitted.times, times, lambda _: "on", "on"))


def times_of(observations: Observations, steps: Integers) -> pd.DatetimeIndex:
    """The times at these positions on the fit's axis, continued past its end."""
    assert observations.times is not None
    return times_at(observations.times, steps)


def targets_at(
    table: Table,
    fitted: Observations,
    given: tuple[str, ...] = (),
    floor: float | None = None,
    rasters: Sequence[str] = (),
    within: Any = None,
) -> Targets:
    """The rows of `table`. Coordinates and covariates that the fit already has may be left out."""
    for name in given:
        if name not in fitted.variables:
            raise InputError(f"given: '{name}' is not an outcome. {suggestion(name, fitted.variables)}")
    refuse_given(fitted, given)
    frame, keys, source = Frame(fitted), table.wide([]), table.source
    if keys.empty:
        raise InputError(f"{source}: lists no sites. Give a row for each place to predict.")
    sites, rows = keys["site"].to_numpy(object), np.arange(len(keys))
    steps = None
    if fitted.times is None:
        if keys["site"].duplicated().any():
            raise InputError(f"{source}: has several times for a site, but the fit has no time. Keep one.")
    elif table.timed:
        steps = frame.steps(table)
        if (repeated := pd.MultiIndex.from_arrays([sites, steps]).duplicated()).any():
            raise InputError(
                f"{table.origin(keys['time'][repeated].iloc[0])}: site {sites[repeated][0]} has a second "
                f"time in one step of the fit, {times_of(fitted, steps[repeated])[0]}. Keep one."
            )
    elif given:
        raise InputError(f"{source}: given values need their times. Add a time column.")
    else:
        rows, steps = _every_time(len(keys), np.arange(len(fitted.times)))
    xy, monitor = frame.places(table, keys)
    inside = lie_within(within, xy)
    if not inside.all():
        if given or not inside.any():
            problem = "would drop given values" if inside.any() else "holds none of its sites"
            raise InputError(f"{source}: --within {problem}. Check the areas, or leave them out.")
        note(f"{source}: left out {counted(len(set(sites[~inside])), 'site')} outside the areas.")
        rows, steps = rows[inside[rows]], None if steps is None else steps[inside[rows]]
    frame.warn_if_far(xy[inside], sites[inside], "site", source)

    covariates, mapped = np.empty((len(rows), len(fitted.design.covariates))), rasters_for(frame, rasters)
    for i, covariate in enumerate(fitted.design.covariates):
        column = recorded(fitted, i, monitor[rows], steps)
        if i in mapped:
            column[monitor[rows] < 0] = np.nan
        elif (of_place := frame.coordinate(i, xy)) is not None:
            column = np.where(np.isnan(column), of_place[rows], column)
        if not covariate.calendar and (supplied := frame.covariate(table, i)) is not None:
            column = np.where(np.isnan(supplied[rows]), column, supplied[rows])
        if i in mapped and (gaps := np.isnan(column)).any():
            # A monitor may lie outside the raster, and have its own values at the times that count.
            silent = pd.Series(gaps).groupby(rows).transform("all").to_numpy()
            at = xy[rows[gaps]], None if steps is None else steps[gaps], sites[rows[gaps]]
            column[gaps] = _from_raster(mapped[i], fitted, i, *at, silent[gaps], table.timed)
        covariates[:, i] = column
    values = np.full((len(rows), len(fitted.variables)), np.nan)
    if given:
        measured = pd.DataFrame({name: frame.outcome(table, name) for name in given})
        columns = [fitted.variables.index(name) for name in given]
        values[:, columns] = transformed(measured, given, fitted.transform.of(columns[0]), floor, source)[0]
    terms = fitted.design.matrix(covariates)
    sizes = _recorded_sizes(fitted, monitor[rows], steps)
    sizes = None if sizes is None else sizes_at(table, fitted, rows, sizes)
    targets = Targets(sites[rows], xy[rows], monitor[rows], terms, values, steps, source, sizes)
    return _with_all_covariates(targets, covariates, fitted, implied_times=not table.timed)


def _recorded_sizes(fitted: Observations, monitor: Integers, steps: Integers | None) -> Floats | None:
    """A monitor's own. A size that never changes there holds for days ahead too."""
    if fitted.sizes is None:
        return None
    sizes = fitted.sizes[monitor] if steps is None else np.full((len(steps), len(fitted.variables)), np.nan)
    for j, kind in enumerate(fitted.kinds):
        if steps is not None:
            past = steps < fitted.sizes.shape[1]
            constant = common_value(fitted.sizes[..., j], 1)
            sizes[:, j] = np.nan if constant is None else constant[monitor]
            sizes[past, j] = fitted.sizes[monitor[past], steps[past], j]
        sizes[monitor < 0, j] = np.nan if kind.size else 1
    return sizes


def _from_raster(
    raster: RasterCovariate,
    fitted: Observations,
    i: int,
    xy: Floats,
    steps: Integers | None,
    sites: np.ndarray,
    silent: Booleans,
    listed: bool,
) -> Floats:
    """Encoded. A `silent` row's line of the table has no other value. Times that are `listed` need one."""
    covariate, source = fitted.design.covariates[i], raster.raster.source
    values = raster.at_rows(xy, steps, sites, silent, somewhere=not listed)
    if covariate.levels:
        return covariate.encode(raster.words(values, covariate.levels), source)
    warn_if_far(values, fitted.covariates[..., i], covariate.name, source)
    return values


def targets_on(
    grid: Grid | Floats,
    fitted: Observations,
    times: pd.DatetimeIndex | None = None,
    known: Mapping[int, Floats] | None = None,
    rasters: Sequence[str] = (),
    say: Callable[[str], None] = note,
) -> Targets:
    """Every cell or point, at every time. One that lacks a covariate has NaN among its terms.

    `known` gives the columns (point, column) of any covariates, by position, that the caller has.
    `say` tells of those that are held at their means.
    """
    xy, steps = grid.xy if isinstance(grid, Grid) else grid, steps_of(fitted, times)
    cells = np.flatnonzero(grid.includes(xy)) if isinstance(grid, Grid) else np.arange(len(xy))
    check_targets(len(cells), 1 if steps is None else len(steps))
    covariates = Unsurveyed(fitted, steps, rasters, known or {})
    covariates.check_times(chosen=times is not None)
    covariates.announce(say)
    terms = covariates.terms(len(cells), covariates.sample(xy[cells]), known=known)
    covariates.report()
    return cell_targets(fitted, cells, xy[cells], terms, steps)


def cell_targets(
    fitted: Observations, cells: Integers, xy: Floats, terms: Floats, steps: Integers | None
) -> Targets:
    """Each of these new places at each of the steps. They are named by their numbers from 1."""
    rows = np.arange(len(cells))
    if steps is not None:
        rows, steps = _every_time(len(cells), steps)
    given = np.broadcast_to(np.nan, (len(rows), len(fitted.variables)))
    return Targets(cells[rows] + 1, xy[rows], np.full(len(rows), -1), terms, given, steps, "the grid")


def targets_from(held_out: Observations, given: tuple[str, ...] = ()) -> Targets:
    """Sites that were left out of a fit, in the order of their values, as new places."""
    rows, steps = np.arange(len(held_out.sites)), None
    if held_out.times is not None:
        rows, steps = _every_time(len(rows), np.arange(len(held_out.times)))
    values = held_out.values.reshape(len(rows), -1)
    return Targets(
        sites=np.array(held_out.sites, object)[rows],
        xy=held_out.xy[rows],
        monitor=np.full(len(rows), -1),
        terms=held_out.terms.reshape(len(rows), -1),
        given=np.where(np.isin(held_out.variables, given), values, np.nan),
        step=steps,
        source=held_out.source,
        sizes=None if held_out.sizes is None else _without_gaps(held_out.sizes).reshape(len(rows), -1),
    )


def _without_gaps(sizes: Floats) -> Floats:
    """Where there is no count, and so no size, the site's largest size stands in; or else 1."""
    largest = np.fmax.reduce(sizes, axis=1, keepdims=True) if sizes.ndim == 3 else sizes
    return np.where(np.isnan(sizes), np.nan_to_num(largest, nan=1), sizes)


def check_targets(
    places: int, times: int, advice: str = "Ask for fewer places, or choose times (--on, or a time column)."
) -> None:
    if places * times > MOST_TARGETS:
        raise InputError(
            f"{places:,} places at {counted(times, 'time')} are over the limit of {MOST_TARGETS:,} "
            f"predictions. {advice}"
        )


def _every_time(places: int, steps: Integers) -> tuple[Integers, Integers]:
    check_targets(places, len(steps))
    return np.repeat(np.arange(places), len(steps)), np.tile(steps, places)


def _with_all_covariates(
    targets: Targets, covariates: Floats, fitted: Observations, implied_times: bool
) -> Targets:
    """Refuse a row without its covariates. Times that the user did not list get NaN, with a note."""
    lacking = np.isnan(targets.terms).any(axis=1)
    if not lacking.any():
        return targets
    always = pd.Series(lacking).groupby(targets.sites).transform("all").to_numpy()
    tolerated = targets.step is not None and implied_times and not always.any()
    row = int((always if always.any() else lacking).argmax())
    absent = np.flatnonzero(np.isnan(covariates[row]))
    term = fitted.design.terms[np.isnan(targets.terms[row]).argmax()]
    name = fitted.design.covariates[absent[0]].name if len(absent) else term
    if tolerated:
        note(f"{lacking.sum():,} site-times are left empty: the data lack '{name}' there.")
        return targets
    where = f"site {targets.sites[row]}"
    where += "" if targets.step is None else f" at {times_of(fitted, targets.step[[row]])[0]}"
    if not len(absent):
        raise InputError(
            f"{targets.source}: the formula's '{term}' has no finite value at {where}. Correct its values."
        )
    raise InputError(
        f"{targets.source}: the fit needs the covariate '{name}' for {where}. "
        + remedy(fitted, absent[0], "Give it in a column of the file of sites, or with")
    )
