"""`separable` and `lmc` at any size: exact for small networks, and by nearest neighbours for large ones."""

import sys

import numpy as np
import pandas as pd
import xarray as xr

from coregion.data.observations import Observations
from coregion.data.targets import Targets
from coregion.messages import note
from coregion.models.joint.base import JointModel, JointOptions
from coregion.models.joint.models import LMCModel, SeparableModel
from coregion.models.joint.prediction import JointPredictor
from coregion.models.joint.sampler import JointSampler
from coregion.models.neighbours import NeighbourOptions
from coregion.sampling.prior_book import PriorBook

# A table holds several arrays of draws by values.
_MOST_TABLE_CELLS = 20_000_000


class SwitchingOptions(NeighbourOptions, JointOptions):
    pass


class SwitchingLMCModel(LMCModel):
    Options = SwitchingOptions
    options: SwitchingOptions
    most_values = sys.maxsize

    def __init__(self, observations: Observations, options: SwitchingOptions, priors: PriorBook) -> None:
        size, most = (
            max(np.isfinite(observations.values).sum(), len(observations.sites)),
            JointModel.most_values,
        )
        options = options.settled(observations, f"{most:,} values or sites" if size > most else None)
        super().__init__(options.noted(observations), options, priors)

    def sampler(self) -> JointSampler:
        if self.options.nearest is None:
            return super().sampler()
        from coregion.models.joint.nearest import NearestLikelihood, NearestSampler

        note(self.options.notice(self.observations))
        likelihood = NearestLikelihood(self.measurements, self.options.nearest)
        return NearestSampler(self.parameters, likelihood, self.regression())

    def predictor(self, draws: xr.Dataset, given: Targets, rng: np.random.Generator) -> JointPredictor:
        if self.options.nearest is None:
            return super().predictor(draws, given, rng)
        from coregion.models.joint.prediction_nearest import NearestPredictor

        model = self.observations, self.options, self.structure(), self.loadings(draws, given, rng)
        return NearestPredictor(*model, draws, given, self.options.nearest)

    def table(self, name: str, draws: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
        most = max(_MOST_TABLE_CELLS // len(self.measurements), 50)
        if self.options.nearest is not None and draws.sizes["sample"] > most:
            note(f"With {len(self.measurements):,} values, the table uses {most:,} posterior draws.")
            draws = draws.isel(sample=np.linspace(0, draws.sizes["sample"], most, endpoint=False).astype(int))
        return super().table(name, draws, rng)


class SwitchingSeparableModel(SwitchingLMCModel, SeparableModel):
    pass
