"""The tables of the Gaussian models of one time, and each value's density given all the others."""

import numpy as np
import pandas as pd

from coregion.arrays import Floats
from coregion.data.targets import Targets
from coregion.data.transforms import TRANSFORMS
from coregion.families.measured import log_normal
from coregion.gp.predict_families import FamilyPredictor, forgetting
from coregion.gp.predictor import GaussianPredictor


def log_densities(predictor: GaussianPredictor | FamilyPredictor) -> Floats:
    """Of each value that is not censored, given all the others, in the order of the sites."""
    if isinstance(predictor, FamilyPredictor):
        measurements, densities = predictor.measurements, predictor.left_out()[0]
        censored = np.flatnonzero(predictor.fitted.censored[measurements.cells])
    else:
        measurements, densities = predictor.solver.measurements, log_normal(*predictor.left_out())
        censored = measurements.censored
    order = np.argsort(measurements.site, kind="stable")
    return densities[:, order[~np.isin(order, censored)]]


def replicate_losses(predictor: GaussianPredictor) -> tuple[Floats, Floats]:
    """Each measurement's fit and penalty. A replicate shares its field, and has a new error."""
    errors, variances = predictor.left_out()
    nugget = predictor.nuggets[:, predictor.solver.measurements.outcome]
    errors *= nugget / variances
    return errors.mean(axis=0) ** 2, errors.var(axis=0) + (2 * nugget - nugget**2 / variances).mean(axis=0)


def gelfand_ghosh(predictor: GaussianPredictor, sites: Targets) -> pd.DataFrame:
    measurements, (fit, penalty) = predictor.solver.measurements, replicate_losses(predictor)
    losses = pd.DataFrame(
        [
            (name, len(fit[span]), fit[span].sum(), penalty[span].sum())
            for name, span in zip(
                [*predictor.outcomes, "all"], [*measurements.spans, slice(None)], strict=True
            )
        ],
        columns=["variable", "values", "G", "P"],
    )
    return losses.assign(D=losses["G"] + losses["P"])


def leave_one_out(predictor: GaussianPredictor | FamilyPredictor, sites: Targets) -> pd.DataFrame:
    """Exact for the fields, and by truncated importance sampling for the parameters."""
    if isinstance(predictor, FamilyPredictor):
        measurements, (log_density, parts) = predictor.measurements, predictor.left_out()
        names, values = predictor.fitted.variables, predictor.fitted.values[measurements.cells]
        mean, sd = np.hstack([part.moments(TRANSFORMS["none"]) for part in parts])[..., 0]
        weights = forgetting(log_density)
    else:
        measurements, (errors, variances) = predictor.solver.measurements, predictor.left_out()
        names, values = tuple(predictor.outcomes), measurements.value
        weights = forgetting(log_density := log_normal(errors, variances))
        error = (weights * errors).sum(axis=0)
        mean, sd = values - error, np.sqrt((weights * (variances + (errors - error) ** 2)).sum(axis=0))
    best = log_density.max(axis=0)
    result = pd.DataFrame(
        {
            "site": sites.sites[measurements.cells[0]],
            "variable": np.array(names, object)[measurements.outcome],
            "value": values,
            "mean": mean,
            "sd": sd,
            "log_density": best + np.log((weights * np.exp(log_density - best)).sum(axis=0)),
            "effective_draws": 1 / (weights**2).sum(axis=0),
        }
    )
    return result.iloc[np.argsort(measurements.site, kind="stable")].reset_index(drop=True)


def fields(predictor: GaussianPredictor, sites: Targets) -> pd.DataFrame:
    # A site with no value may lack its covariates too, and the loadings can need them.
    usable = ~np.isnan(sites.terms.sum(axis=1))
    usable[predictor.solver.measurements.kept] = True
    mixture = predictor.fields(sites := sites[usable])
    columns = dict(zip(("mean", "sd"), mixture.moments(TRANSFORMS["none"]), strict=True))
    columns |= {
        name: mixture.quantile(q) for name, q in (("lower", 0.025), ("median", 0.5), ("upper", 0.975))
    }
    index = pd.MultiIndex.from_product([sites.sites, predictor.outcomes], names=["site", "variable"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
