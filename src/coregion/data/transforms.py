"""Transforms from the data's units to the scale on which a model is Gaussian, and back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coregion.arrays import Booleans, Floats


@dataclass(frozen=True)
class Transform:
    name: str
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    excludes: Callable[[Floats], Booleans]
    """Marks the values that `forward` cannot take."""
    moments: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """Mean and variance of inverse(Z), for Z normal with the given mean and sd."""
    parts: tuple["Transform", ...] = ()
    """If the outcomes' transforms differ, each one's. Arrays then have the outcome as their last axis."""

    def __reduce__(self) -> tuple[Callable[..., "Transform"], tuple[Any, ...]]:
        """By name, since its functions cannot be sent to another process."""
        return (joined, (self.parts, self.name)) if self.parts else (_named, (self.name,))

    def of(self, outcome: int) -> "Transform":
        return self.parts[outcome] if self.parts else self

    def label(self, unit: str) -> str:
        """The unit of a transformed value, such as 'log(ppb)'."""
        if self.name == "none":
            return unit
        return f"{self.name}({unit})" if unit else f"{self.name} scale"

    def threshold(self, limit: float) -> float:
        """The transformed value that is exceeded exactly when `limit` is."""
        value = np.array(limit, dtype=float)
        return (np.inf if limit > 0 else -np.inf) if self.excludes(value) else float(self.forward(value))


def _named(name: str) -> Transform:
    return TRANSFORMS[name]


def joined(parts: Sequence[Transform], name: str = "") -> Transform:
    """Each outcome's own transform, as one."""
    if len({part.name for part in parts}) == 1:
        return parts[0]

    def each(method: str) -> Callable[..., Any]:
        def apply(*arrays: Floats) -> Any:
            columns = zip(parts, *(np.moveaxis(array, -1, 0) for array in arrays), strict=True)
            return np.stack([getattr(part, method)(*column) for part, *column in columns], axis=-1)

        return apply

    return Transform(name, each("forward"), each("inverse"), each("excludes"), each("moments"), tuple(parts))


def _lognormal_moments(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    with np.errstate(over="ignore"):
        centre = np.exp(mean + sd**2 / 2)
        return centre, centre**2 * np.expm1(sd**2)


def _squared_moments(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Of max(Z, 0)^2: a negative root stands for a concentration of zero."""
    from scipy.special import ndtr

    z = mean / np.maximum(sd, 1e-100)
    above, edge = ndtr(z), sd * np.exp(-(np.clip(z, -40, 40) ** 2) / 2) / np.sqrt(2 * np.pi)
    second = (mean**2 + sd**2) * above + mean * edge
    fourth = (mean**4 + 6 * mean**2 * sd**2 + 3 * sd**4) * above + (mean**3 + 5 * mean * sd**2) * edge
    return second, np.maximum(fourth - second**2, 0)


def _logistic(eta: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.maximum(eta, -700)))


def _logistic_moments(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """By the trapezoid rule, in steps that are short beside the curve's own width."""
    nodes = np.linspace(-6, 6, 1 + 2 * int(np.clip(5 * np.max(sd, initial=0), 7, 60)))
    shares, first, second = np.exp(-(nodes**2) / 2), np.zeros_like(mean), np.zeros_like(mean)
    for node, share in zip(nodes, shares / shares.sum(), strict=True):
        value = _logistic(mean + node * sd)
        first, second = first + share * value, second + share * value * value
    return first, np.maximum(second - first**2, 0)


TRANSFORMS = {
    "none": Transform(
        "none", np.asarray, np.asarray, lambda v: np.zeros(v.shape, bool), lambda m, s: (m, s**2)
    ),
    "log": Transform("log", np.log, np.exp, lambda v: v <= 0, _lognormal_moments),
    "sqrt": Transform("sqrt", np.sqrt, lambda z: np.maximum(z, 0) ** 2, lambda v: v < 0, _squared_moments),
    "logit": Transform(
        "logit", lambda p: np.log(p / (1 - p)), _logistic, lambda p: (p <= 0) | (p >= 1), _logistic_moments
    ),
}
