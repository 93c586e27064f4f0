"""What models and samplers must both know of the priors, kept apart from the compiled code."""

from dataclasses import dataclass

from coregion.sampling.priors import Normal, Prior

SMOOTHEST = 10.0
"""The largest smoothness of a convolution kernel."""


@dataclass(frozen=True)
class ProcessPriors:
    """Without a prior the mean is 0, and the variance 1."""

    mean: Normal | None
    variance: Prior | None
    range: Prior
