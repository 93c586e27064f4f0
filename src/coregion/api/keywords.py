"""The keywords that several public functions share, typed once for editors and spelled out for `help`."""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar, get_args

import pandas as pd
import xarray as xr

from coregion.inference.flags import FitSettings

File: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = File | Sequence[File] | pd.DataFrame | xr.Dataset
Names: TypeAlias = str | Sequence[str]
Ids: TypeAlias = str | int | Sequence[str | int]
Covariates: TypeAlias = Names | Mapping[str, Names]
ByOutcome: TypeAlias = str | Mapping[str, str]
Rasters: TypeAlias = File | Sequence[File] | Mapping[str, File]
Transform: TypeAlias = Literal["none", "log", "sqrt"]
Priors: TypeAlias = Mapping[str, str | Mapping[str, str]]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Reading(TypedDict, total=False):
    coords: Names | None
    time: str | None
    site_column: str | None
    site_ids: Ids | None
    sites: File | None
    variables: Names | None
    states: Ids | None
    start: str | date | None
    end: str | date | None
    daily: bool
    timezone: str | None
    stamps: Literal["start", "end"] | None
    min_hours: int
    units: Names | Mapping[str, str] | None
    repeats: Literal["refuse", "mean"]
    below_limit: Literal["half", "limit", "zero", "missing"] | None
    missing: str | float | Sequence[str | float] | None
    date_format: str | None
    decimal: Literal["point", "comma", ".", ","] | None
    encoding: str | None
    sheet: str | None


class Fitting(Reading, total=False):
    family: ByOutcome
    size: ByOutcome
    rasters: Rasters
    floor: float | None
    limits: str | Mapping[str, str | float]
    crs: str | None
    keep: Ids
    holdout: Ids
    chains: int | None
    draws: int | None
    warmup: int | None
    seed: int
    cores: int | None


class Comparing(Fitting, total=False):
    outcomes: Names | None
    covariates: Covariates
    formula: str | None
    transform: Transform
    priors: Priors
    set: Mapping[str, Any]


def spelled_out(function: _Function) -> _Function:
    """Give `**keywords: Unpack[...]` as named arguments, with the flags' own defaults and descriptions."""
    signature = inspect.signature(function)
    *named, keywords = signature.parameters.values()
    types, meanings = get_args(keywords.annotation)[0].__annotations__, {}
    for name in sorted(types, key=lambda name: name in Reading.__annotations__):
        field = FitSettings.model_fields[name]
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        named.append(inspect.Parameter(name, keywords.KEYWORD_ONLY, default=default, annotation=types[name]))
        meanings[name] = f"{field.description}."
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    function.__doc__ = with_arguments(function.__doc__, meanings)
    return function


def chosen(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that only repeat the default that the signature shows."""
    defaults = {name: repr(field.default) for name, field in FitSettings.model_fields.items()}
    return {name: value for name, value in keywords.items() if repr(value) != defaults.get(name)}


def with_arguments(docstring: str | None, meanings: Mapping[str, str]) -> str:
    """The docstring, with those arguments that it lacks added to its section `Args`."""
    before, title, rest = inspect.cleandoc(docstring or "").partition("Args:\n")
    listed, gap, after = rest.partition("\n\n")
    added = [
        textwrap.fill(f"{name}: {meaning}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, meaning in meanings.items()
        if f"    {name}: " not in listed
    ]
    return before + title + "\n".join([listed, *added]) + gap + after
