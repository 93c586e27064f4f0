"""The dynamic model on 8 sites by 1,461 days by 4 outcomes: its size, its growth with time, and NumPyro."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from measure import COREGION, HERE, against_numpyro, measure

FLAGS = [
    *("--model", "dynamic", "--outcomes", "PM10,SO2,NO,CO", "--covariates", "temp,temp2"),
    *("--prior", "beta=normal(mean=0, sd=31.62)", "--prior", "W=inverse_wishart(df=4, scale=0.04)"),
    *("--prior", "sigma2_v=inverse_gamma(shape=1, scale=0.01)"),
    *("--prior", "sigma2_m=inverse_gamma(shape=1, scale=0.01)"),
    *("--prior", "phi=uniform(low=0.002565, high=0.1151)"),
]
DATA = HERE / "workloads/dynamic.csv"


def lengthened(copies: int) -> pd.DataFrame:
    """The workload over and over, every other time backward, so that the level has no jump."""
    table = pd.read_csv(DATA, parse_dates=["date"])
    first, day = table["date"].min(), pd.Timedelta(days=1)
    position = (table["date"] - first) // day
    days = position.max() + 1
    return pd.concat(
        table.assign(date=first + day * (copy * days + (days - 1 - position if copy % 2 else position)))
        for copy in range(copies)
    )


def size_and_growth() -> None:
    with tempfile.TemporaryDirectory() as folder:
        fit, longer = Path(folder, "fit.nc"), Path(folder, "longer.csv")
        lengthened(10).to_csv(longer, index=False)
        command = [*COREGION, "fit", *FLAGS, "-o", fit]
        measure([*command, DATA, "--chains", "1", "--draws", "10", "--warmup", "10"])  # Compiles.
        print(f"default run: {measure([*command, DATA])}; the file has {fit.stat().st_size / 1e6:.1f} MB")
        short, long = (measure([*command, data, "--chains", "1"]) for data in (DATA, longer))
    print(f"one chain, 1,461 days: {short}")
    print(f"one chain, 14,610 days: {long}; {long.cpu_seconds / short.cpu_seconds:.1f} times as long")


if __name__ == "__main__":
    size_and_growth()
    if "--alone" not in sys.argv:
        against_numpyro("dynamic", FLAGS, 15_000, ["--warmup", "700", "--draws", "6000"])
