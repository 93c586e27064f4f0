"""Plots of the measurements alone: where they are, when they are missing, and how they vary."""

from typing import Any

import numpy as np

from coregion.analysis.checks import empirical_variogram
from coregion.arrays import Booleans
from coregion.data.observations import Observations
from coregion.messages import InputError
from coregion.plots import diagnostics, maps, series
from coregion.plots.choices import Day, Names, among, evenly, outcomes_among, period
from coregion.plots.style import Plot, labelled, panels

_GAPS = "Blue where a site has a value."


def network(observed: Observations, outcomes: Names = None) -> Plot:
    """The sites beside their gaps, or whichever of the two the data have."""
    if observed.times is None:
        return sites(observed, outcomes)
    if not observed.covers_an_area:
        return gaps(observed, outcomes)
    chosen = outcomes_among(outcomes, observed.variables)
    across, up = np.ptp(observed.xy, axis=0) + 1e-9
    height = float(np.clip(min(1.2 + 0.12 * len(observed.sites), 1 + 4 * up / across), 3, 4.2))
    figure, axes = panels(2 * len(chosen), 2, height, 10.5)
    figure.set_layout_engine("constrained")
    for j, left, right in zip(chosen, axes[::2], axes[1::2], strict=True):
        _means(left, observed, j)
        series.coverage(right, observed, known(observed)[..., j])
        right.set_title(f"{observed.variables[j]}: {_share(observed, j)}")
    return Plot(figure, f"{_about_means(observed, chosen)} On the right, {_GAPS.lower()}")


def sites(observed: Observations, outcomes: Names = None) -> Plot:
    if np.isnan(observed.xy).any():
        raise InputError(f"{observed.source}: has no coordinates, so no map. Give them with --sites.")
    chosen = outcomes_among(outcomes, observed.variables, 12)
    figure, axes = maps.map_panels(len(chosen), observed.xy)
    for panel, j in zip(axes, chosen, strict=True):
        _means(panel, observed, j)
    maps.label_outer(axes)
    return Plot(figure, _about_means(observed, chosen))


def gaps(observed: Observations, outcomes: Names = None) -> Plot:
    _need_time(observed, "gaps")
    chosen = outcomes_among(outcomes, observed.variables, 12)
    height = float(np.clip(0.9 + 0.13 * len(observed.sites), 1.5, 6))
    figure, axes = panels(len(chosen), min(len(chosen), 2), height=height, sharey=True)
    for panel, j in zip(axes, chosen, strict=True):
        series.coverage(panel, observed, known(observed)[..., j])
        panel.set_title(f"{observed.variables[j]}: {_share(observed, j)}")
    return Plot(figure, _GAPS)


def measurements(
    observed: Observations, outcomes: Names = None, keep: Names = None, start: Day = None, end: Day = None
) -> Plot:
    _need_time(observed, "series")
    assert observed.times is not None
    chosen, steps = outcomes_among(outcomes, observed.variables, 3), period(observed.times, start, end, None)
    places = among(keep, observed.sites, "keep", well_measured(known(observed)[:, steps][..., chosen], 4))
    labels = [labelled(observed.variables[j], observed.units[j]) for j in chosen]
    figure, rows = series.by_site([observed.sites[i] for i in places], labels)
    for i, row in zip(places, rows, strict=True):
        for j, panel in zip(chosen, row, strict=True):
            series.record(panel, observed, i, j, steps, ls="-", lw=0.5, ms=2)
    return Plot(figure, series.about_records(observed))


def variogram(observed: Observations, outcomes: Names = None) -> Plot:
    need_an_area(observed)
    observed = observed.of_outcomes(outcomes_among(outcomes, observed.variables, 3))
    same = "" if observed.times is None else " at one time"
    return Plot(
        diagnostics.variograms(empirical_variogram(observed), observed),
        f"Half the mean product of the differences between two sites{same}, by their distance.",
    )


def known(observed: Observations) -> Booleans:
    """Shaped as the values. A censored value is no gap."""
    return ~np.isnan(observed.values) | observed.censored


def well_measured(seen: Booleans, most: int) -> list[int]:
    """Sites spread over the list of those with at least half as many values as the best."""
    counts = seen.reshape(len(seen), -1).sum(axis=1)
    good = np.flatnonzero(counts >= counts.max() / 2) if len(seen) > most else np.arange(len(seen))
    return good[evenly(len(good), most)].tolist()


def need_an_area(observed: Observations) -> None:
    if not observed.covers_an_area or len(observed.sites) < 4:
        raise InputError(
            f"{observed.source}: a variogram needs four or more sites with coordinates. Choose another plot."
        )


def _need_time(observed: Observations, kind: str) -> None:
    if observed.times is None:
        raise InputError(
            f"{observed.source}: the plot '{kind}' needs values at several times, and here a site has one. "
            "The plot 'sites' shows them, with a cross for each that is missing."
        )


def _means(axes: Any, observed: Observations, j: int) -> None:
    values = observed.transform.of(j).inverse(observed.values[..., j])
    values = (values if observed.sizes is None else values / observed.sizes[..., j]).reshape(
        len(observed.xy), -1
    )
    means = np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)
    maps.base_map(axes, observed.plane, observed.xy)
    dots = maps.coloured_sites(axes, observed.xy, means, **maps.colour_limits(means))
    maps.colour_bar([axes], dots, means, observed.scale(latent=True)[1][j])
    axes.set_title(observed.variables[j])


def _about_means(observed: Observations, chosen: list[int]) -> str:
    empty = np.isnan(observed.values[..., chosen]).reshape(len(observed.xy), -1, len(chosen)).all(axis=1)
    means = "" if observed.times is None else "Dots are means over time. "
    means += "Values under a detection limit are left out. " * bool(observed.censored[..., chosen].any())
    return (means + "A cross is a site with no value." * bool(empty.any())).strip()


def _share(observed: Observations, j: int) -> str:
    seen = known(observed)[..., j]
    return f"{(~seen).sum():,} of {seen.size:,} values missing"
