"""The keys of `--set`."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, field_validator

from coregion.messages import suggestion
from coregion.models.staircase.trend import CYCLES
from coregion.settings import Names, Settings


class StaircaseOptions(Settings):
    estimator: Literal["em", "moments"] = Field("em", description="of the hyperparameters: em or moments")
    cycles: Names | None = Field(
        None, description="in the trend: any of year,week,day, or none; by default, those the times allow"
    )
    autoregression: bool = Field(True, description="remove a first-order autoregression")
    smoothing: NonNegativeFloat | None = Field(
        None, description="of the deformation; by default, the least at which the map does not fold"
    )

    @field_validator("cycles")
    @classmethod
    def _are_cycles(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names is None or names == ("none",):
            return names and ()
        for name in names:
            if name not in CYCLES:
                raise ValueError(
                    f"there is no cycle '{name}'; 'none' stands alone. {suggestion(name, CYCLES)}"
                )
        return tuple(cycle for cycle in CYCLES if cycle in names)
