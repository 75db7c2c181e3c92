"""A sheet as records: for each row its time, its node and its readings."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import some
from stforecast.readers import _names
from stforecast.readers._across import NODE, VALUE, melted
from stforecast.readers._numbers import parse_numbers, without_codes, without_unit
from stforecast.readers._options import Options
from stforecast.readers._roles import PartialTimeError, Roles, named
from stforecast.readers._sheet import Sheet
from stforecast.readers._time_columns import partial_time_advice, time_columns, without_totals
from stforecast.readers._time_parts import read_times


@dataclass(frozen=True)
class Records:
    """``numbers`` is indexed by line. ``keys`` has the ``node`` and ``feature`` of a long table."""

    name: str
    times: pd.Index
    numbers: pd.DataFrame
    keys: dict[str, pd.Index] = field(default_factory=dict)
    roles: dict[str, list[str]] = field(default_factory=dict)  # the columns, to tell the user
    spare: pd.DataFrame | None = None  # columns that might tell rows apart

    @property
    def index(self) -> pd.Index:
        keys = [self.times, *self.keys.values()]
        return pd.MultiIndex.from_arrays(keys) if self.keys else self.times

    def rows(self, kept: np.ndarray) -> "Records":
        keys = {role: labels[kept] for role, labels in self.keys.items()}
        spare = None if self.spare is None else self.spare[kept]
        numbers = self.numbers[kept]
        return replace(self, times=self.times[kept], numbers=numbers, keys=keys, spare=spare)


def from_sheet(sheet: Sheet, options: Options, alone: bool) -> Records:
    """``alone`` says that no other file is read with this one."""
    codes, words = options.missing
    if words:
        sheet = replace(sheet, cells=sheet.cells.replace(words, ""))
    if options.covariates:
        sheet = replace(sheet, cells=sheet.cells.apply(_yes_and_no))

    def given(role: str) -> Any:
        names = getattr(options, role)
        if role == "node" and isinstance(names, str | list | tuple) and [*names] in ([], [""]):
            return []
        if role == "value" and names is not None and sheet.pairs:
            names = _columns_of_features(sheet, names)
        return None if names is None else named(sheet, names, role)

    clock = given("time") or time_columns(sheet, options.date_order)
    sheet = without_totals(sheet, clock)
    node, feature = given("node"), given("feature") or []
    if long := melted(sheet, clock, options):
        (sheet, times), values = long, [VALUE]
        node = [NODE] if NODE in sheet.cells else node
    else:
        times, values = read_times(sheet, clock, options.date_order), given("value")
    labels = {*clock, *(node or ()), *feature, *filter(_names.may_be_node, sheet.cells)}
    bare = {
        n: x
        for n in sheet.cells
        if n not in labels and (x := without_unit(sheet.cells[n])) is not None
    }
    sheet = replace(sheet, cells=sheet.cells.assign(**bare)) if bare else sheet
    cells, taken = sheet.cells, {*clock, *(values or ()), *(node or ()), *feature}
    merges = options.freq is not None or options.duplicates is not None
    roles = Roles(sheet, times, [name for name in cells if name not in taken], merges)
    if not (clock or long) and (node or roles.texts):
        raise ValueError(
            f"{sheet.name} has text columns, and no times were recognized among {some(cells)}. "
            "Name their column with time."
        )
    try:
        node, feature = roles.keys(node, feature) if clock or long else ([], feature)
    except PartialTimeError as error:
        problem = f"{sheet.name}: the dates or times in {some(error.columns)} are no nodes."
        if error.columns[0] in (node or ()):
            raise ValueError(f"{problem} Leave out node, or name another column.") from None
        way = partial_time_advice(sheet, clock, error.columns[0], options.date_order)
        raise ValueError(
            f"{problem} If they are part of the time, {way}. If the rows are events, set freq "
            "and aggregate."
        ) from None
    if counting := options.aggregate == "count" and not values:
        found, numbers = [], pd.DataFrame({"count": 1.0}, cells.index)
    else:
        found = values or roles.readings(node + feature, options.covariates)
        if sheet.pairs and not values:
            found = [name for name in found if name in sheet.pairs] or found
        if feature and not values:
            found = [name for name in found if _names.value_like(name)] or found
        if not node and options.node is None and (len(found) == 1 or not alone):
            node = roles.station()
        if not values:
            roles.tell_left_out([*found, *node, *feature, *options.elsewhere])
        numbers = _numbers(sheet, found, options, codes).rename(columns={VALUE: "value"})
        if not (node or feature) and all(name in sheet.pairs for name in found):
            numbers = _by_node_and_feature(numbers, sheet)
    keys = {"node": node, "feature": feature}
    read = ["value" if name == VALUE else name for name in found]
    no_labels = {*read, *node, *feature, *roles.temporal}
    used = {"time": clock + ["the header"] * bool(long), **keys}
    return Records(
        sheet.name,
        times,
        numbers,
        {role: pd.Index(sheet.names(*columns)) for role, columns in keys.items() if columns},
        used | {"values": ["a count of rows"] if counting else read},
        cells[[name for name in roles.others if name not in no_labels]],
    )


def _columns_of_features(sheet: Sheet, names: Any) -> list[Any]:
    """Under a header of several rows, the name of a feature stands for its column at each node."""
    columns: list[Any] = []
    for name in [names] if isinstance(names, str | int) else names:
        columns += [c for c, (_, feature) in sheet.pairs.items() if feature == name] or [str(name)]
    return columns


def _by_node_and_feature(numbers: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    pairs = pd.MultiIndex.from_tuples([sheet.pairs[name] for name in numbers])
    every_pair = pd.MultiIndex.from_product([pairs.unique(0), pairs.unique(1)])
    return numbers.set_axis(pairs, axis=1).reindex(columns=every_pair)


def _yes_and_no(column: pd.Series) -> pd.Series:
    known = {"yes": "1", "no": "0", "true": "1", "false": "0", "y": "1", "n": "0", "": ""}
    if column.dtype != object or not all(str(cell).lower() in known for cell in column.unique()):
        return column
    return column.str.lower().map(known).astype(object)


def _numbers(
    sheet: Sheet, columns: list[str], options: Options, codes: list[float]
) -> pd.DataFrame:
    numbers = parse_numbers(sheet.cells[columns], sheet.name, sheet.separator, options.decimal)
    if numbers.isna().all(axis=None):
        raise ValueError(
            f"{sheet.name} has no readings in {some(columns)}. Name other columns with value. To "
            "count the rows of a log, set freq and aggregate='count'."
        )
    return without_codes(numbers, codes, sheet.name)


def from_frame(frame: pd.DataFrame, name: str, options: Options) -> Records:
    """A table that has a column for each series already."""
    if options.value is not None:
        labels = frame.columns.get_level_values(-1)
        wanted = named(Sheet(name, pd.DataFrame(columns=labels.unique())), options.value, "value")
        frame = frame.loc[:, labels.isin(wanted)]
    numbers = without_codes(frame.set_axis(range(1, len(frame) + 1)), options.missing[0], name)
    return Records(name, frame.index, numbers)
