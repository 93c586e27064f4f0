"""The small pieces that the mixtures' Metropolis moves share."""

import math

import numpy as np

from coregion.arrays import Floats
from coregion.models.mixtures.loops import adapted
from coregion.sampling.priors import Prior


def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    return bool(log_ratio > -rng.standard_exponential())


def adapt(strides: Floats, move: int, accepted: bool, gain: float) -> None:
    if gain:
        strides[move] = adapted(strides[move], accepted, gain)


def log_prior_ratio(prior: Prior, new: float, old: float) -> float:
    """For a move that is symmetric in the logarithm."""
    return float(prior.log_density(new) - prior.log_density(old)) + math.log(new / old)


def starting_value(prior: Prior, guess: float, rng: np.random.Generator) -> float:
    """Scattered about a guess, where the prior allows. A vague prior's own draws would be absurd."""
    with np.errstate(divide="ignore", over="ignore"):
        low, high = np.quantile(prior.draw(rng, 200), [0.02, 0.98], method="nearest")
    return float(np.clip(guess * math.exp(0.5 * rng.standard_normal()), low, high))
