"""Writes docs/exhibits.md from two results folders: exhibits.py SIMULATED OBSERVED. See `make exhibits`."""

import json
import sys
from pathlib import Path
from typing import Any

from coregion.files import write_text
from coregion.studies.index import RECORD

STUDIES = ("california", "london", "property", "philadelphia", "speciation")
HEADING = """\
# The 45 exhibits

`make exhibits` writes this page, from the full preset under both sources. Only `agrees` and `differs` say
anything about a paper. [Output files](outputs.md#verdicts) explains the verdicts, and each report gives the
counts behind them.
"""


def record(results: str, study: str) -> dict[str, Any]:
    found = json.loads(Path(results, study, RECORD).read_text(encoding="utf-8"))
    if found["preset"] != "full":
        sys.exit(f"{results}/{study} is a preview. Run the full preset.")
    return found


def section(study: str, simulated: dict[str, Any], observed: dict[str, Any]) -> str:
    lines = [
        f"## [{study}](studies/{study}.md)\n",
        "| Exhibit | Simulated source: data | Verdict | Observed source: data | Verdict |",
        "|---|---|---|---|---|",
    ]
    for pair in zip(simulated["exhibits"], observed["exhibits"], strict=True):
        cells = [
            f"{pair[0]['label']}. {pair[0]['title']}",
            *(own[key] for own in pair for key in ("data", "verdict")),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    sections = [section(study, *(record(results, study) for results in sys.argv[1:3])) for study in STUDIES]
    write_text(Path(__file__).with_suffix(".md"), "\n".join([HEADING, *sections]))
