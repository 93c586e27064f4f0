"""Prediction at any site and time. The levels are recomputed for each posterior draw, and never stored."""

import numpy as np
import pandas as pd

from coregion.arrays import Floats, Integers
from coregion.data.targets import Targets
from coregion.models.dynamic.prediction_draws import Conditioned
from coregion.models.predictive import NormalMixture, Predictor

# Samples x times x outcomes of the levels' moments that are kept from one chunk of targets to the next.
_KEPT = 12_000_000


class DynamicPredictor(Predictor):
    """A series that the fit lacks has the error variance of one of that outcome's monitors, each in turn."""

    def __init__(self, draws: Conditioned) -> None:
        self.draws = draws
        self._steps, self._moments = np.empty(0, dtype=np.intp), np.empty((2, draws.samples, 0, 0))

    def marginals(self, targets: Targets, latent: bool) -> NormalMixture:
        assert targets.step is not None
        mean, variance = self.level_moments(targets.step)
        effect, doubt = self.effect_moments(targets)
        if not latent:
            variance += self._errors(targets, np.arange(self.draws.samples)[:, None]) ** 2
        return NormalMixture(mean + effect + self.trend(targets.terms), np.sqrt(variance + doubt))

    def simulate(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        return self._around(self._joint_effects(targets, rng), targets, latent, rng)

    def simulate_each(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        return self._around(self._separate_effects(targets, rng), targets, latent, rng)

    def surface(self, name: str, targets: Targets, rng: np.random.Generator) -> dict[str, Floats]:
        model, effects = self.draws.model, self._separate_effects(targets, rng)
        if model.options.site_effects == "shared":
            return {name: effects[..., 0]}
        return {f"{name}[{each}]": effects[..., j] for j, each in enumerate(model.observations.variables)}

    def trend(self, terms: Floats) -> Floats:
        """(sample, row, outcome): the covariates' part. It is NaN only if a term that counts is unknown."""
        slopes, unknown = self.draws.slopes.swapaxes(1, 2), np.isnan(terms[:, 1:])
        return np.where(unknown @ (slopes[0] != 0), np.nan, np.nan_to_num(terms[:, 1:]) @ slopes)

    def level_moments(self, steps: Integers) -> Floats:
        """Means and variances, as (2, sample, step, outcome)."""
        if not np.isin(steps, self._steps).all():
            draws = self.draws
            draws.extend(steps.max() + 1)
            times, outcomes = draws.values.shape[1:]
            # The next chunk usually asks for the times that follow, and then starts again.
            following = (steps[-1] + np.arange(min(times, _KEPT // (draws.samples * outcomes)))) % times
            self._steps = np.union1d(steps, following)
            self._moments = np.empty((2, draws.samples, len(self._steps), outcomes))
            for sample in range(draws.samples):
                levels, mean = draws.levels(sample)
                self._moments[:, sample] = mean.T[self._steps], levels.spread()[0].T[self._steps]
        return self._moments[:, :, np.searchsorted(self._steps, steps)]

    def level_draw(self, sample: int, rng: np.random.Generator) -> Floats:
        """(time, outcome), joint over both."""
        levels, mean = self.draws.levels(sample)
        return (mean + levels.deviation(rng.standard_normal(mean.shape))).T

    def effect_moments(self, targets: Targets) -> Floats:
        """Means and variances of the site effects, as (2, sample, target, outcome)."""
        site, xy, place = self._places(targets)
        moments = np.zeros((2, self.draws.samples, len(site), max(len(self.draws.fields), 1)))
        for g, field in enumerate(self.draws.fields):
            moments[0, :, :, g] = field.effects[:, site]
            if (site < 0).any():
                moments[..., g][:, :, site < 0] = field.moments(xy[site < 0])
        return self._by_outcome(moments[:, :, place])

    def _separate_effects(self, targets: Targets, rng: np.random.Generator) -> Floats:
        mean, variance = self.effect_moments(targets)
        noise = rng.standard_normal((*mean.shape[:2], max(len(self.draws.fields), 1)))
        return mean + np.sqrt(variance) * self._by_outcome(noise)

    def _joint_effects(self, targets: Targets, rng: np.random.Generator) -> Floats:
        site, xy, place = self._places(targets)
        effects = np.zeros((self.draws.samples, len(site), max(len(self.draws.fields), 1)))
        for g, field in enumerate(self.draws.fields):
            effects[..., g] = field.effects[:, site]
            for sample in range(self.draws.samples if (site < 0).any() else 0):
                mean, root = field.joint(xy[site < 0], sample)
                effects[sample, site < 0, g] = mean + root @ rng.standard_normal(len(root))
        return self._by_outcome(effects[:, place])

    def _around(self, effects: Floats, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        assert targets.step is not None
        self.draws.extend(targets.step.max() + 1)
        result = effects + self.trend(targets.terms)
        for sample, own in enumerate(result):
            own += self.level_draw(sample, rng)[targets.step]
        if latent:
            return result
        site, _, place = self._places(targets)
        turn = rng.integers(2**31, size=(len(result), len(site)))[:, place]
        return result + self._errors(targets, turn) * rng.standard_normal(result.shape)

    def _errors(self, targets: Targets, turn: Integers) -> Floats:
        site = self.draws.site_of(targets)
        own = self.draws.errors[:, site]
        return np.where((site < 0)[:, None] | np.isnan(own), self.draws.borrowed_errors(turn), own)

    def _places(self, targets: Targets) -> tuple[Integers, Floats, Integers]:
        """The distinct sites' positions among those known, their coordinates, and which each target is."""
        site = self.draws.site_of(targets)
        keys = np.column_stack([pd.factorize(targets.sites)[0], site, np.nan_to_num(targets.xy)])
        _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return site[first], targets.xy[first], place.ravel()

    def _by_outcome(self, by_field: Floats) -> Floats:
        return by_field[..., np.minimum(self.draws.model.network.field, by_field.shape[-1] - 1)]
