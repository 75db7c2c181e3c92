"""Which columns of a sheet name the nodes and the features, and which hold readings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import plain, some, warn
from stforecast.readers import _names
from stforecast.readers._numbers import as_numbers, is_numeric
from stforecast.readers._sheet import Sheet


def named(sheet: Sheet, names: Any, role: str) -> list[str]:
    """The columns that an argument names."""
    names = [str(n) for n in ([names] if isinstance(names, str | int) else names)]
    if absent := [name for name in names if name not in sheet.cells]:
        raise ValueError(
            f"{role} names {some(absent)}, but {sheet.name} has the columns "
            f"{some(sheet.cells, 20)}."
        )
    return names


class Roles:
    """Judges the ``others``, the columns that no argument has named, by the rows' times."""

    def __init__(self, sheet: Sheet, times: pd.Index, others: Sequence[str]) -> None:
        self.sheet, self.cells, self.times = sheet, sheet.cells, times
        self.others = list(others)
        self.texts = [name for name in others if not is_numeric(self.cells[name])]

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
            node = self._separating(feature) if self.repeats(feature) >= 0.2 else []
            for name in measured if not node else ():
                if self.repeats([name]) >= 0.2 and (node := self._separating([name])):
                    return node, [name]
            node = node or self._named_like_nodes()
        if node and self.repeats(node + feature) >= 0.2:
            fewer = (n for n in measured if self.repeats([*node, n]) < self.repeats(node) / 2)
            feature = feature or [*fewer][:1]
        return node, feature

    def _separating(self, beside: list[str]) -> list[str]:
        cells, most = self.cells, self.times.value_counts().max()
        others = [name for name in self.others if name not in beside]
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
        for group in hinted, likely, texts, numbers:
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
            if not (_names.flag_like(name) or _names.calendar_like(name)) and self._comes_in_turns(
                name
            ):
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

    def _is_counter(self, name: str) -> bool:
        if not _names.counter_like(name):
            return False
        numbers = as_numbers(self.cells[name])
        dense = plain(name) != "no" or np.ptp(numbers) < 1.5 * len(numbers)  # NO is also a gas
        return bool(numbers.is_unique and (numbers % 1 == 0).all() and dense)

    def _describes(self, name: str) -> bool:
        column = self.cells[name]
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
