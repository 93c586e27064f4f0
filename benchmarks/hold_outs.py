"""Public data sets, cut into the parts to fit and to predict. tests/public.tsv pins the originals."""

import csv
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import coregion
from coregion.io.account import Account
from coregion.io.download import fetch
from coregion.io.sheets.r_data import r_objects

HERE = Path(__file__).parent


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


HOLD_OUTS = {"piemonte": piemonte, "new-york": new_york, "us-1999": us_1999}
