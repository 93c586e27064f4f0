"""Tests of a sampler that need no reference. Each gives a p-value, corrected for the number of quantities."""

import warnings

import numpy as np
from scipy import stats

from coregion import CoregionWarning
from coregion.inference.diagnostics import diagnose
from coregion.inference.summary import entries

THRESHOLD = 0.001
"""A correct sampler fails with about this probability, whatever the seed."""


def simulation_based(simulate, fit, replicates, seed=1):
    """Simulation-based calibration (Talts et al. 2018).

    `simulate(rng)` draws (data, {parameter: true value}) from the prior. `fit(data, seed)` returns a Fit.
    """
    rng = np.random.default_rng(seed)
    ranks = {}
    for replicate in range(replicates):
        data, truth = simulate(rng)
        with warnings.catch_warnings(action="ignore", category=CoregionWarning):
            draws = dict(entries(fit(data, replicate).posterior))
        for name, value in truth.items():
            ranks.setdefault(name, []).append(
                ((draws[name] < value).sum() + rng.random()) / (draws[name].size + 1)
            )
    return uniformity(ranks)


def uniformity(ranks):
    """Whether each list of ranks in (0, 1) has a uniform's centre and spread. Returns (p-value, worst)."""
    chances = {}
    for name, values in ranks.items():
        values = np.asarray(values)
        centre = (values.mean() - 1 / 2) * np.sqrt(12 * len(values))
        spread = (((values - 1 / 2) ** 2).mean() - 1 / 12) * np.sqrt(180 * len(values))
        chances[name] = stats.chi2.sf(centre**2 + spread**2, 2)
    return _corrected(chances)


def geweke(from_prior, from_chain):
    """Geweke's (2004) joint test, on {quantity: draws}. Returns (p-value, worst).

    `from_prior` is independent. `from_chain` alternates one sweep with fresh data given the parameters.
    """
    chances = {}
    for name, prior in from_prior.items():
        prior, chain = np.asarray(prior, float), np.asarray(from_chain[name], float)
        # On the prior's own ranks, so that a heavy tail does no harm.
        ordered = np.sort(prior)
        a, b = (
            (np.searchsorted(ordered, x, "left") + np.searchsorted(ordered, x, "right")) / (2 * len(prior))
            - 0.5
            for x in (prior, chain)
        )
        for label, first, second in (("centre", a, b), ("spread", a**2, b**2)):
            size = np.nan_to_num(diagnose(second[None])[0], nan=len(second))
            error = np.sqrt(first.var() / len(first) + max(first.var(), second.var()) / size)
            if error:
                chances[f"{label} of {name}"] = 2 * stats.norm.sf(abs(first.mean() - second.mean()) / error)
    return _corrected(chances)


def _corrected(chances):
    worst = min(chances, key=chances.get)
    return min(1, chances[worst] * len(chances)), worst
