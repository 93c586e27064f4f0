"""A sweep for values that are not normal: the parameters with the white noise held fixed, then the noise."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.gp.algebra import SingularError
from coregion.gp.latent import LatentField, StandIn, Whitened
from coregion.sampling.leapfrog import WhiteMove
from coregion.sampling.moves import LogDensity, laplace, with_prior
from coregion.sampling.parameters import Coordinates, Values
from coregion.sampling.sampler import Draws, Sampler, Warming, repeated
from coregion.sampling.screening import ScreenedMove

_NEWTON_STEPS, _OPENING_GLIDES = 6, 20
_REFITS = (0.1, 0.3, 0.6)
_OLD_DRAWS = 5
"""When the stand-ins are fitted again, the old ones count as this many draws."""
_LEARNT, _EMULATED = 0.3, 0.9
"""Where the move is screened, warm-up learns the stand-ins until the first share, and then the emulator."""


@dataclass
class LatentState:
    moves: dict[str, ScreenedMove]
    noise: WhiteMove
    stand_in: StandIn
    seen: StandIn
    """During warm-up, the running mean of what the draws suggest, which has `weight` draws."""
    weight: float
    here: Whitened | None = field(default=None, compare=False)


class LatentSampler(Sampler[LatentState]):
    fields = frozenset({"eta"})

    def __init__(
        self,
        prior: LatentField,
        blocks: Mapping[str, Coordinates],
        start: Floats,
        stored: Integers,
        thin: int = 1,
    ) -> None:
        """The `blocks` after the first bear only on the coefficients' prior. `start` has rough etas.

        The etas at the positions `stored` are kept. Each draw takes `thin` times the usual sweeps.
        """
        self.prior, self.blocks, self.stored = prior, blocks, stored
        self.first = next(iter(blocks))
        size = max(len(block.guess) for block in blocks.values())
        self.robust = "df" in blocks[self.first].where
        with np.errstate(all="ignore"):
            self._approximate(start)
        # A normal curve is least like the likelihood of a small count, which misleads the emulator.
        small = np.mean(prior.readings.counted & (self.stand_in.working[0] < 1)) > 0.5
        self.screened = prior.exact and not (self.robust or small)
        self.sweeps = thin * math.ceil(size**2 / (30 if self.screened else 6 if self.robust or small else 12))
        self.field_every = max(1, int(np.clip(len(stored) // 500, 4, 16)) // thin)
        # Screening is cheaper in bulk, but a block must stay short enough to checkpoint.
        self.block = int(np.clip((700 / len(start)) ** 3 / self.sweeps, 1, 50)) if self.screened else 1

    def start(self, rng: np.random.Generator) -> LatentState:
        moves = {}
        for name, block in self.blocks.items():
            likelihood = partial(self._density, self.modes, name, self.noise.position)
            moves[name] = ScreenedMove.start(block, likelihood, self.modes[name], self.roots[name], rng)
        return LatentState(moves, replace(self.noise), self.stand_in, self.stand_in, _OLD_DRAWS)

    def tune(self, state: LatentState, rng: np.random.Generator, iteration: int, warmup: int) -> None:
        learnt = int(_LEARNT * warmup) if self.screened else warmup
        emulated, sweeps = max(learnt, int(_EMULATED * warmup)), self.sweeps
        move, block = state.moves[self.first], self.blocks[self.first]
        if iteration < learnt:
            for _ in self._sweeps(state, rng, sweeps, (iteration, learnt)):
                self._learn(state)
            if any(iteration + 1 == int(share * learnt) for share in _REFITS):
                self._refit(state, rng)
        elif iteration < emulated:
            evidence = partial(self._evidence, _positions(state), self.first, state.stand_in, False)
            if iteration == learnt:
                move.density = with_prior(block.log_prior, evidence)(move.position)
            for turn in range(sweeps):
                move.tune(
                    block, evidence, rng, (iteration - learnt) * sweeps + turn, (emulated - learnt) * sweeps
                )
            state.here = None
        else:
            for chance in self._sweeps(state, rng, sweeps):
                move.success += (chance - move.success) / 20

    def step(self, state: LatentState, rng: np.random.Generator) -> Draws:
        prior, count = self.prior, len(self.prior.readings.values)
        positions, beta, eta = [], [], []
        for done, _ in enumerate(self._sweeps(state, rng, self.block * self.sweeps), 1):
            if done % self.sweeps == 0:
                here = self._here(state)
                point = here.at(state.noise.position)
                positions.append(_positions(state))
                beta.append(prior.mean.coefficients(point[-len(prior.mean.centre) :]))
                eta.append(prior.readings.completed(point[:count], here.parameters, rng)[self.stored])
        draws = {"beta": np.array(beta), "eta": np.array(eta)}
        for name, block in self.blocks.items():
            draws |= block.values(np.array([each[name] for each in positions]))
        return draws

    def _sweeps(
        self, state: LatentState, rng: np.random.Generator, count: int, warming: Warming = None
    ) -> Iterator[float]:
        """Yields after each sweep, with the chance that its last screened move had."""
        noise, tried = state.noise, dict[bytes, tuple[Whitened, float]]()
        density = self._here(state).density(noise.position)

        def likelihood(name: str, position: Floats) -> float:
            alike = None if name == self.first else state.here
            there = self._whitened(_positions(state) | {name: position}, state.stand_in, alike)
            if there is None or not math.isfinite(value := there.density(noise.position)):
                return -math.inf
            tried[position.tobytes()] = there, value
            return value

        priors, steps = {}, {}
        for name, block in self.blocks.items():
            move = state.moves[name]
            priors[name] = float(block.log_prior(move.position[None])[0])
            steps[name] = move.steps(block, partial(likelihood, name), rng, count, warming)
        for turn in range(count):
            with np.errstate(all="ignore"):
                for name, move in state.moves.items():
                    move.density = priors[name] + density
                    chance = next(steps[name])
                    state.here, density = tried.get(move.position.tobytes(), (state.here, density))
                    priors[name] = move.density - density
                    tried.clear()
                density = noise.step(self._here(state).slope, rng, repeated(warming, turn, count))
                if self.robust:
                    self._stand_on(state, state.stand_in, rng)
                    density = self._here(state).density(noise.position)
            yield chance

    def _learn(self, state: LatentState) -> None:
        here, seen = self._here(state), state.seen
        point = here.at(state.noise.position)
        working = self.prior.readings.working(point[: here.count], here.parameters)
        state.weight += 1
        state.seen = StandIn(
            seen.centre + (point - seen.centre) / state.weight,
            seen.working + (working - seen.working) / state.weight,
        )

    def _refit(self, state: LatentState, rng: np.random.Generator) -> None:
        seen = replace(state.seen, curvature=state.stand_in.curvature)
        self._stand_on(state, self._with_curvature(_positions(state), seen), rng)
        state.weight = _OLD_DRAWS

    def _stand_on(self, state: LatentState, stand_in: StandIn, rng: np.random.Generator) -> None:
        """With new Student weights. The etas and coefficients stay where they are, so their noise changes."""
        here = self._here(state)
        point = here.at(state.noise.position)
        if self.robust:
            scores = self.prior.readings.draw_scores(
                point[: here.count], stand_in.centre, here.parameters, rng
            )
            stand_in = replace(stand_in, scores=scores)
        with suppress(SingularError):
            there = self.prior.whitened(here.parameters, stand_in, here)
            state.stand_in, state.here, state.noise.position = stand_in, there, there.white(point)

    def _approximate(self, start: Floats) -> None:
        """Fit the stand-ins and seek the parameters' mode in turn. That ignores `df`, which comes last."""
        self.modes, self.roots = (
            {name: block.guess for name, block in self.blocks.items()},
            dict[str, Floats](),
        )
        guess = self._parameters(self.modes)
        self.stand_in = StandIn(
            np.append(start, np.zeros(self.prior.size)), self.prior.readings.working(start, guess)
        )
        for _ in range(2):
            self._newton(guess)
            for name in self.blocks:
                self._seek(name, partial(self._evidence, self.modes, name, self.stand_in, True))
        self._newton(guess)
        rng, here = np.random.default_rng(0), self._needed(self.modes, self.stand_in)
        self.noise = WhiteMove(np.zeros(len(self.stand_in.centre)))
        for turn in range(_OPENING_GLIDES):
            self.noise.step(here.slope, rng, (turn, _OPENING_GLIDES))
        if self.robust:
            eta = here.at(self.noise.position)[: here.count]
            scores = self.prior.readings.draw_scores(eta, self.stand_in.centre, here.parameters, rng)
            self.stand_in = replace(self.stand_in, scores=scores)
            self._seek(self.first, partial(self._density, self.modes, self.first, self.noise.position))

    def _newton(self, guess: Values) -> None:
        readings = self.prior.readings
        reach = np.append(np.where(readings.counted, 1.0, np.inf), np.full(self.prior.size, np.inf))
        self.stand_in = self._with_curvature(self.modes, self.stand_in)
        for _ in range(_NEWTON_STEPS):
            here, centre = self._needed(self.modes, self.stand_in, True), self.stand_in.centre
            centre = centre + np.clip(here.at(np.zeros(len(centre))) - centre, -reach, reach)
            working = readings.working(centre[: here.count], guess | {"tau2": here.parameters["tau2"]})
            self.stand_in = replace(self.stand_in, centre=centre, working=working)
        self.stand_in = self._with_curvature(self.modes, self.stand_in)

    def _seek(self, name: str, likelihood: LogDensity) -> None:
        block = self.blocks[name]
        target, scale = with_prior(block.repelled_log_prior, likelihood), np.where(block.logs, 0.5, 0.2)
        self.modes[name], self.roots[name] = laplace(target, self.modes[name], scale, block.bounds, 25)

    def _with_curvature(self, positions: dict[str, Floats], stand_in: StandIn) -> StandIn:
        return replace(stand_in, curvature=self._needed(positions, stand_in).curvature())

    def _evidence(
        self, positions: dict[str, Floats], name: str, stand_in: StandIn, thorough: bool, position: Floats
    ) -> float:
        there = self._whitened(positions | {name: position}, stand_in, thorough=thorough)
        return there.approximate_evidence() if there else -math.inf

    def _density(self, positions: dict[str, Floats], name: str, white: Floats, position: Floats) -> float:
        there = self._whitened(positions | {name: position}, self.stand_in)
        return there.density(white) if there else -math.inf

    def _parameters(self, positions: dict[str, Floats]) -> Values:
        return {key: v for name, block in self.blocks.items() for key, v in block.at(positions[name]).items()}

    def _here(self, state: LatentState) -> Whitened:
        state.here = state.here or self._needed(_positions(state), state.stand_in)
        return state.here

    def _needed(self, positions: dict[str, Floats], stand_in: StandIn, thorough: bool = False) -> Whitened:
        return self.prior.whitened(self._parameters(positions), stand_in, thorough=thorough)

    def _whitened(
        self,
        positions: dict[str, Floats],
        stand_in: StandIn,
        alike: Whitened | None = None,
        thorough: bool = False,
    ) -> Whitened | None:
        try:
            return self.prior.whitened(self._parameters(positions), stand_in, alike, thorough)
        except SingularError:
            return None


def _positions(state: LatentState) -> dict[str, Floats]:
    return {name: move.position for name, move in state.moves.items()}
