"""Measurements: eta plus an error that is normal, or has heavy tails."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats
from coregion.families.base import Error, Family, Likelihood

_PROBITS = np.arange(-12, 6.1, 0.25)
_QUARTILES = 1.349
"""A normal's interquartile range, in standard deviations."""


class Measured(Family):
    """y = eta + sqrt(tau2 / weight) z, where z is standard normal."""

    @abstractmethod
    def standard(self, z: Floats, df: Floats) -> tuple[Floats, Floats]:
        """The log density of an error of unit scale, and the expected weight of such an error."""

    @abstractmethod
    def log_cdf(self, z: Floats, df: Floats) -> Floats: ...

    def log_density(self, values: Floats, sizes: Floats, eta: Floats, error: Error) -> tuple[Floats, Floats]:
        scale = np.sqrt(error.tau2)
        density, weight = self.standard(z := (values - eta) / scale, error.df)
        return density - np.log(scale), weight * z / scale

    def working(self, values: Floats, sizes: Floats, eta: Floats, error: Error) -> tuple[Floats, Floats]:
        precision = self.weight(values, eta, error) / error.tau2
        return precision, precision * values

    def weight(self, values: Floats, eta: Floats, error: Error) -> Floats:
        """How much a value counts, where an ordinary one counts about 1."""
        return self.standard((values - eta) / np.sqrt(error.tau2), error.df)[1]


class Normal(Measured):
    name = "normal"

    def standard(self, z: Floats, df: Floats) -> tuple[Floats, Floats]:
        return -0.5 * (z * z + np.log(2 * np.pi)), np.ones_like(z)

    def log_cdf(self, z: Floats, df: Floats) -> Floats:
        from scipy.special import log_ndtr

        return log_ndtr(z)

    def draw(self, eta: Floats, sizes: Floats, error: Error, rng: np.random.Generator) -> Floats:
        return eta + np.sqrt(error.tau2) * rng.standard_normal(eta.shape)

    def log_predictive(
        self, values: Floats, sizes: Floats, mean: Floats, variance: Floats, error: Error
    ) -> Floats:
        return log_normal(values - mean, variance + error.tau2)


class Student(Measured):
    """The weight is gamma, with shape and rate df / 2."""

    name, has_df = "student", True

    def standard(self, z: Floats, df: Floats) -> tuple[Floats, Floats]:
        from scipy.special import betaln

        excess = z * z / df
        density = -betaln(df / 2, 0.5) - np.log(df) / 2 - (df + 1) / 2 * np.log1p(excess)
        return density, (1 + 1 / df) / (1 + excess)

    def log_cdf(self, z: Floats, df: Floats) -> Floats:
        from scipy.special import stdtr

        return np.log(np.maximum(stdtr(df, z), 1e-300))

    def tempered(self, values: Floats, sizes: Floats) -> Floats:
        """One wild reading would otherwise set the scale of every default prior."""
        low, middle, high = np.nanquantile(values, [0.25, 0.5, 0.75])
        reach = 3 * (high - low) / _QUARTILES or np.inf
        return np.clip(values, middle - reach, middle + reach)

    def draw(self, eta: Floats, sizes: Floats, error: Error, rng: np.random.Generator) -> Floats:
        return eta + np.sqrt(error.tau2) * rng.standard_t(error.df, eta.shape)

    def draw_scores(
        self, values: Floats, eta: Floats, centre: Floats, error: Error, rng: np.random.Generator
    ) -> Floats:
        """Draw the values' weights given their etas, and give the scores that `from_scores` takes."""
        weights = rng.chisquare(error.df + 1, len(eta)) / (error.df + (values - eta) ** 2 / error.tau2)
        location, scale = _log_weights(values, centre, error)
        return (np.log(np.maximum(weights, 1e-300)) - location) / scale

    def from_scores(
        self, scores: Floats, values: Floats, centre: Floats, error: Error
    ) -> tuple[Floats, float]:
        """The log weights, and the scores' log density. `centre` is about the etas' posterior mean.

        A score is a log weight made roughly standard, so it can be held fixed while `df` and `tau2` move.
        """
        (location, scale), shape = _log_weights(values, centre, error), float(error.df) / 2
        logs = location + scale * scores
        constant = len(logs) * (shape * math.log(shape) - math.lgamma(shape))
        return logs, float(constant + (shape * (logs - np.exp(logs)) + np.log(scale)).sum())

    def error_variances(self, shares: Floats, error: Error) -> Floats:
        """The error is normal with a random variance. These are the ones that so large a share exceed."""
        from scipy.special import gammaincinv

        return error.tau2 * error.df / 2 / np.maximum(gammaincinv(error.df / 2, shares), 1e-100)

    def log_predictive(
        self, values: Floats, sizes: Floats, mean: Floats, variance: Floats, error: Error
    ) -> Floats:
        """By the trapezoid rule over the weight's normal score, far enough out for a wild reading."""
        from scipy.special import ndtr

        total, shares = np.array(-np.inf), np.exp(-(_PROBITS**2) / 2)
        for probit, share in zip(_PROBITS, shares / shares.sum(), strict=True):
            wider = variance + self.error_variances(ndtr(probit), error)
            total = np.logaddexp(total, np.log(share) + log_normal(values - mean, wider))
        return total


@dataclass(frozen=True)
class Below(Likelihood):
    """A measurement that is known only to lie under a limit, which takes the place of its value."""

    family: Measured

    def log_density(self, values: Floats, sizes: Floats, eta: Floats, error: Error) -> tuple[Floats, Floats]:
        scale = np.sqrt(error.tau2)
        log_cdf = self.family.log_cdf(z := (values - eta) / scale, error.df)
        return log_cdf, -np.exp(self.family.standard(z, error.df)[0] - log_cdf) / scale

    def working(self, values: Floats, sizes: Floats, eta: Floats, error: Error) -> tuple[Floats, Floats]:
        slope = self.log_density(values, sizes, eta, error)[1]
        pull = self.family.log_density(values, sizes, eta, error)[1]
        precision = np.maximum(slope * (slope - pull), 0.1 * slope**2)
        return precision, precision * eta + slope


def _log_weights(values: Floats, centre: Floats, error: Error) -> tuple[Floats, Floats]:
    """Their rough mean and sd: given the error if that stands out from the field, and else the prior's."""
    squares = (values - centre) ** 2
    evident = squares / (squares + error.tau2 + centre.var() / 4)
    freedom = error.df + evident
    location = evident * np.log(freedom / (error.df + squares / error.tau2)) - 1 / freedom
    return location, np.sqrt(2 * (freedom + 1)) / freedom


def log_normal(errors: Floats, variances: Floats) -> Floats:
    return -0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances)
