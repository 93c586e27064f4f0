"""The compiled loops over components and sites: p_i(s) = V_i K_i(s) prod over j < i of (1 - V_j K_j(s)).

The last component takes what is left of the stick. Each set of kernels (one, or one per outcome) has its
own labels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coregion.arrays import Floats, Integers
from coregion.models.mixtures.loops import compiled, inner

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


class Mixture(NamedTuple):
    layout: Layout
    evidence: Evidence
    shapes: Floats
    """(set, part, knot). The parts are the log bandwidth and, for an ellipse, u and v."""
    knots: Integers
    sticks: Floats


class Trail(NamedTuple):
    """How `likelihoods` got its result, so that the components can be taken off again, from the first on."""

    tails: Floats
    """Each set's and site's likelihood, flattened."""
    starts: Integers
    ends: Integers
    """Component i changed the `entries[starts[i]:ends[i]]` of `tails`, from these `earlier` values."""
    entries: Integers
    earlier: Floats


@compiled
def new_trail(size: int, components: int) -> Trail:
    """For `size` sets times sites. With no components it keeps no record."""
    marks = np.empty((2, components), np.int64)
    return Trail(
        np.empty(size), marks[0], marks[1], np.empty(size * components, np.int64), np.empty(size * components)
    )


@inner
def ellipse(shapes: Floats, kernels: int, knot: int) -> tuple[float, float, float, float]:
    """xx, xy and yy of B^-1, and B's larger eigenvalue, where B = bandwidth^2 expm([[u, v], [v, -u]])."""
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
def density(evidence: Evidence, kernels: int, atom: int, site: int) -> float:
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
def cover(
    layout: Layout, evidence: Evidence, shapes: Floats, kernels: int, knot: int, component: int, out: Floats
) -> int:
    """The number of the knot's nearest sites within reach. `out` gets their kernel heights and densities."""
    xx, xy, yy, reach = ellipse(shapes, kernels, knot)
    atom = knot if layout.atoms_at_knots else component
    reach *= GAUSSIAN_REACH**2 if layout.gaussian else 1.0
    for rank in range(len(layout.sites)):
        site = layout.nearest[knot, rank]
        dx, dy = layout.sites[site, 0] - layout.knots[knot, 0], layout.sites[site, 1] - layout.knots[knot, 1]
        if dx * dx + dy * dy >= reach:
            return rank
        out[rank, 0] = height(xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy, layout.gaussian)
        out[rank, 1] = density(evidence, kernels, atom, site)
    return len(layout.sites)


@compiled
def likelihoods(mixture: Mixture, sticks: Floats, trail: Trail) -> float:
    """The log likelihood with the labels summed out, less a term in tau2 alone, were the sticks these.

    It is built up from the last component to the first. A `trail` that has room records how.
    """
    layout, evidence, shapes, knots, _ = mixture
    last, sites, marks = len(knots) - 1, len(layout.sites), len(trail.starts) > 0
    tails, covered, noted = trail.tails, np.empty((sites, 2)), 0
    start_tails(layout, evidence, knots, tails)
    for i in range(last - 1, -1, -1):
        knot = knots[i]
        if marks:
            trail.starts[i] = noted
        for kernels in range(len(shapes)):
            for rank in range(cover(layout, evidence, shapes, kernels, knot, i, covered)):
                entry, share = kernels * sites + layout.nearest[knot, rank], sticks[i] * covered[rank, 0]
                if marks:
                    trail.entries[noted], trail.earlier[noted] = entry, tails[entry]
                    noted += 1
                tails[entry] = share * covered[rank, 1] + (1 - share) * tails[entry]
        if marks:
            trail.ends[i] = noted
    return log_product(tails, len(tails), 0.0, 1.0)


@inner
def start_tails(layout: Layout, evidence: Evidence, knots: Integers, tails: Floats) -> None:
    """Each set's and site's likelihood under the last component."""
    last, sites = len(knots) - 1, len(layout.sites)
    for kernels in range(len(evidence.weights)):
        for site in range(sites):
            atom = knots[last] if layout.atoms_at_knots else last
            tails[kernels * sites + site] = density(evidence, kernels, atom, site)


@inner
def log_product(values: Floats, count: int, offset: float, scale: float) -> float:
    """Of offset + scale * values, with few logarithms."""
    total, product = 0.0, 1.0
    for i in range(count):
        product *= offset + scale * values[i]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@compiled
def draw_labels(mixture: Mixture, rng: np.random.Generator) -> tuple[Integers, Integers, float]:
    """The labels (set, site), each stick's successes and failures, and the sites' mean residual mass.

    A site that passes a component is a failure of its stick only if the kernel reached it, which is drawn
    too. Given those counts the sticks are beta.
    """
    layout, evidence, shapes, knots, sticks = mixture
    last, sites = len(knots) - 1, len(layout.sites)
    labels, trials = np.full((len(shapes), sites), last), np.zeros((2, last), np.int64)
    covered, tails, left = np.empty((sites, 2)), np.empty(labels.size), np.ones(labels.shape)
    start_tails(layout, evidence, knots, tails)
    # From the last component to the first, each takes a site over with its share of the likelihood so far.
    for i in range(last - 1, -1, -1):
        for kernels in range(len(shapes)):
            for rank in range(cover(layout, evidence, shapes, kernels, knots[i], i, covered)):
                site, share = layout.nearest[knots[i], rank], sticks[i] * covered[rank, 0]
                entry, own = kernels * sites + site, share * covered[rank, 1]
                tails[entry] = own + (1 - share) * tails[entry]
                if rng.random() * tails[entry] < own:
                    labels[kernels, site] = i
    for i in range(last):
        for kernels in range(len(shapes)):
            for rank in range(cover(layout, evidence, shapes, kernels, knots[i], i, covered)):
                site, share = layout.nearest[knots[i], rank], sticks[i] * covered[rank, 0]
                left[kernels, site] *= 1 - share
                if labels[kernels, site] == i:
                    trials[0, i] += 1
                elif labels[kernels, site] > i and rng.random() * (1 - share) < covered[rank, 0] - share:
                    trials[1, i] += 1
    return labels, trials, left.sum() / left.size


@compiled
def totals(atom_of: Integers, rows: Floats, atoms: int) -> Floats:
    """Sums of `rows` (site, outcome, column) by the atom (site, outcome) of each value."""
    result = np.zeros((atoms, rows.shape[1], rows.shape[2]))
    for site in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            for column in range(rows.shape[2]):
                result[atom_of[site, j], j, column] += rows[site, j, column]
    return result
