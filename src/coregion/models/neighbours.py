"""The `neighbours` option: when a model leaves its exact likelihood for the nearest-neighbour one."""

from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import Field, field_validator

from coregion.data.observations import Observations
from coregion.messages import InputError, counted
from coregion.settings import Settings

SWITCH_SITES = 1000
DEFAULT_NEIGHBOURS = 15
MOST_NEIGHBOURS = 300


class NeighbourOptions(Settings):
    neighbours: int | Literal["auto", "all"] = Field(
        "auto",
        description="how many nearest values of each outcome a site is conditioned on; all is exact, and "
        f"auto is all up to {SWITCH_SITES:,} sites and {DEFAULT_NEIGHBOURS} above",
    )

    @field_validator("neighbours", mode="before")
    @classmethod
    def _is_a_count_or_a_word(cls, given: Any) -> Any:
        if given in ("auto", "all") or (str(given).isdecimal() and 1 <= int(given) <= MOST_NEIGHBOURS):
            return given
        raise ValueError(
            f"should be auto, all, or a whole number from 1 to {MOST_NEIGHBOURS}, but is {given!r}."
        )

    @property
    def nearest(self) -> int | None:
        """The number of neighbours, or None for the exact likelihood."""
        return self.neighbours if isinstance(self.neighbours, int) else None

    def settled(self, observations: Observations, dense_limit: str | None) -> Self:
        """With `auto` decided, as a fit's file records it. `dense_limit` is any that the data exceed."""
        sites = len(observations.sites)
        if self.neighbours == "all" and dense_limit:
            raise InputError(
                f"{observations.source}: has {counted(sites, 'site')}, and neighbours=all factorises a dense "
                f"matrix, so it takes at most {dense_limit}. Leave that setting out, and this model will use "
                "nearest neighbours."
            )
        if self.neighbours != "auto":
            return self
        large = sites > SWITCH_SITES or dense_limit
        return self.model_copy(update={"neighbours": DEFAULT_NEIGHBOURS if large else "all"})

    def notice(self, observations: Observations) -> str:
        return (
            f"{counted(len(observations.sites), 'site')}: the likelihood and the predictions use each "
            f"outcome's {self.neighbours} nearest neighbours (Vecchia's approximation). To change that, use "
            "--set neighbours=N, or neighbours=all for the exact model."
        )

    def noted(self, observations: Observations) -> Observations:
        """With the notice among the notes that a fit's file and a report carry."""
        if self.nearest is None or self.notice(observations) in observations.notes:
            return observations
        return replace(observations, notes=(*observations.notes, self.notice(observations)))
