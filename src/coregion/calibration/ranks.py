"""The rank of each true value among its posterior's draws, which a correct sampler makes uniform."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from coregion.arrays import Floats
from coregion.calibration import dynamic, extensions, families, joint, mixtures, staircase
from coregion.calibration.case import Case, Truth
from coregion.inference.diagnostics import entries
from coregion.inference.fitting import Problem
from coregion.inference.flags import FitSettings
from coregion.io.reading import read_table
from coregion.messages import CoregionWarning, InputError, suggestion
from coregion.plots.style import BLUE, panels
from coregion.reporting.exhibit import Exhibit, Part
from coregion.reporting.results import StudyResults
from coregion.sampling.sampler import Chain

__all__ = ["of_case"]

CASES = dynamic.CASES | extensions.CASES | families.CASES | joint.CASES | mixtures.CASES
THRESHOLD = 0.001
"""A correct sampler fails with about this probability, whatever the seed."""

Replicate = Callable[[np.random.Generator], tuple[Mapping[str, Floats], Truth]]
"""Draws from one posterior, and the true values that made its data."""


def of_case(
    _study: StudyResults | None, case: str, replicates: int, warmup: int, draws: int, seed: int = 1
) -> xr.Dataset:
    if case == "staircase":
        found = ranks(lambda rng: staircase.replicate(rng, draws), replicates, seed)
    elif case in CASES:
        found = ranks(fitted(CASES[case], warmup, draws), replicates, seed)
    else:
        raise InputError(f"there is no calibration case '{case}'. {suggestion(case, [*CASES, 'staircase'])}")
    about = {"long_name": "share of the posterior's draws below the true value", "units": "1"}
    return xr.Dataset(
        {"rank": (("quantity", "replicate"), list(found.values()), about)},
        {"quantity": list(found)},
        {"case": case},
    )


def fitted(case: Case, warmup: int, draws: int) -> Replicate:
    """By one chain, whose length the ranks themselves judge."""

    def replicate(rng: np.random.Generator) -> tuple[dict[str, Floats], Truth]:
        (data, truth), settings = case.simulate(rng), FitSettings.parse({"outcomes": "a,b"} | case.flags)
        # What a fit says of its made-up data is of no use here.
        with warnings.catch_warnings(action="ignore", category=CoregionWarning):
            model = Problem.of(read_table(data, settings.reading()), settings).model
            sampler = model.sampler()
            chain = Chain.begin(sampler, int(rng.integers(2**32)), 0)
            chain.advance(sampler, warmup, draws, lambda: None)
            posterior = model.posterior({name: each[None] for name, each in chain.draws(draws).items()})
        return dict(entries(posterior)), truth

    return replicate


def ranks(replicate: Replicate, count: int, seed: int = 1) -> dict[str, list[float]]:
    rng, found = np.random.default_rng(seed), dict[str, list[float]]()
    for _ in range(count):
        draws, truth = replicate(rng)
        for name, value in truth.items():
            found.setdefault(name, []).append(
                ((draws[name] < value).sum() + rng.random()) / (draws[name].size + 1)
            )
    return found


def uniformity(found: Mapping[str, ArrayLike]) -> tuple[float, str]:
    """Whether each quantity's ranks have a uniform's centre and spread: a p-value, and the worst quantity."""
    chances = {}
    for name, values in found.items():
        offsets = np.asarray(values) - 1 / 2
        square = len(offsets) * (12 * offsets.mean() ** 2 + 180 * ((offsets**2).mean() - 1 / 12) ** 2)
        chances[name] = float(stats.chi2.sf(square, 2))
    return corrected(chances)


def corrected(chances: Mapping[str, float]) -> tuple[float, str]:
    """The smallest p-value, times their number (Bonferroni), and its name."""
    worst = min(chances, key=chances.__getitem__)
    return min(1, chances[worst] * len(chances)), worst


_BINS = 10


def _by_case(study: StudyResults) -> dict[str, pd.DataFrame]:
    """By case: a row per replicate, and a column per quantity."""
    summaries = [study.summary(name) for name in study.summaries]
    return {each.attrs["case"]: each["rank"].to_series().unstack("quantity") for each in summaries}


def results(study: StudyResults) -> Exhibit:
    rows = []
    for case, ranks in _by_case(study).items():
        chance, worst = uniformity({str(name): column for name, column in ranks.items()})
        rows.append((case, *ranks.shape, worst, chance, "yes" if chance > THRESHOLD else "no"))
    table = pd.DataFrame(rows, columns=["sampler", "data sets", "quantities", "least uniform", "p", "passes"])
    caption = (
        "The p-value tests the centre and the spread of the least uniform quantity's ranks, and is "
        f"multiplied by the number of quantities. A sampler passes above {THRESHOLD}."
    )
    return Exhibit("calibration", "Are the ranks uniform?", [Part(table, caption, "simulated")])


def rank_plots(study: StudyResults) -> list[Exhibit]:
    exhibits = []
    for case, ranks in _by_case(study).items():
        figure, axes = panels(ranks.shape[1], 6, height=1.15, sharex=True, sharey=True)
        low, high = stats.binom.interval(0.99, len(ranks), 1 / _BINS)
        for panel, (name, column) in zip(axes, ranks.items(), strict=True):
            panel.axhspan(low, high, color="0.88", lw=0)
            panel.hist(column, np.linspace(0, 1, _BINS + 1), histtype="step", color=BLUE)
            panel.set_title(str(name), size="small")
        figure.supxlabel("Share of the draws below the true value", size="medium")
        figure.supylabel("Data sets", size="medium")
        part = Part(figure, "A uniform histogram keeps 99% of its bars within the grey band.", "simulated")
        exhibits.append(Exhibit(f"ranks-{case.replace(' ', '-')}", case, [part]))
    return exhibits
