"""Predictions on a grid, made tile by tile, so that a map need never be held whole."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from coregion.analysis import grids
from coregion.analysis.prediction import GRID_DRAWS, Question, Summariser, predictands
from coregion.arrays import Booleans, Floats, Integers
from coregion.data.covariates import Unsurveyed
from coregion.data.frame import Frame
from coregion.data.targets import Grid, Targets, cell_targets, check_targets, steps_of, times_of
from coregion.inference.fitting import FittedModel, check_memory
from coregion.io.options import reading_of
from coregion.messages import InputError, listing, note, warn
from coregion.progress import progress

_SIDE = 256
_TILE_NUMBERS, _ROWS_OF_TEXT = 5_000_000, 100_000


@dataclass(frozen=True, eq=False)
class Tile:
    rows: slice
    columns: slice
    times: slice
    inside: Booleans | None = None
    """(y, x): the cells that were asked for."""
    values: Floats | None = None
    """(statistic, variable, time, y, x), with one time if the fit has none."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.stop - each.start for each in (self.times, self.rows, self.columns))


@dataclass(frozen=True)
class Map:
    """All that was asked, checked and ready. Nothing is predicted until its `tiles` are taken."""

    fit: FittedModel
    grid: Grid
    covariates: Unsurveyed
    summariser: Summariser
    about: dict[str, Any]

    @classmethod
    def of(
        cls,
        fit: FittedModel,
        question: Question,
        cells: grids.Cells,
        on: Any = None,
        rasters: Sequence[str] = (),
        *,
        in_memory: bool = False,
        in_order: bool = False,
        say: Callable[[str], None] = warn,
    ) -> Self:
        """With `in_order`, the times are sorted. `say` tells of covariates that are held at their means."""
        fitted, frame = fit.observations, Frame(fit.observations)
        draws = question.check(fit, GRID_DRAWS)
        steps = steps_of(fitted, None if on is None else frame.times(on))
        steps = np.sort(steps) if in_order and steps is not None else steps
        grid = cells.grid(frame)
        if in_memory:
            count, each = 1 if steps is None else len(steps), len(grids.STATISTICS) * len(fitted.variables)
            remedy = "Ask for fewer cells or times, or write the map to a file (-o, or save_map)."
            check_targets(grid.size, count, remedy)
            check_memory(grid.size * (count * each + 4), f"a grid of {grid.size:,} cells", remedy)
        covariates = Unsurveyed(fitted, steps, rasters)
        covariates.check_times(chosen=on is not None)
        covariates.announce(say)
        if not (question.latent or question.surface) and (sized := [k.size for k in fitted.kinds if k.size]):
            note(f"On a grid, a count is for a {listing(sized)} of 1. To map its rate, give --latent.")
        frame.warn_if_distorted()
        typical = np.nanmean(fitted.terms.reshape(-1, len(fitted.design.terms)), axis=0)[None]
        first = cell_targets(
            fitted, np.zeros(1, int), fitted.xy[:1], typical, None if steps is None else steps[:1]
        )
        wanted = predictands(
            fit, first, draws, question.latent, question.contrast, question.surface, grid.size
        )
        summariser = Summariser.of(
            fit, wanted, grid.size, draws, question.level, question.exceed, question.cores
        )
        return cls(fit, grid, covariates, summariser, question.attributes(fitted))

    @property
    def times(self) -> pd.DatetimeIndex | None:
        steps = self.covariates.steps
        return None if steps is None else times_of(self.fit.observations, steps)

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        """As a tile's values."""
        summariser, steps = self.summariser, self.covariates.steps
        times = 1 if steps is None else len(steps)
        return (
            len(summariser.statistics),
            len(summariser.wanted.names),
            times,
            len(self.grid.y),
            len(self.grid.x),
        )

    @property
    def block(self) -> tuple[int, int]:
        """A tile's rows and columns: multiples of 16, as TIFF requires, with little left at the edges."""
        rows, columns = (16 * -(-size // (16 * -(-size // _SIDE))) for size in self.shape[-2:])
        return rows, columns

    def header(self) -> xr.Dataset:
        """The map, with stand-ins for its arrays that take no memory."""
        wanted, grid = self.summariser.wanted, self.grid
        units = dict(zip(wanted.names, wanted.units, strict=True))
        blank = grids.blank(self.summariser.statistics, units, self.times, self.fit.observations, grid)
        return blank.assign_attrs(self.about)

    def dataset(self) -> xr.Dataset:
        values = np.empty(self.shape)
        for tile in self.tiles(self.blocks()):
            values[..., tile.times, tile.rows, tile.columns] = tile.values
        return grids.filled(self.header(), values, self.grid.degrees(self.fit.observations.plane))

    def blocks(self) -> list[Tile]:
        """From the north-west, for one run of times after another."""
        statistics, variables, times, height, width = self.shape
        rows, columns = self.block
        each = (
            min(rows, height) * min(columns, width) * (statistics * variables + len(self.covariates.rasters))
        )
        downward = [slice(height - run.stop, height - run.start) for run in _runs(height, rows)]
        parts = product(_runs(times, _TILE_NUMBERS // each), downward, _runs(width, columns))
        return [Tile(rows, columns, times) for times, rows, columns in parts]

    def lines(self) -> list[Tile]:
        """In the order of a table: runs of cells from the south-west, each at all times."""
        _, variables, times, height, width = self.shape
        cells = _ROWS_OF_TEXT // (times * variables)
        parts = product(_runs(height, cells // width), _runs(width, cells))
        return [Tile(rows, columns, slice(0, times)) for rows, columns in parts]

    def tiles(self, layout: Sequence[Tile]) -> Iterator[Tile]:
        """With their values. It ends with an error if no cell had any."""
        done, whole = 0, np.prod(self.shape[2:], dtype=float)
        with progress("Predicting") as report:
            for tile, chunks in groupby(self.summariser.each(self._chunks(layout)), lambda each: each[0][0]):
                times, height, width = tile.shape
                values = np.full((*self.shape[:2], times, height * width), np.nan)
                for (_, cells), found in chunks:
                    by_cell = found.reshape(len(found), len(cells), times, self.shape[1])
                    values[..., cells] = by_cell.transpose(0, 3, 2, 1)
                    report((done + times * cells.max(initial=0)) / whole)
                done += times * height * width
                yield replace(tile, values=values.reshape(*self.shape[:2], *tile.shape))
        self.covariates.report()

    def _chunks(self, layout: Iterable[Tile]) -> Iterator[tuple[tuple[Tile, Integers], Targets]]:
        """Some of a tile's cells at all of its times. Every tile has a chunk, if only an empty one."""
        fitted, covariates = self.fit.observations, self.covariates
        for blank in layout:
            part = self.grid.part(blank.rows, blank.columns)
            xy = part.xy
            inside = part.includes(xy)
            tile, cells = replace(blank, inside=inside.reshape(blank.shape[1:])), np.flatnonzero(inside)
            numbers = self.grid.numbers(tile.rows, tile.columns).ravel()
            sampled = covariates.sample(xy[cells], tile.times) if len(cells) else None
            steps = None if covariates.steps is None else covariates.steps[tile.times]
            for run in _runs(len(cells), self.summariser.size // tile.shape[0]) or [slice(0, 0)]:
                chunk, terms = cells[run], np.empty((0, len(fitted.design.terms)))
                if sampled is not None:
                    terms = covariates.terms(
                        len(chunk), {i: each[run] for i, each in sampled.items()}, tile.times
                    )
                yield (tile, chunk), cell_targets(fitted, numbers[chunk] - 1, xy[chunk], terms, steps)


def overview(
    fit: FittedModel, cells: int, draws: int, on: Any = None, level: float = 0.95, rasters: Sequence[str] = ()
) -> xr.Dataset:
    """A coarse grid over the sites: with time, by default at the last of the best-observed times.

    The attribute `held` names the covariates that are at their means, for a caption. Counts are
    shown by their rates.
    """
    fitted = fit.observations
    if on is None and fitted.times is not None:
        counts = (~np.isnan(fitted.values)).sum(axis=(0, 2))
        on = fitted.times[np.flatnonzero(counts == counts.max())[-1:]]
    question = Question(level, latent=fitted.has_counts, draws=draws, cores=1)
    asked = Map.of(fit, question, grids.Cells(cells), on, rasters, say=note)
    held = [fitted.design.covariates[i].name for i in asked.covariates.means]
    return asked.dataset().assign_attrs(held=", ".join(held))


def check_places(at: Any, cells: grids.Cells, on: Any, given: Any, reading: Mapping[str, Any]) -> None:
    """That sites or a grid are asked for, and with nothing that belongs to the other."""
    if (at is None) != cells.chosen:
        raise InputError("say where to predict: either at sites (--at) or on a grid (--grid or --cell).")
    reading_of(reading, at)
    if at is not None and on is not None:
        raise InputError("on: chooses the times of a grid. At sites, give the file a time column.")
    if at is None and given:
        raise InputError("given: needs sites that hold the values (--at); a grid has none.")


def _runs(count: int, length: int) -> list[slice]:
    length = max(1, length)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]
