"""A move for costly likelihoods: an emulator screens many proposals, and only the chosen one is evaluated."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from coregion.arrays import Booleans, Floats
from coregion.sampling.emulator import Emulator
from coregion.sampling.moves import BlockMove, LogDensity
from coregion.sampling.sampler import State

_DEGREES_OF_FREEDOM = 6.0
_PLAIN_SHARE = 0.125
_REFITS = (0.25, 0.4, 0.6, 0.8, 1.0)
_MOST_POINTS = 1500
_FLOOR = 0.01


def with_prior(log_prior: Callable[[Floats], Floats], likelihood: LogDensity) -> LogDensity:
    """The log posterior. The likelihood is not evaluated where the prior is zero."""

    def target(position: Floats) -> float:
        prior = float(log_prior(position[None])[0])
        return prior + likelihood(position) if math.isfinite(prior) else -math.inf

    return target


@dataclass(frozen=True)
class ScreenedMove:
    """Multiple-try Metropolis with independent candidates from a t, weighted by the emulated posterior.

    The acceptance ratio uses the true likelihood, so a poor emulator costs speed and never correctness.
    A `BlockMove` opens the warm-up, and is mixed in afterwards, the more often the fewer tries succeed.
    The position is `state[name]`.
    """

    name: str
    log_prior: Callable[[Floats], Floats]
    """Of each row of positions. It is cheap, so it is not emulated."""
    logs: Booleans
    """Which coordinates are logarithms."""

    def start(
        self, state: State, likelihood: LogDensity, centre: Floats, root: Floats, rng: np.random.Generator
    ) -> None:
        target = with_prior(self.log_prior, likelihood)
        BlockMove(self.name).start(state, target, centre, root, rng)
        self._set(state, density=target(state[self.name]), seen=np.empty((0, len(centre) + 1)))
        self._set(state, success=0.5)

    def tune(
        self, state: State, likelihood: LogDensity, rng: np.random.Generator, iteration: int, warmup: int
    ) -> None:
        seen = [self._get(state, "seen")]

        def recording(position: Floats) -> float:
            value = likelihood(position)
            if math.isfinite(value):
                seen.append(np.append(position, value)[None])
            return value

        plain = int(_PLAIN_SHARE * warmup)
        if iteration < plain:
            self._plain_step(state, recording, rng, (iteration, plain))
        else:
            for chance in self.steps(state, recording, rng, 1):
                self._set(state, success=0.98 * self._get(state, "success") + 0.02 * chance)
        self._set(state, seen=np.concatenate(seen)[-_MOST_POINTS:])
        if any(iteration + 1 == int(share * warmup) for share in (_PLAIN_SHARE, *_REFITS)):
            self._refit(state, rng)

    def steps(
        self, state: State, likelihood: LogDensity, rng: np.random.Generator, count: int
    ) -> Iterator[float]:
        """Move `count` times, yielding the chance of acceptance after each."""
        if f"{self.name}.ceiling" not in state:
            for _ in range(count):
                self._plain_step(state, likelihood, rng)
                yield 0.5
            return
        tries = 3 * len(self.logs)
        candidates = np.vstack([self._from_t(state, rng, count * tries), state[self.name]])
        priors, weights, guesses = self._screen(state, candidates)
        own_weight, own_guess = weights[-1], guesses[-1]
        for i, totals in enumerate(weights[:-1].reshape(count, tries).cumsum(axis=1)):
            chance, total = 0.0, totals[-1]
            if total > 0:
                k = i * tries + int(np.searchsorted(totals, rng.random() * total, "right"))
                density = priors[k] + likelihood(candidates[k])
                surprise = (density - guesses[k]) - (self._get(state, "density") - own_guess)
                reverse = max(total - weights[k] + own_weight, own_weight, 1e-300)
                chance = math.exp(min(0.0, surprise + math.log(total / reverse)))
                if rng.random() < chance:
                    state[self.name] = candidates[k]
                    self._set(state, density=density)
                    own_weight, own_guess = weights[k], guesses[k]
            if rng.random() < max(0.02, (1 - self._get(state, "success")) ** 3):
                self._plain_step(state, likelihood, rng)
                _, (own_weight,), (own_guess,) = self._screen(state, state[self.name][None])
            yield chance

    def _plain_step(
        self,
        state: State,
        likelihood: LogDensity,
        rng: np.random.Generator,
        warming: tuple[int, int] | None = None,
    ) -> None:
        now = self._get(state, "density")
        self._set(
            state,
            density=BlockMove(self.name).step(
                state, with_prior(self.log_prior, likelihood), now, rng, warming
            ),
        )

    def _screen(self, state: State, positions: Floats) -> tuple[Floats, Floats, Floats]:
        """The log prior, the weight (emulated posterior over t), and the log posterior that it implies.

        The weights have a floor and a ceiling, since the emulator is wild far from what it has seen.
        """
        log_t, priors = self._log_t(state, positions), self.log_prior(positions)
        log_weights = priors + self._emulator(state)(positions) - log_t
        floor, ceiling = self._get(state, "floor"), self._get(state, "ceiling")
        log_weights = np.where(np.isfinite(log_weights), np.clip(log_weights, floor, ceiling), -np.inf)
        return priors, np.exp(log_weights - ceiling), log_weights + log_t

    def _emulator(self, state: State) -> Emulator:
        return Emulator(*(self._get(state, f"emulator.{field.name}") for field in fields(Emulator)))

    def _from_t(self, state: State, rng: np.random.Generator, count: int) -> Floats:
        spread = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        white = spread * rng.standard_normal((count, len(self.logs)))
        return self._get(state, "centre") + white @ self._get(state, "root").T

    def _log_t(self, state: State, positions: Floats) -> Floats:
        white = (positions - self._get(state, "centre")) @ np.linalg.inv(self._get(state, "root")).T
        squares = (white**2).sum(axis=1)
        return -0.5 * (_DEGREES_OF_FREEDOM + len(self.logs)) * np.log1p(squares / _DEGREES_OF_FREEDOM)

    def _refit(self, state: State, rng: np.random.Generator) -> None:
        """The emulator to the points seen, and then the t to the emulated posterior."""
        seen, size = self._get(state, "seen"), len(self.logs)
        if len(seen) < 5 * size:
            return
        densities = seen[:, -1] + self.log_prior(seen[:, :-1])
        depths = densities.max() - densities
        useful = depths < 30 + 3 * size
        positions, densities = seen[useful, :-1], densities[useful]
        frame = self._get(state, "centre"), self._get(state, "root")
        emulator = Emulator.fit(positions, seen[useful, -1], depths[useful], self.logs, *frame)
        self._set(state, **{f"emulator.{name}": value for name, value in vars(emulator).items()})

        candidates, weights, _ = self._importance_sample(state, positions, densities, rng)
        trust = 1 / (1 + 5 * size * (weights @ weights))
        centre, root = frame
        shift = weights @ candidates - centre
        offsets = candidates - centre - trust * shift
        blend = trust * (offsets.T * weights) @ offsets + (1 - trust) * root @ root.T
        self._set(state, centre=centre + trust * shift, root=np.linalg.cholesky(blend))
        typical = self._importance_sample(state, positions, densities, rng)[2]
        self._set(state, floor=min(typical + math.log(_FLOOR), self._get(state, "ceiling")))

    def _importance_sample(
        self, state: State, seen: Floats, densities: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, float]:
        """Candidates, their normalised weights and the log of the mean weight. It also sets the ceiling."""
        ceiling = float((densities - self._log_t(state, seen)).max())
        self._set(state, ceiling=ceiling)
        candidates = np.vstack([state[self.name], self._from_t(state, rng, 300 * len(self.logs))])
        emulated = self.log_prior(candidates) + self._emulator(state)(candidates)
        logs = np.minimum(emulated - self._log_t(state, candidates), ceiling)
        weights = np.exp(logs - logs.max())
        # Truncated, so that a few stray candidates cannot carry the moments (Ionides 2008).
        weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))
        return candidates, weights / weights.sum(), logs.max() + math.log(weights.mean())

    def _get(self, state: State, key: str) -> Any:
        return state[f"{self.name}.{key}"]

    def _set(self, state: State, **values: object) -> None:
        state |= {f"{self.name}.{key}": value for key, value in values.items()}
