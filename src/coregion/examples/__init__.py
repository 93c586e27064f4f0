"""Example projects: a public data set in a form that is ready to fit, with its credit and a study file."""

import tempfile
from pathlib import Path

from coregion.io.download import fetch
from coregion.messages import InputError, suggestion
from coregion.settings import Settings
from coregion.studies.documents import read_document
from coregion.studies.layout import create_project, project_files, write_new
from coregion.studies.study import Download

SIMULATED = "simulated"


class Example(Settings):
    holds: str
    credit: str
    files: tuple[Download, ...]
    study: str


def catalogue() -> dict[str, Example]:
    entries = read_document(Path(__file__).with_name("catalogue.yaml"))
    return {name: Example.parse(entry) for name, entry in entries.items()}


def contents() -> dict[str, str]:
    own = {SIMULATED: "Simulated NO and NO2 at 60 stations; it needs no network"}
    return own | {name: example.holds for name, example in catalogue().items()}


def create_example(name: str, folder: Path) -> str:
    """Returns the data's credit. Nothing is written if a download fails, or a file would be replaced."""
    if name not in contents():
        raise InputError(f"there is no example '{name}'. {suggestion(name, contents())}")
    if name == SIMULATED:
        create_project(folder, papers=False)
        return "The data are simulated."
    from coregion.examples import tables

    example = catalogue()[name]
    with tempfile.TemporaryDirectory() as scratch:
        for file in example.files:
            fetch(file.url, Path(scratch, file.file_name), file.sha256, keeps=False)
        files: dict[str, bytes] = getattr(tables, name)(Path(scratch))
    sources = "".join(f"- {file.url}\n  SHA-256 {file.sha256}\n" for file in example.files)
    texts = {
        f"config/studies/{name}.yaml": f"# See CREDIT.md.\nformat_version: 1\n{example.study}",
        "CREDIT.md": f"# {example.holds}\n\n{example.credit}\n\nThe files were made from:\n\n{sources}",
    }
    write_new(folder, files | {path: text.encode() for path, text in (project_files(False) | texts).items()})
    return example.credit
