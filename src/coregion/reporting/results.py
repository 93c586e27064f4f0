"""A study's files: what simulators and summaries write, and how summaries and exhibits see them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from coregion.files import read_groups, write_csv, write_groups
from coregion.inference import posterior_file
from coregion.inference.fitting import FittedModel, Problem
from coregion.io.table import Table
from coregion.messages import InputError
from coregion.sampling.sampler import Chain

FORMAT_VERSION = 1

_REMEDY = "Run the study again."


@dataclass(frozen=True)
class DataSource:
    name: str
    title: str
    credit: str
    simulated: bool
    original: bool
    """The paper's own measurements, so that results are judged against print."""

    @property
    def label(self) -> str:
        return "simulated" if self.simulated else self.name


class Cache:
    """Where a summary keeps its own fits, so that none is repeated. This one keeps nothing."""

    def chains(self, problem: Problem, part: str) -> list[Chain]:
        """`part` tells the summary's fits apart, as 'fold 2' does."""
        return problem.sample(label=part)

    def result(self, settings: Any, name: str, make: Callable[[], xr.Dataset]) -> xr.Dataset:
        """For work that leaves a few numbers. With the code, `settings` and `name` must decide them."""
        return make()


@dataclass
class StudyResults:
    name: str
    title: str
    folder: Path
    preset: str
    source: str
    published: dict[str, Any]
    analyses: dict[str, dict[str, Any]]
    """Only those that the step declared, so that none is used without being a dependency."""
    summaries: Sequence[str]
    fallback: str
    cores: int = 1
    """Those that the job was given."""
    cache: Cache = field(default_factory=Cache)
    changes: Sequence[str] = ()
    """The priors and options that were changed for this run only. Only a report is told them."""

    def __post_init__(self) -> None:
        self.folder = Path(self.folder)
        self._fits: dict[str, FittedModel] = {}

    @property
    def datasets(self) -> list[DataSource]:
        return list(dict.fromkeys(self.data(name) for name in self.analyses))

    def data(self, analysis: str) -> DataSource:
        return DataSource(**self._entry(analysis)["data"])

    def downloads(self, data: DataSource) -> dict[Path, str]:
        """Each file, with its address."""
        entry = next(self._entry(name) for name in self.analyses if self.data(name) == data)
        return {Path(entry["raw"], name): address for name, address in entry.get("files", {}).items()}

    def table(self, analysis: str) -> Table:
        """The whole data set, before the analysis selects from it."""
        return Table.load(self._entry(analysis)["table"])

    def fit(self, analysis: str) -> FittedModel:
        if analysis not in self._fits:
            self._entry(analysis)
            self._fits[analysis] = posterior_file.read(self.folder / "posteriors" / f"{analysis}.nc")
        return self._fits[analysis]

    def estimates(self, analysis: str) -> pd.DataFrame:
        """The posterior summary, indexed by parameter."""
        return self.fit(analysis).summary.set_index("parameter")

    def variants(self, analysis: str) -> list[str]:
        return [name for name, entry in self.analyses.items() if entry["varies"] == analysis]

    def truth(self, analysis: str) -> pd.Series:
        """The simulator's parameters; empty for real data."""
        if not self.data(analysis).simulated:
            return pd.Series(dtype=float)
        return self._truth(analysis)["parameters"]["value"].to_series()

    def true_fields(self, analysis: str) -> xr.Dataset:
        return self._truth(analysis)["fields"]

    def summary(self, name: str, group: str = "") -> xr.Dataset:
        if name not in self.summaries:
            raise InputError(
                f"the report of {self.name} needs the summary '{name}'. Restore it in the study file."
            )
        return read_groups(self.folder / "summaries" / f"{name}.nc", _REMEDY)[group]

    def _truth(self, analysis: str) -> dict[str, xr.Dataset]:
        return read_groups(Path(self._entry(analysis)["raw"]) / "truth.nc", _REMEDY)

    def _entry(self, analysis: str) -> dict[str, Any]:
        if analysis not in self.analyses:
            raise InputError(
                f"the report of {self.name} needs the analysis '{analysis}'. Restore it in the study file, "
                "or remove 'paper' and 'summaries' there to get the report for any study."
            )
        return self.analyses[analysis]


def save_summary(path: Path, summary: xr.Dataset | Mapping[str, xr.Dataset]) -> None:
    groups = {"/": summary} if isinstance(summary, xr.Dataset) else summary
    write_groups(path, groups, {"format_version": FORMAT_VERSION})


@dataclass(frozen=True)
class Simulated:
    table: pd.DataFrame
    """Wide, as a user's own table would be."""
    units: Mapping[str, str]
    truth: Mapping[str, float]
    """The true parameters, under the names that a summary gives them."""
    fields: xr.Dataset = field(default_factory=xr.Dataset)
    """Any true quantities that are arrays."""

    def save(self, table_file: str, truth_file: str) -> None:
        headings = {name: f"{name} ({unit})" for name, unit in self.units.items() if unit}
        write_csv(table_file, self.table.rename(columns=headings))
        truth = xr.Dataset(
            {"value": ("parameter", list(self.truth.values()))}, {"parameter": list(self.truth)}
        )
        about = {"format_version": FORMAT_VERSION, "title": "The truth behind simulated data"}
        write_groups(Path(truth_file), {"parameters": truth, "fields": self.fields}, about)
