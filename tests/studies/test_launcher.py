import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from coregion.studies.layout import WORKFLOW

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked only on Linux")

HOST = """
import os, sys
from coregion.studies import launcher
launcher.start()
print(os.environ[launcher.ADDRESS], flush=True)
sys.stdin.read()
"""


def children(pid):
    found = subprocess.run(["ps", "-o", "pid=,stat=", "--ppid", str(pid)], capture_output=True, text=True)
    return [int(line.split()[0]) for line in found.stdout.splitlines() if "Z" not in line.split()[1]]


def eventually(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def test_a_job_and_its_command_end_together_and_the_launcher_ends_with_the_run(tmp_path):
    os.mkfifo(tmp_path / "ticket")  # A job that reads it waits for ever.
    command = [sys.executable, WORKFLOW / "scripts/run_step.py", tmp_path / "ticket", "1", tmp_path / "log"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOST], **pipes) as host:
        address = host.stdout.readline().strip()
        (launcher,) = children(host.pid)
        for victim in ("job", "command"):
            environment = os.environ | {"COREGION_LAUNCHER": address}
            with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as client:
                with (tmp_path / "ticket").open("w"):
                    (job,) = children(launcher)
                    os.kill(job if victim == "job" else client.pid, signal.SIGKILL)
                    eventually(lambda: not children(launcher))
                assert client.wait() and ("was killed" in client.stderr.read()) == (victim == "job")
    assert not Path(address).parent.exists() and not Path(f"/proc/{launcher}").exists()
