"""One row for each site and time, and one value of each variable in it, whatever the order of the files."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from coregion.io.account import Account
from coregion.io.clocks import DAY
from coregion.io.labels import Labels, distinct_rows
from coregion.io.options import ReadOptions
from coregion.io.parts import Part, Readings


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows of all the parts, end to end."""

    parts: list[Part]
    starts: np.ndarray
    merged: np.ndarray
    """Which row of the result each one joins."""

    def locate(self, row: int) -> tuple[Part, int]:
        number = int(np.searchsorted(self.starts, row, side="right")) - 1
        return self.parts[number], row - self.starts[number]


def merge(parts: list[Part], options: ReadOptions, account: Account) -> Part:
    """The result has no places, since those are settled apart from the values."""
    sites = Labels.concatenate([part.sites for part in parts])
    stamps = [part.times for part in parts if part.times is not None]
    times = np.concatenate(stamps) if stamps else None
    known = [part.offsets for part in parts if part.offsets is not None]
    offsets = np.concatenate(known) if len(known) == len(parts) else None
    keys = [sites.codes] if times is None else [sites.codes, times.view("int64")]
    # When the clocks go back, only the offset tells two hours apart.
    merged, first = distinct_rows(
        *keys, *([offsets] if offsets is not None and 0 < parts[0].step < DAY else [])
    )
    rows = _Rows(parts, np.cumsum([0] + [len(part.sites) for part in parts]), merged)
    pieces: dict[str, list[Readings]] = defaultdict(list)
    strict = set()
    for part, start in zip(parts, rows.starts, strict=False):
        for readings in part.readings:
            pieces[readings.variable].append(
                replace(readings, rows=readings.rows + start if start else readings.rows)
            )
            if not part.pooled and options.repeats == "refuse":
                strict.add(readings.variable)
    variables = [
        _one_value_a_row(_joined(every), rows, name in strict, account) for name, every in pieces.items()
    ]
    texts = {
        name: merged_text(name, _joined_text(name, parts), merged, len(first), account)
        for name in dict.fromkeys(name for part in parts for name in part.texts)
    }
    origins = Labels.concatenate([part.files() for part in parts])
    return replace(
        parts[0],
        sites=sites.take(first),
        lines=np.concatenate([part.lines for part in parts])[first],
        origins=Labels(origins.codes[first], origins.names),
        times=None if times is None else times[first],
        offsets=None if offsets is None else offsets[first],
        # This is the order in which the tidy table shows them, so that reading it back changes nothing.
        readings=sorted((each for each in variables if each), key=lambda readings: readings.rows[0]),
        texts={name: text for name, text in texts.items() if text},
        places=None,
        pooled=not strict,
    )


def merged_text(name: str, text: Labels, groups: np.ndarray, count: int, account: Account) -> Labels | None:
    """One text for each group of rows, or None if a group has two."""
    filled = np.flatnonzero(text.map(bool))
    codes = np.full(count, len(text.names), dtype=np.int32)
    codes[groups[filled]] = text.codes[filled]
    if (codes[groups[filled]] != text.codes[filled]).any():
        account.warn(_varies(name))
        return None
    return Labels.of(codes, [*text.names, ""]).take(np.arange(count))


def _varies(name: str) -> str:
    return f"The column '{name}' was set aside, because it differs between rows of one site and time."


def _joined_text(name: str, parts: list[Part]) -> Labels:
    return Labels.concatenate([part.texts.get(name) or Labels.repeat("", len(part.sites)) for part in parts])


def _joined(pieces: list[Readings]) -> Readings:
    if len(pieces) == 1:
        return pieces[0]

    def end_to_end(name: str, blank: np.generic) -> np.ndarray | None:
        arrays = [getattr(piece, name) for piece in pieces]
        if all(array is None for array in arrays):
            return None
        return np.concatenate(
            [
                np.full(len(piece.rows), blank) if array is None else array
                for piece, array in zip(pieces, arrays, strict=True)
            ]
        )

    return replace(
        pieces[0],
        rows=np.concatenate([piece.rows for piece in pieces]),
        values=np.concatenate([piece.values for piece in pieces]),
        below=end_to_end("below", np.False_),
        rank=end_to_end("rank", np.int8(0)),
        instrument=end_to_end("instrument", np.int32(0)),
        limits=end_to_end("limits", np.float64("nan")),
        words=Labels.concatenate([piece.text() for piece in pieces])
        if any(piece.words for piece in pieces)
        else None,
        problem=next((piece.problem for piece in pieces if piece.problem), ""),
        incidental=all(piece.incidental for piece in pieces),
    )


def _starts(*sorted_keys: np.ndarray) -> np.ndarray:
    """True where a run of equal keys begins."""
    starts = np.ones(len(sorted_keys[0]), dtype=bool)
    starts[1:] = np.any([key[1:] != key[:-1] for key in sorted_keys], axis=0)
    return starts


def _one_value_a_row(readings: Readings, rows: _Rows, strict: bool, account: Account) -> Readings | None:
    targets = rows.merged[readings.rows]
    if (targets[1:] > targets[:-1]).all():
        return replace(readings, rows=targets, rank=None, instrument=None)
    order = np.argsort(targets, kind="stable")
    readings, targets = readings.take(order), targets[order]
    starts = _starts(targets)
    result = replace(readings.take(starts), rows=targets[starts], rank=None, instrument=None)
    shared = ~(starts & np.append(starts[1:], True)) & ~np.isnan(readings.values)
    if not shared.any():
        return result
    rivals, slots = _rivals(readings.take(shared), (np.cumsum(starts) - 1)[shared], account)
    first = np.flatnonzero(_starts(slots))
    counts = np.diff(first, append=len(slots))
    if (counts > 1).any():
        if readings.incidental:
            account.warn(_varies(readings.variable))
            return None
        if strict:
            return replace(
                result, problem=result.problem or _conflict(rivals, first[(counts > 1).argmax()], rows)
            )
        account.count("Averaged {} in with another of the same site, time and variable.", (counts - 1).sum())
    result.values[slots[first]] = np.add.reduceat(rivals.values, first) / counts
    if rivals.limits is not None and result.limits is not None:
        result.limits[slots[first]] = np.add.reduceat(rivals.limits, first) / counts
    if result.words is not None and rivals.words is not None:
        # Each slot takes the spelling of the value that won it. A mean has none.
        codes = result.words.codes.copy()
        codes[slots[first]] = len(result.words.names) + rivals.words.codes[first]
        words = Labels.of(codes, [*result.words.names, *rivals.words.names])
        result = replace(result, words=None if (counts > 1).any() else words)
    if rivals.below is not None and result.below is not None:
        result.below[slots[first]] = np.logical_or.reduceat(rivals.below, first)
    return result


def _rivals(readings: Readings, slots: np.ndarray, account: Account) -> tuple[Readings, np.ndarray]:
    """Of the values that compete for each slot, those of the best rank, each once, in a fixed order."""
    rank, instrument, below = (
        np.zeros(len(slots), np.int8) if array is None else array
        for array in (readings.rank, readings.instrument, readings.below)
    )
    best = rank == pd.Series(rank).groupby(slots).transform("min").to_numpy()
    account.count("Set aside {} for which a preferred row gives the same site and time.", (~best).sum())
    order = np.flatnonzero(best)
    keys = [key[order] for key in (below, readings.values, instrument, slots)]
    sorting = np.lexsort(keys)
    distinct = _starts(*(key[sorting] for key in keys))
    if not readings.incidental:
        account.count("Dropped {} that another row repeats exactly.", (~distinct).sum())
    order = order[sorting][distinct]
    return readings.take(order), slots[order]


def _conflict(rivals: Readings, at: int, rows: _Rows) -> str:
    pair = sorted((at, at + 1), key=lambda each: rivals.rows[each])
    (part, row), (other, other_row) = (rows.locate(rivals.rows[each]) for each in pair)
    second = f"{'' if other is part else other.source + ', '}line {other.lines[other_row]}"
    when = "" if part.times is None else f" at {str(part.times[row]).removesuffix('T00:00:00')}"
    remedy = "Name the column of dates with --time" if part.times is None else "Correct one"
    if part.offsets is None and re.search(r"-(04|1[01])-..T0[12]", when):
        remedy = "If the clocks went back then, give --timezone. Otherwise correct one"
    return (
        f"{part.source}, line {part.lines[row]} and {second}: site {part.sites[row]} has two values of "
        f"{rivals.variable}{when} ({rivals.values[pair[0]]:g} and {rivals.values[pair[1]]:g}). "
        f"{remedy}, or average them with --repeats mean."
    )
