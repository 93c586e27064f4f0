"""EM, accelerated by squared extrapolation (Varadhan & Roland 2008), which is undone whenever it loses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats

MOST_CYCLES = 200

Update = Callable[[Floats], tuple[float, Floats]]
"""From a point to its log likelihood and the next point of EM."""


@dataclass(frozen=True, eq=False)
class Ascent:
    point: Floats
    log_likelihoods: Floats
    """At the start, and after each cycle of two updates and an extrapolation."""
    converged: bool


def ascend(update: Update, start: Floats, tolerance: float) -> Ascent:
    """Stops when two cycles together gain less than `tolerance`."""
    point, (height, first) = start, update(start)
    heights, reach = [height], 4.0
    for _ in range(MOST_CYCLES):
        reached, second = update(first)
        change, bend = first - point, second - 2 * first + point
        length = float(np.clip(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-100), 1, reach))
        point = point + 2 * length * change + length**2 * bend
        height, first = _attempt(update, point)
        if height >= reached:
            reach *= 4 if length == reach else 1
        else:
            point, reach = second, max(length / 4, 1)
            height, first = update(point)
        heights.append(height)
        if len(heights) > 2 and height - heights[-3] < tolerance:
            return Ascent(point, np.array(heights), True)
    return Ascent(point, np.array(heights), False)


def _attempt(update: Update, point: Floats) -> tuple[float, Floats]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return update(point)
    except (np.linalg.LinAlgError, FloatingPointError):
        return -np.inf, point
