"""Each kind of change, and the exact jobs that Snakemake then runs. The package is an editable copy."""

import os
import re
import shutil
from pathlib import Path

import pytest
import xarray as xr
from support.project import edit, small_project
from support.workflow import coregion, jobs_of

from coregion.studies.layout import PACKAGE, WORKFLOW

STUDY = "config/studies/mine.yaml"
REPORT = {"report mine", "index"}
BASE = {"fit mine/base", "summarise mine/base"} | REPORT
OTHER = {"fit mine/other", "summarise mine/other"} | REPORT
ALL = BASE | OTHER | {"prepare"}


def run(folder, *arguments, command="run", **how):
    return coregion(
        command,
        *["--verbose"] * (command == "run"),
        *arguments,
        folder=folder,
        PYTHONPATH=folder / "src",
        **how,
    )


def jobs(done):
    return {"prepare" if job.startswith("prepare") else job for job in jobs_of(done)}


def chains(folder):
    return {
        path.relative_to(folder): path.stat().st_mtime_ns for path in folder.glob("results/chains/*/*.npz")
    }


def posterior(folder, name="base"):
    return xr.load_dataset(folder / f"results/mine/posteriors/{name}.nc", group="posterior")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = small_project(tmp_path_factory.mktemp("finished"))
    shutil.copytree(PACKAGE, folder / "src/coregion")
    for name in ("workflow", "scripts"):
        shutil.copytree(WORKFLOW / name, folder / name)
    for name in ("Snakefile", "environment.yml", "config/config.yaml"):
        shutil.copy(WORKFLOW / name, folder / name)
    assert jobs(run(folder)) == ALL
    return folder


@pytest.fixture
def project(finished, tmp_path):
    """So every test is also one of a moved folder."""
    return Path(shutil.copytree(finished, tmp_path / "a moved project"))


def respell(folder):
    edit(folder / STUDY, "gamma(shape=2, rate=10)", "gamma(rate=1e1,shape=2.0)  # the same")
    edit(folder / STUDY, "chains: 2\ncores: 1", "cores: 2\nseed: 1\nchains: 2")
    edit(folder / "src/coregion/models/conditional/sampler.py", '"""Each equation', '# A comment.\n"""Fresh')
    for path in folder.rglob("*"):
        if path.suffix in (".csv", ".yaml", ".npz") or path.parent.name in ("data", "scripts"):
            os.utime(path)


def damage(path):
    path.write_bytes(path.read_bytes()[:-100])


def damage_chains(folder):
    for path in folder.glob("results/chains/*/chain-1.npz"):
        damage(path)


def edit_source(name, old, new):
    return lambda folder: edit(folder / "src/coregion" / name, old, new)


edit_plots = edit_source("plots/style.py", "WIDTH = ", "WIDTH = 1 + ")

CHANGES = {
    "comments, key order, spelling and touched files": (respell, set()),
    "a prior": (lambda f: edit(f / STUDY, "rate=10", "rate=11"), BASE),
    "a seed": (lambda f: edit(f / STUDY, "seed: 2", "seed: 3"), OTHER),
    "a sampler setting": (lambda f: edit(f / STUDY, "seed: 2", "seed: 2\n    warmup: 9"), OTHER),
    "a data value": (lambda f: edit(f / "stations.csv", "S000,", "S000,1"), ALL),
    "the sampler's code": (edit_source("models/conditional/sampler.py", "150.0)", "151.0)"), BASE | OTHER),
    "the predictor's code": (
        edit_source("gp/predictor.py", "else self.nuggets", "else 2 * self.nuggets"),
        REPORT,
    ),
    "a plot": (edit_plots, REPORT),
    "a damaged posterior": (lambda f: damage(f / "results/mine/posteriors/base.nc"), {"summarise mine/base"}),
    "a deleted table": (lambda f: (f / "results/mine/tables/provenance.csv").unlink(), {"report mine"}),
    "damaged chains": (damage_chains, {"fit mine/base", "fit mine/other"}),
    "a deleted cache": (lambda f: shutil.rmtree(f / "results/chains"), set()),
    "damaged chains and a plot": (
        lambda f: (damage_chains(f), edit_plots(f)),
        BASE | {"fit mine/other"},
    ),
}


@pytest.mark.parametrize(
    ("name", "remembers"),
    [(name, False) for name in CHANGES] + [(name, True) for name in list(CHANGES)[:2]],
)
def test_a_change_reruns_exactly_what_depends_on_it(project, name, remembers):
    change, expected = CHANGES[name]
    change(project)
    if not remembers:
        shutil.rmtree(project / ".snakemake")
    assert jobs(run(project, "--", "--dry-run")) == expected


def test_a_second_run_does_nothing_and_changing_a_prior_back_refits_nothing(project):
    assert "Nothing to be done" in run(project).stderr
    first, before = posterior(project), chains(project)
    edit(project / STUDY, "rate=10", "rate=50")
    status = run(project, command="status").stdout.splitlines()[0]
    assert (
        "fit mine/base" in status
        and "phi changed from gamma(shape=2, rate=10) to gamma(shape=2, rate=50)" in status
    )
    assert jobs(run(project)) == BASE
    changed = chains(project)
    assert len(changed) == len(before) + 2 and before.items() <= changed.items()
    assert posterior(project)["phi"].mean() < first["phi"].mean()

    edit(project / STUDY, "rate=50", "rate=10")
    assert jobs(run(project)) == BASE - {"fit mine/base"}
    assert chains(project) == changed and posterior(project).identical(first)

    assert sum(line.endswith(",") for line in run(project, command="cache").stdout.splitlines()) == 1
    run(project, "prune", command="cache")
    assert chains(project) == before


def test_an_edited_sampler_is_run_afresh_in_a_copy_that_git_does_not_know(project):
    before = chains(project)
    CHANGES["the sampler's code"][0](project)
    done = run(project, "--", "results/mine/posteriors/base.nc")
    assert len(chains(project)) == len(before) + 2 and before.items() <= chains(project).items(), done.stderr


def test_a_file_can_be_asked_for_with_a_one_off_prior(project):
    prior = "other:phi[a]=uniform(low=5, high=6)"
    done = run(project, "--prior", prior, "--", "results/mine/posteriors/other.nc")
    assert jobs(done) == OTHER - REPORT
    assert posterior(project, "other")["phi"].sel(variable="a").min() > 5


def test_a_report_names_a_change_for_one_run(project):
    run(project, "--prior", "other:phi[a]=uniform(low=5, high=6)")
    page = (project / "results/mine/report.html").read_text()
    assert "Changed for this run: phi[a] = uniform(low=5, high=6) in other." in page


def test_a_failed_study_leaves_its_results_whole_and_does_not_stop_another(project):
    shutil.copy(project / STUDY, project / "config/studies/second.yaml")
    edit(project / "config/studies/second.yaml", "  other:\n    seed: 2\n", "")
    edit(project / STUDY, "[a, b]", "[a, nothing]")
    first, before = posterior(project), chains(project)
    done = coregion("run", folder=project, status=2, PYTHONPATH=project / "src")
    assert done.stderr.count("has no column 'nothing'") == 1
    assert posterior(project).identical(first) and chains(project) == before
    index = (project / "results/index.html").read_text()
    assert "second/report.html" in index and "mine/report.html" in index


def test_projects_that_share_a_cache_reuse_and_protect_each_others_chains(project, tmp_path):
    before = chains(project)
    second = small_project(tmp_path / "second")
    (second / "config/config.yaml").write_text(f"cache: {project / 'results/chains'}")
    coregion("run", "--", "results/mine/posteriors/base.nc", folder=second)
    (project / STUDY).unlink()
    run(project, "prune", command="cache")
    assert len(chains(project)) == 2 and chains(project).items() < before.items()


def test_every_fit_starts_before_the_steps_that_follow_any_of_them(project):
    edit(project / STUDY, "chains: 2", "chains: 3")
    log = run(project, "--cores", "1").stderr
    assert re.findall(r"^Job \d+: (\w+)", log, re.MULTILINE)[:4] == ["fit", "fit", "summarise", "summarise"]
