"""Cross-validation of any models, on folds that depend on the data and the seed, never on the model."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from coregion.analysis.workers import in_order
from coregion.arrays import Booleans, Floats, Integers
from coregion.data.observations import Observations
from coregion.data.observing import check, estimable_without, observe, split
from coregion.data.targets import targets_from, times_of
from coregion.data.transforms import TRANSFORMS
from coregion.families import FAMILIES
from coregion.gp.geometry import first_at_place
from coregion.gp.predictive import Marginals, NormalMixture
from coregion.inference.diagnostics import convergence_warning, diagnose
from coregion.inference.fitting import FittedModel, Problem, run_of, validate
from coregion.inference.flags import FitSettings, ValidationOptions, scoped
from coregion.io.reading import read_table
from coregion.io.table import Table
from coregion.messages import CoregionWarning, InputError, counted, listing, note, suggestion, warn
from coregion.models import model_class, setting_names
from coregion.sampling.sampler import Chain

_DRAWS, _DRAWS_FOR_MANY, _CHUNK = 500, 240, 2000
_MOST_JUDGED = 200
_LEAST_TIMES = 3


def compare(
    data: Any, models: dict[str, dict[str, Any]], flags: dict[str, Any], options: ValidationOptions
) -> pd.DataFrame:
    """Scores of `models`, which holds each one's settings by its label. `flags` are those that they share."""
    settings = _settings(models, flags)
    table = read_table(data, next(iter(settings.values())).reading())
    return score_table(held_out_predictions(_observed(table, settings), options))


def assign_folds(observations: Observations, options: ValidationOptions, seed: int) -> Integers:
    """Shaped as the values: each one's fold from 0, and -1 where there is none to hold out."""
    seen, rng = ~np.isnan(observations.values), np.random.default_rng(seed)
    if options.by == "time":
        return np.where(seen, _last_times(observations, options)[:, None], -1)
    if options.by == "value":
        _check_count(observations, options, int(seen.sum()), "value")
        # Dealt out variable by variable, so that each fold has its share of each.
        shuffled = [
            rng.permutation(np.flatnonzero(seen & column)) for column in np.eye(seen.shape[-1], dtype=bool)
        ]
        folds = np.full(seen.size, -1)
        folds[np.concatenate(shuffled)] = np.arange(seen.sum()) % options.folds
        return folds.reshape(seen.shape)

    placed = not np.isnan(observations.xy).any()
    if options.by == "block" and not placed:
        raise InputError(
            f"{observations.source}: has no coordinates, so no blocks. Use --by site or --by value."
        )
    # Monitors that share a place go together, or one would give the other away.
    place = first_at_place(observations.xy) if placed else np.arange(len(seen))
    places = np.unique(place[seen.reshape(len(seen), -1).any(axis=1)])
    _check_count(observations, options, len(places), "site")
    of_place = np.full(len(seen), -1)
    if options.by == "site":
        of_place[rng.permutation(places)] = np.arange(len(places)) % options.folds
    else:
        of_place[places] = _blocks(observations.xy[places], options.folds)
    return np.where(seen, of_place[place].reshape(-1, *[1] * (seen.ndim - 1)), -1)


def _last_times(observations: Observations, options: ValidationOptions) -> Integers:
    """Each time's fold: runs of equally many times with values, which end with the series."""
    if observations.times is None:
        raise InputError("by: 'time' scores forecasts, which need a model with time. Use --by site.")
    used = np.flatnonzero((~np.isnan(observations.values)).any(axis=(0, 2)))
    horizon = options.horizon or max(1, len(used) // (5 * options.folds))
    if len(used) - (count := horizon * options.folds) < _LEAST_TIMES:
        raise InputError(
            f"{observations.source}: has values at {counted(len(used), 'time')}, too few to hold out "
            f"{count:,} and fit to {_LEAST_TIMES} before them. Give fewer --folds, or a shorter --horizon."
        )
    folds = np.full(len(observations.times), -1)
    folds[used[-count:]] = np.arange(count) // horizon
    return folds


def _blocks(xy: Floats, count: int) -> Integers:
    """Rectangles with equal numbers of sites, from cutting across the longer side again and again."""
    blocks = np.zeros(len(xy), int)
    if count > 1:
        along = np.ptp(xy, axis=0).argmax()
        order, half = np.lexsort((xy[:, 1 - along], xy[:, along])), count // 2
        first, second = np.split(order, [len(xy) * half // count])
        blocks[first], blocks[second] = _blocks(xy[first], half), half + _blocks(xy[second], count - half)
    return blocks


def _check_count(observations: Observations, options: ValidationOptions, count: int, noun: str) -> None:
    if count < options.folds:
        raise InputError(
            f"{observations.source}: has {counted(count, noun)} to hold out, too few for {options.folds} "
            f"folds. Give at most --folds {count}."
        )


Sampling = Callable[[Problem, str], list[Chain]]
"""Gives a fold's chains, from its problem and its name."""


def held_out_predictions(
    models: Mapping[str, tuple[Observations, FitSettings]],
    options: ValidationOptions,
    sample: Sampling | None = None,
) -> pd.DataFrame:
    """A row per model and value, as `assess` describes it. The models' observations have the same values.

    A workflow's job gives `sample`, which keeps the chains. Its folds then share the job's cores.
    """
    observations, settings = next(iter(models.values()))
    folds = assign_folds(observations, options, settings.seed)
    # Every fold is checked first, so that no mistake waits behind an hour of sampling.
    for label, model in models.items():
        for fold in range(options.folds):
            try:
                changes = _without(*model, folds == fold, options)[2]
            except InputError as error:
                raise InputError(f"{label}, with fold {fold + 1} held out: {error}") from None
            for change in changes:
                note(f"{label}: with fold {fold + 1} held out, {change}")
    each = (_each_fold(label, *model, folds, options, sample) for label, model in models.items())
    return pd.concat([part for parts in each for part in parts], ignore_index=True)


def _each_fold(
    label: str,
    observations: Observations,
    settings: FitSettings,
    folds: Integers,
    options: ValidationOptions,
    sample: Sampling | None,
) -> Iterator[pd.DataFrame]:
    """Trouble that recurs from fold to fold is reported once."""
    cores = settings.cores or 1
    together = min(cores, options.folds) if sample and cores > run_of(settings).chains else 1
    if together > 1:
        settings = settings.model_copy(update={"cores": cores // together})

    def predict(number: int, held: Booleans) -> tuple[pd.DataFrame, list[str]]:
        note(f"{label}: fold {number + 1} of {options.folds}.")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CoregionWarning)
            problem, whole, _ = _without(observations, settings, held, options)
            name = f"{label}, fold {number + 1}"
            chains = sample(problem, name) if sample else problem.sample(label=name)
            rows = _predicted(FittedModel.of_chains(problem, chains), whole, held, options.level)
        return rows.assign(model=label, fold=number + 1), [str(each.message) for each in caught]

    troubles: dict[str, list[str]] = {}
    parts = []
    jobs = ((fold, folds == fold) for fold in range(options.folds))
    for _, (part, messages) in in_order(predict, jobs, together, lead=False):
        parts.append(part)
        for message in messages:
            troubles.setdefault(" ".join(message.split()[:4]), []).append(message)
    for messages in troubles.values():
        warn(f"{label}, in {len(messages)} of {options.folds} folds. In the first: {messages[0]}")
    rows = pd.concat(parts)
    for name in observations.variables:
        yield rows[rows["variable"] == name]


def _without(
    observations: Observations, settings: FitSettings, held: Booleans, options: ValidationOptions
) -> tuple[Problem, Observations, list[str]]:
    """The fold's problem, all the observations under its design, and how that differs from the full one.

    A site that is held out leaves the fit. One that only loses values stays, as a monitor with gaps.
    A forecast's fit ends where the fold begins.
    """
    terms, origin = set(observations.design.terms), None
    if options.by == "time":
        origin = int(held.any(axis=(0, 2)).argmax())
        held = np.broadcast_to(np.arange(held.shape[1])[:, None] >= origin, held.shape)
    observations, changes = estimable_without(observations, held)
    gone = tuple(f"{mark}{term}]" for term in terms - set(observations.design.terms) for mark in "[, ")
    priors = {name: prior for name, prior in settings.priors.items() if not name.endswith(gone)}
    settings = settings.model_copy(update={"priors": priors})
    kept = (np.count_nonzero(held.reshape(len(held), -1), axis=1) == 0) | (options.by == "value")
    rest = replace(observations, values=np.where(held, np.nan, observations.values))
    if origin is not None:
        rest = rest.before(origin)
        # A monitor that opens later is a new place, if it has a place.
        kept = (~np.isnan(rest.values) | rest.censored).any(axis=(1, 2)) | np.isnan(rest.xy).any(axis=1)
    return Problem.on(rest.at_sites(kept), observations.at_sites(~kept), settings), observations, changes


def _predicted(fit: FittedModel, observations: Observations, held: Booleans, level: float) -> pd.DataFrame:
    targets = targets_from(observations)
    targets = replace(targets, monitor=pd.Index(fit.observations.sites).get_indexer(targets.sites))
    values = np.where(held, observations.values, np.nan).reshape(len(targets), -1)
    wanted, lacking = ~np.isnan(values).all(axis=1), np.isnan(targets.terms).any(axis=1)
    if count := int((~np.isnan(values[lacking])).sum()):
        warn(
            f"Values are not scored where another outcome's covariate is missing: {counted(count, 'value')}."
        )
    scored = np.flatnonzero(wanted & ~lacking)
    targets, values = targets[scored], values[scored]
    if not len(targets):
        raise InputError(f"{observations.source}: a fold has no row with every covariate. Fill them in.")
    # Threads cost more than they save on matrices of this size.
    with threadpool_limits(1):
        draws = _DRAWS if len(targets) <= _CHUNK else _DRAWS_FOR_MANY
        predictor, parts = fit.predictor(targets, draws), []
        for start in range(0, len(targets), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            marginals = predictor.marginals(targets[chunk], latent=False)
            parts.append(assess(marginals, values[chunk], level))
            if not start and (message := _unconverged(fit, marginals, ~np.isnan(values[chunk]), draws)):
                warn(message)
    rows, variables = np.nonzero(~np.isnan(values))
    columns = {"site": targets.sites[rows], "variable": np.array(observations.variables, object)[variables]}
    if targets.step is not None:
        columns["time"] = times_of(observations, targets.step)[rows]
    return pd.DataFrame(
        columns | {key: np.vstack([part[key] for part in parts])[rows, variables] for key in parts[0]}
    )


def _unconverged(fit: FittedModel, marginals: Marginals, scored: Booleans, draws: int) -> str | None:
    """A parameter may mix slowly and yet hardly bear on the predictions."""
    message = fit.convergence_warning()
    if not message or fit.model.timed or not isinstance(marginals, NormalMixture):
        return message
    run, samples = run_of(fit.settings), fit.samples(draws).sizes["sample"]
    return convergence_warning(
        diagnose_predictions(marginals, scored, run.chains, samples), run.draws, run.warmup
    )


def diagnose_predictions(mixture: NormalMixture, scored: Booleans, chains: int, samples: int) -> pd.DataFrame:
    """Effective draws and R-hat of new measurements, were one drawn with each of the `samples`.

    Only the draws' means depend on the chains. The rest of the variance is as good as independent.
    """
    length, places = samples // chains, np.argwhere(scored)
    rows = []
    for target, variable in places[:: 1 + len(places) // _MOST_JUDGED]:
        means, sds = mixture.mean[:, target, variable], mixture.sd[:, target, variable]
        # A mixture model gives each draw several normals.
        by_draw = means.reshape(samples, -1).mean(axis=1)
        share = by_draw.var() / (means.var() + (sds**2).mean())
        size, rhat = diagnose(by_draw[: chains * length].reshape(chains, length))
        size = 1 / (share / np.nan_to_num(size, nan=1) + (1 - share) / samples)
        rows.append(("one prediction", size, np.sqrt(1 + share * (rhat**2 - 1))))
    return pd.DataFrame(rows, columns=["parameter", "ess_bulk", "rhat"])


def assess(marginals: Marginals, observed: Floats, level: float) -> dict[str, Floats]:
    """Each as (target, variable), on the transformed scale. Calibration makes `pit` uniform."""
    return {
        "observed": observed,
        "mean": marginals.moments(TRANSFORMS["none"])[0],
        "lower": marginals.quantile((1 - level) / 2),
        "upper": marginals.quantile((1 + level) / 2),
        "crps": marginals.crps(observed),
        "pit": marginals.pit(observed, np.random.default_rng(observed.size)),
    }


def score_table(assessed: pd.DataFrame) -> pd.DataFrame:
    """A row per model and variable, from rows that have those two columns and the ones of `assess`."""
    error = assessed["mean"] - assessed["observed"]
    each = assessed.assign(
        rmse=error**2,
        mae=error.abs(),
        coverage=assessed["observed"].between(assessed["lower"], assessed["upper"]),
        width=assessed["upper"] - assessed["lower"],
    )
    table = each.groupby(["model", "variable"], sort=False)[
        ["rmse", "mae", "crps", "coverage", "width"]
    ].mean()
    return table.assign(rmse=np.sqrt(table["rmse"])).reset_index()


def _settings(models: dict[str, dict[str, Any]], flags: dict[str, Any]) -> dict[str, FitSettings]:
    for key in ("priors", "set"):
        # An entry for one model comes last, and so wins.
        for name, value in sorted(
            (flags.get(key) or {}).items(), key=lambda entry: bool(scoped(entry[0])[0])
        ):
            for label, plain in _takers(models, key, name):
                models[label][key] = {**models[label].get(key, {}), plain: value}
    shared = {key: value for key, value in flags.items() if key not in ("priors", "set")}
    settings = {label: FitSettings.parse(each | shared) for label, each in models.items()}
    kinds = {}
    for label, each in settings.items():
        try:
            counts = [FAMILIES[family].counted for family in each.family_by_outcome().values()]
            scales = tuple("none" if count else each.transform for count in counts)
            kinds[label] = each.outcomes, scales, validate(each)[0].timed
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    if len({kind[2] for kind in kinds.values()}) > 1:
        timed = [label for label, kind in kinds.items() if kind[2]]
        raise InputError(
            f"only {listing(timed)} of these models can take a series in time. Compare them apart."
        )
    if len(set(kinds.values())) > 1:
        raise InputError(
            "the models have different outcomes or transforms, so scores do not compare. Make them alike."
        )
    return settings


def _takers(models: dict[str, dict[str, Any]], key: str, name: str) -> list[tuple[str, str]]:
    """The labels of the models that a prior or an option is for, each with its name there."""
    scope, plain = scoped(name)
    if scope:
        if scope not in models:
            raise InputError(
                f"{key}: '{scope}' is not among the models compared. {suggestion(scope, models)}"
            )
        return [(scope, plain)]
    known = {label: setting_names(each["model"], key) for label, each in models.items()}
    stem = name.partition("[")[0].strip()
    if not (takers := [(label, name) for label, names in known.items() if stem in names]):
        choices = sorted({choice for names in known.values() for choice in names})
        raise InputError(f"{key}: none of the models has '{stem}'. {suggestion(stem, choices)}")
    return takers


def _observed(table: Table, settings: dict[str, FitSettings]) -> dict[str, tuple[Observations, FitSettings]]:
    models: dict[str, tuple[Observations, FitSettings]] = {}
    for label, each in settings.items():
        with warnings.catch_warnings():
            # What was done to the values is the same for every model, and is said for the first.
            if models:
                warnings.simplefilter("ignore", CoregionWarning)
            observations = split(observe(table, each, model_class(each.model).timed), each.holdout)[0]
        check(observations)
        models[label] = observations, each
    return models
