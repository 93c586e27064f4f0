"""The compiled loops over components and sites: p_i(s) = V_i K_i(s) prod over j < i of (1 - V_j K_j(s)).

The last component takes what is left of the stick. Each set of kernels (one, or one per outcome) has its
own labels. A site's likelihood with its label summed out is `before + left * later` at any point of the
stick, so one component can move at the cost of the few sites that its kernel reaches.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coregion.arrays import Floats, Integers
from coregion.models.mixtures.loops import compiled, conditional_draw, inner

GAUSSIAN_REACH = 3.0
"""The Gaussian kernel is cut off at this many bandwidths, where it has fallen to 0.0001."""

# Keeps the likelihood of a site above zero, however far it lies from every atom.
_LEAST_LOG_DENSITY = -230.0


class Layout(NamedTuple):
    sites: Floats
    knots: Floats
    nearest: NDArray[np.uint32]
    """(knot, rank): the sites in order of distance."""
    columns: int
    gaussian: bool
    atoms_at_knots: bool
    """Otherwise each component has an atom of its own."""


class Evidence(NamedTuple):
    residuals: Floats
    weights: Floats
    """(set, site, outcome): 1 / (2 tau2) for the values that this set's label explains, and else 0."""
    atoms: Floats
    densities: Floats
    """(set, atom, site): filled as needed, and 0 until then."""


@inner
def ellipse(shapes: Floats, kernels: int, knot: int) -> tuple[float, float, float, float]:
    """xx, xy and yy of B^-1, and B's larger eigenvalue, where B = bandwidth^2 expm([[u, v], [v, -u]]).

    `shapes` is (set, part, knot), and its parts are the log bandwidth and, for an ellipse, u and v.
    """
    square = math.exp(2 * shapes[kernels, 0, knot])
    if shapes.shape[1] == 1:
        return 1 / square, 0.0, 1 / square, square
    u, v = shapes[kernels, 1, knot], shapes[kernels, 2, knot]
    size = math.sqrt(u * u + v * v) + 1e-12
    stretch = math.exp(size)
    even, odd = (stretch + 1 / stretch) / (2 * square), math.sinh(size) / (size * square)
    return even - odd * u, -odd * v, even + odd * u, square * stretch


@inner
def height(square: float, gaussian: bool) -> float:
    """The kernel at this squared distance, in bandwidths."""
    if gaussian:
        return math.exp(-square) if square < GAUSSIAN_REACH**2 else 0.0
    return 1.0 if square < 1 else 0.0


@inner
def _density(evidence: Evidence, kernels: int, atom: int, site: int) -> float:
    value = evidence.densities[kernels, atom, site]
    if value == 0:
        exponent = 0.0
        for j in range(evidence.atoms.shape[1]):
            exponent -= (
                evidence.weights[kernels, site, j]
                * (evidence.residuals[site, j] - evidence.atoms[atom, j]) ** 2
            )
        value = evidence.densities[kernels, atom, site] = math.exp(max(exponent, _LEAST_LOG_DENSITY))
    return value


@inner
def _cover(
    layout: Layout, evidence: Evidence, shapes: Floats, kernels: int, knot: int, atom: int, out: Floats
) -> int:
    """The number of the knot's nearest sites within reach. `out` gets their kernel heights and densities."""
    xx, xy, yy, reach = ellipse(shapes, kernels, knot)
    reach *= GAUSSIAN_REACH**2 if layout.gaussian else 1.0
    for rank in range(len(layout.sites)):
        site = layout.nearest[knot, rank]
        dx, dy = layout.sites[site, 0] - layout.knots[knot, 0], layout.sites[site, 1] - layout.knots[knot, 1]
        if dx * dx + dy * dy >= reach:
            return rank
        out[rank, 0] = height(xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy, layout.gaussian)
        out[rank, 1] = _density(evidence, kernels, atom, site)
    return len(layout.sites)


@compiled
def likelihoods(
    layout: Layout, evidence: Evidence, shapes: Floats, knots: Integers, sticks: Floats, later: Floats
) -> float:
    """The log likelihood with the labels summed out, less a term in tau2 alone.

    `later[i]` gets each site's likelihood given that its label is i or more, if it has room for every i.
    """
    last, every = len(knots) - 1, len(later) > 1
    covered, total = np.empty((len(layout.sites), 2)), 0.0
    for kernels in range(len(shapes)):
        tail = np.empty(len(layout.sites))
        for site in range(len(tail)):
            tail[site] = _density(evidence, kernels, knots[last] if layout.atoms_at_knots else last, site)
        for i in range(last, -1, -1):
            knot = knots[i]
            if i < last:
                atom = knot if layout.atoms_at_knots else i
                for rank in range(_cover(layout, evidence, shapes, kernels, knot, atom, covered)):
                    site, share = layout.nearest[knot, rank], sticks[i] * covered[rank, 0]
                    tail[site] = share * covered[rank, 1] + (1 - share) * tail[site]
            if every:
                for site in range(len(tail)):
                    later[i, kernels, site] = tail[site]
        total += _log_product(tail, len(tail), 0.0, 1.0)
    return total


@inner
def _log_product(values: Floats, count: int, offset: float, scale: float) -> float:
    """Of offset + scale * values, with few logarithms."""
    total, product = 0.0, 1.0
    for i in range(count):
        product *= offset + scale * values[i]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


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
    count, atom = 0, knot if layout.atoms_at_knots else component
    for kernels in range(len(shapes)):
        for rank in range(_cover(layout, evidence, shapes, kernels, knot, atom, covered)):
            site = layout.nearest[knot, rank]
            left, rest = split[kernels, site, 1], later[component + 1, kernels, site]
            out[count] = (
                left * covered[rank, 0] * (covered[rank, 1] - rest) / (split[kernels, site, 0] + left * rest)
            )
            count += 1
    return count


@compiled
def scan(
    layout: Layout,
    evidence: Evidence,
    shapes: Floats,
    knots: Integers,
    sticks: Floats,
    later: Floats,
    fresh: Floats,
    uniforms: Floats,
    resized: tuple[int, int, Floats, float, float, Floats],
) -> None:
    """Metropolis moves of each component in turn, with the labels summed out. `later` is from `likelihoods`.

    A component jumps anywhere with a stick from `fresh`, steps to a nearby knot, takes another fresh stick,
    and, if alone at its knot, takes a new value of one field of `shapes`. `resized` holds that field's set
    and part, its prior's precision, mean and sd (0 for a constant field), and a standard normal per knot.
    """
    last, count = len(knots) - 1, len(layout.knots)
    kernel_set, part, precision, mean, sd, normals = resized
    field, tenants = shapes[kernel_set, part], np.zeros(count, np.int64)
    for i in range(last):
        tenants[knots[i]] += 1
    # For each set and site: the likelihood from the components passed so far, and the stick that they left.
    split = np.zeros((len(shapes), len(layout.sites), 2))
    split[:, :, 1] = 1
    covered, gains = np.empty((len(layout.sites), 2)), np.empty(split.size)
    for i in range(last):
        tenants[knots[i]] -= 1
        now = 0.0
        for move in range(4):
            knot, stick, old = knots[i], sticks[i], field[knots[i]]
            if move == 1:
                knot, stick = int(uniforms[i, 4] * count), fresh[i, 1]
            elif move == 2:
                knot = _nearby(knot, layout.columns, count, uniforms[i, 5], uniforms[i, 6])
                if knot == knots[i]:
                    continue
            elif move == 3:
                if sd == 0 or tenants[knot]:
                    continue
                field[knot] = conditional_draw(field, knot, precision, mean, sd, normals[i])
            reached = _gains(layout, evidence, shapes, knot, i, split, later, covered, gains)
            if move == 0:
                now, stick = _log_product(gains, reached, 1.0, stick), fresh[i, 0]
            proposed = _log_product(gains, reached, 1.0, stick)
            if math.log(uniforms[i, move]) < proposed - now:
                knots[i], sticks[i], now = knot, stick, proposed
            elif move == 3:
                field[knot] = old
        tenants[knots[i]] += 1
        _break_off(layout, evidence, shapes, knots[i], i, sticks[i], split, covered)
    _move_remainder(layout, evidence, knots, split, uniforms[last, 0], uniforms[last, 1])
    for knot in range(count if sd else 0):
        if not tenants[knot]:
            field[knot] = conditional_draw(field, knot, precision, mean, sd, normals[last + knot])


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
    atom = knot if layout.atoms_at_knots else component
    for kernels in range(len(shapes)):
        for rank in range(_cover(layout, evidence, shapes, kernels, knot, atom, covered)):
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
            there, here = _density(evidence, kernels, new, site), _density(evidence, kernels, knots[-1], site)
            ratio += math.log((before + left * there) / (before + left * here))
    if math.log(uniform) < ratio:
        knots[-1] = new


@compiled
def draw_labels(
    layout: Layout,
    evidence: Evidence,
    shapes: Floats,
    knots: Integers,
    sticks: Floats,
    later: Floats,
    rng: np.random.Generator,
) -> tuple[Integers, Integers, float]:
    """The labels (set, site), each stick's successes and failures, and the sites' mean residual mass.

    A site that passes a component is a failure of its stick only if the kernel reached it, which is drawn
    too. Given those counts the sticks are beta.
    """
    last = len(knots) - 1
    labels, trials = np.full((len(shapes), len(layout.sites)), last), np.zeros((2, last), np.int64)
    covered, left = np.empty((len(layout.sites), 2)), np.ones(labels.shape)
    for kernels in range(len(shapes)):
        for i in range(last):
            knot = knots[i]
            atom = knot if layout.atoms_at_knots else i
            for rank in range(_cover(layout, evidence, shapes, kernels, knot, atom, covered)):
                site, share = layout.nearest[knot, rank], sticks[i] * covered[rank, 0]
                left[kernels, site] *= 1 - share
                if labels[kernels, site] < last:
                    continue
                chance = rng.random() * later[i, kernels, site] - share * covered[rank, 1]
                if chance < 0:
                    labels[kernels, site] = i
                    trials[0, i] += 1
                elif chance < (covered[rank, 0] - share) * later[i + 1, kernels, site]:
                    trials[1, i] += 1
    return labels, trials, left.sum() / left.size


@compiled
def beta_binomial(trials: Integers, a: float, b: float) -> float:
    """The log likelihood of the sticks' successes and failures, with the sticks integrated out."""
    total, product = 0.0, 1.0
    for i in range(trials.shape[1]):
        successes = trials[0, i]
        for t in range(successes + trials[1, i]):
            product *= (a + t if t < successes else b + (t - successes)) / (a + b + t)
            if product < 1e-100:
                total, product = total + math.log(product), 1.0
    return total + math.log(product)


@compiled
def totals(atom_of: Integers, rows: Floats, atoms: int) -> Floats:
    """Sums of `rows` (site, outcome, column) by the atom (site, outcome) of each value."""
    result = np.zeros((atoms, rows.shape[1], rows.shape[2]))
    for site in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            for column in range(rows.shape[2]):
                result[atom_of[site, j], j, column] += rows[site, j, column]
    return result
