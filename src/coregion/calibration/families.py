"""Counts, proportions and heavy tails: a Gaussian case's values become the linear predictors."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from coregion.calibration import dynamic, joint
from coregion.calibration.case import Case, Truth, censored, with_neighbours


def observed_as(case: Case, **families: str) -> Case:
    """The `case` must take `heavy`, which names the outcomes that it is to leave without a nugget."""

    def simulate(rng: np.random.Generator) -> tuple[pd.DataFrame, Truth]:
        heavy = [name for name, family in families.items() if family == "student"]
        frame, truth = case.simulate(rng, heavy=heavy)  # type: ignore[call-arg]
        frame["size"] = sizes = rng.choice([1, 3, 10, 100], len(frame))
        for name, family in families.items():
            eta = frame[name].fillna(0).to_numpy()
            if family == "student":
                truth[f"df[{name}]"] = df = rng.gamma(4, 1)
                values = eta + np.sqrt(truth[f"tau2[{name}]"]) * stats.t(df).rvs(len(eta), rng)
            else:
                values = (
                    rng.poisson(sizes * np.exp(eta))
                    if family == "poisson"
                    else rng.binomial(sizes, expit(eta))
                )
            frame[name] = np.where(frame[name].isna(), np.nan, values)
        return frame, truth

    sizes = {name: "size" for name, family in families.items() if family != "student"}
    priors = {"df": "gamma(shape=4, rate=1)"} if "student" in families.values() else {}
    flags = {"family": families, "priors": case.flags["priors"] | priors} | ({"size": sizes} if sizes else {})
    return Case(case.flags | flags, simulate)


_LMC, _SPACE_TIME = joint.CASES["lmc"], dynamic.space_time_case(scales=1)
CASES = {f"lmc {name}": observed_as(_LMC, a=name, b=name) for name in ("poisson", "binomial", "student")}
CASES |= {
    "lmc poisson and normal": observed_as(_LMC, a="poisson"),
    "lmc binomial and student with neighbours": with_neighbours(observed_as(_LMC, a="binomial", b="student")),
    "lmc student and normal censored": censored(observed_as(_LMC, a="student")),
    "space-time poisson and student": observed_as(_SPACE_TIME, a="poisson", b="student"),
}
