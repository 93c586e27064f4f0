"""A network's gaps, and the sites proposed for it."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from coregion.arrays import Booleans, Floats
from coregion.data.observations import Observations
from coregion.plots import maps, series
from coregion.plots.style import BLUE, VERMILION, panels


def gaps(fitted: Observations, known: Booleans) -> Figure:
    """`known` is (site, time, outcome). A long series is shaded by its share of values in each stretch."""
    assert fitted.times is not None
    count, times = len(fitted.variables), fitted.times
    starts = np.arange(0, len(times), -(-len(times) // 500))
    shares = np.add.reduceat(1.0 * known, starts, axis=1) / np.diff([*starts, len(times)])[:, None]
    edges = np.append(times[starts], times[-1:].shift(1, times.freq))
    height = float(np.clip(0.9 + 0.13 * len(fitted.sites), 1.5, 6))
    figure, axes = panels(count, min(count, 2), height=height, sharey=True)
    shades = LinearSegmentedColormap.from_list("known", ["white", BLUE])
    for j, panel in enumerate(axes):
        rows = np.arange(len(fitted.sites) + 1) - 0.5
        panel.pcolormesh(edges, rows, shares[..., j], cmap=shades, vmin=0, vmax=1, rasterized=True)
        labelled = range(0, len(fitted.sites), -(-len(fitted.sites) // 40))
        panel.set_yticks(labelled, [fitted.sites[i][:24] for i in labelled], size=7)
        panel.set(title=fitted.variables[j], ylim=(rows[-1], rows[0]))
        series.time_axis(panel, edges)
    return figure


def design_map(fitted: Observations, candidates: Floats, chosen: Floats) -> Figure:
    figure, (axes,) = panels(height=6, width=6.5)
    maps.base_map(axes, fitted.plane, np.vstack([fitted.xy, candidates]))
    maps.sites(axes, np.unique(candidates, axis=0), 8, c="0.55", linewidths=0, label="Candidates")
    maps.sites(axes, fitted.xy, 26, c=BLUE, label="Monitors")
    maps.sites(axes, chosen, 130, c=VERMILION, marker="*", label="Chosen, by rank")
    for rank, xy in enumerate(chosen, 1):
        axes.annotate(str(rank), xy, (6, 4), textcoords="offset points", weight="bold")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
