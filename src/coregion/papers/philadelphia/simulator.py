"""The paper's sites and schedule, with residuals drawn from the hierarchy at its printed hyperparameters."""

from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from coregion.arrays import Floats
from coregion.models.staircase.interpolation import Anomalies
from coregion.models.staircase.wishart import Hyperparameters, draw_from_prior
from coregion.papers.philadelphia.printed import POLLUTANTS, Printed, degrees
from coregion.papers.simulated import Simulated

__all__ = ["simulate"]

# The paper prints no trend or autoregression. These are our assumptions, on the log scale.
_MEDIANS = (16.0, 25.0)
_SITE_SD, _SUMMER, _WEEKEND, _RHO = 0.05, 0.25, -0.1, 0.5
_PEAK_DAY = 200


def simulate(
    rng: np.random.Generator, published: dict[str, Any], schedule: dict[str, list[list[Any]]]
) -> Simulated:
    """`schedule` gives each site's spells, as first day, last day and the days between samples."""
    printed = Printed.of(published)
    sites = [*printed.sites, *(site for site in schedule if site not in printed.sites)]
    lonlat = degrees(published, sites)
    times = pd.date_range(str(published["first-day"]), periods=published["days"][-1])

    # As in the paper, a place without a covariance of its own takes one from the unsmoothed deformation.
    anomalies = Anomalies(printed.deformation(0), printed.prior.sites.diagonal(), printed.xy)
    prior = anomalies.extend(printed.prior, printed.plane.project(lonlat[len(printed.sites) :]))
    logs = _trend(times, len(sites), rng) + _anomalies(prior, len(times), rng)

    frames = []
    for i, site in enumerate(sites):
        spells = [pd.date_range(str(a), str(b), freq=f"{every}D") for a, b, every in schedule[site]]
        measured = times.isin(np.concatenate(spells))
        frame = pd.DataFrame(
            {"site": site, "lon": lonlat[i, 0], "lat": lonlat[i, 1], "time": times[measured]}
        )
        frames.append(frame.assign(**dict(zip(POLLUTANTS, np.exp(logs[measured, i].T), strict=True))))
    about = {"long_name": "concentration, measured or not", "units": "ug/m3"}
    fields = xr.Dataset(
        {"value": (("time", "site", "variable"), np.exp(logs), about)},
        {"time": times, "site": sites, "variable": list(POLLUTANTS)},
    )
    return Simulated(pd.concat(frames), dict.fromkeys(POLLUTANTS, "ug/m3"), {"rho": _RHO}, fields)


def _trend(times: pd.DatetimeIndex, sites: int, rng: np.random.Generator) -> Floats:
    season = _SUMMER * np.cos(2 * np.pi * (times.day_of_year.to_numpy() - _PEAK_DAY) / 365.25)
    daily = season + _WEEKEND * (times.day_of_week.to_numpy() >= 5)
    return np.log(_MEDIANS) + daily[:, None, None] + _SITE_SD * rng.standard_normal((sites, len(POLLUTANTS)))


def _anomalies(prior: Hyperparameters, days: int, rng: np.random.Generator) -> Floats:
    root = draw_from_prior(prior, rng)
    residuals = rng.standard_normal((days, len(root))) @ root.T
    residuals[0] /= np.sqrt(1 - _RHO**2)
    series = np.array(list(accumulate(residuals, lambda before, new: _RHO * before + new)))
    return series.reshape(days, -1, len(POLLUTANTS))
