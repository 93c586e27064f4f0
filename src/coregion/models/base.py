"""The interface that every model offers: priors, a sampler, labelled draws, and prediction."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from coregion.arrays import Floats
from coregion.data.observations import Observations, per_variable
from coregion.data.targets import Targets
from coregion.gp.predictive import Predictor
from coregion.sampling.parameters import Kind, Parameter, PriorBook, prior_kinds
from coregion.sampling.sampler import Draws, Sampler, Saved
from coregion.settings import Settings


class Model(ABC):
    """A model bound to its data.

    The constructor checks the data and takes every prior from the book. It is cheap, since it also runs
    when a stored fit is opened: costly set-up belongs to the sampler.
    """

    Options: ClassVar[type[Settings]]
    """The keys of `--set`."""
    parameters: Sequence[Parameter] = ()
    """All that has a prior or is reported, in the summary's order."""
    prior_kinds: ClassVar[Mapping[str, Kind]]
    """It follows from `parameters`."""
    tables: ClassVar[Mapping[str, str]] = {}
    """What `table` can make, each with a line that describes it."""
    surfaces: ClassVar[Mapping[str, str]] = {}
    """What the predictor's `surface` can map besides the outcomes, each with a line that describes it."""
    target_version: ClassVar[int] = 1
    """Raised when the sampler's target changes, so that chains stored by earlier versions are not used."""
    timed: ClassVar[bool] = False
    censoring: ClassVar[bool] = False
    """Whether it takes values known only to lie under a detection limit."""
    families: ClassVar[bool] = False
    """Whether it takes outcomes that are not normal."""
    gaussian: ClassVar[bool] = True
    """Whether its predictions are near enough to normal for their covariance to give their entropy."""
    shift_invariant: ClassVar[bool] = True
    """Whether it is the same model wherever the sites are moved to."""
    chains: ClassVar[int] = 4
    draws: ClassVar[int] = 1000
    warmup: ClassVar[int] = 500
    """Default run lengths, which aim at R-hat 1.01 and 400 effective draws."""
    minutes: ClassVar[int] = 30
    """The time to ask of a cluster for one fit."""

    def __init_subclass__(cls) -> None:
        if cls.parameters:
            cls.prior_kinds = prior_kinds(cls.parameters)

    def __init__(self, observations: Observations, options: Settings, priors: PriorBook) -> None:
        self.observations, self.options, self.priors = observations, options, priors
        self.names = observations.variables
        self.columns = [observations.design.columns_of(name) for name in self.names]
        """The positions of each outcome's terms."""

    @abstractmethod
    def sampler(self) -> Sampler: ...

    @abstractmethod
    def posterior(self, draws: Draws) -> xr.Dataset:
        """The reported quantities, from the sampler's draws stacked as (chain, draw, ...)."""

    def latent(self, draws: Draws) -> xr.Dataset:
        """The sampler's thinned `fields`, labelled. They are stored for prediction, but not summarised."""
        return xr.Dataset()

    def estimates(self, state: Saved) -> xr.Dataset:
        """Anything estimated once and not drawn, from the state in which the first chain ended."""
        return xr.Dataset()

    def doubts(self) -> list[str]:
        """What the data themselves cannot settle, which is known before any sampling."""
        return []

    def cautions(self, estimates: xr.Dataset) -> list[str]:
        """What estimation warned of, for whoever opens the stored fit."""
        return []

    def table_names(self) -> Mapping[str, str]:
        """The `tables` that these data have."""
        return self.tables

    def table(self, name: str, draws: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
        """One of `tables`. `draws` is as for `predictor`."""
        raise KeyError(name)

    @abstractmethod
    def predictor(self, draws: xr.Dataset, given: Targets, rng: np.random.Generator) -> Predictor:
        """`draws` holds the posterior and latent variables, with `sample` first, and any estimates.

        `given` are the rows, perhaps none, that have values to condition on.
        """

    def log_likelihood(self, samples: xr.Dataset) -> Floats | None:
        """(sample, value): each value's log density given the parameters and all the other values.

        The values are in the order of the observations' array. None if the model has no such densities.
        """
        return None

    def labelled(
        self, draws: Mapping[str, Floats], parameters: Sequence[Parameter] = (), **labels: Any
    ) -> xr.Dataset:
        """Those of the `parameters`, by default the model's, that are among the draws (chain, draw, ...).

        `labels` are for any dimensions of the model's own. The summary omits entries that are NaN.
        """
        observations, names = self.observations, list(self.names)
        units = {
            "value": per_variable(observations.scale_units),
            "length": observations.plane.unit or "coordinate unit",
        }
        reported = {}
        for each in parameters or self.parameters:
            if each.name in draws:
                about = {"long_name": each.meaning, "units": each.units.format(**units)}
                values = draws[each.name].reshape(draws[each.name].shape[: 2 + len(each.dims)])
                reported[each.name] = (
                    ("chain", "draw", *each.dims),
                    values,
                    about | ({"triangle": each.triangle} if each.triangle else {}),
                )
        labels = {
            "variable": names,
            "other": names,
            "term": observations.design.terms,
            "site": list(observations.sites),
        } | labels
        used = {dim for dims, _, _ in reported.values() for dim in dims}
        return xr.Dataset(
            reported, {dim: values for dim, values in labels.items() if dim in used and values is not None}
        )

    def by_term(self, beta: Floats) -> Floats:
        """(..., outcome, term), from each outcome's coefficients in turn. NaN for a term that one lacks."""
        full = np.full((*beta.shape[:-1], len(self.names), len(self.observations.design.terms)), np.nan)
        full[..., [j for j, used in enumerate(self.columns) for _ in used], np.concatenate(self.columns)] = (
            beta
        )
        return full
