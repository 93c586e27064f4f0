"""Residuals: each measurement beside what the fit predicts from the other measurements."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from coregion.arrays import Floats, Integers
from coregion.data.targets import Targets, targets_from
from coregion.data.transforms import TRANSFORMS
from coregion.gp.predict_families import FamilyPredictor
from coregion.gp.predictive import Marginals, Predictor
from coregion.gp.predictor import GaussianPredictor
from coregion.inference.fitting import FittedModel, validate
from coregion.models.responses import Responses

_MOST_VALUES, _FOLDS = 5000, 10
_MOST_WORK = 2_000_000
"""Values times draws, for a model without time."""


@dataclass(frozen=True)
class Residuals:
    """On the transformed scale. The arrays are shaped as the values, with NaN where there is no residual."""

    predicted: Floats
    standardised: Floats
    """The value less its prediction, over the prediction's standard deviation.

    Where a family is not normal, it is the normal score of the value's place in the predictive distribution.
    """
    method: str


def residuals(fit: FittedModel, draws: int) -> Residuals:
    """The parameters keep their posterior from all the data, so nothing is sampled again."""
    fitted, rng = fit.observations, np.random.default_rng(fit.settings.seed)
    values = fitted.values
    with threadpool_limits(1):
        if fit.model.timed:
            found = _by_folds(fit, draws, rng)
            method = "hidden along with up to a tenth of the others, and predicted from the rest"
        else:
            targets = targets_from(fitted)
            targets = replace(targets, monitor=np.arange(len(targets)))
            predictor = fit.predictor(targets, min(draws, max(10, _MOST_WORK // values.size)))
            method = "predicted from all the other values"
            if isinstance(predictor, GaussianPredictor):
                found = _left_out(predictor, values)
            elif isinstance(predictor, FamilyPredictor):
                found = _scores_left_out(predictor, values, rng)
            else:
                found = _compared(predictor, targets, values, rng)
                method = "predicted by a fit that has seen it, which flatters the model"
    mean, standardised = np.where(np.isnan(values), np.nan, found.reshape(2, *values.shape))
    return Residuals(mean, standardised, method)


def _left_out(predictor: GaussianPredictor, values: Floats) -> Floats:
    measurements, (errors, variances) = predictor.solver.measurements, predictor.left_out()
    found, error = np.full((2, *values.shape), np.nan), errors.mean(axis=0)
    found[:, measurements.cells[0], measurements.outcome] = (
        measurements.value - error,
        error / np.sqrt(variances.mean(axis=0) + errors.var(axis=0)),
    )
    return found


def _scores_left_out(predictor: FamilyPredictor, values: Floats, rng: np.random.Generator) -> Floats:
    measurements, found = predictor.measurements, np.full((2, *values.shape), np.nan)
    for j, (span, marginals) in enumerate(zip(measurements.spans, predictor.left_out()[1], strict=True)):
        sites = measurements.cells[0][span]
        found[:, sites, j] = _scores(marginals, values[sites, j, None], rng)[..., 0]
    return found


def _by_folds(fit: FittedModel, draws: int, rng: np.random.Generator) -> Floats:
    """Of a large set, only a random sample of the values is predicted."""
    fitted = fit.observations
    every = targets_from(fitted)
    every = replace(every, monitor=np.arange(len(every)) // fitted.values.shape[1])
    found = np.full((2, len(every), len(fitted.variables)), np.nan)
    samples, hidden = fit.samples(max(2, draws // _FOLDS)), np.flatnonzero(Responses(fitted).hidden)
    for cells in _folds(fitted.values, rng):
        values = fitted.values.copy()
        values.flat[cells] = np.nan
        kind, options, priors = validate(fit.settings)
        model = kind(replace(fitted, values=values), options, priors)
        rest = samples.isel(cell=~np.isin(hidden, cells)) if "eta" in samples else samples
        rows, outcomes = np.divmod(cells, len(fitted.variables))
        observed = fitted.values.reshape(len(every), -1)[rows]
        compared = _compared(model.predictor(rest, every[:0], rng), every[rows], observed, rng)
        found[:, rows, outcomes] = compared[:, np.arange(len(rows)), outcomes]
    return found


def _folds(values: Floats, rng: np.random.Generator) -> list[Integers]:
    """Positions among the flat values. A series keeps its first and last, which may define its record."""
    seen = ~np.isnan(values)
    inner = seen & (seen.cumsum(axis=1) > 1) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 1)
    cells = rng.permutation(np.flatnonzero(inner))[:_MOST_VALUES]
    size = max(1, -(-int(inner.sum()) // _FOLDS))
    return [np.sort(cells[start : start + size]) for start in range(0, len(cells), size)]


def _compared(predictor: Predictor, targets: Targets, values: Floats, rng: np.random.Generator) -> Floats:
    """(2, target, variable): predictions and residuals. A term may be unknown where there is no value."""
    known = replace(targets, terms=np.where(np.isnan(targets.terms), 1.0, targets.terms))
    marginals = predictor.marginals(known, False)
    if isinstance(predictor, FamilyPredictor):
        return _scores(marginals, values, rng)
    mean, sd = marginals.moments(TRANSFORMS["none"])
    return np.array([mean, (values - mean) / sd])


def _scores(marginals: Marginals, values: Floats, rng: np.random.Generator) -> Floats:
    chances = np.clip(marginals.pit(values, rng), 1e-9, 1 - 1e-9)
    return np.array([marginals.moments(TRANSFORMS["none"])[0], ndtri(chances)])
