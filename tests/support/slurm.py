"""A real one-node Slurm on the loopback address, for as long as a test needs it."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

# Snakemake's plugin drops SLURM_CONF inside jobs, so the file must be at Slurm's default place.
CONFIGURATION = Path("/etc/slurm/slurm.conf")


def settings(folder):
    host = socket.gethostname().partition(".")[0]
    return {
        "ClusterName": "local",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmctldPort": 16817,
        "SlurmdPort": 16818,
        "SlurmUser": "root",
        "AuthType": "auth/munge",
        "AuthInfo": f"socket={folder}/munge.sock",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "JobAcctGatherType": "jobacct_gather/none",
        "MpiDefault": "none",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU_Memory",
        "SlurmdParameters": "config_overrides",
        "MinJobAge": 86400,
        "ReturnToService": 2,
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000 State=UNKNOWN",
        "PartitionName": "main Nodes=ALL Default=YES MaxTime=INFINITE State=UP",
    }


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@contextmanager
def one_node_slurm():
    if os.geteuid() != 0 or not all(map(shutil.which, ("slurmctld", "slurmd", "munged", "sbatch"))):
        pytest.fail("this test needs root, and the packages slurmctld, slurmd, slurm-client and munge")
    if CONFIGURATION.exists():
        pytest.fail(
            f"{CONFIGURATION} exists: this machine has a Slurm of its own, which the test leaves alone"
        )
    with tempfile.TemporaryDirectory(prefix="slurm-") as name:
        folder = Path(name)
        for part in ("state", "spool"):
            (folder / part).mkdir()
        subprocess.run(["mungekey", "--create", "--keyfile", folder / "munge.key"], check=True)
        files = {
            "key-file": "key",
            "socket": "sock",
            "pid-file": "pid",
            "log-file": "log",
            "seed-file": "seed",
        }
        try:
            CONFIGURATION.write_text("".join(f"{key}={value}\n" for key, value in settings(folder).items()))
            subprocess.run(
                ["munged", "-f", *(f"--{k}={folder}/munge.{v}" for k, v in files.items())], check=True
            )
            for daemon in ("slurmctld", "slurmd"):
                subprocess.run([daemon], check=True)
            deadline = time.monotonic() + 60
            while ask("sinfo", "-h", "-o", "%t") != ["idle"]:
                assert time.monotonic() < deadline, "the node did not come up"
                time.sleep(0.5)
            yield
        finally:
            ask("scancel", "--user", "root")
            for path in folder.glob("*.pid"):
                os.kill(int(path.read_text()), signal.SIGTERM)
            time.sleep(2)
            CONFIGURATION.unlink()
