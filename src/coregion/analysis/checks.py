"""Checks of one fit: the data beside replicates, the held-out sites, and the model's own tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from coregion.analysis.prediction import SITE_DRAWS, pointwise, predictands
from coregion.arrays import Floats
from coregion.data.observations import Observations, per_variable
from coregion.data.targets import targets_from
from coregion.data.transforms import TRANSFORMS
from coregion.gp.geometry import distances
from coregion.inference.fitting import FittedModel
from coregion.messages import InputError, suggestion

_MOST_SITES, _MOST_TIMES, _BINS, _QUANTILES = 400, 200, 10, 40
_BAND = {"lower": 0.025, "median": 0.5, "upper": 0.975}
_HELD_OUT = {
    "held-out": "Gelfand-Ghosh fit G, penalty P and loss D at the held-out sites, and values in 95% intervals"
}


def table(fit: FittedModel, name: str | None = None, draws: int | None = None) -> pd.DataFrame:
    """One of the model's tables, or the scores of its held-out sites. With no name, a list of them."""
    tables = {**fit.model.table_names(), **(_HELD_OUT if fit.held_out.sites else {})}
    if name is None:
        return pd.DataFrame(tables.items(), columns=["table", "holds"])
    if name not in tables:
        raise InputError(f"{fit.settings.model} has no table '{name}'. {suggestion(name, tables)}")
    draws = SITE_DRAWS if draws is None else draws
    if name in _HELD_OUT:
        return _held_out_table(fit, draws)
    samples = fit.samples(draws)
    with threadpool_limits(1):
        return fit.model.table(name, samples, np.random.default_rng(fit.settings.seed))


def _held_out_table(fit: FittedModel, draws: int) -> pd.DataFrame:
    """On the transformed scale: a row per outcome, and one for all."""
    targets = targets_from(fit.held_out)
    usable = np.flatnonzero(~np.isnan(targets.terms).any(axis=1))
    values, targets = fit.held_out.values.reshape(len(targets), -1)[usable], targets[usable]
    wanted = replace(predictands(fit, targets, draws, latent=False), transform=TRANSFORMS["none"])
    found = pointwise(fit, wanted, targets, draws, 0.95, None)
    seen, misfit, penalty = ~np.isnan(values), (values - found["mean"]) ** 2, found["sd"] ** 2
    covered = (found["lower"] <= values) & (values <= found["upper"])
    parts = {"values": seen, "G": misfit, "P": penalty, "D": misfit + penalty, "covered": covered}
    sums = {name: np.where(seen, part, 0).sum(axis=0) for name, part in parts.items()}
    totals = {name: np.append(each, each.sum()) for name, each in sums.items()}
    return pd.DataFrame({"variable": [*fit.observations.variables, "all"]} | totals)


def predictive_checks(fit: FittedModel, draws: int) -> xr.Dataset:
    """Each statistic for the `data`, and its `lower`, `median` and `upper` value over the replicates."""
    fitted = fit.observations
    xy, terms, data, replicates = _replicated(fit, draws)
    sets = np.concatenate([data[None], np.where(np.isnan(data), np.nan, replicates)])
    probabilities = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    quantiles = np.nanquantile(sets, probabilities, axis=(1, 2)).transpose(1, 2, 0)
    unit = per_variable(fitted.scale_units)
    about = {"long_name": "quantile of the transformed values", "units": unit}
    checks = xr.Dataset(
        {"quantiles": (("of", "variable", "probability"), _with_band(quantiles), about)},
        {"of": ["data", *_BAND], "variable": list(fitted.variables), "probability": probabilities},
        {"replicates": draws, "sites": len(xy), "times": data.shape[1]},
    )
    if fitted.covers_an_area and len(xy) > 3:
        for j, name in enumerate(fitted.variables):
            seen = ~np.isnan(data[..., j])
            if (family := fitted.families[j]).has_df:
                sets[..., j] = [family.tempered(each, each) for each in sets[..., j]]
            basis = np.linalg.qr(terms[seen][:, fitted.design.columns_of(name)])[0]
            sets[:, seen, j] -= sets[:, seen, j] @ basis @ basis.T
        lags, values = variograms(xy, sets)
        about = {"long_name": "semivariance of the residuals from least squares", "units": f"({unit})^2"}
        checks["variogram"] = (("of", "variable", "other", "lag"), _with_band(values), about)
        checks = checks.assign_coords(lag=lags, other=list(fitted.variables))
    return checks


def empirical_variogram(observed: Observations) -> xr.DataArray:
    """Of the values as they are, shaped as that of `predictive_checks`, with only the `data`."""
    values = observed.values.reshape(len(observed.sites), -1, len(observed.variables))
    sites, times = _sample(~np.isnan(values))
    lags, found = variograms(observed.xy[sites], values[np.ix_(sites, times)][None])
    names = list(observed.variables)
    return xr.DataArray(found, {"of": ["data"], "variable": names, "other": names, "lag": lags})


def variograms(xy: Floats, sets: Floats) -> tuple[Floats, Floats]:
    """Half the mean product of two outcomes' differences between sites at one time, by distance.

    `sets` is (set, site, time, outcome), with the same gaps in each set. The result is the bins' mean
    distances, and (set, outcome, outcome, bin), NaN where no pair of sites has both outcomes.
    """
    pairs = np.triu_indices(len(xy), 1)
    distance = distances(xy)[pairs]
    near = distance <= np.quantile(distance, 0.75)
    pairs, distance = (pairs[0][near], pairs[1][near]), distance[near]
    # Bins widen with distance, since the short lags say most about the range and the nugget.
    edges = np.quantile(distance, np.linspace(0, 1, np.clip(len(distance) // 6, 2, _BINS) + 1)[1:-1] ** 2)
    bins = np.unique(np.searchsorted(edges, distance), return_inverse=True)[1]
    outcomes = sets.shape[-1]
    result = np.empty((len(sets), outcomes, outcomes, bins.max() + 1))
    for j, k in zip(*np.triu_indices(outcomes), strict=True):
        both = ~np.isnan(sets[0, ..., j] + sets[0, ..., k])
        counts = np.bincount(bins, (1.0 * both @ both.T)[pairs])
        for number, values in enumerate(sets):
            a, b = np.where(both, values[..., j], 0), np.where(both, values[..., k], 0)
            half = (a * b) @ both.T - a @ b.T
            sums = np.bincount(bins, (half + half.T)[pairs])
            result[number, j, k] = result[number, k, j] = sums / np.where(counts, 2 * counts, np.nan)
    return np.bincount(bins, distance) / np.bincount(bins), result


def _replicated(fit: FittedModel, draws: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Coordinates, terms, data (site, time, outcome) and replicates, at a sample of a large set."""
    fitted = fit.observations
    shape = len(fitted.sites), 1 if fitted.times is None else len(fitted.times)
    rows = np.arange(shape[0] * shape[1]).reshape(shape)
    values = fitted.values.reshape(rows.size, -1)
    sites, times = _sample(~np.isnan(values).reshape(*shape, -1))
    rows = rows[np.ix_(sites, times)]
    targets = targets_from(fitted)[rows.ravel()]
    terms = np.nan_to_num(targets.terms)
    # A model that is the same everywhere gives wholly new fields if its sites are moved far from the data.
    shift = 1e6 * np.nan_to_num(np.ptp(fitted.xy)) * fit.model.shift_invariant
    moved = replace(targets, xy=targets.xy + shift, terms=np.where(np.isnan(targets.terms), 1.0, terms))
    replicates = np.concatenate(list(fit.simulations(moved, draws, False, "Replicating")))
    replicates = replicates.reshape(draws, *rows.shape, -1)
    sizes = None if targets.sizes is None else targets.sizes.reshape(*rows.shape, -1)
    data, replicates = fitted.linked(values[rows], sizes), fitted.linked(replicates, sizes)
    return fitted.xy[sites], terms.reshape(*rows.shape, -1), data, replicates


def _sample(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sites and the times that stand for a large set. `known` is (site, time, outcome)."""
    return _spread_over(known.max(axis=1), _MOST_SITES), _spread_over(known.max(axis=0), _MOST_TIMES)


def _spread_over(known: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` rows of (row, outcome), such that an outcome that is seldom measured keeps its share."""
    order = np.random.default_rng(0).permutation(len(known))
    share = most if len(known) <= most else most // known.shape[1]
    return np.unique(np.concatenate([order[column[order]][:share] for column in known.T]))


def _with_band(statistics: Floats) -> Floats:
    return np.concatenate([statistics[:1], np.quantile(statistics[1:], list(_BAND.values()), axis=0)])
