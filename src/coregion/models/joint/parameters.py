"""The coordinates in which samplers move the covariance's parameters, and the priors' density there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coregion.arrays import Booleans, Floats, Integers
from coregion.models.defaults import CorrelationOptions
from coregion.models.joint.covariance import CrossCovariance
from coregion.sampling.priors import InverseWishart, Prior

Named = dict[str, Floats]
"""Parameters by name, each with the positions along its first axis."""


@dataclass(frozen=True)
class Scalars:
    """A vector of parameters, each with its own prior."""

    priors: Sequence[Prior]
    guess: Sequence[float] | Floats
    logged: bool = True

    def log_prior(self, coordinates: Floats) -> Floats:
        total = np.zeros(len(coordinates))
        for prior, x in zip(self.priors, coordinates.T, strict=True):
            total += prior.log_density_of_log(x) if self.logged else prior.log_density(x)
        return total


class Parameters:
    """A position holds the `scalars` in order, and then any coordinates of a subclass's own."""

    def __init__(self, scalars: dict[str, Scalars], structure: Integers, options: CorrelationOptions) -> None:
        self.scalars, self.structure, self.options = scalars, structure, options
        ends = np.cumsum([len(each.priors) for each in scalars.values()])
        self.where = {
            name: slice(end - len(scalars[name].priors), end) for name, end in zip(scalars, ends, strict=True)
        }
        rows = [
            (
                each.logged,
                np.log(guess) if each.logged else guess,
                *(p.log_support if each.logged else p.support),
            )
            for each in scalars.values()
            for p, guess in zip(each.priors, each.guess, strict=True)
        ]
        table = np.array(rows, float)
        self.logs: Booleans = table[:, 0] > 0
        self.bounds = table[:, 2:]
        inset = np.minimum(0.1, np.ptp(self.bounds, axis=1) / 4)
        self.guess = np.clip(table[:, 1], self.bounds[:, 0] + inset, self.bounds[:, 1] - inset)

    def named(self, positions: Floats) -> Named:
        parts = {name: positions[:, where] for name, where in self.where.items()}
        return {name: np.exp(part) if self.scalars[name].logged else part for name, part in parts.items()}

    def log_prior(self, positions: Floats) -> Floats:
        """Of each row, Jacobian included; minus infinity where the priors or floating point exclude it."""
        sane = np.abs(positions - self.guess).max(axis=1) < 50
        positions = np.where(sane[:, None], positions, self.guess)
        with np.errstate(all="ignore"):
            total = self._own_log_prior(positions)
            for name, each in self.scalars.items():
                total = total + each.log_prior(positions[:, self.where[name]])
        return np.where(sane & np.isfinite(total), total, -np.inf)

    def covariance(self, named: Named, loadings: Floats) -> CrossCovariance:
        """At the first position of `named`."""
        decay = named["phi"][0]
        smoothness = (
            named["nu"][0] if "nu" in named else np.full(len(decay), self.options.smoothness or np.nan)
        )
        return CrossCovariance(
            loadings, self.structure, self.options.family, decay, smoothness, named["tau2"][0]
        )

    def _own_log_prior(self, positions: Floats) -> Floats:
        return np.zeros(len(positions))


@dataclass(frozen=True)
class Scaling:
    """T(s) = x(s)^psi T. The sampler moves the typical T, which is T(s) at the geometric mean of x."""

    log_x: Floats
    """(site,), less its mean."""
    log_prior_x: float
    """The same for the x at which the prior on T is stated."""


class Coregionalization(Parameters):
    """Loadings that are Cholesky factors of inverse Wishart matrices, side by side.

    Data fix a field's variance times a power of its decay far better than either. So each column is
    multiplied by the root of that power. The diagonal's coordinates are the logarithms of its squares.
    """

    def __init__(
        self,
        scalars: dict[str, Scalars],
        structure: Integers,
        options: CorrelationOptions,
        matrices: Sequence[InverseWishart],
        sd: Floats,
        scaling: Scaling | None = None,
    ) -> None:
        super().__init__(scalars, structure, options)
        self.sd, self.scaling, self.first = sd, scaling, len(self.guess)
        self.df = np.array([prior.df for prior in matrices])
        self.scale_roots = np.array([np.linalg.cholesky(prior.scale_matrix(len(sd))) for prior in matrices])
        self.rows, self.columns = np.tril_indices(len(sd))
        diagonal = np.tile(self.rows == self.columns, len(matrices))
        self.logs = np.append(self.logs, diagonal)
        self.guess = np.append(self.guess, diagonal * np.log(0.7 / len(matrices)))
        self.bounds = np.vstack([self.bounds, np.tile([-np.inf, np.inf], (len(diagonal), 1))])
        self.power = min(options.smoothness or 0.5, 1.0) if options.correlation == "matern" else 0.5

    def named(self, positions: Floats) -> Named:
        factors = self._factors(positions)[0]
        return super().named(positions) | {"loadings": np.concatenate(list(factors.swapaxes(0, 1)), axis=-1)}

    def at(self, position: Floats) -> CrossCovariance:
        named = self.named(position[None])
        loadings = named["loadings"]
        if self.scaling:
            loadings = loadings * np.exp(named["psi"][0] * self.scaling.log_x / 2)[:, None, None]
        return self.covariance(named, loadings)

    def repelled_log_prior(self, positions: Floats) -> Floats:
        """For the search for a mode, which would otherwise stall where two nested decays meet."""
        repulsion = np.log(np.tanh(np.maximum(self._gaps(positions), 1e-300))).sum(axis=1)
        return self.log_prior(positions) + 2 * repulsion

    def _factors(self, positions: Floats) -> tuple[Floats, Floats]:
        """(position, matrix, outcome, outcome), and the log of what multiplies each column's coordinates."""
        count, size, first = len(positions), len(self.sd), self.first
        entries = np.where(self.logs[first:], np.exp(positions[:, first:] / 2), positions[:, first:])
        factors = np.zeros((count, len(self.df), size, size))
        factors[..., self.rows, self.columns] = entries.reshape(count, len(self.df), -1)
        log_decay = (positions - self.guess)[:, self.where["phi"]]
        stretch = -self.power * log_decay[:, self.structure].reshape(count, -1, size)
        return factors * self.sd[:, None] * np.exp(stretch)[:, :, None], stretch

    def _own_log_prior(self, positions: Floats) -> Floats:
        factors, stretch = self._factors(positions)
        if self.scaling:
            shift = positions[:, self.where["psi"], None] * self.scaling.log_prior_x / 2
            factors, stretch = factors * np.exp(shift[..., None]), stretch + shift
        size = len(self.sd)
        below = np.arange(size)[::-1]
        log_diagonal = np.log(factors.diagonal(axis1=-2, axis2=-1))
        jacobian = log_diagonal @ (below + 2) + stretch @ below
        trace = (_forward_solve(factors, self.scale_roots) ** 2).sum(axis=(-2, -1))
        total = (jacobian - (self.df + size + 1) * log_diagonal.sum(axis=-1) - trace / 2).sum(axis=1)
        return np.where((self._gaps(positions) > 0).all(axis=1), total, -np.inf)

    def _gaps(self, positions: Floats) -> Floats:
        """Nested structures are told apart by their order: each log decay exceeds the next by a gap."""
        return -np.diff(positions[:, self.where["phi"]][:, : len(self.df)])


def _forward_solve(factors: Floats, values: Floats) -> Floats:
    result = np.empty_like(factors)
    for j in range(factors.shape[-1]):
        known = (factors[..., j, :j, None] * result[..., :j, :]).sum(axis=-2)
        result[..., j, :] = (values[..., j, :] - known) / factors[..., j, j, None]
    return result
