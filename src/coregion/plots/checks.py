"""The data beside what a fit expects of them."""

from collections.abc import Mapping
from itertools import combinations, islice

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from coregion.arrays import Floats
from coregion.data.observations import Observations
from coregion.plots.style import BLUE, COLOURS, labelled, panels

_MOST_PANELS = 12
_MARKERS = "osD^vP*"


def variograms(variogram: xr.DataArray, fitted: Observations) -> Figure:
    units = dict(zip(fitted.variables, fitted.scale_units, strict=True))
    pairs = [*zip(units, units, strict=True), *combinations(units, 2)]
    known = ((a, b) for a, b in pairs if variogram.sel(of="data", variable=a, other=b).count())
    pairs = list(islice(known, _MOST_PANELS))
    figure, axes = panels(len(pairs), width=min(8.4, 4.5 * len(pairs)))
    for panel, (a, b) in zip(axes, pairs, strict=True):
        own = variogram.sel(variable=a, other=b).dropna("lag")
        data, lower, median, upper = own.to_numpy()
        panel.fill_between(own["lag"], lower, upper, color=BLUE, alpha=0.2, lw=0)
        panel.plot(own["lag"], median, color=BLUE)
        panel.plot(own["lag"], data, "o", color="black", ms=4)
        panel.axhline(0, color="0.6", lw=0.6)
        unit = (
            units[a]
            and units[b]
            and (f"[{units[a]}]²" if units[a] == units[b] else f"{units[a]} × {units[b]}")
        )
        panel.set(title=a if a == b else f"{a} with {b}", xlim=(0, None))
        panel.set(xlabel=labelled("Distance", fitted.plane.unit), ylabel=labelled("Semivariance", unit))
    return figure


def quantiles(quantile: xr.DataArray, fitted: Observations) -> Figure:
    figure, axes = panels(len(fitted.variables), width=min(8.4, 4.5 * len(fitted.variables)))
    for panel, name, unit in zip(axes, fitted.variables, fitted.scale_units, strict=True):
        data, lower, median, upper = quantile.sel(variable=name).to_numpy()
        panel.fill_between(median, lower, upper, color=BLUE, alpha=0.2, lw=0)
        panel.plot(median, median, color=BLUE)
        panel.plot(median, data, "o", color="black", ms=3)
        panel.set(
            title=name, xlabel=labelled("The model's quantile", unit), ylabel=labelled("The data's", unit)
        )
    return figure


def calibration(chances: Mapping[str, Mapping[str, Floats]]) -> Figure:
    """`chances` holds, by outcome and analysis, the predictive cdf at each held-out value."""
    figure, axes = panels(len(chances), width=min(8.4, 4.5 * len(chances)), height=2.9, sharey=True)
    levels = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
    names = list(dict.fromkeys(name for by_analysis in chances.values() for name in by_analysis))
    lines = {}
    for panel, (outcome, by_analysis) in zip(axes, chances.items(), strict=True):
        panel.plot([0, 100], [0, 100], color="0.6", lw=0.8)
        for name, values in by_analysis.items():
            covered = (np.abs(values - 0.5) <= levels[:, None] / 2).mean(axis=1)
            look = names.index(name) % len(COLOURS)
            (lines[name],) = panel.plot(
                100 * levels, 100 * covered, color=COLOURS[look], marker=_MARKERS[look], ms=3
            )
        panel.set(title=outcome, xlabel="Interval, %", ylabel="Held-out values inside, %")
        panel.label_outer()
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=min(len(lines), 4))
    return figure
