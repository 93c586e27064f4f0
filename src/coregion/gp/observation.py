"""How values relate to a Gaussian model: each is measured, perhaps with error, or lies under a limit."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from coregion.arrays import Booleans, Floats, Integers
from coregion.data.observations import Observations
from coregion.data.targets import Targets, times_of
from coregion.gp.algebra import normal_below
from coregion.gp.fields import Covariance, Places
from coregion.messages import InputError

_SWEEPS = 3


@dataclass(frozen=True)
class Draw:
    """One value of a model's parameters."""

    covariance: Covariance
    coefficients: Floats
    """(outcome, term), zero for a term that the outcome lacks."""
    censored: Floats | None = None
    """The values that go with it in place of the censored ones."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """The values that are known, one outcome after another. A gap is simply not listed."""

    places: Places
    """The sites that have a value. Several may be in one place."""
    kept: Integers
    """Their positions among all the sites."""
    site: Integers
    outcome: Integers
    value: Floats
    """A censored one is at its limit."""
    outcomes: int
    censored: Integers
    """The positions of the censored ones."""

    @classmethod
    def of(cls, sites: Places, values: Floats, limits: Floats | None = None) -> Self:
        """`values` is (site, outcome), and so is `limits`, which is NaN except at the censored ones."""
        both = values if limits is None else np.fmax(values, limits)
        kept = np.flatnonzero(~np.isnan(both).all(axis=1))
        outcome, site = np.nonzero(~np.isnan(both[kept].T))
        # A covariate may be missing where no outcome that uses it has a value.
        places, cells = Places(sites.xy[kept], np.nan_to_num(sites.terms[kept])), (kept[site], outcome)
        return cls(
            places, kept, site, outcome, both[cells], both.shape[1], np.flatnonzero(np.isnan(values[cells]))
        )

    def __len__(self) -> int:
        return len(self.value)

    @property
    def cells(self) -> tuple[Integers, ...]:
        """Each one's place in the array that it came from."""
        return self.kept[self.site], self.outcome

    @cached_property
    def spans(self) -> list[slice]:
        """Each outcome's measurements."""
        ends = np.searchsorted(self.outcome, np.arange(self.outcomes + 1))
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @cached_property
    def known(self) -> Booleans:
        """(site, outcome)"""
        known = np.zeros((len(self.places), self.outcomes), bool)
        known[self.site, self.outcome] = True
        return known

    def designs(self, columns: list[list[int]]) -> list[Floats]:
        """Each outcome's design matrix, from the positions of its terms."""
        return [self.places.terms[self.site[span]][:, c] for span, c in zip(self.spans, columns, strict=True)]

    def each(self, loadings: Floats) -> Floats:
        """(measurement, process), from loadings at the sites."""
        return loadings[self.site if len(loadings) > 1 else 0, self.outcome]

    def completed(self, censored: Floats | None) -> Floats:
        """The values, with these in place of the censored ones."""
        if censored is None:
            return self.value
        values = self.value.copy()
        values[self.censored] = censored
        return values

    def residuals(self, draw: Draw, which: Integers | slice = slice(None)) -> Floats:
        terms, coefficients = self.places.terms[self.site[which]], draw.coefficients[self.outcome[which]]
        return self.completed(draw.censored)[which] - np.einsum("vk,vk->v", terms, coefficients)

    def indicators(self) -> Floats:
        """(measurement, censored one)"""
        return np.equal.outer(np.arange(len(self)), self.censored).astype(float)

    def redraw_censored(self, now: Floats, gram: Floats, rng: np.random.Generator) -> Floats:
        """Gibbs sweeps of truncated normals, with the fields and the coefficients integrated out.

        `gram` is the mean's, with the whitened `indicators` as further columns.
        """
        values, limits, terms = now.copy(), self.value[self.censored], len(gram) - len(now) - 1
        cross = gram[:terms, terms:]
        reduced = gram[terms:, terms:] - cross.T @ np.linalg.solve(gram[:terms, :terms], cross)
        slope, precision = reduced[0, 1:].copy(), reduced[1:, 1:]
        sd = precision.diagonal() ** -0.5
        for exponentials in rng.standard_exponential((_SWEEPS, len(values))):
            for i, exponential in enumerate(exponentials):
                new = normal_below(limits[i], values[i] - slope[i] * sd[i] ** 2, sd[i], exponential)
                slope += (new - values[i]) * precision[i]
                values[i] = new
        return values


@dataclass(frozen=True, eq=False)
class Panel:
    """The known values of a network over time, in the order of time, site and outcome."""

    xy: Floats
    """Of the sites that have a value."""
    kept: Integers
    """Their positions among all the sites."""
    shape: tuple[int, int, int]
    """The numbers of those sites, of times and of outcomes."""
    site: Integers
    time: Integers
    outcome: Integers
    value: Floats
    """A censored one is at its limit."""
    terms: Floats
    """(value, term)"""
    censored: Integers
    """The positions of the censored values."""

    @classmethod
    def of(cls, xy: Floats, terms: Floats, values: Floats, limits: Floats | None = None) -> Self:
        """`values` is (site, time, outcome), and so is `limits`, which is NaN except at the censored ones."""
        both = values if limits is None else np.fmax(values, limits)
        kept = np.flatnonzero(~np.isnan(both).all(axis=(1, 2)))
        time, site, outcome = map(np.ascontiguousarray, np.nonzero(~np.isnan(both[kept]).swapaxes(0, 1)))
        cells, shape = (kept[site], time, outcome), (len(kept), both.shape[1], both.shape[2])
        censored = np.flatnonzero(np.isnan(values[cells]))
        return cls(
            xy[kept], kept, shape, site, time, outcome, both[cells], np.nan_to_num(terms[cells[:2]]), censored
        )

    def __len__(self) -> int:
        return len(self.value)

    @property
    def cells(self) -> tuple[Integers, ...]:
        """Each value's place in the array that it came from."""
        return self.kept[self.site], self.time, self.outcome

    @cached_property
    def series(self) -> Integers:
        """Each value's series. Those are the pairs of outcome and site that have a value, in that order."""
        return np.unique(self.outcome * self.shape[0] + self.site, return_inverse=True)[1]

    @cached_property
    def of_series(self) -> tuple[Integers, Integers]:
        """Each series' outcome and site."""
        return np.divmod(np.unique(self.outcome * self.shape[0] + self.site), self.shape[0])

    def by_outcome(self, rows: Floats) -> list[Floats]:
        return [rows[self.outcome == j] for j in range(self.shape[2])]

    def by_time(self, rows: Floats) -> Floats:
        """From rows that are listed one outcome after another."""
        result = np.empty_like(rows)
        result[np.argsort(self.outcome, kind="stable")] = rows
        return result


@dataclass(frozen=True, eq=False)
class Network:
    """A fit's series, with any given values added. The sites are the fit's, and then the new ones."""

    fitted: Observations
    xy: Floats
    values: Floats
    """(site, time, outcome)"""
    terms: Floats
    new: pd.Index
    """The new sites' ids."""

    @classmethod
    def of(cls, fitted: Observations) -> Self:
        return cls(fitted, fitted.xy, fitted.values, fitted.terms, pd.Index([]))

    def site_of(self, targets: Targets) -> Integers:
        """Each target's position among the sites, or -1."""
        new = self.new.get_indexer(targets.sites) if len(self.new) else np.full(len(targets), -1)
        return np.where(
            targets.monitor >= 0, targets.monitor, np.where(new < 0, -1, new + len(self.fitted.sites))
        )

    def with_given(self, given: Targets | None) -> "Network":
        """A value that the fit has too must be the same."""
        if given is None or not len(given):
            return self
        assert given.step is not None
        fitted, outside = self.fitted, given.monitor < 0
        first = outside & ~pd.Index(given.sites).duplicated()
        grown = replace(self, xy=np.vstack([self.xy, given.xy[first]]), new=pd.Index(given.sites[first]))
        size, cells = (len(grown.xy), given.step.max() + 1), (grown.site_of(given), given.step)
        values, terms = padded(self.values, *size), padded(self.terms, *size)
        recorded, measured = values[cells], ~np.isnan(values[cells]) | ~np.isnan(grown.limits(*size)[cells])
        if len(clash := np.argwhere(np.abs(recorded - given.given) > 1e-6 * (1 + np.abs(recorded)))):
            row, outcome = clash[0]
            raise InputError(
                f"{given.source}: '{fitted.variables[outcome]}' at site {given.sites[row]} on "
                f"{times_of(fitted, given.step[[row]])[0]} differs from the value that was fitted. "
                "Leave it empty, or refit with the new value."
            )
        values[cells] = np.where(measured, recorded, given.given)
        terms[cells] = np.where(
            measured.any(axis=1, keepdims=True) & ~np.isnan(terms[cells]), terms[cells], given.terms
        )
        return replace(grown, values=values, terms=terms)

    def limits(self, sites: int, times: int) -> Floats:
        """Of the censored values, over at least this many sites and times."""
        fitted = self.fitted
        return padded(
            np.full(fitted.values.shape, np.nan) if fitted.limits is None else fitted.limits, sites, times
        )

    def panel(self) -> Panel:
        return Panel.of(self.xy, self.terms, self.values, self.limits(*self.values.shape[:2]))


def padded(array: Floats, first: int, second: int) -> Floats:
    """A copy whose first two axes have at least these lengths, filled with NaN."""
    extra = (0, max(first - array.shape[0], 0)), (0, max(second - array.shape[1], 0)), (0, 0)
    return np.pad(array, extra, constant_values=np.nan)
