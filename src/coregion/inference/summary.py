"""Posterior summaries and convergence diagnostics."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from coregion.arrays import Floats
from coregion.inference.diagnostics import diagnose
from coregion.sampling.prior_book import parameter_name

COLUMNS = ["parameter", "mean", "sd", "q2.5", "median", "q97.5", "ess_bulk", "rhat"]
MOST_RHAT = 1.05
LEAST_ESS = 200


def entries(posterior: xr.Dataset) -> Iterator[tuple[str, Floats]]:
    """Each reported quantity's name, and its draws as (chain, draw)."""
    for name, array in posterior.data_vars.items():
        labels = [array[dim].to_numpy() for dim in array.dims[2:]]
        values, triangle = array.to_numpy(), array.attrs.get("triangle")
        for index in np.ndindex(values.shape[2:]):
            mirrored = triangle and index[-2] + (triangle == "above") > index[-1]
            if not mirrored and not np.isnan(values[(0, 0, *index)]):
                names = (str(axis[i]) for axis, i in zip(labels, index, strict=True))
                yield parameter_name(str(name), *names), np.ascontiguousarray(values[(..., *index)])


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    rows = [
        (name, draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975]), *diagnose(draws))
        for name, draws in entries(posterior)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def convergence_warning(summary: pd.DataFrame, draws: int, warmup: int) -> str | None:
    """What is wrong and what to do, if any quantity's chains disagree or are too short."""
    poor = summary[(summary["rhat"] > MOST_RHAT) | (summary["ess_bulk"] < LEAST_ESS)]
    if poor.empty:
        return None
    fewest, worst = poor.loc[poor["ess_bulk"].idxmin()], poor.loc[poor["rhat"].fillna(0).idxmax()]
    factor = int(np.clip(np.ceil(2 * LEAST_ESS / fewest["ess_bulk"]), 2, 20))
    longer = f" and --warmup {max(2 * warmup, 200)}" if worst["rhat"] > MOST_RHAT else ""
    return (
        f"The chains have not converged for {len(poor)} of {len(summary)} quantities: "
        f"{fewest['parameter']} has {fewest['ess_bulk']:.0f} effective draws ({LEAST_ESS} are needed) "
        f"and {worst['parameter']} has R-hat {worst['rhat']:.3f} (at most {MOST_RHAT}). "
        f"Run again with --draws {draws * factor}{longer}; if that does not help, give tighter priors."
    )
