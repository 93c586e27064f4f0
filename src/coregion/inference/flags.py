"""The settings of one fit: the flags of `coregion fit`, and the keys of an analysis in a study file."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from coregion.data.observing_options import ObserveOptions


def flattened(priors: Any) -> Any:
    """`phi: {NO: ...}` is another spelling of `phi[NO]: ...`."""
    if not isinstance(priors, Mapping):
        return priors
    flat: dict[str, Any] = {}
    for name, prior in priors.items():
        nested = isinstance(prior, Mapping)
        flat |= {f"{name}[{label}]": text for label, text in prior.items()} if nested else {name: prior}
    return flat


class FitSettings(ObserveOptions):
    model: str
    priors: Annotated[dict[str, str], BeforeValidator(flattened)] = Field(default_factory=dict)
    set: dict[str, Any] = Field(default_factory=dict)
    chains: int | None = Field(None, ge=1, le=1000, description="number of chains")
    draws: int | None = Field(None, ge=4, description="draws kept per chain")
    warmup: int | None = Field(None, ge=0, description="iterations of each chain that tune it")
    seed: int = Field(1, ge=0, description="the same seed gives the same draws (default 1)")
    cores: int | None = Field(None, ge=1, description="chains run at once (default: all cores)")
