"""Where to put new monitors.

The joint entropy of all candidates is that of the chosen ones plus that of the rest given them. Measuring
the set with the largest entropy therefore leaves the least.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from coregion.analysis.grids import Cells
from coregion.arrays import Floats
from coregion.data.frame import Frame
from coregion.data.observations import Observations
from coregion.data.targets import Targets, targets_at, targets_on
from coregion.inference.fitting import FittedModel, check_count, check_memory
from coregion.io.options import reading_of
from coregion.io.reading import read_table
from coregion.messages import InputError, warn
from coregion.models import MODELS, model_class

MOST_CANDIDATES = 2000
_TIMES = 20


def candidates(
    fit: FittedModel, at: Any, cells: Cells, rasters: Sequence[str], reading: Mapping[str, Any]
) -> Targets:
    """With time, every candidate at the same few times, spread over the series."""
    fitted = fit.observations
    if not fit.model.gaussian:
        able = ", ".join(name for name in MODELS if model_class(name).gaussian)
        raise InputError(
            f"design needs a Gaussian model, which {fit.settings.model} is not. Fit one of {able}."
        )
    if (at is None) != cells.chosen:
        raise InputError(
            "say which sites are candidates: either a table (--at) or a grid (--grid or --cell)."
        )
    options = reading_of(reading, at)
    Frame(fitted).warn_if_distorted()
    if at is not None:
        table = read_table(at, options)
        if table.timed and fitted.times is not None:
            raise InputError(f"{table.source}: has times. List each candidate once, with no time column.")
        if len(table) > MOST_CANDIDATES:
            raise InputError(
                f"{table.source}: has {len(table):,} candidates, over the limit of {MOST_CANDIDATES:,}. "
                "Thin them."
            )
        targets = targets_at(table, fitted, rasters=rasters, within=cells.region(Frame(fitted)))
    else:
        targets = _cells_with_covariates(fitted, cells, rasters)
    if targets.step is not None:
        steps = np.setdiff1d(targets.step, targets.step[np.isnan(targets.terms).any(axis=1)])
        if not len(steps):
            raise InputError(
                f"{targets.source}: at no time has every candidate its covariates. Fill them in."
            )
        targets = targets[np.isin(targets.step, steps[:: -(-len(steps) // _TIMES)])]
    return targets


def _cells_with_covariates(fitted: Observations, cells: Cells, rasters: Sequence[str]) -> Targets:
    thinned = cells.within is not None or rasters
    grid = cells.grid(Frame(fitted), 50 * MOST_CANDIDATES if thinned else MOST_CANDIDATES)
    targets = targets_on(grid, fitted, rasters=rasters, say=warn)
    usable = np.unique(targets.sites[~np.isnan(targets.terms).any(axis=1)])
    if len(usable) > MOST_CANDIDATES:
        raise InputError(
            f"the grid has {len(usable):,} candidates, over the limit of {MOST_CANDIDATES:,}. Thin them."
        )
    return targets[np.isin(targets.sites, usable)]


def choose(fit: FittedModel, targets: Targets, count: int, draws: int) -> pd.DataFrame:
    """The chosen sites, each with the entropy in nats that it removes, given those above it."""
    first = np.flatnonzero(~pd.Index(targets.sites).duplicated())
    outcomes = len(fit.observations.variables)
    check_count("draws", draws)
    check_memory(4 * (len(first) * outcomes) ** 2, f"{len(first):,} candidates", "Thin them.")
    if not isinstance(count, Integral) or not 1 <= count <= len(first):
        raise InputError(f"{targets.source}: has {len(first)} candidates, so choose between 1 and that many.")
    if draws < 10 * count * outcomes:
        raise InputError(
            f"draws: choosing {count} sites needs at least {10 * count * outcomes}. Give that many."
        )
    entropy = Entropy(predictive_covariance(fit, targets, len(first), draws), outcomes)
    chosen = entropy.best(count)
    gains = [entropy.gains(chosen[:rank])[site] for rank, site in enumerate(chosen)]
    if not np.isfinite(gains).all():
        raise InputError(
            f"{targets.source}: fewer than {count} candidates would tell anything new. Add others."
        )
    plane, xy = fit.observations.plane, targets.xy[first[chosen]]
    columns = {
        "rank": np.arange(count) + 1,
        "site": targets.sites[first[chosen]],
        "x": xy[:, 0],
        "y": xy[:, 1],
    }
    if plane.crs:
        columns["lon"], columns["lat"] = plane.degrees(xy).round(6).T
    return pd.DataFrame(columns | {"entropy": gains})


def predictive_covariance(fit: FittedModel, targets: Targets, places: int, draws: int) -> Floats:
    """Of new transformed measurements, ordered by place and then outcome, and averaged over times.

    A count or a heavy-tailed error is far from normal, so a fit that has one is judged by its latent values.
    """
    times = len(targets) // places
    # Times add draws of the spatial pattern, so fewer of each are needed.
    count = max(draws // times, min(draws, 500))
    total, products, origin = np.zeros(1), np.zeros(1), None
    for block in fit.simulations(targets, count, bool(fit.observations.kinds), "Drawing"):
        values = block.reshape(len(block), places, times, -1).swapaxes(1, 2).reshape(len(block), times, -1)
        origin = values[0] if origin is None else origin
        flat = (values - origin).reshape(-1, values.shape[-1])
        total, products = total + (values - origin).sum(axis=0), products + flat.T @ flat
    return (products - total.T @ total / count) / (times * (count - 1))


@dataclass(frozen=True)
class Entropy:
    """Of a normal vector with `outcomes` entries to a site."""

    covariance: Floats
    outcomes: int

    def gains(self, chosen: list[int]) -> Floats:
        """Each site's entropy given the chosen ones; -inf where they, or the data, leave it none."""
        size, sites = self.outcomes, np.arange(len(self.covariance) // self.outcomes)
        rows = (size * np.array(chosen, dtype=int)[:, None] + np.arange(size)).ravel()
        cross = self.covariance[rows]
        weights = np.linalg.lstsq(cross[:, rows], cross)[0]
        marginal = self.covariance.reshape(len(sites), size, len(sites), size)[sites, :, sites]
        shape = (len(rows), len(sites), size)
        left = marginal - np.einsum("rsi,rsj->sij", cross.reshape(shape), weights.reshape(shape))
        # Scaled, so that outcomes in very different units are judged alike.
        scale = np.sqrt(marginal.diagonal(axis1=1, axis2=2).max(axis=0)) + 1e-150
        values = np.linalg.eigvalsh(left / np.outer(scale, scale))
        entropy = np.log(2 * np.pi * np.e * np.maximum(values, 1e-10)).sum(axis=1) / 2 + np.log(scale).sum()
        return np.where(values[:, 0] > 1e-10, entropy, -np.inf)

    def best(self, count: int) -> list[int]:
        """Greedily, then by exchanging one site at a time while that helps; in order of merit."""
        chosen = self._greedy(count, np.zeros(len(self.covariance) // self.outcomes))
        improved = True
        while improved:
            improved = False
            for position, site in enumerate(chosen):
                gains = self.gains(chosen[:position] + chosen[position + 1 :])
                if gains.max() > gains[site] + 1e-9:
                    chosen[position], improved = int(gains.argmax()), True
        return self._greedy(count, np.where(np.isin(np.arange(len(gains)), chosen), 0, -np.inf))

    def _greedy(self, count: int, barred: Floats) -> list[int]:
        chosen: list[int] = []
        for _ in range(count):
            chosen.append(int((self.gains(chosen) + barred).argmax()))
        return chosen
