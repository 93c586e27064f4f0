"""Prediction when each posterior draw has its own values for the censored measurements."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coregion.arrays import Floats
from coregion.data.targets import Targets
from coregion.models.predictive import NormalMixture, Predictor


@dataclass(frozen=True)
class CompletingPredictor(Predictor):
    for_draw: Callable[[int], Predictor]
    """Made anew when needed, since each holds a matrix of the data's size."""
    samples: int

    def marginals(self, targets: Targets, latent: bool) -> NormalMixture:
        parts = [each.marginals(targets, latent) for each in self._each()]
        return NormalMixture(np.concatenate([p.mean for p in parts]), np.concatenate([p.sd for p in parts]))

    def simulate(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        return np.concatenate([each.simulate(targets, latent, rng) for each in self._each()])

    def simulate_each(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        return np.concatenate([each.simulate_each(targets, latent, rng) for each in self._each()])

    def surface(self, name: str, targets: Targets, rng: np.random.Generator) -> dict[str, Floats]:
        parts = [each.surface(name, targets, rng) for each in self._each()]
        return {entry: np.concatenate([part[entry] for part in parts]) for entry in parts[0]}

    def _each(self) -> Iterator[Any]:
        return map(self.for_draw, range(self.samples))
