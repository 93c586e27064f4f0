"""Predictions of the outcomes, their contrasts or a model's surfaces, in the data's own units."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from coregion.analysis.grids import STATISTICS, Cells
from coregion.analysis.workers import in_order
from coregion.arrays import Floats
from coregion.data.frame import Frame, converted
from coregion.data.observations import Observations
from coregion.data.targets import Targets, targets_at, times_of
from coregion.data.transforms import TRANSFORMS, Transform
from coregion.gp.predictive import Marginals, Predictor, Sampled
from coregion.inference.fitting import FittedModel, check_count, check_memory
from coregion.io.options import reading_of
from coregion.io.pollutants import unit_spelling
from coregion.io.reading import read_table
from coregion.messages import InputError, listing, note, suggestion
from coregion.progress import progress

GRID_DRAWS, SITE_DRAWS = 200, 1000
MANY_CELLS = 2000
"""From this size, a map is worth the set-up that shares work between the draws."""

# Draws (or sites) times targets times outcomes in one chunk, which bounds memory whatever the grid.
_CHUNK = 2_000_000
_MOST_CORES = 4096

_Tag = TypeVar("_Tag")


@dataclass(frozen=True)
class Question:
    """What is asked at each target, as `Fit.predict` describes it."""

    level: float = 0.95
    latent: bool = False
    exceed: Mapping[str, float | str] | None = None
    contrast: Mapping[str, str] | None = None
    surface: str | None = None
    draws: int | None = None
    cores: int | None = None

    def check(self, fit: FittedModel, usual_draws: int) -> int:
        """And give the number of draws."""
        if self.contrast and self.surface:
            raise InputError("contrast and surface are separate predictions. Ask for one at a time.")
        if self.surface and self.surface not in (known := fit.model.surfaces):
            raise InputError(
                f"{fit.settings.model} has no surface '{self.surface}'. {suggestion(self.surface, known)}"
            )
        draws = usual_draws if self.draws is None else self.draws
        check_count("draws", draws)
        check_count("cores", 1 if self.cores is None else self.cores, _MOST_CORES)
        check_level(self.level)
        if not (self.latent or self.surface or self.contrast) and any(
            f.has_df for f in fit.observations.families
        ):
            note(
                "For a student outcome, the mean and sd are of a reading that is not wild. The interval "
                "and any chance of exceeding allow for wild ones."
            )
        return draws

    def attributes(self, fitted: Observations) -> dict[str, Any]:
        about: dict[str, Any] = {"level": self.level, "latent": int(self.latent)}
        if fitted.clock and not Frame(fitted).dated:
            about["clock"] = fitted.clock
        if self.exceed:
            about["exceed"] = ", ".join(f"{name}={limit}" for name, limit in self.exceed.items())
        return about


def at_sites(
    fit: FittedModel,
    question: Question,
    at: Any,
    given: str | Sequence[str],
    rasters: Sequence[str],
    within: Any,
    reading: Mapping[str, Any],
) -> pd.DataFrame:
    fitted, draws = fit.observations, question.check(fit, SITE_DRAWS)
    given = tuple(name.strip() for name in given.split(",")) if isinstance(given, str) else tuple(given)
    table, region = read_table(at, reading_of(reading, at)), Cells(within=within).region(Frame(fitted))
    targets = targets_at(table, fitted, given, fit.settings.floor, rasters, region)
    Frame(fitted).warn_if_distorted()
    wanted = predictands(fit, targets, draws, question.latent, question.contrast, question.surface)
    statistics = pointwise(fit, wanted, targets, draws, question.level, question.exceed, question.cores)
    result = as_table(statistics, wanted, targets, fitted)
    result.attrs.update(question.attributes(fitted))
    return result


@dataclass(frozen=True)
class Predictands:
    names: tuple[str, ...]
    units: tuple[str, ...]
    transform: Transform
    """Undone in every summary."""
    marginals: Callable[[Targets, np.random.Generator], Marginals]

    @classmethod
    def outcomes(cls, predictor: Predictor, fitted: Observations, latent: bool) -> Self:
        transform, units = fitted.scale(latent)
        return cls(fitted.variables, units, transform, lambda at, _: predictor.marginals(at, latent))

    @classmethod
    def contrasts(
        cls, predictor: Predictor, fitted: Observations, latent: bool, formulas: Mapping[str, str]
    ) -> Self:
        """On the transformed scale, from draws that are joint over the outcomes."""
        weights = np.transpose([weights_of(text, fitted.variables) for text in formulas.values()])
        scale, own = fitted.scale(latent)
        units = [{scale.of(j).label(own[j]) for j in np.flatnonzero(column).tolist()} for column in weights.T]
        return cls(
            tuple(formulas),
            tuple(used.pop() if len(used) == 1 else fitted.transform.label("") for used in units),
            TRANSFORMS["none"],
            lambda at, rng: Sampled(predictor.simulate_each(at, latent, rng) @ weights),
        )

    @classmethod
    def surface(cls, predictor: Predictor, name: str, first: Targets) -> Self:
        """`first` is any one target, from which the entries' names are learnt."""
        names = tuple(predictor.surface(name, first, np.random.default_rng(0)))
        return cls(
            names,
            ("",) * len(names),
            TRANSFORMS["none"],
            lambda at, rng: Sampled(np.stack(list(predictor.surface(name, at, rng).values()), axis=-1)),
        )


def weights_of(formula: str, outcomes: tuple[str, ...]) -> Floats:
    """The coefficients of a sum such as 'income - 0.5*price'. It is matched, never evaluated."""
    names = "|".join(map(re.escape, sorted(outcomes, key=len, reverse=True)))
    term = re.compile(rf"\s*([+-])\s*(?:(\d+\.?\d*|\.\d+)\s*\*\s*)?({names})\s*")
    rest = formula.strip() if formula.strip().startswith(("+", "-")) else f"+{formula}"
    weights = np.zeros(len(outcomes))
    while rest and (found := term.match(rest)):
        weights[outcomes.index(found[3])] += float(found[1] + (found[2] or "1"))
        rest = rest[found.end() :]
    if rest or not weights.any():
        raise InputError(
            f"contrast: '{formula}' is not a sum of the outcomes {listing(outcomes)}. "
            f"Write it like {outcomes[0]} - 0.5*{outcomes[-1]}."
        )
    return weights


def predictands(
    fit: FittedModel,
    targets: Targets,
    draws: int,
    latent: bool,
    contrast: Mapping[str, str] | None = None,
    surface: str | None = None,
    cells: int = 0,
) -> Predictands:
    """`cells` is the size of a map."""
    with threadpool_limits(1):
        predictor = fit.predictor(targets, draws)
        if cells >= MANY_CELLS and not (surface or contrast):
            predictor = predictor.for_maps()
        if surface:
            return Predictands.surface(predictor, surface, targets[:1])
    if contrast:
        return Predictands.contrasts(predictor, fit.observations, latent, contrast)
    return Predictands.outcomes(predictor, fit.observations, latent)


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level: {level:g} is not between 0 and 1. Write 95% as 0.95.")


def limits_of(
    exceed: Mapping[str, float | str] | None, names: tuple[str, ...], units: tuple[str, ...]
) -> Floats:
    """The limit of each of `names` in its unit, or NaN. A limit may have its own, as in '0.07 ppm'."""
    limits = np.full(len(names), np.nan)
    for name, limit in (exceed or {}).items():
        if name not in names:
            raise InputError(f"exceed: '{name}' is not among what is predicted. {suggestion(name, names)}")
        parts = re.fullmatch(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\d\s.,].*)?", str(limit))
        if not parts:
            raise InputError(f"exceed: {name}={limit}: the limit must be a number, such as 40 or 40ppb.")
        j, unit = names.index(name), unit_spelling((parts[2] or "").strip())
        if unit and not units[j]:
            raise InputError(f"exceed: the fit does not know the unit of '{name}'. Give a bare number in it.")
        limits[j] = converted(np.array(float(parts[1])), name, unit, units[j], "exceed")
    return limits


@dataclass(frozen=True)
class Summariser:
    """Predicts and summarises chunks of targets, side by side."""

    wanted: Predictands
    level: float
    limits: Floats | None
    """On the transformed scale."""
    size: int
    """The targets that a chunk should have."""
    seed: int
    cores: int | None

    @classmethod
    def of(
        cls,
        fit: FittedModel,
        wanted: Predictands,
        count: int,
        draws: int,
        level: float,
        exceed: Mapping[str, float | str] | None,
        cores: int | None,
    ) -> Self:
        """For `count` targets or more."""
        stated = limits_of(exceed, wanted.names, wanted.units)
        limits = [wanted.transform.of(j).threshold(each) for j, each in enumerate(stated)]
        # With nearest neighbours, and without time, a target meets only a few of the sites.
        few = None if fit.model.timed else getattr(fit.model.options, "nearest", None)
        sites, outcomes = few or len(fit.observations.sites), len(wanted.names)
        size = max(500, _CHUNK // (max(draws, sites) * outcomes))
        numbers = 6 * min(size, count) * max(min(draws, fit.sample_count), sites) * outcomes
        check_memory(numbers, f"predicting from {draws:,} draws", "Give fewer --draws.")
        return cls(wanted, level, np.array(limits) if exceed else None, size, fit.settings.seed + 1, cores)

    @property
    def statistics(self) -> list[str]:
        return [name for name in STATISTICS if self.limits is not None or name != "p_exceed"]

    def each(self, chunks: Iterable[tuple[_Tag, Targets]]) -> Iterator[tuple[_Tag, Floats]]:
        """Each chunk's tag, with (statistic, target, variable). A target that lacks a covariate gets NaN."""
        # Threads cost more than they save on matrices of this size.
        with threadpool_limits(1):
            yield from in_order(self._summarised, chunks, self.cores)

    def _summarised(self, number: int, targets: Targets) -> Floats:
        """A chunk's random numbers follow from its own number, whichever process takes it."""
        result = np.full((len(self.statistics), len(targets), len(self.wanted.names)), np.nan)
        if len(usable := np.flatnonzero(~np.isnan(targets.terms).any(axis=1))):
            marginals = self.wanted.marginals(targets[usable], np.random.default_rng([self.seed, number]))
            transform, probabilities = (
                self.wanted.transform,
                ((1 - self.level) / 2, 0.5, (1 + self.level) / 2),
            )
            result[:, usable] = [
                *marginals.moments(transform),
                *(transform.inverse(marginals.quantile(each)) for each in probabilities),
                *([] if self.limits is None else [1 - marginals.cdf(self.limits)]),
            ]
        return result


def pointwise(
    fit: FittedModel,
    wanted: Predictands,
    targets: Targets,
    draws: int,
    level: float = 0.95,
    exceed: Mapping[str, float | str] | None = None,
    cores: int | None = 1,
) -> dict[str, Floats]:
    """Each statistic as (target, variable)."""
    summariser = Summariser.of(fit, wanted, len(targets), draws, level, exceed, cores)
    result = np.empty((len(summariser.statistics), len(targets), len(wanted.names)))
    chunks = (slice(start, start + summariser.size) for start in range(0, len(targets), summariser.size))
    with progress("Predicting") as report:
        for chunk, found in summariser.each((chunk, targets[chunk]) for chunk in chunks):
            result[:, chunk] = found
            report(min(1, chunk.stop / len(targets)))
    return dict(zip(summariser.statistics, result, strict=True))


def as_table(
    statistics: Mapping[str, Floats], wanted: Predictands, targets: Targets, fitted: Observations
) -> pd.DataFrame:
    """A row per target and outcome, but none for a value that was given."""
    shown = np.ones(statistics["mean"].shape, bool)
    rows, outcomes = np.nonzero(np.isnan(targets.given) if wanted.names == fitted.variables else shown)
    columns = {"site": targets.sites[rows]}
    if targets.step is not None:
        columns["time"] = times_of(fitted, targets.step)[rows]
    columns["variable"] = np.array(wanted.names, object)[outcomes]
    table = pd.DataFrame(columns | {name: values[rows, outcomes] for name, values in statistics.items()})
    table.attrs["units"] = dict(zip(wanted.names, wanted.units, strict=True))
    return table
