import shutil
import subprocess
import sys
import time

import pytest
import xarray as xr
from support.project import small_project
from support.slurm import ask, one_node_slurm
from support.workflow import coregion

from coregion import InputError
from coregion.studies import schedulers
from coregion.studies.resources import needs_of
from coregion.studies.step import Step

STUDY = """\
data: stations.csv
outcomes: [a, b]
model: conditional-lmc
paper: plain
analyses:
  long: {chains: 2, draws: 12000, set: {nugget: true}}
"""
PROFILES = {
    # There is no accounting database.
    "slurm": "--slurm-no-account --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2",
    "generic": "",
}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = small_project(tmp_path_factory.mktemp("local"), STUDY)
    with one_node_slurm():
        coregion("run", folder=folder)
        yield xr.load_dataset(folder / "results/mine/posteriors/long.nc", group="posterior")


@pytest.mark.slurm
@pytest.mark.parametrize("profile", PROFILES)
def test_a_cluster_gives_the_local_draws_though_a_job_is_cancelled(profile, local, tmp_path):
    small_project(tmp_path, STUDY)
    command = [
        sys.executable,
        "-m",
        "coregion",
        "run",
        "--profile",
        profile,
        "--",
        *PROFILES[profile].split(),
    ]
    log = tmp_path / "run.log"
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=tmp_path, stdout=output, stderr=output) as run,
    ):
        while not list(tmp_path.glob("results/chains/*/chain-0.npz")):
            assert run.poll() is None, log.read_text()
            time.sleep(0.2)
        (job,) = ask("squeue", "-h", "-t", "running", "-o", "%i")
        ask("scancel", job)
    assert run.returncode == 0, log.read_text()
    assert ask("squeue", "-h", "-t", "all", "-j", job, "-o", "%T") == ["CANCELLED"]
    assert (tmp_path / "results/mine/report.html").exists()
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "results/mine/posteriors/long.nc", group="posterior"), local
    )


@pytest.mark.parametrize(
    ("name", "submitted", "waiting", "asks_for"),
    [
        ("pbs", "41.head", "job_state = Q", "select=1:ncpus=2:mem=3000mb -l walltime=1:30:00"),
        ("sge", "41", "job_number: 41", "-pe smp 2 -l h_vmem=1500M,h_rt=1:30:00"),
        ("lsf", "Job <41> is submitted to queue <normal>.", "PEND", "-M 3000MB -W 1:30"),
    ],
)
def test_the_generic_profile_follows_a_job_on_a_mock_scheduler(
    name, submitted, waiting, asks_for, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:/bin:/usr/bin")
    monkeypatch.setenv("COREGION_SCHEDULER", name)
    monkeypatch.setenv("COREGION_SUBMIT_FLAGS", "-q long")
    chosen = schedulers.SCHEDULERS[name]
    for command, body in (
        (chosen.submit, f'echo "$@" > asked; echo "{submitted}"'),
        (chosen.status, "cat state"),
    ):
        (tmp_path / command.split()[0]).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / command.split()[0]).chmod(0o755)
    (tmp_path / "job.sh").write_text("exit 0")
    job = schedulers.submit("2", "3000", "90", "job.sh")
    assert job.startswith("41") and asks_for in (tmp_path / "asked").read_text()
    assert "-q long" in (tmp_path / "asked").read_text()
    (tmp_path / "state").write_text(waiting)
    assert schedulers.status(job) == "running"
    (tmp_path / "state").write_text("")
    assert schedulers.status(job) == "failed"
    subprocess.run(["sh", *tmp_path.glob(".snakemake/cluster-logs/*.sh")], check=True)
    assert schedulers.status(job) == "success"


def test_no_scheduler_gets_a_message(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda command: None)
    with pytest.raises(InputError, match="login node"):
        schedulers.scheduler()


def test_resources_grow_with_the_data(tmp_path):
    def needs(rows):
        (tmp_path / "table.json").write_text(f'{{"format_version": 1, "rows": {rows}}}')
        size = {"table": tmp_path / "table.json", "outcomes": 2, "dense": True, "length": 1}
        return needs_of(Step("fit", "", [], "", {}, {"size": size}))

    assert needs(60)[1] == 10 and needs(1400)[1] == 640 and needs(1400)[0] > needs(60)[0] + 300
