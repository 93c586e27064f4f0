"""The spatial part of a Gaussian model: a sum of fields, each a correlation times loadings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coregion.arrays import Booleans, Floats, Integers
from coregion.gp.correlation import Correlation
from coregion.gp.geometry import Metric, Pairs
from coregion.sampling.parameters import Scalars, Unknown, Values
from coregion.sampling.priors import InverseWishart

NONE_VARY = "surface: no coefficient of this fit varies. Refit with --set varying=NAME."


@dataclass(frozen=True, eq=False)
class Places:
    xy: Floats
    terms: Floats
    """(place, term): the design matrix there."""

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Integers | Booleans | slice) -> "Places":
        return Places(self.xy[rows], self.terms[rows])

    def joined(self, other: "Places") -> "Places":
        return Places(np.vstack([self.xy, other.xy]), np.vstack([self.terms, other.terms]))


@dataclass(frozen=True)
class Slope:
    """The scale that makes a field a part of one term's coefficient. About the centre it has no effect."""

    term: int
    centre: float

    def __call__(self, places: Places) -> Floats:
        return places.terms[:, [self.term]] - self.centre * places.terms[:, :1]


@dataclass(frozen=True)
class Field:
    """v(s) = scale(s) loadings w(s), where the processes w are independent and have this correlation."""

    correlation: Correlation
    loadings: Floats
    """(outcome, process)"""
    scale: Callable[[Places], Floats] | None = None
    """Gives (place, 1); or (place, outcome), which only the dense solver takes."""
    persistence: float = 1.0
    """At each new time, w is multiplied by this and gets a new unit process. At 1, w never changes."""

    @property
    def accumulated(self) -> float:
        """The variance of w at any one time."""
        return 1.0 if self.persistence == 1 else 1 / (1 - self.persistence**2)

    def at(self, places: Places) -> Floats:
        """The loadings (place, outcome, process). The first axis has length 1 if they do not vary."""
        return self.loadings[None] if self.scale is None else self.scale(places)[..., None] * self.loadings


@dataclass(frozen=True)
class Covariance:
    """That of independent fields, plus a nugget: each outcome's variance that no two measurements share."""

    fields: Sequence[Field]
    nugget: Floats

    def loadings(self, places: Places) -> Floats:
        """The fields' side by side, as `Field.at` gives them."""
        parts = [field.at(places) for field in self.fields]
        rows = max(map(len, parts))
        return np.concatenate([p if len(p) == rows else p.repeat(rows, axis=0) for p in parts], axis=-1)

    @property
    def metric(self) -> Metric:
        """The one that all the fields have."""
        return self.fields[0].correlation.metric

    @property
    def owners(self) -> list[int]:
        """Each process's field."""
        return [u for u, field in enumerate(self.fields) for _ in field.loadings.T]


class OutcomePairs:
    """For each two outcomes, where each pair of their sites is among the distinct pairs of all sites."""

    def __init__(self, xy: Floats, sites: Sequence[Integers]) -> None:
        self.pairs, self.sites = Pairs(xy), sites
        self._blocks: dict[bool, dict[tuple[int, int], Integers]] = {}

    def blocks(self, metric: Metric) -> dict[tuple[int, int], Integers]:
        """Those on and above the diagonal."""
        if (plain := metric is None) not in self._blocks:
            position, sites = self.pairs.positions(metric), self.sites
            self._blocks[plain] = {
                (j, k): position[np.ix_(sites[j], sites[k])] for k in range(len(sites)) for j in range(k + 1)
            }
        return self._blocks[plain]


class Loadings(Unknown):
    """Cholesky factors of matrices with inverse Wishart priors, side by side as (outcome, process).

    Data fix a process's variance times a power of its decay far better than either. So each column is
    multiplied by the root of that power. The diagonal's coordinates are the logarithms of its squares.
    """

    def __init__(
        self,
        matrix: str,
        priors: Sequence[InverseWishart],
        sd: Floats,
        decay: Scalars,
        power: float = 0.5,
        stated_at: Callable[[Values], Floats] | None = None,
        name: str = "loadings",
    ) -> None:
        """`matrix` names the stored matrices, and `sd` is each outcome's rough spread.

        `stated_at` gives the log of a multiple of the factors, (position, 1), if the priors are on that.
        """
        self.name, self.matrix, self.sd = name, matrix, sd
        self.decay, self.power, self.stated_at = decay, power, stated_at
        self.df = np.array([prior.df for prior in priors])
        self.scale_roots = np.array([np.linalg.cholesky(prior.scale_matrix(len(sd))) for prior in priors])
        self.rows, self.columns = np.tril_indices(len(sd))
        self.logs = np.tile(self.rows == self.columns, len(priors))
        self.guess = self.logs * np.log(0.7 / len(priors))
        self.bounds = np.tile([-np.inf, np.inf], (len(self.logs), 1))

    def values(self, parts: Values) -> Values:
        return self._side_by_side(self._factors(parts)[0])

    def restored(self, draws: Mapping[Any, Any]) -> Values:
        size = len(self.sd)
        matrices = np.asarray(draws[self.matrix]).reshape(-1, len(self.df), size, size)
        return self._side_by_side(np.linalg.cholesky(matrices))

    def log_prior(self, parts: Values) -> Floats:
        factors, stretch = self._factors(parts)
        if self.stated_at:
            shift = self.stated_at(parts)[..., None]
            factors, stretch = factors * np.exp(shift[..., None]), stretch + shift
        size = len(self.sd)
        below = np.arange(size)[::-1]
        log_diagonal = np.log(factors.diagonal(axis1=-2, axis2=-1))
        jacobian = log_diagonal @ (below + 2) + (stretch * below).sum(axis=-1)
        trace = (_forward_solve(factors, self.scale_roots) ** 2).sum(axis=(-2, -1))
        return (jacobian - (self.df + size + 1) * log_diagonal.sum(axis=-1) - trace / 2).sum(axis=1)

    def first(self, parts: Values) -> tuple[Floats, float]:
        """The first matrix at one position, and the log of its Jacobian there, less a constant."""
        (factor, stretch), below = (
            (each[0, 0] for each in self._factors(parts)),
            np.arange(len(self.sd))[::-1],
        )
        return factor @ factor.T, float(np.log(factor.diagonal()) @ (below + 2) + (stretch * below).sum())

    def set_first(self, parts: Values, factor: Floats) -> None:
        """Change the coordinates in `parts`, so that the first matrix has this factor."""
        entries = (factor / self.sd[:, None] / np.exp(self._factors(parts)[1][0, 0]))[self.rows, self.columns]
        entries[self.rows == self.columns] = 2 * np.log(entries[self.rows == self.columns])
        parts[self.name][0, : len(entries)] = entries

    def _factors(self, parts: Values) -> tuple[Floats, Floats]:
        """(position, matrix, outcome, outcome), and the log of what multiplies each column's coordinates."""
        coordinates, size = parts[self.name], len(self.sd)
        shape = len(coordinates), len(self.df), -1
        factors, entries = np.zeros((*shape[:2], size, size)), np.exp(coordinates / 2)
        factors[..., self.rows, self.columns] = np.where(self.logs, entries, coordinates).reshape(shape)
        # There is a decay for each column, or else for each matrix.
        stretch = -self.power * (parts[self.decay.name] - self.decay.guess).reshape(shape)
        return factors * self.sd[:, None] * np.exp(stretch)[:, :, None], stretch

    def _side_by_side(self, factors: Floats) -> Values:
        return {self.name: factors.swapaxes(1, 2).reshape(len(factors), len(self.sd), -1)}


def _forward_solve(factors: Floats, values: Floats) -> Floats:
    result = np.empty_like(factors)
    for j in range(factors.shape[-1]):
        known = (factors[..., j, :j, None] * result[..., :j, :]).sum(axis=-2)
        result[..., j, :] = (values[..., j, :] - known) / factors[..., j, j, None]
    return result
