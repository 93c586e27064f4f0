"""`space-time` with its defaults on large simulated networks.

Name cases to run only those: loss, simulated, days.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import COREGION, Cost, measure, timed_fit

import coregion
from coregion.calibration.dynamic import as_frame, draw_latent


def fit(data: Path, flags: list[str], cores: int) -> tuple[Path, Cost]:
    return timed_fit(data, ["--model", "space-time", *flags], cores)


def simulate(folder: Path, sites: int, days: int, outcomes: int) -> tuple[Path, list[str]]:
    """A square of 300 km, with a tenth of the values missing."""
    rng, together = np.random.default_rng(1), 0.05 * (1 + np.eye(outcomes))
    each = {"rho": [0.7, 0.5, 0.8], "phi": [0.01, 0.03, 0.005], "common": [0.3] * 3, "phi_m": [0.02] * 3}
    truth = {name: values[:outcomes] for name, values in each.items()}
    xy, z = rng.uniform(0, 300, (sites, 2)), rng.normal(size=days) + np.zeros((sites, 1))
    values = draw_latent(rng, xy, days, truth | {"T": together, "T_m": together, "site_share": [0.3] * 3})
    values += 3 + 0.15 * rng.standard_normal(values.shape)
    values[rng.random(values.shape) < 0.1] = np.nan
    as_frame(xy, values, z).to_csv(folder / "simulated.csv", index=False)
    return folder / "simulated.csv", ["--outcomes", ",".join("abc"[:outcomes])]


def simulated(folder: Path) -> None:
    """130 sites, 3 outcomes and 365 days, and then a map of every day."""
    fitted = fit(*simulate(folder, 130, 365, 3), cores=2)[0]
    cost = measure([*COREGION, "predict", fitted, "--grid", "100x100", "-o", folder / "maps.nc"], 2)
    print(f"  maps     {cost}")


def days(folder: Path) -> None:
    """One short chain on 130 sites and one outcome, for 365 days and for ten times as many."""
    for count in (365, 3650):
        data, flags = simulate(folder, 130, count, 1)
        fit(data, [*flags, "--chains", "1", "--draws", "25", "--warmup", "10"], 1)


def loss(folder: Path) -> None:
    """The approximation's posterior against the exact one, on 70 sites, 2 outcomes and 40 days."""
    data, flags = simulate(folder, 70, 40, 2)
    exact, near = (
        coregion.load(fit(data, [*flags, "--set", f"neighbours={count}"], 2)[0])
        .summary()
        .set_index("parameter")
        for count in ("all", "auto")
    )
    shift, ratio = ((near["median"] - exact["median"]) / exact["sd"]).abs(), near["sd"] / exact["sd"]
    for label, each in (("shift of the median, in sds", shift), ("ratio of the sds", ratio)):
        print(f"  {label}: typically {each.median():.2f}, and at most {each.max():.2f} ({each.idxmax()})")


if __name__ == "__main__":
    others = {"loss": loss, "simulated": simulated, "days": days}
    with tempfile.TemporaryDirectory() as scratch:
        # Fills the cache of compiled code.
        data, flags = simulate(Path(scratch), 8, 8, 1)
        for count in ("all", "4"):
            short = coregion.SpaceTime("a", neighbours=count).fit(data, chains=1, draws=4, warmup=0)
        short.predict(grid="2x2")
        for case in sys.argv[1:] or others:
            print(case, flush=True)
            others[case](Path(scratch))
