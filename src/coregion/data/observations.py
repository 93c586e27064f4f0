"""The observation set: what every model is fitted to."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from coregion.arrays import Booleans, Floats
from coregion.data.design import Design
from coregion.data.projection import Plane
from coregion.data.transforms import TRANSFORMS, Transform, joined
from coregion.families import FAMILIES
from coregion.families.base import Family
from coregion.families.counts import Count
from coregion.io import clocks


@dataclass(frozen=True)
class Kind:
    """What one outcome's values are."""

    family: str = "normal"
    size: str = ""
    """The column of what a count is out of. Without one, every size is 1."""
    size_unit: str = ""


def transform_of(name: str, kinds: Sequence[Kind]) -> Transform:
    """A count is never transformed."""
    parts = [TRANSFORMS["none" if FAMILIES[kind.family].counted else name] for kind in kinds]
    return joined(parts, name) if parts else TRANSFORMS[name]


@dataclass(frozen=True, eq=False)
class Observations:
    """Transformed values over site, time (where there is one) and variable. A missing value is NaN."""

    sites: tuple[str, ...]
    variables: tuple[str, ...]
    units: tuple[str, ...]
    """Each variable's own unit, before the transform."""
    xy: Floats
    """(site, 2) in `plane`. NaN only if the table has no coordinates and the model needs none."""
    values: Floats
    """(site, variable) or (site, time, variable)."""
    covariates: Floats
    """(site, covariate) or (site, time, covariate), encoded by `design`. Known wherever a value needs it."""
    design: Design
    transform: Transform
    plane: Plane
    times: pd.DatetimeIndex | None = None
    """Evenly spaced: a time that the file lacks is there, with NaN values."""
    named: bool = True
    """False if the ids are only row numbers, which then identify no monitor."""
    source: str = "the data"
    notes: tuple[str, ...] = ()
    limits: Floats | None = None
    """Shaped as `values`, which is NaN there: the transformed limit under which a censored value lies."""
    clock: str = ""
    """What `times` are on, if it is known. See `io.clocks`."""
    zone: str = ""
    """The clock that the user named. Days follow it, and so do later times that have no offset."""
    stamps: str = ""
    """What the user said that the data's stamps mark."""
    kinds: tuple[Kind, ...] = ()
    """Of each variable; none if all are normal."""
    sizes: Floats | None = None
    """Shaped as `values`, if there are `kinds`: what each count is out of, and 1 for a measurement."""

    @property
    def families(self) -> list[Family]:
        return [FAMILIES[kind.family] for kind in self.kinds or [Kind()] * len(self.variables)]

    @property
    def has_counts(self) -> bool:
        return any(family.counted for family in self.families)

    def linked(self, values: Floats, sizes: Floats | None) -> Floats:
        """Values (..., variable) on the scale of the fields, where a count is its empirical log or logit."""
        if sizes is None:
            return values
        return np.stack([f.empirical(values[..., j], sizes[..., j]) for j, f in enumerate(self.families)], -1)

    def scale(self, latent: bool) -> tuple[Transform, tuple[str, ...]]:
        """What takes predictions to the data's own units, and those units. A `latent` count is a rate."""
        if not (latent and self.has_counts):
            return self.transform, self.units
        parts, units = list(map(self.transform.of, range(len(self.units)))), list(self.units)
        for j, family in enumerate(self.families):
            if isinstance(family, Count):
                parts[j], units[j] = TRANSFORMS[family.link], family.rate_unit(self.kinds[j].size)
        return joined(parts), tuple(units)

    @property
    def censored(self) -> Booleans:
        return np.zeros(self.values.shape, bool) if self.limits is None else ~np.isnan(self.limits)

    @property
    def covers_an_area(self) -> bool:
        return bool(np.ptp(self.xy, axis=0).max() > 0)

    @property
    def terms(self) -> Floats:
        """The design matrix, shaped as `values` with terms in place of variables."""
        return self.design.matrix(self.covariates)

    @property
    def scale_units(self) -> list[str]:
        """Each variable's unit on the scale of the fields: after the transform, or a count's link."""
        transform, units = self.scale(latent=True)
        return [transform.of(j).label(unit) for j, unit in enumerate(units)]

    def of_outcomes(self, chosen: list[int]) -> Self:
        kinds = tuple(self.kinds[j] for j in chosen) if self.kinds else ()
        return replace(
            self,
            variables=tuple(self.variables[j] for j in chosen),
            units=tuple(self.units[j] for j in chosen),
            values=self.values[..., chosen],
            transform=transform_of(self.transform.name, kinds),
            limits=None if self.limits is None else self.limits[..., chosen],
            kinds=kinds,
            sizes=None if self.sizes is None else self.sizes[..., chosen],
        )

    def at_sites(self, chosen: Booleans) -> Self:
        return replace(
            self,
            sites=tuple(site for site, keep in zip(self.sites, chosen, strict=True) if keep),
            xy=self.xy[chosen],
            values=self.values[chosen],
            covariates=self.covariates[chosen],
            limits=self.limits[chosen] if self.limits is not None and self.censored[chosen].any() else None,
            sizes=None if self.sizes is None else self.sizes[chosen],
        )

    def calendar(self, name: str, times: pd.DatetimeIndex) -> Floats:
        """One of a formula's `CALENDAR` variables at times of the axis. Hours are those of the `zone`."""
        assert self.times is not None
        if name == "time":
            return ((times - self.times[0]) / pd.Timedelta(1, "D")).to_numpy(float)
        if not self.times[:2].is_normalized:
            times = pd.DatetimeIndex(clocks.convert(times.to_numpy(), self.clock, self.zone))
        if name == "hour":
            return ((times - times.normalize()) / pd.Timedelta(1, "h")).to_numpy(float)
        parts = {
            "year": times.year,
            "month": times.month,
            "doy": times.day_of_year,
            "weekday": times.day_of_week + 1,
        }
        return parts[name].to_numpy(float)

    def before(self, step: int) -> Self:
        """The series up to this position on the time axis."""
        assert self.times is not None
        censored = self.limits is not None and self.censored[:, :step].any()
        return replace(
            self,
            times=self.times[:step],
            values=self.values[:, :step],
            covariates=self.covariates[:, :step],
            limits=self.limits[:, :step] if censored and self.limits is not None else None,
            sizes=None if self.sizes is None else self.sizes[:, :step],
        )

    def digest(self, rounded: bool = False) -> str:
        """Of everything that a sampler can see. Ids, units and the file's name are not.

        `rounded` keeps nine figures, since the last bit of a logarithm depends on the processor.
        """
        digest = hashlib.sha256()
        columns = [self.design.columns_of(variable) for variable in self.variables]
        digest.update(json.dumps([self.variables, self.design.terms, columns, self.values.shape]).encode())
        if self.times is not None:
            digest.update(f"{self.times[0].isoformat()} {self.times.freqstr}".encode())
        regressors = self.terms[..., 1:] if self.design.formula else self.covariates
        if self.kinds:
            digest.update(json.dumps([kind.family for kind in self.kinds]).encode())
        optional = [array for array in (self.limits, self.sizes) if array is not None]
        for array in (self.xy, self.values, regressors, *optional):
            if rounded:
                fractions, exponents = np.frexp(array)
                array = np.ldexp(np.round(fractions * 2**30), exponents - 30)
            # Adding zero turns -0.0 into 0.0, and NaN has many bit patterns.
            digest.update((np.where(np.isnan(array), np.inf, array) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def to_dataset(self) -> xr.Dataset:
        rows = ("site",) if self.times is None else ("site", "time")
        length = {"units": self.plane.unit or "as in the data"}
        units = [self.transform.of(j).label(unit) for j, unit in enumerate(self.units)]
        dataset = xr.Dataset(
            {
                "value": (
                    (*rows, "variable"),
                    self.values,
                    {"long_name": "observed value, transformed", "units": per_variable(units)},
                ),
            },
            coords={
                "site": list(self.sites),
                "variable": list(self.variables),
                "unit": ("variable", list(self.units), {"long_name": "unit before the transform"}),
                "x": ("site", self.xy[:, 0], {"long_name": "easting", **length}),
                "y": ("site", self.xy[:, 1], {"long_name": "northing", **length}),
            },
            attrs={
                "transform": self.transform.name,
                "plane": json.dumps(asdict(self.plane)),
                "design": json.dumps(asdict(self.design)),
                "named": int(self.named),
                "source": self.source,
                "notes": json.dumps(self.notes),
            },
        )
        if self.times is not None:
            dataset.coords["time"] = self.times
            dataset.attrs["time_step"] = self.times.freqstr
        dataset.attrs |= {name: said for name in ("clock", "zone", "stamps") if (said := getattr(self, name))}
        if self.limits is not None:
            about = {"long_name": "detection limit of a censored value, transformed"}
            dataset["limit"] = ((*rows, "variable"), self.limits, dataset["value"].attrs | about)
        if self.sizes is not None:
            about = {"long_name": "what a count is out of", "units": "as in the data"}
            dataset["size"] = ((*rows, "variable"), self.sizes, about)
            dataset.attrs["kinds"] = json.dumps(list(map(asdict, self.kinds)))
        if self.design.covariates:
            about = {"long_name": "covariate, or position of its category", "units": "as in the data"}
            dataset["covariate_value"] = ((*rows, "covariate"), self.covariates, about)
            dataset.coords["covariate"] = [covariate.name for covariate in self.design.covariates]
        return dataset

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        about, values = dataset.attrs, dataset["value"].to_numpy()
        design = Design.from_dict(json.loads(about["design"]))
        timed = "time" in dataset.dims
        kinds = tuple(Kind(**each) for each in json.loads(about.get("kinds", "[]")))
        return cls(
            sites=tuple(map(str, dataset["site"].to_numpy())),
            variables=tuple(map(str, dataset["variable"].to_numpy())),
            units=tuple(map(str, dataset["unit"].to_numpy())),
            xy=np.column_stack([dataset["x"], dataset["y"]]),
            values=values,
            covariates=dataset["covariate_value"].to_numpy() if design.covariates else values[..., :0],
            design=design,
            transform=transform_of(about["transform"], kinds),
            plane=Plane(**json.loads(about["plane"])),
            times=pd.DatetimeIndex(dataset["time"].to_numpy(), freq=about["time_step"]) if timed else None,
            named=bool(about["named"]),
            source=about["source"],
            notes=tuple(json.loads(about["notes"])),
            limits=dataset["limit"].to_numpy() if "limit" in dataset else None,
            clock=about.get("clock", ""),
            zone=about.get("zone", ""),
            stamps=about.get("stamps", ""),
            kinds=kinds,
            sizes=dataset["size"].to_numpy() if kinds else None,
        )


def common_value(values: Floats, axis: int) -> Floats | None:
    """The one known value along `axis`, or None if the values vary along it."""
    low, high = np.fmin.reduce(values, axis=axis), np.fmax.reduce(values, axis=axis)
    return None if (low < high).any() else low


def per_variable(units: Sequence[str]) -> str:
    """A `units` attribute for an array over variables: their one unit, or each in turn."""
    known = [unit or "as in the data" for unit in units]
    return known[0] if len(set(known)) == 1 else "; ".join(known)
