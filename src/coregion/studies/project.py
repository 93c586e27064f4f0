"""A new project folder."""

from pathlib import Path

from coregion.files import csv_text, write_text
from coregion.messages import InputError, listing
from coregion.studies.layout import CHECKS, PACKAGE, WORKFLOW

_SNAKEFILE = '''"""The installed workflow, so that plain `snakemake --cores N` works in this folder."""

from coregion.studies.layout import SNAKEFILE


include: str(SNAKEFILE)


rule project:
    input:
        rules.all.input,
'''


def create_project(folder: Path, papers: bool) -> None:
    """Writes nothing if that would replace a file of the user's."""
    shipped = [path for path in sorted((WORKFLOW / "config").rglob("*.yaml")) if path.stem not in CHECKS]
    shipped = shipped if papers else [WORKFLOW / "config/config.yaml"]
    files = {path.relative_to(WORKFLOW).as_posix(): path.read_text(encoding="utf-8") for path in shipped}
    files |= {"Snakefile": _SNAKEFILE} | ({} if papers else _example())
    clashes = [
        name
        for name, text in files.items()
        if (path := folder / name).exists() and (path.is_dir() or path.read_bytes() != text.encode())
    ]
    if clashes:
        raise InputError(
            f"{folder}: already has {listing(clashes)}. Choose another folder, or move those away."
        )
    for name, text in files.items():
        write_text(folder / name, text)


def _example() -> dict[str, str]:
    from coregion.papers.any_study.example import example_stations

    study = (PACKAGE / "studies" / "example.yaml").read_text(encoding="utf-8")
    return {"config/studies/example.yaml": study, "simulated-stations.csv": csv_text(example_stations())}
