"""What the sampler and the predictor ask of a family. All methods work value by value, and broadcast."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from coregion.arrays import Floats


class Error(NamedTuple):
    """An outcome's `tau2` and, if it is Student's, its `df`."""

    tau2: Floats
    df: Floats


class Likelihood(ABC):
    @abstractmethod
    def log_density(self, values: Floats, sizes: Floats, eta: Floats, error: Error) -> tuple[Floats, Floats]:
        """Without its `log_constant`; and its slope in eta."""

    def log_constant(self, values: Floats, sizes: Floats) -> Floats:
        return np.zeros_like(values)

    @abstractmethod
    def working(self, values: Floats, sizes: Floats, eta: Floats, error: Error) -> tuple[Floats, Floats]:
        """The precision, and precision times mean, of a normal curve in eta that is alike near this eta."""


class Family(Likelihood):
    name: ClassVar[str]
    link: ClassVar[str] = "none"
    """The transform that takes a rate or probability to eta."""
    counted: ClassVar[bool] = False
    """If so, the nugget is a part of eta. Otherwise it is the scale of the value's error about eta."""
    has_df: ClassVar[bool] = False

    def empirical(self, values: Floats, sizes: Floats) -> Floats:
        """What each value alone says of its eta."""
        return values

    def tempered(self, values: Floats, sizes: Floats) -> Floats:
        """As `empirical`, for setting the scale of priors and for starting a chain."""
        return self.empirical(values, sizes)

    @abstractmethod
    def draw(self, eta: Floats, sizes: Floats, error: Error, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def log_predictive(
        self, values: Floats, sizes: Floats, mean: Floats, variance: Floats, error: Error
    ) -> Floats:
        """The whole log density, if eta is normal with this mean and variance."""
