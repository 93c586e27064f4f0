"""Many positive parameters' priors, evaluated together on the log scale."""

from collections.abc import Sequence

import numpy as np

from coregion.arrays import Floats
from coregion.sampling.priors import Gamma, InverseGamma, LogNormal, Prior, Uniform


class LogPriors:
    """Each log density of u = log(parameter) is a u + b u^2 + c e^u + d e^-u, between `low` and `high`."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._a, self._b, self._c, self._d = np.array([_coefficients(prior) for prior in priors]).T
        self.low, self.high = np.array([prior.log_support for prior in priors]).T

    def density(self, u: Floats) -> Floats:
        """The parameters lie along the last axis. The limits are the caller's to check."""
        value = np.exp(u)
        return (self._a + self._b * u) * u + self._c * value + self._d / value

    def gradient(self, u: Floats) -> Floats:
        value = np.exp(u)
        return self._a + 2 * self._b * u + self._c * value - self._d / value

    def combined(self, guess: Floats, doubt: Floats | float) -> tuple[Floats, Floats]:
        """Roughly the mean and sd of u, given also a normal `guess` with the sd `doubt`."""
        middle = np.clip(guess, self.low, self.high)
        low, high = np.maximum(self.low, middle - 20), np.minimum(self.high, middle + 20)
        grid = np.linspace(low, high, 1002)[1:-1]
        logs = self.density(grid) - 0.5 * ((grid - guess) / doubt) ** 2
        weights = np.exp(logs - logs.max(axis=0))
        mean = np.average(grid, axis=0, weights=weights)
        variance = np.average((grid - mean) ** 2, axis=0, weights=weights)
        return mean, np.sqrt(variance + (grid[1] - grid[0]) ** 2 / 12)


def _coefficients(prior: Prior) -> tuple[float, float, float, float]:
    match prior:
        case LogNormal(mean, sd):
            return mean / sd**2, -0.5 / sd**2, 0, 0
        case Gamma(shape, rate):
            return shape, 0, -rate, 0
        case InverseGamma(shape, scale):
            return -shape, 0, 0, -scale
        case Uniform():
            return 1.0, 0, 0, 0
    raise TypeError(f"{prior} is not a prior for a positive parameter")
