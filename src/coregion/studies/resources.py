"""What to ask of a cluster for a job, from the size of its data. A retry doubles it."""

import math

from coregion.studies.step import Step, read_receipt

_PAPER_VALUES = 700
_PAPER_SERIES = 50_000
_LONGEST = 48 * 60


def needs_of(step: Step) -> tuple[int, int]:
    """Megabytes and minutes. A step's own figures suit the papers' sizes, and serve until it has a table."""
    size = step.task.get("size")
    table = read_receipt(size["table"]) if size else {}
    if not size or "rows" not in table:
        return step.mem_mb, step.minutes
    values = table["rows"] * size["outcomes"]
    if size["dense"]:
        megabytes, growth = 6 * 8 * values**2 / 1e6, (values / _PAPER_VALUES) ** 3
    else:
        megabytes, growth = 200 * values / 1e6, values / _PAPER_SERIES
    minutes = step.minutes * max(1, growth * size["length"])
    return step.mem_mb + math.ceil(megabytes) * step.threads, min(math.ceil(minutes), _LONGEST)
