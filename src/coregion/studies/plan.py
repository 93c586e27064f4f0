"""The whole run as steps, and the one way in which Snakemake learns which of them are stale.

Snakemake's own triggers miss changes (to library code, or to anything once .snakemake/ is gone) and fire
needlessly (on a touched file). So each job gets one more input, its ticket. A stale step's ticket is dated
now. A good step's is dated long ago, and its other inputs are marked `ancient`.
"""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache, cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from coregion.data.observing_options import raster_paths
from coregion.files import sha256, write_text
from coregion.inference.fitting import run_of, validate
from coregion.io.options import ReadOptions
from coregion.messages import InputError
from coregion.models import MODELS
from coregion.models.defaults import SWITCH_SITES
from coregion.reporting.pages import INDEX_FILES, RECORD
from coregion.sampling.store import ChainStore
from coregion.studies.config import Config
from coregion.studies.digests import (
    code_digest,
    digest,
    model_module,
    only_predicts,
    remember_syntax,
    sampler_digest,
    syntax,
)
from coregion.studies.documents import read_document, typed
from coregion.studies.layout import PACKAGE, notebook_text, own_or_installed, script_of
from coregion.studies.step import Step, differences, read_receipt
from coregion.studies.study import (
    Analysis,
    Study,
    Summary,
    check_changes,
    function_module,
    load_study,
    study_files,
)
from coregion.version import __version__


class Plan:
    def __init__(self, overrides: Mapping[str, Any]) -> None:
        """Reads and checks every setting; an `InputError` here means that no job starts."""
        self.config = Config.load(overrides)
        self.studies = [load_study(path, self.config) for path in study_files(self.config).values()]
        check_changes(self.studies, self.config)
        self.steps: dict[str, Step] = {}
        for study in self.studies:
            self.steps |= StudyPlanner(study, self.config).steps
        index = self._index()
        self.steps[index.outputs[0]] = index

    @cached_property
    def stale(self) -> dict[str, str]:
        """Why each step that would run does so, by its first output."""
        reasons = {output: reason for output, step in self.steps.items() if (reason := step.why_stale())}
        for output, step in self.steps.items():
            fit = step.inputs.get("fit", [""])[0]
            if fit in reasons and (last := read_receipt(step.receipt)):
                # A fit's receipt is named by its settings, so the last posterior's says what they were.
                changes = differences(last["needs"]["fit"], step.needs["fit"])
                reasons[fit] = "; ".join(changes) or reasons[fit]
            elif fit and fit not in reasons and (why := _chains_unfit(self.steps[fit], output in reasons)):
                reasons[fit] = why
        self._open_paths(reasons)
        return {output: reasons[output] for output in self.steps if output in reasons}

    def _open_paths(self, reasons: dict[str, str]) -> None:
        """Below a job that runs, Snakemake looks at no ticket: it only follows jobs that run too."""
        below: set[str] = set()
        inputs_of = {output: list(chain(*step.inputs.values())) for output, step in self.steps.items()}

        def reach(output: str) -> None:
            inputs = inputs_of[output]
            if output in below and not any(earlier in reasons for earlier in inputs):
                bridge = next(earlier for earlier in inputs if earlier in below)
                reasons[bridge] = "it lies between two steps that run"
                reach(bridge)

        for output, inputs in inputs_of.items():
            if any(earlier in reasons or earlier in below for earlier in inputs):
                below.add(output)
            if output in reasons:
                reach(output)

    def issue_tickets(self) -> None:
        remember_syntax()
        for output, step in self.steps.items():
            path = Path(step.ticket)
            if output in self.stale:
                # Snakemake overlooks a newer input whose checksum it has seen, so the padding makes it new.
                write_text(path, step.to_json() + "".join(" \n"[int(bit)] for bit in f"{time.time_ns():b}"))
                newest = max((Path(o).stat().st_mtime for o in step.outputs if Path(o).exists()), default=0)
                os.utime(path, (max(time.time(), newest + 0.01),) * 2)
            else:
                if not path.exists() or path.read_text(encoding="utf-8").strip() != step.to_json():
                    write_text(path, step.to_json())
                os.utime(path, (1, 1))
                # Nor may a script that was only touched, or installed anew, count as changed.
                for made in map(Path, step.outputs):
                    if made.exists() and made.stat().st_mtime <= script_of(step.rule).stat().st_mtime:
                        made.touch()

    def _index(self) -> Step:
        results = self.config.results
        reports = [step for step in self.steps.values() if step.rule == "report"]
        present = {
            record.parent.name: read_receipt(record.parent / ".steps/report/report.json").get("digest")
            for record in Path(results).glob(f"*/{RECORD}")
        }
        needs = {
            "report of": present | {step.label: step.digest for step in reports},
            "code": _code("index", "coregion.reporting.pages"),
            "page": _templates(),
        }
        outputs = [f"{results}/{name}" for name in INDEX_FILES]
        return Step("index", {}, results, outputs, f"{results}/.index.json", needs).after("reports", *reports)


def _chains_unfit(fit: Step, needed: bool) -> str | None:
    """Damaged chains are always remade; pruned ones only when a posterior must be made from them."""
    store = ChainStore(Path(fit.params["cache"]) / read_receipt(fit.receipt)["key"])
    for number in range(fit.needs["chains"]):
        chain = store.read(number)
        if chain is None and store.path(number).exists():
            return f"{store.path(number)} is damaged"
        if needed and (chain is None or chain.length < fit.needs["draws"]):
            return "its chains are no longer in the cache"
    return None


class StudyPlanner:
    """Works from settings and checksums alone, so the whole DAG is known before any job runs."""

    def __init__(self, study: Study, config: Config) -> None:
        self.study, self.config = study, config
        self.folder = f"{config.results}/{study.name}"
        self.steps: dict[str, Step] = {}
        self.tables = {name: self.prepare(analysis) for name, analysis in study.analyses.items()}
        self.fits = {name: self.fit(analysis) for name, analysis in study.analyses.items()}
        self.posteriors = {name: self.summarise(analysis) for name, analysis in study.analyses.items()}
        summaries = {name: self.derive(name, summary) for name, summary in study.summaries.items()}
        self.report(summaries)

    def add(self, rule: str, name: str, output: str, needs: dict[str, Any], **more: Any) -> Step:
        wildcards = {"study": self.study.name} | ({"name": name} if name else {})
        receipt = f"{self.folder}/.steps/{rule}/{name or rule}.json"
        step = Step(rule, wildcards, self.config.results, [f"{self.folder}/{output}"], receipt, needs, **more)
        return self.steps.setdefault(step.outputs[0], step)

    def obtain(self, analysis: Analysis) -> Step | None:
        """Downloads and simulations belong to the data set, which studies may share."""
        name, data = analysis.data_name, analysis.data
        if not data.simulator and not data.files:
            return None
        folder = f"{self.config.results}/raw/{name}"
        if data.simulator:
            rule, outputs, watched = "simulate", ["data.csv", "truth.nc"], []
            params = data.model_dump(include={"simulator", "seed", "parameters"})
            params["published"] = published(data.simulator.partition(".")[0])
            needs = params | {"code": _code(rule, function_module(data.simulator))}
        else:
            rule, outputs = "acquire", [".acquire.json"]
            needs = params = {"files": {file.file_name: [file.url, file.sha256] for file in data.files}}
            watched = [f"{folder}/{file.file_name}" for file in data.files if not file.sha256]
        outputs, receipt = [f"{folder}/{output}" for output in outputs], f"{folder}/.{rule}.json"
        step = Step(
            rule, {"name": name}, self.config.results, outputs, receipt, needs, params, watched=watched
        )
        return self.steps.setdefault(outputs[0], step)

    def prepare(self, analysis: Analysis) -> Step:
        data, origin = analysis.data, self.obtain(analysis)
        flags = analysis.settings.reading().model_dump(mode="json", exclude_defaults=True)
        options = data.read.model_dump(mode="json", exclude_defaults=True) | flags
        names = ["data.csv"] if data.simulator else [file.file_name for file in data.files]
        obtained = {name: f"{self.config.results}/raw/{analysis.data_name}/{name}" for name in names}
        paths = [str(Path(path).expanduser()) for path in data.paths]
        sites = options.get("sites")
        local = [*paths, *([sites] if sites and sites not in obtained else [])]
        for path in local:
            self.refuse_overlap(path, analysis)
        params = {"read": options} | data.model_dump(include={"complete", "builder", "parameters"})
        builder = [function_module(data.builder)] if data.builder else []
        needs = params | {
            "files": {path: _checksum(Path(path).expanduser().absolute()) for path in local},
            "origin": origin and origin.digest,
            "code": _code("prepare", "coregion.io.reading", *builder),
        }
        name = analysis.data_name
        if not origin or flags:
            plain = "".join(c if c.isalnum() else "-" for c in name)[:40].strip("-") or "data"
            name = f"{plain}-{digest([paths, flags])[:6]}"
        params["sources"] = obtained | {path: path for path in paths}
        params["title"] = analysis.data_name if origin else None
        step = self.add("prepare", name, f"data/{name}.nc", needs, params=params, mem_mb=2000, minutes=30)
        step.after("files", *filter(None, [origin]))
        # Snakemake would take braces for a wildcard, and a file among the results for a rule's output.
        step.inputs["files"] += [
            str(path)
            for path in (Path(each).expanduser() for each in local)
            if "{" not in str(path) and not path.absolute().is_relative_to(Path(step.results).absolute())
        ]
        return step

    def refuse_overlap(self, path: str, analysis: Analysis) -> None:
        """A run may neither write over its data nor read its own results as data."""
        data, results = Path(path).expanduser().resolve(), Path(self.config.results).resolve()
        where = f"{self.study.name}/{analysis.name}: the data '{path}'"
        parts = ("data", "posteriors", "summaries", "tables", "figures")
        if data in [results / name for name in INDEX_FILES] or any(
            data.is_relative_to(results / self.study.name / p) for p in parts
        ):
            raise InputError(
                f"{where} lie where the run writes. Move them, or give --results another folder."
            )
        for folder in (self.config.results, self.config.chains_folder):
            if Path(folder).resolve().is_relative_to(data):
                raise InputError(f"{where} hold the run's own folder {folder}. Give the data a folder apart.")

    def fit(self, analysis: Analysis) -> Step:
        settings, table = analysis.settings, self.tables[analysis.name]
        kind, options, book = validate(settings)
        run = run_of(settings)
        for path in raster_paths(settings.rasters):
            self.refuse_overlap(str(path), analysis)
        needs = settings.model_dump(mode="json", exclude={*ReadOptions.model_fields, "cores"}) | asdict(run)
        needs |= {
            "covariates": settings.covariates_by_outcome(),
            "priors": {name: str(prior) for name, prior in book.given.items()},
            "set": options.model_dump(mode="json"),
            "data": table.digest,
            "raster": {str(path): _checksum(path.absolute()) for path in raster_paths(settings.rasters)},
            "sampler code": sampler_digest(settings.model),
            "preparing code": code_digest("coregion.data.observing"),
        }
        params = {
            "settings": settings.model_dump(mode="json", exclude_defaults=True),
            **self.cached(analysis.name),
        }
        # Named by its digest, so that going back to earlier settings finds the receipt, and starts no job.
        named = digest(["fit", needs])
        step = self.add(
            "fit", analysis.name, f".steps/fit/{analysis.name}/{named}.json", needs, params=params
        )
        step.receipt, step.wildcards["digest"] = step.outputs[0], named
        step.threads = min(run.chains, settings.cores or run.chains)
        step.mem_mb, step.minutes = 500 * (1 + step.threads), kind.minutes
        step.size = {
            "table": table.receipt,
            "outcomes": len(settings.outcomes),
            "dense": not kind.timed,
            "neighbours": None if kind.timed else getattr(options, "neighbours", None),
            "exact up to": min(
                getattr(kind, "most_exact_sites", SWITCH_SITES),
                getattr(kind, "most_dense", math.inf) / len(settings.outcomes),
            ),
            "length": (run.warmup + run.draws) * run.chains / ((kind.warmup + kind.draws) * kind.chains),
        }
        return step.after("table", table)

    def cached(self, name: str) -> dict[str, Any]:
        """Where the chains of an analysis or a summary are kept, and what marks them as in use."""
        run = self.config.model_dump(include={"preset", "source", "results"})
        return {
            "cache": self.config.chains_folder,
            "user": {"study": self.study.name, "analysis": name} | run,
        }

    def summarise(self, analysis: Analysis) -> Step:
        name, fit = analysis.name, self.fits[analysis.name]
        modules = "coregion.inference.posterior_file", model_module(analysis.settings.model)
        needs = {
            "fit": fit.needs,
            "code": _code("summarise", *modules, skip=only_predicts),
            "version": __version__,
        }
        step = self.add("summarise", name, f"posteriors/{name}.nc", needs, params=fit.params, mem_mb=2000)
        return step.after("fit", fit).after("table", self.tables[name])

    def derive(self, name: str, summary: Summary) -> Step:
        params = {"function": summary.function, "parameters": summary.parameters}
        # A function finds a model by its name, so its imports do not show which it uses.
        named = str([params, *(self.study.analyses[each].settings.model for each in summary.analyses)])
        models = [model_module(model) for model in MODELS if model in named]
        needs = params | {
            "posterior of": {each: self.posteriors[each].digest for each in summary.analyses},
            "published": published(self.study.paper),
            "code": _code("derive", function_module(summary.function), *models),
        }
        params |= {"study": self.described(summary.analyses, ()), **self.cached(name)}
        step = self.add("derive", name, f"summaries/{name}.nc", needs, params=params, mem_mb=2000)
        step.minutes, step.threads = summary.minutes, summary.cores
        step.mem_mb += 500 * (summary.cores - 1)
        if summary.analyses and (size := self.fits[summary.analyses[0]].size):
            step.size = size | {"length": 1}
        return step.after("posteriors", *(self.posteriors[each] for each in summary.analyses))

    def report(self, summaries: dict[str, Step]) -> Step:
        study = self.study
        notebook = own_or_installed(f"reports/{study.paper or 'study'}.py")
        needs = {
            "title": study.title,
            "one-off settings": digest(list(study.changes)),
            "preset": self.config.preset,
            "source": self.config.source,
            "data": {a.data_name: digest(a.data.model_dump(mode="json")) for a in study.analyses.values()},
            "analyses": [[name, each.varies] for name, each in study.analyses.items()],
            "posterior of": {name: step.digest for name, step in self.posteriors.items()},
            "summary": {name: step.digest for name, step in summaries.items()},
            "published": digest(published(study.paper)),
            "notebook": digest([sha256(notebook), _templates()]),
            "code": _code(
                "report", "coregion.reporting.notebooks", *syntax(notebook_text(notebook).encode())[1]
            ),
        }
        params = {
            "study": self.described(tuple(study.analyses), tuple(summaries))
            | {"changes": list(study.changes)}
        }
        step = self.add("report", "", "report.html", needs, params=params, mem_mb=3000, minutes=20)
        step.outputs.append(f"{self.folder}/report.ipynb")
        step.inputs["notebook"] = [str(notebook)]
        step.after("tables", *self.tables.values()).after("posteriors", *self.posteriors.values())
        return step.after("summaries", *summaries.values())

    def described(self, analyses: tuple[str, ...], summaries: tuple[str, ...]) -> dict[str, Any]:
        """The arguments of `StudyResults`, which opens only what a step has declared."""
        entries = {}
        for name in analyses:
            analysis = self.study.analyses[name]
            data, raw = analysis.data, f"{self.config.results}/raw/{analysis.data_name}"
            entries[name] = {
                "table": self.tables[name].outputs[0],
                "varies": analysis.varies,
                "priors": analysis.settings.priors,
                "rasters": list(analysis.settings.rasters),
                "data": data.model_dump(include={"title", "credit", "original"})
                | {"name": analysis.data_name, "simulated": bool(data.simulator)},
                "raw": raw if data.simulator or data.files else None,
                "files": {file.file_name: file.url for file in data.files},
            }
        return {
            "name": self.study.name,
            "title": self.study.title,
            "folder": self.folder,
            "preset": self.config.preset,
            "source": self.config.source,
            "published": published(self.study.paper),
            "analyses": entries,
            "summaries": summaries,
            "fallback": self.study.fallback,
        }


def _code(rule: str, *modules: str, **how: Any) -> str:
    """A digest of the rule's script, and of the modules that do its work."""
    return digest([syntax(script_of(rule).read_bytes())[0], code_digest(*modules, **how)])


def _templates() -> str:
    return digest([sha256(path) for path in sorted((PACKAGE / "reporting/templates").iterdir())])


def published(paper: str | None) -> dict[str, Any]:
    """The numbers that a paper prints."""
    path = own_or_installed(f"config/published/{paper}.yaml")
    return _published(path.absolute(), sha256(path)) if path.is_file() else {}


@cache
def _published(path: Path, _checksum: str) -> dict[str, Any]:
    return typed(read_document(path))


def _checksum(path: Path) -> str:
    if path.is_dir():
        files = [file for file in sorted(path.rglob("*")) if file.is_file() and not file.name.startswith(".")]
        return digest({file.relative_to(path).as_posix(): _checksum(file) for file in files})
    return _file_checksum(path, path.stat().st_mtime_ns) if path.is_file() else "absent"


@cache
def _file_checksum(path: Path, _modified: int) -> str:
    return sha256(path)
