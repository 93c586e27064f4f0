"""The project as a newcomer gets it."""

import os
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest
from support.project import edit
from support.workflow import coregion

from coregion.studies.documents import read_document
from coregion.studies.layout import WORKFLOW, notebook_text


def test_the_conda_environment_and_the_lock_follow_pyproject():
    needed = tomllib.loads((WORKFLOW / "pyproject.toml").read_text())["project"]["dependencies"]
    _python, *conda, _pip, rest = read_document(WORKFLOW / "environment.yml")["dependencies"]
    named = [each.replace("matplotlib-base", "matplotlib").removeprefix("python-") for each in conda]
    assert sorted(named + rest["pip"]) == needed
    locked = {line.partition("==")[0] for line in (WORKFLOW / "requirements.lock").read_text().splitlines()}
    assert {name.partition(">")[0].replace(".", "-") for name in needed} <= locked


def test_a_copy_of_a_notebook_of_the_first_release_still_finds_what_it_calls(tmp_path):
    (tmp_path / "copy.py").write_text("""
from coregion.papers.any_study import exhibits
from coregion.papers.any_study.ranking import ranking
exhibits.gaps, exhibits.posterior
from coregion.papers.calibration import exhibits
exhibits.results, exhibits.rank_plots
from coregion.papers.london import descriptions, estimates, findings
findings.figure_3, estimates.table_4
from coregion.papers.philadelphia import deformation_exhibits as deformation
deformation.figure_4, Fit
from coregion.papers.property import discussion, figures, tables
figures.figure_1, tables.table_1
from coregion.papers.speciation import exhibits, simulation_exhibits
found = exhibits.table_2, simulation_exhibits.table_1, ranking
""")
    exec(notebook_text(tmp_path / "copy.py"), names := {})
    assert all(map(callable, names["found"]))
    (tmp_path / "copy.py").write_text('study.fit("base").fit.table("findings")')
    assert notebook_text(tmp_path / "copy.py") == 'Fit(study.fit("base")).table("findings")'


def test_snakemake_finds_no_lint(tmp_path):
    coregion("init", tmp_path, "--papers")
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--lint"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_wheel_runs_the_example_outside_the_checkout_and_keeps_users_text_as_text(tmp_path):
    venv.create(tmp_path / "env")
    python, packages = tmp_path / "env/bin/python", next(tmp_path.glob("env/lib/*/site-packages"))
    pip = [sys.executable, "-m", "pip", "--quiet", "--python", python, "install", "--no-deps", "--no-index"]
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, WORKFLOW], check=True
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run([*pip, *tmp_path.glob("*.whl")], check=True, env=environment)
    # The dependencies are borrowed, so that the test downloads nothing.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    project = tmp_path / "my project"
    subprocess.run([tmp_path / "env/bin/coregion", "init", project], check=True, env=environment)
    hostile = "<script>$(touch x)`{a}`"
    edit(project / "simulated-stations.csv", "NO2", f"={hostile}")
    edit(project / "config/studies/example.yaml", "NO2]", f"'={hostile}']")
    edit(project / "config/studies/example.yaml", "title: ", "title: <script> ")
    done = subprocess.run(
        [python, "-m", "snakemake", "--cores", "2"],
        cwd=project,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    page = (project / "results/example/report.html").read_text()
    assert "<script" not in page + (project / "results/index.html").read_text()
    assert "phi[=&lt;script&gt;$(touch x)`{a}`]" in page and "Prior sensitivity" in page
    assert "ranked by cross-validation" in page and "Variograms of the data" in page
    assert not (project / "x").exists() and (project / "results/example/figures/map-base.pdf").exists()


@pytest.mark.slow
def test_the_example_runs_without_a_snakefile_of_its_own(tmp_path):
    coregion("init", tmp_path)
    (tmp_path / "Snakefile").unlink()
    coregion("run", "--preset", "quick", "--results", "out put", folder=tmp_path)
    assert "Preview" in (tmp_path / "out put/example/report.html").read_text()
