"""The public data behind the leaderboards' tasks, at its own step. Files are downloaded once."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pooch

SOURCES = pd.read_csv(Path(__file__).with_name("sources.csv"), index_col="file")


class Data:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, name: str) -> str:
        url = f"https://raw.githubusercontent.com/{SOURCES.source[name]}"
        return pooch.retrieve(url, SOURCES.sha256[name], name, self.folder)

    def _in_zip(self, name: str, ending: str, **options: object) -> pd.DataFrame:
        with zipfile.ZipFile(self.path(name)) as archive:
            member = min(
                n for n in archive.namelist() if n.endswith(ending) and "__MACOSX" not in n
            )
            return pd.read_csv(archive.open(member), **options)

    def _with_dates(self, name: str, freq: str) -> pd.DataFrame:
        return pd.read_csv(self.path(name), index_col=0, parse_dates=True).asfreq(freq)

    def madrid(self) -> pd.DataFrame:
        """M-DENSE: 30 road sensors."""
        return _timed(pd.read_csv(self.path("m_dense.csv"), sep=" ", header=None), "2018", "h")

    def transformer(self) -> pd.DataFrame:
        return _timed(self._in_zip("ETTm1.zip", ".txt", header=None), "2016-07", "15min")

    def weather(self) -> pd.DataFrame:
        """Jena. The boards keep its error codes of -9999 as values."""
        y = self._in_zip("weather.zip", "weather.csv", index_col=0, parse_dates=True)
        return y.groupby(level=0).first().asfreq("10min")

    def air(self) -> pd.DataFrame:
        table = pd.read_csv(
            self.path("AirQualityUCI.csv"), sep=";", decimal=",", na_values=[-200, "-200,0"]
        )
        columns = ["CO(GT)", "C6H6(GT)", "NOx(GT)", "NO2(GT)", "T", "RH", "AH"]
        return _timed(table.loc[table.Time.notna(), columns], "2004-03-10 18:00", "h")

    def german_prices(self) -> pd.DataFrame:
        return self._with_dates("epf_DE.csv", "h")

    def nordic_prices(self) -> pd.DataFrame:
        return self._with_dates("epf_NP.csv", "h")

    def river(self) -> pd.DataFrame:
        return self._with_dates("saugeen.csv", "D")

    def births(self) -> pd.DataFrame:
        return self._with_dates("us_births.csv", "D")

    def sales(self) -> pd.DataFrame:
        return self._with_dates("hierarchical_sales.csv", "D").filter(like="QTY")

    def hospital(self) -> pd.DataFrame:
        lines = Path(self.path("hospital.tsf")).read_text("latin1").partition("@data")[2].split()
        values = [line.rpartition(":")[2].split(",") for line in lines if "," in line]
        return _timed(pd.DataFrame(np.array(values, float).T), "2000", "MS")

    def m4(self) -> pd.DataFrame:
        """The series end together. They have no dates, so these are made up."""
        train, test = (
            pd.read_csv(self.path(f"m4_Hourly-{part}.csv"), index_col=0)
            for part in ("train", "test")
        )
        values = train.to_numpy()
        last = np.take_along_axis(values, np.argsort(~np.isnan(values), axis=1, kind="stable"), 1)
        return _timed(pd.DataFrame(np.hstack([last, test]).T, columns=train.index), "2000", "h")


def _timed(y: pd.DataFrame, start: str, freq: str) -> pd.DataFrame:
    return y.set_axis(pd.date_range(start, periods=len(y), freq=freq))
