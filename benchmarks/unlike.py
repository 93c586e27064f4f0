"""The three timed samplers, with their defaults, on simulated data that are shaped unlike the workloads."""

import logging
import time
import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import coregion

RNG = np.random.default_rng(1)


def places(sites: int, clustered: bool) -> np.ndarray:
    if not clustered:
        return RNG.random((sites, 2))
    return RNG.random((5, 2))[RNG.integers(5, size=sites)] + 0.02 * RNG.standard_normal((sites, 2))


def mixing(outcomes: int) -> np.ndarray:
    return np.linalg.cholesky(0.5 + 0.5 * np.eye(outcomes))


def framed(columns: dict[str, np.ndarray], values: np.ndarray, gaps: float) -> pd.DataFrame:
    values = np.where(RNG.random(values.shape) < gaps, np.nan, values)
    return pd.DataFrame(columns | {f"y{j}": own for j, own in enumerate(values.T)})


def in_space(
    sites: int,
    outcomes: int,
    reach: float,
    signal: float,
    noise: float,
    *,
    clustered: bool = False,
    gaps: float = 0,
    df: float = 1000,
) -> pd.DataFrame:
    """On a square of 100,000 m. `reach` is the correlation's range parameter, as a share of the side."""
    xy = places(sites, clustered)
    root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / reach))
    field = signal * root @ RNG.standard_normal((sites, outcomes)) @ mixing(outcomes).T
    columns = {
        "site": np.char.add("S", np.arange(sites).astype(str)),
        "x": 1e5 * xy[:, 0],
        "y": 1e5 * xy[:, 1],
    }
    return framed(columns, 500 + 100 * (field + noise * RNG.standard_t(df, field.shape)), gaps)


def in_time(sites: int, days: int, outcomes: int, step: float, gaps: float) -> pd.DataFrame:
    """The errors have an sd of 1."""
    xy, (site, day) = 50 * places(sites, False), np.divmod(np.arange(sites * days), days)
    level = (step * RNG.standard_normal((days, outcomes)) @ mixing(outcomes).T).cumsum(axis=0)
    values = (
        level[day] + RNG.standard_normal((sites, outcomes))[site] + RNG.standard_normal((len(day), outcomes))
    )
    columns = {"site": np.char.add("S", site.astype(str)), "x": xy[site, 0], "y": xy[site, 1]}
    return framed(columns | {"date": np.datetime64("2020-01-01") + day}, values, gaps)


CASES = [
    (coregion.ConditionalLMC, "150 clustered sites x 5", in_space(150, 5, 0.1, 1, 0, clustered=True)),
    (coregion.ConditionalLMC, "40 sites x 2, a fifth missing", in_space(40, 2, 0.2, 1, 0, gaps=0.2)),
    (
        coregion.LMC,
        "120 clustered sites x 3, 30% missing",
        in_space(120, 3, 0.1, 1, 0.5, clustered=True, gaps=0.3),
    ),
    (coregion.LMC, "60 sites x 2, no spatial signal", in_space(60, 2, 0.1, 0, 1)),
    (coregion.LMC, "120 sites x 2, long range, heavy tails", in_space(120, 2, 3, 1, 0.2, df=3)),
    (coregion.Dynamic, "40 sites x 120 days x 2, half missing", in_time(40, 120, 2, 1, 0.5)),
    (coregion.Dynamic, "3 sites x 3,000 days x 1, a faint level", in_time(3, 3000, 1, 0.01, 0)),
    (coregion.Dynamic, "5 sites x 300 days x 6", in_time(5, 300, 6, 0.3, 0.1)),
]

if __name__ == "__main__":
    logging.getLogger("coregion").setLevel(logging.WARNING)
    warnings.simplefilter("ignore", coregion.CoregionWarning)  # The table shows what they would say.
    rows = []
    for model, label, data in CASES:
        own = model([name for name in data if name[1:].isdigit()])
        with threadpool_limits(1):
            own.fit(data, chains=1, draws=10, warmup=10)  # Compiles.
            began = time.process_time()
            fit = own.fit(data, cores=1)
        seconds, summary = time.process_time() - began, fit.summary()
        least, draws = summary["ess_bulk"].min(), fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
        rows.append(
            (model.__name__, label, seconds, least, least / draws, least / seconds, summary["rhat"].max())
        )
    columns = ["model", "data", "CPU s", "least ESS", "per draw", "per second", "largest R-hat"]
    print(pd.DataFrame(rows, columns=columns).round(3).to_string(index=False))
