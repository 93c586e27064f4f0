"""What a Gaussian model on the core adds for outcomes that are counts, or have heavy tails."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from coregion.arrays import Floats, Integers
from coregion.data.observations import Observations
from coregion.families.base import Error
from coregion.families.counts import Count
from coregion.families.measured import Student
from coregion.gp.fields import Covariance
from coregion.gp.latent import Readings
from coregion.gp.mean import LeastSquares
from coregion.gp.predict_families import FamilyPredictor
from coregion.gp.predictive import Predictor
from coregion.messages import listing
from coregion.models import defaults
from coregion.models.extensions import Entries
from coregion.sampling.parameters import POSITIVE, Parameter, PriorBook, Unknown
from coregion.sampling.priors import Gamma, Normal

DF = Parameter("df", "degrees of freedom of a Student error", defaults.EACH, prior=POSITIVE)
ETA = Parameter(
    "eta", "linear predictor of each value that is not normal, or is censored", ("cell",), "{value}"
)
_TABLES = {
    "distrusted": "the readings of a Student outcome that count under a quarter as much as an ordinary one"
}

DISTRUSTED = 0.25
_JITTER = 1e-6
"""A measurement's eta has a nugget of this share of its variance, so that two monitors can share a place."""
_PER_SD = 2.5
"""On the scale of a link, the default prior's sd for the effect of one sd of a covariate."""


class Responses:
    """If all outcomes are normal, this changes nothing."""

    def __init__(self, observations: Observations) -> None:
        self.observations, self.families = observations, observations.families
        self.normal = not observations.kinds
        plain = np.array([family.name == "normal" for family in self.families])
        self.hidden = observations.censored | (~np.isnan(observations.values) & ~plain)
        """Marks the values in whose place a fit stores draws."""
        self._plain, self._counted = plain, np.array([family.counted for family in self.families])

    @cached_property
    def gaussian(self) -> Observations:
        """What the Gaussian core sees. A hidden value passes for one censored at a rough eta."""
        observed = self.observations
        if observed.sizes is None:
            return observed
        rough = np.stack(
            [f.tempered(self._known[..., j], observed.sizes[..., j]) for j, f in enumerate(self.families)], -1
        )
        values, limits = np.where(self.hidden, np.nan, rough), np.where(self.hidden, rough, np.nan)
        return replace(observed, values=values, limits=limits)

    @cached_property
    def _known(self) -> Floats:
        observed = self.observations
        return observed.values if observed.limits is None else np.fmax(observed.values, observed.limits)

    def least_squares(self, outcome: int, design: Floats, values: Floats) -> LeastSquares:
        """Counts may all be the same, so their variance is at least a tenth of what chance would give."""
        family, observed = self.families[outcome], self.observations
        if not isinstance(family, Count) or observed.sizes is None:
            return defaults.least_squares(observed, outcome, design, values)
        fit, counts, sizes = (
            LeastSquares.of(design, values),
            observed.values[..., outcome],
            observed.sizes[..., outcome],
        )
        precision = sizes * family.variance(family.cumulant(family.empirical(counts, sizes))[1])
        return replace(fit, variance=max(fit.variance, 0.1 / float(np.nanmean(precision))))

    def coefficient_priors(
        self, book: PriorBook, outcome: int, design: Floats, values: Floats
    ) -> list[Normal]:
        """Those of a count keep an effect finite where the data alone would not (Gelman et al. 2008)."""
        spread = _PER_SD * max(1.0, values.std()) if self.families[outcome].counted else None
        return defaults.coefficient_priors(book, self.observations, outcome, design, values, spread)

    def unknowns(self, book: PriorBook) -> list[Unknown]:
        """By default 95% of `df` is between 2.4 and 56 (Juárez & Steel 2010)."""
        chosen = np.array([family.has_df for family in self.families])
        names = np.array(self.observations.variables, object)[chosen]
        priors = [book.get("df", name, default=Gamma(2, 0.1)) for name in names]
        return [Entries(DF, chosen, priors, np.full(len(priors), 4.0))] if priors else []

    def of_eta(self, covariance: Covariance, variances: Floats) -> Covariance:
        """For the sampler, in which only a count's nugget is a part of eta."""
        return Covariance(covariance.fields, np.where(self._counted, covariance.nugget, _JITTER * variances))

    def of_stored(self, covariance: Covariance, variances: Floats) -> Covariance:
        """For the predictor, which conditions on a normal value itself."""
        nugget = np.where(self._counted | self._plain, covariance.nugget, _JITTER * variances)
        return Covariance(covariance.fields, nugget)

    def readings(self, cells: tuple[Integers, ...]) -> Readings:
        """`cells` are the places of a solver's values in the observations' array."""
        observed = self.observations
        assert observed.sizes is not None
        return Readings(
            self.families, cells[-1], self._known[cells], observed.sizes[cells], observed.censored[cells]
        )

    def stored(self, cells: tuple[Integers, ...]) -> Integers:
        """The hidden values' positions among the `cells`, in the order of the observations' array."""
        order = np.argsort(np.ravel_multi_index(cells, self.hidden.shape))
        return order[self.hidden[cells][order]]

    def completions(self, draws: xr.Dataset, cells: tuple[Integers, ...]) -> Floats | list[None]:
        """For each sample, what takes the place of the hidden values, in the solver's order."""
        if "eta" in draws:
            return draws["eta"].to_numpy()[:, np.argsort(self.stored(cells))]
        return draws["censored"].to_numpy() if "censored" in draws else [None] * draws.sizes["sample"]

    def predictor(self, inner: Predictor, draws: xr.Dataset) -> Predictor:
        if self.normal:
            return inner
        parameters = {name: draws[name].to_numpy() for name in ("tau2", "df") if name in draws}
        return FamilyPredictor(inner, self.observations, parameters)

    def tables(self, usual: Mapping[str, str]) -> Mapping[str, str]:
        """A model's own, without the loss that needs normal errors, and with ours."""
        kept = {name: holds for name, holds in usual.items() if self.normal or name != "gelfand-ghosh"}
        return kept | (_TABLES if any(family.has_df for family in self.families) else {})

    def distrusted(self, draws: xr.Dataset) -> pd.DataFrame:
        """In the data's own units, the least trusted first."""
        observed, cells, parts = self.observations, np.nonzero(self.hidden), []
        for j, family in enumerate(self.families):
            if isinstance(family, Student):
                chosen = (cells[-1] == j) & ~observed.censored[cells]
                at, eta = tuple(axis[chosen] for axis in cells), draws["eta"].to_numpy()[:, chosen]
                error = Error(*(draws[name].to_numpy()[:, [j]] for name in Error._fields))
                inverse: Callable[[Floats], Floats] = observed.transform.of(j).inverse
                columns = {"site": np.array(observed.sites, object)[at[0]]}
                columns |= {} if observed.times is None else {"time": observed.times[at[1]]}
                found = {
                    "variable": observed.variables[j],
                    "value": inverse(observed.values[at]),
                    "expected": inverse(np.median(eta, axis=0)),
                    "weight": family.weight(observed.values[at], eta, error).mean(axis=0),
                }
                parts.append(pd.DataFrame(columns | found))
        table = pd.concat(parts)
        return table[table["weight"] < DISTRUSTED].sort_values("weight", kind="stable", ignore_index=True)

    def cautions(self) -> list[str]:
        """Where the counts set no limit to an estimate, so that only its prior does."""
        observed, found = self.observations, []
        for j, (name, family) in enumerate(zip(observed.variables, self.families, strict=True)):
            if isinstance(family, Count) and observed.sizes is not None:
                known, columns = self.hidden[..., j], observed.design.columns_of(name)
                counts = observed.values[..., j][known]
                ends = 1.0 * (counts >= family.most(observed.sizes[..., j][known])) - (counts == 0)
                if abs(ends.sum()) == len(ends):
                    found.append(
                        f"Every count of '{name}' is {'0' if ends[0] < 0 else 'its number of trials'}, so "
                        "the data bound its rate on one side only, and the priors set the rest."
                    )
                elif terms := _separating(observed.terms[known][:, columns], ends):
                    found.append(
                        f"{listing(observed.design.terms[columns[i]] for i in terms)}: separates the counts "
                        f"of '{name}' that are 0 or full from the others, so only the prior keeps its effect "
                        "finite. Trust its sign and not its size, or give it a prior of your own."
                    )
        return found


def _separating(design: Floats, ends: Floats) -> list[int]:
    """The terms of a direction in which the likelihood never falls (Konis 2007).

    `ends` is -1 for a count of 0, 1 for a full one, and otherwise 0.
    """
    standard = (design - design.mean(axis=0)) / np.maximum(design.std(axis=0), 1e-300)
    standard[:, 0] = 1
    inner = standard[ends == 0]
    if design.shape[1] == 1 or (len(inner) and np.linalg.matrix_rank(inner) == design.shape[1]):
        return []
    from scipy.optimize import linprog

    signed, both = np.unique(standard[ends != 0] * ends[ends != 0, None], axis=0), np.array([1.0, -1.0])
    fixed = np.kron(both, np.unique(inner, axis=0))
    # The least direction that raises it at all has the fewest terms. The intercept is free.
    rising, cost = np.kron(both, np.vstack([signed, signed.sum(axis=0)])), np.arange(design.shape[1]) > 0
    least = np.append(np.zeros(len(signed)), len(signed))
    found = linprog(np.tile(cost, 2), -rising, -least, fixed, np.zeros(len(fixed)))
    return (
        np.flatnonzero(cost & (found.x.reshape(2, -1).sum(axis=0) > 1e-6)).tolist() if found.success else []
    )
