"""The kernels' bandwidths and shapes, and their moves with the labels summed out."""

import math
from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.models.mixtures import weights
from coregion.models.mixtures.knots import KnotGrid
from coregion.models.mixtures.metropolis import accepts, adapt
from coregion.models.mixtures.priors import ProcessPriors
from coregion.models.mixtures.processes import NUDGE, SHIFT, SMOOTH, STRETCH, Ladder, Process
from coregion.sampling.priors import Normal
from coregion.sampling.sampler import State

_NO_ROOM = np.empty((1, 0, 0))


@dataclass(frozen=True)
class Mixture:
    """The arguments that the compiled loops share within one sweep."""

    layout: weights.Layout
    evidence: weights.Evidence
    knots: Integers
    sticks: Floats

    def log_likelihood(self, shapes: Floats, later: Floats = _NO_ROOM) -> float:
        return weights.likelihoods(self.layout, self.evidence, shapes, self.knots, self.sticks, later)


class ConstantKernels:
    """One round kernel for all the knots of a set."""

    def __init__(self, priors: list[Normal], grid: KnotGrid) -> None:
        self.priors, self.sets, self.grid = priors, len(priors), grid

    def start(self, state: State, rng: np.random.Generator) -> None:
        state["log_bandwidth"] = np.array([_first_bandwidth(prior, rng) for prior in self.priors])
        state["bandwidth.strides"] = np.full(self.sets, 0.05)

    def shapes(self, state: State) -> Floats:
        return np.repeat(state["log_bandwidth"], len(self.grid)).reshape(self.sets, 1, -1)

    def resized(
        self, _state: State, _rng: np.random.Generator
    ) -> tuple[int, int, Floats, float, float, Floats]:
        return 0, 0, np.empty((0, 0)), 0.0, 0.0, np.empty(0)

    def update(
        self, state: State, shapes: Floats, mixture: Mixture, rng: np.random.Generator, gain: float
    ) -> None:
        now, turn = mixture.log_likelihood(shapes), int(state["sweep"]) % self.sets
        prior, strides = self.priors[turn], state["bandwidth.strides"]
        for _ in range(3):
            old = state["log_bandwidth"][turn]
            shapes[turn] = new = old + strides[turn] * rng.standard_normal()
            proposed = mixture.log_likelihood(shapes)
            if accepted := accepts(proposed - now + prior.log_density(new) - prior.log_density(old), rng):
                state["log_bandwidth"][turn], now = new, proposed
            adapt(strides, turn, accepted, gain)

    def record(self, state: State) -> dict[str, Floats]:
        return {"log_bandwidth": state["log_bandwidth"]}


class VaryingKernels:
    """Each set's log bandwidth, and the two parts of an ellipse's shape, are processes over the knots."""

    def __init__(self, priors: list[list[ProcessPriors]], ladder: Ladder) -> None:
        self.sets, self.parts = len(priors), len(priors[0])
        self.processes = [
            Process(f"shape{kernels}_{part}", each, ladder)
            for kernels, own in enumerate(priors)
            for part, each in enumerate(own)
        ]

    def start(self, state: State, rng: np.random.Generator) -> None:
        for number, process in enumerate(self.processes):
            assert process.priors.mean is not None
            mean = 0.0 if number % self.parts else _first_bandwidth(process.priors.mean, rng)
            process.start(state, rng, mean, 0.05)

    def shapes(self, state: State) -> Floats:
        return np.array([state[process.name] for process in self.processes]).reshape(
            self.sets, self.parts, -1
        )

    def resized(
        self, state: State, rng: np.random.Generator
    ) -> tuple[int, int, Floats, float, float, Floats]:
        kernels, part, process = self._in_turn(state)
        normals = rng.standard_normal(len(state["knots"]) + process.ladder.knots)
        mean, sd = float(state[process.mean]), math.sqrt(state[process.variance])
        return kernels, part, process.factorised(state).precision, mean, sd, normals

    def update(
        self, state: State, shapes: Floats, mixture: Mixture, rng: np.random.Generator, gain: float
    ) -> None:
        kernels, part, process = self._in_turn(state)
        state[process.name] = shapes[kernels, part].copy()
        process.recentre(state, rng)

        def log_likelihood(values: Floats) -> float:
            shapes[kernels, part] = values
            return mixture.log_likelihood(shapes)

        now = mixture.log_likelihood(shapes)
        for move in (SHIFT, STRETCH, (SMOOTH, NUDGE)[int(state["sweep"]) // len(self.processes) % 2]):
            now = process.wander(state, move, log_likelihood, now, rng, gain)

    def record(self, state: State) -> dict[str, Floats]:
        about = np.array([process.hyperparameters(state) for process in self.processes])
        means, variances, ranges = about.reshape(self.sets, self.parts, 3).transpose(2, 0, 1)
        draws = {
            "log_bandwidth": means[:, 0],
            "sigma2_bandwidth": variances[:, 0],
            "rho_bandwidth": ranges[:, 0],
        }
        if self.parts > 1:
            draws |= {
                "ellipse": means[:, 1:],
                "sigma2_ellipse": variances[:, 1:],
                "rho_ellipse": ranges[:, 1:],
            }
        return draws | {"knot_shapes": self.shapes(state)}

    def _in_turn(self, state: State) -> tuple[int, int, Process]:
        turn = int(state["sweep"]) % len(self.processes)
        return turn // self.parts, turn % self.parts, self.processes[turn]


def _first_bandwidth(prior: Normal, rng: np.random.Generator) -> float:
    return prior.mean + min(prior.sd, 0.3) * rng.standard_normal()


Kernels = ConstantKernels | VaryingKernels
