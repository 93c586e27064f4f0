"""Predictions of counts and of heavy-tailed values, from a Gaussian predictor of their etas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from coregion.arrays import Floats, Integers
from coregion.data.observations import Observations
from coregion.data.targets import Targets
from coregion.data.transforms import TRANSFORMS, Transform
from coregion.families.base import Error, Family
from coregion.families.counts import Count
from coregion.families.measured import Student
from coregion.gp.latent import error_of
from coregion.gp.observation import Measurements
from coregion.gp.predictive import Marginals, NormalMixture, Predictor
from coregion.gp.predictor import GaussianPredictor
from coregion.messages import InputError
from coregion.sampling.parameters import Values

_SCALES, _TARGETS_AT_ONCE = 1000, 250
_KNOTS, _NODES = np.linspace(-4, 4, 17), np.linspace(-6, 6, 25)
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class SideBySide(Marginals):
    """Each outcome's own, as (target, 1)."""

    parts: Sequence[Marginals]

    def moments(self, transform: Transform) -> tuple[Floats, Floats]:
        means, sds = zip(*(part.moments(transform.of(j)) for j, part in enumerate(self.parts)), strict=True)
        return np.hstack(means), np.hstack(sds)

    def quantile(self, probability: float) -> Floats:
        return np.hstack([part.quantile(probability) for part in self.parts])

    def cdf(self, values: Floats) -> Floats:
        return np.hstack([part.cdf(values[..., [j]]) for j, part in enumerate(self.parts)])

    def pit(self, observed: Floats, rng: np.random.Generator) -> Floats:
        return np.hstack([part.pit(observed[..., [j]], rng) for j, part in enumerate(self.parts)])

    def crps(self, observed: Floats) -> Floats:
        return np.hstack([part.crps(observed[..., [j]]) for j, part in enumerate(self.parts)])


@dataclass(frozen=True)
class HeavyTailed(Marginals):
    """Student's errors are normal ones of many scales, which are dealt out evenly among the draws."""

    family: Student
    eta: NormalMixture
    error: Error
    """Each is (sample, 1, 1), or shaped as the etas."""

    def moments(self, transform: Transform) -> tuple[Floats, Floats]:
        """Of a value whose error is normal. Heavy tails may have no variance, and after a log no mean."""
        return NormalMixture(self.eta.mean, np.sqrt(self.eta.sd**2 + self.error.tau2)).moments(transform)

    def quantile(self, probability: float) -> Floats:
        return self._in_parts(lambda mixture, _: mixture.quantile(probability))

    def cdf(self, values: Floats) -> Floats:
        values = np.broadcast_to(values, self.eta.mean.shape[1:])
        return self._in_parts(lambda mixture, rows: mixture.cdf(values[rows]))

    @cached_property
    def _variances(self) -> Floats:
        """(turn, sample, target, 1)"""
        samples = len(self.eta.mean)
        count = samples * -(-_SCALES // samples)
        shares = (np.argsort(np.arange(count) * _GOLDEN % 1) + 0.5) / count
        variances = self.family.error_variances(shares.reshape(-1, samples, 1, 1), self.error)
        return np.broadcast_to(variances, (len(variances), *self.eta.mean.shape))

    def _in_parts(self, ask: Callable[[NormalMixture, slice], Floats]) -> Floats:
        found = []
        for start in range(0, self.eta.mean.shape[1], _TARGETS_AT_ONCE):
            rows = slice(start, start + _TARGETS_AT_ONCE)
            sd = np.concatenate(np.sqrt(self.eta.sd[:, rows] ** 2 + self._variances[:, :, rows]))
            found.append(
                ask(NormalMixture(np.tile(self.eta.mean[:, rows], (len(self._variances), 1, 1)), sd), rows)
            )
        return np.vstack(found)


class Counts(Marginals):
    """A count is at most k if eta lies under a random point. The wider is averaged over the narrower."""

    def __init__(self, family: Count, eta: NormalMixture, sizes: Floats) -> None:
        """`eta` includes the nugget, and `sizes` has one for each target."""
        self.family, self.eta, self.sizes, self.most = family, eta, sizes, family.most(sizes)

    def moments(self, transform: Transform) -> tuple[Floats, Floats]:
        (mean, sd), sizes = self.eta.moments(TRANSFORMS[self.family.link]), self.sizes[:, None]
        return sizes * mean, np.sqrt(self.family.total_variance(sizes, mean, sd**2))

    def cdf(self, values: Floats) -> Floats:
        counts = np.floor(np.broadcast_to(values, (len(self.sizes), 1))[:, 0])
        return self._cdf(counts, np.arange(len(counts)))[:, None]

    def quantile(self, probability: float) -> Floats:
        """The least count that is not exceeded with this probability, by doubling steps and then halving."""
        low, high = np.full(len(self.sizes), -1.0), self.most.copy()
        rate = self.family.cumulant(self._eta_at(np.array([ndtri(probability)]))[:, 0])[1]
        probe = np.clip(np.floor(self.sizes * rate), 0, high - 1)
        step, rows = np.ceil(np.sqrt(probe + 1) / 4), np.arange(len(probe))
        while len(rows):
            enough = self._cdf(probe, rows) >= probability
            high[rows[enough]], low[rows[~enough]] = probe[enough], probe[~enough]
            middle = np.floor((low[rows] + high[rows]) / 2)
            probe = np.where(enough, np.maximum(probe - step, middle), np.minimum(probe + step, middle))
            unsettled = high[rows] - low[rows] > 1
            probe, step, rows = probe[unsettled], 2 * step[unsettled], rows[unsettled]
        return high[:, None]

    def pit(self, observed: Floats, rng: np.random.Generator) -> Floats:
        """At random within the count's own step, since only that is uniform (Dunn & Smyth 1996)."""
        below = self.cdf(observed - 1)
        return below + rng.random(below.shape) * (self.cdf(observed) - below)

    def crps(self, observed: Floats) -> Floats:
        """The sum over k of (cdf(k) - [observed <= k])^2. Where there are hundreds, some stand for others."""
        low, high = self.quantile(1e-4), self.quantile(1 - 1e-4) + 1
        shares, total = np.linspace(0, 1, 65), np.fmax(low - observed, 0) + np.maximum(observed - high, 0)
        spaced = [low + (high - low) * shares, (low + 1) * ((high + 1) / (low + 1)) ** shares - 1]
        edges = np.sort(np.round(np.hstack([*spaced, np.fmin(np.fmax(observed, low), high)])), axis=1).T
        for turn, (start, stop) in enumerate(pairwise(edges)):
            rows = np.flatnonzero(stop > start)
            start, stop = start[rows], stop[rows]
            chance = self._cdf(np.floor((start + stop - turn % 2) / 2), rows)
            under = np.clip(observed[rows, 0], start, stop) - start
            total[rows, 0] += under * chance**2 + (stop - start - under) * (1 - chance) ** 2
        return total

    @cached_property
    def _knots(self) -> Floats:
        """(target, knot): eta's quantiles, between which it is taken as linear in its normal score."""
        knots = np.hstack([self.eta.quantile(float(ndtr(probit))) for probit in _KNOTS])
        return np.maximum.accumulate(knots, axis=1) + 1e-9 * _KNOTS

    def _eta_at(self, probits: Floats, rows: Integers | slice = slice(None)) -> Floats:
        below, knots = np.clip(np.searchsorted(_KNOTS, probits) - 1, 0, len(_KNOTS) - 2), self._knots[rows]
        share = (probits - _KNOTS[below]) / (_KNOTS[1] - _KNOTS[0])
        return knots[:, below] * (1 - share) + knots[:, below + 1] * share

    def _chance_under(self, eta: Floats, rows: Integers) -> Floats:
        knots = self._knots[rows]
        below = sum(eta > knot[:, None] for knot in knots.T[1:-1])
        low, high = (np.take_along_axis(knots, np.asarray(below) + i, axis=1) for i in (0, 1))
        return ndtr(_KNOTS[below] + (eta - low) / (high - low) * (_KNOTS[1] - _KNOTS[0]))

    def _cdf(self, counts: Floats, rows: Integers) -> Floats:
        result = np.where(np.isnan(counts), np.nan, counts >= 0)
        inner = np.flatnonzero((counts >= 0) & (counts < self.most[rows]))
        counts, rows = counts[inner], rows[inner]
        sd, points, weights = self.family.crossings(counts, self.sizes[rows])
        wide = np.ptp(self._eta_at(np.array([-2.0, 2.0]), rows), axis=1) / 4 > sd
        result[inner[wide]] = (self._chance_under(points[wide], rows[wide]) * weights[wide]).sum(axis=1)
        rows, shares = rows[~wide], np.exp(-(_NODES**2) / 2)
        chances = self.family.cdf(counts[~wide, None], self.sizes[rows, None], self._eta_at(_NODES, rows))
        result[inner[~wide]] = chances @ shares / shares.sum()
        return result


def _observed(family: Family, eta: NormalMixture, sizes: Floats, error: Error) -> Marginals:
    """One outcome's. `eta` includes the Gaussian predictor's nugget, which is all the error of a normal."""
    if isinstance(family, Count):
        return Counts(family, eta, sizes)
    if isinstance(family, Student):
        return HeavyTailed(family, eta, error)
    assert family.name == "normal", f"The family {family.name} needs a predictive distribution here."
    return eta


@dataclass(frozen=True)
class FamilyPredictor(Predictor):
    """A latent count is its mean rate, on the scale of the link. Other predictions are of the values."""

    inner: Predictor
    fitted: Observations
    parameters: Values
    """`tau2` and any `df`, as (sample, outcome)."""

    def marginals(self, targets: Targets, latent: bool) -> Marginals:
        eta, parts = self.inner.marginals(targets, latent), list[Marginals]()
        assert isinstance(eta, NormalMixture)
        for j, family in enumerate(self.fitted.families):
            mean, sd, error = eta.mean[..., [j]], eta.sd[..., [j]], self._error(j, simulated=False)
            if latent and isinstance(family, Count):
                low, high = (family.averaged(mean + side * sd, error.tau2) for side in (-1, 1))
                mean, sd = (high + low) / 2, (high - low) / 2
            one = NormalMixture(mean, sd)
            parts.append(one if latent else _observed(family, one, self._sizes(targets, j), error))
        return SideBySide(parts)

    def simulate(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        return self._drawn(self.inner.simulate(targets, latent, rng), targets, latent, rng)

    def simulate_each(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        return self._drawn(self.inner.simulate_each(targets, latent, rng), targets, latent, rng)

    def surface(self, name: str, targets: Targets, rng: np.random.Generator) -> dict[str, Floats]:
        return self.inner.surface(name, targets, rng)

    def for_maps(self) -> Predictor:
        return replace(self, inner=self.inner.for_maps())

    @property
    def measurements(self) -> Measurements:
        """Only a model without time has them, or has `left_out`."""
        assert isinstance(self.inner, GaussianPredictor)
        return self.inner.solver.measurements

    def left_out(self) -> tuple[Floats, list[Marginals]]:
        """Each value given all the others: its log density under each draw, and each outcome's marginals.

        For those, the draws are resampled so as to forget the value. One that is censored gets a NaN.
        """
        inner, fitted = self.inner, self.fitted
        assert isinstance(inner, GaussianPredictor) and fitted.sizes is not None
        measurements, (errors, variances) = inner.solver.measurements, inner.left_out()
        means = np.array([measurements.completed(draw.censored) for draw in inner.draws]) - errors
        densities, parts = np.empty_like(means), []
        for j, (family, span) in enumerate(zip(fitted.families, measurements.spans, strict=True)):
            cells = measurements.kept[measurements.site[span]], j
            error = Error(*(each[:, 0] for each in self._error(j, simulated=False)))
            beyond = error._replace(tau2=error.tau2 * (family.name != "normal"))
            moments = means[:, span], variances[:, span]
            densities[:, span] = family.log_predictive(
                fitted.values[cells], fitted.sizes[cells], *moments, beyond
            )
            chosen = _resampled(forgetting(np.nan_to_num(densities[:, span])))
            mean, variance = (np.take_along_axis(each, chosen, axis=0)[..., None] for each in moments)
            eta = NormalMixture(mean, np.sqrt(variance))
            parts.append(_observed(family, eta, fitted.sizes[cells], self._error(j, simulated=False)))
        return densities, parts

    def _error(self, outcome: int, simulated: bool) -> Error:
        behind = self.inner.draws_behind(simulated)
        return Error(*(each[behind, None, None] for each in error_of(self.parameters, outcome)))

    def _sizes(self, targets: Targets, outcome: int) -> Floats:
        sizes = np.ones(len(targets)) if targets.sizes is None else targets.sizes[:, outcome]
        if np.isnan(sizes).any():
            raise InputError(
                f"{targets.source}: site {targets.sites[np.isnan(sizes).argmax()]} has no "
                f"'{self.fitted.kinds[outcome].size}', which a count of '{self.fitted.variables[outcome]}' "
                "is out of. Give it in a column of that name, or ask for the rate with --latent."
            )
        return sizes

    def _drawn(self, eta: Floats, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        for j, family in enumerate(self.fitted.families):
            error = self._error(j, simulated=True)
            if latent and isinstance(family, Count):
                eta[..., [j]] = family.averaged(eta[..., [j]], error.tau2)
            elif not latent and family.name != "normal":
                eta[..., [j]] = family.draw(eta[..., [j]], self._sizes(targets, j)[:, None], error, rng)
        return eta


def forgetting(log_densities: Floats) -> Floats:
    """(sample, value): weights under which the draws have not seen a value, truncated (Ionides 2008)."""
    weights = np.exp(log_densities.min(axis=0) - log_densities)
    weights = np.minimum(weights, weights.mean(axis=0) * np.sqrt(len(weights)))
    return weights / weights.sum(axis=0)


def _resampled(weights: Floats) -> Integers:
    shares = (np.arange(len(weights)) + 0.5) / len(weights)
    return np.column_stack([np.searchsorted(total, shares) for total in weights.cumsum(axis=0).T])
