"""The cheap part of a stick-breaking sweep, which is compiled whole so that a sweep can repeat it."""

import math
from typing import NamedTuple

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.models.mixtures import sticks
from coregion.models.mixtures.loops import compiled, pull
from coregion.models.mixtures.scanning import Resized, scan
from coregion.models.mixtures.weights import Mixture, Trail, draw_labels, likelihoods


class Factors(NamedTuple):
    """Each atom is its `loadings` (atom, outcome, factor) times its `values` (factor, atom)."""

    loadings: Floats
    values: Floats
    precisions: Floats
    """(rung, atom, atom), of a factor's values. Empty if they are independent and standard."""
    rungs: Integers


@compiled
def rounds(
    mixture: Mixture,
    trail: Trail,
    resized: Resized,
    law: sticks.Law,
    factors: Factors,
    count: int,
    rng: np.random.Generator,
) -> tuple[Integers, float]:
    """Move the components, labels, sticks and atoms in place. Returns the labels and the residual mass."""
    untried = np.zeros((2, len(mixture.sticks)), np.int64)
    for _ in range(count):
        likelihoods(mixture, mixture.sticks, trail)
        scan(mixture, trail, sticks.draw(law.shapes, untried, rng), resized, rng)
        sticks.lengthen(mixture, law, rng)
        labels, trials, residual_mass = draw_labels(mixture, rng)
        for i, stick in enumerate(sticks.update(law, trials, rng)):
            mixture.sticks[i] = stick
        _redraw_atoms(mixture, labels, factors, rng)
        mixture.evidence.densities.fill(0)
    return labels, residual_mass


@compiled
def _redraw_atoms(mixture: Mixture, labels: Integers, factors: Factors, rng: np.random.Generator) -> None:
    """Each factor at each atom in turn, given all else."""
    residuals, weights, atoms, _ = mixture.evidence
    told, sums = np.zeros(atoms.shape), np.zeros(atoms.shape)
    for kernels in range(labels.shape[0]):
        for site in range(labels.shape[1]):
            label = labels[kernels, site]
            atom = mixture.knots[label] if mixture.layout.atoms_at_knots else label
            for j in range(atoms.shape[1]):
                told[atom, j] += 2 * weights[kernels, site, j]
                sums[atom, j] += 2 * weights[kernels, site, j] * residuals[site, j]
    for k in range(len(factors.values)):
        values = factors.values[k]
        for atom in range(len(atoms)):
            precision, slope = 1.0, -values[atom]
            if len(factors.precisions):
                row = factors.precisions[factors.rungs[k], atom]
                precision, slope = row[atom], -pull(values, row, 0.0)
            for j in range(k, atoms.shape[1]):
                loading = factors.loadings[atom, j, k]
                precision += loading * loading * told[atom, j]
                slope += loading * (sums[atom, j] - told[atom, j] * atoms[atom, j])
            change = slope / precision + rng.standard_normal() / math.sqrt(precision)
            values[atom] += change
            for j in range(k, atoms.shape[1]):
                atoms[atom, j] += factors.loadings[atom, j, k] * change
