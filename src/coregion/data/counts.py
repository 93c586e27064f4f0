"""Reading the sizes that counts are out of, and refusing a cell that no count or size can hold."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from coregion.arrays import Booleans, Floats, Integers
from coregion.data.frame import converted
from coregion.data.observations import Observations
from coregion.families.counts import LARGEST, Count
from coregion.io.table import Table
from coregion.messages import InputError, counted


def sizes_in(table: Table, column: str, family: Count, needed: Booleans | bool = False) -> Floats:
    """For each of the table's rows. Those that are `needed` are checked; other faulty ones are NaN."""
    found = table.wide([column])[column]
    if found.dtype.kind not in "fiub":
        text = found.notna() & pd.to_numeric(found, errors="coerce").isna()
        raise InputError(
            f"{table.place(int(text.argmax()))}: the size '{column}' is '{found.iloc[text.argmax()]}'. "
            "Write a number."
        )
    sizes = found.to_numpy(float, copy=True)
    for marks, rule in family.size_faults(sizes):
        _refuse(table, marks & needed, f"the size '{column}'", sizes, f"but it {rule}")
        sizes[marks] = np.nan
    return sizes


def checked_sizes(table: Table, rows: Integers, name: str, family: Count, column: str) -> Floats:
    """The sizes in these rows, once they and the counts of the outcome `name` are known to be possible."""
    used = np.isin(np.arange(len(table)), rows)
    limits: Floats = table.detection_limits(name) if table.find(name) else np.full(len(used), np.nan)
    _refuse(
        table,
        used & ~np.isnan(limits),
        f"'{name}'",
        limits,
        "marked as under a limit, which a count cannot be",
    )
    values = np.where(used, table.at_limits([name]).wide([name])[name].to_numpy(float), np.nan)
    hint = f"but a {family.name} count is a whole number of 0 or more"
    _refuse(table, (values < 0) | (values > LARGEST), f"'{name}'", values, hint)
    remedy = f"For a rate or a share, give the count itself, and what it is out of as --size {name}=COLUMN."
    _refuse(table, values % 1 > 0, f"'{name}'", values, hint, remedy)
    known = ~np.isnan(values)
    sizes = sizes_in(table, column, family, known) if column else np.ones(len(table))
    _refuse(table, known & np.isnan(sizes), f"the size '{column}'", sizes, f"but '{name}' has a count there")
    if (over := values > family.most(sizes)).any():
        trials = (
            f"the {sizes[over][0]:.15g} trials in '{column}'" if column else "the 1 trial of the default size"
        )
        remedy = "Correct one of them." if column else f"Name the column of trials with --size {name}=COLUMN."
        _refuse(table, over, f"'{name}'", values, f"which is more than {trials}", remedy)
    return sizes[rows]


def sizes_at(table: Table, fitted: Observations, rows: Integers, recorded: Floats) -> Floats:
    """(row, variable), for rows of a later table. Where it gives none, there is the `recorded` one or NaN."""
    sizes = recorded.copy()
    for j, (family, kind) in enumerate(zip(fitted.families, fitted.kinds, strict=True)):
        if isinstance(family, Count) and (column := kind.size) and table.find(column):
            given = sizes_in(table, column, family, np.isin(np.arange(len(table)), rows))[rows]
            given = converted(given, column, table.unit(column), kind.size_unit, table.source)
            sizes[:, j] = np.where(np.isnan(given), sizes[:, j], given)
    return sizes


def refuse_given(fitted: Observations, given: Sequence[str]) -> None:
    for name in given:
        if (family := fitted.families[fitted.variables.index(name)]).name != "normal":
            raise InputError(
                f"given: '{name}' is {family.name}, and only a normal outcome can be given after the fit. "
                "Add those rows to the data, and fit again."
            )


def _refuse(
    table: Table,
    marks: Booleans,
    what: str,
    values: Floats,
    why: str,
    remedy: str = "Correct it, or leave the count empty.",
) -> None:
    if marks.any():
        row, others = int(marks.argmax()), int(marks.sum()) - 1
        value = "missing" if np.isnan(values[row]) else f"{values[row]:.15g}"
        more = f" The same holds in {counted(others, 'other row')}." if others else ""
        raise InputError(f"{table.place(row)}: {what} is {value}, {why}.{more} {remedy}")
