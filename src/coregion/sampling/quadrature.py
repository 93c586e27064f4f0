"""Exact draws from a density in one dimension, by cells that are refined until they resolve it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats

NEGLIGIBLE = 25.0
"""A log density this far below the peak holds no mass that a sample could show."""

_MOST_MASS = 0.02
_MOST_ERROR = 1e-4


@dataclass(frozen=True)
class Cells:
    centres: Floats
    widths: Floats
    log_density: Floats

    @property
    def mass(self) -> Floats:
        weights = self.widths * np.exp(self.log_density - self.log_density.max())
        return weights / weights.sum()


def refine(
    log_density: Callable[[float], float], likely: tuple[float, float], support: tuple[float, float]
) -> Cells:
    """Start on the `likely` interval, grow it until both tails are negligible, then split coarse cells.

    A cell splits in three, so that its centre's evaluation is kept.
    """
    low, high = np.clip(likely, *support)
    if high - low < 1:
        low, high = max(support[0], low - 1), min(support[1], high + 1)
    edges = np.linspace(low, high, 25)
    cells = [(c, edges[1] - edges[0], log_density(c)) for c in (edges[1:] + edges[:-1]) / 2]
    for end, sign in ((0, -1), (-1, 1)):
        while True:
            centre, width, density = cells[end]
            edge, peak = centre + sign * width / 2, max(cell[2] for cell in cells)
            width = min(1.0, sign * (support[end] - edge))
            if width < 1e-9 or density < peak - NEGLIGIBLE:
                break
            centre = edge + sign * width / 2
            cells.insert(len(cells) if end else 0, (centre, width, log_density(centre)))

    for _ in range(10):
        result = Cells(*np.array(cells).T)
        if not np.isfinite(result.log_density).any() or not (coarse := _coarse(result)).any():
            return result
        cells = [
            part
            for (centre, width, density), splits in zip(cells, coarse, strict=True)
            for part in (
                [
                    (centre - width / 3, width / 3, log_density(centre - width / 3)),
                    (centre, width / 3, density),
                    (centre + width / 3, width / 3, log_density(centre + width / 3)),
                ]
                if splits
                else [(centre, width, density)]
            )
        ]
    return Cells(*np.array(cells).T)


def _coarse(cells: Cells) -> np.ndarray:
    """Cells that may hold much mass, or over which the density is far from constant."""
    height = np.pad(cells.mass / cells.widths, 1, mode="edge")
    around = np.array([height[:-2], height[1:-1], height[2:]])
    most, least = cells.widths * around.max(axis=0), cells.widths * around.min(axis=0)
    return (most > _MOST_MASS) | ((most - least) ** 2 > _MOST_ERROR * np.maximum(most, _MOST_ERROR))


def zoom(log_density: Callable[[Floats], Floats], low: float, high: float, cells: int = 384) -> Cells:
    """Equal cells over the part of (low, high) that holds the mass, for a cheap vectorised density."""
    for _ in range(12):
        width = (high - low) / cells
        centres = low + width * (np.arange(cells) + 0.5)
        density = log_density(centres)
        held = np.flatnonzero(density >= density.max() - NEGLIGIBLE)
        if held[-1] - held[0] > cells * 0.8:
            break
        low, high = max(low, centres[held[0]] - 1.5 * width), min(high, centres[held[-1]] + 1.5 * width)
    return Cells(centres, np.full(cells, width), density)
