"""A study file and its data sets, checked and resolved for one preset and source."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from coregion.data.observing_options import raster_paths
from coregion.inference.fitting import validate
from coregion.inference.flags import FitSettings, ValidationOptions, flattened
from coregion.io.options import ReadOptions
from coregion.messages import InputError, suggestion
from coregion.models import MODELS, model_class, setting_names
from coregion.reporting.pages import INDEX_FILES
from coregion.settings import Settings
from coregion.studies.config import Config, Preset, check_name
from coregion.studies.documents import read_document, typed
from coregion.studies.layout import CHECKS, own_or_installed

_MOVED = {
    **{f"{p}.simulator": f"{p}.data" for p in ("california", "london", "philadelphia", "property")},
    "london.building": "london.data",
    "philadelphia.archive": "philadelphia.data",
    "property.manhattan": "property.data",
    "speciation.simulator": "speciation.data",
    "speciation.network": "speciation.data",
    "speciation.validation": "speciation.summaries",
    "any_study.summaries": "reporting.summaries",
    "any_study.validation": "reporting.summaries",
}
"""Modules that the study files of earlier releases name."""

COUNTS = {
    "buildings": (1, 100_000),
    "cells": (2, 1000),
    "cores": (1, 1000),
    "draws": (1, 100_000),
    "folds": (2, 1000),
    "minutes": (1, 525_600),
    "replicates": (1, 100_000),
    "seed": (0, 2**63 - 1),
    "side": (2, 60),
    "sites": (1, 10_000),
    "tracts": (1, 100_000),
    "warmup": (0, 100_000),
}
"""The limits of each whole number that a summary, simulator or builder takes."""


def _check_count(key: str, number: Any, where: str) -> None:
    least, most = COUNTS[key]
    if type(number) is not int or not least <= number <= most:
        raise InputError(f"{where}.{key}: give a whole number from {least} to {most:,}.")


def function_module(reference: str) -> str:
    module = reference.rpartition(".")[0]
    module = _MOVED.get(module, module)
    top = module.startswith(("calibration.", "reporting."))
    return f"coregion.{module}" if top else f"coregion.papers.{module}"


def find_function(
    reference: str, parameters: Mapping[str, Any], leading: int, where: str
) -> Callable[..., Any]:
    """The function that a file names as 'paper.module.function', checked against its keyword `parameters`.

    Only what such a module lists in `__all__` can be named, so a study file cannot run code of its own.
    `leading` is the number of arguments that the workflow passes first.
    """
    name = reference.rpartition(".")[2]
    module = None
    if re.fullmatch(r"[a-z_]+(\.[a-z][a-z0-9_]*){2}", reference):
        try:
            module = import_module(function_module(reference))
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith("coregion."):
                raise
    if name not in getattr(module, "__all__", ()):
        raise InputError(
            f"{where}: coregion has no function '{reference}'. Copy the name from a paper's study."
        )
    function = getattr(module, name)
    accepted = dict(list(inspect.signature(function).parameters.items())[leading:])
    for key in parameters:
        if key not in accepted:
            raise InputError(f"{where}: unknown key '{key}'. {suggestion(key, accepted)}")
    for key, parameter in accepted.items():
        if key in parameters and parameter.annotation is int:
            _check_count(key, parameters[key], where)
        if parameter.default is parameter.empty and key not in parameters:
            raise InputError(f"{where}: '{key}' is required; add it.")
    return function


_DATA_SETS = Path("config/datasets")


class Download(Settings):
    url: str = Field(pattern=r"^https?://")
    sha256: str | None = Field(None, pattern=r"^[0-9a-f]{64}$")
    name: str | None = None

    @property
    def file_name(self) -> str:
        return self.name or self.url.partition("?")[0].rpartition("/")[2]


class DataSet(Settings):
    title: str = Field("", description="shown in the report")
    credit: str = Field("", description="who measured and published the data; shown in the report")
    original: bool = Field(
        False, description="these are the paper's own data, so results are judged against print"
    )
    files: tuple[Download, ...] = Field(
        (), description="downloads: each has a url, and may have a sha256 that pins it, and a name"
    )
    paths: tuple[str, ...] = Field((), description="files or folders of your own")
    missing: str = Field("", description="what to tell someone who lacks one of the paths")
    read: ReadOptions = Field(
        default_factory=ReadOptions, description="keys for reading; its sites may name one of the files"
    )
    complete: bool = Field(False, description="keep only the sites that have every variable")
    simulator: str | None = Field(None, description="one of coregion's functions, which draws the table")
    builder: str | None = Field(
        None, description="one of coregion's functions, which makes the table from unusual files"
    )
    seed: int = Field(1, ge=0, description="of the simulator")
    parameters: dict[str, Any] = Field(default_factory=dict, description="of the simulator or builder")

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if bool(self.simulator) == bool(self.files or self.paths):
            raise ValueError("give either a simulator, or files or paths.")
        names = [file.file_name for file in self.files]
        for name in names:
            check_name(name, "files")
            if names.count(name) > 1:
                raise ValueError(f"two files are called '{name}'. Give each its own name.")
        return self


def resolve_data(data: Any, config: Config, where: str) -> tuple[str, DataSet]:
    """The name and declaration of what an analysis calls `data`."""
    paths = data if isinstance(data, list) else [data]
    if not paths or not all(isinstance(path, str) for path in paths):
        raise InputError(
            f"{where}: give a file, a list of files, or the name of a data set in {_DATA_SETS}/."
        )
    declared = {path.stem: path for ending in ("yml", "yaml") for path in _DATA_SETS.glob(f"*.{ending}")}
    if len(paths) == 1 and paths[0] in declared:
        name, where = check_name(str(paths[0]), where), str(declared[paths[0]])
        document = {k: config.chosen(v, f"{where}: {k}") for k, v in read_document(declared[name]).items()}
        dataset = DataSet.parse(document | {"parameters": typed(document.get("parameters") or {})}, where)
        if function := dataset.simulator or dataset.builder:
            find_function(function, dataset.parameters, 2, where)
    else:
        name, dataset = ", ".join(Path(path).name for path in paths), DataSet(paths=tuple(map(str, paths)))
    sites = dataset.read.sites
    listed = [] if sites is None or str(sites) in (file.file_name for file in dataset.files) else [str(sites)]
    for path in (*dataset.paths, *listed):
        if not Path(path).expanduser().exists():
            beside = [str(file) for file in Path(path).parent.glob("*") if file.is_file()]
            raise InputError(
                f"{where}: there is no file or folder '{path}' (paths start at the project folder). "
                + (dataset.missing or suggestion(path, [*beside, *declared]))
            )
    return name, dataset


FOLDER = Path("config/studies")
FORMAT_VERSION = 1

KEYS = {
    "format_version": "1; only at the top",
    "title": "the report's title; only at the top",
    "analyses": "a name for each fit, with the keys that are its own; only at the top",
    "cv": "how the report ranks the analyses, or false for no ranking; only at the top",
    "paper": "the paper whose notebook and printed numbers the report uses; only at the top",
    "summaries": "a paper's jobs between the fits and the report; only at the top",
    "data": "a file, a folder or a list of files, from the project folder; or the name of a data set",
    "model": f"one of {', '.join(MODELS)}",
    "priors": "a prior for each parameter that is named",
    "set": "the model's options",
    "sensitivity": "other priors or settings to fit as well, which the report compares",
}
"""Those that no flag describes."""
_ANALYSIS_KEYS = (*FitSettings.model_fields, "data", "sensitivity")
_STUDY_KEYS = tuple(key for key in KEYS if key not in _ANALYSIS_KEYS)
_RESERVED = ("chains", "raw", "logs", *INDEX_FILES)


@dataclass(frozen=True)
class Analysis:
    name: str
    settings: FitSettings
    data_name: str
    data: DataSet
    varies: str | None = None
    """The analysis of which this is a sensitivity run."""


@dataclass(frozen=True)
class Summary:
    """Work between the fits and the report, such as a map's predictions, which is kept as NetCDF."""

    function: str
    analyses: tuple[str, ...] = ()
    parameters: dict[str, Any] = field(default_factory=dict)
    minutes: int = 30
    cores: int = 1


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    paper: str | None
    analyses: dict[str, Analysis]
    summaries: dict[str, Summary]
    fallback: str = ""
    """Says so if the study has no data of the source asked for."""
    changes: tuple[str, ...] = ()
    """The priors and options that the command line has changed, for this run only."""


def study_files(config: Config) -> dict[str, Path]:
    """The studies of this run."""
    files: dict[str, Path] = {}
    for path in sorted([*FOLDER.glob("*.yaml"), *FOLDER.glob("*.yml")]):
        if not path.name.startswith(".") and files.setdefault(path.stem, path) != path:
            raise InputError(f"{path}: the study '{path.stem}' has two files. Keep one.")
    for name in set(CHECKS) & set(config.studies):
        files.setdefault(name, own_or_installed(f"config/checks/{name}.yaml"))
    if not files:
        raise InputError(
            f"there is no study in {FOLDER}/. Go to a project folder, or make one with `coregion init`."
        )
    for name in config.studies:
        if name not in files:
            raise InputError(f"there is no study '{name}' in {FOLDER}/. {suggestion(name, files)}")
    return {name: files[name] for name in config.studies or files}


def load_study(path: Path, config: Config) -> Study:
    where, document = str(path), read_document(path)
    if check_name(path.stem, where) in _RESERVED:
        raise InputError(f"{where}: '{path.stem}' is the name of a part of the results. Rename the file.")
    if str(document.get("format_version", FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise InputError(
            f"{where}: format_version: this coregion reads version {FORMAT_VERSION}. Upgrade it."
        )
    shared = _flags({k: v for k, v in document.items() if k not in _STUDY_KEYS}, config, where, _STUDY_KEYS)
    preset = config.presets.get(config.preset, Preset()).model_dump(exclude_none=True)
    implied: dict[str, Any] = {"main": {}} if shared.get("model") else {}
    sections = _mapping(document.get("analyses"), f"{where}: analyses") or implied
    if not sections and not (document.get("paper") and document.get("summaries")):
        raise InputError(f"{where}: has no analyses. Add 'analyses:' with a name and a 'model:' under it.")

    analyses, changes = dict[str, Analysis](), dict[str, None]()
    for name, section in sections.items():
        place = f"{where}: analyses.{name}"
        flags = _merged(_merged(preset, shared), _flags(section, config, place))
        for scope, key, label, value in config.changes():
            if scope == name or (not scope and label.partition("[")[0] in _names(flags.get("model"), key)):
                flags = _merged(flags, {key: {label: value}}, overrule=True)
                changes[f"{label} = {value}" + f" in {scope}" * bool(scope)] = None
        variants = _variants(flags.pop("sensitivity", None), config, f"{place}.sensitivity")
        new = [_analysis(check_name(name, place), flags, config, place)]
        for label, change in variants.items():
            varied = _merged(flags, change, overrule=True)
            new.append(_analysis(f"{name}.{label}", varied, config, f"{place}.sensitivity.{label}", name))
        for analysis in new:
            if analysis.name.casefold() in map(str.casefold, analyses):
                raise InputError(f"{place}: two analyses are called '{analysis.name}'. Rename one.")
            analyses[analysis.name] = analysis

    paper = document.get("paper") and check_name(str(document["paper"]), f"{where}: paper")
    if paper and not own_or_installed(f"config/published/{paper}.yaml").is_file():
        raise InputError(f"{where}: paper: there is no config/published/{paper}.yaml. Remove the key.")
    if paper and "cv" in document:
        raise InputError(f"{where}: cv: a paper's report has no place for it. Remove 'cv' or 'paper'.")
    summaries = _summaries(document.get("summaries"), analyses, config, f"{where}: summaries")
    if not paper:
        summaries |= _standard_summaries(analyses, config.chosen(document.get("cv"), f"{where}: cv"), where)
    sources = [part.get("data") for part in (document, *sections.values()) if part]
    declared = {source for data in sources if isinstance(data, dict) for source in data}
    lacks_archive = config.source == "archive" and declared and "archive" not in declared
    fallback = f"The study {path.stem} has no archive, so it uses its observed data." if lacks_archive else ""
    title = str(document.get("title") or path.stem)
    return Study(path.stem, title, paper, analyses, summaries, fallback, tuple(changes))


def check_changes(studies: list[Study], config: Config) -> None:
    """A one-off change that reached no analysis is a mistake."""
    analyses = [analysis for study in studies for analysis in study.analyses.values() if not analysis.varies]
    for scope, key, name, _ in config.changes():
        reached = [analysis for analysis in analyses if scope in ("", analysis.name)]
        if not reached:
            raise InputError(
                f"there is no analysis '{scope}'. {suggestion(scope, (a.name for a in analyses))}"
            )
        known = {each for analysis in reached for each in _names(analysis.settings.model, key)}
        if name.partition("[")[0] not in known:
            raise InputError(
                f"no model of this run has '{name}' among its {key}. {suggestion(name, sorted(known))}"
            )


def _names(model: Any, key: str) -> list[str]:
    return setting_names(model, key) if isinstance(model, str) and model in MODELS else []


def _mapping(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise InputError(f"{where}: expected 'name: value' lines, but found {value!r}.")
    return value or {}


def _flags(section: Any, config: Config, where: str, also: tuple[str, ...] = ()) -> dict[str, Any]:
    flags = {}
    for written, value in _mapping(section, where).items():
        key = written.replace("-", "_")
        if key not in _ANALYSIS_KEYS:
            raise InputError(f"{where}: unknown key '{written}'. {suggestion(key, (*_ANALYSIS_KEYS, *also))}")
        # A value given for the other preset alone is absent, which is not the same as null.
        if (chosen := config.chosen(value, f"{where}: {key}")) is not None or value is None:
            flags[key] = flattened(chosen) if key == "priors" else chosen
    return flags


def _merged(defaults: dict[str, Any], given: dict[str, Any], overrule: bool = False) -> dict[str, Any]:
    """Priors and options merge by name, and null restores a default. A formula replaces covariates.

    With `overrule`, or when it is null, a `phi` also replaces any `phi[NO]`, which would else outrank it.
    """
    merged = defaults | given
    for key, rival in (("formula", "covariates"), ("covariates", "formula")):
        if given.get(key) and rival not in given:
            merged.pop(rival, None)
    for key in ("priors", "set"):
        old, new = defaults.get(key) or {}, given.get(key) or {}
        if isinstance(old, dict) and isinstance(new, dict):
            wide = [name for name, value in new.items() if overrule or value is None]
            starts = tuple(f"{name[:-1]}," if name.endswith("]") else f"{name}[" for name in wide)
            both = {name: value for name, value in old.items() if not name.startswith(starts)} | new
            merged[key] = {name: value for name, value in both.items() if value is not None}
    return {key: value for key, value in merged.items() if value is not None}


def _variants(section: Any, config: Config, where: str) -> dict[str, dict[str, Any]]:
    """A list holds alternatives for the prior of that name; a mapping is one named change of any flags."""
    variants = {}
    for name, value in _mapping(section, where).items():
        if isinstance(value, dict):
            variants[check_name(name, where)] = _flags(value, config, f"{where}.{name}")
            continue
        label = "".join(character if character.isalnum() else "_" for character in name).strip("_")
        for number, prior in enumerate(value if isinstance(value, list) else [value], 1):
            variants[f"{label}-{number}"] = {"priors": {name: prior}}
    return variants


def _analysis(
    name: str, flags: dict[str, Any], config: Config, where: str, varies: str | None = None
) -> Analysis:
    settings = FitSettings.parse({key: value for key, value in flags.items() if key != "data"}, where)
    try:
        validate(settings)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    for path in raster_paths(settings.rasters):
        if not path.is_file():
            raise InputError(
                f"{where}: rasters: there is no file '{path}' (paths start at the project folder)."
            )
    return Analysis(name, settings, *resolve_data(flags.get("data"), config, f"{where}: data"), varies)


def _standard_summaries(analyses: dict[str, Analysis], cv: Any, where: str) -> dict[str, Summary]:
    """Those of the report for any study."""
    main = [name for name, analysis in analyses.items() if not analysis.varies]
    summaries = {f"examine.{name}": Summary("reporting.summaries.examine", (name,)) for name in main}
    if str(cv).lower() == "false":
        return summaries
    options = ValidationOptions.parse({} if str(cv).lower() in ("none", "true") else cv, f"{where}: cv")
    for name in main:
        settings, parameters = analyses[name].settings, options.model_dump(exclude_none=True)
        kind = model_class(settings.model)
        resources = options.folds * kind.minutes, min(settings.cores or kind.chains, 2 * options.folds)
        summaries[f"cv.{name}"] = Summary(
            "reporting.summaries.cross_validate", (name,), parameters, *resources
        )
    return summaries


def _summaries(section: Any, analyses: dict[str, Analysis], config: Config, where: str) -> dict[str, Summary]:
    summaries = {}
    for name, entry in _mapping(section, where).items():
        place = f"{where}.{check_name(name, where)}"
        chosen = typed(config.chosen(_mapping(entry, place), place))
        # An entry given for one preset alone is absent from the other.
        if chosen is None:
            continue
        parameters = {key: value for key, value in chosen.items() if value is not None}
        function = str(parameters.pop("function", ""))
        resources = {key: parameters.pop(key) for key in ("minutes", "cores") if key in parameters}
        used = parameters.pop("analyses", [])
        used = tuple(map(str, used if isinstance(used, list) else [used]))
        for analysis in used:
            if analysis not in analyses:
                raise InputError(
                    f"{place}: there is no analysis '{analysis}'. {suggestion(analysis, analyses)}"
                )
        for key, number in resources.items():
            _check_count(key, number, place)
        find_function(function, parameters, 1, place)
        summaries[name] = Summary(function, used, parameters, **resources)
    return summaries
