"""The joint LMC on 250 sites by 2 outcomes, beside NumPyro; and the memory that a 500 x 500 map takes."""

import tempfile
from pathlib import Path

from measure import COREGION, HERE, against_numpyro, measure

FLAGS = [
    *("--model", "lmc", "--outcomes", "income,price", "--covariates", "z1,z2"),
    *("--prior", "beta=normal(mean=0, sd=1000)", "--prior", "T=inverse_wishart(df=3, scale=1)"),
    *("--prior", "tau2=inverse_gamma(shape=2, scale=0.1)", "--prior", "phi=uniform(low=0.1, high=3)"),
]


def large_grid() -> None:
    with tempfile.TemporaryDirectory() as folder:
        fit = Path(folder, "fit.nc")
        measure([*COREGION, "fit", HERE / "workloads/joint.csv", *FLAGS, "--chains", "1", "-o", fit])
        cost = measure([*COREGION, "predict", fit, "--grid", "500x500", "-o", Path(folder, "map.nc")])
    print(f"  a 500 x 500 grid from 200 draws: {cost}")


if __name__ == "__main__":
    against_numpyro("joint", FLAGS, 15_000, ["--warmup", "250", "--draws", "700", "--dense"])
    large_grid()
