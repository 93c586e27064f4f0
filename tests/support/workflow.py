"""Running the installed command as a user does."""

import os
import re
import subprocess
import sys

import pandas as pd

from support.agencies import TROUBLES, agency, point_at


def coregion(*arguments, folder=None, status=0, **environment):
    """The finished process, which must have ended with `status` and without a traceback."""
    done = subprocess.run(
        [sys.executable, "-m", "coregion", *map(str, arguments)],
        cwd=folder,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def jobs_of(done):
    """The jobs that a run, or a dry run, named: {'fit example/base', ...}."""
    return set(re.findall(r"^Job \d+: (.*)$", done.stdout + done.stderr, re.MULTILINE))


def run_paper(folder, study, source, *more, **environment):
    """Run one paper's quick preset (in a new project, unless there is one), and check its page."""
    if not (folder / "Snakefile").exists():
        coregion("init", folder, "--papers")
    coregion("run", study, "--preset", "quick", "--source", source, *more, folder=folder, **environment)
    results = folder / "results"
    exhibits = pd.read_csv(results / "exhibits.csv").query("study == @study").set_index("exhibit")
    page = (results / study / "report.html").read_text()
    assert all((results / file).stat().st_size > 0 for file in exhibits["file"])
    assert all(f'id="{name}"' in page for name in exhibits.index)
    assert "<script" not in page and not re.search(r'(src|href)="(https?:)?//', page)
    return exhibits


def run_archive(folder, study, files, **environment):
    """As `run_paper`, downloading `files` from a loopback server that gives each kind of trouble first."""
    coregion("init", folder, "--papers")
    environment = {"no_proxy": "127.0.0.1", "COREGION_MIRROR": ""} | environment
    with agency(files) as server:
        point_at(server, folder)
        server.script = [404]
        flags = "--preset", "quick", "--source", "archive"
        refusal = coregion("run", study, *flags, folder=folder, status=2, **environment).stderr
        assert server.address in refusal and "results/raw/" in refusal
        server.script = [*TROUBLES, 200]
        return run_paper(folder, study, "archive", **environment)
