"""What models and samplers must both know of the priors, kept apart from the compiled code."""

from dataclasses import dataclass

from coregion.sampling.priors import Gamma, InverseGamma, LogNormal, Normal, Prior, Uniform

SMOOTHEST = 10.0
"""The largest smoothness of a convolution kernel."""


@dataclass(frozen=True)
class ProcessPriors:
    """Without a prior the mean is 0, and the variance 1."""

    mean: Normal | None
    variance: Prior | None
    range: Prior


def coefficients(prior: Prior) -> tuple[float, ...]:
    """For compiled code: the support, then log x's log density as terms in log x, (log x)^2, x and 1 / x."""
    match prior:
        case LogNormal(mean, sd):
            terms = mean / sd**2, -0.5 / sd**2, 0.0, 0.0
        case Gamma(shape, rate):
            terms = shape, 0.0, -rate, 0.0
        case InverseGamma(shape, scale):
            terms = -shape, 0.0, 0.0, -scale
        case Uniform():
            terms = 1.0, 0.0, 0.0, 0.0
        case _:
            raise TypeError(f"{prior} is not a prior for a positive number")
    return *prior.support, *terms
