"""A Gaussian model's posterior and its sampler: all covariance parameters at once, then the coefficients."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Self

import numpy as np

from coregion.arrays import Floats
from coregion.gp.algebra import SingularError
from coregion.gp.dense import Solver
from coregion.gp.fields import Covariance
from coregion.gp.mean import Evidence, Mean
from coregion.sampling.moves import BlockMove, LogDensity, laplace, with_prior
from coregion.sampling.parameters import Coordinates, Values
from coregion.sampling.sampler import Draws, Sampler, Warming, repeated
from coregion.sampling.screening import Leap, ScreenedMove

_NEWTON_STEPS = 8


@dataclass(frozen=True)
class GaussianProcess:
    """The likelihood of the covariance's parameters, with the fields and the coefficients integrated out."""

    coordinates: Coordinates
    covariance: Callable[[Values], Covariance]
    mean: Mean
    solver: Solver
    leaps: Sequence[Leap] = field(default=(), kw_only=True)

    def evidence(self, position: Floats) -> Evidence | None:
        covariance = self.covariance(self.coordinates.at(position))
        return self.mean.integrate(self.solver.whiten(covariance, self.columns(covariance)))

    def columns(self, covariance: Covariance) -> Floats:
        return self.mean.columns

    def completed(self, censored: Floats) -> Self:
        """With these values in place of the censored ones."""
        return replace(self, mean=self.mean.with_values(self.solver.measurements.completed(censored)))

    def redraw_censored(self, censored: Floats, position: Floats, rng: np.random.Generator) -> Floats:
        measurements, mean = self.solver.measurements, self.completed(censored).mean
        columns = np.hstack([mean.columns, measurements.indicators()])
        whitened = self.solver.whiten(self.covariance(self.coordinates.at(position)), columns)
        if whitened is None:
            raise SingularError
        return measurements.redraw_censored(censored, mean.gram(whitened[1]), rng)

    def approximate(self) -> tuple[Floats, Floats]:
        """The posterior's mode, and a root of the covariance that its curvature implies."""
        if rough := self.solver.rough():
            start, root = replace(self, solver=rough)._laplace()
            mode = _climb(with_prior(self.coordinates.log_prior, Likelihood(self)), start, root)
            if mode is not None:
                return mode, root
        return self._laplace()

    def sampler(self) -> Sampler:
        return (CensoredSampler if len(self.solver.measurements.censored) else CollapsedSampler)(self)

    def _laplace(self) -> tuple[Floats, Floats]:
        coordinates = self.coordinates
        target = with_prior(coordinates.repelled_log_prior, Likelihood(self))
        if not math.isfinite(target(coordinates.guess)):
            raise SingularError
        return laplace(target, coordinates.guess, np.where(coordinates.logs, 0.5, 0.2), coordinates.bounds)


class Likelihood:
    """The log likelihood. It remembers each `Evidence`, so that drawing coefficients costs no evaluation."""

    def __init__(self, process: GaussianProcess, known: dict[bytes, Evidence] | None = None) -> None:
        self.process, self.known = process, known or {}

    def __call__(self, position: Floats) -> float:
        found = self.process.evidence(position)
        if found is None:
            return -math.inf
        self.known[position.tobytes()] = found
        return found.log_likelihood

    def coefficients(self, position: Floats, rng: np.random.Generator) -> Floats:
        if position.tobytes() not in self.known and not math.isfinite(self(position)):
            raise SingularError
        return self.process.mean.coefficients(self.known[position.tobytes()].draw(rng))


@dataclass
class CollapsedState:
    move: Annotated[ScreenedMove, "position"]
    known: dict[bytes, Evidence] = field(default_factory=dict, compare=False)


class CollapsedSampler(Sampler[CollapsedState]):
    def __init__(self, process: GaussianProcess) -> None:
        self.process = process
        self.mode, self.root = process.approximate()
        self.moves = _moves_per_draw(process)
        # Screening is cheaper in bulk, but a block must stay short enough to checkpoint.
        self.block = int(np.clip((2000 / len(process.mean.columns)) ** 3 / self.moves, 1, 20))

    def start(self, rng: np.random.Generator) -> CollapsedState:
        likelihood = Likelihood(self.process)
        return CollapsedState(
            ScreenedMove.start(self.process.coordinates, likelihood, self.mode, self.root, rng)
        )

    def tune(self, state: CollapsedState, rng: np.random.Generator, iteration: int, warmup: int) -> None:
        likelihood = Likelihood(self.process)
        for turn in range(iteration * self.moves, (iteration + 1) * self.moves):
            state.move.tune(self.process.coordinates, likelihood, rng, turn, warmup * self.moves)

    def step(self, state: CollapsedState, rng: np.random.Generator) -> Draws:
        likelihood, move, positions, beta = Likelihood(self.process, state.known), state.move, [], []
        count, leaps = self.block * self.moves, self.process.leaps
        for done, _ in enumerate(
            move.steps(self.process.coordinates, likelihood, rng, count, leaps=leaps), 1
        ):
            if done % self.moves == 0:
                positions.append(move.position)
                beta.append(likelihood.coefficients(move.position, rng))
        state.known = {key: likelihood.known[key] for key in [move.position.tobytes()]}
        return self.process.coordinates.values(np.array(positions)) | {"beta": np.array(beta)}


@dataclass
class CensoredState:
    move: Annotated[BlockMove, "position"]
    censored: Floats


class CensoredSampler(Sampler[CensoredState]):
    """Draws the censored values, and then moves the parameters given them.

    The likelihood changes with each such draw, so no emulator of it can be learnt.
    """

    fields, field_every = frozenset({"censored"}), 4

    def __init__(self, process: GaussianProcess) -> None:
        self.process = process
        self.mode, self.root = process.approximate()
        self.moves = 2 * _moves_per_draw(process)

    def start(self, rng: np.random.Generator) -> CensoredState:
        measurements = self.process.solver.measurements
        target = with_prior(self.process.coordinates.log_prior, Likelihood(self.process))
        return CensoredState(
            BlockMove.start(target, self.mode, self.root, rng), measurements.value[measurements.censored]
        )

    def tune(self, state: CensoredState, rng: np.random.Generator, iteration: int, warmup: int) -> None:
        self.step(state, rng, (iteration, warmup))

    def step(self, state: CensoredState, rng: np.random.Generator, warming: Warming = None) -> Draws:
        coordinates, move = self.process.coordinates, state.move
        state.censored = self.process.redraw_censored(state.censored, move.position, rng)
        likelihood = Likelihood(self.process.completed(state.censored))
        target = with_prior(coordinates.log_prior, likelihood)
        density = target(move.position)
        for turn in range(self.moves):
            density = move.step(target, density, rng, repeated(warming, turn, self.moves))
        drawn = {"beta": likelihood.coefficients(move.position, rng), "censored": state.censored}
        return {name: value[None] for name, value in (coordinates.at(move.position) | drawn).items()}


def _moves_per_draw(process: GaussianProcess) -> int:
    """What a move must learn grows as the square of the number of parameters."""
    return math.ceil(len(process.coordinates.guess) ** 2 / 100)


def _climb(target: LogDensity, position: Floats, root: Floats) -> Floats | None:
    """Newton's method with the curvature that `root` implies. None if that fails, as at a prior's bound."""
    height, nudge = target(position), 0.02
    for _ in range(_NEWTON_STEPS):
        slope = np.array([target(position + nudge * axis) - height for axis in root.T]) / nudge
        if not np.isfinite(slope).all():
            return None
        if slope @ slope < 0.2:
            return position
        tries = (position + share * root @ slope for share in (1, 0.5, 0.25))
        better = next(((there, value) for there in tries if (value := target(there)) > height), None)
        if better is None:
            return None
        position, height = better
    return None
