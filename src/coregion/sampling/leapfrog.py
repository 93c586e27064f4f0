"""Hamiltonian Monte Carlo for a block that is roughly normal.

Warm-up fits a normal to the target. Motion under that normal is a rotation, which is done exactly, and the
leapfrog's kicks carry only what it leaves out. So a nearly normal target needs one or two gradients for an
independent draw, whatever its dimension, and any other gets as many short steps as it needs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from coregion.arrays import Floats
from coregion.sampling.sampler import Warming

Slope = tuple[float, Floats]
"""A log density and its gradient."""

# A quarter turn, pi/2, gives a normal an independent draw. A little more makes up for the rejections.
_DURATION = 1.8
_ACCEPTANCE = 0.85
_MOST_STEPS = 40
_SETTLING = 0.05
_REFITS = (0.12, 0.25, 0.45, 0.8)
_PRIOR_DRAWS = 5.0


def glide(
    target: Callable[[Floats], Slope], white: Floats, here: Slope, momentum: Floats, stride: float, steps: int
) -> tuple[Floats, float, float]:
    """The end of a trajectory, the target there, and its chance. `target` is beyond a standard normal."""
    cosine, sine, (density, gradient) = math.cos(stride), math.sin(stride), here
    energy = (momentum @ momentum + white @ white) / 2 - density
    for _ in range(steps):
        momentum = momentum + stride / 2 * gradient
        white, momentum = cosine * white + sine * momentum, cosine * momentum - sine * white
        density, gradient = target(white)
        if not math.isfinite(density):
            break
        momentum += stride / 2 * gradient
    error = float((momentum @ momentum + white @ white) / 2 - density - energy)
    return white, density, math.exp(-max(error, 0.0)) if math.isfinite(error) else 0.0


@dataclass
class WhiteMove:
    """For a block of any size that is nearly standard normal already, so that only the stride is learnt."""

    position: Annotated[Floats, ""]
    stride: float = 0.4

    def step(
        self, target: Callable[[Floats], Slope], rng: np.random.Generator, warming: Warming = None
    ) -> float:
        """Move, and return the new value of the `target`, which is as for `glide`."""
        jitter, rounding, threshold, caution = rng.random(4)
        # Now and then the steps are much shorter, to get out of a corner that is stiffer than the rest.
        steps = max(int(_DURATION / self.stride + rounding), 1) * (4 if caution < 0.03 else 1)
        stride, here = _DURATION * (0.75 + 0.3 * jitter) / steps, target(self.position)
        momentum = rng.standard_normal(len(self.position))
        white, density, chance = glide(target, self.position, here, momentum, stride, min(steps, _MOST_STEPS))
        if warming:
            change = math.exp((chance - _ACCEPTANCE) / math.sqrt(warming[0] + 4))
            self.stride = min(max(self.stride * change, 1e-4), _DURATION)
        if threshold >= chance:
            return here[0]
        self.position = white
        return density


@dataclass
class LeapfrogMove:
    position: Annotated[Floats, ""]
    centre: Floats
    root: Floats
    stride: float
    stretch: float
    window: Floats
    """(iteration, 2, parameter): the positions and gradients since the last refit."""

    @classmethod
    def start(cls, position: Floats, scale: Floats) -> Self:
        """`scale` is each parameter's rough spread."""
        return cls(position, position, np.diag(scale), 0.4, 1.0, np.empty((0, 2, len(position))))

    def step(
        self,
        target: Callable[[Floats], Slope],
        here: Slope,
        rng: np.random.Generator,
        warming: Warming = None,
    ) -> None:
        """Move, given the target's value `here`."""
        centre, root = self.centre, self.root
        jitter, rounding, threshold = rng.random(3)
        duration = _DURATION * self.stretch
        steps = max(int(duration / self.stride + rounding), 1)
        stride = duration * (0.85 + 0.3 * jitter) / steps
        white: Floats = np.linalg.solve(root, self.position - centre).astype(float)
        momentum = rng.standard_normal(len(centre))

        def beyond_normal(white: Floats, known: Slope | None = None) -> Slope:
            density, gradient = known or target(centre + root @ white)
            return density + float(white @ white) / 2, gradient @ root + white

        start = beyond_normal(white, here)
        white, _, chance = glide(beyond_normal, white, start, momentum, stride, min(steps, _MOST_STEPS))
        if warming:
            self._learn(here[1], chance, *warming)
        if threshold < chance:
            self.position = centre + root @ white

    def _learn(self, gradient: Floats, chance: float, iteration: int, warmup: int) -> None:
        window = self.window
        if iteration >= _SETTLING * warmup:
            window = np.concatenate([window, [[self.position, gradient]]])
        gain = 1 / (2 + len(window)) ** 0.75
        self.stride = min(self.stride * math.exp(gain * (chance - _ACCEPTANCE)), _DURATION)
        if len(window) > 5 and any(iteration + 1 == int(share * warmup) for share in _REFITS):
            self._refit(window)
            window = window[:0]
        self.window = window if iteration + 1 < warmup else window[:0]

    def _refit(self, window: Floats) -> None:
        """Solve M cov(gradient) M = cov(position). For a normal that is its covariance, from a few draws."""
        root, means = self.root, window.mean(axis=0)
        positions, gradients = (window - means).swapaxes(0, 1)
        white, forces = np.linalg.solve(root, positions.T), (gradients @ root).T
        prior = _PRIOR_DRAWS * np.eye(len(root))
        spread, steepness = white @ white.T + prior, np.linalg.cholesky(forces @ forces.T + prior)
        values, vectors = np.linalg.eigh(steepness.T @ spread @ steepness)
        root = root @ np.linalg.solve(steepness.T, vectors * np.maximum(values, _PRIOR_DRAWS**2) ** 0.25)
        self.root, self.centre = root, means[0] + root @ (means[1] @ root)
        # A long tail is wider than its gradients imply, and takes longer to cross. Noise is discounted.
        widest = (positions.std(axis=0) / np.linalg.norm(root, axis=1)).max()
        self.stretch = float(np.clip(widest - 2.5 / math.sqrt(len(positions)), 1, 3))
