"""Plots of predictions: maps beside their uncertainty, series within their bands, and intervals at sites."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from coregion.analysis.prediction_files import Predictions
from coregion.arrays import Floats, Integers
from coregion.io import clocks
from coregion.messages import InputError, note
from coregion.plots import maps, series
from coregion.plots.choices import Day, Names, among, evenly, outcomes_among, period, when
from coregion.plots.style import BLUE, CHANCE, SEQUENTIAL, UNCERTAINTY, Plot, labelled, panels, typeset

_COLOURS = {"width": UNCERTAINTY, "sd": UNCERTAINTY, "p_exceed": CHANCE}
_MOST_TIMES, _MOST_INTERVALS = 4, 40
_Layers = dict[tuple[str, str], Floats]
"""By outcome and statistic, with time first."""


@dataclass(frozen=True)
class Subject:
    predictions: Predictions
    monitors: Floats | None = None
    """In the predictions' plane."""
    hide_water: bool = False
    borders: Sequence[Floats] = ()


def overview(subject: Subject, outcomes: Names = None, on: Any = None) -> Plot:
    """The median, the interval's width, and any chance of exceeding a limit."""
    has = subject.predictions.statistics
    centre, spread = (
        "median" if "median" in has else "mean",
        "width" if {"lower", "upper"} <= {*has} else "sd",
    )
    wanted = [name for name in (centre, spread, "p_exceed") if name in (*has, "width")]
    return _maps(subject, wanted or list(has), outcomes, on)


def median(subject: Subject, outcomes: Names = None, on: Any = None) -> Plot:
    return _maps(subject, ["median"], outcomes, on)


def mean(subject: Subject, outcomes: Names = None, on: Any = None) -> Plot:
    return _maps(subject, ["mean"], outcomes, on)


def sd(subject: Subject, outcomes: Names = None, on: Any = None) -> Plot:
    return _maps(subject, ["sd"], outcomes, on)


def exceedance(subject: Subject, outcomes: Names = None, on: Any = None) -> Plot:
    return _maps(subject, ["p_exceed"], outcomes, on)


def bands(
    subject: Subject, outcomes: Names = None, keep: Names = None, start: Day = None, end: Day = None
) -> Plot:
    found = _at_sites(subject, "series")
    if found.times is None or len(found.times) < 2:
        raise InputError(f"{found.source}: has no series, only one time. Draw 'intervals' or 'map'.")
    names, steps = _outcomes(found, outcomes, 3), period(found.times, start, end)
    places = among(keep, found.sites, "keep", evenly(len(found.sites), 4))
    labels = [labelled(name, found.units[name]) for name in names]
    figure, rows = series.by_site([found.sites[i] for i in places], labels)
    for column, name in enumerate(names):
        centre, lower, upper = (found.read(each, name, steps) for each in ("median", "lower", "upper"))
        for i, row in zip(places, rows, strict=True):
            series.band(row[column], found.times[steps], centre[:, i], lower[:, i], upper[:, i])
    return Plot(figure, f"The median and the {_interval(found)}. {_what(found)}".strip())


def intervals(subject: Subject, outcomes: Names = None, keep: Names = None, on: Any = None) -> Plot:
    found = _at_sites(subject, "intervals")
    names, steps = _outcomes(found, outcomes, 3), _steps(found, on, 1)
    if len(steps) > 1:
        raise InputError("on: intervals are drawn for one time. Give one, or draw 'series'.")
    bands = [[found.read(each, name, steps)[0] for each in ("median", "lower", "upper")] for name in names]
    order = np.arange(len(found.sites)) if found.about.get("periods") else np.argsort(-bands[0][0])
    places = among(keep, found.sites, "keep", order[evenly(len(order), _MOST_INTERVALS)].tolist())
    figure, axes = panels(len(names), None, 1.1 + 0.17 * len(places), 2.6 + 2.6 * len(names), sharey=True)
    rows = np.arange(len(places))
    for panel, name, (centre, lower, upper) in zip(axes, names, bands, strict=True):
        panel.hlines(rows, lower[places], upper[places], color=BLUE, lw=1.2)
        panel.plot(centre[places], rows, "o", color=BLUE, ms=4)
        panel.set_yticks(rows, [found.sites[i][:40] for i in places])
        panel.set(title=_time(found, steps[0]), xlabel=labelled(name, found.units[name]))
        panel.set_ylim(len(rows) - 0.4, -0.6)
    return Plot(figure, f"The median and the {_interval(found)}. {_what(found)}".strip())


def _maps(subject: Subject, statistics: list[str], outcomes: Names, on: Any) -> Plot:
    found = subject.predictions
    if found.points is None:
        raise InputError(
            f"{found.source}: does not say where its sites are. Give their table with --sites, or draw "
            "'intervals' or 'series'."
        )
    _need(found, [name for name in statistics if name != "width"])
    steps = _steps(found, on, _MOST_TIMES)
    names = _outcomes(found, outcomes, 4 if len(steps) == 1 or len(statistics) == 1 else 1)
    layers = {(name, each): _layers(found, each, name, steps) for name in names for each in statistics}
    layers = {key: values for key, values in layers.items() if np.isfinite(values).any()}
    if not layers:
        raise InputError(f"{found.source}: has no values for these outcomes and times. Choose others.")
    if found.corners is not None:
        subject, layers = _cropped(subject, found.corners, layers)
    figure = _over_time(subject, layers, steps) if len(steps) > 1 else _at_one_time(subject, layers, steps[0])
    dots = "" if subject.monitors is None else "Dots are the fit's sites."
    return Plot(figure, f"{_what(found)} {dots}".strip())


def _at_one_time(subject: Subject, layers: _Layers, step: int) -> Figure:
    """A row for each outcome and a column for each statistic, if there are several."""
    found = subject.predictions
    names, statistics = (list(dict.fromkeys(each)) for each in zip(*layers, strict=True))
    across = len(statistics) if len(statistics) > 1 else None
    figure, axes = maps.map_panels(len(names) * len(statistics), np.asarray(found.points), across)
    for panel, (name, statistic) in zip(axes, product(names, statistics), strict=True):
        if (name, statistic) not in layers:
            panel.set_visible(False)
            continue
        label = "Probability" if statistic == "p_exceed" else found.units[name]
        _on_one_scale([panel], subject, statistic, layers[name, statistic], label)
        panel.set_title(_title(found, name, statistic))
    maps.label_outer(axes)
    if found.times is not None:
        figure.suptitle(_time(found, step))
    return figure


def _over_time(subject: Subject, layers: _Layers, steps: Integers) -> Figure:
    """Times run across the page, and share a colour bar."""
    found, count = subject.predictions, len(steps)
    across = min(count, _MOST_TIMES) if len(layers) == 1 else count
    figure, axes = maps.map_panels(len(layers) * count, np.asarray(found.points), across, bars=False)
    for number, ((name, statistic), values) in enumerate(layers.items()):
        group, unit = axes[number * count :][:count], "" if statistic == "p_exceed" else found.units[name]
        label = _title(found, labelled(name, unit), statistic)
        _on_one_scale(group, subject, statistic, values, _folded(label))
        for panel, step in zip(group, steps, strict=True):
            panel.set_title(_time(found, step))
    maps.label_outer(axes)
    return figure


def _folded(label: str) -> str:
    """In short lines, since the colour bar of a wide region is short."""
    name, statistic = label.rsplit(": ", 1)
    return f"{name}:\n{textwrap.fill(statistic, 14)}"


def _on_one_scale(axes: list[Any], subject: Subject, statistic: str, values: Floats, label: str) -> None:
    limits = {"vmin": 0.0, "vmax": 1.0} if statistic == "p_exceed" else maps.colour_limits(values)
    for panel, layer in zip(axes, values, strict=True):
        drawn = _draw(panel, subject, layer, cmap=_COLOURS.get(statistic, SEQUENTIAL), **limits)
    maps.colour_bar(axes, drawn, values, label)


def _cropped(subject: Subject, corners: Floats, layers: _Layers) -> tuple[Subject, _Layers]:
    """Without the empty rows and columns around a region."""
    filled = np.any([np.isfinite(values).any(axis=0) for values in layers.values()], axis=0)
    (top, bottom), (left, right) = ((each.min(), each.max() + 1) for each in np.nonzero(filled))
    found = replace(subject.predictions, corners=corners[top : bottom + 1, left : right + 1])
    inner = {key: values[:, top:bottom, left:right] for key, values in layers.items()}
    return replace(subject, predictions=found), inner


def _draw(axes: Any, subject: Subject, values: Floats, **style: Any) -> Any:
    found = subject.predictions
    if found.corners is not None:
        drawn = maps.cells(axes, found.plane, found.corners, values, subject.hide_water, **style)
    else:
        assert found.xy is not None
        maps.base_map(axes, found.plane, found.xy)
        drawn = maps.coloured_sites(axes, found.xy, values, **style)
    if subject.borders:
        borders = LineCollection(subject.borders, colors="black", linewidths=0.7, zorder=2.5)
        axes.add_collection(borders, autolim=False)
    if subject.monitors is not None:
        size = min(8, 1500 / len(subject.monitors))
        maps.sites(axes, subject.monitors, size, linewidths=size / 20)
    return drawn


def _layers(found: Predictions, statistic: str, name: str, steps: Integers) -> Floats:
    if statistic == "width":
        return found.read("upper", name, steps) - found.read("lower", name, steps)
    return found.read(statistic, name, steps)


def _at_sites(subject: Subject, kind: str) -> Predictions:
    found = subject.predictions
    if subject.borders:
        raise InputError(f"areas: are drawn only on a map, and not in the plot '{kind}'. Leave it out.")
    if not found.sites:
        raise InputError(
            f"{found.source}: is a grid, and the plot '{kind}' is of sites. Draw 'map', or predict with --at."
        )
    _need(found, ["median", "lower", "upper"])
    return found


def _need(found: Predictions, statistics: list[str]) -> None:
    for name in statistics:
        if name not in found.statistics:
            remedy = "Predict again with --exceed." if name == "p_exceed" else "Choose another plot."
            raise InputError(f"{found.source}: has no '{name}'. {remedy}")


def _outcomes(found: Predictions, asked: Names, most: int) -> list[str]:
    names = list(found.units)
    return [names[j] for j in outcomes_among(asked, names, most)]


def _steps(found: Predictions, on: Any, most: int) -> Integers:
    times = found.times
    if times is None:
        if on is not None:
            raise InputError(f"on: {found.source} has no time. Leave it out.")
        return np.zeros(1, int)
    if on is None:
        if len(times) > most:
            note(f"Showing {most} of {len(times):,} times. Choose others with --on.")
        return np.argsort(times)[evenly(len(times), most)]
    steps = []
    for text in on.split(",") if isinstance(on, str) else map(str, np.atleast_1d(on)):
        time = pd.to_datetime(text.strip(), format="ISO8601", errors="coerce")
        if pd.isna(time) or time.tz is not None or time not in times:
            raise InputError(
                f"on: {found.source} has no time '{text}'. Its times run from {when(times.min())} to "
                f"{when(times.max())}. Write one of them in that way."
            )
        steps.append(times.get_loc(time))
    return pd.unique(np.array(steps))


def _time(found: Predictions, step: int) -> str:
    if found.times is None:
        return ""
    if (found.times == found.times.normalize()).all() and "clock" not in found.about:
        return when(found.times[step])
    return f"{found.times[step]:%Y-%m-%d %H:%M} {clocks.describe(found.about.get('clock', ''))}".strip()


def _title(found: Predictions, name: str, statistic: str) -> str:
    if statistic != "p_exceed":
        words = {"width": f"width of the {_interval(found)}", "sd": "standard deviation"}
        return f"{name}: {words.get(statistic, statistic)}"
    limits = dict(part.rpartition("=")[::2] for part in str(found.about.get("exceed", "")).split(", "))
    limit = limits.get(name, "the limit")
    if np.isfinite(number := pd.to_numeric(limit, errors="coerce")):
        limit = f"{number:g} {typeset(found.units[name])}".strip()
    return f"{name}: chance of exceeding {limit}"


def _interval(found: Predictions) -> str:
    return f"{100 * float(found.about['level']):g}% interval" if "level" in found.about else "interval"


def _what(found: Predictions) -> str:
    rates = any(unit == "probability" or unit.startswith("count") for unit in found.units.values())
    latent = "Without measurement error." + " A count is shown by its mean rate or probability." * rates
    return {"0": "For a new measurement.", "1": latent}.get(str(found.about.get("latent")), "")
