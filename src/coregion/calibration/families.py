"""Counts, proportions and heavy tails: a Gaussian case's values become the linear predictors."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from coregion.arrays import Floats
from coregion.calibration import dynamic, joint
from coregion.calibration.case import Case, Truth, censored, with_neighbours


def observed_as(gaussian: Callable[[Floats], Case], **families: str) -> Case:
    """`gaussian` is told which outcomes have a nugget, as 1s and 0s. A Student error takes its place."""
    case = gaussian(np.array([families.get(name) != "student" for name in "ab"], float))

    def simulate(rng: np.random.Generator) -> tuple[pd.DataFrame, Truth]:
        frame, truth = case.simulate(rng)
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


_LMC, _SPACE_TIME = partial(joint.joint_case, "lmc"), partial(dynamic.space_time_case, scales=1)
CASES = {f"lmc {name}": observed_as(_LMC, a=name, b=name) for name in ("poisson", "binomial", "student")}
CASES |= {
    "lmc poisson and normal": observed_as(_LMC, a="poisson"),
    "lmc binomial and student with neighbours": with_neighbours(observed_as(_LMC, a="binomial", b="student")),
    "lmc student and normal censored": censored(observed_as(_LMC, a="student")),
    "space-time poisson and student": observed_as(_SPACE_TIME, a="poisson", b="student"),
}
