"""Moving a component, with its sites, to another place along the stick, which no other move can do."""

import math

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.models.mixtures.loops import compiled, inner
from coregion.models.mixtures.weights import Layout, ellipse, height


@compiled
def reorder(
    layout: Layout, shapes: Floats, knots: Integers, sticks: Floats, labels: Integers, uniforms: Floats
) -> Integers:
    """The components in their new order. Each row of `uniforms` draws the place of one random site's."""
    last, sites = len(knots) - 1, labels.shape[1]
    forms, order, ratios = np.empty((len(shapes), last, 5)), np.arange(last + 1), np.empty(last + 1)
    for kernels in range(len(shapes)):
        for i in range(last):
            xx, xy, yy, _ = ellipse(shapes, kernels, knots[i])
            forms[kernels, i, 0], forms[kernels, i, 1], forms[kernels, i, 2] = xx, xy, yy
            forms[kernels, i, 3], forms[kernels, i, 4] = layout.knots[knots[i], 0], layout.knots[knots[i], 1]
    for turn in range(len(uniforms)):
        chosen = int(uniforms[turn, 0] * labels.size)
        moved = labels[chosen // sites, chosen % sites]
        if moved == last:
            continue
        # For each other component: the log ratio of the labels' probability with `moved` after it to before.
        ratios[:] = 0
        for kernels in range(len(shapes)):
            for site in range(sites):
                label = labels[kernels, site]
                if label != moved:
                    ratios[label] -= _log_passing(layout, forms, sticks, kernels, moved, site)
                    continue
                for i in range(last):
                    ratios[i] += _log_passing(layout, forms, sticks, kernels, i, site)
        _insert(order, moved, ratios, uniforms[turn, 1])
    return order


@inner
def _log_passing(layout: Layout, forms: Floats, sticks: Floats, kernels: int, i: int, site: int) -> float:
    dx, dy = layout.sites[site, 0] - forms[kernels, i, 3], layout.sites[site, 1] - forms[kernels, i, 4]
    square = (
        forms[kernels, i, 0] * dx * dx + 2 * forms[kernels, i, 1] * dx * dy + forms[kernels, i, 2] * dy * dy
    )
    share = sticks[i] * height(square, layout.gaussian)
    return math.log(1 - share) if share else 0.0


@compiled
def _insert(order: Integers, moved: int, ratios: Floats, uniform: float) -> None:
    """Take the component out, and put it back at a place drawn from its full conditional."""
    last, count, best = len(order) - 1, 0, 0.0
    chances = np.zeros(last)
    for i in range(last):
        if order[i] != moved:
            order[count], chances[count + 1] = order[i], chances[count] + ratios[order[i]]
            count += 1
            best = max(best, chances[count])
    total, weight, previous = 0.0, 0.0, math.inf
    for i in range(last):
        if chances[i] != previous:
            previous, weight = chances[i], math.exp(chances[i] - best)
        total += weight
        chances[i] = total
    place = last - 1
    while place and chances[place - 1] > uniform * total:
        order[place] = order[place - 1]
        place -= 1
    order[place] = moved
