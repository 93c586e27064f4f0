"""The sticks, and the shapes a and b of their beta distribution."""

import math
from typing import NamedTuple

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.models.mixtures.loops import adapted, compiled, inner
from coregion.models.mixtures.weights import Mixture, likelihoods, new_trail

# A stick of exactly 1 would make every later component impossible, and ratios of likelihoods undefined.
_LONGEST = 1 - 1e-10
_RATIO, _SIZE, _LENGTH = range(3)


class Law(NamedTuple):
    shapes: Floats
    """a and b, which the moves change in place."""
    priors: Floats
    """A row of `priors.coefficients` for each."""
    strides: Floats
    gain: float


@compiled
def draw(shapes: Floats, trials: Integers, rng: np.random.Generator) -> Floats:
    """Given each stick's successes and failures."""
    sticks = np.empty(trials.shape[1])
    for i in range(len(sticks)):
        sticks[i] = min(rng.beta(shapes[0] + trials[0, i], shapes[1] + trials[1, i]), _LONGEST)
    return sticks


@compiled
def update(law: Law, trials: Integers, rng: np.random.Generator) -> Floats:
    """a and b with the sticks integrated out, by their ratio and then their size. Returns new sticks."""
    now = beta_binomial(trials, law.shapes[0], law.shapes[1])
    now += _log_prior(law, 0, law.shapes[0]) + _log_prior(law, 1, law.shapes[1])
    for move in (_RATIO, _SIZE):
        factor = math.exp(law.strides[move] * rng.standard_normal())
        a, b = law.shapes[0] * factor, law.shapes[1] * (factor if move == _SIZE else 1 / factor)
        proposed = beta_binomial(trials, a, b) + _log_prior(law, 0, a) + _log_prior(law, 1, b)
        if _settles(law, move, proposed - now > -rng.standard_exponential()):
            law.shapes[0], law.shapes[1], now = a, b, proposed
    return draw(law.shapes, trials, rng)


@compiled
def lengthen(mixture: Mixture, law: Law, rng: np.random.Generator) -> None:
    """Move the root of b, and carry every stick along, with the labels summed out.

    A stick is G(a) / (G(a) + G(b)) for gamma variables G. Adding to G(b), or thinning it, keeps its law.
    """
    a, b = law.shapes[0], law.shapes[1]
    new = (math.sqrt(b) + law.strides[_LENGTH] * rng.standard_normal()) ** 2
    ratio = _log_prior(law, 1, new) - _log_prior(law, 1, b) - math.log(new / b) / 2
    sticks, trail = mixture.sticks.copy(), new_trail(len(mixture.shapes) * len(mixture.layout.sites), 0)
    if ratio > -math.inf and new != b:
        for i in range(len(sticks)):
            if new > b:
                sticks[i] *= rng.beta(a + b, new - b)
            else:
                sticks[i] = min(sticks[i] / (sticks[i] + (1 - sticks[i]) * rng.beta(new, b - new)), _LONGEST)
        ratio += likelihoods(mixture, sticks, trail) - likelihoods(mixture, mixture.sticks, trail)
    if _settles(law, _LENGTH, ratio > -rng.standard_exponential()):
        law.shapes[1] = new
        for i in range(len(sticks)):
            mixture.sticks[i] = sticks[i]


@inner
def _log_prior(law: Law, which: int, value: float) -> float:
    """Of the value's logarithm."""
    row, log = law.priors[which], math.log(value)
    if not row[0] <= value <= row[1]:
        return -math.inf
    return row[2] * log + row[3] * log * log + row[4] * value + row[5] / value


@inner
def _settles(law: Law, move: int, accepted: bool) -> bool:
    law.strides[move] = adapted(law.strides[move], accepted, law.gain)
    return accepted


@compiled
def beta_binomial(trials: Integers, a: float, b: float) -> float:
    """The log likelihood of the sticks' successes and failures, with the sticks integrated out."""
    total, product = 0.0, 1.0
    for i in range(trials.shape[1]):
        successes = trials[0, i]
        for t in range(successes + trials[1, i]):
            product *= (a + t if t < successes else b + (t - successes)) / (a + b + t)
            if product < 1e-100:
                total, product = total + math.log(product), 1.0
    return total + math.log(product)
