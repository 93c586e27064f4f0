"""The sampler of the Gaussian joint models: all covariance parameters at once, and then beta exactly."""

import math
from collections.abc import Callable

import numpy as np

from coregion.arrays import Floats
from coregion.messages import InputError
from coregion.models.joint.likelihood import Evidence, Likelihood, Regression
from coregion.models.joint.parameters import Coregionalization
from coregion.sampling.moves import LogDensity, laplace
from coregion.sampling.sampler import Draws, Sampler, State
from coregion.sampling.screening import ScreenedMove, with_prior

POSITION = "position"


def singular() -> InputError:
    return InputError(
        "the covariance of the data is singular at values that the priors favour. Give tau2 a prior that "
        "keeps it larger, or use a rougher family (--set correlation=exponential)."
    )


class JointSampler(Sampler):
    def __init__(self, parameters: Coregionalization, likelihood: Likelihood, regression: Regression) -> None:
        self.parameters, self.likelihood, self.regression = parameters, likelihood, regression
        self.move = ScreenedMove(POSITION, parameters.log_prior, parameters.logs)
        self.mode, self.root = self.approximate()
        # What an emulator must learn grows as the square of the number of parameters.
        self.moves_per_draw = math.ceil(len(self.mode) ** 2 / 100)
        # Screening is cheaper in bulk, but a block must stay short enough to checkpoint.
        cost = self.moves_per_draw * (len(regression.columns) / 2000) ** 3
        self.block = int(np.clip(1 / cost, 1, 20))

    def approximate(self) -> tuple[Floats, Floats]:
        return find_mode(self.parameters, Remembering(self.evidence))

    def evidence(self, position: Floats) -> Evidence | None:
        covariance = self.parameters.at(position)
        return self.regression.integrate(self.likelihood.whiten(covariance, self.regression.columns))

    def start(self, rng: np.random.Generator) -> State:
        state: State = {}
        likelihood = Remembering(self.evidence)
        self.move.start(state, likelihood, self.mode, self.root, rng)
        likelihood.keep(state)
        return state

    def tune(self, state: State, rng: np.random.Generator, iteration: int, warmup: int) -> None:
        likelihood, each = Remembering(self.evidence), self.moves_per_draw
        for move in range(each):
            self.move.tune(state, likelihood, rng, iteration * each + move, warmup * each)
        likelihood.keep(state)

    def step(self, state: State, rng: np.random.Generator) -> Draws:
        likelihood, each = Remembering(self.evidence), self.moves_per_draw
        positions, beta = [], []
        for done, _ in enumerate(self.move.steps(state, likelihood, rng, self.block * each), 1):
            if done % each == 0:
                likelihood.keep(state)
                positions.append(state[POSITION])
                beta.append(self.regression.coefficients(self.regression.draw(state["beta.factor"], rng)))
        return self.parameters.named(np.array(positions)) | {"beta": np.array(beta)}


class Remembering:
    """The log likelihood. It remembers each `Evidence`, so that drawing beta needs no second evaluation."""

    def __init__(self, evidence: Callable[[Floats], Evidence | None]) -> None:
        self.evidence = evidence
        self.seen: dict[bytes, Evidence] = {}

    def __call__(self, position: Floats) -> float:
        found = self.evidence(position)
        if found is None:
            return -math.inf
        self.seen[position.tobytes()] = found
        return found.log_likelihood

    def keep(self, state: State) -> None:
        """Store what beta's conditional needs, if the chain has moved."""
        if found := self.seen.get(state[POSITION].tobytes()):
            state["beta.factor"] = found.factor


def find_mode(parameters: Coregionalization, likelihood: LogDensity) -> tuple[Floats, Floats]:
    """The posterior's mode, and a root of the covariance that its curvature implies."""
    target = with_prior(parameters.repelled_log_prior, likelihood)
    if not math.isfinite(target(parameters.guess)):
        raise singular()
    return laplace(target, parameters.guess, np.where(parameters.logs, 0.5, 0.2), parameters.bounds)
