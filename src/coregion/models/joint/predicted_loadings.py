"""The loadings A(s) at any places, for each posterior draw in turn."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats
from coregion.data.targets import Targets
from coregion.messages import InputError, listing


class Loadings(ABC):
    """Each is (target, outcome, field), with one row only if they are the same everywhere."""

    @abstractmethod
    def each(self, targets: Targets) -> Iterator[Floats]:
        """Right for each target on its own, and the same whatever the other targets."""

    def jointly(self, targets: Targets, rng: np.random.Generator) -> Iterator[Floats]:
        return self.each(targets)


@dataclass(frozen=True)
class ConstantLoadings(Loadings):
    matrices: Floats

    def each(self, targets: Targets) -> Iterator[Floats]:
        return iter(self.matrices[:, None])


@dataclass(frozen=True)
class ScaledLoadings(Loadings):
    matrices: Floats
    psi: Floats
    term: int
    name: str

    def each(self, targets: Targets) -> Iterator[Floats]:
        x = targets.terms[:, self.term]
        if not (x > 0).all():
            raise InputError(
                f"{targets.source}: '{self.name}' scales the covariance, so it must be above 0, but is not "
                f"at site {listing(targets.sites[~(x > 0)])}. Correct it, or leave the site out."
            )
        return (a * x[:, None, None] ** (psi / 2) for a, psi in zip(self.matrices, self.psi, strict=True))
