"""Submit, status and cancel for the generic cluster profile: python -m coregion.studies.schedulers VERB ...

COREGION_SCHEDULER names the scheduler if it cannot be told from the commands on the path, and
COREGION_SUBMIT_FLAGS adds flags such as a queue or an account.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from coregion.messages import InputError, suggestion

_LOGS = Path(".snakemake/cluster-logs")


@dataclass(frozen=True)
class Scheduler:
    submit: str
    status: str
    active: str
    """Matches the status command's output while the job waits or runs."""
    cancel: str
    script_on_input: bool = False


SCHEDULERS = {
    "slurm": Scheduler(
        "sbatch --parsable -J {name} -c {threads} --mem {mb} -t {minutes} -o {logs}/%j.log",
        "squeue -h -o %T -j {job}",
        r"PENDING|CONFIGURING|RUNNING|COMPLETING|SUSPENDED|REQUEUE",
        "scancel",
    ),
    "pbs": Scheduler(
        "qsub -V -N {name} -l select=1:ncpus={threads}:mem={mb}mb -l walltime={clock}:00 -j oe -o {logs}",
        "qstat -f {job}",
        r"job_state = [^CFX]",
        "qdel",
    ),
    "sge": Scheduler(
        "qsub -terse -V -cwd -N {name} -pe smp {threads} -l h_vmem={mb_each}M,h_rt={clock}:00 -j y -o {logs}",
        "qstat -j {job}",
        r"job_number",
        "qdel",
    ),
    "lsf": Scheduler(
        "bsub -J {name} -n {threads} -R span[hosts=1] -M {mb}MB -W {clock} -o {logs}/%J.log",
        "bjobs -noheader -o stat {job}",
        r"PEND|RUN|SUSP|WAIT|PROV",
        "bkill",
        script_on_input=True,
    ),
}
_NO_ANSWER = re.compile(
    r"(unable|cannot|could not|failed) (to )?(contact|connect)|timed out|not responding", re.I
)


def scheduler() -> Scheduler:
    commands = {"sbatch": "slurm", "bsub": "lsf", "qconf": "sge", "qsub": "pbs"}
    name = os.environ.get("COREGION_SCHEDULER") or next(
        (n for c, n in commands.items() if shutil.which(c)), None
    )
    if name is None:
        raise InputError(
            "there is no sbatch, bsub or qsub on the path. Run this on the cluster's login node."
        )
    if name not in SCHEDULERS:
        raise InputError(
            f"COREGION_SCHEDULER: there is no scheduler '{name}'. {suggestion(name, SCHEDULERS)}"
        )
    return SCHEDULERS[name]


def submit(threads: str, megabytes: str, minutes: str, script: str) -> str:
    """The job's id, joined by @ to the file in which it will leave its exit status."""
    chosen, logs = scheduler(), _LOGS.absolute()
    logs.mkdir(parents=True, exist_ok=True)
    mb, length = int(float(megabytes)), int(float(minutes))
    token = os.urandom(6).hex()
    # Schedulers forget a job when it ends unless accounting is on, so the job records its own fate.
    fate, wrapper = shlex.quote(str(logs / f"{token}.status")), logs / f"{token}.sh"
    wrapper.write_text(f"#!/bin/sh\nsh {shlex.quote(str(Path(script).absolute()))}\necho $? > {fate}\n")
    values = {
        "name": "coregion",
        "threads": threads,
        "mb": mb,
        "mb_each": -(-mb // int(threads)),
        "logs": logs,
    }
    values |= {"minutes": length, "clock": f"{length // 60}:{length % 60:02}"}
    command = [word.format(**values) for word in chosen.submit.split()]
    command += shlex.split(os.environ.get("COREGION_SUBMIT_FLAGS", ""))
    if chosen.script_on_input:
        done = subprocess.run(command, input=wrapper.read_text(), capture_output=True, text=True)
    else:
        done = subprocess.run([*command, wrapper], capture_output=True, text=True)
    job = re.search(r"\d[\w.-]*", done.stdout)
    if done.returncode or not job:
        raise InputError(f"{command[0]} refused the job: {done.stderr.strip()} See COREGION_SUBMIT_FLAGS.")
    return f"{job[0]}@{token}"


def status(job: str) -> str:
    number, _, token = job.partition("@")
    chosen = scheduler()
    done = subprocess.run(chosen.status.format(job=number).split(), capture_output=True, text=True)
    if re.search(chosen.active, done.stdout) or _NO_ANSWER.search(done.stderr):
        return "running"
    # Listing the folder makes a network file system look again.
    fates = [path for path in _LOGS.iterdir() if path.name == f"{token}.status"]
    return "success" if fates and fates[0].read_text().strip() == "0" else "failed"


def cancel(*jobs: str) -> str:
    subprocess.run([scheduler().cancel, *(job.partition("@")[0] for job in jobs)])
    return ""


_VERBS: dict[str, Callable[..., str]] = {"submit": submit, "status": status, "cancel": cancel}

if __name__ == "__main__":
    try:
        print(_VERBS[sys.argv[1]](*sys.argv[2:]))
    except InputError as error:
        sys.exit(f"error: {error}")
