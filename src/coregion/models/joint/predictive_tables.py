"""The joint models' tables: model choice, leave-one-out densities, and the fields at the sites."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from coregion.data.observations import Observations
from coregion.data.targets import Targets, targets_from
from coregion.data.transforms import TRANSFORMS
from coregion.models.joint.prediction import JointPredictor
from coregion.models.predictive import NormalMixture

DESCRIPTIONS = {
    "gelfand-ghosh": "posterior predictive loss in sample: fit G, penalty P and their sum D; lower is better",
    "leave-one-out": "each value's log density, mean and sd given all the other values",
    "fields": "the recovered spatial field v(s) of each outcome at each site",
}


def table(
    name: str, observations: Observations, predictor: Callable[[Targets], JointPredictor]
) -> pd.DataFrame:
    """All are on the transformed scale. `predictor` is made from the rows to condition on, here none."""
    sites = targets_from(observations)
    makers = {"gelfand-ghosh": _gelfand_ghosh, "leave-one-out": _leave_one_out, "fields": _fields}
    return makers[name](predictor(sites[:0]), sites)


def _gelfand_ghosh(predictor: JointPredictor, sites: Targets) -> pd.DataFrame:
    """A replicate shares the field with its measurement, and has a new error."""
    measurements = predictor.measurements
    pull, precision = predictor.precision_parts()
    nugget = predictor.tau2[:, measurements.outcome]
    errors = nugget * pull
    fit = errors.mean(axis=0) ** 2
    penalty = errors.var(axis=0) + (2 * nugget - nugget**2 * precision).mean(axis=0)
    spans = [*measurements.spans, slice(None)]
    losses = pd.DataFrame(
        [(len(fit[span]), fit[span].sum(), penalty[span].sum()) for span in spans],
        columns=["values", "G", "P"],
    )
    losses.insert(0, "variable", [*predictor.names, "all"])
    return losses.assign(D=losses["G"] + losses["P"])


def _leave_one_out(predictor: JointPredictor, sites: Targets) -> pd.DataFrame:
    """Exact for the fields, and by truncated importance sampling for the parameters."""
    measurements = predictor.measurements
    pull, precision = predictor.precision_parts()
    log_density = 0.5 * (np.log(precision / (2 * np.pi)) - pull**2 / precision)
    weights = np.exp(log_density.min(axis=0) - log_density)
    weights = np.minimum(weights, weights.mean(axis=0) * np.sqrt(len(weights)))
    weights /= weights.sum(axis=0)
    errors, best = pull / precision, log_density.max(axis=0)
    error = (weights * errors).sum(axis=0)
    result = pd.DataFrame(
        {
            "site": predictor.known.sites[measurements.site],
            "variable": np.array(predictor.names, object)[measurements.outcome],
            "value": measurements.value,
            "mean": measurements.value - error,
            "sd": np.sqrt((weights * (1 / precision + (errors - error) ** 2)).sum(axis=0)),
            "log_density": best + np.log((weights * np.exp(log_density - best)).sum(axis=0)),
            "effective_draws": 1 / (weights**2).sum(axis=0),
        }
    )
    return result.iloc[np.argsort(measurements.site, kind="stable")].reset_index(drop=True)


def _fields(predictor: JointPredictor, sites: Targets) -> pd.DataFrame:
    # A site with no value may lack its covariates too, and the loadings can need them.
    sites = sites[np.isin(sites.sites, predictor.known.sites) | ~np.isnan(sites.terms).any(axis=1)]
    means, covariances = predictor.fields(sites)
    mixture = NormalMixture(means, np.sqrt(np.maximum(covariances.diagonal(axis1=-2, axis2=-1), 0)))
    columns = dict(zip(("mean", "sd"), mixture.moments(TRANSFORMS["none"]), strict=True))
    columns |= {
        name: mixture.quantile(q) for name, q in (("lower", 0.025), ("median", 0.5), ("upper", 0.975))
    }
    index = pd.MultiIndex.from_product([sites.sites, predictor.names], names=["site", "variable"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
