"""Counts beside NumPyro, heavy tails beside the normal model, and counts at 10,000 sites.

python benchmarks/families.py [rongelap] [gambia] [wild] [large]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from hold_outs import r_original
from large import network
from measure import COREGION, against_numpyro, measure
from scipy.spatial.distance import cdist

import coregion
from coregion.examples import create_example


def _flags(family: str, outcome: str, size: str, scales: tuple[float, float, float]) -> list[str]:
    priors = (
        "beta=normal(mean=0, sd=5)",
        f"T=inverse_wishart(df=4, scale={2 * scales[0]})",
        f"tau2=lognormal(mean={scales[1]}, sd=1)",
        f"phi=lognormal(mean={scales[2]}, sd=1)",
    )
    flags = ["--model", "lmc", "--family", family, "--outcomes", outcome, "--size", size]
    return flags + [word for prior in priors for word in ("--prior", prior)]


def rongelap(folder: Path) -> None:
    """Large counts: gamma rays at 157 places (Diggle, Tawn & Moyeed 1998)."""
    island = r_original("counts/rongelap.rda", folder)["rongelap"]
    frame = pd.DataFrame(island["coords"] / 1000, columns=["x", "y"])
    frame.assign(seconds=island["units.m"], count=island["data"]).to_csv(
        data := folder / "data.csv", index=False
    )
    flags = _flags("poisson", "count", "seconds", (0.3, -3, 2))
    against_numpyro("rongelap", flags, 40_000, ["--draws", "8000"], data)


def gambia(folder: Path) -> None:
    """Small counts: children with malaria in 65 villages (Diggle et al. 2002), with the villages' means."""
    create_example("gambia", folder)
    villages = pd.read_csv(folder / "villages.csv")
    villages.assign(x=villages["x"] / 1000, y=villages["y"] / 1000).to_csv(
        data := folder / "data.csv", index=False
    )
    flags = _flags("binomial", "positive", "children", (1, -2, -2.5))
    flags += ["--covariates", "age,netuse,treated,green,phc"]
    for form in ("gambia", "gambia-white"):
        against_numpyro(form, flags, 80_000, ["--draws", "8000"], data)


def wild(folder: Path, replicates: int = 20) -> None:
    """160 sites, of which 5% are out by 5 to 15 sds of the outcome, and 300 new sites."""
    errors = {}
    for replicate in range(replicates):
        rng = np.random.default_rng(replicate)
        xy = rng.uniform(0, 100, (460, 2))
        truth = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 25)) @ rng.standard_normal(460)
        frame = pd.DataFrame(xy, columns=["x", "y"]).assign(a=truth + 0.3 * rng.standard_normal(460))
        gross = (np.arange(160) % 20 == 0) * rng.choice([-1, 1], 160) * rng.uniform(5, 15, 160)
        for data, train in (("clean", frame[:160]), ("wild", frame[:160].assign(a=frame["a"][:160] + gross))):
            for family in ("normal", "student"):
                with warnings.catch_warnings(action="ignore"):
                    fit = coregion.LMC("a", family=family).fit(train, chains=1, draws=500)
                    found = fit.predict(frame[160:][["x", "y"]])["mean"].to_numpy()
                errors.setdefault((data, family), []).append(np.mean((found - frame["a"][160:]) ** 2))
    for data in ("clean", "wild"):
        normal, student = (np.mean(errors[data, family]) ** 0.5 for family in ("normal", "student"))
        print(f"{data} data: error {normal:.4f} normal, {student:.4f} student; ratio {student / normal:.3f}")


def large(folder: Path) -> None:
    """With the default priors and run, on two cores. The median count is about 3."""
    frame = network(10_000, True, 0)
    frame["a"] = np.random.default_rng(2).poisson(np.exp(frame["a"]))
    flags = [
        "fit",
        "data.csv",
        "--model",
        "lmc",
        "--outcomes",
        "a",
        "--covariates",
        "z1,z2",
        "--family",
        "poisson",
    ]
    frame.to_csv(folder / "data.csv", index=False)
    cost = measure([*COREGION, *flags, "-o", "fit.nc"], 2, folder)
    summary = coregion.load(folder / "fit.nc").summary().set_index("parameter")
    print(f"Poisson counts at 10,000 sites: {cost} in its largest process")
    print(summary[["median", "sd", "rhat", "ess_bulk"]].to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("rongelap", "gambia", "wild", "large"):
        with tempfile.TemporaryDirectory() as scratch:
            {each.__name__: each for each in (rongelap, gambia, wild, large)}[name](Path(scratch))
