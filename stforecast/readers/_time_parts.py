"""The time of each row, put together from one column or several.

The first columns give the day: a date, or a year with a month and a day, a day of the year, a week
or a quarter. The others give the time of day: a clock, hours and minutes, or a number like 1430.
"""

import numpy as np
import pandas as pd

from stforecast.common import plain, some
from stforecast.readers import _names
from stforecast.readers._clocks import is_clock, is_dotted_clock, parse_clocks
from stforecast.readers._dates import DateOrder, day_of_week, full_year
from stforecast.readers._numbers import parse_numbers
from stforecast.readers._sheet import Sheet
from stforecast.readers._times import parse_times

_MONTHS = {
    spelling: str(number)
    for number, month in enumerate(pd.date_range("2000", periods=12, freq="MS").month_name(), 1)
    for spelling in (month, month[:3], month.upper(), month[:3].upper())
}
_QUARTERS = {f"Q{number}": str(number) for number in range(1, 5)}
_SAMPLE = 23  # cells that show what a column holds; a prime, so that no cycle hides a kind of cell
_LAST_HOUR = 25  # of the day on which the clock is put back, where hours count from 1
_MOST_WEEKS = 53
_DAY = pd.Timedelta(days=1)


def sample(column: pd.Series) -> list[str]:
    return [str(cell) for cell in column.iloc[:: max(len(column) // _SAMPLE, 1)].tolist()]


def holds_clocks(cells: list[str]) -> bool:
    return 2 * sum(map(is_clock, cells)) > len(cells) or is_dotted_clock(cells)


def read_times(sheet: Sheet, columns: list[str], order: DateOrder) -> pd.Index:
    """Times, or whole numbers where the columns count steps or there are none."""
    cells = sheet.cells
    if not columns:
        return pd.RangeIndex(len(cells))
    if len(columns) > 1 and holds_clocks(sample(cells[columns[-1]])):
        since = parse_clocks(cells[columns[-1]], sheet.name)
        if len(columns) == 2:
            is_intraday = len(cells[columns].drop_duplicates()) > cells[columns[0]].nunique()
            days = parse_times(cells[columns[0]], sheet.name, order, is_intraday)
        else:
            days = read_times(sheet, columns[:-1], order)
        return days + since if isinstance(days, pd.DatetimeIndex) else _steps(days, since)
    first = parse_times(cells[columns[0]], sheet.name, order)
    if len(columns) == 1:
        return first

    written = cells[columns[1:]].replace(_MONTHS | _QUARTERS)
    numbers = parse_numbers(written, sheet.name, sheet.separator, ".")
    if isinstance(first, pd.DatetimeIndex) or _names.hour_like(columns[1]):
        days, of_day = first, numbers
    else:
        days, of_day = _days_in_years(first, numbers)
    since = _time_of_day(of_day)
    if (is_wrong := days.isna() | since.isna()).any():
        row = cells[columns].iloc[is_wrong.argmax()]
        raise ValueError(
            f"{sheet.name}, line {row.name}: {some(row)} is no time. Correct it, or name other "
            "columns with time."
        )
    if isinstance(days, pd.DatetimeIndex):
        return (days + since).as_unit("us")
    return _steps(days, since)


def _steps(days: pd.Index, since: pd.TimedeltaIndex) -> pd.Index:
    """Where days are numbered, as in SDWPF, there are no dates to give: the steps are counted."""
    microseconds = [*since.unique().as_unit("us").asi8, _DAY // pd.Timedelta(microseconds=1)]
    step = pd.Timedelta(np.gcd.reduce(microseconds), unit="us")
    return (days - 1) * (_DAY // step) + since // step


def _days_in_years(years: pd.Index, numbers: pd.DataFrame) -> tuple[pd.DatetimeIndex, pd.DataFrame]:
    """The days that the first columns of ``numbers`` name, and the columns that are left."""
    years = years.map({year: full_year(year) for year in years.unique()})
    name, part = plain(numbers.columns[0]), numbers.iloc[:, 0].to_numpy()
    rest = numbers.iloc[:, 1:]

    def dates(month: object, day: object) -> pd.DatetimeIndex:
        fields = pd.DataFrame({"year": years, "month": month, "day": day})
        return pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))

    if name in _names.CALENDAR["week"]:
        weekday = np.ones(len(part))
        if not rest.empty and plain(rest.columns[0]) in _names.CALENDAR["day_of_week"]:
            weekday, rest = rest.iloc[:, 0].to_numpy(), rest.iloc[:, 1:]
        rows = np.nan_to_num([years, part, weekday]).astype(int).T.tolist()
        found = np.array([day_of_week(*row) for row in rows], dtype="datetime64[D]")
        return pd.DatetimeIndex(found), rest
    if name in _names.CALENDAR["quarter"]:
        return dates(3 * part - 2, 1), rest
    if name in _names.CALENDAR["day_of_year"] or np.median(part) > _MOST_WEEKS:
        # A fraction is the time of day, unless other columns give that.
        elapsed = (part if rest.empty else np.floor(part)) - 1
        elapsed = np.where((elapsed >= 0) & (elapsed < 366), elapsed, np.nan)
        days = dates(1, 1) + pd.to_timedelta(np.round(86_400 * elapsed), unit="s")
        return days.where(days.year == years), rest
    day = 1 if rest.empty else rest.iloc[:, 0].to_numpy()
    return dates(part, day), rest.iloc[:, 1:]


def _time_of_day(numbers: pd.DataFrame) -> pd.TimedeltaIndex:
    """From hours, minutes and seconds, or from one column like 1430. NaT for what is no time."""
    fields = numbers.to_numpy().T[:3]
    if len(fields) == 1 and _is_hhmm(numbers.iloc[:, 0]):
        fields = np.stack(np.divmod(fields[0], 100))
    seconds = np.array([3600.0, 60.0, 1.0])[: len(fields)] @ fields
    seconds[(fields[:1] > _LAST_HOUR).any(0) | (fields[1:] >= 60).any(0)] = np.nan
    return pd.to_timedelta(seconds, unit="s")


def _is_hhmm(column: pd.Series) -> bool:
    name, highest = str(column.name), column.max()
    is_first_hour = _names.zone_like(name) and highest > _LAST_HOUR
    return bool(highest >= 100 or _names.hhmm_like(name) or is_first_hour)
