"""What a notebook calls: each method adds to the page, and saves the table or figure that it shows."""

import base64
import io
import json
import re
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import pandas as pd
from IPython.display import HTML, display
from matplotlib.figure import Figure

from coregion.files import atomic, write_csv, write_text
from coregion.messages import listing
from coregion.plots.style import settle
from coregion.reporting import pages, standard
from coregion.reporting.claims import Claims
from coregion.reporting.exhibit import Exhibit, Part
from coregion.reporting.pages import RECORD
from coregion.reporting.results import StudyResults
from coregion.reporting.verdicts import weakest
from coregion.studies.step import read_receipt
from coregion.version import __version__

FORMAT_VERSION = 1

_NUMBERED = re.compile(r"(table|figure)-(\d+|[a-z])")


class Report:
    def __init__(self, described: str) -> None:
        self.study = StudyResults(**json.loads(Path(described).read_text(encoding="utf-8")))
        self._exhibits: list[dict[str, Any]] = []
        self._files: list[str] = []
        self._captions: dict[str, str] = {}
        self._claims: list[dict[str, Any]] = []

    def begin(self, claims: Claims | None = None) -> None:
        """The title, a notice of anything that limits the whole report, and what became of the `claims`."""
        study = self.study
        notices = []
        if any(data.simulated for data in study.datasets):
            notices.append(
                "Simulated data. These results test the software; they say nothing about the real world."
            )
        if study.preset == "quick":
            notices.append(
                "Preview. The quick preset runs short chains; use the full preset to quote a number."
            )
        if study.fallback:
            notices.append(study.fallback)
        if study.changes:
            notices.append(
                f"Changed for this run: {'; '.join(study.changes)}. The text below describes the study's own "
                "settings, and a comparison between a changed analysis and another also reflects the change."
            )
        if poor := [name for name in study.analyses if study.fit(name).convergence_warning()]:
            notices.append(f"Not converged: {', '.join(poor)}. See the diagnostics.")
        self._display("heading", study.title, study.published.get("citation"), notices)
        if claims:
            self._findings(claims)
        cautioned: dict[str, list[str]] = {}
        for name in study.analyses:
            for text in study.fit(name).cautions():
                cautioned.setdefault(text, []).append(name)
        self._display("notices", [f"{', '.join(names)}: {text}" for text, names in cautioned.items()])

    def _findings(self, claims: Claims) -> None:
        study, order = self.study, (pages.FAILS, pages.HOLDS, pages.CANNOT_TELL)
        found = [claim.finding(study) for claim in claims.listed]
        self._claims = sorted(found, key=lambda each: (not each["tested"], order.index(each["result"])))
        remarks = []
        if any(data.simulated for data in study.datasets):
            remarks.append(
                "A claim about real measurements needs them, so run the study on its observed source."
            )
        if stand_ins := [data.name for data in study.datasets if not (data.simulated or data.original)]:
            remarks.append(
                f"The paper did not use {listing(stand_ins)}. "
                "A claim that fails there does not carry over to "
                "other data, but may well be true of the paper's own."
            )
        table = pd.DataFrame([each | {"parts": "; ".join(each["parts"])} for each in self._claims])
        write_csv(study.folder / "tables/claims.csv", table)
        self._files.append("tables/claims.csv")
        self._captions["tables/claims.csv"] = f"The paper's claims. {pages.totals(found)}"
        self._display("findings", self._claims, remarks)

    def say(self, *paragraphs: str) -> None:
        """Plain text that depends on the run. Fixed prose belongs in Markdown cells."""
        self._display("paragraphs", paragraphs)

    def section(self, title: str) -> None:
        self._display("section", title)

    def data(self) -> None:
        """Each data set, its publisher, and the account of what was kept and set aside."""
        for data in self.study.datasets:
            fits = [self.study.fit(name) for name in self.study.analyses if self.study.data(name) == data]
            notes = dict.fromkeys(note for fit in fits for note in fit.observations.notes)
            files = standard.source_files(self.study, data)
            copies = files["kept at"][files["commit"] != ""].unique().tolist()
            self._display("data", data, list(notes), copies)

    def show(self, *exhibits: Exhibit) -> None:
        for exhibit in exhibits:
            shown = [self._saved(exhibit, number, part) for number, part in enumerate(exhibit.parts)]
            numbered = _NUMBERED.fullmatch(exhibit.name)
            label = f"{numbered[1].capitalize()} {numbered[2]}" if numbered else ""
            for part, each in zip(exhibit.parts, shown, strict=True):
                verdict = f"Verdict: {part.verdict.word}. {part.verdict.reason}" if part.verdict else ""
                texts = label and f"{label}.", f"{exhibit.title}.", part.caption, verdict
                data = part.data and f"Data: {part.data}."
                self._captions[each["files"][0]] = " ".join(filter(None, [*texts, data]))
            self._display("exhibit", exhibit.name, label, exhibit.title, shown)
            if numbered:
                self._exhibits.append(
                    {
                        "name": exhibit.name,
                        "label": label,
                        "title": exhibit.title,
                        "file": shown[0]["files"][0],
                        "data": "; ".join(dict.fromkeys(part.data for part in exhibit.parts if part.data)),
                        "verdict": weakest(part.verdict for part in exhibit.parts if part.verdict),
                        "parts": [[part.data, part.verdict.word] for part in exhibit.parts if part.verdict],
                    }
                )

    def sensitivity(self, analysis: str, parameters: list[str] | None = None) -> None:
        """An analysis beside its sensitivity runs, for these parameters or those whose priors differ."""
        self.show(*standard.sensitivity(self.study, analysis, parameters))

    def diagnostics(self, *traced: str) -> None:
        """Every analysis's convergence, and the chains of those named."""
        self.show(standard.convergence(self.study), *(standard.traces(self.study, name) for name in traced))

    def end(self) -> None:
        """Provenance, and the record from which the index is made."""
        study = self.study
        keys = {
            n: read_receipt(study.folder / ".steps/summarise" / f"{n}.json").get("key")
            for n in study.analyses
        }
        if keys:
            self.show(standard.provenance(study, keys), *standard.files(study))
        libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "xarray", "snakemake"))
        self.say(
            f"Made by coregion {__version__} with Python {python_version()}, {libraries}; "
            f"preset {study.preset}" + (f", source {study.source}." if study.published else ".")
        )
        record = {
            "format_version": FORMAT_VERSION,
            "title": study.title,
            "citation": study.published.get("citation"),
            "preset": study.preset,
            "data": list(dict.fromkeys(data.label for data in study.datasets)),
            "exhibits": sorted(self._exhibits, key=_print_order),
            "files": self._files,
            "captions": self._captions,
            "claims": self._claims,
        }
        write_text(study.folder / RECORD, json.dumps(record, indent=1))

    def _saved(self, exhibit: Exhibit, number: int, part: Part) -> dict[str, Any]:
        stem = exhibit.name if number == 0 else f"{exhibit.name}-part-{number + 1}"
        shown: dict[str, Any] = {"part": part, "image": None, "columns": None}
        if isinstance(part.content, Figure):
            files = [f"figures/{stem}.png", f"figures/{stem}.pdf"]
            shown["width"] = round(100 * part.content.get_figwidth())
            shown["image"] = self._save_figure(part.content, files, part.data == "simulated")
        else:
            files = [f"tables/{stem}.csv"]
            write_csv(self.study.folder / files[0], part.content)
            table = part.content if part.shown is None else part.shown
            shown["columns"] = list(table.columns)
            shown["rows"] = table.astype(object).where(table.notna(), None).to_numpy().tolist()
            shown["numeric"] = [_holds_numbers(column) for _, column in table.items()]
        self._files += files
        return shown | {"files": files}

    def _save_figure(self, figure: Figure, files: list[str], simulated: bool) -> str:
        # A figure's file travels without its caption.
        if simulated:
            figure.text(1, 0, "Simulated data", ha="right", va="top", size="small", color="0.4")
        # Laid out once for both files, since that is most of the cost of saving.
        settle(figure)
        box = figure.get_tightbbox().padded(0.08)
        image = io.BytesIO()
        figure.savefig(image, format="png", bbox_inches=box)
        with atomic(self.study.folder / files[0]) as scratch:
            scratch.write_bytes(image.getvalue())
        with atomic(self.study.folder / files[1]) as scratch:
            figure.savefig(scratch, format="pdf", bbox_inches=box, metadata={"CreationDate": None})
        return base64.b64encode(image.getvalue()).decode()

    def _display(self, macro: str, *values: Any) -> None:
        display(HTML(pages.part(macro, *values)))


def _holds_numbers(column: pd.Series) -> bool:
    """Printed values are kept as text, so that they keep their digits."""
    if pd.api.types.is_numeric_dtype(column):
        return True
    return column.name != "site" and bool(column.dropna().astype(str).str.fullmatch(r"([-−]?[\d.]+)?").all())


def _print_order(exhibit: dict[str, Any]) -> tuple[bool, bool, str]:
    kind, number = exhibit["name"].split("-")
    return kind == "figure", number.isalpha(), number.zfill(3)
