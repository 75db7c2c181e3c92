"""Which columns of a sheet hold the time, and the time of each row."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from stforecast.common import plain, some, warn
from stforecast.readers._names import PARTS, time_like, total_like
from stforecast.readers._numbers import MISSING, is_number, parse_numbers
from stforecast.readers._sheet import Sheet
from stforecast.readers._times import (
    is_clock,
    is_compact,
    is_dotted_clock,
    is_time,
    parse_clocks,
    parse_times,
)

_OF_DAY = (
    r"(?:[ T_](?=\d\d?[:.]\d\d)|(?<=\d)[ T_](?=\d\d$)|^\d{8}(?=\d))([\d:.]+(?: ?[APap]\.?[Mm])?)"
)
_MONTHS = {
    spelling: str(number)
    for number, month in enumerate(pd.date_range("2000", periods=12, freq="MS").month_name(), 1)
    for spelling in (month, month[:3], month.upper(), month[:3].upper())
}


def _sample(column: pd.Series) -> list[str]:
    return [str(cell) for cell in column.iloc[:: max(len(column) // 23, 1)].tolist()]


def _mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    return 2 * sum(map(test, cells)) > len(cells)


def _holds_clocks(cells: list[str]) -> bool:
    return _mostly(is_clock, cells) or is_dotted_clock(cells)


def time_columns(sheet: Sheet, dayfirst: bool | None) -> list[str]:
    cells, parts = sheet.cells, _parts(sheet)
    samples = {name: _sample(cells[name]) for name in cells}
    texts = [name for name in cells if not _mostly(is_number, samples[name][:9])]
    clocks = [name for name in texts if _holds_clocks(samples[name])]
    dates = [name for name in texts if name not in clocks and _mostly(is_time, samples[name])]
    dates = dates or [
        name
        for name in cells
        if _mostly(lambda cell: len(cell) >= 8 and cell.isdecimal(), samples[name])
        and (len(set(samples[name])) > 5 or re.search("dat[eu]|time|ymmdd", name, re.I))
        and is_compact(cells[name])
    ]
    if len(dates) > 1:
        dates = [_one_of(sheet, dates, dayfirst)]
    if dates:
        written = pd.Series(cells[dates[0]].unique()).astype(str)
        has_clock = written[:: max(len(written) // 997, 1)].str.extract(_OF_DAY)[0].nunique() > 1
        hours = [parts[part] for part in ("hour", "minute") if part in parts and "hour" in parts]
        if not hours and len(written) <= len(cells) / 2:
            hours = [n for n in cells if plain(n) in ("time", "hhmm") and n not in dates + texts]
        return dates if has_clock else dates + (clocks[:1] or hours)
    if "year" in parts and "month" in parts:
        found = [parts[part] for part in PARTS if part in parts]
        return found + clocks[:1] if len(found) == 3 else found
    if "day" in parts and clocks:
        return [parts["day"], clocks[0]]
    found = [name for name in cells if time_like(name)] if sheet.has_header else []
    return sorted(found, key=lambda name: plain(name) in ("", "index"))[:1]


def _parts(sheet: Sheet) -> dict[str, str]:
    """The columns named like parts of a time. Of two ``mm``, the first is the month."""
    found: dict[str, str] = {}
    for name in sheet.cells:
        fits = (part for part, names in PARTS.items() if plain(name) in names and part not in found)
        part = next(fits, None)
        if part and (plain(name) != "mm" or {"month": "year", "minute": "hour"}[part] in found):
            found[part] = name
    return found


def _one_of(sheet: Sheet, dates: list[str], dayfirst: bool | None) -> str:
    """The start, if two columns hold intervals that follow each other. Else the one named so."""
    named = [name for name in dates if plain(name) and time_like(name)]
    if len(dates) == 2:
        try:
            start, end = (parse_times(sheet.cells[name], sheet.name, dayfirst) for name in dates)
            if (end > start).mean() > 0.9 and end.isin(start).mean() >= 0.5:
                return dates[0]
        except (ValueError, TypeError):
            pass
    if len(named) != 1:
        raise ValueError(f"{sheet.name} has times in {some(dates)}. Choose the column with time.")
    return named[0]


def without_totals(sheet: Sheet, columns: list[str]) -> Sheet:
    """Drop rows that say "Total" for a time, and those after the last time that have none."""
    if not columns or (column := sheet.cells[columns[0]]).dtype != object:
        return sheet
    codes, texts = pd.factorize(column)
    texts = np.asarray(texts)
    words = np.array([not text[:1].isdigit() and not is_time(text) for text in texts])
    words[words] = [not is_number(text) for text in texts[words]]
    totals = np.array([word and total_like(text) for word, text in zip(words, texts, strict=True)])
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


def read_times(sheet: Sheet, columns: list[str], dayfirst: bool | None) -> pd.Index:
    """From one column; a date or day number and a time of day; or year, month and so on."""
    cells = sheet.cells
    if not columns:
        return pd.RangeIndex(len(cells))
    if len(columns) > 1 and _holds_clocks(_sample(cells[columns[-1]])):
        days, since = (
            read_times(sheet, columns[:-1], dayfirst),
            parse_clocks(cells[columns[-1]], sheet.name),
        )
        if isinstance(days, pd.DatetimeIndex):
            return days + since
        # SDWPF numbers its days, so there are no dates to give: the steps are counted.
        step = pd.Timedelta(np.gcd.reduce([*since.unique().asi8, 86_400_000_000]), unit="us")
        return (days - 1) * (pd.Timedelta(days=1) // step) + since // step
    first = parse_times(cells[columns[0]], sheet.name, dayfirst)
    if len(columns) == 1:
        return first
    parts = cells[columns[1:]].replace(_MONTHS)
    numbers = parse_numbers(parts, sheet.name, sheet.separator, ".").to_numpy().T
    if isinstance(first, pd.DatetimeIndex):
        if len(numbers) == 1 and np.nanmax(numbers) >= 100:  # 1430 for 14:30
            numbers = np.stack(np.divmod(numbers[0], 100))
        seconds = np.array([3600, 60, 1])[: len(numbers)] @ numbers
        seconds[(numbers[0] > 25) | (numbers[1:] >= 60).any(0)] = np.nan
        times = first + pd.to_timedelta(seconds, unit="s")
    else:
        given = {"day": 1, **dict(zip(PARTS, [first, *numbers], strict=False))}
        times = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(given), errors="coerce"))
    if times.hasnans:
        row = cells[columns].iloc[times.isna().argmax()]
        raise ValueError(
            f"{sheet.name}, line {row.name}: {some(row)} is no time. Correct it, or name other "
            "columns with time."
        )
    return times.as_unit("us")
