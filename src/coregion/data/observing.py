"""From a table to observations: selection, projection, transform, and the checks before any fit."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd

from coregion.arrays import Booleans, Floats, Integers
from coregion.data.counts import checked_sizes
from coregion.data.design import Design
from coregion.data.frame import converted
from coregion.data.observations import Kind, Observations, common_value, transform_of
from coregion.data.observing_options import ObserveOptions
from coregion.data.projection import MOST_DISTORTION, Plane, length_unit, plane_of_planar, projected
from coregion.data.survey import Survey
from coregion.data.times import time_axis
from coregion.data.transforms import TRANSFORMS, Transform
from coregion.families import FAMILIES
from coregion.families.counts import Count
from coregion.io.systems import to_degrees
from coregion.io.table import Table
from coregion.messages import InputError, counted, listing, note, suggestion, warn


def observe(table: Table, options: ObserveOptions, timed: bool) -> Observations:
    """The selected columns as observations. `timed` says whether the model has a time axis."""
    used_by = options.covariates_by_outcome()
    names = list(dict.fromkeys(name for used in used_by.values() for name in used))
    covariates = Survey(table, options, names, timed)
    frame = table.at_limits(options.outcomes).wide(options.outcomes)
    limit_columns = _detection_limits(frame, table, options)
    if options.keep:
        _check_ids(options.keep, frame["site"].unique(), f"{table.source}: keep")
        frame = frame[frame["site"].isin(options.keep)]
    times, steps = time_axis(frame, table) if timed else (None, None)
    if not timed and table.timed and frame["time"].nunique() > 1 and frame["site"].duplicated().any():
        raise InputError(
            f"{table.source}: has {frame['time'].nunique():,} times, but this model takes one value per "
            "site. Choose one with --start and --end, or use a model with time."
        )
    sites, xy, plane = locate(frame, table, options.crs, options.outcomes, timed)

    shape = (len(sites),) if times is None else (len(sites), len(times))
    where: tuple[Integers, ...] = (sites.get_indexer(frame["site"]),)
    if steps is not None:
        where += (steps,)

    values = np.full((*shape, len(options.outcomes)), np.nan)
    kinds, sizes = _kinds(table, options, frame.index.to_numpy(), values.shape, where)
    counts = [name for name, family in options.family_by_outcome().items() if FAMILIES[family].counted]
    measured = [j for j, name in enumerate(options.outcomes) if name not in counts]
    transform = transform_of(options.transform, kinds)
    below = limit_columns.loc[frame.index]
    detected = frame[list(options.outcomes)].mask(below.notna())
    columns, notes = detected.to_numpy(float, copy=True), list[str]()
    if chosen := tuple(options.outcomes[j] for j in measured):
        plain = TRANSFORMS[options.transform]
        columns[:, measured], notes = transformed(detected, chosen, plain, options.floor, table.source)
    if counts and options.transform != "none":
        notes.append(f"The {options.transform} is taken of {listing(chosen)}, and not of the counts.")
        note(notes[-1])
    values[where] = columns
    bounds = None
    if below.notna().any(axis=None):
        bounds = np.full_like(values, np.nan)
        bounds[where] = transform.forward(below.to_numpy(float))
        for name, count in below.count().items():
            notes += [f"{name}: {counted(count, 'value')} below a detection limit, kept as censored."] * (
                count > 0
            )
    bare = Observations(
        sites=tuple(sites.tolist()),
        variables=options.outcomes,
        units=tuple("count" if name in counts else table.unit(name) for name in options.outcomes),
        xy=xy,
        values=values,
        covariates=values[..., :0],
        design=Design((), dict.fromkeys(options.outcomes, ())),
        transform=transform,
        plane=plane,
        times=times,
        limits=bounds,
        named=table.named,
        source=table.source,
        notes=(*table.notes, *notes),
        clock=table.clock if timed else "",
        zone=(options.timezone or "") if timed else "",
        stamps=(options.stamps or "") if timed else "",
        kinds=kinds,
        sizes=sizes,
    )
    found, encoded = covariates.at(bare, frame.index, where)
    design = Design(found, used_by, options.formula or "")
    design = design.learnt_from(encoded[(~np.isnan(values)).any(axis=-1)])
    return replace(bare, design=design, covariates=encoded)


def _kinds(
    table: Table, options: ObserveOptions, rows: Integers, shape: tuple[int, ...], where: tuple[Integers, ...]
) -> tuple[tuple[Kind, ...], Floats | None]:
    """And the sizes, unless all outcomes are normal. The table's `rows` lie at `where` among the values."""
    if set(options.family_by_outcome().values()) == {"normal"}:
        return (), None
    kinds, sizes = [], np.ones(shape)
    for j, (name, chosen) in enumerate(options.family_by_outcome().items()):
        family, column, these = FAMILIES[chosen], "", sizes[..., j]
        if isinstance(family, Count):
            column = options.size_of(name)
            these[...] = np.nan if column else 1
            these[where] = checked_sizes(table, rows, name, family, column)
            if these.ndim == 2 and (constant := common_value(these, 1)) is not None:
                these[...] = constant[:, None]
        kinds.append(Kind(chosen, column, table.unit(column) if column else ""))
    return tuple(kinds), sizes


def _detection_limits(frame: pd.DataFrame, table: Table, options: ObserveOptions) -> pd.DataFrame:
    """For each outcome, the limit that a value lies at or under; NaN for a value that was detected."""
    columns = {}
    for name in options.outcomes:
        if frame[name].dtype.kind not in "fiub":
            raise InputError(f"{table.source}: column '{name}' holds text, so it cannot be an outcome.")
        column = table.detection_limits(name) if table.find(name) else np.full(len(frame), np.nan)
        if stated := options.limits.get(name):
            limit = pd.to_numeric(stated, errors="coerce")
            if table.find(stated) or not np.isfinite(limit):
                limit = table.stated_limits(name, stated)
                if limit.dtype.kind not in "fiub":
                    raise InputError(
                        f"{table.source}: column '{stated}' holds text, so it cannot give limits."
                    )
                limit = converted(limit.to_numpy(), name, table.unit(stated), table.unit(name), table.source)
            column = np.where(frame[name] <= limit, limit, column)
        if (impossible := (column <= 0) & (options.transform != "none")).any():
            raise InputError(
                f"{table.source}: '{name}' is below a limit of {column[impossible][0]:g} at site "
                f"{frame['site'][impossible].iloc[0]}, which a {options.transform} transform cannot have. "
                "Correct the limit."
            )
        columns[name] = column
    return pd.DataFrame(columns, frame.index)


def transformed(
    frame: pd.DataFrame, outcomes: tuple[str, ...], transform: Transform, floor: float | None, source: str
) -> tuple[Floats, list[str]]:
    """The outcomes on the model's scale, and a note of each change that this took."""
    columns, notes = [], []
    for name in outcomes:
        values = frame[name].to_numpy(float, copy=True)
        if floor is not None and (low := values < floor).any():
            values[low] = floor
            notes.append(f"{name}: {counted(low.sum(), 'value')} below {floor:g} raised to that floor.")
        if (excluded := transform.excludes(values)).any():
            values[excluded] = np.nan
            notes.append(
                f"{name}: {counted(excluded.sum(), 'value')} with no {transform.name} (zero or negative) "
                "set missing. To keep them, give a --floor."
            )
        columns.append(transform.forward(values))
    for message in notes:
        warn(f"{source}: {message}")
    return np.column_stack(columns), notes


def split(observations: Observations, holdout: int | tuple[str, ...]) -> tuple[Observations, Observations]:
    """The sites to fit and those held out. A number picks by the digest of the id, so no seed is involved."""
    sites = observations.sites
    if isinstance(holdout, int):
        if holdout >= len(sites):
            raise InputError(
                f"{observations.source}: holdout is {holdout}, but there are only {len(sites)} sites. "
                "Hold out fewer; a site whose id is a number goes in a list."
            )
        holdout = tuple(sorted(sites, key=lambda site: hashlib.sha256(site.encode()).digest())[:holdout])
    _check_ids(holdout, sites, f"{observations.source}: holdout")
    held = np.isin(sites, holdout)
    if held.any():
        observations, changes = estimable_without(
            observations, held.reshape(-1, *[1] * (observations.values.ndim - 1))
        )
        for change in changes:
            note(f"{observations.source}: without the held-out sites, {change}")
    return observations.at_sites(~held), replace(observations.at_sites(held), notes=())


def estimable_without(observations: Observations, held: Booleans) -> tuple[Observations, list[str]]:
    """With no term that only the `held` values inform, and a sentence on each term that had to go."""
    design, seen = observations.design, ~np.isnan(observations.values)
    covariates, columns, changes = [], [], []
    for i, covariate in enumerate(design.covariates):
        column, name = observations.covariates[..., i], covariate.name
        users = [j for j, outcome in enumerate(observations.variables) if name in design.used_by[outcome]]
        before, after = (
            [np.unique(column[mask[..., j] & ~np.isnan(column)]) for j in users]
            for mask in (seen, seen & ~held)
        )
        lost = np.unique(np.concatenate([np.setdiff1d(*pair) for pair in zip(before, after, strict=True)]))
        kept = np.setdiff1d(np.arange(len(covariate.levels)), lost)
        constant = any(len(now) == 1 < len(was) for was, now in zip(before, after, strict=True))
        if constant or (covariate.levels and len(kept) < 2):
            changes.append(f"'{name}' does not vary, and is left out.")
            continue
        if covariate.levels and len(lost):
            commonest = int(
                np.argmax([(column[(seen & ~held).any(axis=-1)] == level).sum() for level in kept])
            )
            levels = tuple(covariate.levels[level] for level in kept)
            absent = listing(f"'{covariate.levels[int(level)]}'" for level in lost)
            changes.append(
                f"'{name}' lacks the level {absent}, which counts as the commonest, '{levels[commonest]}'."
            )
            recoded = np.where(np.isin(column, lost), commonest, np.searchsorted(kept, column))
            covariate, column = replace(covariate, levels=levels), np.where(np.isnan(column), np.nan, recoded)
        covariates.append(covariate)
        columns.append(column)
    if not changes and not design.formula:
        return observations, []
    names = {covariate.name for covariate in covariates}
    used_by = {outcome: tuple(n for n in used if n in names) for outcome, used in design.used_by.items()}
    values = np.stack(columns, axis=-1) if columns else observations.covariates[..., :0]
    design = replace(design, covariates=tuple(covariates), used_by=used_by)
    if design.formula:
        design, omitted = _relearnt(design, values, seen, seen & ~held)
        changes += [f"'{term}' does not vary, and is left out." for term in omitted]
    return replace(observations, design=design, covariates=values), changes


def _relearnt(design: Design, values: Floats, seen: Booleans, kept: Booleans) -> tuple[Design, list[str]]:
    """The formula as the `kept` values alone teach it, and the terms that vary only with the others."""
    design = design.learnt_from(values[kept.any(axis=-1)])
    terms, constant = design.matrix(values), np.zeros(len(design.terms), bool)
    for j in np.flatnonzero(kept.reshape(-1, kept.shape[-1]).any(axis=0)):
        constant |= (np.ptp(terms[kept[..., j]], axis=0) == 0) & (np.ptp(terms[seen[..., j]], axis=0) > 0)
    omitted = [design.terms[i] for i in np.flatnonzero(constant)]
    return replace(design, omitted=(*design.omitted, *omitted)), omitted


def check(observations: Observations) -> None:
    """Refuse what no model can be fitted to."""
    source, terms, design = observations.source, observations.terms, observations.design
    for j, name in enumerate(observations.variables):
        values = observations.values[..., j]
        seen, columns = ~np.isnan(values), design.columns_of(name)
        if seen.sum() < len(columns) + 2:
            raise InputError(
                f"{source}: '{name}' has {counted(seen.sum(), 'value')}, too few for "
                f"{counted(len(columns), 'coefficient')}. It needs at least {len(columns) + 2}: "
                "add sites, or drop covariates."
            )
        if np.ptp(values[seen]) == 0 and not observations.families[j].counted:
            raise InputError(f"{source}: '{name}' is constant, so it cannot be modelled. Leave it out.")
        for i, covariate in enumerate(design.covariates):
            gaps = np.argwhere(
                (seen | observations.censored[..., j]) & np.isnan(observations.covariates[..., i])
            )
            if covariate.name in design.used_by[name] and len(gaps):
                when = "" if observations.times is None else f" at {observations.times[gaps[0, 1]]}"
                raise InputError(
                    f"{source}: covariate '{covariate.name}' is missing in {counted(len(gaps), 'row')} where "
                    f"'{name}' has a value, first at site {observations.sites[gaps[0, 0]]}{when}. "
                    "Fill it in, remove those rows, or drop the covariate."
                )
            absent = np.setdiff1d(np.arange(len(covariate.levels)), observations.covariates[..., i][seen])
            if covariate.name in design.used_by[name] and len(absent):
                raise InputError(
                    f"{source}: '{name}' has no value where '{covariate.name}' is "
                    f"'{covariate.levels[absent[0]]}'. Join that level to another, or drop the covariate."
                )
        if design.formula:
            _check_finite(observations, terms, seen | observations.censored[..., j])
        _check_rank(terms[seen][:, columns], [design.terms[i] for i in columns], f"{source}: for '{name}'")


def _check_finite(observations: Observations, terms: Floats, needed: Booleans) -> None:
    for site, *time, term in np.argwhere(needed[..., None] & ~np.isfinite(terms))[:1]:
        when = "" if observations.times is None else f" at {observations.times[time[0]]}"
        raise InputError(
            f"{observations.source}: the formula's '{observations.design.terms[term]}' has no finite value "
            f"at site {observations.sites[site]}{when}. Correct the value, or shift it, as in log(a + 1)."
        )


def _check_rank(matrix: Floats, terms: list[str], where: str) -> None:
    centred = (matrix - matrix.mean(axis=0))[:, 1:]
    for term, column in zip(terms[1:], matrix.T[1:], strict=True):
        if np.ptp(column) == 0:
            raise InputError(f"{where}, covariate '{term}' is constant, like the intercept. Drop it.")
    if len(terms) > 2:
        _, singular, directions = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
        if singular[-1] < 1e-6 * singular[0]:
            tied = [terms[i + 1] for i in np.flatnonzero(np.abs(directions[-1]) > 1e-3)]
            raise InputError(f"{where}, the covariates {listing(tied)} are collinear. Drop one of them.")


def _check_ids(ids: tuple[str, ...], sites: tuple[str, ...], where: str) -> None:
    known = set(sites)
    for site in ids:
        if site not in known:
            raise InputError(f"{where}: there is no site '{site}'. {suggestion(site, sites)}")


def locate(
    frame: pd.DataFrame, table: Table, crs: str | None, outcomes: tuple[str, ...] = (), timed: bool = False
) -> tuple[pd.Index, Floats, Plane]:
    """The sites, in an order that does not depend on the file's, and where they are."""
    first = frame.drop_duplicates("site")
    columns = list(table.coordinates or ())
    first = first.sort_values("site" if table.named else [*columns, *outcomes], kind="stable")
    sites = pd.Index(first["site"])
    points = first[columns].to_numpy(float) if columns else np.full((len(sites), 2), np.nan)
    unplaced = np.isnan(points).any(axis=1)
    if timed and unplaced.all():
        return sites, points, Plane()
    if not columns:
        raise InputError(
            f"{table.source}: has no coordinates. Call the columns lon,lat or x,y, name them with "
            "--coords, or give a table of sites with --sites."
        )
    if unplaced.any():
        raise InputError(
            f"{table.source}: no coordinates for site {listing(sites[unplaced])}. "
            "Fill them in, give them with --sites, or remove those rows."
        )
    if table.coordinates == ("lon", "lat"):
        return sites, *projected(points, crs, table.source)
    if table.crs:
        lonlat = to_degrees(points, table.crs)
        if crs:
            return sites, *projected(lonlat, crs, table.source)
        if np.isfinite(lonlat).all() and Plane.for_planar(table.crs).distortion(lonlat) > MOST_DISTORTION:
            note(f"{table.source}: its projection does not keep distances, so the sites were projected anew.")
            return sites, *projected(lonlat, None, table.source)
    unit = length_unit(table.headings)
    return sites, points, plane_of_planar(points, crs or table.crs, unit, table.source)
