"""The data as a row for each site and outcome that has any value."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from coregion.arrays import Booleans, Floats, Integers


class Series:
    """Values and covariates are centred for each outcome, and are zero where there is no value."""

    def __init__(self, values: Floats, terms: Floats, columns: Sequence[Sequence[int]]) -> None:
        """From `values` (site, time, outcome), `terms` (site, time, term) and each outcome's own terms."""
        self.outcomes, known = values.shape[2], ~np.isnan(values)
        self.outcome, self.site = (np.array(each) for each in np.nonzero(known.any(axis=1).T))
        seen = known[self.site, :, self.outcome]
        self.seen = np.ascontiguousarray(seen, dtype=float)
        self.counts = self.seen.sum(axis=1)
        self.data = np.zeros((len(self.site), terms.shape[2], values.shape[1]))
        """(series, feature, time): the terms after the intercept, then the values."""
        self.centres = np.zeros((self.outcomes, terms.shape[2]))
        for j, (site, outcome) in enumerate(zip(self.site, self.outcome, strict=True)):
            for term in columns[outcome][1:]:
                self.data[j, term - 1, seen[j]] = terms[site, seen[j], term]
            self.data[j, -1, seen[j]] = values[site, seen[j], outcome]
        for outcome in range(self.outcomes):
            own = self.outcome == outcome
            self.centres[outcome] = self.data[own].sum(axis=(0, 2)) / self.counts[own].sum()
            self.data[own] -= self.centres[outcome, :, None] * self.seen[own, None]

    def __len__(self) -> int:
        return len(self.site)

    def cells(self, chosen: Booleans) -> tuple[Integers, Integers]:
        """The row and time of each of the `chosen` (site, time, outcome)."""
        site, time, outcome = np.nonzero(chosen)
        rows = np.zeros((self.site.max() + 1, self.outcomes), dtype=np.intp)
        rows[self.site, self.outcome] = np.arange(len(self))
        return rows[site, outcome], time

    def with_values(self, cells: tuple[Integers, Integers], values: Floats) -> Self:
        """A copy with other values in these cells, and the same centres."""
        (row, time), other = cells, copy(self)
        other.data = self.data.copy()
        other.data[row, -1, time] = values - self.centres[self.outcome[row], -1]
        return other

    def residuals(self, offsets: Floats, slopes: Floats) -> Floats:
        """(series, time): what is left for the level, given each series' offset and each outcome's slopes."""
        residuals = (_with_values(slopes)[self.outcome, None] @ self.data)[:, 0]
        residuals -= offsets[:, None] * self.seen
        return residuals

    def height(self, slopes: Floats) -> Floats:
        """What centring took from each outcome's level."""
        return (self.centres * _with_values(slopes)).sum(axis=1)


def _with_values(slopes: Floats) -> Floats:
    return np.concatenate([-slopes, np.ones((len(slopes), 1))], axis=1)
