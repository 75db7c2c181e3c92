"""Which columns of a sheet name the nodes and the features, and which hold readings."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import plain, some, warn
from stforecast.readers import _names
from stforecast.readers._numbers import as_numbers, is_numeric
from stforecast.readers._sheet import Sheet
from stforecast.readers._time_columns import holds_times, holds_times_as_numbers
from stforecast.readers._time_parts import holds_clocks, sample

_SERIAL_DIGITS = 7  # from here on, a whole number that never changes is hardly a reading
_ID_DIGITS = 3  # a shorter one may be a sensor that is off, or a setting
_FINER = 1.5  # a missing part of the time multiplies the distinct times by 2 or more, but for gaps


class PartialTimeError(ValueError):
    """The rows of one time differ in ``columns``, which hold dates or times of day themselves."""

    def __init__(self, columns: list[str]) -> None:
        super().__init__(columns)
        self.columns = columns


def named(sheet: Sheet, names: Any, role: str) -> list[str]:
    """The columns that an argument names."""
    names = [str(n) for n in ([names] if isinstance(names, str | int) else names)]
    if absent := [name for name in names if name not in sheet.cells]:
        raise ValueError(
            f"{role} names {some(absent)}, but {sheet.name} has the columns "
            f"{some(sheet.cells, 20)}."
        )
    return names


def _is_serial(column: pd.Series) -> bool:
    """Whether a column holds digits of one length, which are many or are padded with zeros."""
    if column.dtype.kind == "f" or not str(column.iloc[0]).isdecimal():
        return False
    cells = sample(column)
    if len(set(map(len, cells))) > 1 or not all(map(str.isdecimal, cells)):
        return False
    is_padded = any(cell.startswith("0") and cell.strip("0") for cell in cells)
    return is_padded or len(cells[0]) >= _SERIAL_DIGITS


class Roles:
    """Judges the ``others``, the columns that no argument has named, by the rows' times."""

    def __init__(self, sheet: Sheet, times: pd.Index, others: Sequence[str], merges: bool) -> None:
        """``merges`` says that the user has told how to merge the rows of one time."""
        self.merges = merges
        self.sheet, self.cells, self.times = sheet, sheet.cells, times
        self.others = list(others)
        self.texts = [name for name in others if not is_numeric(self.cells[name])]
        self.temporal = [name for name in others if self._is_temporal(name)]  # never the nodes

    def _is_temporal(self, name: str) -> bool:
        if _names.may_be_node(name) or _names.id_like(name):  # an id may look like a date
            return False
        if name in self.texts:
            return holds_times(self.cells[name])
        if _names.time_of_day_like(name):
            return True
        times = self.times
        if _names.slot_like(name):
            return isinstance(times, pd.DatetimeIndex) and times.is_normalized
        # Beside whole dates, a "tag" or a "quarter" is more likely a name.
        has_dates = isinstance(times, pd.DatetimeIndex) and (times.day > 1).any()
        return _names.calendar_like(name) and not has_dates

    def repeats(self, columns: Sequence[str]) -> float:
        """The share of the rows that these columns and the time do not tell from earlier ones."""
        keys = [self.times, *(self.cells[name] for name in columns)]
        return float(pd.MultiIndex.from_arrays(keys).duplicated().mean())

    def keys(self, node: list[str] | None, feature: list[str]) -> tuple[list[str], list[str]]:
        """The columns of the node and of the feature, found where they are not given."""
        measured = [] if feature else [n for n in self.others if _names.feature_like(n)]
        measured.sort(key=lambda name: name not in self.texts)
        measured = [name for name in measured if name in self.texts or _names.id_like(name)]
        if node is None:
            node, feature = self._node(feature, measured)
        else:
            self._check_given(node)
        if node and self.repeats(node + feature) >= 0.2:
            fewer = (n for n in measured if self.repeats([*node, n]) < self.repeats(node) / 2)
            feature = feature or [*fewer][:1]
        is_open = not self.merges and self.repeats(node + feature) >= 0.2
        if is_open and (finer := self._finer_times(node + feature)):
            raise PartialTimeError(finer)
        return node, feature

    def _node(self, feature: list[str], measured: list[str]) -> tuple[list[str], list[str]]:
        """Names are tried before bare numbers, which may tell rows apart by chance."""
        if self.repeats(feature) < 0.2:
            return self._named_like_nodes(), feature
        features = [feature, *([name] for name in measured if self.repeats([name]) >= 0.2)]
        for beside in features:
            if node := self._separating(beside, by_numbers=False):
                return node, beside
        if finer := self._finer_times(feature):
            is_long = self.repeats(feature + finer) >= 0.2
            node = self._separating(feature + finer, by_numbers=False) if is_long else []
            return node or self._named_like_nodes(), feature
        for beside in features:
            if node := self._separating(beside, by_numbers=True):
                return node, beside
        return self._named_like_nodes(), feature

    def _finer_times(self, beside: list[str]) -> list[str]:
        """The columns of dates or times that tell apart the rows of one time."""
        distinct = 1 - self.repeats(beside)
        parts = [name for name in self.temporal if name not in beside]
        return [n for n in parts if 1 - self.repeats([*beside, n]) >= _FINER * distinct]

    def _check_given(self, node: list[str]) -> None:
        """Refuse times as nodes. A date with rows on many days is a name, such as a cohort's."""
        for name in node:
            column = self.cells[name]
            if _names.may_be_node(name) or _names.id_like(name) or not holds_times(column):
                continue
            times = self.times
            days = times.normalize() if isinstance(times, pd.DatetimeIndex) else times
            n_days = pd.Series(days).groupby(column.to_numpy()).nunique().max()
            if holds_clocks(sample(column)) or n_days <= 2:  # the end of a step may be the next day
                raise PartialTimeError([name])

    def _separating(self, beside: list[str], by_numbers: bool) -> list[str]:
        cells, most = self.cells, self.times.value_counts().max()
        others = [name for name in self.others if name not in beside and name not in self.temporal]
        hinted = [name for name in others if _names.node_like(name)]
        likely = [name for name in others if self._is_label(name)]
        texts = [name for name in others if name in self.texts]
        numbers = [name for name in others if name not in texts and name not in likely]
        if numbers and self.repeats(beside + numbers) == self.repeats(beside) and not likely:
            return []  # rows of one time that agree are one row
        if likely:  # then a reading that happens to tell rows apart is no node
            numbers = [
                name for name in numbers if self._is_whole(name) and cells[name].nunique() <= most
            ]
        serials = [name for name in numbers if _is_serial(cells[name])]
        for group in (serials, numbers) if by_numbers else (hinted, likely, texts):
            found = [
                name
                for name in group
                if cells[name].nunique() <= max(2 * most, len(cells) / 2 * (name in likely))
                and self.repeats([*beside, name]) < 0.1
            ]
            same = all(cells.groupby(found[0])[name].nunique().max() == 1 for name in found)
            if not same:
                raise ValueError(
                    f"{self.sheet.name}: {some(found)} could each be the node. Set node."
                )
            if found:
                return found[:1]
        return []

    def _is_whole(self, name: str) -> bool:
        return bool((as_numbers(self.cells[name]).dropna() % 1 == 0).all())

    def _is_label(self, name: str) -> bool:
        if not _names.may_be_node(name):
            return False
        return name in self.texts or (self._is_whole(name) and not self._is_counter(name))

    def _named_like_nodes(self) -> list[str]:
        """Nodes that share few times or none, or the one station of a file."""
        cells, labels = self.cells, [name for name in self.others if self._is_label(name)]
        several = [name for name in labels if 1 < cells[name].nunique() <= len(cells) / 2]
        for name in sorted(several, key=lambda name: not _names.node_like(name)):
            shared = self.repeats([name]) < self.repeats([]) - 0.1
            if name in self.texts or _names.id_like(name) or shared or self._comes_in_turns(name):
                return [name]
        for name in self.others:
            if _names.node_like(name) and cells[name].nunique() == 1 and cells.shape[1] > 2:
                return [name]
        for name in self.texts:
            describes = (
                _names.flag_like(name) or _names.calendar_like(name) or name in self.temporal
            )
            if not describes and self._comes_in_turns(name):
                warn(
                    f"{self.sheet.name}: each value of {name!r} has its own span of time, and is "
                    "read as a node. For one series, set node=''."
                )
                return [name]
        return []

    def _comes_in_turns(self, name: str) -> bool:
        """Whether each value has one span of time, with some rows, to itself."""
        column = self.cells[name].iloc[self.times.argsort(kind="stable")]
        counts, changes = (
            column.value_counts(),
            (column.to_numpy()[1:] != column.to_numpy()[:-1]).sum(),
        )
        return len(counts) == changes + 1 > 1 and counts.min() >= 3 and "" not in counts

    def station(self) -> list[str]:
        """A column with the id of the file's one station."""
        labels = (name for name in self.others if _names.id_like(name) and self._is_label(name))
        return [name for name in labels if self.cells[name].nunique() == 1][:1]

    def readings(self, keys: list[str], with_flags: bool) -> list[str]:
        """The numeric columns, without those that count rows or describe the time or the node."""
        cells = self.cells
        numeric = [n for n in self.others if n not in keys and n not in self.texts]
        values = [name for name in numeric if not self._is_counter(name)]
        if not with_flags:  # a covariate may well be constant
            values = [n for n in values if not self._is_device_number(n, values)] or values
        wanted = {
            n for n in values if with_flags and not (_names.id_like(n) or _names.place_like(n))
        }
        values = [name for name in values if name in wanted or not self._describes(name)] or [
            name for name in values if not _names.id_like(name)
        ]
        if keys and values and (groups := cells.groupby(keys)).ngroups > 1:
            varying = groups[values].nunique().max() > 1
            values = [name for name in values if varying[name]] or values
        if not values:
            raise ValueError(
                f"{self.sheet.name} has no column of numbers among {some(cells)}. Set value or "
                "sep. To count the rows of a log, set freq and aggregate='count'."
            )
        return values

    def tell_left_out(self, read: list[str]) -> None:
        read_ = set(read)
        if left := [n for n in self.others if n not in read_ and not self._is_counter(n)]:
            warn(
                f"{self.sheet.name}: the columns {some(left)} hold no readings and are left out. "
                "Name the columns to read with value."
            )

    def _is_device_number(self, name: str, numeric: list[str]) -> bool:
        """A whole number that never changes, and stands before the time or is a serial number."""
        column, names = self.cells[name], self.cells.columns
        first = str(column.iloc[0])
        if not first.isdecimal() or len(first) < _ID_DIGITS or column.nunique() > 1:
            return False
        if not names[names.get_loc(name) :].isin(self.others).all():
            return True
        if not _is_serial(column):
            return False
        # A meter at rest has as many digits as those that run.
        length = len(first)
        alike = (
            n for n in numeric if len(re.split("[.,]", str(self.cells[n].iloc[0]))[0]) == length
        )
        return all(self.cells[other].nunique() == 1 for other in alike)

    def _is_counter(self, name: str) -> bool:
        if name in ("result", "table") and {"result", "table", "_time"} <= set(self.cells):
            return True  # InfluxDB numbers its answers so
        if not _names.counter_like(name):
            return False
        numbers = as_numbers(self.cells[name])
        dense = plain(name) != "no" or np.ptp(numbers) < 1.5 * len(numbers)  # NO is also a gas
        return bool(numbers.is_unique and (numbers % 1 == 0).all() and dense)

    def _describes(self, name: str) -> bool:
        column = self.cells[name]
        if holds_times_as_numbers(column):
            return True
        if _names.place_like(name):
            return column.nunique() == 1
        if _names.id_like(name):
            return self._is_whole(name)
        if _names.flag_like(name):
            return self._is_whole(name) and column.nunique() <= 12
        if not (_names.calendar_like(name) and isinstance(self.times, pd.DatetimeIndex)):
            return False
        parts = [part for part, names in _names.CALENDAR.items() if plain(name) in names]
        times, numbers = self.times, as_numbers(column).to_numpy()
        # A weekday may count from Sunday, and a year from the first.
        known = (times.isocalendar().week if p == "week" else getattr(times, p) for p in parts)
        offsets = (len(set(numbers - np.asarray(part, float))) for part in known)
        return min(offsets) <= 2 if parts else column.nunique() <= 4
