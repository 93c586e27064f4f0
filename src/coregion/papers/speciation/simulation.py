"""The simulation study, one batch of data sets to a job. No chain is kept, only what the exhibits need."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

# The models are found by name. Importing them makes a change to their code rerun the batches.
import coregion.models.joint.models
import coregion.models.mixtures.convolution
import coregion.models.mixtures.models  # noqa: F401
from coregion.arrays import Floats
from coregion.data.table import Table
from coregion.data.targets import targets_at
from coregion.data.transforms import TRANSFORMS
from coregion.inference.fit import FitView
from coregion.inference.fitting import Problem, run_of
from coregion.inference.flags import FitSettings
from coregion.messages import CoregionWarning, InputError, note
from coregion.papers.results import StudyResults
from coregion.papers.speciation.designs import DESIGNS, OUTCOMES, Replicate, oracle, replicate

__all__ = ["batch"]

FULL = "stick-breaking"
KINDS = ("complete", "partial")

_DRAWS, _KRIGED_DRAWS = 500, 60
"""Kriging gives each draw's exact mean, at the cost of a factorisation, so few draws are needed."""


def batch(
    _study: StudyResults | None,
    designs: list[int],
    replicates: list[int],
    models: dict[str, dict[str, Any]],
    side: int = 15,
    seed: int = 1,
    lengthen: int = 1,
) -> xr.Dataset:
    """Fit `models`, each with its own flags, to these data sets. `lengthen` multiplies warm-up and draws."""
    if not set(designs) <= set(DESIGNS) or FULL not in models:
        raise InputError(f"a batch of the simulation study takes designs 1 to 4, and needs the model {FULL}.")
    rows = []
    for design in designs:
        for number in replicates:
            data = replicate(design, number, side, seed)
            with threadpool_limits(1):
                row = _compare(data, models, 1000 * (10 * seed + design) + number, lengthen)
                row["floor"] = ("kind", data.errors(oracle(design, data)))
            rows.append(row.assign_coords(design=design, replicate=number))
            note(f"Simulation study: {len(rows) / (len(designs) * len(replicates)):.0%}")
    return xr.concat(rows, "data_set", coords=["design", "replicate"]).assign_attrs(
        side=side, lengthen=lengthen
    )


def _compare(data: Replicate, models: dict[str, dict[str, Any]], seed: int, lengthen: int) -> xr.Dataset:
    table, result = (
        Table.from_wide(data.table),
        xr.Dataset(coords={"model": list(models), "kind": list(KINDS)}),
    )
    errors, masses = [], []
    for name, flags in models.items():
        view = _fit(table, {"model": name, "outcomes": OUTCOMES, "seed": seed, "cores": 1} | flags, lengthen)
        targets = targets_at(table, view.observations)
        predictor = view.predictor(targets, lengthen * (_KRIGED_DRAWS if name == "separable" else _DRAWS))
        means: Floats = predictor.marginals(targets, latent=True).moments(TRANSFORMS["none"])[0]
        errors.append(data.errors(means[:, 1]))
        masses.append(
            float(view.posterior["residual_mass"].mean()) if "residual_mass" in view.posterior else np.nan
        )
        if name == FULL:
            for surface, label in (("T", "cross_covariance"), ("R", "cross_correlation")):
                draws = predictor.surface(surface, targets, np.random.default_rng(seed))
                result[label] = ("site", draws[f"{surface}[{','.join(OUTCOMES)}]"].mean(axis=0))
    return result.assign(rmse=(("model", "kind"), errors), residual_mass=("model", masses))


def _fit(table: Table, flags: dict[str, Any], lengthen: int) -> FitView:
    settings = FitSettings.parse(flags, f"the simulation study's {flags['model']}")
    run = run_of(settings)
    problem = Problem.of(
        table, settings.model_copy(update={"warmup": lengthen * run.warmup, "draws": lengthen * run.draws})
    )
    chains = problem.sample()
    # The residual mass, of which a fit may warn, is kept for every data set and shown in the report.
    with warnings.catch_warnings(action="ignore", category=CoregionWarning):
        return FitView.of_chains(problem, chains)
