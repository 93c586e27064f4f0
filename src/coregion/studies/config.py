"""The settings of a run: config/config.yaml, overridden by Snakemake's --config."""

import re
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator

from coregion.inference.flags import FitSettings, scoped
from coregion.io.options import Texts
from coregion.messages import InputError
from coregion.settings import Settings, pairs
from coregion.studies.documents import read_document
from coregion.studies.layout import WORKFLOW

PRESETS = ("quick", "full")
SOURCES = ("simulated", "observed", "archive")

_NAME = re.compile(r"\w[\w.+-]*")

Changes = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


def _as_in_a_fit(name: str) -> Any:
    return copy(FitSettings.model_fields[name])


class Preset(Settings):
    """Run lengths for analyses that set none. What is left out is the model's own default."""

    chains: int | None = _as_in_a_fit("chains")
    draws: int | None = _as_in_a_fit("draws")
    warmup: int | None = _as_in_a_fit("warmup")
    cores: int | None = _as_in_a_fit("cores")


class Config(Settings):
    preset: Literal["quick", "full"] = Field(
        "full",
        description="quick runs short chains where a study sets none, and marks the reports as a preview",
    )
    source: Literal["simulated", "observed", "archive"] = Field(
        "simulated",
        description="of a paper's data: simulated, observed (pinned real files) or archive (the agency's)",
    )
    studies: Texts = Field((), description="those to run (default: all)")
    results: str = Field("results", description="the folder that the run writes")
    cache: str | None = Field(None, description="the folder of chains (default: chains, inside results)")
    presets: dict[Literal["quick", "full"], Preset] = Field(
        default_factory=dict, description="chains, draws, warmup and cores for each preset"
    )
    prior: Changes = Field((), description="changes for one run, each [ANALYSIS:]NAME=PRIOR")
    set: Changes = Field((), description="changes for one run, each [ANALYSIS:]KEY=VALUE")

    @classmethod
    def load(cls, overrides: Mapping[str, Any]) -> Self:
        settings = read_document(WORKFLOW / "config/config.yaml")
        path = Path("config/config.yaml")
        if path.is_file():
            presets, settings = settings["presets"], settings | read_document(path)
            if isinstance(settings["presets"], dict):
                settings["presets"] = presets | settings["presets"]
            cls.parse(settings, str(path))
        return cls.parse(settings | dict(overrides), "--config")

    @field_validator("results", mode="before")
    @classmethod
    def _suits_snakemake(cls, given: Any) -> str:
        folder = "" if given is None else str(given)  # Snakemake reads results=2024 as a number.
        if re.search(r"[{}]", folder) or not folder.strip():
            raise ValueError("must name a folder, without braces.")
        return Path(folder).expanduser().as_posix()

    @property
    def chains_folder(self) -> str:
        return Path(self.cache).expanduser().as_posix() if self.cache else f"{self.results}/chains"

    def changes(self) -> list[tuple[str, str, str, str]]:
        """Each one-off change as (analysis or '', 'priors' or 'set', name, value)."""
        found = []
        for key, flag, texts in (("priors", "--prior", self.prior), ("set", "--set", self.set)):
            for target, value in pairs(texts, flag).items():
                analysis, name = scoped(target)
                found.append((analysis, key, name, value))
        return sorted(found)

    def chosen(self, value: Any, where: str) -> Any:
        """Resolve every mapping whose keys are all presets, or all sources, to this run's entry."""
        if isinstance(value, list):
            return [self.chosen(item, where) for item in value]
        if not isinstance(value, dict) or not value:
            return value
        if value.keys() <= {*PRESETS}:
            return self.chosen(value.get(self.preset), where)
        if not value.keys() <= {*SOURCES}:
            return {key: self.chosen(item, f"{where}.{key}") for key, item in value.items()}
        for source in (self.source, "observed") if self.source == "archive" else (self.source,):
            if source in value:
                return self.chosen(value[source], where)
        raise InputError(
            f"{where}: has nothing for the source '{self.source}'. Add it, or run with --source {min(value)}."
        )


def check_name(name: str, where: str) -> str:
    """Names become file names and wildcards, so they are kept plain."""
    if not _NAME.fullmatch(name) or len(name) > 100:
        raise InputError(f"{where}: the name '{name}' may hold only letters, digits and _ . + -. Rename it.")
    return name
