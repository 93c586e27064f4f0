"""Prior distributions, and the text that users write them in."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from coregion.arrays import Floats
from coregion.messages import InputError, listing, suggestion


@dataclass(frozen=True)
class Prior:
    """Log densities omit their constants."""

    name: ClassVar[str]
    positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for argument in self.positive:
            if not getattr(self, argument) > 0:
                raise InputError(f"{argument} must be above 0.")

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{f.name}={_text(getattr(self, f.name))}' for f in fields(self))})"

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def log_density(self, value: Any) -> Any:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        raise NotImplementedError

    def log_density_of_log(self, log_value: ArrayLike) -> Any:
        """The density of the parameter's logarithm, on which samplers move."""
        return self.log_density(np.exp(log_value)) + log_value

    @property
    def log_support(self) -> tuple[float, float]:
        low, high = self.support
        return math.log(low) if low > 0 else -math.inf, math.log(high)


@dataclass(frozen=True)
class Normal(Prior):
    """The usual prior of a coefficient. `sd` is the standard deviation, and not the variance."""

    name, positive = "normal", ("sd",)
    mean: float
    sd: float

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def log_density(self, value: Any) -> Any:
        return -0.5 * ((value - self.mean) / self.sd) ** 2

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        return rng.normal(self.mean, self.sd, size)


@dataclass(frozen=True)
class LogNormal(Prior):
    """For a positive parameter. `mean` and `sd` are those of its logarithm."""

    name, positive = "lognormal", ("sd",)
    mean: float
    sd: float

    def log_density(self, value: Any) -> Any:
        return -0.5 * ((np.log(value) - self.mean) / self.sd) ** 2 - np.log(value)

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        return rng.lognormal(self.mean, self.sd, size)


@dataclass(frozen=True)
class Uniform(Prior):
    """Flat from `low` to `high`. A fit warns if its posterior piles up at either end."""

    name = "uniform"
    low: float
    high: float

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError("low must be below high.")

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def log_density(self, value: Any) -> Any:
        return np.where((value >= self.low) & (value <= self.high), 0.0, -np.inf)[()]

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        return rng.uniform(self.low, self.high, size)


@dataclass(frozen=True)
class Gamma(Prior):
    """For a positive parameter. Its mean is shape / rate."""

    name, positive = "gamma", ("shape", "rate")
    shape: float
    rate: float

    def log_density(self, value: Any) -> Any:
        return (self.shape - 1) * np.log(value) - self.rate * value

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        return rng.gamma(self.shape, 1 / self.rate, size)


@dataclass(frozen=True)
class InverseGamma(Prior):
    """The usual prior of a variance, whose reciprocal is then gamma. Its mean is scale / (shape - 1)."""

    name, positive = "inverse_gamma", ("shape", "scale")
    shape: float
    scale: float

    def log_density(self, value: Any) -> Any:
        return -(self.shape + 1) * np.log(value) - self.scale / value

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        return self.scale / rng.gamma(self.shape, 1.0, size)


@dataclass(frozen=True)
class InverseWishart(Prior):
    """For a covariance matrix of p outcomes. Its mean is scale / (df - p - 1).

    `scale` is a multiple of the identity, a diagonal such as `[1, 2]`, or a matrix.
    """

    name, positive = "inverse_wishart", ("df",)
    df: float
    scale: float | tuple[float, ...] | tuple[tuple[float, ...], ...]

    def scale_matrix(self, size: int) -> Floats:
        scale = np.array(self.scale, dtype=float)
        if any(length != size for length in scale.shape):
            raise InputError(f"the scale of {self} does not suit {size} outcomes. Give one entry for each.")
        if self.df <= size - 1:
            raise InputError(f"{self} is improper for {size} outcomes. Raise df above {size - 1}.")
        matrix = scale if scale.ndim == 2 else scale * np.eye(size)
        if not np.array_equal(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise InputError(f"the scale of {self} must be symmetric and positive definite.")
        return matrix

    def log_density(self, value: Any) -> Any:
        size = value.shape[-1]
        trace = np.trace(np.linalg.solve(value, self.scale_matrix(size)), axis1=-2, axis2=-1)
        return -0.5 * ((self.df + size + 1) * np.linalg.slogdet(value)[1] + trace)


def draw_inverse_wishart(df: float, scale: Floats, rng: np.random.Generator) -> Floats:
    """By Bartlett's decomposition of the inverse."""
    size = len(scale)
    bartlett = np.tril(rng.standard_normal((size, size)), -1)
    bartlett[np.diag_indices(size)] = np.sqrt(rng.chisquare(df - np.arange(size)))
    half = np.linalg.solve(bartlett, np.linalg.cholesky(scale).T)
    return half.T @ half


FAMILIES: dict[str, type[Prior]] = {
    family.name: family for family in (Normal, LogNormal, Uniform, Gamma, InverseGamma, InverseWishart)
}

_CALL = re.compile(r"\s*([\w-]+)\s*\((.*)\)\s*", re.DOTALL)
_NEXT_ARGUMENT = re.compile(r",(?=\s*\w+\s*=)")
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def parse_prior(text: str) -> Prior:
    """Read 'gamma(shape=2, rate=10)'. Arguments must be named, since tools disagree on their order."""
    call = _CALL.fullmatch(text)
    if not call:
        cut = " Inside YAML's [...] or {...}, put it in quotes." if text.count("(") != text.count(")") else ""
        raise InputError(f"'{text}' is not a prior. Write it like gamma(shape=2, rate=10).{cut}")
    if call[1] not in FAMILIES:
        raise InputError(f"there is no prior '{call[1]}'. {suggestion(call[1], FAMILIES)}")
    family = FAMILIES[call[1]]
    expected = [field.name for field in fields(family)]
    pairs = [[side.strip() for side in part.split("=")] for part in _NEXT_ARGUMENT.split(call[2])]
    if sorted(pair[0] for pair in pairs) != sorted(expected) or any(len(pair) != 2 for pair in pairs):
        form = ", ".join(f"{name}=..." for name in expected)
        raise InputError(f"'{text}' must name the arguments {listing(expected)}: {family.name}({form}).")
    try:
        lists = family is InverseWishart
        return family(**{name: _value(value, lists and name == "scale") for name, value in pairs})
    except InputError as error:
        raise InputError(f"in '{text}', {error}") from None


def _value(text: str, may_be_list: bool) -> Any:
    if re.fullmatch(_NUMBER, text) and math.isfinite(float(text)):
        return float(text) + 0.0
    if may_be_list and (rows := re.fullmatch(r"\[\s*\[(.*)\]\s*\]", text, re.DOTALL)):
        matrix = tuple(_value(f"[{row.strip()}]", True) for row in re.split(r"\]\s*,\s*\[", rows[1]))
        if all(np.shape(row) == (len(matrix),) for row in matrix):
            return matrix
    elif may_be_list and text.startswith("[") and text.endswith("]"):
        return tuple(_value(part.strip(), False) for part in text[1:-1].split(","))
    raise InputError(f"'{text}' is not a finite number{', a list or a square matrix' * may_be_list}.")


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return repr(float(value)).removesuffix(".0")


def rounded(prior: Prior) -> Prior:
    """To five figures: a default worked out from the data then reads well, and is the same everywhere."""

    def shorten(value: Any) -> Any:
        return tuple(map(shorten, value)) if np.ndim(value) else float(f"{value:.5g}") + 0.0

    return type(prior)(**{field.name: shorten(getattr(prior, field.name)) for field in fields(prior)})


class LogPriors:
    """Many positive parameters' priors, evaluated together.

    Each log density of u = log(parameter) is a u + b u^2 + c e^u + d e^-u, between `low` and `high`.
    """

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._a, self._b, self._c, self._d = np.array([log_coefficients(prior) for prior in priors]).T
        self.low, self.high = np.array([prior.log_support for prior in priors]).T

    def density(self, u: Floats) -> Floats:
        """The parameters lie along the last axis. The limits are the caller's to check."""
        value = np.exp(u)
        return (self._a + self._b * u) * u + self._c * value + self._d / value

    def gradient(self, u: Floats) -> Floats:
        value = np.exp(u)
        return self._a + 2 * self._b * u + self._c * value - self._d / value

    def combined(self, guess: Floats, doubt: Floats | float) -> tuple[Floats, Floats]:
        """Roughly the mean and sd of u, given also a normal `guess` with the sd `doubt`."""
        middle = np.clip(guess, self.low, self.high)
        low, high = np.maximum(self.low, middle - 20), np.minimum(self.high, middle + 20)
        grid = np.linspace(low, high, 1002)[1:-1]
        logs = self.density(grid) - 0.5 * ((grid - guess) / doubt) ** 2
        weights = np.exp(logs - logs.max(axis=0))
        mean = np.average(grid, axis=0, weights=weights)
        variance = np.average((grid - mean) ** 2, axis=0, weights=weights)
        return mean, np.sqrt(variance + (grid[1] - grid[0]) ** 2 / 12)


def log_coefficients(prior: Prior) -> tuple[float, float, float, float]:
    match prior:
        case LogNormal(mean, sd):
            return mean / sd**2, -0.5 / sd**2, 0, 0
        case Gamma(shape, rate):
            return shape, 0, -rate, 0
        case InverseGamma(shape, scale):
            return -shape, 0, 0, -scale
        case Uniform():
            return 1.0, 0, 0, 0
    raise TypeError(f"{prior} is not a prior for a positive parameter")
