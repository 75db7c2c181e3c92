"""Tables in random layouts, steps, zones and spellings come back as they were written.

The reader may stop with an error or a warning instead. The message must then name an option, and
with the true value of that option the table must come back.
"""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stforecast.data import read_series

NODES = ["Elm", "Oak"]
SECONDS = {"s": 1, "30s": 30, "5min": 300, "15min": 900, "h": 3600, "6h": 21_600}
SECONDS |= {"D": 86_400, "7D": 604_800, "MS": 2_678_400}
YEAR = 365 * 86_400
ZONES = [None, "UTC", "Europe/Berlin", "America/New_York", "Asia/Kolkata"]
# Each spelling, and the options that describe it.
DATES = {
    "%Y-%m-%d": {},
    "%Y/%m/%d": {},
    "%d.%m.%Y": {"dayfirst": True},
    "%d/%m/%Y": {"dayfirst": True},
    "%m/%d/%Y": {"dayfirst": False},
    "%d/%m/%y": {"dayfirst": True, "yearfirst": False},
    "%m/%d/%y": {"dayfirst": False, "yearfirst": False},
    "%y/%m/%d": {"yearfirst": True},
    "%d %b %Y": {},
    "%B %d, %Y": {},
    "%G-W%V-%u": {},
    "%Y年%m月%d日": {},
}
CLOCKS = ["%H:%M:%S", "%I:%M:%S %p"]
TIME_LAYOUTS = ["stamp", "offset", "date and clock", "stamp beside both", "parts", "day of year"]
LAYOUTS = ["wide", "long", "across", "two header rows", "json", "json lines"]


@dataclass
class Case:
    times: pd.DatetimeIndex
    step: str
    date: str
    clock: str
    time_layout: str
    layout: str
    sep: str
    backwards: bool

    @property
    def y(self):
        values = np.random.default_rng(0).integers(1000, 9000, (len(self.times), 2)) / 100
        values[3::7, 0] = np.nan
        return pd.DataFrame(values, self.times, NODES)

    def time_columns(self):
        times = self.times
        date = spelled(times.tz_localize(None).normalize(), self.date)
        if SECONDS[self.step] >= 86_400 and self.time_layout != "offset":
            if self.time_layout == "parts":
                return {"year": times.year, "month": times.month, "day": times.day}
            if self.time_layout == "day of year":
                return {"year": times.year, "doy": times.day_of_year}
            return {"date": date}
        local = times.tz_localize(None)
        clock = spelled(pd.Timestamp("2000") + (local - local.normalize()), self.clock)
        stamp = date + " " + clock
        hours = {"hour": times.hour, "minute": times.minute, "second": times.second}
        if self.time_layout == "offset":
            return {"time": stamp + times.strftime("%z") if times.tz else stamp}
        return {
            "stamp": {"time": stamp},
            "date and clock": {"date": date, "time": clock},
            "stamp beside both": {"date": date, "clock": clock, "datetime": stamp},
            "parts": {"year": times.year, "month": times.month, "day": times.day, **hours},
            "day of year": {"year": times.year, "doy": times.day_of_year, **hours},
        }[self.time_layout]

    def text(self):
        time = self.time_columns()
        table = pd.DataFrame(time).join(self.y.reset_index(drop=True))
        table = table[::-1] if self.backwards else table
        csv = {"index": False, "sep": self.sep, "decimal": "," if self.sep == ";" else "."}
        if self.layout.startswith("json"):
            return table.to_json(orient="records", lines=self.layout == "json lines")
        if self.layout == "long":
            return table.melt([*time], var_name="site").to_csv(**csv)
        if self.layout == "across" and len(time) == 1 and table.iloc[:, 0].is_unique:
            return table.set_index([*time]).T.rename_axis("site").reset_index().to_csv(**csv)
        if self.layout == "two header rows":
            above = self.sep.join([""] * len(time) + NODES)
            return above + "\n" + table.to_csv(header=[*time, "flow", "flow"], **csv)
        return table.to_csv(**csv)


def spelled(times, layout):
    codes, distinct = pd.factorize(times)
    return distinct.strftime(layout)[codes]


@st.composite
def cases(draw, sizes):
    n_rows = draw(sizes)
    # Years of two digits reach to 2068.
    step = draw(st.sampled_from([s for s in SECONDS if SECONDS[s] * n_rows < 40 * YEAR]))
    start = pd.Timestamp("2002") + pd.Timedelta(days=draw(st.integers(0, 25 * 365)))
    zone = draw(st.sampled_from(ZONES))
    if SECONDS[step] > 3600:  # longer steps follow the local clock
        times = pd.date_range(start, periods=n_rows, freq=step, unit="us")
        times = times.tz_localize(zone if step != "6h" else None)
    else:
        start += pd.Timedelta(hours=draw(st.integers(4, 23)))  # not in an hour that clocks change
        times = pd.date_range(start, periods=n_rows, freq=step, tz=zone, unit="us")
    choices = [[*DATES], CLOCKS, TIME_LAYOUTS, LAYOUTS, ",;\t", [False, True]]
    case = Case(times, step, *(draw(st.sampled_from(among)) for among in choices))
    assume(case.layout != "across" or n_rows <= 3000)
    return case


def read_with_advice(path, truth, options):
    """Read the file, adding each option that a message names."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*hold no readings and are left out")
        try:
            return read_series(path, **options)
        except (ValueError, UserWarning) as stop:
            named = [name for name in truth if re.search(rf"\b{name}\b", str(stop))]
            new = [name for name in named if name not in options]
            assert new, f"{stop} (with {options})"
    return read_with_advice(path, truth, options | {new[0]: truth[new[0]]})


def check(case, folder):
    (path := folder / "table.txt").write_text(case.text(), "utf-8")
    zone = case.times.tz
    truth = DATES[case.date] | ({"tz": str(zone)} if zone else {})
    # Nothing in a file of local times tells the hour that a clock skipped from a gap.
    offsets = case.times.tz_localize(None) - case.times.tz_convert(None) if zone else []
    changes_clock = len(set(offsets)) > 1
    got = read_with_advice(path, truth, {"tz": str(zone)} if changes_clock else {})
    expected = case.times if got.index.tz else case.times.tz_localize(None)
    assert got.columns.tolist() == NODES
    np.testing.assert_array_equal(got.index.as_unit("us").asi8, expected.asi8)
    np.testing.assert_allclose(got, case.y, rtol=1e-9)


@settings(max_examples=120)
@given(case=cases(st.sampled_from([10, 11, 30, 100, 400, 2500])))
def test_a_small_table_comes_back(case, tmp_path_factory):
    check(case, tmp_path_factory.getbasetemp())


@pytest.mark.slow
@pytest.mark.parametrize(("n_rows", "n_tables"), [(10_000, 6), (100_000, 3)])
def test_a_big_table_comes_back(n_rows, n_tables, tmp_path):
    @settings(max_examples=n_tables)
    @given(case=cases(st.just(n_rows)))
    def run(case):
        check(case, tmp_path)

    run()
