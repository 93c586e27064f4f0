"""Time series: an estimate with its interval, and measurements with their gaps."""

from typing import Any

import numpy as np
from matplotlib import dates
from numpy.typing import ArrayLike

from coregion.plots.style import BLUE, VERMILION


def band(
    axes: Any,
    times: ArrayLike,
    centre: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    colour: str = BLUE,
    label: str | None = None,
) -> None:
    """A line within a shaded interval. Both break where a value is NaN."""
    axes.fill_between(times, lower, upper, color=colour, alpha=0.25, lw=0)
    axes.plot(times, centre, color=colour, lw=0.9, label=label)
    time_axis(axes, times)


def measurements(axes: Any, times: ArrayLike, values: ArrayLike, **style: Any) -> None:
    """Dots, unless `style` says otherwise."""
    axes.plot(times, values, **{"color": "black", "ls": "", "marker": ".", "ms": 3} | style)
    time_axis(axes, times)


def gaps(axes: Any, times: ArrayLike, values: ArrayLike, label: str | None = None) -> None:
    """A triangle on the time axis for each value that is NaN."""
    missing = np.asarray(times)[np.isnan(values)]
    style = {"color": VERMILION, "ls": "", "marker": "^", "ms": 3, "mew": 0, "label": label}
    axes.plot(missing, np.full(len(missing), 0.025), transform=axes.get_xaxis_transform(), **style)


def time_axis(axes: Any, times: ArrayLike) -> None:
    """Short labels that do not overlap, if the times are dates."""
    axes.margins(x=0.01)
    if np.asarray(times).dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
