"""Which columns of a sheet hold the time."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from stforecast.common import plain, some, warn
from stforecast.readers import _names
from stforecast.readers._dates import DateOrder, is_unknown_week
from stforecast.readers._names import CALENDAR, PARTS, time_like, total_like
from stforecast.readers._numbers import MISSING, as_numbers, is_number
from stforecast.readers._sheet import Sheet
from stforecast.readers._time_parts import holds_clocks, read_times, sample
from stforecast.readers._times import is_compact, is_time

_OF_DAY = (
    r"(?:[ T_](?=\d\d?[:.]\d\d)|(?<=\d)[ T_](?=\d\d$)|^\d{8}(?=\d))([\d:.]+(?: ?[APap]\.?[Mm])?)"
)
_TIME_AS_NUMBER = re.compile(r"[345]\d{4}([.,]\d+)?|1\d{9}(\d{3})?")
_MOST_SHOWN = 4  # choices in a message
_MINUTES_A_DAY = 1440
_WEEKS_A_MONTH = 5  # at most; weeks that go no higher are counted within their month
_FEWEST_CLOCKS = 4  # fewer numbers are evenly spaced by chance
_NEARLY_ALL = 0.9  # leaves room for gaps and for clock changes


def _mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    return 2 * sum(map(test, cells)) > len(cells)


def holds_times(column: pd.Series) -> bool:
    """Whether a column holds written dates or times of day."""
    cells = sample(column)
    return not _mostly(is_number, cells) and (holds_clocks(cells) or _mostly(is_time, cells))


def holds_times_as_numbers(column: pd.Series) -> bool:
    """Whether a column named like a time holds a spreadsheet's days, or seconds since 1970."""
    if not re.match("date|datum|time|epoch|unix", plain(str(column.name))):
        return False
    return all(map(_TIME_AS_NUMBER.fullmatch, sample(column)))


def time_columns(sheet: Sheet, order: DateOrder) -> list[str]:
    cells, parts = sheet.cells, _parts(sheet)
    samples = {name: sample(cells[name]) for name in cells}
    texts = [name for name in cells if not _mostly(is_number, samples[name][:9])]
    clocks = [name for name in texts if holds_clocks(samples[name])]
    dates = [name for name in texts if name not in clocks and _mostly(is_time, samples[name])]
    dates = dates or [
        name
        for name in cells
        if _mostly(lambda cell: len(cell) >= 8 and cell.isdecimal(), samples[name])
        and (len(set(samples[name])) > 5 or re.search("dat[eu]|time|ymmdd", name, re.I))
        and is_compact(cells[name])
    ]
    hours = [*takewhile(bool, (parts.get(part, "") for part in ("hour", "minute", "second")))]
    bare_dates = [name for name in dates if not _has_time_of_day(cells[name])]

    def with_time_of_day(day: list[str]) -> list[str]:
        if len(day) == 1 and day[0] not in bare_dates:
            return day
        numeric = [name for name in cells if name not in {*texts, *dates, *day}]
        clock = clocks[:1]
        if day[0] in bare_dates and len(clocks) == len(bare_dates):  # as of a start and an end
            clock = [clocks[bare_dates.index(day[0])]]
        if len(day) > 1:  # beside a year and a month, the hour has a column of its own too
            return day + (hours or clock or _numeric_clock(cells, day, numeric))
        return day + (clock or hours or _numeric_clock(cells, day, numeric))

    if dates:
        return _one_of(sheet, [with_time_of_day([name]) for name in dates], order)
    if day := _day_from_parts(cells, parts, texts):
        return with_time_of_day(day)
    if "year" in parts and (period := _period(cells, parts, texts)):
        return [parts["year"], period]
    numbered_day = parts.get("day") or parts.get("day_of_year")
    if numbered_day and (clocks or (hours and "month" not in parts)):
        return [numbered_day, *(clocks[:1] or hours)]
    found = [name for name in cells if time_like(name)] if sheet.has_header else []
    found += [name for name in cells if holds_times_as_numbers(cells[name])]
    return sorted(found, key=lambda name: plain(name) in ("", "index"))[:1]


def _parts(sheet: Sheet) -> dict[str, str]:
    """The columns named like parts of a time. Of two ``mm``, the first is the month."""
    known = PARTS | {part: CALENDAR[part] for part in ("day_of_year", "week", "quarter")}
    found: dict[str, str] = {}
    before = None
    for name in sheet.cells:
        fits = (part for part, names in known.items() if plain(name) in names and part not in found)
        part = next(fits, None)
        if plain(name) == "min" and before == "hour":  # anywhere else it is a minimum
            part = "minute"
        if part and (plain(name) != "mm" or {"month": "year", "minute": "hour"}[part] in found):
            found[part] = name
        before = part
    return found


def _day_from_parts(cells: pd.DataFrame, parts: dict[str, str], texts: list[str]) -> list[str]:
    """The year's column, and those that name a day in it."""
    if "year" not in parts:
        return []
    if "month" in parts and "day" in parts:
        return [parts["year"], parts["month"], parts["day"]]
    numeric = {part: name for part, name in parts.items() if name not in texts}
    # A day with neither month nor week counts through the year.
    for needed in ("day_of_year",), ("week", "day"), ("day",):
        if all(part in numeric for part in needed) and cells[parts["year"]].duplicated().any():
            return [parts["year"], *(numeric[part] for part in needed)]
    return []


def _period(cells: pd.DataFrame, parts: dict[str, str], texts: list[str]) -> str | None:
    """The column of the shortest period that divides the year."""
    week, quarter = parts.get("week"), parts.get("quarter")
    has_weeks = week and week not in texts and cells[parts["year"]].duplicated().any()
    if has_weeks and ("month" not in parts or as_numbers(cells[week]).max() > _WEEKS_A_MONTH):
        return week
    if "month" in parts:
        return parts["month"]
    has_quarters = quarter and all(re.fullmatch("Q?[1-4]", c) for c in sample(cells[quarter]))
    return quarter if has_quarters else None


def _has_time_of_day(column: pd.Series) -> bool:
    written = pd.Series(column.unique())
    spread = written[:: max(len(written) // 997, 1)].astype(str)
    return spread.str.extract(_OF_DAY)[0].nunique() > 1


def _numeric_clock(cells: pd.DataFrame, day: list[str], numeric: list[str]) -> list[str]:
    """A column of numbers like 1430, where days have several rows."""
    if cells.duplicated(day).mean() < 0.5:
        return []
    for name in numeric:
        if _names.clock_like(name):
            return [name]
    beside = cells.columns[cells.columns.get_loc(day[-1]) + 1 :][:1]
    unnamed = [name for name in beside if name in numeric and not _names.may_be_node(name)]
    return [name for name in unnamed if _counts_like_a_clock(cells[name])]


def _counts_like_a_clock(column: pd.Series) -> bool:
    """Evenly spaced as times: they jump at the full hour, as 45 to 100 does, or fill a day."""
    numbers = np.unique(as_numbers(column))
    hours, minutes = np.divmod(numbers, 100)
    is_valid = (numbers % 1 == 0) & (numbers >= 0) & (numbers <= 2400) & (minutes < 60)
    if len(numbers) < _FEWEST_CLOCKS or not is_valid.all():
        return False
    gaps = np.diff(60 * hours + minutes)
    step = gaps.min()
    jumps = ((gaps == step) & (np.diff(numbers) != step)).any() and step % 60 != 0
    fills_day = step * len(numbers) >= _MINUTES_A_DAY
    return bool((gaps == step).mean() >= _NEARLY_ALL and (jumps or fills_day))


def _one_of(sheet: Sheet, choices: list[list[str]], order: DateOrder) -> list[str]:
    """One of several ways to tell the time.

    Those that only repeat another, or its date, do not count. Of intervals that follow each other
    it is the start, and else the one that is named like a time.
    """
    if len(choices) == 1:
        return choices[0]
    named = [columns for columns in choices if plain(columns[0]) and time_like(columns[0])]
    times, errors = {}, []
    for columns in choices:
        try:
            times[columns[0]] = read_times(sheet, columns, order)
        except ValueError as error:  # if these columns are chosen, it comes again
            errors.append(error)
    if not times and len(named) != 1:  # no choice would help
        raise errors[0]

    def precedence(columns: list[str]) -> tuple[int, bool, int]:
        n_times = times[columns[0]].nunique() if columns[0] in times else 0
        return -n_times, columns not in named, len(columns)

    distinct: list[list[str]] = []
    for columns in sorted(choices, key=precedence):
        if not any(_repeats(times.get(columns[0]), times.get(kept[0])) for kept in distinct):
            distinct.append(columns)
    distinct.sort(key=choices.index)
    if len(distinct) == 1:
        return distinct[0]
    if len(distinct) == 2 and _are_intervals(*(times.get(columns[0]) for columns in distinct)):
        return distinct[0]
    if len(named := [columns for columns in named if columns in distinct]) == 1:
        return named[0]
    raise ValueError(
        f"{sheet.name} has times in {some(columns[0] for columns in distinct)}. Choose with time, "
        f"as in {' or '.join(map(as_argument, distinct[:_MOST_SHOWN]))}."
    )


def partial_time_advice(sheet: Sheet, used: list[str], finer: str, order: DateOrder) -> str:
    """How to get the whole time, where ``finer`` splits the times of the ``used`` columns."""
    whole = time_columns(sheet, order)
    if not whole or whole == used:
        cells = sample(sheet.cells[finer])
        lacks_year = "month" in (parts := _parts(sheet)) and used == [parts.get("day")]
        if (holds_clocks(cells) or _names.time_of_day_like(finer)) and not lacks_year:
            whole = [*used, finer]
        elif _mostly(is_time, cells):
            whole = [finer]
        else:
            return "write the whole time in one column, like 2024-01-31 14:00"
    return f"set {as_argument(whole)}"


def as_argument(columns: list[str]) -> str:
    return f"time=[{some(columns)}]"


def _repeats(times: pd.Index | None, other: pd.Index | None) -> bool:
    """Whether ``times`` are the ``other`` ones on the local clock, or just their dates."""
    if not (isinstance(times, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex)):
        return False
    if times.tz is not None:
        return other.tz is not None and bool((times == other).all())
    local = other.tz_localize(None)
    if (times == local).all():
        return True
    # A daily row may carry the time of an event in that day, such as its strongest gust.
    gaps = pd.Series(local.unique().sort_values()).diff()
    is_regular = gaps.value_counts(normalize=True).max() > 0.5
    return bool(is_regular and (times == local.normalize()).all())


def _are_intervals(start: pd.Index | None, end: pd.Index | None) -> bool:
    if start is None or end is None:
        return False
    try:
        return bool((end > start).mean() > _NEARLY_ALL and end.isin(start).mean() >= 0.5)
    except TypeError:  # only one has a zone
        return False


def without_totals(sheet: Sheet, columns: list[str]) -> Sheet:
    """Drop rows that say "Total" for a time, and those after the last time that have none."""
    if not columns or (column := sheet.cells[columns[0]]).dtype != object:
        return sheet
    codes, texts = pd.factorize(column)
    texts = np.asarray(texts)
    words = np.array([not text[:1].isdigit() and not is_time(text) for text in texts])
    words[words] = [not is_number(text) for text in texts[words]]
    totals = np.array([word and total_like(text) for word, text in zip(words, texts, strict=True)])
    totals |= [is_unknown_week(text) for text in texts]
    dropped = totals[codes] | np.logical_and.accumulate(words[codes][::-1])[::-1]
    for row in np.flatnonzero(words[codes] & ~dropped)[:10_000]:
        cells = [str(cell) for cell in sheet.cells.iloc[row]]
        dropped[row] = any(map(total_like, cells)) or all(c.lower() in MISSING for c in cells)
    for other in columns[1:]:
        dropped |= sheet.cells[other].isin(
            [*filter(total_like, map(str, sheet.cells[other].unique()))]
        )
    if dropped.all() or not dropped.any():
        return sheet
    warn(
        f"{sheet.name}: the lines {some(column.index[dropped])} have no time, and are skipped as "
        "totals or notes."
    )
    return replace(sheet, cells=sheet.cells[~dropped])
