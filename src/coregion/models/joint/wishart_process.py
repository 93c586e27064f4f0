"""The spatial Wishart process Z(s) Z(s)', and the Cholesky factor of it or of its inverse."""

from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats


@dataclass(frozen=True)
class WishartProcess:
    df: int
    inverse: bool
    decay: float
    """Of the exponential correlation of each entry of Z."""

    def correlation(self, distance: Floats) -> Floats:
        return np.exp(-self.decay * distance)


def wishart_loadings(z: Floats, inverse: bool = False) -> Floats:
    """(place, outcome, field), from Z as (outcome, df, place). Z = L Q by Gram-Schmidt, so Z Z' = L L'.

    The inverse form is J (Z Z')^-1 J, where J reverses the outcomes. Z's rows are exchangeable, so J changes
    no distribution, and it makes the factor J L^-T J lower triangular.
    """
    size = len(z)
    lower, directions = np.zeros((z.shape[-1], size, size)), np.empty_like(z)
    for j, rest in enumerate(z):
        for k in range(j):
            lower[:, j, k] = np.einsum("ds,ds->s", rest, directions[k])
            rest = rest - lower[:, j, k] * directions[k]
        lower[:, j, j] = np.sqrt(np.einsum("ds,ds->s", rest, rest))
        directions[j] = rest / lower[:, j, j]
    return np.tril(np.linalg.inv(lower).mT[:, ::-1, ::-1]) if inverse else lower
