"""Where the installed workflow is, and what a new project folder gets from it."""

from pathlib import Path

from coregion.files import atomic, csv_text
from coregion.messages import InputError, listing

PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries the workflow inside the package; a checkout has it at the top.
WORKFLOW = PACKAGE / "_project" if (PACKAGE / "_project" / "Snakefile").is_file() else PACKAGE.parents[1]
SNAKEFILE = WORKFLOW / "Snakefile"
CHECKS = ("calibration",)
"""Studies that ship in config/checks/, and run only when named."""
_MOVED = {
    "papers.any_study import exhibits": "reporting import standard as exhibits",
    "papers.any_study.ranking import": "reporting.standard import",
    "papers.calibration import exhibits": "calibration import ranks as exhibits",
    "papers.london import descriptions, estimates, findings": (
        "papers.london import descriptions, estimates, estimates as findings"
    ),
    "papers.philadelphia import deformation_exhibits": (
        "api.fit import Fit\nfrom coregion.papers.philadelphia import field_exhibits"
    ),
    "papers.property import discussion, figures, tables": (
        "papers.property import discussion, exhibits as figures, exhibits as tables"
    ),
    "papers.speciation import exhibits, simulation_exhibits": (
        "papers.speciation import exhibits, exhibits as simulation_exhibits"
    ),
}
"""Imports in a project's own copies of the first release's notebooks."""


def notebook_text(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    for before, now in _MOVED.items():
        text = text.replace(f"from coregion.{before}", f"from coregion.{now}")
    return text.replace('study.fit("base").fit.table', 'Fit(study.fit("base")).table')


def script_of(rule: str) -> Path:
    return WORKFLOW / "scripts" / f"{rule}.py"


def own_or_installed(relative: str) -> Path:
    """The project's file if it has one, else the one that ships with coregion."""
    return Path(relative) if Path(relative).is_file() else WORKFLOW / relative


_SNAKEFILE = '''"""The installed workflow, so that plain `snakemake --cores N` works in this folder."""

from coregion.studies.layout import SNAKEFILE


include: str(SNAKEFILE)


rule project:
    input:
        rules.all.input,
'''


def project_files(papers: bool) -> dict[str, str]:
    shipped = [path for path in sorted((WORKFLOW / "config").rglob("*.yaml")) if path.stem not in CHECKS]
    shipped = shipped if papers else [WORKFLOW / "config/config.yaml"]
    files = {path.relative_to(WORKFLOW).as_posix(): path.read_text(encoding="utf-8") for path in shipped}
    return files | {"Snakefile": _SNAKEFILE}


def create_project(folder: Path, papers: bool) -> None:
    files = project_files(papers) | ({} if papers else _example())
    write_new(folder, {name: text.encode() for name, text in files.items()})


def write_new(folder: Path, files: dict[str, bytes]) -> None:
    """Writes nothing if that would replace a file of the user's."""
    clashes = [
        name
        for name, content in files.items()
        if (path := folder / name).exists() and (path.is_dir() or path.read_bytes() != content)
    ]
    if clashes:
        raise InputError(
            f"{folder}: already has {listing(clashes)}. Choose another folder, or move those away."
        )
    for name, content in files.items():
        with atomic(folder / name) as scratch:
            scratch.write_bytes(content)


def _example() -> dict[str, str]:
    study = (PACKAGE / "studies" / "example.yaml").read_text(encoding="utf-8")
    return {"config/studies/example.yaml": study, "simulated-stations.csv": _example_stations()}


def _example_stations() -> str:
    """Two pollutants at 60 made-up stations in central England."""
    import numpy as np
    import pandas as pd

    from coregion.data.projection import Plane
    from coregion.gp.geometry import distances

    rng = np.random.default_rng(1)
    lonlat = rng.uniform((-2.8, 51.7), (0.0, 53.2), (60, 2)).round(3)
    distance = distances(Plane.for_degrees(lonlat).project(lonlat))
    first, second = (
        np.linalg.cholesky(np.exp(-3 * distance / km)) @ rng.standard_normal(60) for km in (70, 120)
    )
    log_no = 2 + 0.6 * first
    table = pd.DataFrame(
        {
            "site": [f"SIM{number:02}" for number in range(1, 61)],
            "lon": lonlat[:, 0],
            "lat": lonlat[:, 1],
            "NO (ug/m3)": np.exp(log_no).round(2),
            "NO2 (ug/m3)": np.exp(2 + 0.5 * log_no + 0.25 * second).round(2),
        }
    )
    return csv_text(table)
