"""How loops are compiled here, and those that the processes over the knots need."""

import math

import numpy as np
from numba import njit

from coregion.arrays import Floats, Integers

compiled = njit(cache=True, error_model="numpy")
inner = njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)  # type: ignore[call-overload]
"""For functions that allocate nothing. Counting references to their arrays took most of a sweep."""


@inner
def adapted(stride: float, accepted: bool, gain: float) -> float:
    """Steered toward an acceptance rate of 0.35. The gain is zero after warm-up."""
    return min(2.0, stride * math.exp(gain * (accepted - 0.35)))


@inner
def conditional_draw(
    values: Floats, knot: int, precision: Floats, mean: float, sd: float, normal: float
) -> float:
    """From a process's prior at one knot, given its values at the others."""
    own = precision[knot, knot]
    return values[knot] - pull(values, precision[knot], mean) / own + sd * normal / math.sqrt(own)


@njit(cache=True, fastmath={"reassoc", "contract"})
def pull(values: Floats, row: Floats, mean: float) -> float:
    """row @ (values - mean)"""
    total = 0.0
    for i in range(len(values)):
        total += row[i] * (values[i] - mean)
    return total


@compiled
def plus_covariance(base: Floats, correlation: Floats, knots: Integers, scales: Floats) -> Floats:
    """The upper triangle of `base` plus the covariance of `scales` times a unit field at `knots`."""
    result = np.zeros_like(base)
    for i in range(len(knots)):
        row = correlation[knots[i]]
        for j in range(i, len(knots)):
            result[i, j] = base[i, j] + scales[i] * scales[j] * row[np.uint64(knots[j])]
    return result
