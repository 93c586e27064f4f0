"""Timing whole processes, and comparing a sampler with NumPyro's on the same workload."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import coregion
from coregion.inference.diagnostics import diagnose

HERE = Path(__file__).parent
COREGION = [sys.executable, "-m", "coregion"]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1") | {
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
}


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    """Well under `seconds` on one core means that the machine was busy with something else."""
    peak_mb: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU), {self.peak_mb:.0f} MB"


def measure(command: list[str | Path], cores: int = 1, folder: Path | None = None) -> Cost:
    """Run a command on that many pinned cores. Memory is that of its largest process."""
    pinned = sorted(os.sched_getaffinity(0))[-cores:]
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env=os.environ | _ONE_THREAD,
            stdout=output,
            stderr=subprocess.STDOUT,
            preexec_fn=lambda: os.sched_setaffinity(0, pinned),
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        output.seek(0)
        text = output.read()
    if process.returncode:
        sys.exit(f"{command} failed:\n{text}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, text)


def timed_fit(data: Path, flags: list[str], cores: int) -> tuple[Path, Cost]:
    out = data.with_name("fit.nc")
    cost = measure([*COREGION, "fit", data, *flags, "-o", out], cores)
    summary = coregion.load(out).summary()
    rhat, size = summary["rhat"].max(), summary["ess_bulk"].min()
    print(f"  fit      {cost} on {cores} core(s); R-hat {rhat:.3f}, {size:.0f} effective draws")
    return out, cost


def against_numpyro(
    workload: str, flags: list[str], draws: int, peer_flags: list[str], data: Path | None = None
) -> None:
    """Print the smallest bulk ESS a second over the peer's parameters, for one chain on one core.

    Our time is the whole `coregion fit` process. The peer's is its warm-up and sampling, without compiling.
    Both are CPU seconds, which other work on the machine disturbs less than it does the clock.
    """
    data = data or HERE / "workloads" / f"{workload}.csv"
    with tempfile.TemporaryDirectory() as folder:
        fit, theirs = Path(folder, "fit.nc"), Path(folder, "peer.csv")
        command = [*COREGION, "fit", data, *flags, "--chains", "1", "-o", fit]
        measure([*command, "--draws", "10", "--warmup", "10"])  # Fills the cache of compiled code.
        cost = measure([*command, "--draws", str(draws)])
        summary = coregion.load(fit).summary().set_index("parameter")
        peer = measure([sys.executable, HERE / "peers/numpyro_peer.py", workload, data, theirs, *peer_flags])
        peer_draws = pd.read_csv(theirs)
    peer_ess = peer_draws.apply(lambda column: diagnose(column.to_numpy()[None])[0])
    peer_seconds = json.loads(peer.output.splitlines()[-1])["seconds"]
    ours = summary["ess_bulk"][peer_ess.index]
    gaps = (summary["median"][peer_ess.index] - peer_draws.median()).abs() / peer_draws.std()
    our_rate, peer_rate = ours.min() / cost.cpu_seconds, peer_ess.min() / peer_seconds
    print(f"{workload} workload")
    print(f"  coregion  {our_rate:9,.1f} ESS/s: {ours.min():,.0f} for {ours.idxmin()} in {cost}")
    print(f"  NumPyro   {peer_rate:9,.1f} ESS/s: {peer_ess.min():,.0f} for {peer_ess.idxmin()}")
    print(f"            in {peer_seconds} s of CPU; with compiling, {peer}")
    print(f"            {peer.output.splitlines()[-2]}")
    print(f"  ratio     {our_rate / peer_rate:9,.0f}")
    print(f"  medians   differ by at most {gaps.max():.3f} sd, for {gaps.idxmax()}", flush=True)
