"""Tables 1 and 2, and the results that the paper gives in its prose."""

import pandas as pd

from coregion.papers import verdicts
from coregion.papers.exhibit import Exhibit, Part, intervals
from coregion.papers.property.markets import MARKETS, MODELS, data_label, title, wishart
from coregion.papers.property.simulator import OUTCOMES
from coregion.papers.results import StudyResults

_LOSSES = ("G", "P", "D")


def table_1(study: StudyResults) -> Exhibit:
    table = _scores(study, {f"Ours: {loss}": loss for loss in _LOSSES})
    printed = [study.published["table-1"][market][model] for market in MARKETS for model in MODELS]
    table[[f"Printed: {loss}" for loss in _LOSSES]] = printed
    caption = (
        "G measures fit, P is the penalty, and the model with the least D = G + P is preferred. "
        f"Ours: {_best(table, 'Ours: D')}. In print, for Chicago, Dallas and San Diego: "
        f"{_best(table, 'Printed: D')}."
    )
    part = Part(table, caption, data_label(study), verdicts.uncompared(study.data(wishart("chicago"))))
    return Exhibit("table-1", "Gelfand and Ghosh's criterion for the four models", [part])


def table_2(study: StudyResults) -> Exhibit:
    parts = []
    for market, city in MARKETS.items():
        name, statistics = wishart(market), {"median": "median", "q2.5": "2.5%", "q97.5": "97.5%"}
        printed = pd.DataFrame(study.published["table-2"][market], index=list(statistics)).T
        ours, data = study.estimates(name).loc[printed.index], study.data(name)
        table = pd.DataFrame({"parameter": printed.index}, printed.index)
        for group, source in (("Ours", ours), (f"Printed for {city}", printed)):
            table = table.assign(**{f"{group}: {label}": source[key] for key, label in statistics.items()})
        truth = study.truth(name).reindex(ours.index)
        verdict = verdicts.for_intervals(data, ours["q2.5"], ours["q97.5"], truth, printed["median"])
        caption = f"{title(study, market)}. Decays are per km."
        caption += " The printed medians are the simulator's truth." * data.simulated
        parts.append(Part(table, caption, data.label, verdict))
    return Exhibit("table-2", "The posterior under the Wishart model", parts)


def power(study: StudyResults) -> Exhibit:
    psi = pd.DataFrame([study.estimates(f"{market}-scaled").loc["psi"] for market in MARKETS])
    names = [title(study, market) for market in MARKETS]
    table = psi[["median", "q2.5", "q97.5"]].set_axis(names).rename_axis("market").reset_index()
    low, high = study.published["psi"]
    caption = f"Medians with 95% intervals. The paper's estimates lie between {low:g} and {high:g}."
    if study.data(wishart("chicago")).simulated:
        caption += " In the simulator, variance does not depend on size, so ψ should be near 0."
    shown = pd.DataFrame({"market": names, "ψ": intervals(psi)})
    return Exhibit(
        "psi", "The power of building size in T(s)", [Part(table, caption, data_label(study), shown=shown)]
    )


def held_out(study: StudyResults) -> Exhibit:
    columns = {f"Held out: {loss}": f"held_out_{loss}" for loss in _LOSSES}
    table = _scores(study, columns | {"Leave one out: log density": "log_density"})
    caption = (
        f"The least held-out D: {_best(table, 'Held out: D')}. In print, model 4 is best. The last "
        "column is ours: the sum over fitted values of each one's log density given all the others, where "
        "more is better. It reweights the fit, so it flatters a model that has bent to one outlier."
    )
    return Exhibit("held-out", "The four models out of sample", [Part(table, caption, data_label(study))])


def coverage(study: StudyResults) -> Exhibit:
    rows = []
    for market in MARKETS:
        scores = study.summary("scores", wishart(market))
        for outcome in OUTCOMES:
            own = scores.sel(variable=outcome)
            counts = int(own["held_out_values"]), int(own["held_out_covered"])
            rows.append((title(study, market), outcome, *counts, study.published["covered"][market][outcome]))
    table = pd.DataFrame(rows, columns=["market", "outcome", "held out", "Covered: ours", "Covered: printed"])
    count, covered = table["held out"].sum(), table["Covered: ours"].sum()
    caption = (
        f"Under the Wishart model, 95% intervals hold {covered} of {count} values (printed: "
        f"{table['Covered: printed'].sum()}). Chance allows {verdicts.allowed_misses(count)} to miss."
    )
    return Exhibit(
        "coverage", "Coverage at the held-out buildings", [Part(table, caption, data_label(study))]
    )


def _scores(study: StudyResults, columns: dict[str, str]) -> pd.DataFrame:
    rows = []
    for market in MARKETS:
        for model, label in MODELS.items():
            own = study.summary("scores", f"{market}-{model}").sel(variable="all")
            values = {heading: float(own[name]) for heading, name in columns.items()}
            rows.append({"market": title(study, market), "model": label} | values)
    return pd.DataFrame(rows)


def _best(table: pd.DataFrame, column: str) -> str:
    winners = table.loc[table.groupby("market", sort=False)[column].idxmin(), "model"]
    return "models " + ", ".join(label.partition(".")[0] for label in winners)
