"""Dates as people write them, and the order of their day, month and year.

A date such as 22/05/17 has up to three readings, so the order is found from a whole column.
Whether the year comes first is judged by three signs: rows are in the order of time, they follow
each other closely, and dates that are months apart fall on the first or last day of a month.
Whether the day or the month comes first is judged by which of them goes over 12.
"""

import re
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from stforecast.common import warn

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:\w+,? )?"
_PLAIN_LAYOUTS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        r"(?P<year>(?:19|20)\d\d)-(?P<day_of_year>[0-3]\d\d)",
        r"(?P<year>\d{4})[- ]?W(?P<week>\d\d?)(?:-?(?P<day>[1-7]))?",
        rf"{_WEEKDAY}(?P<day>\d\d?)\.?[- ]{_MONTH}[- ](?P<year>\d{{4}}|\d\d)",
        rf"{_WEEKDAY}{_MONTH} (?:(?P<day>\d\d?),? )?(?P<year>\d{{4}})",
        rf"{_WEEKDAY}(?P<year>\d{{4}})[- ]{_MONTH}[- ](?P<day>\d\d?)",
    )
]
# Three numbers, whose order the date itself does not tell.
_THREE_NUMBERS = r"\d\d?(?:/\d\d?/|-\d\d?-|\.\d\d?\.)(?:\d{4}|\d\d)"
DATE = "|".join(
    [*(re.sub(r"\?P<\w+>", "?:", layout.pattern) for layout in _PLAIN_LAYOUTS), _THREE_NUMBERS]
)
# The places of the year, the month and the day among the three numbers.
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = (2, 1, 0), (2, 0, 1), (0, 1, 2)
_FIRST_OF_1900S = 69  # of the years with two digits, as in strptime
# The wrong order turns days into months or years, which is 30 times as far or more.
_FAR_CLOSER = 10


@dataclass(frozen=True)
class DateOrder:
    """What the user has said of the order. ``None`` leaves it to be found."""

    dayfirst: bool | None = None
    yearfirst: bool | None = None


class AmbiguousDateError(ValueError):
    """The date at ``place`` may have the day or the month first."""

    def __init__(self, place: int) -> None:
        super().__init__(place)
        self.place = place


def is_unknown_week(cell: str) -> bool:
    """Eurostat files the cases whose week is not known under week 99."""
    return cell.endswith("W99") and bool(re.fullmatch(r"\d{4}[- ]?W99", cell))


def full_year(year: int) -> int:
    if year >= 100:
        return year
    return year + (1900 if year >= _FIRST_OF_1900S else 2000)


def parse_dates(texts: list[str], name: str, order: DateOrder, is_intraday: bool) -> np.ndarray:
    """The days of distinct texts that match ``DATE``, and NaT for one that does not exist.

    ``texts`` are in the order of the file. ``is_intraday`` says that there are several rows a day.
    """
    days = np.array([_plain_date(text) for text in texts], dtype="datetime64[D]")
    is_open = re.compile(_THREE_NUMBERS).fullmatch
    places = [place for place, text in enumerate(texts) if is_open(text)]
    if not places:
        return days
    written = [texts[place] for place in places]
    numbers = np.array([[*map(int, re.split("[-/.]", text))] for text in written])

    yearfirst = order.yearfirst
    if numbers[:, 2].max() >= 100:  # a year with four digits
        yearfirst = False
    elif yearfirst is None and order.dayfirst is None:
        yearfirst = _year_comes_first(numbers, written[0], name)
    if yearfirst:
        days[places] = _read_as(numbers, _YEAR_FIRST)
        return days

    dayfirst = order.dayfirst
    if dayfirst is None:
        is_dotted = all("." in text for text in written)
        dayfirst = _day_comes_first(numbers, is_dotted, is_intraday)
    if dayfirst is None:
        raise AmbiguousDateError(places[np.argmax(numbers[:, 0] != numbers[:, 1])])
    days[places] = _read_as(numbers, _DAY_FIRST if dayfirst else _MONTH_FIRST)
    return days


def _plain_date(text: str) -> date | None:
    """A date that has one reading. A month counts by its first day, and a week by its Monday."""
    match = next(filter(None, (layout.fullmatch(text) for layout in _PLAIN_LAYOUTS)), None)
    if match is None:
        return None
    fields = match.groupdict()
    year, day = full_year(int(fields["year"])), int(fields.get("day") or 1)
    if "week" in fields:
        return day_of_week(year, int(fields["week"]), day)
    if "day_of_year" in fields:
        found = date(year, 1, 1) + timedelta(days=int(fields["day_of_year"]) - 1)
        return found if found.year == year else None
    month = fields["month"].casefold()
    return _day(year, _MONTHS.index(month) + 1 if month in _MONTHS else int(month), day)


def day_of_week(year: int, week: int, weekday: int = 1) -> date | None:
    """A day of an ISO week, or ``None`` if the year has no such week."""
    try:
        return date.fromisocalendar(year, week, weekday)
    except ValueError:
        return None


def _day(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def _read_as(numbers: np.ndarray, places: tuple[int, int, int]) -> np.ndarray:
    rows = numbers[:, places].tolist()
    days = [_day(full_year(year), month, day) for year, month, day in rows]
    return np.array(days, dtype="datetime64[D]")


def _day_comes_first(numbers: np.ndarray, is_dotted: bool, is_intraday: bool) -> bool | None:
    first, second = numbers[:, 0], numbers[:, 1]
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).sum() >= (second > 12).sum())
    if is_dotted or (first == second).all():
        return True
    # Several readings a day run on over midnight, so their days follow each other.
    if is_intraday and len(numbers) > 1:
        for places in _DAY_FIRST, _MONTH_FIRST:
            days = np.unique(_read_as(numbers, places))
            if (np.diff(days) == np.timedelta64(1, "D")).all():
                return places == _DAY_FIRST
    return None


def _year_comes_first(numbers: np.ndarray, example: str, name: str) -> bool:
    """The year is last unless the signs speak against it, as that is by far the usual order."""
    first = _possible(_read_as(numbers, _YEAR_FIRST))
    if first is None:
        return False
    readings = (_possible(_read_as(numbers, places)) for places in (_DAY_FIRST, _MONTH_FIRST))
    last = [days for days in readings if days is not None]
    signs = _signs(first, last) if last else {"first"}
    if signs == {"first"}:
        warn(
            f"{name}: dates such as {example!r} are read with the year first. If it comes last, "
            "set yearfirst=False."
        )
    elif signs != {"last"}:
        warn(
            f"{name}: dates such as {example!r} are read with the year last. If it comes first, "
            "set yearfirst=True. To hear no more of it, set yearfirst=False."
        )
    return signs == {"first"}


def _possible(days: np.ndarray) -> np.ndarray | None:
    """The days that exist, if most do. One mistyped date must not decide the order."""
    existing = days[~np.isnat(days)]
    return existing if 2 * len(existing) > len(days) else None


def _signs(first: np.ndarray, last: list[np.ndarray]) -> set[str]:
    """What speaks for the reading with the year "first", and for those with the year "last"."""
    if min(map(len, [first, *last])) < 2:
        return set()
    if _is_sorted(first) != any(map(_is_sorted, last)):
        return {"first" if _is_sorted(first) else "last"}
    signs = set()
    if _marks_months(first) != any(map(_marks_months, last)):
        signs.add("first" if _marks_months(first) else "last")
    gap_first, gap_last = _mean_gap(first), min(map(_mean_gap, last))
    if _FAR_CLOSER * min(gap_first, gap_last) < max(gap_first, gap_last):
        signs.add("first" if gap_first < gap_last else "last")
    return signs


def _is_sorted(days: np.ndarray) -> bool:
    gaps = np.diff(days.astype(np.int64))
    return bool((gaps >= 0).all() or (gaps <= 0).all())


def _marks_months(days: np.ndarray) -> bool:
    index = pd.DatetimeIndex(days)
    return bool(index.is_month_start.all() or index.is_month_end.all())


def _mean_gap(days: np.ndarray) -> float:
    return float(np.abs(np.diff(days.astype(np.int64))).mean())
