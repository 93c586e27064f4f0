"""The data as one regression per outcome, on the outcomes before it."""

from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.sampling.priors import Normal, Prior
from coregion.spatial.correlation import Family
from coregion.spatial.geometry import distances, first_at_place


@dataclass(frozen=True)
class EquationPriors:
    beta: list[Normal]
    alpha: list[Normal]
    sigma2: Prior
    phi: Prior
    tau2: Prior | None
    nu: Prior | None


@dataclass(frozen=True, eq=False)
class Equation:
    """y_j = X beta + sum of alpha_l y_l over l < j + a field, where y_j or a later outcome is known.

    A missing value that no later outcome leans on integrates out with its row. The others are gaps:
    unknowns that enter the residuals linearly, and so integrate out as Gaussians.
    """

    index: int
    xy: Floats
    distance: Floats
    terms: Floats
    values: Floats
    """(row, outcome up to j), with each gap at its outcome's mean."""
    gaps: Integers
    """Shaped as `values`: the number of the unknown that is added there, or -1."""

    @property
    def complete(self) -> bool:
        return bool((self.gaps < 0).all())

    def residual(self, alpha: Floats, beta: Floats) -> Floats:
        return self.values[:, -1] - self.values[:, :-1] @ alpha - self.terms @ beta

    def gap_effects(self, alpha: Floats, unknowns: int) -> Floats:
        """(row, unknown): the change in each residual per unit of each unknown."""
        effects = np.zeros((len(self.values), unknowns))
        rows, outcomes = np.nonzero(self.gaps >= 0)
        effects[rows, self.gaps[rows, outcomes]] = np.append(-alpha, 1)[outcomes]
        return effects

    def covariance(self, family: Family, sigma2: float, phi: float, nu: float, tau2: float) -> Floats:
        covariance = sigma2 * family.matrix(self.distance, phi, nu)
        covariance.flat[:: len(covariance) + 1] += tau2
        return covariance


def arrange(
    xy: Floats, values: Floats, terms: Floats, columns: list[list[int]], nugget: bool
) -> tuple[list[Equation], int]:
    """The equations, and the number of unknowns. Without a nugget an outcome has one value per place."""
    first = first_at_place(xy)
    outcomes = values.shape[1]
    exact = outcomes - nugget
    merged = np.full_like(values, np.nan)
    np.fmax.at(merged[:, :exact], first, values[:, :exact])
    merged[:, exact:] = values[:, exact:]

    known = ~np.isnan(merged)
    needed = known.copy()
    if nugget and exact:
        np.logical_or.at(needed[:, exact - 1], first, known[:, -1])
    for j in reversed(range(exact - 1)):
        needed[:, j] |= needed[:, j + 1]
    unknown = needed & ~known
    numbers = np.where(unknown, np.cumsum(unknown).reshape(unknown.shape) - 1, -1)
    filled = np.where(known, merged, np.nanmean(values, axis=0))

    equations = []
    for j in range(outcomes):
        rows = np.flatnonzero(needed[:, j])
        cells = np.column_stack([first[rows]] * j + [rows]), np.arange(j + 1)
        own_terms = terms[rows][:, columns[j]]
        equations.append(Equation(j, xy[rows], distances(xy[rows]), own_terms, filled[cells], numbers[cells]))
    return equations, int(unknown.sum())


def contradiction(
    xy: Floats, values: Floats, terms: Floats, columns: list[list[int]], nugget: bool
) -> tuple[Integers, int] | None:
    """Sites in one place that disagree on an outcome without a nugget, and that outcome."""
    first = first_at_place(xy)
    for place in np.flatnonzero(np.bincount(first) > 1):
        sites = np.flatnonzero(first == place)
        for j in range(values.shape[1] - nugget):
            own = np.column_stack([values[sites, j], terms[sites][:, columns[j]]])
            if (np.fmax.reduce(own) - np.fmin.reduce(own) > 1e-9 * np.fmax.reduce(np.abs(own))).any():
                return sites, j
    return None
