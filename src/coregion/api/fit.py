"""A fitted model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import pandas as pd
import xarray as xr

from coregion.analysis import checks, exposure, map_files, maps, prediction, siting
from coregion.analysis.grids import Cells
from coregion.api.keywords import Data, File, Ids, Names, Rasters, Reading, chosen, spelled_out
from coregion.data.observations import Observations
from coregion.data.observing_options import raster_paths, raster_texts
from coregion.files import refuse_to_replace
from coregion.inference import posterior_file
from coregion.inference.arviz_export import to_arviz
from coregion.inference.fitting import FittedModel, Problem
from coregion.plots import kinds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Grid = File | int | tuple[int, int]
Areas = File | Mapping[str, Any]
Times: TypeAlias = str | date | Sequence[str | date] | pd.DatetimeIndex
Limits = Mapping[str, float | str]


class Fit:
    """The posterior of one model, with all that is needed to predict from it.

    A model's `fit` and `coregion.load` make one. It can be pickled and copied, but only `save` writes a file
    that later versions are sure to open.

    Example:
        >>> fit = coregion.LMC(["NO", "NO2"], transform="log").fit("stations.csv")
        >>> fit.posterior["tau2"].dims
        ('chain', 'draw', 'variable')
    """

    def __init__(self, fitted: FittedModel, inputs: Sequence[Path] = ()) -> None:
        self._fitted, self._inputs = fitted, inputs

    def __repr__(self) -> str:
        settings = self._fitted.settings
        return f"<Fit of {settings.model} to {', '.join(settings.outcomes)}>"

    def __getstate__(self) -> dict[str, Any]:
        # As in a file, the model is bound anew, so that it is free to hold closures and factorisations.
        fitted = self._fitted
        problem = fitted.observations.to_dataset(), fitted.held_out.to_dataset(), fitted.settings
        return vars(self) | {"_fitted": vars(fitted) | {"problem": problem}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        observed, held_out, settings = state["_fitted"]["problem"]
        problem = Problem.on(
            Observations.from_dataset(observed), Observations.from_dataset(held_out), settings
        )
        vars(self).update(state, _fitted=FittedModel(**state["_fitted"] | {"problem": problem}))

    @property
    def posterior(self) -> xr.Dataset:
        """The draws of each parameter, over `chain` and `draw`."""
        return self._fitted.posterior

    @posterior.setter
    def posterior(self, draws: xr.Dataset) -> None:
        self._fitted = replace(self._fitted, posterior=draws)

    def summary(self) -> pd.DataFrame:
        """A row per parameter: its mean, sd and quantiles, its effective draws and its R-hat.

        Example:
            >>> fit.summary().set_index("parameter").loc["R[NO,NO2]"].index.tolist()
            ['mean', 'sd', 'q2.5', 'median', 'q97.5', 'ess_bulk', 'rhat']
        """
        return self._fitted.summary.copy()

    @spelled_out
    def predict(
        self,
        at: Data | None = None,
        *,
        grid: Grid | None = None,
        cell: str | float | None = None,
        within: Areas | None = None,
        rasters: Rasters = (),
        on: Times | None = None,
        given: Names = (),
        level: float = 0.95,
        latent: bool = False,
        exceed: Limits | None = None,
        contrast: Mapping[str, str] | None = None,
        surface: str | None = None,
        draws: int | None = None,
        cores: int | None = None,
        **reading: Unpack[Reading],
    ) -> pd.DataFrame | xr.Dataset:
        """Predict a new measurement, in the data's own units, averaging over the posterior.

        Args:
            at: a file, DataFrame or Dataset of places, with any covariates. The result is a DataFrame.
            grid: or the columns and rows of a grid over the sites, as "100x100", or a raster whose own cells
                are wanted. The result is a Dataset; `save_map` writes one that is too large to hold.
            cell: or the side of a grid's square cells, as "1km".
            within: polygons, outside which nothing is predicted.
            rasters: GeoTIFF or NetCDF files of covariates that the places lack, as {"elevation": "dem.tif"}.
            on: the times to map, in a model with time. The default is all.
            given: outcomes whose values in `at` are conditioned on.
            level: the probability of the central interval.
            latent: leave out the measurement error. For a count, predict its rate or probability.
            exceed: a limit per outcome, which adds the probability of exceeding it.
            contrast: predict these instead, on the transformed scale: {"ratio": "NO2 - NO"}.
            surface: predict this quantity of the model's own instead, such as "T".
            draws: how many posterior draws to use: 1,000 at places and 200 on a grid by default.
            cores: how many processes share the work: all cores by default. No result depends on it.

        Example:
            >>> fit.predict("homes.csv", exceed={"NO2": 40}).columns.tolist()
            ['site', 'variable', 'mean', 'sd', 'lower', 'median', 'upper', 'p_exceed']
            >>> fit.predict(grid="8x6")["median"].sel(variable="NO2").shape
            (6, 8)
        """
        question, cells, files = _question(locals()), Cells(grid, cell, within), raster_texts(rasters)
        maps.check_places(at, cells, on, given, chosen(reading))
        if at is None:
            return maps.Map.of(self._fitted, question, cells, on, files, in_memory=True).dataset()
        return prediction.at_sites(self._fitted, question, at, given, files, within, chosen(reading))

    def save_map(
        self,
        path: File,
        *,
        grid: Grid | None = None,
        cell: str | float | None = None,
        within: Areas | None = None,
        rasters: Rasters = (),
        on: Times | None = None,
        level: float = 0.95,
        latent: bool = False,
        exceed: Limits | None = None,
        contrast: Mapping[str, str] | None = None,
        surface: str | None = None,
        draws: int | None = None,
        cores: int | None = None,
    ) -> None:
        """Predict on a grid and write the map tile by tile, so that any number of cells and times fit.

        Args:
            path: a file that ends in .nc, .tif or .csv. It appears only when it is whole.
            grid, cell, within, rasters, on, level, latent, exceed, contrast, surface, draws, cores: as for
                `predict`.

        Example:
            >>> fit.save_map("map.tif", cell="5km", within="towns.geojson", exceed={"NO2": 40})
        """
        question, cells = _question(locals()), Cells(grid, cell, within)
        maps.check_places(None, cells, on, (), {})
        named = [rasters, grid if isinstance(grid, str | os.PathLike) else None]
        refuse_to_replace(path, [*self._inputs, within, raster_paths(named)])
        in_order = not map_files.is_text(path)
        asked = maps.Map.of(self._fitted, question, cells, on, raster_texts(rasters), in_order=in_order)
        map_files.save(path, asked)

    @spelled_out
    def exposure(
        self,
        *,
        areas: Areas | None = None,
        at: Data | None = None,
        population: Data | None = None,
        area_name: str | None = None,
        period: str | None = None,
        rasters: Rasters = (),
        measured: bool = False,
        points: int = 64,
        draws: int = 200,
        level: float = 0.95,
        exceed: Limits | None = None,
        **reading: Unpack[Reading],
    ) -> pd.DataFrame:
        """Mean concentrations over areas, or at places, and over periods, with intervals from joint draws.

        Each draw is sum(w_i y_i) / sum(w_i) over an area's points and a period's times, with weights w.

        Args:
            areas: a file of polygons, or GeoJSON as a dict.
            at: or a table of places, as for `predict`.
            population: the weights: points with a column `population`, or a property of the areas.
            area_name: the property that names each area.
            period: in a model with time: "all" (the default), "year", "month", "day", or "START/END".
            rasters: files of covariates, as for `predict`.
            measured: include the measurement error, which is otherwise left out.
            points: about how many points stand for each area.
            draws: how many joint draws.
            level: the probability of the central interval.
            exceed: a limit per outcome, which adds the probability that the mean exceeds it.

        Example:
            >>> fit.exposure(areas="towns.geojson", points=16)["area"].unique().tolist()
            ['Centre']
        """
        return exposure.summaries(self._fitted, _request(locals()), level, exceed)[0]

    @spelled_out
    def exposure_draws(
        self,
        *,
        areas: Areas | None = None,
        at: Data | None = None,
        population: Data | None = None,
        area_name: str | None = None,
        period: str | None = None,
        rasters: Rasters = (),
        measured: bool = False,
        points: int = 64,
        draws: int = 200,
        **reading: Unpack[Reading],
    ) -> xr.DataArray:
        """The draws behind `exposure`, joint over all areas, to carry its uncertainty into another model.

        Args:
            areas, at, population, area_name, period, rasters, measured, points, draws: as for `exposure`.

        Example:
            >>> fit.exposure_draws(at="homes.csv", draws=50).dims
            ('draw', 'site', 'variable')
        """
        return exposure.draw_means(self._fitted, _request(locals()), together=True)

    @spelled_out
    def design(
        self,
        count: int,
        at: Data | None = None,
        *,
        grid: Grid | None = None,
        cell: str | float | None = None,
        within: Areas | None = None,
        rasters: Rasters = (),
        draws: int = 2000,
        **reading: Unpack[Reading],
    ) -> pd.DataFrame:
        """The places for new monitors that most reduce predictive entropy.

        They are the candidates whose predictive covariance has the largest determinant.

        Args:
            count: how many to choose.
            at: a table of the candidates, with any covariates.
            grid, cell: or a grid whose cells are the candidates, as for `predict`.
            within: polygons, outside which there are no candidates.
            rasters: files of covariates, as for `predict`.
            draws: how many draws estimate the candidates' covariance.

        Example:
            >>> len(fit.design(2, grid="4x4", draws=100))
            2
        """
        cells = Cells(grid, cell, within)
        candidates = siting.candidates(self._fitted, at, cells, raster_texts(rasters), chosen(reading))
        return siting.choose(self._fitted, candidates, count, draws)

    def table(self, name: str | None = None, *, draws: int | None = None) -> pd.DataFrame:
        """One of the model's own tables, such as a dynamic model's daily level.

        Args:
            name: the table. With none, the result lists them.
            draws: how many posterior draws to use: 1,000 by default.

        Example:
            >>> fit.table("gelfand-ghosh").columns.tolist()
            ['variable', 'values', 'G', 'P', 'D']
        """
        return checks.table(self._fitted, name, draws)

    def plot(
        self,
        kind: str | None = None,
        *,
        outcomes: Names | None = None,
        keep: Ids | None = None,
        on: str | date | Sequence[str | date] | pd.DatetimeIndex | None = None,
        start: str | date | None = None,
        end: str | date | None = None,
        covariates: Names | None = None,
        parameters: Names | None = None,
        level: float | None = None,
        draws: int | None = None,
    ) -> "Figure":
        """Draw the fit as a Matplotlib figure, which a notebook shows and `savefig` writes.

        Args:
            kind: "check" (the default), "variogram", "quantiles", "residuals", "traces", "priors", "effects",
                "series", "map", "network", "sites" or "gaps".
            outcomes: those to show. The default is the first few.
            keep: the sites whose series are shown.
            on: the times to map.
            start, end: the first and last day of the series.
            covariates: those whose effects are shown.
            parameters: those whose traces or priors are shown: "phi", or one entry such as "phi[NO]".
            level: the probability of the intervals of effects, series and maps: 0.95 by default.
            draws: how many posterior draws to use.

        Example:
            >>> figure = fit.plot("traces", parameters="phi")
            >>> [axes.get_title() for axes in figure.axes]
            ['phi[NO]', 'phi[NO2]']
            >>> figure.savefig("traces.pdf")
        """
        choices = {name: value for name, value in locals().items() if name not in ("self", "kind")}
        return kinds.draw("a fit", self._fitted, kind, choices)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The draws and the data for ArviZ: a DataTree for version 1, and InferenceData before that.

        It holds the quantities of `summary` that vary, under the same names.

        Args:
            log_likelihood: add what `arviz.loo` needs, if the model has it. That is a number for each draw
                and observed value, so leave it out of a large fit when only the chains matter.

        Example:
            >>> import arviz
            >>> arviz.summary(fit.to_arviz(), var_names=["T"]).index.tolist()
            ['T[NO,NO]', 'T[NO,NO2]', 'T[NO2,NO2]']
        """
        return to_arviz(self._fitted, log_likelihood)

    def save(self, path: File) -> None:
        """Write one NetCDF file, which `coregion.load` and xarray open.

        Args:
            path: it replaces any earlier file, except one that the data were read from.

        Example:
            >>> fit.save("fit.nc")
        """
        refuse_to_replace(path, self._inputs)
        posterior_file.write(path, self._fitted)


def _question(arguments: dict[str, Any]) -> prediction.Question:
    return prediction.Question(**{each.name: arguments[each.name] for each in fields(prediction.Question)})


def _request(arguments: dict[str, Any]) -> exposure.Request:
    named = {name: value for name, value in arguments.items() if name in exposure.Request.model_fields}
    return exposure.Request.parse(named | chosen(arguments["reading"]))


def load(path: File) -> Fit:
    """Open a posterior file. No code in it is ever run.

    Args:
        path: a file written by `Fit.save`, `coregion fit` or the workflow.

    Example:
        >>> coregion.load("fit.nc")
        <Fit of lmc to NO, NO2>
    """
    return Fit(posterior_file.read(path))
