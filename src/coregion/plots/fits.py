"""Plots of a fit: its checks, its chains, and what it says of covariates, series and places."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from coregion.analysis import checks, prediction
from coregion.analysis.effects import effect
from coregion.analysis.maps import overview
from coregion.analysis.prediction_files import of_dataset
from coregion.analysis.residuals import Residuals
from coregion.analysis.residuals import residuals as residuals_of
from coregion.arrays import Floats, Integers
from coregion.data.observations import Observations
from coregion.data.targets import targets_from
from coregion.inference.diagnostics import entries
from coregion.inference.fitting import FittedModel, check_count
from coregion.messages import InputError, counted, note, suggestion
from coregion.plots import diagnostics, maps, predictions, series
from coregion.plots import network as measured
from coregion.plots.choices import Day, Names, among, outcomes_among, period
from coregion.plots.style import DIVERGING, Plot, labelled, panels

_CELLS_ACROSS = 60


def check(fit: FittedModel, outcomes: Names = None, draws: int = 100) -> Plot:
    """A row for each outcome, of its variogram, quantiles and residuals, and a row of the slowest chains."""
    fitted, chosen = fit.observations, outcomes_among(outcomes, fit.observations.variables)
    found = _checks(fit, draws)
    try:
        left = residuals_of(fit, draws)
    except InputError as error:
        left = None
        note(f"The residuals are left out: {error}")
    across = 1 + ("variogram" in found) + (left is not None)
    slowest = _parameters(fit, None, across)
    figure, axes = panels(across * len(chosen) + len(slowest), across, 2.4, 3.3 * across)
    waiting = iter(axes)
    for j in chosen:
        name = fitted.variables[j]
        if "variogram" in found:
            diagnostics.variogram(panel := next(waiting), found["variogram"], fitted, name, name)
            panel.set_title(f"{name}: variogram")
        diagnostics.quantile(panel := next(waiting), found["quantiles"], fitted, name)
        panel.set_title(f"{name}: quantiles")
        if left:
            _against_predictions(next(waiting), left, fitted, j)
    for name, unit in units_of(fit, list(slowest)).items():
        diagnostics.trace(next(waiting), name, slowest[name], unit)
    figure.suptitle(f"{fit.settings.model}: {_verdict(fit)}")
    caption = f"Dots are the data. {_about_bands(fit, found)} {_about_residuals(left) if left else ''}"
    return Plot(figure, f"{caption} The last row has the slowest chains.")


def variogram(fit: FittedModel, outcomes: Names = None, draws: int = 200) -> Plot:
    measured.need_an_area(fit.observations)
    shown = _shown(fit, outcomes)
    return variogram_of(fit, _checks(fit, draws), shown)


def variogram_of(fit: FittedModel, found: xr.Dataset, shown: Observations) -> Plot:
    caption = "Dots are the data's variograms and cross-variograms, after removing any covariates."
    return Plot(diagnostics.variograms(found["variogram"], shown), f"{caption} {_about_bands(fit, found)}")


def quantiles(fit: FittedModel, outcomes: Names = None, draws: int = 200) -> Plot:
    shown = _shown(fit, outcomes)
    return quantiles_of(fit, _checks(fit, draws), shown)


def quantiles_of(fit: FittedModel, found: xr.Dataset, shown: Observations) -> Plot:
    caption = "Dots are the data. Dots outside the band suggest another transform, or outliers."
    return Plot(diagnostics.quantiles(found["quantiles"], shown), f"{caption} {_about_bands(fit, found)}")


def residuals(fit: FittedModel, outcomes: Names = None, draws: int = 100) -> Plot:
    """Against the predictions, against normal quantiles, and over time or else over the map."""
    fitted, chosen = fit.observations, outcomes_among(outcomes, fit.observations.variables)
    check_count("draws", draws)
    left = residuals_of(fit, draws)
    figure, axes = panels(3 * len(chosen), 3, 3.0, 10.5)
    figure.set_layout_engine("constrained")
    for row, j in enumerate(chosen):
        first, second, third = axes[3 * row :][:3]
        values = left.standardised[..., j]
        _against_predictions(first, left, fitted, j)
        diagnostics.normal_quantiles(second, values)
        if fitted.times is None:
            maps.base_map(third, fitted.plane, fitted.xy)
            dots = maps.coloured_sites(third, fitted.xy, values, cmap=DIVERGING, vmin=-3, vmax=3)
            maps.colour_bar([third], dots, values, "Standardised residual")
        else:
            diagnostics.residuals(third, np.broadcast_to(fitted.times, values.shape), values)
            series.time_axis(third, fitted.times)
    return Plot(figure, _about_residuals(left))


def traces(fit: FittedModel, parameters: Names = None) -> Plot:
    draws = _parameters(fit, parameters, 6)
    which = "The quantities with the fewest effective draws; a" if parameters is None else "A"
    return Plot(diagnostics.traces(draws, units_of(fit, list(draws))), f"{which} colour is a chain.")


def priors(fit: FittedModel, parameters: Names = None) -> Plot:
    resolved = fit.model.priors.resolved
    if parameters is None:
        names = [name for name, _ in entries(fit.posterior) if "site" not in _array(fit, name).dims]
        names.sort(key=lambda name: (name not in resolved, name.startswith("beta")))
        parameters = [names[i] for i in among(None, names, "parameters", range(min(12, len(names))))]
    draws = _parameters(fit, parameters, 0)
    runs = {"Posterior": {name: (values, resolved.get(name)) for name, values in draws.items()}}
    figure = diagnostics.priors_and_posteriors(runs, units_of(fit, list(draws)))
    return Plot(figure, "Dashed: the shape of the quantity's prior, if it has its own.")


def effects(
    fit: FittedModel, outcomes: Names = None, covariates: Names = None, level: float = 0.95, draws: int = 1000
) -> Plot:
    fitted, design = fit.observations, fit.observations.design
    names = [covariate.name for covariate in design.covariates]
    prediction.check_level(level)
    chosen = outcomes_among(outcomes, fitted.variables)
    wanted = among(covariates, names, "covariates", range(min(12, len(names))))
    pairs = [(j, i) for j in chosen for i in wanted if names[i] in design.used_by[fitted.variables[j]]]
    if not pairs:
        raise InputError(
            "effects: the fit has no covariates for these outcomes. Refit with --covariates or --formula."
        )
    across = min(len(pairs), len(wanted) if 1 < len(wanted) <= 4 else 4)
    figure, axes = panels(len(pairs), across, 2.4, 1 + 2.4 * across)
    first: dict[int, Any] = {}
    for number, (panel, (j, i)) in enumerate(zip(axes, pairs, strict=True)):
        if first.setdefault(j, panel) is not panel:
            panel.sharey(first[j])
        diagnostics.effect(panel, design.covariates[i], effect(fit, fitted.variables[j], i, level, draws))
        if first[j] is panel or number % across == 0:
            panel.set_ylabel(labelled(f"Change in {fitted.variables[j]}", fitted.scale_units[j]))
    return Plot(
        figure,
        f"Medians and {100 * level:g}% intervals of the change from a covariate's median or first category, "
        "with the others at their median or commonest value. Ticks mark the data.",
    )


def predicted_series(
    fit: FittedModel,
    outcomes: Names = None,
    keep: Names = None,
    start: Day = None,
    end: Day = None,
    level: float = 0.95,
    draws: int = 100,
) -> Plot:
    """Held-out sites come first, since the fit has not seen their values."""
    fitted, held = fit.observations, fit.held_out
    if fitted.times is None:
        raise InputError(f"series: {fit.settings.model} has no time. Draw 'map' or 'residuals'.")
    prediction.check_level(level)
    chosen, steps = outcomes_among(outcomes, fitted.variables, 3), period(fitted.times, start, end)
    owners = [(each, i) for each in (held, fitted) for i in range(len(each.sites))]
    default = list(range(min(2, len(held.sites))))
    good = measured.well_measured(measured.known(fitted)[:, steps][..., chosen], 4 - len(default))
    default += [len(held.sites) + i for i in good]
    places = [owners[k] for k in among(keep, [*held.sites, *fitted.sites], "keep", default)]
    figure, rows = series.by_site(
        [each.sites[i] + " (held out)" * (each is held) for each, i in places],
        [labelled(fitted.variables[j], fitted.units[j]) for j in chosen],
    )
    bands = _bands(fit, places, steps, level, draws)
    for (owner, i), row, band in zip(places, rows, bands, strict=True):
        for j, panel in zip(chosen, row, strict=True):
            series.band(panel, fitted.times[steps], *band[..., j])
            series.record(panel, owner, i, j, steps)
    caption = f"Line and band: the median and {100 * level:g}% interval of a new measurement."
    return Plot(figure, f"{caption} {series.about_records(fitted)}")


def predicted_map(
    fit: FittedModel, outcomes: Names = None, on: Any = None, level: float = 0.95, draws: int = 100
) -> Plot:
    if not fit.observations.covers_an_area:
        raise InputError("map: the fit's sites cover no area. Choose another plot.")
    return map_of(fit, overview(fit, _CELLS_ACROSS, draws, on, level), outcomes)


def map_of(fit: FittedModel, grid: xr.Dataset, outcomes: Names) -> Plot:
    fitted = fit.observations
    found = of_dataset(grid.drop_vars("crs", errors="ignore"), "the map", fitted.plane)
    subject = predictions.Subject(found, fitted.xy, maps.on_land(fitted.plane, fitted.xy))
    figure, caption = predictions.overview(subject, outcomes)
    held = f" Held at their means: {grid.attrs['held']}." if grid.attrs.get("held") else ""
    return Plot(figure, caption + held)


def network(fit: FittedModel, outcomes: Names = None) -> Plot:
    return measured.network(fit.observations, outcomes)


def sites(fit: FittedModel, outcomes: Names = None) -> Plot:
    return measured.sites(fit.observations, outcomes)


def gaps(fit: FittedModel, outcomes: Names = None) -> Plot:
    return measured.gaps(fit.observations, outcomes)


def units_of(fit: FittedModel, parameters: list[str]) -> dict[str, str]:
    """Axis labels. Where the outcomes' units differ, the attribute lists them all, which is no label."""
    units = {name: _array(fit, name).attrs["units"] for name in parameters}
    return {
        name: "" if unit == "1" else "outcome's scale" if ";" in unit or "as in" in unit else unit
        for name, unit in units.items()
    }


def _array(fit: FittedModel, parameter: str) -> xr.DataArray:
    return fit.posterior[parameter.partition("[")[0]]


def _parameters(fit: FittedModel, asked: Names, most: int) -> dict[str, Floats]:
    """The draws of those asked for, where 'phi' stands for all its entries, or else of the slowest."""
    every = dict(entries(fit.posterior))
    if asked is None:
        slowest = fit.summary.sort_values("ess_bulk", kind="stable")["parameter"][:most].tolist()
        return {name: values for name, values in every.items() if name in slowest}
    chosen: dict[str, Floats] = {}
    for name in _split(asked) if isinstance(asked, str) else map(str, np.atleast_1d(np.array(asked))):
        if not (matches := [each for each in every if name in (each, each.partition("[")[0])]):
            choices = [*map(str, fit.posterior), *every]
            raise InputError(f"parameters: the fit has no '{name}'. {suggestion(name, choices)}")
        chosen |= {each: every[each] for each in matches}
    return chosen


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets."""
    names: list[str] = []
    for part in text.split(","):
        if names and names[-1].count("[") > names[-1].count("]"):
            names[-1] += f",{part}"
        else:
            names.append(part)
    return [name.strip() for name in names]


def _shown(fit: FittedModel, outcomes: Names) -> Observations:
    return fit.observations.of_outcomes(outcomes_among(outcomes, fit.observations.variables, 12))


def _checks(fit: FittedModel, draws: int) -> xr.Dataset:
    check_count("draws", draws)
    return checks.predictive_checks(fit, draws)


def _bands(
    fit: FittedModel, places: list[tuple[Observations, int]], steps: Integers, level: float, draws: int
) -> Floats:
    """(place, 3, step, outcome): the median and the interval's ends."""
    parts = []
    for owner, i in places:
        own = targets_from(owner.at_sites(np.arange(len(owner.sites)) == i))[steps]
        parts.append(replace(own, monitor=np.full(len(own), i if owner is fit.observations else -1)))
    wanted = prediction.predictands(fit, parts[0], draws, latent=False)
    found = [prediction.pointwise(fit, wanted, targets, draws, level) for targets in parts]
    return np.array([[each[name] for name in ("median", "lower", "upper")] for each in found])


def _against_predictions(axes: Any, left: Residuals, fitted: Observations, j: int) -> None:
    diagnostics.residuals(axes, left.predicted[..., j], left.standardised[..., j])
    unit = fitted.transform.of(j).label(fitted.units[j])
    axes.set(title=f"{fitted.variables[j]}: residuals", xlabel=labelled("Prediction", unit))


def _verdict(fit: FittedModel) -> str:
    rhat, ess = fit.summary["rhat"].max(), fit.summary["ess_bulk"].min()
    if np.isnan(ess):
        return "the chains are too short to judge"
    state = "have NOT converged" if fit.convergence_warning() else "have converged"
    return f"the chains {state} (largest R-hat {rhat:.3f}, fewest effective draws {ess:,.0f})"


def _about_residuals(left: Residuals) -> str:
    return (
        f"For a residual, a value is {left.method}. About 95% should lie between the dashed lines, "
        "with no pattern."
    )


def _about_bands(fit: FittedModel, found: xr.Dataset) -> str:
    new = fit.model.shift_invariant
    fields = "new fields drawn from the fit" if new else "the fit's predictions at the sites"
    band = f"Line and band: the median and 95% of {found.attrs['replicates']} replicates, from {fields}."
    if found.attrs["sites"] * found.attrs["times"] < fit.observations.values[..., 0].size:
        band += f" They use {found.attrs['sites']} sites at {counted(found.attrs['times'], 'time')}."
    if fit.observations.has_counts:
        band += " A count is shown as the log or logit of its rate, with a half added so that 0 has one."
    if any(family.has_df for family in fit.observations.families):
        band += " In a variogram, a Student outcome's wild values are first brought within 3 robust sds."
    if fit.observations.limits is not None:
        band += " Censored values are left out, so the data's lower quantiles lie too high."
    return band
