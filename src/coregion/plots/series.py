"""Time series: an estimate with its interval, and measurements with their gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from coregion.arrays import Booleans, Integers
from coregion.data.observations import Observations
from coregion.io.clocks import describe
from coregion.plots.style import BLUE, VERMILION, WIDTH, panels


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
        labels = dates.ConciseDateFormatter(locator)
        # The default names only the last tick's month, as if it were that of all the days.
        labels.formats[2] = labels.zero_formats[2] = labels.zero_formats[3] = "%d %b"
        labels.offset_formats[2] = "%Y"
        axes.xaxis.set_major_formatter(labels)


def by_site(sites: Sequence[str], labels: Sequence[str]) -> tuple[Figure, list[list[Any]]]:
    """A row of panels for each site, and a column for each label, whose panels share their scale."""
    across = len(labels)
    figure, axes = panels(len(sites) * across, across, 1.7, max(WIDTH, 4 * across), sharex=True, sharey="col")
    figure.set_figheight(figure.get_figheight() + 0.4)
    rows = [axes[start : start + across] for start in range(0, len(axes), across)]
    for site, row in zip(sites, rows, strict=True):
        for panel, label in zip(row, labels, strict=True):
            panel.set(title=site[:60], ylabel=label)
    return figure, rows


def record(axes: Any, observed: Observations, site: int, outcome: int, steps: Integers, **style: Any) -> None:
    """One series in the data's own units, with its gaps, and the limits of any censored values."""
    assert observed.times is not None
    times, values = (
        observed.times[steps],
        observed.transform.of(outcome).inverse(observed.values[site, steps, outcome]),
    )
    measurements(axes, times, values, rasterized=len(steps) > 2000, **style)
    if observed.limits is not None:
        limits = observed.transform.of(outcome).inverse(observed.limits[site, steps, outcome])
        measurements(axes, times, limits, marker="v", mfc="none", mew=0.6)
        values = np.fmax(values, limits)
    gaps(axes, times, values)


def about_records(observed: Observations) -> str:
    limits = "" if observed.limits is None else " An open triangle is a limit under which the value lies."
    clock = f" Times are in {describe(observed.clock)}." if observed.clock else ""
    return f"Dots are measurements, and a triangle on the axis marks a gap.{limits}{clock}"


def coverage(axes: Any, observed: Observations, known: Booleans) -> None:
    """`known` is (site, time). A long series is shaded by its share of values in each stretch."""
    assert observed.times is not None
    times, sites = observed.times, observed.sites
    starts = np.arange(0, len(times), -(-len(times) // 500))
    shares = np.add.reduceat(1.0 * known, starts, axis=1) / np.diff([*starts, len(times)])
    edges, rows = np.append(times[starts], times[-1:].shift(1, times.freq)), np.arange(len(sites) + 1) - 0.5
    shades = LinearSegmentedColormap.from_list("known", ["white", BLUE])
    axes.pcolormesh(edges, rows, shares, cmap=shades, vmin=0, vmax=1, rasterized=True)
    inches = axes.figure.get_figheight() / axes.get_gridspec().nrows - 0.5
    named = range(0, len(sites), -(-len(sites) // int(np.clip(7 * inches, 5, 40))))
    axes.set_yticks(named, [sites[i][:24] for i in named], size=7)
    axes.set_ylim(rows[-1], rows[0])
    time_axis(axes, edges)
