"""From a table and settings to a fitted model."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from coregion.data.observations import Observations
from coregion.data.observing import check, observe, split
from coregion.data.targets import Targets
from coregion.gp.predictive import Predictor
from coregion.inference.diagnostics import convergence_warning, limit_warnings, summarise
from coregion.inference.flags import MOST_DRAWS, FitSettings
from coregion.io.limits import size
from coregion.io.reading import read_table
from coregion.io.table import Table
from coregion.messages import InputError, counted, listing, warn
from coregion.models import MODELS, model_class
from coregion.models.base import Model
from coregion.progress import progress
from coregion.sampling.parameters import PriorBook
from coregion.sampling.running import Run, run_chains
from coregion.sampling.sampler import Chain
from coregion.sampling.store import ChainStore
from coregion.settings import Settings
from coregion.version import __version__

_BLOCK = 10_000_000


def validate(settings: FitSettings) -> tuple[type[Model], Settings, PriorBook]:
    """All that can be checked without the data: the model, its options and its priors."""
    kind = model_class(settings.model)
    for name, family in settings.family_by_outcome().items():
        if family != "normal" and not kind.families:
            able = listing(model for model in MODELS if model_class(model).families)
            raise InputError(
                f"family: {settings.model} takes only normal outcomes, and '{name}' is {family}. "
                f"Use a model that takes any family: {able}."
            )
    book = PriorBook(settings.priors, kind.prior_kinds)
    book.refuse_other_outcomes(settings.outcomes)
    return kind, kind.Options.parse(settings.set, "set"), book


def run_of(settings: FitSettings) -> Run:
    kind = model_class(settings.model)
    warmup = kind.warmup if settings.warmup is None else settings.warmup
    return Run(settings.chains or kind.chains, settings.draws or kind.draws, warmup, settings.seed)


def check_count(name: str, count: Any, most: int = MOST_DRAWS) -> None:
    if not isinstance(count, Integral) or not 1 <= int(count) <= most:
        raise InputError(f"{name}: {count} is not a whole number from 1 to {most:,}. Give one that is.")


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Call before making arrays of so many floats in all."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16e9
    with suppress(OSError, ValueError):  # A container or a cluster's job may be allowed less.
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if 8 * numbers > memory:
        raise InputError(
            f"{what} would take about {size(8 * numbers)}, over the limit of this machine's memory, "
            f"{size(memory)}. {remedy}"
        )


@dataclass(frozen=True)
class Problem:
    """A model bound to its data, ready to sample."""

    settings: FitSettings
    model: Model
    held_out: Observations

    @classmethod
    def of(cls, table: Table, settings: FitSettings) -> Self:
        timed = validate(settings)[0].timed
        return cls.on(*split(observe(table, settings, timed), settings.holdout), settings)

    @classmethod
    def on(cls, observations: Observations, held_out: Observations, settings: FitSettings) -> Self:
        kind, options, book = validate(settings)
        if observations.limits is not None and not kind.censoring:
            able = [name for name in MODELS if model_class(name).censoring]
            raise InputError(
                f"{observations.source}: has {counted(observations.censored.sum(), 'value')} below a "
                f"detection limit, which {settings.model} cannot take. Replace them with --below-limit"
                + (f", or use a model that treats them as censored: {listing(able)}." if able else ".")
            )
        check(observations)
        model = kind(observations, options, book)
        book.refuse_unused()
        return cls(settings, model, held_out)

    def sample(self, store: ChainStore | None = None, label: str = "Sampling") -> list[Chain]:
        run = run_of(self.settings)
        if run.chains * run.draws > 10 * self.model.chains * self.model.draws:
            self._check_length(run)
        return run_chains(self.model.sampler, run, self.settings.cores, store, label)

    def _check_length(self, run: Run) -> None:
        """Only the sampler knows the size of a draw, so one is made and thrown away."""
        with threadpool_limits(1):
            sampler = self.model.sampler()
            trial = Chain.begin(sampler, run.seed, 0)
            trial.advance(sampler, 0, 1, lambda: None)
        each = sum(
            draws[0].size / (trial.field_every if name in trial.field_names else 1)
            for name, draws in trial.draws(1).items()
        )
        # The chains, their stack, and the quantities that are derived from it are held at once.
        what = f"{counted(run.chains, 'chain')} of {run.draws:,} draws"
        check_memory(4 * each * run.chains * run.draws, what, "Give fewer --draws or --chains.")


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A problem with its posterior: all that a fit holds, and all that its file stores."""

    problem: Problem
    posterior: xr.Dataset
    summary: pd.DataFrame
    latent: xr.Dataset
    estimates: xr.Dataset
    made_by: str = __version__
    """The version that drew it."""

    @property
    def settings(self) -> FitSettings:
        return self.problem.settings

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def observations(self) -> Observations:
        return self.model.observations

    @property
    def held_out(self) -> Observations:
        return self.problem.held_out

    @classmethod
    def of_data(cls, data: Any, settings: FitSettings) -> Self:
        """Read, sample and summarise, with a warning if the chains have not converged."""
        problem = Problem.of(read_table(data, settings.reading()), settings)
        for message in problem.model.doubts():
            warn(message)
        fitted = cls.of_chains(problem, problem.sample())
        for message in filter(None, [fitted.convergence_warning(), *fitted.limit_warnings()]):
            warn(message)
        return fitted

    @classmethod
    def of_chains(cls, problem: Problem, chains: list[Chain]) -> Self:
        run = run_of(problem.settings)
        parts = [chain.draws(run.draws) for chain in chains]
        draws = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
        numbers = {"chain": np.arange(run.chains), "draw": np.arange(run.draws)}
        posterior = problem.model.posterior(draws).assign_coords(numbers)
        latent = problem.model.latent(draws)
        if latent.data_vars:
            latent = latent.assign_coords(numbers | {"draw": numbers["draw"][:: chains[0].field_every]})
        return cls(problem, posterior, summarise(posterior), latent, problem.model.estimates(chains[0].saved))

    def convergence_warning(self) -> str | None:
        run = run_of(self.settings)
        return convergence_warning(self.summary, run.draws, run.warmup)

    def limit_warnings(self) -> list[str]:
        return limit_warnings(self.posterior, self.model.priors.resolved, self.model.prior_kinds)

    def cautions(self) -> list[str]:
        estimates = self.estimates.assign(self.posterior.data_vars)
        return self.model.doubts() + self.model.cautions(estimates) + self.limit_warnings()

    @property
    def sample_count(self) -> int:
        """The draws that are stored whole, latent variables and all."""
        stored = self.latent if self.latent.data_vars else self.posterior
        return stored.sizes["chain"] * stored.sizes["draw"]

    def samples(self, count: int) -> xr.Dataset:
        """Up to `count` evenly spaced draws of the posterior and latent variables, along `sample`."""
        check_count("draws", count)
        draws = (self.latent if self.latent.data_vars else self.posterior)["draw"].to_numpy()
        flat = np.linspace(0, self.sample_count, min(count, self.sample_count), endpoint=False).astype(int)
        chosen = {
            "chain": xr.DataArray(flat // len(draws), dims="sample"),
            "draw": xr.DataArray(draws[flat % len(draws)], dims="sample"),
        }
        parts = [part.sel(chosen) for part in (self.posterior, self.latent) if part.data_vars]
        return xr.merge([*parts, self.estimates], compat="override", join="exact").transpose("sample", ...)

    def simulations(self, targets: Targets, draws: int, latent: bool, label: str) -> Iterator[np.ndarray]:
        """Exactly `draws` joint draws, in blocks shaped (sample, target, variable) that fit in memory."""
        samples, rng = self.samples(draws), np.random.default_rng(self.settings.seed)
        chosen = np.arange(draws) % samples.sizes["sample"]
        block = int(np.clip(_BLOCK // (len(targets) * len(self.observations.variables)), 1, 50))
        with threadpool_limits(1), progress(label) as report:
            for start in range(0, draws, block):
                predictor = self.model.predictor(
                    samples.isel(sample=chosen[start : start + block]), targets[:0], rng
                )
                yield predictor.simulate(targets, latent, rng)
                report(min(1, (start + block) / draws))

    def predictor(self, targets: Targets, draws: int) -> Predictor:
        given = targets[np.flatnonzero(~np.isnan(targets.given).all(axis=1))]
        return self.model.predictor(self.samples(draws), given, np.random.default_rng(self.settings.seed))
