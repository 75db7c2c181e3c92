"""Tables whose time runs across the columns, turned into long ones."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stforecast.common import plain, some, warn
from stforecast.readers import _names
from stforecast.readers._clocks import is_clock, parse_clocks
from stforecast.readers._dates import is_unknown_week
from stforecast.readers._numbers import is_numeric
from stforecast.readers._options import Options
from stforecast.readers._sheet import Sheet
from stforecast.readers._time_parts import read_times
from stforecast.readers._times import is_compact, is_time, parse_times

_DAY, _SLOTS = pd.Timedelta(days=1), (24, 48, 96, 144, 288)
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")
_SLOT_NAMES = {"h", "hr", "he", "hh", "hour", "hourending", "hora", "heure", "stunde", "uur"}
_SLOT_NAMES |= {"qh", "quarter", "halfhour", "interval", "period", "slot"}
VALUE, NODE = "(value)", "(node)"


def melted(sheet: Sheet, clock: list[str], options: Options) -> tuple[Sheet, pd.Index] | None:
    """A row for each cell under a time, with the reading in ``VALUE``, and those times."""
    if options.across is False or not sheet.has_header:
        return None
    if unknown := [*filter(is_unknown_week, sheet.cells)]:
        warn(f"{sheet.name}: {some(unknown)} stands for an unknown week, and is skipped.")
        sheet = replace(sheet, cells=sheet.cells.drop(columns=unknown))
    names = [name for name in sheet.cells if name not in clock]
    if columns := _dates(sheet, names, clock):
        written = pd.Series([f"{n}-01" if len(n) == 4 else n for n in columns], [1] * len(columns))
        times = parse_times(written, sheet.name, options.date_order)
        if options.node is None:
            sheet = _with_nodes(sheet, [name for name in names if name not in columns], options)
        return _long(sheet, columns), times[np.tile(np.arange(len(times)), len(sheet.cells))]
    if clock and (slots := _slots(sheet, names, clock, options)):
        days = read_times(sheet, clock, options.date_order)
        if isinstance(days, pd.DatetimeIndex):
            since = np.tile(pd.TimedeltaIndex([*slots.values()]), len(days))
            return _long(sheet, [*slots]), (days.repeat(len(slots)) + since).as_unit("us")
    if options.across:
        raise ValueError(
            f"{sheet.name} has no dates among the columns {some(names)}, nor a column of dates "
            "beside the parts of a day. Leave out across, or name the date with time."
        )
    return None


def _long(sheet: Sheet, columns: list[str]) -> Sheet:
    rest = sheet.cells.drop(columns=columns)
    cells = rest.iloc[np.arange(len(rest)).repeat(len(columns))].copy()
    values = sheet.cells[columns].to_numpy().ravel()
    cells[VALUE] = pd.Series(values, cells.index, values.dtype)
    return replace(sheet, cells=cells)


def _dates(sheet: Sheet, names: list[str], clock: list[str]) -> list[str]:
    found = [name for name in names if is_time(name)]
    if len(found) >= max(len(names) / 2, 2) or len(found) > 5:
        return found
    # Whole numbers may be the ids of sensors, unless the rows have names and no times.
    if clock or all(is_numeric(sheet.cells[name]) for name in names):
        return []
    found = [name for name in names if name.isdecimal()]
    years = all(re.fullmatch(r"(1[89]|20)\d\d", name) for name in found)
    return found if len(found) > 2 and (years or is_compact(pd.Series(found))) else []


def _with_nodes(sheet: Sheet, others: list[str], options: Options) -> Sheet:
    """Each row is a series: one column names it, or all columns of words together."""
    cells = sheet.cells
    labels = [n for n in others if _names.may_be_node(n) or not is_numeric(cells[n])] or others[:1]
    measured = [options.feature] if options.feature else [*filter(_names.feature_like, labels)]
    labels = [name for name in labels if name not in measured] or labels
    beside = [name for name in measured if name in cells and name not in labels][:1]
    alone = [
        name
        for name in sorted(labels, key=lambda name: not _names.may_be_node(name))
        if not cells.duplicated([name, *beside]).any() and (cells[name] != "").all()
    ]
    names = sheet.names(*(alone[:1] or labels)) if labels else np.arange(len(cells)).astype(str)
    return replace(sheet, cells=cells.assign(**{NODE: names}))


def _slots(
    sheet: Sheet, names: list[str], clock: list[str], options: Options
) -> dict[str, pd.Timedelta]:
    """The columns that are parts of a day, and where each starts."""
    spans = [
        n
        for n in names
        if re.fullmatch(r"\d\d?(:\d\d)? ?([ap]m)? ?[-–] ?\d\d?(:\d\d)? ?([ap]m)?", n, re.I)
    ]
    if len(spans) in _SLOTS and re.match(r"0+\b|12\b", spans[0]):
        return _evenly(spans)
    if len(clocks := [name for name in names if is_clock(name)]) >= max(len(names) / 3, 3):
        since = parse_clocks(pd.Series(clocks, [1] * len(clocks)), sheet.name)
        if since[-1] == pd.Timedelta(0):  # the end of the day
            since = since[:-1].append(pd.TimedeltaIndex([_DAY]))
        return dict(zip(clocks, since, strict=True))
    groups: dict[str, dict[int, str]] = {}
    for name in names:
        if (match := _NUMBERED.fullmatch(name)) and is_numeric(sheet.cells[name]):
            groups.setdefault(plain(match[1] + match[3]), {})[int(match[2])] = name
    for word, group in groups.items():
        columns = [group[number] for number in sorted(group)]
        count = next((n for n in _SLOTS if n <= len(columns) <= n + n // 24), None)
        if min(group) > 1 or max(group) - min(group) >= len(group):
            continue
        if options.across and count is None and not 1440 % len(columns):
            count = len(columns)
        days = read_times(sheet, clock, options.date_order) if count else None
        if not isinstance(days, pd.DatetimeIndex) or (days != days.normalize()).any():
            continue
        if options.across or word in _SLOT_NAMES or days.duplicated().mean() > 0.2:
            if extra := [n for n in columns[count:] if (sheet.cells[n].fillna("") != "").any()]:
                warn(
                    f"{sheet.name}: {some(extra)} lies beyond the day, and is left out. On a day "
                    "when the clock was put back, the later readings stand an hour late."
                )
            return _evenly(columns[:count])
        warn(
            f"{sheet.name}: {some(columns, 3)} are read as nodes. If they are the parts of a day, "
            "set across=True. To hear no more of it, set across=False."
        )
    return {}


def _evenly(columns: list[str]) -> dict[str, pd.Timedelta]:
    return {name: place * _DAY / len(columns) for place, name in enumerate(columns)}
