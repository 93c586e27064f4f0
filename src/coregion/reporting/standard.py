"""The tables and figures that any study can show."""

import re
from collections.abc import Mapping
from urllib.parse import urlsplit

import numpy as np
import pandas as pd

from coregion.analysis.validation import score_table
from coregion.files import sha256
from coregion.inference.diagnostics import LEAST_ESS, MOST_RHAT, entries
from coregion.inference.fitting import FittedModel, run_of
from coregion.messages import counted, listing
from coregion.plots import diagnostics, fits
from coregion.plots import network as measured
from coregion.plots.style import Plot
from coregion.reporting.exhibit import Exhibit, Part
from coregion.reporting.results import DataSource, StudyResults

_MOST_PANELS = 12
_IN_A_REPOSITORY = re.compile(r"https://raw\.githubusercontent\.com/([^/]+/[^/]+)/([^/]+)/")


def network(study: StudyResults, analysis: str) -> list[Exhibit]:
    """Each outcome at its sites, averaged over any times. Nothing if the sites have no coordinates."""
    observations = study.fit(analysis).observations
    if np.isnan(observations.xy).any():
        return []
    part = _part(measured.sites(observations, observations.variables), study, analysis)
    return [Exhibit(f"network-{analysis}", "The measurements", [part])]


def posterior(study: StudyResults, analysis: str) -> Exhibit:
    view = study.fit(analysis)
    table = view.summary
    by_site = [name for name, array in view.posterior.items() if "site" in array.dims]
    shown = _readable(table[~table["parameter"].str.partition("[")[0].isin(by_site)])
    meanings = "; ".join(f"{name}: {array.attrs['long_name']}" for name, array in view.posterior.items())
    rest = f" The file also has each site's {listing(by_site)}." if by_site else ""
    parts = [Part(table, f"{meanings}.{rest}", study.data(analysis).label, shown=shown)]
    alike: dict[str, list[str]] = {}
    for name, prior in view.model.priors.resolved.items():
        alike.setdefault(str(prior), []).append(name)
    if alike:
        rows = [(listing(names, 3), prior) for prior, names in alike.items()]
        parts.append(Part(pd.DataFrame(rows, columns=["parameter", "prior"])))
    return Exhibit(
        f"posterior-{analysis}", f"The posterior under {view.settings.model}, and its priors", parts
    )


def gaps(study: StudyResults, analysis: str) -> Exhibit:
    observations, data = study.fit(analysis).observations, study.data(analysis).label
    rows = observations.values.reshape(len(observations.sites), -1, len(observations.variables))
    values = observations.transform.inverse(rows.reshape(-1, rows.shape[-1]))
    censored = observations.censored.reshape(rows.shape)
    known = measured.known(observations).reshape(rows.shape)
    table = pd.DataFrame(
        {
            "outcome": observations.variables,
            "unit": observations.units,
            "sites": known.any(axis=1).sum(axis=0),
            "values": known.sum(axis=(0, 1)),
            "missing": (~known).sum(axis=(0, 1)),
            "censored": censored.sum(axis=(0, 1)),
            "least": np.nanmin(values, axis=0),
            "median": np.nanmedian(values, axis=0),
            "greatest": np.nanmax(values, axis=0),
        }
    )
    parts = [Part(table, data=data)]
    if observations.times is not None:
        parts.append(_part(measured.gaps(observations, observations.variables), study, analysis))
    return Exhibit(f"gaps-{analysis}", "What was measured, and what is missing", parts)


def predictive_checks(study: StudyResults, analysis: str) -> list[Exhibit]:
    view, found = study.fit(analysis), study.summary(f"examine.{analysis}", "checks")
    drawn = {"variograms": fits.variogram_of} if "variogram" in found else {}
    return [
        Exhibit(
            f"{name}-{analysis}",
            f"{name.capitalize()} of the data and of the model",
            [_part(draw(view, found, view.observations), study, analysis)],
        )
        for name, draw in (drawn | {"quantiles": fits.quantiles_of}).items()
    ]


def distrusted(study: StudyResults, analysis: str) -> list[Exhibit]:
    view = study.fit(analysis)
    if "distrusted" not in view.model.table_names():
        return []
    table = view.model.table("distrusted", view.samples(500), np.random.default_rng(0))
    caption = (
        f"{counted(len(table), 'reading')} count under a quarter as much as an ordinary one, whose weight is "
        "about 1. 'expected' is what the fit puts in a reading's place. The file has them all."
    )
    part = Part(table, caption, study.data(analysis).label, shown=table.head(20))
    return (
        [Exhibit(f"distrusted-{analysis}", "Readings that the fit distrusts", [part])] if len(table) else []
    )


def predictions(study: StudyResults, analysis: str) -> list[Exhibit]:
    grid, view = study.summary(f"examine.{analysis}", "maps"), study.fit(analysis)
    if not grid.data_vars:
        return []
    part = _part(fits.map_of(view, grid, view.observations.variables), study, analysis)
    return [Exhibit(f"map-{analysis}", "Predictions and their uncertainty", [part])]


def sensitivity(study: StudyResults, analysis: str, parameters: list[str] | None = None) -> list[Exhibit]:
    runs = {name: study.fit(name) for name in (analysis, *study.variants(analysis))}
    if len(runs) == 1:
        return []
    base, data = study.estimates(analysis), study.data(analysis).label
    tables, changes = [], []
    for name in list(runs)[1:]:
        other = study.estimates(name)
        shared = base.index.intersection(other.index, sort=False)
        shift = (other["median"] - base["median"])[shared] / base["sd"][shared]
        columns = {
            "run": name,
            "base median": base["median"],
            "median": other["median"],
            "shift in sd": shift,
        }
        columns["ratio of sd"] = other["sd"] / base["sd"]
        tables.append(pd.DataFrame(columns).loc[shared].rename_axis("parameter").reset_index())
        changes.append(f"{name} has {_changes(runs[analysis], runs[name])}.")
    table = pd.concat(tables, ignore_index=True)
    moved = (
        table["shift in sd"]
        .abs()
        .groupby(table["parameter"])
        .max()
        .sort_values(ascending=False, kind="stable")
    )
    if parameters is None:
        priors = [view.model.priors.resolved for view in runs.values()]
        changed = [n for n in moved.index if len({str(each.get(n)) for each in priors}) > 1]
        chosen = {*changed[:6], *moved.index[:3]}
        parameters = [name for name in base.index if name in chosen]
    draws = {
        label: {
            n: (v, view.model.priors.resolved.get(n)) for n, v in entries(view.posterior) if n in parameters
        }
        for label, view in runs.items()
    }
    figure = diagnostics.priors_and_posteriors(
        draws, fits.units_of(runs[analysis], parameters[:_MOST_PANELS])
    )
    shown = table[table["parameter"].isin(parameters)].copy()
    for column in ("shift in sd", "ratio of sd"):
        shown[column] = [f"{round(value, 2) + 0:.2f}".replace("-", "−") for value in shown[column]]
    summary = (
        f" The largest shift is {moved.iloc[0]:.2f} sd, in {moved.index[0]}; the file has all parameters."
    )
    return [
        Exhibit(
            f"sensitivity-{analysis}",
            f"Prior sensitivity of {analysis}",
            [
                Part(
                    figure,
                    "Solid: posteriors. Dashed: the shape of the quantity's prior, if it has its own.",
                    data,
                ),
                Part(table, " ".join(changes) + summary, data, shown=shown),
            ],
        )
    ]


def convergence(study: StudyResults) -> Exhibit:
    rows = []
    for name in study.analyses:
        view, estimates = study.fit(name), study.estimates(name)
        run = run_of(view.settings)
        rows.append(
            {
                "analysis": name,
                "chains": run.chains,
                "draws": run.draws,
                "largest R-hat": estimates["rhat"].max(),
                "fewest effective draws": round(estimates["ess_bulk"].min()),
                "slowest": estimates["ess_bulk"].idxmin(),
                "converged": "no" if view.convergence_warning() else "yes",
            }
        )
    table = pd.DataFrame(rows)
    caption = (
        f"Over every reported quantity. Converged means rank-normalised split R-hat at most {MOST_RHAT}, "
        f"and at least {LEAST_ESS} effective draws."
    )
    shown = table.assign(**{"largest R-hat": table["largest R-hat"].map("{:.3f}".format)})
    return Exhibit("convergence", "Convergence", [Part(table, caption, shown=shown)])


def traces(study: StudyResults, analysis: str) -> Exhibit:
    part = _part(fits.traces(study.fit(analysis)), study, analysis)
    return Exhibit(f"traces-{analysis}", f"The chains of {analysis}", [part])


def provenance(study: StudyResults, keys: Mapping[str, str | None]) -> Exhibit:
    rows = [
        {
            "analysis": name,
            "model": (view := study.fit(name)).settings.model,
            "outcomes": ", ".join(view.observations.variables),
            "sites": len(view.observations.sites),
            "seed": view.settings.seed,
            "data digest": view.observations.digest()[:12],
            "chains' key": keys[name],
        }
        for name in study.analyses
    ]
    caption = "Each file in posteriors/ records its full settings and priors."
    return Exhibit("provenance", "What was fitted", [Part(pd.DataFrame(rows), caption)])


def source_files(study: StudyResults, data: DataSource) -> pd.DataFrame:
    """A data set's downloads. An address in a git repository names its keeper and its commit."""
    rows = []
    for path, address in study.downloads(data).items():
        copy = _IN_A_REPOSITORY.match(address)
        keeper, commit = (f"github.com/{copy[1]}", copy[2]) if copy else (urlsplit(address).hostname, "")
        rows.append((data.name, path.name, keeper, commit, sha256(path), address))
    return pd.DataFrame(rows, columns=["data", "file", "kept at", "commit", "SHA-256", "address"])


def files(study: StudyResults) -> list[Exhibit]:
    table = pd.concat([source_files(study, data) for data in study.datasets])
    if table.empty:
        return []
    shown = table.drop(columns=["data", "address"]).drop_duplicates()
    shown = shown.assign(**{name: shown[name].str[:12] for name in ("commit", "SHA-256")})
    caption = "Commits and checksums are cut short here. The CSV file has them whole, with each address."
    return [Exhibit("files", "The files that were read", [Part(table, caption, shown=shown)])]


def _readable(summary: pd.DataFrame) -> pd.DataFrame:
    shown = summary.assign(rhat=summary["rhat"].map("{:.3f}".format))
    return shown.rename(
        columns={"q2.5": "2.5%", "q97.5": "97.5%", "ess_bulk": "ESS", "rhat": "R\N{NON-BREAKING HYPHEN}hat"}
    )


def _part(plot: Plot, study: StudyResults, analysis: str) -> Part:
    return Part(plot.figure, plot.caption, study.data(analysis).label)


def _changes(base: FittedModel, other: FittedModel) -> str:
    def flat(view: FittedModel) -> dict[str, object]:
        flags = view.settings.model_dump(exclude={"priors", "set"})
        return flags | view.settings.set | view.settings.priors

    before, now = flat(base), flat(other)
    changed = {name: value for name, value in now.items() if before.get(name) != value}
    if options := [
        f"{name} = {value}" for name, value in changed.items() if name not in other.settings.priors
    ]:
        return ", ".join(options)
    families: dict[tuple[str, object], list[str]] = {}
    for name, prior in changed.items():
        families.setdefault((re.sub(r"\[.*", "", name), prior), []).append(name)
    texts = [
        f"{names[0] if len(names) == 1 else family} ~ {prior}" for (family, prior), names in families.items()
    ]
    return ", ".join(texts) or "the same settings"


_HELD_OUT = {
    "site": "whole sites",
    "value": "single values",
    "block": "blocks of sites",
    "time": "the last times, each forecast from those before it",
}


def ranking(study: StudyResults) -> tuple[list[Exhibit], list[str]]:
    """The exhibits, and any remarks on how the cross-validation went."""
    found = {name: study.summary(f"cv.{name}") for name in study.analyses if f"cv.{name}" in study.summaries}
    remarks = [summary.attrs["remark"] for summary in found.values() if summary.attrs["remark"]]
    found = {name: summary for name, summary in found.items() if summary.data_vars}
    if not found:
        return [], remarks
    # Scores compare only where they are of the very same numbers.
    groups: dict[tuple[str, bytes], dict[str, pd.DataFrame]] = {}
    for name, summary in found.items():
        for outcome, rows in summary.to_dataframe().groupby("variable", sort=False):
            rows = rows.sort_values([key for key in ("site", "time") if key in rows]).reset_index(drop=True)
            groups.setdefault((str(outcome), rows["observed"].to_numpy().tobytes()), {})[name] = rows
    how = next(iter(found.values())).attrs
    # Values at one site share their errors, and so do the forecasts from one fit.
    unit = "fold" if how["by"] == "time" else "site"
    tables, chances = [], {}
    for (outcome, _), by_analysis in groups.items():
        alone = sum(other == outcome for other, _ in groups) == 1
        label = outcome if alone else f"{outcome}, as in {next(iter(by_analysis))}"
        tables.append(_ranked(by_analysis, unit).assign(variable=label))
        chances[label] = {name: rows["pit"].to_numpy() for name, rows in by_analysis.items()}
    table = pd.concat(tables).rename(columns={"variable": "outcome", "model": "analysis"})
    table = table[["outcome", "rank", "analysis", "crps", "behind", "se", "rmse", "mae", "coverage", "width"]]

    data = "; ".join(dict.fromkeys(study.data(n).label for n in found))
    caption = (
        f"{how['folds']} folds of {_HELD_OUT[how['by']]}, on the transformed scale. A smaller CRPS ranks "
        f"higher. 'behind' is the gap to the best, and 'se' its standard error over {unit}s: a gap under "
        f"twice that is weak evidence. Coverage and width are of {how['level']:.0%} intervals."
    )
    advice = "On the grey line, intervals are honest. Below it they are too narrow, and above it too wide."
    return [
        Exhibit("ranking", "The analyses, ranked by cross-validation", [Part(table, caption, data)]),
        Exhibit("calibration", "Calibration", [Part(diagnostics.calibration(chances), advice, data)]),
    ], remarks


def _ranked(by_analysis: dict[str, pd.DataFrame], unit: str) -> pd.DataFrame:
    table = score_table(pd.concat(by_analysis.values())).sort_values("crps", kind="stable")
    best = by_analysis[table["model"].iloc[0]]
    gaps = [by_analysis[name]["crps"] - best["crps"] for name in table["model"].iloc[1:]]
    totals = [(gap - gap.mean()).groupby(best[unit]).sum() for gap in gaps]
    errors = [total.std() * np.sqrt(len(total)) / len(best) for total in totals]
    behind = [gap.mean() for gap in gaps]
    return table.assign(rank=np.arange(len(table)) + 1, behind=[np.nan, *behind], se=[np.nan, *errors])
