"""Metropolis moves of each component in turn, with the labels summed out.

At any point of the stick a site's likelihood is `before + left * later`, so one component can move at the
cost of the few sites that its kernel reaches.
"""

import math
from typing import NamedTuple

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.models.mixtures.loops import compiled, conditional_draw, inner
from coregion.models.mixtures.weights import Evidence, Layout, Mixture, Trail, cover, density, log_product


class Resized(NamedTuple):
    """The field of the kernels' shapes that a scan moves, and its prior. With an sd of 0, none."""

    kernels: int
    part: int
    precision: Floats
    mean: float
    sd: float


@compiled
def scan(mixture: Mixture, trail: Trail, spare: Floats, resized: Resized, rng: np.random.Generator) -> None:
    """`trail` is from `likelihoods`, and `spare` holds a draw from the prior for each stick.

    A component swaps its stick with the spare one, jumps anywhere with another such swap, steps to a nearby
    knot, and, if alone at its knot, takes a new value of the `resized` field.
    """
    layout, evidence, shapes, knots, sticks = mixture
    last, count, later = len(knots) - 1, len(layout.knots), trail.tails
    _, _, precision, mean, sd = resized
    field, tenants = shapes[resized.kernels, resized.part], np.zeros(count, np.int64)
    for i in range(last):
        tenants[knots[i]] += 1
    # For each set and site: the likelihood from the components passed so far, and the stick that they left.
    split = np.zeros((len(shapes), len(layout.sites), 2))
    split[:, :, 1] = 1
    covered, gains = np.empty((len(layout.sites), 2)), np.empty(split.size)
    for i in range(last):
        for noted in range(trail.starts[i], trail.ends[i]):
            later[trail.entries[noted]] = trail.earlier[noted]
        tenants[knots[i]] -= 1
        now = 0.0
        for move in range(4):
            knot, stick, old = knots[i], spare[i] if move < 2 else sticks[i], field[knots[i]]
            if move == 1:
                knot = int(rng.random() * count)
            elif move == 2:
                knot = _nearby(knot, layout.columns, count, rng.random(), rng.random())
                if knot == knots[i]:
                    continue
            elif move == 3:
                if sd == 0 or tenants[knot]:
                    continue
                field[knot] = conditional_draw(field, knot, precision, mean, sd, rng.standard_normal())
            reached = _gains(layout, evidence, shapes, knot, i, split, later, covered, gains)
            if move == 0:
                now = log_product(gains, reached, 1.0, sticks[i])
            proposed = log_product(gains, reached, 1.0, stick)
            if proposed - now > -rng.standard_exponential():
                knots[i], sticks[i], spare[i], now = knot, stick, sticks[i], proposed
            elif move == 3:
                field[knot] = old
        tenants[knots[i]] += 1
        _break_off(layout, evidence, shapes, knots[i], i, sticks[i], split, covered)
    _move_remainder(layout, evidence, knots, split, rng.random(), rng.random())
    for knot in range(count if sd else 0):
        if not tenants[knot]:
            field[knot] = conditional_draw(field, knot, precision, mean, sd, rng.standard_normal())


@inner
def _gains(
    layout: Layout,
    evidence: Evidence,
    shapes: Floats,
    knot: int,
    component: int,
    split: Floats,
    later: Floats,
    covered: Floats,
    out: Floats,
) -> int:
    """The component, at this knot with stick V, would multiply the likelihood by each 1 + V out[:count]."""
    count = 0
    for kernels in range(len(shapes)):
        for rank in range(cover(layout, evidence, shapes, kernels, knot, component, covered)):
            site = layout.nearest[knot, rank]
            left, rest = split[kernels, site, 1], later[kernels * len(layout.sites) + site]
            out[count] = (
                left * covered[rank, 0] * (covered[rank, 1] - rest) / (split[kernels, site, 0] + left * rest)
            )
            count += 1
    return count


@inner
def _nearby(knot: int, columns: int, count: int, across: float, up: float) -> int:
    """A symmetric step of up to about a fifteenth of the grid. One that would leave it stays put."""
    reach = max(1, int(math.sqrt(count) / 15))
    column = knot % columns + int(across * (2 * reach + 1)) - reach
    row = knot // columns + int(up * (2 * reach + 1)) - reach
    return row * columns + column if 0 <= column < columns and 0 <= row < count // columns else knot


@inner
def _break_off(
    layout: Layout,
    evidence: Evidence,
    shapes: Floats,
    knot: int,
    component: int,
    stick: float,
    split: Floats,
    covered: Floats,
) -> None:
    for kernels in range(len(shapes)):
        for rank in range(cover(layout, evidence, shapes, kernels, knot, component, covered)):
            site, share = layout.nearest[knot, rank], stick * covered[rank, 0]
            split[kernels, site, 0] += split[kernels, site, 1] * share * covered[rank, 1]
            split[kernels, site, 1] *= 1 - share


@inner
def _move_remainder(
    layout: Layout, evidence: Evidence, knots: Integers, split: Floats, where: float, uniform: float
) -> None:
    """The last component has no kernel, so its knot only chooses its atom."""
    new, ratio = int(where * len(layout.knots)), 0.0
    for kernels in range(len(split) if layout.atoms_at_knots else 0):
        for site in range(len(layout.sites)):
            before, left = split[kernels, site, 0], split[kernels, site, 1]
            there, here = density(evidence, kernels, new, site), density(evidence, kernels, knots[-1], site)
            ratio += math.log((before + left * there) / (before + left * here))
    if math.log(uniform) < ratio:
        knots[-1] = new
