"""The calibration's table and rank plots."""

import numpy as np
import pandas as pd
from scipy import stats

from coregion.papers.calibration.ranks import THRESHOLD, uniformity
from coregion.papers.exhibit import Exhibit, Part
from coregion.papers.results import StudyResults
from coregion.plots.style import BLUE, panels

_BINS = 10


def _ranks(study: StudyResults) -> dict[str, pd.DataFrame]:
    """By case: a row per replicate, and a column per quantity."""
    summaries = [study.summary(name) for name in study.summaries]
    return {own.attrs["case"]: own["rank"].to_series().unstack("quantity") for own in summaries}


def results(study: StudyResults) -> Exhibit:
    rows = []
    for case, ranks in _ranks(study).items():
        chance, worst = uniformity({str(name): own for name, own in ranks.items()})
        rows.append((case, *ranks.shape, worst, chance, "yes" if chance > THRESHOLD else "no"))
    table = pd.DataFrame(rows, columns=["sampler", "data sets", "quantities", "least uniform", "p", "passes"])
    caption = (
        "The p-value tests the centre and the spread of the least uniform quantity's ranks, and is "
        f"multiplied by the number of quantities. A sampler passes above {THRESHOLD}."
    )
    return Exhibit("calibration", "Are the ranks uniform?", [Part(table, caption, "simulated")])


def rank_plots(study: StudyResults) -> list[Exhibit]:
    exhibits = []
    for case, ranks in _ranks(study).items():
        figure, axes = panels(ranks.shape[1], 6, height=1.15, sharex=True, sharey=True)
        low, high = stats.binom.interval(0.99, len(ranks), 1 / _BINS)
        for panel, (name, own) in zip(axes, ranks.items(), strict=True):
            panel.axhspan(low, high, color="0.88", lw=0)
            panel.hist(own, np.linspace(0, 1, _BINS + 1), histtype="step", color=BLUE)
            panel.set_title(str(name), size="small")
        figure.supxlabel("Share of the draws below the true value", size="medium")
        figure.supylabel("Data sets", size="medium")
        part = Part(figure, "A uniform histogram keeps 99% of its bars within the grey band.", "simulated")
        exhibits.append(Exhibit(f"ranks-{case.replace(' ', '-')}", case, [part]))
    return exhibits
