"""A move for costly likelihoods: an emulator screens many proposals, and only the chosen one is evaluated."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Protocol, Self

import numpy as np
from scipy.linalg import lapack

from coregion.arrays import Booleans, Floats
from coregion.sampling.moves import BlockMove, LogDensity, with_prior
from coregion.sampling.sampler import Warming, repeated

Leap = Callable[[Floats, np.random.Generator], tuple[Floats, float]]
"""A further proposal from a position, with its Hastings correction, for a posterior that no t covers."""

_DEGREES_OF_FREEDOM = 6.0
_PLAIN_SHARE = 0.125
_REFITS = (0.25, 0.4, 0.6, 0.8, 1.0)
_MOST_POINTS = 1500
_FLOOR = 0.01
_SQUARED_LENGTHS = (3.0, 15.0)
_NOISE_SHARES = (1e-3, 1e-5, 1e-7)


@dataclass(frozen=True)
class Quadratic:
    """A log likelihood's expansion about a position, in coordinates that may be powers of the parameters."""

    centre: Floats
    powers: Floats
    """A logarithm u enters as exp(power u) / power; at a power of 0, any coordinate enters as it is."""
    slope: Floats
    information: Floats

    def __call__(self, positions: Floats) -> Floats:
        offsets, raised = positions - self.centre, self.powers > 0
        offsets[..., raised] = (
            np.expm1(self.powers[raised] * np.minimum(offsets[..., raised], 30)) / self.powers[raised]
        )
        return offsets @ self.slope - ((offsets @ self.information) * offsets).sum(axis=-1) / 2


@dataclass(frozen=True)
class Emulator:
    """A cheap stand-in for the log likelihood, fitted to the points at which that has been evaluated.

    It is a Gaussian-process regression: a quadratic, plus a smooth correction that fades far from the points.
    Logarithms enter as cube roots, on which scale the likelihood of a variance is nearly normal.
    """

    logs: Booleans
    centre: Floats
    whitener: Floats
    points: Floats
    weights: Floats
    level: float
    squared_length: float
    guide: Quadratic | None = None
    """The quadratic, where more is known of it than the posterior's rough mean and covariance."""

    @classmethod
    def fit(
        cls,
        positions: Floats,
        values: Floats,
        depths: Floats,
        logs: Booleans,
        centre: Floats,
        root: Floats,
        guide: Quadratic | None,
    ) -> Self:
        """`depths` is how far the log posterior is below its best: deep points need only a rough fit.

        `centre` and `root` are the posterior's rough mean and the root of its covariance.
        """
        size, whitener = len(centre), np.linalg.inv(root).T.astype(float)
        points = _standardised(positions, logs, centre, whitener)
        excess = values - (guide(positions) if guide else -0.5 * (points**2).sum(axis=1))
        looseness = 1 + (np.maximum(depths - size / 2, 0) / math.sqrt(2 * size)) ** 4
        level = float(np.average(excess, weights=1 / looseness))
        best = (-math.inf, np.zeros(len(points)), 1.0)
        kernels = {length: _kernel(points, points, length) for length in _SQUARED_LENGTHS}
        for length, share in product(_SQUARED_LENGTHS, _NOISE_SHARES):
            noisy = kernels[length] + np.diag(share * looseness)
            factor, weights, failed = lapack.dposv(noisy.T, excess - level, lower=True, overwrite_a=True)
            if not failed:
                squares = max(weights @ (excess - level), 1e-300)
                evidence = -np.log(factor.diagonal()).sum() - len(points) / 2 * math.log(squares)
                if evidence > best[0]:
                    best = (evidence, weights, length)
        return cls(logs, centre, whitener, points, best[1], level, best[2], guide)

    def __call__(self, positions: Floats) -> Floats:
        at = _standardised(positions, self.logs, self.centre, self.whitener)
        # In pieces that stay in the processor's cache.
        pieces = (at[start : start + 64] for start in range(0, len(at), 64))
        corrections = [_kernel(piece, self.points, self.squared_length) @ self.weights for piece in pieces]
        quadratic = self.guide(positions) if self.guide else -0.5 * (at**2).sum(axis=1)
        return self.level + quadratic + np.concatenate(corrections)


def _standardised(positions: Floats, logs: Booleans, centre: Floats, whitener: Floats) -> Floats:
    offsets = positions - centre
    offsets[:, logs] = 3 * np.expm1(np.minimum(offsets[:, logs], 30) / 3)
    return offsets @ whitener


def _kernel(a: Floats, b: Floats, squared_length: float) -> Floats:
    """(1 + a.b / L)^2 + 1 / (1 + |a - b|^2 / L), where L is the squared length times the dimension."""
    scale = 1 / (squared_length * a.shape[1])
    inner = a @ (scale * b.T)
    inner += 1
    near = (3 + scale * (a**2).sum(axis=1))[:, None] + scale * (b**2).sum(axis=1)
    near -= inner
    near -= inner
    inner *= inner
    inner += np.reciprocal(near, out=near)
    return inner


class Space(Protocol):
    logs: Booleans
    """Which coordinates are logarithms."""

    def log_prior(self, positions: Floats) -> Floats:
        """Of each row. It is cheap, so it is not emulated."""


@dataclass
class ScreenedMove:
    """Multiple-try Metropolis with independent candidates from a t, weighted by the emulated posterior.

    The acceptance ratio uses the true likelihood, so a poor emulator costs speed and never correctness.
    The `plain` move opens the warm-up, and is mixed in afterwards, the more often the fewer tries succeed.
    The two share their position and their t.
    """

    plain: Annotated[BlockMove, ""]
    density: float
    seen: Floats
    """Positions, each followed by its log likelihood."""
    success: float = 0.5
    emulator: Emulator | None = None
    floor: float | None = None
    ceiling: float | None = None
    """Limits on a candidate's log weight, since the emulator is wild far from what it has seen."""

    @classmethod
    def start(
        cls, space: Space, likelihood: LogDensity, centre: Floats, root: Floats, rng: np.random.Generator
    ) -> Self:
        target = with_prior(space.log_prior, likelihood)
        plain = BlockMove.start(target, centre, root, rng)
        return cls(plain, target(plain.position), np.empty((0, len(centre) + 1)))

    @classmethod
    def guided(
        cls,
        space: Space,
        likelihood: LogDensity,
        guide: Quadratic,
        centre: Floats,
        root: Floats,
        rng: np.random.Generator,
    ) -> Self:
        """With an emulator from the first step, for a likelihood whose curvature is known."""
        move = cls.start(space, likelihood, centre, root, rng)
        move.seen, move.success = np.append(centre, likelihood(centre))[None], 0.7
        for _ in range(3):
            move._refit(space, rng, guide)
        return move

    @property
    def position(self) -> Floats:
        return self.plain.position

    def tune(
        self, space: Space, likelihood: LogDensity, rng: np.random.Generator, iteration: int, warmup: int
    ) -> None:
        seen = [self.seen]

        def recording(position: Floats) -> float:
            value = likelihood(position)
            if math.isfinite(value):
                seen.append(np.append(position, value)[None])
            return value

        guide = self.emulator.guide if self.emulator else None
        opening = 0 if guide else int(_PLAIN_SHARE * warmup)
        if iteration < opening:
            self._plain_step(space, recording, rng, (iteration, opening))
        else:
            for chance in self.steps(space, recording, rng, 1):
                self.success = 0.98 * self.success + 0.02 * chance
        self.seen = np.concatenate(seen)[-_MOST_POINTS:]
        if any(iteration + 1 == int(share * warmup) for share in (_PLAIN_SHARE, *_REFITS)):
            self._refit(space, rng, guide)

    def steps(
        self,
        space: Space,
        likelihood: LogDensity,
        rng: np.random.Generator,
        count: int,
        warming: Warming = None,
        leaps: Sequence[Leap] = (),
    ) -> Iterator[float]:
        """Move `count` times, yielding the chance of acceptance after each. Only the plain move warms up."""
        if self.emulator is None:
            for turn in range(count):
                self._plain_step(space, likelihood, rng, repeated(warming, turn, count))
                yield 0.5
            return
        tries = 3 * len(self.position)
        candidates = np.vstack([self._from_t(rng, count * tries), self.position])
        priors, weights, guesses = self._screen(space, candidates)
        weight_here, guess_here = weights[-1], guesses[-1]
        for i, totals in enumerate(weights[:-1].reshape(count, tries).cumsum(axis=1)):
            chance, total = 0.0, totals[-1]
            if total > 0:
                k = i * tries + int(np.searchsorted(totals, rng.random() * total, "right"))
                density = priors[k] + likelihood(candidates[k])
                surprise = (density - guesses[k]) - (self.density - guess_here)
                reverse = max(total - weights[k] + weight_here, weight_here, 1e-300)
                chance = math.exp(min(0.0, surprise + math.log(total / reverse)))
                if rng.random() < chance:
                    self.plain.position, self.density = candidates[k], density
                    weight_here, guess_here = weights[k], guesses[k]
            here = self.position
            if rng.random() < max(0.02, (1 - self.success) ** 3):
                self._plain_step(space, likelihood, rng)
            for leap in leaps:
                there, correction = leap(self.position, rng)
                density = with_prior(space.log_prior, likelihood)(there)
                if -rng.standard_exponential() < density - self.density + correction:
                    self.plain.position, self.density = there, density
            if self.position is not here:
                _, (weight_here,), (guess_here,) = self._screen(space, self.position[None])
            yield chance

    def _plain_step(
        self, space: Space, likelihood: LogDensity, rng: np.random.Generator, warming: Warming = None
    ) -> None:
        self.density = self.plain.step(with_prior(space.log_prior, likelihood), self.density, rng, warming)

    def _screen(self, space: Space, positions: Floats) -> tuple[Floats, Floats, Floats]:
        """The log prior, the weight (emulated posterior over t), and the log posterior that it implies."""
        assert self.emulator is not None and self.ceiling is not None
        log_t, priors = self._log_t(positions), space.log_prior(positions)
        logs = priors + self.emulator(positions) - log_t
        logs = np.where(np.isfinite(logs), np.clip(logs, self.floor, self.ceiling), -np.inf)
        return priors, np.exp(logs - self.ceiling), logs + log_t

    def _from_t(self, rng: np.random.Generator, count: int) -> Floats:
        spread = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        white = spread * rng.standard_normal((count, len(self.position)))
        return self.plain.centre + white @ self.plain.root.T

    def _log_t(self, positions: Floats) -> Floats:
        squares = (((positions - self.plain.centre) @ np.linalg.inv(self.plain.root).T) ** 2).sum(axis=1)
        return -0.5 * (_DEGREES_OF_FREEDOM + len(self.position)) * np.log1p(squares / _DEGREES_OF_FREEDOM)

    def _refit(self, space: Space, rng: np.random.Generator, guide: Quadratic | None) -> None:
        """The emulator to the points seen, and then the t to the emulated posterior."""
        seen, size, centre, root = self.seen, len(self.position), self.plain.centre, self.plain.root
        if len(seen) < 5 * size and not guide:
            return
        densities = seen[:, -1] + space.log_prior(seen[:, :-1])
        depths = densities.max() - densities
        useful = depths < 30 + 3 * size
        positions, densities = seen[useful, :-1], densities[useful]
        self.emulator = Emulator.fit(
            positions, seen[useful, -1], depths[useful], space.logs, centre, root, guide
        )

        candidates, weights, _ = self._importance_sample(space, positions, densities, rng)
        trust = 1 / (1 + 5 * size * (weights @ weights))
        shift = weights @ candidates - centre
        offsets = candidates - centre - trust * shift
        blend = trust * (offsets.T * weights) @ offsets + (1 - trust) * root @ root.T
        self.plain.centre, self.plain.root = centre + trust * shift, np.linalg.cholesky(blend).astype(float)
        typical = self._importance_sample(space, positions, densities, rng)[2]
        self.floor = typical + math.log(_FLOOR)

    def _importance_sample(
        self, space: Space, seen: Floats, densities: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, float]:
        """Candidates, their normalised weights and the log of the mean weight. It also sets the ceiling."""
        assert self.emulator is not None
        self.ceiling = float((densities - self._log_t(seen)).max())
        candidates = np.vstack([self.position, self._from_t(rng, 300 * len(self.position))])
        emulated = space.log_prior(candidates) + self.emulator(candidates)
        logs = emulated - self._log_t(candidates)
        if len(self.seen) < 5 * len(self.position):
            # Few points have been seen, but the guide can be trusted beyond them.
            self.ceiling = max(self.ceiling, float(np.quantile(np.maximum(logs, -1e300), 0.999)))
        logs = np.minimum(logs, self.ceiling)
        weights = np.exp(logs - logs.max())
        # Truncated, so that a few stray candidates cannot carry the moments (Ionides 2008).
        weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))
        return candidates, weights / weights.sum(), logs.max() + math.log(weights.mean())
