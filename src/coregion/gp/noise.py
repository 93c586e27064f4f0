"""Data with little or no spatial signal: how to tell, and the moves that a sampler then needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from coregion.arrays import Floats
from coregion.gp.algebra import cholesky
from coregion.gp.fields import Loadings
from coregion.gp.geometry import nearest, search_tree
from coregion.sampling.parameters import Coordinates, Values
from coregion.sampling.screening import Leap

NO_SIGNAL, FAINT = 2.33, 4.0
"""Values of `signal`. Pure noise exceeds the first about twice in a hundred."""

_MOST_SITES, _LOGIT_SD = 20_000, 2.5


def signal(xy: Floats, design: Floats, values: Floats) -> float:
    """How alike neighbours' residuals are: Moran's I as a normal score, the greater of two sizes."""
    basis = np.linalg.qr(design)[0]
    residuals = values - basis @ (basis.T @ values)
    if (size := len(values)) > _MOST_SITES:
        return max(
            signal(xy[part], np.ones((_MOST_SITES, 1)), residuals[part])
            for part in (np.arange(_MOST_SITES) * size // _MOST_SITES, np.argsort(xy[:, 0])[:_MOST_SITES])
        )
    scores, sites, tree = [-math.inf], np.arange(size)[:, None], search_tree(xy)
    for count in (count for count in (3, 12) if 2 * count < size and residuals.any()):
        found = nearest(tree, xy, count + 1)
        others = np.take_along_axis(found, np.argsort(found == sites, axis=1, kind="stable"), axis=1)[:, :-1]
        index = residuals @ residuals[others].mean(axis=1) / (residuals @ residuals)
        mutual, chosen = (
            (others[others] == sites[..., None]).sum(),
            np.bincount(others.ravel(), minlength=size),
        )
        spread = size * (size * count + mutual) - ((chosen + count) ** 2).sum() + 2 * size * count**2
        scores.append((index + 1 / (size - 1)) * size * count / math.sqrt(spread / size))
    return float(max(scores))


@dataclass(frozen=True)
class Ridges:
    """Proposals that change one thing about an outcome: its nugget's share, variance, decay or a covariance.

    A field of very short range is a nugget, so without a signal the posterior has long, curved ridges. In
    these terms they are straight.
    """

    coordinates: Coordinates
    loadings: Loadings
    sites: int

    def leaps(self) -> list[Leap]:
        outcomes, decays = (
            range(len(self.loadings.sd)),
            len(self.loadings.decay.guess) // len(self.loadings.df),
        )
        changes = [partial(self._split, j) for j in outcomes] + [
            partial(self._decay, u) for u in range(decays)
        ]
        changes += [partial(self._covariance, j, k) for j in outcomes for k in range(j)]
        return [partial(self._proposed, change) for change in changes]

    def _proposed(
        self,
        change: Callable[[Values, Floats, np.random.Generator], float],
        position: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, float]:
        there = position.copy()
        parts = {name: there[None, span] for name, span in self.coordinates.where.items()}
        matrix, jacobian = self.loadings.first(parts)
        correction = change(parts, matrix, rng)
        if (factor := cholesky(matrix)) is None:
            return position, -math.inf
        self.loadings.set_first(parts, factor)
        return there, correction + jacobian - self.loadings.first(parts)[1]

    def _split(self, j: int, parts: Values, matrix: Floats, rng: np.random.Generator) -> float:
        """The sum of the nugget and the field's own variance changes a little, and is split anew."""
        nugget, own = math.exp(parts["tau2"][0, j]), 1 / np.linalg.inv(matrix)[j, j]
        before, (after, growth) = math.log(nugget / own), rng.normal(0, [_LOGIT_SD, self.sites**-0.5])
        new = (nugget + own) * math.exp(growth) / (1 + math.exp(after))
        matrix[j, j] += new - own
        parts["tau2"][0, j] = after + math.log(new)
        return (after**2 - before**2) / (2 * _LOGIT_SD**2) + math.log(new / own)

    def _decay(self, u: int, parts: Values, matrix: Floats, rng: np.random.Generator) -> float:
        parts[self.loadings.decay.name][0, u] += rng.normal(0, 1.5)
        return 0.0

    def _covariance(self, j: int, k: int, parts: Values, matrix: Floats, rng: np.random.Generator) -> float:
        matrix[j, k] = matrix[k, j] = matrix[j, k] + rng.normal(
            0, 1.5 * self.loadings.sd[[j, k]].prod() * self.sites**-0.5
        )
        return 0.0
