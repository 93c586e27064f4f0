"""Predictive distributions, on the transformed scale."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.data.targets import Targets
from coregion.data.transforms import Transform

_BLOCK = 32_000
_PROBITS = np.linspace(-3, 3, 19)
_LEVELS = (np.arange(200) + 0.5) / 200


class Marginals(ABC):
    """The distribution of each outcome at each target. Results are (target, variable)."""

    @abstractmethod
    def moments(self, transform: Transform) -> tuple[Floats, Floats]:
        """Mean and standard deviation after undoing `transform`."""

    @abstractmethod
    def quantile(self, probability: float) -> Floats: ...

    @abstractmethod
    def cdf(self, values: Floats) -> Floats: ...

    def pit(self, observed: Floats, rng: np.random.Generator) -> Floats:
        """The chance of a smaller value, which calibration makes uniform."""
        return self.cdf(observed)

    def crps(self, observed: Floats) -> Floats:
        """The continuous ranked probability score, as twice the quantile loss averaged over all levels.

        Quantiles are costly, so most are interpolated, on the probit scale where a normal's are a line.
        """
        from scipy.special import ndtr, ndtri

        known, total = [self.quantile(float(ndtr(probit))) for probit in _PROBITS], np.zeros(observed.shape)
        positions = np.interp(ndtri(_LEVELS), _PROBITS, range(len(known)))
        for level, position in zip(_LEVELS, positions, strict=True):
            below, share = int(position), position % 1
            error = observed - (1 - share) * known[below] - share * known[below + 1]
            total += error * (level - (error < 0))
        return 2 * total / len(_LEVELS)


class Predictor(ABC):
    """Predicts from a set of posterior draws. `latent` leaves out the measurement error."""

    @abstractmethod
    def marginals(self, targets: Targets, latent: bool) -> Marginals:
        """Called on one chunk of targets after another; a row's result must not depend on the chunk."""

    @abstractmethod
    def simulate(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        """(sample, target, variable): for each posterior draw, one draw that is joint over the targets."""

    def draws_behind(self, simulated: bool) -> Integers | slice:
        """The posterior draw that each of its normals comes from, or each of its `simulated` values."""
        return slice(None)

    def for_maps(self) -> "Predictor":
        """One whose marginals are much quicker at many thousands of places, and almost the same."""
        return self

    def simulate_each(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        """As `simulate`, but only joint over the outcomes of one target, so the cost is linear in targets."""
        chunks = [self.simulate(targets[i : i + 200], latent, rng) for i in range(0, len(targets), 200)]
        return np.concatenate(chunks, axis=1)

    def surface(self, name: str, targets: Targets, rng: np.random.Generator) -> dict[str, Floats]:
        """Draws (sample, target) of one of the model's `surfaces`, by entry: 'T[a,a]', 'T[a,b]'."""
        raise KeyError(name)


@dataclass(frozen=True)
class NormalMixture(Marginals):
    """One normal per posterior draw, so that summaries carry no noise from drawing the outcome itself."""

    mean: Floats
    sd: Floats
    """Both (sample, target, variable)."""

    def moments(self, transform: Transform) -> tuple[Floats, Floats]:
        if transform.name == "none":
            return self._joined(block.centre for block in self._blocks), self._joined(
                block.spread for block in self._blocks
            )
        means, sds = zip(*(block.moments(transform) for block in self._blocks), strict=True)
        return self._joined(means), self._joined(sds)

    def cdf(self, values: Floats) -> Floats:
        flat = np.broadcast_to(values, self.mean.shape[1:]).ravel()
        return self._joined(block.cdf(flat[block.columns]) for block in self._blocks)

    def quantile(self, probability: float) -> Floats:
        return self._joined(block.quantile(probability) for block in self._blocks)

    @cached_property
    def _blocks(self) -> list["_Block"]:
        mean, sd = (
            each.reshape(len(each), math.prod(each.shape[1:]))
            for each in np.broadcast_arrays(self.mean, self.sd)
        )
        width = max(16, _BLOCK // len(mean))
        runs = (slice(start, start + width) for start in range(0, max(mean.shape[1], 1), width))
        return [_Block(run, mean[:, run], sd[:, run]) for run in runs]

    def _joined(self, parts: Iterable[Floats]) -> Floats:
        return np.concatenate(list(parts)).reshape(self.mean.shape[1:])


class _Block:
    """Mixtures (sample, column), few enough to stay in the processor's cache while they are worked on."""

    def __init__(self, columns: slice, mean: Floats, sd: Floats) -> None:
        self.columns, self.mean, self.sd = columns, np.ascontiguousarray(mean), np.maximum(sd, 1e-100)
        self.centre = self.mean.mean(axis=0)
        offset, variance = self.mean - self.centre, self.sd * self.sd
        square = offset * offset
        self.spread = np.sqrt(variance.mean(axis=0) + square.mean(axis=0))
        with np.errstate(all="ignore"):
            third = _mean_product(offset, square) + 3 * _mean_product(offset, variance)
            fourth = _mean_product(square, square + 6 * variance) + 3 * _mean_product(variance, variance)
            self.skewness, self.kurtosis = third / self.spread**3, fourth / self.spread**4 - 3

    def moments(self, transform: Transform) -> tuple[Floats, Floats]:
        means, variances = transform.moments(self.mean, self.sd)
        with np.errstate(over="ignore", invalid="ignore"):
            return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))

    def cdf(self, values: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr((values - self.mean) / self.sd).mean(axis=0)

    def quantile(self, probability: float) -> Floats:
        """Halley's method on the probit scale, where the mixture is nearly a line, kept within a bracket.

        It starts from Cornish and Fisher's expansion, from which one step is usually enough.
        """
        from scipy.special import ndtri

        goal, spread, skewness = ndtri(probability), self.spread, self.skewness
        each = self.mean + goal * self.sd
        low, high = each.min(axis=0), each.max(axis=0)
        shift = (goal**2 - 1) * skewness / 6 + (goal**3 - 3 * goal) * self.kurtosis / 24
        shift -= (2 * goal**3 - 5 * goal) * skewness**2 / 36
        result = np.clip(self.centre + (goal + np.where(np.abs(shift) < 0.5, shift, 0)) * spread, low, high)
        unsettled = np.flatnonzero(high - low > 1e-9 * spread)
        for _ in range(60):
            if not len(unsettled):
                break
            here = result[unsettled]
            miss, slope, bend = self._probit(
                here, slice(None) if len(unsettled) == len(result) else unsettled
            )
            miss -= goal
            with np.errstate(all="ignore"):
                correction = miss * bend / slope / 2
                following = here - miss / slope / (1 - np.clip(correction, -0.5, 0.5))
            low[unsettled] = np.where(miss <= 0, here, low[unsettled])
            high[unsettled] = np.where(miss >= 0, here, high[unsettled])
            inside = (following >= low[unsettled]) & (following <= high[unsettled])
            result[unsettled] = np.where(inside, following, (low[unsettled] + high[unsettled]) / 2)
            # The error is then about the cube of the last step.
            close = inside & (np.abs(miss) < 5e-3) & (np.abs(correction) < 1e-3)
            unsettled = unsettled[~close & (high[unsettled] - low[unsettled] > 1e-9 * spread[unsettled])]
        return result

    def _probit(self, at: Floats, columns: slice | Integers) -> tuple[Floats, Floats, Floats]:
        """Of the distribution function: its value, its slope, and the slope of the log of that."""
        from scipy.special import ndtr, ndtri

        precision = 1 / self.sd[:, columns]
        z = (at - self.mean[:, columns]) * precision
        with np.errstate(all="ignore"):
            probit = ndtri(ndtr(z).mean(axis=0))
            # Derivatives only steer the step, so single precision serves, at a third of the cost.
            density = np.exp(-0.5 * np.square(z, dtype=np.float32)) * precision
            slope = (height := density.mean(axis=0)) * np.exp(0.5 * probit**2)
            return probit, slope, probit * slope - _mean_product(density, z * precision) / height


def _mean_product(one: Floats, other: Floats) -> Floats:
    return np.einsum("sc,sc->c", one, other) / len(one)


@dataclass(frozen=True)
class Sampled(Marginals):
    """Known only through draws, shaped (sample, target, variable)."""

    draws: Floats

    def moments(self, transform: Transform) -> tuple[Floats, Floats]:
        values = transform.inverse(self.draws)
        return values.mean(axis=0), values.std(axis=0)

    def quantile(self, probability: float) -> Floats:
        # A new draw falls below the k-th of n with probability k / (n + 1); NumPy's default is too narrow.
        return np.quantile(self.draws, probability, axis=0, method="weibull")

    def cdf(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), np.nan, (self.draws <= values).mean(axis=0))
