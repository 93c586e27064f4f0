"""A fit's frame: its plane, clock, units and categories. All later input is put into it here, or refused."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from coregion.arrays import Floats, Integers
from coregion.data.observations import Observations, common_value
from coregion.data.projection import Plane, length_unit, warn_if_distorted
from coregion.data.times import steps_at
from coregion.io import clocks, pollutants
from coregion.io.pollutants import METRES
from coregion.io.systems import DEGREES, to_degrees
from coregion.io.table import Table
from coregion.messages import InputError, counted, listing, note, warn

_EQUATOR_METRES = 4e7


def converted(values: Floats, name: str, unit: str, wanted: str, source: str) -> Floats:
    """Values of `name` in the unit `wanted`. If either unit is unknown, they stay as they are."""
    if not unit or not wanted:
        return values
    if (change := pollutants.conversion(name, unit, wanted)) is None:
        raise InputError(
            f"{source}: '{name}' is in {unit}, but the fit's is in {wanted}, and no conversion is known. "
            f"Give it in {wanted}."
        )
    if (change.factor, change.offset) != (1, 0):
        note(f"{source}: converted '{name}' from {unit} to the fit's {wanted}{change.conditions}.")
    return change.apply(values)


def is_far(values: Floats, fitted: Floats) -> np.ndarray:
    """Marks values beyond the fitted ones by more than their range, or all a small fraction of the least."""
    low, high = np.nanmin(fitted), np.nanmax(fitted)
    if np.isnan(values).all() or 0 < np.nanmax(values) < low / 20:
        return ~np.isnan(values)
    return (values < 2 * low - high) | (values > 2 * high - low)


def warn_if_far(values: Floats, fitted: Floats, name: str, source: str) -> None:
    if (far := is_far(values, fitted)).any():
        low, high = np.nanmin(fitted), np.nanmax(fitted)
        warn(
            f"{source}: '{name}' is far outside the fitted range, {low:.4g} to {high:.4g}, in "
            f"{counted(far.sum(), 'row')} (the first has {values[far][0]:.4g}). Check its unit."
        )


@dataclass(frozen=True, eq=False)
class Frame:
    fitted: Observations

    def places(self, table: Table, rows: pd.DataFrame) -> tuple[Floats, Integers]:
        """Each of the table's `rows` in the fit's plane, and the monitor that it is, or -1."""
        fitted, source = self.fitted, table.source
        xy, monitor = np.full((len(rows), 2), np.nan), np.full(len(rows), -1)
        if table.named and fitted.named:
            monitor = pd.Index(fitted.sites).get_indexer(rows["site"])
        if np.isnan(fitted.xy).all():
            return xy, monitor
        if table.coordinates:
            points = rows[list(table.coordinates)].to_numpy(float)
            if (stated := ~np.isnan(points).any(axis=1)).any():
                crs = DEGREES if table.coordinates == ("lon", "lat") else table.crs
                into_plane = self.placing(points[stated], crs, length_unit(table.headings), source)
                xy[stated] = into_plane(points[stated]).round(6) if crs else into_plane(points[stated])
        known, moved = monitor >= 0, np.zeros(len(rows), bool)
        moved[known] = np.hypot(*(xy[known] - fitted.xy[monitor[known]]).T) > 1e-3 * (self._extent or 1e3)
        if moved.any():
            raise InputError(
                f"{source}: site {listing(rows['site'][moved].unique())} has the id of a monitor in the fit, "
                "but other coordinates. Give a new place a new id, or leave a monitor's coordinates empty."
            )
        xy[known] = fitted.xy[monitor[known]]
        if (unplaced := ~np.isfinite(xy).all(axis=1)).any():
            raise InputError(
                f"{source}: site {listing(rows['site'][unplaced].unique())} is not in the fit and has no "
                "coordinates within its plane. Add columns lon,lat or x,y."
            )
        return xy, monitor

    def placing(self, points: Floats, crs: str, unit: str, source: str) -> Callable[[Floats], Floats]:
        """What takes coordinates like `points` to the fit's plane. Their `crs` or `unit` may be unknown."""
        plane = self.fitted.plane
        if crs and plane.crs:
            return lambda at: plane.project(at if crs == DEGREES else to_degrees(at, crs))
        if crs == DEGREES:
            raise InputError(
                f"{source}: has lon,lat, but the fit's x,y have no known projection. "
                "Give x,y here, or refit with --crs."
            )
        if crs:
            note(f"The fit has no projection, so the coordinates in {source} are taken as its own x and y.")
        factor = self._length_factor(points, unit, source)
        if plane.crs and not unit:
            self._check_planar(points * factor, points, source)
        return lambda at: at * factor

    def warn_if_far(self, xy: Floats, names: np.ndarray, noun: str, source: str) -> None:
        """Of places that are farther from the network than it is wide."""
        far = self._beyond(xy) > (self._extent or np.inf)
        if far.any():
            unit = self.fitted.plane.unit or "coordinate units"
            warn(
                f"{source}: {noun} {listing(pd.unique(names[far]), 4)} lies far from every monitor (up to "
                f"{self._beyond(xy).max():,.4g} {unit}), so its result says little. Check the unit and "
                "order of its coordinates: longitude or easting comes first."
            )

    def warn_if_distorted(self) -> None:
        """Again, for whoever uses a fit that someone else made, or that was made before this was measured."""
        plane, xy = self.fitted.plane, self.fitted.xy
        if plane.crs and np.isfinite(lonlat := plane.degrees(xy[:: 1 + len(xy) // 1000])).all():
            warn_if_distorted(plane.distortion(lonlat), "the fit", "Refit in another --crs, or by region.")

    def steps(self, table: Table) -> Integers:
        """Each row's position on the time axis."""
        assert self.fitted.times is not None and table.times is not None
        written, times = table.times, table.times
        if not (table.dated and self.dated):
            if self.fitted.stamps == "end" and not table.stamps:
                warn(
                    f"{table.source}: its times were taken to start their intervals, as the fit's results "
                    "do. If they end them, as in the fit's data, give --stamps end; else --stamps start."
                )
            if self.fitted.zone and not (table.clock or table.dated):
                table = replace(table, clock=self.fitted.zone)
            self.say_clocks(table.clock, table.source)
            try:
                times = table.times_on(self.fitted.clock)
            except InputError as error:
                raise InputError(f"{table.source}: {error}") from None
        index, step = pd.DatetimeIndex(times), self.fitted.times[1] - self.fitted.times[0]
        if table.moved and not self.dated and step.total_seconds() != table.moved:
            # A few chosen times do not show the length of their intervals.
            note(f"{table.source}: each stamp was taken to end one step of the fit, whatever their spacing.")
            index += pd.Timedelta(seconds=table.moved) - step
        return steps_at(self.fitted.times, index, lambda row: table.origin(written[row]), table.source)

    def times(self, on: Any, flag: str = "on") -> pd.DatetimeIndex:
        """Times that were typed, with or without an offset from UTC, on the fit's clock."""
        if self.fitted.times is None:
            raise InputError(f"{flag}: the fit has no time. Leave it out.")
        stamps = [each.strip() for each in on.split(",")] if isinstance(on, str) else np.atleast_1d(on)
        try:
            times = [pd.to_datetime(stamp, format="ISO8601") for stamp in stamps]
        except (TypeError, ValueError):
            times = []
        # A month or a year alone names a step only if the steps are months.
        monthly = isinstance(self.fitted.times.freq, pd.offsets.MonthBegin)
        vague = any(len(str(stamp)) < 8 and not (monthly and isinstance(stamp, str)) for stamp in stamps)
        if not times or pd.isna(times).any() or vague:
            raise InputError(
                f"{flag}: '{on}' is not a list of times. Write 2019-01-31, or 2019-01-31T14:00+01:00."
            )
        written = np.array([time.tz_localize(None).to_datetime64() for time in times], "datetime64[s]")
        shown = np.array([self._clock_of(time, stamp) for time, stamp in zip(times, stamps, strict=True)])
        for clock in np.unique(shown[shown != ""]).tolist():
            self.say_clocks(clock, flag)
            written[shown == clock] = clocks.convert(written[shown == clock], clock, self.fitted.clock)
        return pd.DatetimeIndex(written)

    def local(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The fit's times on the clock that its days follow."""
        fitted = self.fitted
        if self.dated or not fitted.clock:
            return times
        note(f"Days run from midnight in {clocks.describe(fitted.zone or fitted.clock)}.")
        return pd.DatetimeIndex(clocks.convert(times.to_numpy(), fitted.clock, fitted.zone))

    def outcome(self, table: Table, name: str) -> Floats:
        """A column of the table, in the unit that the fit has for it, and not yet transformed."""
        fitted, j = self.fitted, self.fitted.variables.index(name)
        return self._numbers(table, name, fitted.units[j], fitted.transform.inverse(fitted.values)[..., j])

    def covariate(self, table: Table, i: int) -> Floats | None:
        """The table's column for a covariate, encoded as the fit's is. None if the table has none."""
        covariate = self.fitted.design.covariates[i]
        # A coordinate's heading does not say its unit or projection, so such a covariate follows the place.
        axes = () if self._of_place[i] else (*table.headings, *(table.coordinates or ()))
        if not table.find(covariate.name) and covariate.name not in axes:
            return None
        if covariate.levels:
            return covariate.encode(table.text(covariate.name, covariate.levels), table.source)
        return self._numbers(table, covariate.name, covariate.unit, self.fitted.covariates[..., i])

    def coordinate(self, i: int, xy: Floats) -> Floats | None:
        """A covariate's values at these places, if it is a coordinate."""
        rule = self._of_place[i]
        return rule(xy) if rule else None

    def _numbers(self, table: Table, name: str, unit: str, fitted: Floats) -> Floats:
        column = table.wide([name])[name]
        if column.dtype.kind not in "fiub":
            raise InputError(f"{table.source}: column '{name}' holds text, but the fit had numbers there.")
        unit = unit or pollutants.split_heading(name)[1]  # Fits of format 1 have it only in the name.
        values = converted(column.to_numpy(float), name, table.unit(name), unit, table.source)
        warn_if_far(values, fitted, name, table.source)
        return values

    @cached_property
    def _extent(self) -> float:
        return float(np.ptp(self.fitted.xy, axis=0).max())

    @cached_property
    def dated(self) -> bool:
        """Whether the fit's times are days of the calendar, which no change of clock may shift."""
        times = self.fitted.times
        return times is not None and bool((times[:2] == times[:2].normalize()).all())

    def _beyond(self, xy: Floats) -> Floats:
        """Each place's distance from the rectangle that holds the sites."""
        return np.hypot(*(xy - np.clip(xy, self.fitted.xy.min(axis=0), self.fitted.xy.max(axis=0))).T)

    def _length_factor(self, points: Floats, unit: str, source: str) -> float:
        """Bare x,y are in the fit's unit, unless only the projection's own puts them near the sites."""
        plane, factor = self.fitted.plane, 1.0
        if unit and plane.metres and not np.isclose(METRES[unit], plane.metres, rtol=1e-4):
            named = Plane.for_planar(plane.crs, unit)
            factor = plane.scale / named.scale if plane.crs else METRES[unit] / plane.metres
        elif not unit and plane.metres and plane.scale != 1:
            ours, its = (np.median(self._beyond(points * scale)) for scale in (1, plane.scale))
            if its < ours and (its <= self._extent < ours / 10 or ours * plane.metres > _EQUATOR_METRES / 4):
                factor, unit = plane.scale, Plane.for_planar(plane.crs).unit
        if factor != 1:
            note(f"{source}: x and y were taken to be in {unit}, and converted to the fit's {plane.unit}.")
        return factor

    def _check_planar(self, xy: Floats, written: Floats, source: str) -> None:
        plane = self.fitted.plane
        if self._beyond(xy).max() * (plane.metres or 1) > _EQUATOR_METRES:
            raise InputError(
                f"{source}: its x,y are off the Earth in the fit's plane, which is in {plane.unit} of "
                f"'{plane.crs[:80]}'. Give lon,lat, or refit with their system as --crs."
            )
        if (np.abs(written) <= (360, 90)).all() and np.hypot(*written.T).min() > 3:
            # A network that spans the globe is near any pair of degrees.
            near = min(self._extent, 1e6 / (plane.metres or 1))
            if self._beyond(plane.project(written)).max() < near:
                warn(
                    f"{source}: x and y look like degrees, but are taken as {plane.unit} in the fit's plane. "
                    "If they are longitude and latitude, call the columns lon and lat."
                )

    def _clock_of(self, time: pd.Timestamp, typed: Any) -> str:
        """Its offset, or else the fit's zone. A date is on no clock."""
        if time == time.normalize() and (self.dated or (time.tz is None and ":" not in str(typed))):
            return ""
        offset = time.utcoffset()
        return self.fitted.zone if offset is None else clocks.of_offset(int(offset.total_seconds()))

    def say_clocks(self, clock: str, source: str) -> None:
        theirs, ours = clocks.describe(clock), clocks.describe(self.fitted.clock)
        if theirs and not ours:
            warn(
                f"{source}: its times are in {theirs}, but the fit's clock is unknown, so they were taken to "
                "be on the same one. To have them converted, refit with --timezone."
            )
        elif theirs != ours:
            what = f"were converted from {theirs} to" if theirs else "name no clock, and were taken to be on"
            note(f"{source}: its times {what} the fit's clock, {ours}.")

    @cached_property
    def _of_place(self) -> list[Callable[[Floats], Floats] | None]:
        """For each covariate that is a coordinate, its value as a function of the place."""
        fitted = self.fitted
        rules: list[Callable[[Floats], Floats] | None] = []
        for i, covariate in enumerate(fitted.design.covariates):
            values = fitted.covariates[..., i]
            by_site = values if fitted.times is None else common_value(values, 1)
            if covariate.levels or by_site is None or not fitted.covers_an_area:
                rules.append(None)
            else:
                known = ~np.isnan(by_site)
                rules.append(_coordinate_rule(by_site[known], fitted.xy[known], fitted.plane))
        return rules


def _coordinate_rule(values: Floats, xy: Floats, plane: Plane) -> Callable[[Floats], Floats] | None:
    """Found from the values, so that neither the heading matters, nor a change of unit or origin."""
    middle, some = (values.min() + values.max()) / 2, slice(None, None, 1 + len(values) // 500)
    values, xy = values[some], xy[some]
    systems: list[Callable[[Floats], Floats]] = [lambda at: at]
    if plane.crs and np.isfinite(plane.degrees(xy)).all():
        # Longitudes run from -180 or from 0, or on across the date line: each is a turn about some centre.
        for centre in (middle, plane.degrees(xy[:1])[0, 0]):
            systems.append(partial(_degrees_about, plane, centre))
    gaps = np.diff(np.unique(values))
    if not len(gaps):
        return None
    for system in systems:
        for axis in np.flatnonzero(np.abs(system(xy).T - values).max(axis=1) < 1e-4 * np.ptp(values)):
            return lambda at: system(at)[:, axis]
    # A plane through few values could be chance. Its misfit must also be small beside their spacing.
    best, least = None, 0.05 * np.median(gaps) if len(gaps) >= 7 else 0
    for system in systems:
        origin = system(xy).mean(axis=0)
        slopes, _, rank, _ = np.linalg.lstsq(system(xy) - origin, values - values.mean(), rcond=1e-6)
        rule = partial(_linear, system, origin, slopes, values.mean())
        if rank == 2 and (misfit := np.abs(rule(xy) - values).max()) < least:
            best, least = rule, misfit
    return best


def _degrees_about(plane: Plane, centre: float, xy: Floats) -> Floats:
    lon, lat = plane.degrees(xy).T
    return np.column_stack([(lon - centre + 180) % 360 - 180 + centre, lat])


def _linear(
    system: Callable[[Floats], Floats], origin: Floats, slopes: Floats, mean: float, xy: Floats
) -> Floats:
    return mean + (system(xy) - origin) @ slopes
