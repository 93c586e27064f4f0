"""Two simulated outcomes at 10,000 and 100,000 sites: 2 chains of 300 warm-up and 300 draws, on two cores.

python benchmarks/large.py [--model lmc] [--sites 10000 100000] [--missing 0.1] [--cores 2]

For a million sites, give --sites 1000000 --warmup 100 --draws 250.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import COREGION, Cost, measure

import coregion

SIDE = 100.0
DECAYS = (0.3, 1.2)
LOADINGS = np.array([[1.0, 0.0], [0.6, 0.8]])
NUGGETS = np.array([0.07, 0.05])
BETA = np.array([[1.0, -0.3, 0.5], [3.0, -0.2, 0.4]])
CHAINS = 2
_CELLS = 2048


def field(decay: float, rng: np.random.Generator) -> np.ndarray:
    """An exact draw on a lattice, by circulant embedding, which owes nothing to nearest neighbours."""
    steps = np.fft.fftfreq(2 * _CELLS) * 2 * SIDE
    spectrum = np.fft.rfft2(np.exp(-decay * np.hypot(steps[:, None], steps))).real
    assert spectrum.min() > 0
    noise = np.fft.rfft2(rng.standard_normal((len(steps),) * 2))
    return np.fft.irfft2(np.sqrt(spectrum) * noise)[:_CELLS, :_CELLS].ravel()


def network(sites: int, nugget: bool, missing: float) -> pd.DataFrame:
    """Sites at random points of the lattice, in a square of 100 km."""
    rng = np.random.default_rng(1)
    fields = np.column_stack([field(decay, rng) for decay in DECAYS])
    cells, z = rng.choice(_CELLS**2, sites, replace=False), rng.standard_normal((sites, 2))
    values = BETA[:, 0] + z @ BETA[:, 1:].T + fields[cells] @ LOADINGS.T
    values += nugget * np.sqrt(NUGGETS) * rng.standard_normal(values.shape)
    values[rng.random(values.shape) < missing] = np.nan
    xy = np.column_stack(np.divmod(cells, _CELLS)) * SIDE / _CELLS
    return pd.DataFrame(np.hstack([xy, z, values]), columns=["x", "y", "z1", "z2", "a", "b"])


def fit(model: str, frame: pd.DataFrame, folder: Path, warmup: int, draws: int, cores: int) -> Cost:
    frame.to_csv(folder / "data.csv", index=False)
    flags = ["--model", model, "--outcomes", "a,b", "--covariates", "z1,z2", "--set", "neighbours=15"]
    run = ["--chains", str(CHAINS), "--warmup", str(warmup), "--draws", str(draws)]
    return measure([*COREGION, "fit", "data.csv", *flags, *run, "-o", "fit.nc"], cores, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="lmc", choices=["lmc", "separable", "conditional-lmc"])
    parser.add_argument("--sites", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--missing", type=float, default=0.0, help="share of the values")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--warmup", type=int, default=300)
    parser.add_argument("--draws", type=int, default=300)
    asked = parser.parse_args()
    seconds = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for sites in asked.sites:
            frame = network(sites, asked.model != "conditional-lmc", asked.missing)
            if not seconds:
                fit(
                    asked.model, frame[:100], folder, 10, 10, asked.cores
                )  # Fills the cache of compiled code.
            cost = fit(asked.model, frame, folder, asked.warmup, asked.draws, asked.cores)
            summary = coregion.load(folder / "fit.nc").summary().set_index("parameter")
            print(f"{asked.model}, {sites:,} sites")
            print(
                f"  fit      {cost} in its largest process; {cost.cpu_seconds / CHAINS:.1f} s of CPU a chain"
            )
            print(f"           R-hat {summary['rhat'].max():.3f}, ESS {summary['ess_bulk'].min():.0f}")
            print(summary[["median", "sd"]].to_string(float_format="{:.4f}".format), flush=True)
            grid = measure([*COREGION, "predict", "fit.nc", "--grid", "100x100", "-o", "map.nc"], 1, folder)
            print(f"  100x100  {grid}", flush=True)
            seconds.append(cost.seconds)
    if len(seconds) > 1:
        print(f"The last fit took {seconds[-1] / seconds[0]:.1f} times as long as the first.")


if __name__ == "__main__":
    main()
