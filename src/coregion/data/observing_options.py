"""The settings that turn a table into observations. Light, so that the command line can list them."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, StrictInt, field_validator, model_validator

from coregion.data.formula import parse
from coregion.io.options import ReadOptions, Texts
from coregion.messages import InputError, suggestion
from coregion.settings import Names, pairs


def _by_outcome(value: Any) -> Any:
    """Read 'income:age,units;price:age' as covariates per outcome."""
    if isinstance(value, str) and all(":" in part for part in value.split(";")):
        pairs = (part.split(":", 1) for part in value.split(";"))
        return {outcome.strip(): names.strip() or () for outcome, names in pairs}
    return value


def _limits(value: Any) -> Any:
    if isinstance(value, str):
        return pairs(value.split(","), "--limits")
    return {name: str(limit) for name, limit in value.items()} if isinstance(value, dict) else value


def _for_all_or_each(flag: str) -> BeforeValidator:
    """Read 'A=x,B=y' by outcome, and leave 'x' for all."""
    return BeforeValidator(
        lambda value: pairs(value.split(","), flag) if isinstance(value, str) and "=" in value else value
    )


def _count_or_ids(value: Any) -> Any:
    """A short number is a count. An agency's id is longer, or starts with a zero."""
    if isinstance(value, str) and value.isdecimal() and len(value) < 6 and str(int(value)) == value:
        return int(value)
    if isinstance(value, int) and value < 0:
        raise ValueError("cannot be negative.")
    return value


@dataclass(frozen=True)
class RasterFile:
    """What 'NAME=FILE:VARIABLE' says. Only the file is required."""

    path: Path
    name: str = ""
    variable: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        name, sign, rest = text.partition("=")
        if not sign or _is_file(text) or re.search(r"[/\\]", name):
            name, rest = "", text
        file, _, variable = rest.rpartition(":")
        if _is_file(rest) or not _is_file(file):
            file, variable = rest, ""
        return cls(Path(os.path.expanduser(file)), name.strip(), variable)  # noqa: PTH111 (it never raises)


def _is_file(text: str) -> bool:
    return os.path.isfile(os.path.expanduser(text))  # noqa: PTH111, PTH113 (they never raise)


def raster_texts(given: Any) -> tuple[str, ...]:
    """From a file, 'NAME=FILE', a mapping of names to files, or a list of any of these."""
    if isinstance(given, list | tuple):
        return tuple(text for each in given for text in raster_texts(each))
    if isinstance(given, Mapping):
        return tuple(f"{name}={text}" for name, file in given.items() for text in raster_texts(file))
    if not isinstance(given, str | os.PathLike | None):
        raise InputError(f"a raster is given by its file, not as a {type(given).__name__}. Save it first.")
    return () if given is None else (os.fspath(given),)


def raster_paths(given: Any) -> list[Path]:
    return [RasterFile.parse(text).path for text in raster_texts(given)]


Rasters = Annotated[tuple[str, ...], BeforeValidator(raster_texts)]
RASTERS = "GeoTIFF or NetCDF files with covariates that the table or grid lacks: NAME=FILE, or FILE.nc"


class ObserveOptions(ReadOptions):
    """Which columns and sites of a table are modelled, and on what scale."""

    outcomes: Names = Field(min_length=1, description="columns to model, such as CO,NO,NO2")
    covariates: Annotated[Names | dict[str, Names], BeforeValidator(_by_outcome)] = Field(
        (), description="columns to regress on: a,b for all outcomes, or 'A:a,b;B:a' for each"
    )
    formula: str | None = Field(
        None, description="in place of covariates: 'sqrt(dist) + C(use) + bs(temp, df=4) + a:b'"
    )
    rasters: Rasters = Field((), description=RASTERS)
    transform: Literal["none", "log", "sqrt"] = Field("none", description="log, sqrt or none (the default)")
    family: Annotated[str | dict[str, str], _for_all_or_each("--family")] = Field(
        "normal",
        description="normal (the default), student, poisson or binomial; or by outcome, A=poisson,B=student",
    )
    size: Annotated[str | dict[str, str], _for_all_or_each("--size")] = Field(
        "", description="the column of a binomial's trials, or of what a Poisson count is over: A=COLUMN"
    )
    floor: PositiveFloat | None = Field(None, description="raise smaller values of the outcomes to this")
    limits: Annotated[dict[str, str], BeforeValidator(_limits)] = Field(
        default_factory=dict,
        description="detection limits, each a column or a number: NO=NO_lod,SO2=0.5",
    )
    crs: str | None = Field(None, description="the projected system that x,y are in, or that lon,lat go to")
    keep: Texts = Field((), description="ids of the only sites to use")
    holdout: Annotated[StrictInt | Texts, BeforeValidator(_count_or_ids)] = Field(
        0,
        description="sites to leave out of the fit and store beside it: a number, or their ids",
    )

    @field_validator("formula")
    @classmethod
    def _is_allowed(cls, formula: str | None) -> str | None:
        return None if formula is None else parse(formula).text

    @model_validator(mode="after")
    def _columns_have_one_role(self) -> Self:
        if self.formula and self.covariates:
            raise ValueError("the formula takes the place of the covariates. Give one or the other.")
        for key, by_outcome in (
            (key, getattr(self, key)) for key in ("covariates", "limits", "family", "size")
        ):
            for name in by_outcome if isinstance(by_outcome, dict) else ():
                if name not in self.outcomes:
                    raise ValueError(f"{key}: '{name}' is not an outcome. {suggestion(name, self.outcomes)}")
        for used in self.covariates_by_outcome().values():
            names = [*self.outcomes, *used]
            folded = [name.casefold() for name in names]
            if repeated := [name for name in names if folded.count(name.casefold()) > 1]:
                raise ValueError(f"'{repeated[0]}' is named twice among outcomes and covariates; keep one.")
            if "intercept" in used:
                raise ValueError("covariates: 'intercept' is the name of the model's own constant; drop it.")
        if self.family != "normal" or self.size:
            self._check_families()
        return self

    def _check_families(self) -> None:
        from coregion.families import FAMILIES

        for family in self.family_by_outcome().values():
            if family not in FAMILIES:
                raise ValueError(f"family: there is no family '{family}'. {suggestion(family, FAMILIES)}")
        counts = [name for name, family in self.family_by_outcome().items() if FAMILIES[family].counted]
        sized = self.size if isinstance(self.size, dict) else self.outcomes[: bool(self.size and not counts)]
        for name in (name for name in sized if name not in counts):
            raise ValueError(
                f"size: '{name}' is not a count. Give --family {name}=poisson or binomial, or drop its size."
            )
        for name in counts:
            if name in self.limits:
                raise ValueError(f"limits: '{name}' is a count, which has no detection limit. Leave it out.")
            if self.size_of(name) in self.outcomes:
                raise ValueError(f"size: '{self.size_of(name)}' is an outcome. Name another column.")
        # Beside a count, the transform and the floor are the measurements' alone.
        if len(counts) == len(self.outcomes) and (self.transform != "none" or self.floor):
            raise ValueError(
                f"{'floor' if self.transform == 'none' else 'transform'}: '{counts[0]}' is a count, which is "
                "modelled as it stands: its family has a log or logit link already. Leave that setting out."
            )

    def family_by_outcome(self) -> dict[str, str]:
        each = self.family if isinstance(self.family, dict) else dict.fromkeys(self.outcomes, self.family)
        return {name: each.get(name, "normal") for name in self.outcomes}

    def size_of(self, count: str) -> str:
        return self.size.get(count, "") if isinstance(self.size, dict) else self.size

    def covariates_by_outcome(self) -> dict[str, tuple[str, ...]]:
        if self.formula:
            return dict.fromkeys(self.outcomes, parse(self.formula).variables)
        if isinstance(self.covariates, dict):
            return {outcome: self.covariates.get(outcome, ()) for outcome in self.outcomes}
        return dict.fromkeys(self.outcomes, self.covariates)

    def reading(self) -> ReadOptions:
        return ReadOptions.parse(self.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True))
