"""The size of problem that the model takes."""

from coregion.messages import InputError

MOST_NUMBERS = 20_000_000
"""In one matrix over sites and outcomes for each day. Several such arrays are held at once."""


def check_size(source: str, days: int, sites: int, outcomes: int) -> None:
    if days * (sites * outcomes) ** 2 > MOST_NUMBERS:
        most = int((MOST_NUMBERS / days) ** 0.5)
        raise InputError(
            f"{source}: the staircase model would hold {sites * outcomes:,} series (sites times outcomes) "
            f"over {days:,} times, and takes at most {most:,} over so many. Use fewer sites or a shorter "
            "period, or average with --daily."
        )
