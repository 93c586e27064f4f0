"""Four public hold-outs, with every default, beside GPBoost. tests/public.tsv pins the originals.

Name some to run only those: piemonte, new-york, us-1999, heaton. --alone skips the peer.
"""

import csv
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from measure import COREGION, HERE, measure, timed_fit

import coregion
from coregion.data.transforms import TRANSFORMS
from coregion.io.account import Account
from coregion.io.download import fetch
from coregion.io.sheets.r_data import r_objects


@dataclass(frozen=True)
class HoldOut:
    frame: pd.DataFrame
    held: list[str]
    """The sites that are predicted."""
    outcome: str
    covariates: list[str]
    transform: str
    scored: str
    """The scale of the errors: 'transformed', or the data's 'own'."""
    model: tuple[str, ...] = ("--model", "space-time")

    def write(self, folder: Path) -> tuple[Path, Path]:
        held = self.frame["site"].isin(self.held)
        self.frame[~held].to_csv(folder / "train.csv", index=False)
        self.frame[held].dropna(subset=self.outcome).to_csv(folder / "test.csv", index=False)
        return folder / "train.csv", folder / "test.csv"


def original(name: str, folder: Path) -> Path:
    """From COREGION_MIRROR if it is there, and otherwise from its address."""
    with (HERE.parent / "tests/public.tsv").open(encoding="utf-8") as file:
        pin = next(pin for pin in csv.DictReader(file, delimiter="\t") if pin["file"] == name)
    fetch(pin["url"], folder / Path(name).name, pin["sha256"])
    return folder / Path(name).name


def r_original(name: str, folder: Path) -> dict:
    with warnings.catch_warnings(action="ignore"):
        return r_objects(original(name, folder).read_bytes(), name, Account())


def piemonte(folder: Path) -> HoldOut:
    """Daily PM10 in winter 2005-06, with the held-out sites of Cameletti, Lindgren, Simpson & Rue (2013)."""

    def both(stem: str) -> pd.DataFrame:
        files = (original(f"piemonte/{stem}{part}.csv", folder) for part in ("", "_validation"))
        return pd.concat(pd.read_csv(file, dtype={"Station.ID": str}) for file in files)

    places = both("coordinates").set_axis(["Station.ID", "x", "y"], axis=1)
    frame = places.merge(both("Piemonte_data_byday"))
    frame = frame.assign(
        site="S" + frame.pop("Station.ID"), time=pd.to_datetime(frame.pop("Date"), format="%d/%m/%y")
    )
    covariates = ["A", "UTMX", "UTMY", "WS", "TEMP", "HMIX", "PREC", "EMI"]
    held = [site for site in frame["site"].unique() if site.endswith("V")]
    return HoldOut(frame, held, "PM10", covariates, "log", "transformed")


def new_york(folder: Path) -> HoldOut:
    """Daily 8-hour maximum ozone in July and August 2006, with the held-out sites of the R package bmstdr."""
    frame = pd.read_csv(original("new-york/NYdata.txt.gz", folder), sep=" ")
    time = pd.to_datetime(pd.concat([frame.pop(part) for part in ("Year", "Month", "Day")], axis=1))
    frame = frame.assign(site="S" + frame.pop("s.index").astype(str), time=time)
    frame = frame.rename(columns={"Longitude": "lon", "Latitude": "lat"})
    held = [f"S{number}" for number in (8, 11, 12, 14, 18, 21, 24, 28)]
    return HoldOut(frame, held, "o8hrmax", ["cMAXTMP", "WDSP", "RH"], "sqrt", "own")


def us_1999(folder: Path) -> HoldOut:
    """The EPA's daily PM2.5 above 0 in the contiguous states. A random fifth of the sites is held out."""
    tidy = coregion.read(original("formats/epa-daily/daily_88101_1999.zip", folder))
    tidy = tidy[(tidy["value"] > 0) & tidy["lon"].between(-125, -66) & tidy["lat"].between(24, 50)]
    frame = tidy[["site", "lon", "lat", "time", "value"]].rename(columns={"value": "PM2.5"})
    return HoldOut(
        frame,
        (HERE / "workloads/us-1999-held-out.txt").read_text().split(),
        "PM2.5",
        [],
        "log",
        "transformed",
    )


def heaton(folder: Path) -> HoldOut:
    """A satellite's land temperatures, with the cloud mask of Heaton et al. (2019) held out."""
    cells = r_original("heaton/AllSatelliteTemps.RData", folder)["all.sat.temps"].dropna(subset="TrueTemp")
    sites = np.char.add("S", np.arange(len(cells)).astype(str))
    frame = pd.DataFrame({"site": sites, "lon": cells["Lon"], "lat": cells["Lat"], "temp": cells["TrueTemp"]})
    model = ("--model", "lmc", "--set", "anisotropy=true")
    return HoldOut(frame, list(sites[cells["MaskTemp"].isna()]), "temp", ["lon", "lat"], "none", "own", model)


HOLD_OUTS = {"piemonte": piemonte, "new-york": new_york, "us-1999": us_1999, "heaton": heaton}


def scores(values: pd.Series, mean: pd.Series, lower: pd.Series, upper: pd.Series) -> str:
    error, coverage = np.sqrt(((mean - values) ** 2).mean()), values.between(lower, upper).mean()
    return f"error {error:.4f}, covering {coverage:.1%}"


def hold_out(name: str, folder: Path) -> None:
    case = HOLD_OUTS[name](folder)
    (train, test), transform, out = case.write(folder), TRANSFORMS[case.transform], folder / "predicted.csv"
    flags = ["--outcomes", case.outcome, "--transform", case.transform]
    flags += ["--covariates", ",".join(case.covariates)] if case.covariates else []
    if len(case.frame) < 10_000:  # Fills the cache of compiled code.
        short = timed_fit(train, [*case.model, *flags, "--chains", "1", "--draws", "4", "--warmup", "0"], 1)[
            0
        ]
        measure([*COREGION, "predict", short, "--at", test, "-o", out])
    fitted, fitting = timed_fit(train, [*case.model, *flags], 1)
    predicting = measure([*COREGION, "predict", fitted, "--at", test, "-o", out])
    truth = pd.read_csv(test, dtype={"site": str})
    found, values = (
        truth.filter(["site", "time"]).merge(pd.read_csv(out, dtype={"site": str})),
        truth[case.outcome],
    )
    if case.scored == "transformed":
        # The median is carried over by the transform, and on that scale it is all but the mean.
        ours = scores(
            *(transform.forward(v) for v in (values, found["median"], found["lower"], found["upper"]))
        )
    else:
        ours = scores(values, found["mean"], found["lower"], found["upper"])
    print(f"  predict  {predicting}")
    print(f"  coregion {ours}, in {fitting.cpu_seconds + predicting.cpu_seconds:.1f} s of CPU", flush=True)
    if "--alone" not in sys.argv:
        words = train, test, out, case.outcome, case.transform, *case.covariates
        cost, peer = measure([sys.executable, HERE / "peers/gpboost_peer.py", *words]), pd.read_csv(out)
        mean, ends = peer["mean"], [peer["mean"] + z * peer["sd"] for z in (-1.96, 1.96)]
        if case.scored == "transformed":
            theirs = scores(transform.forward(values), mean, *ends)
        else:
            theirs = scores(values, transform.moments(mean, peer["sd"])[0], *map(transform.inverse, ends))
        print(f"  GPBoost  {theirs}, in {cost}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in [word for word in sys.argv[1:] if word != "--alone"] or HOLD_OUTS:
            print(chosen, flush=True)
            hold_out(chosen, Path(scratch))
