"""Counts out of a size, whose log density is value x eta - size x cumulant(eta), plus a constant."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from coregion.arrays import Booleans, Floats
from coregion.families.base import Error, Family

LARGEST = 1e15
"""Floating point holds every whole number up to about here."""

_NORMAL_NODES = np.linspace(-8, 8, 33)
_WIDE_NODES = np.linspace(-14, 14, 41)


class Count(Family):
    counted = True

    @abstractmethod
    def cumulant(self, eta: Floats) -> tuple[Floats, Floats]:
        """And its slope, which is the rate: the mean count for a size of 1."""

    @abstractmethod
    def variance(self, rate: Floats) -> Floats:
        """Of a count for a size of 1."""

    @abstractmethod
    def averaged(self, eta: Floats, tau2: Floats) -> Floats:
        """The eta of the mean rate, when a nugget is added to this eta."""

    @abstractmethod
    def cdf(self, values: Floats, sizes: Floats, eta: Floats) -> Floats:
        """For whole values from 0 to under the `most`."""

    @abstractmethod
    def crossing(self, values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """A count exceeds a value if eta exceeds a random point, whose density is a count's likelihood.

        This gives that count's size (its value is one more), and the point's mode.
        """

    @abstractmethod
    def total_variance(self, sizes: Floats, mean: Floats, variance: Floats) -> Floats:
        """Of a count whose rate has this mean and variance."""

    @abstractmethod
    def rate_unit(self, size: str) -> str:
        """`size` names the sizes' column, if there is one."""

    def most(self, sizes: Floats) -> Floats:
        return np.full_like(sizes, LARGEST)

    def size_faults(self, sizes: Floats) -> Iterator[tuple[Booleans, str]]:
        """Marks of the sizes that cannot be, each with the rule that they break."""
        yield (sizes <= 0) | (sizes > LARGEST), f"must be above 0, and at most {LARGEST:g}"

    def log_density(self, values: Floats, sizes: Floats, eta: Floats, error: Error) -> tuple[Floats, Floats]:
        cumulant, rate = self.cumulant(eta)
        return values * eta - sizes * cumulant, values - sizes * rate

    def working(self, values: Floats, sizes: Floats, eta: Floats, error: Error) -> tuple[Floats, Floats]:
        rate = self.cumulant(eta)[1]
        precision = sizes * self.variance(rate)
        return precision, precision * eta + values - sizes * rate

    def log_predictive(
        self, values: Floats, sizes: Floats, mean: Floats, variance: Floats, error: Error
    ) -> Floats:
        """By the trapezoid rule about the integrand's mode, since either factor may be far the narrower."""
        eta = self.empirical(values, sizes)
        for _ in range(25):
            precision, information = self.working(values, sizes, eta, error)
            precision = precision + 1 / variance
            step = np.minimum((information + mean / variance) / precision - eta, 3)
            eta = eta + np.maximum(step, -3)
            if np.abs(step).max() < 0.01:
                break
        total, sd = np.array(-np.inf), precision**-0.5
        for at in (eta + node * sd for node in _WIDE_NODES):
            height = self.log_density(values, sizes, at, error)[0] - (at - mean) ** 2 / (2 * variance)
            total = np.logaddexp(total, height)
        width = sd * (_WIDE_NODES[1] - _WIDE_NODES[0]) / np.sqrt(2 * np.pi * variance)
        return total + np.log(width) + self.log_constant(values, sizes)

    def crossings(self, values: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
        """The `crossing` point's rough sd; and along a last axis, nodes and weights to average over it."""
        sizes, mode = self.crossing(values, sizes)
        sd = (sizes * self.variance(self.cumulant(mode)[1])) ** -0.5
        nodes = mode[..., None] + sd[..., None] * _WIDE_NODES
        heights = (values + 1)[..., None] * nodes - sizes[..., None] * self.cumulant(nodes)[0]
        weights = np.exp(heights - heights.max(axis=-1, keepdims=True))
        return sd, nodes, weights / weights.sum(axis=-1, keepdims=True)


class Poisson(Count):
    """The mean is size x exp(eta)."""

    name, link = "poisson", "log"

    def cumulant(self, eta: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(np.minimum(eta, 200))
        return rate, rate

    def variance(self, rate: Floats) -> Floats:
        return rate

    def log_constant(self, values: Floats, sizes: Floats) -> Floats:
        from scipy.special import gammaln

        return values * np.log(sizes) - gammaln(values + 1)

    def empirical(self, values: Floats, sizes: Floats) -> Floats:
        return np.log((values + 0.5) / sizes)

    def averaged(self, eta: Floats, tau2: Floats) -> Floats:
        return eta + tau2 / 2

    def draw(self, eta: Floats, sizes: Floats, error: Error, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.minimum(sizes * self.cumulant(eta)[1], LARGEST)).astype(float)

    def cdf(self, values: Floats, sizes: Floats, eta: Floats) -> Floats:
        from scipy.special import gammaincc

        return gammaincc(values + 1, sizes * self.cumulant(eta)[1])

    def crossing(self, values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        return sizes, np.log((values + 1) / sizes)

    def total_variance(self, sizes: Floats, mean: Floats, variance: Floats) -> Floats:
        return sizes * mean + sizes**2 * variance

    def rate_unit(self, size: str) -> str:
        return f"count per unit of {size}" if size else "count"


class Binomial(Count):
    """Each of `size` trials succeeds with probability 1 / (1 + exp(-eta))."""

    name, link = "binomial", "logit"

    def cumulant(self, eta: Floats) -> tuple[Floats, Floats]:
        cumulant = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))
        return cumulant, np.exp(eta - cumulant)

    def variance(self, rate: Floats) -> Floats:
        return np.maximum(rate * (1 - rate), 1e-16)

    def log_constant(self, values: Floats, sizes: Floats) -> Floats:
        from scipy.special import betaln

        return -betaln(values + 1, sizes - values + 1) - np.log1p(sizes)

    def empirical(self, values: Floats, sizes: Floats) -> Floats:
        return np.log((values + 0.5) / (sizes - values + 0.5))

    def averaged(self, eta: Floats, tau2: Floats) -> Floats:
        """The rarer of success and failure is averaged, which keeps its precision."""
        from scipy.special import expit, logit

        shares, low, sd = np.exp(-(_NORMAL_NODES**2) / 2), -np.abs(eta), np.sqrt(tau2)
        rare = sum(share * expit(low + node * sd) for node, share in zip(_NORMAL_NODES, shares, strict=True))
        return -np.sign(eta) * logit(np.maximum(rare / shares.sum(), 1e-300))

    def draw(self, eta: Floats, sizes: Floats, error: Error, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.binomial(sizes.astype(np.int64), self.cumulant(eta)[1]), float)

    def cdf(self, values: Floats, sizes: Floats, eta: Floats) -> Floats:
        from scipy.special import betainc

        return betainc(sizes - values, values + 1, self.cumulant(-eta)[1])

    def crossing(self, values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        return sizes + 1, np.log((values + 1) / (sizes - values))

    def total_variance(self, sizes: Floats, mean: Floats, variance: Floats) -> Floats:
        return sizes * mean * (1 - mean) + sizes * (sizes - 1) * variance

    def rate_unit(self, size: str) -> str:
        return "probability"

    def most(self, sizes: Floats) -> Floats:
        return sizes

    def size_faults(self, sizes: Floats) -> Iterator[tuple[Booleans, str]]:
        yield from super().size_faults(sizes)
        yield sizes % 1 > 0, "is a number of trials, so it must be whole"
