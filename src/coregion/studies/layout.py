"""Where the installed workflow is."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries the workflow inside the package; a checkout has it at the top.
WORKFLOW = PACKAGE / "_project" if (PACKAGE / "_project" / "Snakefile").is_file() else PACKAGE.parents[1]
SNAKEFILE = WORKFLOW / "Snakefile"
CHECKS = ("calibration",)
"""Studies that ship in config/checks/, and run only when named."""


def own_or_installed(relative: str) -> Path:
    """The project's file if it has one, else the one that ships with coregion."""
    return Path(relative) if Path(relative).is_file() else WORKFLOW / relative
