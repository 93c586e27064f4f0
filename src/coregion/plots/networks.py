"""A network, and the sites proposed for it."""

import numpy as np
from matplotlib.figure import Figure

from coregion.arrays import Floats
from coregion.data.observations import Observations
from coregion.plots import maps
from coregion.plots.style import BLUE, VERMILION, panels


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
