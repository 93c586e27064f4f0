"""Mean concentrations over areas and periods. They need joint draws: nearby errors do not cancel."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pydantic import Field, model_validator
from scipy import sparse

from coregion.analysis.prediction import check_level, limits_of
from coregion.arrays import Floats, Integers
from coregion.data.areas import Areas, even_points, groups_of, read_areas
from coregion.data.frame import Frame
from coregion.data.observations import Observations, per_variable
from coregion.data.observing_options import Rasters
from coregion.data.targets import Targets, check_targets, targets_at, targets_on, times_of
from coregion.data.transforms import TRANSFORMS
from coregion.gp.predictive import Sampled
from coregion.inference.fitting import FittedModel, check_memory
from coregion.inference.flags import MOST_DRAWS
from coregion.io.options import ReadOptions, reading_of
from coregion.io.reading import read_table
from coregion.messages import InputError, counted, listing, note, warn

FORMAT_VERSION = 1
EVERYONE = "all areas"

_MOST_PLACES = 5000
_BATCH_PLACES, _BATCH_ROWS = 300, 200_000
_PERIODS = {"year": "%Y", "month": "%Y-%m", "day": "%Y-%m-%d"}


class Request(ReadOptions):
    areas: Any = None
    at: Any = None
    population: Any = None
    area_name: str | None = None
    period: str | None = None
    rasters: Rasters = ()
    measured: bool = False
    points: int = Field(64, ge=1, le=_MOST_PLACES // 2)
    draws: int = Field(200, ge=2, le=MOST_DRAWS)

    @model_validator(mode="after")
    def _says_where(self) -> Self:
        if (self.areas is None) == (self.at is None):
            raise ValueError("say where: either over polygons (--areas) or at sites (--at).")
        if self.population is not None and self.areas is None:
            raise ValueError("population weights the means over --areas; sites need none.")
        return self


@dataclass(frozen=True)
class _Layout:
    """Targets, each with its weight in the mean of one area or site."""

    names: list[str]
    targets: Targets
    owner: Integers
    weight: Floats


def summaries(
    fit: FittedModel,
    request: Request,
    level: float,
    exceed: Mapping[str, float | str] | None,
    together: bool = False,
) -> tuple[pd.DataFrame, xr.DataArray]:
    """A row per area or site, period and outcome, and the draws behind them."""
    check_level(level)
    units = fit.observations.scale(not request.measured)[1]
    limits = limits_of(exceed, fit.observations.variables, units) if exceed else None
    draws = draw_means(fit, request, together)
    return _summarised(draws, level, limits), draws


def draw_means(fit: FittedModel, request: Request, together: bool) -> xr.DataArray:
    """(draw, area or site[, period], variable). Unless `together`, only each area's own draws are joint."""
    fitted, given = fit.observations, request.model_fields_set & set(ReadOptions.model_fields)
    given -= set() if request.areas is None else {"sheet"}
    reading = reading_of({name: getattr(request, name) for name in given}, request.at)
    areas = (
        None
        if request.areas is None
        else read_areas(request.areas, Frame(fitted), request.area_name, request.sheet)
    )
    by_property = isinstance(request.population, str) and not Path(request.population).exists()
    overall = areas.weights(request.population) if areas and by_property else None
    if areas:
        layout = _over_areas(areas, None if by_property else request.population, request, fitted)
    else:
        targets = targets_at(read_table(request.at, reading), fitted, rasters=request.rasters)
        owner, names = pd.factorize(targets.sites)
        layout = _Layout(list(names), targets, owner, np.ones(len(targets)))
    Frame(fitted).warn_if_distorted()
    periods, period = _periods(layout.targets, fitted, request.period)

    usable = (period >= 0) & ~np.isnan(layout.targets.terms).any(axis=1)
    cell, size = layout.owner * len(periods) + period, len(layout.names) * len(periods)
    what = f"{request.draws:,} draws of {counted(size * len(fitted.variables), 'mean')}"
    check_memory(
        4 * request.draws * size * len(fitted.variables), what, "Give fewer --draws, or longer periods."
    )
    means: Floats = np.zeros((request.draws, size, len(fitted.variables)))
    total = np.bincount(cell[usable], layout.weight[usable], size)
    transform, units = fitted.scale(not request.measured)
    for rows in _batches(layout, usable, together or overall is not None):
        share = layout.weight[rows] / total[cell[rows]]
        average = sparse.csr_array((share, (cell[rows], np.arange(len(rows)))), (size, len(rows)))
        blocks = fit.simulations(layout.targets[rows], request.draws, not request.measured, "Drawing")
        for draw, values in enumerate(values for block in blocks for values in block):
            means[draw] += average @ transform.inverse(values)
    means[:, total == 0] = np.nan
    means = means.reshape(request.draws, len(layout.names), len(periods), -1)
    if overall is not None:
        means = np.concatenate([means, np.einsum("a,dapv->dpv", overall, means)[:, None]], axis=1)

    place = "area" if areas else "site"
    names = [*layout.names, *([] if overall is None else [EVERYONE])]
    coords = {
        "draw": np.arange(request.draws),
        place: names,
        "period": periods,
        "variable": list(fitted.variables),
    }
    about = {"long_name": "mean" if fitted.has_counts else "mean concentration", "units": per_variable(units)}
    draws = xr.DataArray(means, coords, name="exposure", attrs=about)
    draws.coords["unit"] = ("variable", list(units))
    return draws.squeeze("period", drop=True) if fitted.times is None else draws


def _summarised(draws: xr.DataArray, level: float, limits: Floats | None) -> pd.DataFrame:
    sampled = Sampled(draws.to_numpy())
    columns = dict(zip(("mean", "sd"), sampled.moments(TRANSFORMS["none"]), strict=True))
    for name, probability in (("lower", (1 - level) / 2), ("median", 0.5), ("upper", (1 + level) / 2)):
        columns[name] = sampled.quantile(probability)
    if limits is not None:
        columns["p_exceed"] = np.where(np.isnan(columns["mean"]), np.nan, 1 - sampled.cdf(limits))
    index = pd.MultiIndex.from_product([draws.indexes[dim] for dim in draws.dims[1:]])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()


def _over_areas(areas: Areas, population: Any, request: Request, fitted: Observations) -> _Layout:
    span = _span(fitted, request.period)
    times = 1 if fitted.times is None else len(fitted.times if span is None else span)
    known: dict[int, Floats] = {}
    if population is None:
        check_targets(len(areas.names) * request.points, times)
        points, weights = zip(*(even_points(shape, request.points) for shape in areas.shapes), strict=True)
        owner = np.repeat(np.arange(len(points)), list(map(len, points)))
        xy, weight = np.vstack(points), np.concatenate(weights)
    else:
        owner, xy, weight, known = _where_people_live(areas, population, request.points, fitted)
    targets = targets_on(xy, fitted, span, known, request.rasters, warn)
    place = targets.sites.astype(int) - 1
    lacking = np.isnan(targets.terms).any(axis=1).reshape(len(xy), -1)
    # A time that lacks a covariate everywhere has had its own note.
    share = np.bincount(owner, weight * lacking[:, ~lacking.all(axis=0)].mean(axis=1)) / np.bincount(
        owner, weight
    )
    if share.any():
        areas_named = listing(f"{areas.names[i]} ({share[i]:.0%})" for i in np.flatnonzero(share))
        warn(f"{areas.source}: means leave out the parts that lack a covariate, in area {areas_named}.")
    return _Layout(areas.names, targets, owner[place], weight[place])


def _where_people_live(
    areas: Areas, population: Any, count: int, fitted: Observations
) -> tuple[Integers, Floats, Floats, dict[int, Floats]]:
    """Each area's points, merged into at most `count`, with any covariates that their table has."""
    table = read_table(population)
    frame = table.wide(["population"])
    people = pd.to_numeric(frame["population"], errors="coerce").to_numpy(float)
    if (bad := ~(people >= 0)).any():
        raise InputError(
            f"{table.source}: the population at {listing(frame['site'][bad])} is not a number of 0 or more."
        )
    xy = Frame(fitted).places(replace(table, named=False), frame)[0]
    terms = {
        i: covariate.columns(column)
        for i, covariate in enumerate(fitted.design.covariates)
        if (column := Frame(fitted).covariate(table, i)) is not None
    }
    inside = [np.flatnonzero(shapely.intersects_xy(shape, *xy.T) & (people > 0)) for shape in areas.shapes]
    if empty := [name for name, rows in zip(areas.names, inside, strict=True) if not len(rows)]:
        raise InputError(
            f"{table.source}: nobody lives in area {listing(empty)}, so it has no weighted mean. "
            f"Remove it from {areas.source}, or give a finer population table."
        )
    rows = np.concatenate(inside)
    if outside := int(np.count_nonzero(people)) - len(set(rows)):
        note(f"{table.source}: left out {counted(outside, 'point')} in no area.")
    groups = [groups_of(xy[members], count) for members in inside]
    sizes = [group.max() + 1 for group in groups]
    merged = np.concatenate(
        [group + first for group, first in zip(groups, np.cumsum([0, *sizes[:-1]]), strict=True)]
    )
    weight = np.bincount(merged, people[rows]).astype(float)
    mean = sparse.csr_array((people[rows] / weight[merged], (merged, rows)), (len(weight), len(people)))
    return np.repeat(np.arange(len(sizes)), sizes), mean @ xy, weight, {i: mean @ t for i, t in terms.items()}


def _span(fitted: Observations, period: str | None) -> pd.DatetimeIndex | None:
    """The fit's times within 'START/END'; None for any other period."""
    if period is None or period == "all" or period in _PERIODS or fitted.times is None:
        return None
    try:
        first, last = period.split("/")
        # A time of day may carry an offset, which a period of pandas would drop.
        start, end = (
            Frame(fitted).times(text, "period")[0]
            if re.search(r":.*[Z+-]", text)
            else Frame(fitted).times([getattr(pd.Period(text), edge)], "period")[0]
            for text, edge in ((first, "start_time"), (last, "end_time"))
        )
    except (ValueError, AttributeError):
        raise InputError(
            f"period: '{period}' is not all, year, month, day, or two dates like 2019-06-01/2019-08-31."
        ) from None
    times = fitted.times[(fitted.times >= start) & (fitted.times <= end)]
    if times.empty:
        raise InputError(
            f"period: the fit runs from {fitted.times[0]} to {fitted.times[-1]}. Choose within that."
        )
    return times


def _periods(targets: Targets, fitted: Observations, period: str | None) -> tuple[list[str], Integers]:
    """Their names, and each target's position among them, or -1."""
    if targets.step is None:
        if period is not None:
            raise InputError("period: the fit has no time. Leave it out.")
        return [""], np.zeros(len(targets), int)
    steps, position = np.unique(targets.step, return_inverse=True)
    times, span = times_of(fitted, steps), _span(fitted, period)
    local = Frame(fitted).local(times)
    if period in _PERIODS:
        codes, names = pd.factorize(local.strftime(_PERIODS[period]))
        return list(names), codes[position]
    within = np.ones(len(times), bool) if span is None else times.isin(span)
    if not within.any():
        raise InputError(f"period: {targets.source} has no time in {period}. Change one of them.")
    return [f"{local[within][0]:%Y-%m-%d}/{local[within][-1]:%Y-%m-%d}"], np.where(within, 0, -1)[position]


def _batches(layout: _Layout, usable: np.ndarray, together: bool) -> Iterator[Integers]:
    """Rows to draw jointly. The cost grows with the cube of the places, so small batches are faster."""
    rows = np.flatnonzero(usable)
    frame = pd.DataFrame({"owner": layout.owner[rows], "place": layout.targets.sites[rows]})
    places, counts = (frame.groupby("owner")["place"].agg(how) for how in ("nunique", "size"))
    if together and places.sum() > _MOST_PLACES:
        raise InputError(
            f"draws that are joint over all {places.sum():,} points would take too long; the limit is "
            f"{_MOST_PLACES:,}. Give fewer --points to an area, or fewer areas."
        )
    load = np.maximum(places / _BATCH_PLACES, counts / _BATCH_ROWS) * (not together)
    batch = (load.cumsum() - load).astype(int).reindex(frame["owner"]).to_numpy()
    return (rows[batch == number] for number in np.unique(batch))
