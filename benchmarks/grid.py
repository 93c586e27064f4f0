"""The time and memory that a 500 x 500 map takes, from a fit of the joint workload."""

import tempfile
from pathlib import Path

from joint import FLAGS
from measure import COREGION, HERE, measure

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fit = Path(folder, "fit.nc")
        measure([*COREGION, "fit", HERE / "workloads/joint.csv", *FLAGS, "--chains", "1", "-o", fit])
        cost = measure([*COREGION, "predict", fit, "--grid", "500x500", "-o", Path(folder, "map.nc")])
    print(f"a 500 x 500 grid from 200 draws: {cost}")
