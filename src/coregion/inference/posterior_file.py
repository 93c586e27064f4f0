"""The NetCDF file of a fit. docs/outputs.md describes its groups."""

import json
import os
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from coregion.data.observations import Observations
from coregion.files import read_groups, write_groups
from coregion.inference.diagnostics import COLUMNS
from coregion.inference.fitting import FittedModel, Problem, run_of
from coregion.inference.flags import FitSettings
from coregion.messages import InputError

FORMAT_VERSION = 4
"""Format 2 adds the clock and the covariates' units, 3 formulas, and 4 families other than the normal."""


def write(path: str | os.PathLike[str], fitted: FittedModel) -> None:
    problem = fitted.problem
    model, observed = problem.model, problem.model.observations.to_dataset()
    # Every default is written out, so that the file means the same when the defaults change.
    settings = problem.settings.model_dump(mode="json", exclude_defaults=True, exclude={"cores", "rasters"})
    settings |= asdict(run_of(problem.settings))
    settings["set"] = model.options.model_dump(mode="json")
    settings["priors"] = {name: str(prior) for name, prior in model.priors.resolved.items()}
    about = {
        "format": "coregion posterior",
        "format_version": _lowest_format(problem, settings),
        "inference_library": "coregion",
        "inference_library_version": fitted.made_by,
        "model": problem.settings.model,
        "seed": str(problem.settings.seed),
        "data_digest": model.observations.digest(),
        "settings": json.dumps(settings),
    }
    groups = {
        "posterior": fitted.posterior.assign_attrs(about),
        "observed_data": observed[["value"]],
        "constant_data": observed.drop_vars("value"),
        "summary": fitted.summary.set_index("parameter").rename(columns=_stored_name).to_xarray(),
    }
    groups |= {
        name: group
        for name, group in (("latent", fitted.latent), ("estimates", fitted.estimates))
        if group.data_vars
    }
    if problem.held_out.sites:
        groups["held_out"] = problem.held_out.to_dataset()
    write_groups(path, groups, about)


def _lowest_format(problem: Problem, settings: dict[str, Any]) -> int:
    """So that as many earlier versions as possible can open the file."""
    observed = problem.model.observations
    framed = observed.clock or any(each.unit for each in observed.design.covariates)
    needs = {
        2: framed or {"timezone", "stamps"} & set(settings),
        3: problem.settings.formula,
        4: "family" in settings,
    }
    return max([1, *(version for version, needed in needs.items() if needed)])


def read(path: str | os.PathLike[str]) -> FittedModel:
    remedy = "Give a file made by `coregion fit`."
    groups = read_groups(path, remedy)
    about = groups[""].attrs
    if about.get("format") != "coregion posterior":
        raise InputError(f"{path}: is not a posterior file. {remedy}")
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: was written by coregion {about['inference_library_version']}, in a format newer than "
            "this version reads. Upgrade coregion."
        )
    if lacking := {"posterior", "observed_data", "constant_data", "summary"} - set(groups):
        raise InputError(f"{path}: lacks the group '{min(lacking)}'. {remedy}")
    observations = Observations.from_dataset(groups["constant_data"].assign(groups["observed_data"]))
    held = observations.at_sites(np.zeros(len(observations.sites), bool))
    if "held_out" in groups:
        held = Observations.from_dataset(groups["held_out"])
    problem = Problem.on(observations, held, FitSettings.parse(json.loads(about["settings"]), str(path)))
    summary = groups["summary"].to_dataframe().reset_index()
    summary = summary[[_stored_name(name) for name in COLUMNS]].set_axis(COLUMNS, axis=1)
    posterior = groups["posterior"].drop_attrs(deep=False)
    latent, estimates = (groups.get(name, xr.Dataset()) for name in ("latent", "estimates"))
    return FittedModel(problem, posterior, summary, latent, estimates, about["inference_library_version"])


def _stored_name(column: str) -> str:
    return column.replace(".", "_")
