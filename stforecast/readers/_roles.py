"""Which columns of a sheet hold the time, the node and the values."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import plain, some
from stforecast.readers._numbers import is_numeric, parse_numbers
from stforecast.readers._sheet import Sheet
from stforecast.readers._times import is_clock, is_time, parse_times

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_TIME = re.compile(r"|t|ds|step|time|times|timestep|timestamp|date|datetime|datum|index|day|year")
_NODE = re.compile(
    r"(node|station|sensor|site|location|detector|turb|turbine|unique|series|)(id|name|code|)"
)
_NOT_MIDNIGHT = r"[ T](?!0?0:00)\d\d?:\d\d"
_COUNTER = ("", "no", "nr", "row", "index", "id", "unnamed0")


def node_like(name: str) -> bool:
    return bool(plain(name) and _NODE.fullmatch(plain(name)))


def named(sheet: Sheet, names: Any, role: str) -> list[str]:
    """The columns that an argument names."""
    names = [str(n) for n in ([names] if isinstance(names, str | int) else names)]
    if absent := [name for name in names if name not in sheet.cells]:
        raise ValueError(
            f"{role} names {some(absent)}, but {sheet.name} has the columns "
            f"{some(sheet.cells, 20)}."
        )
    return names


def _mostly(test: Callable[[str], bool], column: pd.Series) -> bool:
    sample = column.iloc[:: max(len(column) // 20, 1)]
    return 2 * sum(test(str(cell)) for cell in sample) > len(sample)


def time_columns(sheet: Sheet) -> list[str]:
    cells = sheet.cells
    by_name = {plain(name): name for name in cells}
    dates = [name for name in cells if _mostly(is_time, cells[name])]
    clocks = [name for name in cells if _mostly(is_clock, cells[name])]
    if len(dates) > 1:
        raise ValueError(f"{sheet.name} has times in {some(dates)}. Choose the column with time.")
    if dates:
        has_clock = cells[dates[0]].astype(str).str.contains(_NOT_MIDNIGHT).any()
        hours = [by_name[key] for key in ("hour", "hr") if key in by_name]
        return dates if has_clock else dates + (clocks or hours)[:1]
    if "year" in by_name and "month" in by_name:
        return [by_name[part] for part in _PARTS if part in by_name]
    if "day" in by_name and clocks:
        return [by_name["day"], clocks[0]]
    found = [name for name in cells if _TIME.fullmatch(plain(name))] if sheet.has_header else []
    return sorted(found, key=lambda name: plain(name) in ("", "index"))[:1]


def read_times(sheet: Sheet, columns: list[str], dayfirst: bool | None) -> pd.Index:
    """From one column; a date or day number and a time of day; or year, month and so on."""
    cells = sheet.cells
    if not columns:
        return pd.RangeIndex(len(cells))
    first = parse_times(cells[columns[0]], sheet.name, dayfirst)
    if len(columns) == 1:
        return first
    if _mostly(is_clock, cells[columns[1]]):
        midnight = pd.Timestamp("2000-01-01")
        since = (
            parse_times("2000-01-01 " + cells[columns[1]].astype(str), sheet.name, None) - midnight
        )
        if isinstance(first, pd.DatetimeIndex):
            return first + since
        # SDWPF numbers its days, so there are no dates to give: the steps are counted.
        step = pd.Timedelta(np.gcd.reduce([*since.unique().asi8, 86_400_000_000]), unit="us")
        return (first - 1) * (pd.Timedelta(days=1) // step) + since // step
    numbers = parse_numbers(cells[columns[1:]], sheet.name, sheet.separator, ".").to_numpy().T
    if isinstance(first, pd.DatetimeIndex):
        times = first + pd.to_timedelta(np.array([3600, 60, 1])[: len(numbers)] @ numbers, unit="s")
    else:
        parts = {"day": 1, **dict(zip(_PARTS, [first, *numbers], strict=False))}
        times = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(parts), errors="coerce"))
    if times.hasnans:
        line = cells.index[times.isna().argmax()]
        raise ValueError(f"{sheet.name}, line {line}: {some(cells.loc[line, columns])} is no time.")
    return times.as_unit("us")


def node_column(sheet: Sheet, times: pd.Index, others: Sequence[str]) -> str | None:
    """The column that tells apart the rows of one time, or names the file's one station."""
    cells = sheet.cells
    hinted = [name for name in others if node_like(name)]
    if times.duplicated().mean() < 0.2:
        return next(
            (name for name in hinted if cells[name].nunique() == 1 and len(others) > 1), None
        )

    def separates(name: str) -> bool:
        pairs = pd.MultiIndex.from_arrays([times, cells[name]])
        return (
            cells[name].nunique() <= 2 * times.value_counts().max()
            and pairs.duplicated().mean() < 0.1
        )

    texts = [name for name in others if not is_numeric(cells[name])]
    for group in hinted, texts, others:
        if found := [name for name in group if separates(name)]:
            same = all(cells.groupby(found[0])[name].nunique().max() == 1 for name in found)
            if len(found) > 1 and not same:
                raise ValueError(f"{sheet.name}: {some(found)} could each be the node. Set node.")
            return found[0]
    return None


def value_columns(sheet: Sheet, others: Sequence[str], node: str | None) -> list[str]:
    """The numeric columns, without a row counter and what only describes the node."""
    cells = sheet.cells
    numeric = [name for name in others if is_numeric(cells[name])]
    values = [name for name in numeric if not _is_counter(name, cells[name])]
    counters = set(numeric) - set(values)
    if node is not None and cells[node].nunique() > 1:
        varying = cells.groupby(node)[values].nunique().max() > 1
        values = [name for name in values if varying[name]] or values
    if not values:
        raise ValueError(
            f"{sheet.name} has no column of numbers among {some(others)}. Set value or sep."
        )
    if left_out := [name for name in others if name not in values and name not in counters]:
        warnings.warn(
            f"{sheet.name}: the columns {some(left_out)} hold no readings and are left out. "
            "Name the columns to read with value.",
            stacklevel=5,
        )
    return values


def _is_counter(name: str, column: pd.Series) -> bool:
    if plain(name) not in _COUNTER:
        return False
    numbers = pd.to_numeric(column, errors="coerce")
    return bool(numbers.is_unique and (numbers % 1 == 0).all())
