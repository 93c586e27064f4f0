"""results/index.html and exhibits.csv, from whichever studies' results are there."""

import csv
import io
import json
from pathlib import Path

from coregion.files import inert, write_text
from coregion.messages import warn
from coregion.studies.pages import page

RECORD = "exhibits.json"
COLUMNS = ("study", "exhibit", "file", "data", "verdict")


def write_index(results: Path) -> None:
    studies = []
    for path in sorted(results.glob(f"*/{RECORD}")):
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
        except ValueError:
            warn(f"{path} is damaged, so the index leaves that study out. Run it again.")
            continue
        if path.with_name("report.html").is_file():
            studies.append(record | {"name": path.parent.name})
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for study in studies:
        for exhibit in study["exhibits"]:
            file = f"{study['name']}/{exhibit['file']}"
            writer.writerow(
                map(inert, (study["name"], exhibit["name"], file, exhibit["data"], exhibit["verdict"]))
            )
    write_text(results / "exhibits.csv", text.getvalue())
    write_text(results / "index.html", page("index.html", title="coregion results", studies=studies))
