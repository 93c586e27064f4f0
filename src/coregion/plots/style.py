"""The one style. Colours are Okabe and Ito's, and colour maps are safe for colour-blind readers."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "#000000")
SEQUENTIAL, UNCERTAINTY, DIVERGING = "viridis", "magma", "RdBu_r"
WIDTH = 8.4

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "savefig.dpi": 150,
    # A dollar sign in a user's column name is not a formula.
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
}


def panels(
    count: int = 1, columns: int | None = None, height: float = 2.6, width: float = WIDTH, **shared: Any
) -> tuple[Figure, list[Any]]:
    """A figure of `count` panels, each row `height` inches tall. `shared` takes sharex and sharey."""
    mpl.rcParams.update(_STYLE)
    columns = columns or min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(width, height * rows), layout="compressed")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **shared)))
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def labelled(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name


def plain_log_axis(axis: Any) -> None:
    """Ordinary numbers on a logarithmic axis, whose default labels are formulas."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    if decades > 1:
        axis.set_major_locator(mpl.ticker.LogLocator(subs=(1,) if decades > 2 else (1, 3), numticks=6))
    else:
        axis.set_major_locator(mpl.ticker.MaxNLocator(4))
    axis.set_major_formatter(mpl.ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(mpl.ticker.NullFormatter())
