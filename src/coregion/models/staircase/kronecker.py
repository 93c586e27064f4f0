"""Matrices over sites and outcomes that are, or are nearly, one matrix of sites times one of outcomes."""

import numpy as np

from coregion.arrays import Floats


def over_sites(matrix: Floats, weights: Floats) -> Floats:
    """(site, site): the trace of each block times `weights`, which are (outcome, outcome)."""
    count = len(weights)
    return np.einsum("iajb,ab->ij", matrix.reshape(len(matrix) // count, count, -1, count), weights)


def over_outcomes(matrix: Floats, weights: Floats) -> Floats:
    """(outcome, outcome): the sum of the blocks times `weights`, which are (site, site)."""
    count = len(weights)
    return np.einsum("iajb,ij->ab", matrix.reshape(count, len(matrix) // count, count, -1), weights)


def nearest_product(matrix: Floats, sites: int) -> tuple[Floats, Floats]:
    """The paper's lemma 1: the two factors, by least squares.

    Its two equations are a power iteration, whose limit is the leading singular pair taken here.
    """
    outcomes = len(matrix) // sites
    blocks = matrix.reshape(sites, outcomes, sites, outcomes).swapaxes(1, 2).reshape(sites**2, -1)
    between = np.linalg.eigh(blocks.T @ blocks)[1][:, -1].reshape(outcomes, outcomes)
    between = between * np.sign(between.trace())
    return over_sites(matrix, between), between


def pack(sites: Floats, outcomes: Floats) -> Floats:
    """Both factors as numbers that are free to take any value."""
    parts = []
    for matrix in (sites * outcomes[0, 0], outcomes / outcomes[0, 0]):
        factor = np.linalg.cholesky(matrix)
        free = factor / factor.diagonal()[:, None]
        np.fill_diagonal(free, np.log(factor.diagonal()))
        parts.append(free[np.tril_indices(len(matrix))])
    return np.concatenate(parts)


def unpack(packed: Floats, sites: int, outcomes: int) -> tuple[Floats, Floats]:
    """The first outcome's entry of the second factor is 1."""
    matrices = []
    for size, part in zip((sites, outcomes), np.split(packed, [sites * (sites + 1) // 2]), strict=True):
        free = np.zeros((size, size))
        free[np.tril_indices(size)] = part
        factor = np.exp(free.diagonal())[:, None] * (np.tril(free, -1) + np.eye(size))
        matrices.append(factor @ factor.T)
    return matrices[0], matrices[1]
