"""Any joint model, for data with values that are known only to lie under a detection limit."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from coregion.arrays import Floats
from coregion.data.observations import Observations, per_variable
from coregion.data.targets import Targets
from coregion.messages import InputError
from coregion.models.base import Model, quantity
from coregion.models.joint.base import JointModel
from coregion.models.joint.censored_sampler import (
    CENSORED,
    CensoredSampler,
    CensoredWishartSampler,
    Censoring,
)
from coregion.models.joint.likelihood import Regression
from coregion.models.joint.prediction_censored import CompletingPredictor
from coregion.models.joint.sampler import JointSampler
from coregion.models.predictive import Predictor
from coregion.sampling.sampler import Draws, Sampler

MOST_CELLS = 30_000_000
"""Censored values times all values."""


class CensoredJointModel(Model):
    """`plain` is the model with each censored value at its limit, which also sets the default priors."""

    def __init__(self, plain: JointModel, observations: Observations) -> None:
        super().__init__(replace(observations, notes=plain.observations.notes), plain.options, plain.priors)
        vars(self).update({name: getattr(plain, name) for name in ("tables", "surfaces", "gaussian")})
        self.plain = plain
        self.rows = np.flatnonzero(observations.censored[plain.measurements.site, plain.measurements.outcome])
        if len(self.rows) * len(plain.measurements) > MOST_CELLS:
            raise InputError(
                f"{observations.source}: {len(self.rows):,} censored among {len(plain.measurements):,} "
                f"values are too many: their product may be {MOST_CELLS:,}. Fit a part of the region, or "
                "replace them with --below-limit."
            )

    def sampler(self) -> Sampler:
        plain = self.plain.sampler()
        censoring = Censoring(self.rows, self.plain.measurements.value[self.rows], self._regression)
        if isinstance(plain, JointSampler):
            return CensoredSampler(plain, censoring)
        return CensoredWishartSampler(plain, censoring)  # type: ignore[arg-type]

    def posterior(self, draws: Draws) -> xr.Dataset:
        return self.plain.posterior(draws)

    def latent(self, draws: Draws) -> xr.Dataset:
        unit = per_variable(self.observations.scale_units)
        meaning = "censored value, by outcome and then site"
        return self.plain.latent(draws).assign(
            {CENSORED: quantity(draws[CENSORED], ("cell",), meaning, unit)}
        )

    def predictor(self, draws: xr.Dataset, given: Targets, rng: np.random.Generator) -> Predictor:
        seeds = rng.integers(2**63, size=draws.sizes["sample"])

        def for_draw(sample: int) -> Predictor:
            own, model, values = (
                draws.isel(sample=[sample]),
                copy(self.plain),
                self.plain.observations.values.copy(),
            )
            values.T[self.observations.censored.T] = own[CENSORED].to_numpy()[0]
            model.observations = replace(model.observations, values=values)
            return model.predictor(own, given, np.random.default_rng(seeds[sample]))

        return CompletingPredictor(for_draw, len(seeds))

    def table(self, name: str, draws: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
        raise InputError(
            f"the table '{name}' needs every value, and this fit has censored ones. Compare models with "
            "`coregion cv`, and get the fields from `coregion predict --surface field`."
        )

    def _regression(self, censored: Floats) -> Regression:
        plain, values = self.plain, self.plain.measurements.value.copy()
        values[self.rows] = censored
        return Regression(replace(plain.measurements, value=values), plain.designs, plain.beta_priors)
