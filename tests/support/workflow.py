"""Running the installed command as a user does."""

import os
import re
import subprocess
import sys

import pandas as pd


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
    """Run one paper's quick preset in a new project, check its page, and return its rows of exhibits.csv."""
    coregion("init", folder, "--papers")
    coregion("run", study, "--preset", "quick", "--source", source, *more, folder=folder, **environment)
    results = folder / "results"
    exhibits = pd.read_csv(results / "exhibits.csv").query("study == @study").set_index("exhibit")
    page = (results / study / "report.html").read_text()
    assert all((results / file).stat().st_size > 0 for file in exhibits["file"])
    assert all(f'id="{name}"' in page for name in exhibits.index)
    assert "<script" not in page and not re.search(r'(src|href)="(https?:)?//', page)
    return exhibits
