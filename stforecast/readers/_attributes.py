"""The small files beside the readings: the nodes' attributes, and lists of dates."""

from pathlib import Path

import pandas as pd

from stforecast.common import some
from stforecast.data import match_labels
from stforecast.readers._dates import DateOrder
from stforecast.readers._files import File
from stforecast.readers._numbers import is_numeric, parse_numbers
from stforecast.readers._sheet import read_sheet
from stforecast.readers._time_columns import time_columns
from stforecast.readers._time_parts import read_times


def read_attributes(path: Path, nodes: pd.Index) -> pd.DataFrame:
    """A row for each node, found by the column that names most of them."""
    sheet = read_sheet(File(path), header=True, square=True)
    cells = sheet.cells
    found = {
        name: match_labels(nodes, pd.Index(cells[name].astype(str)))
        for name in cells
        if cells[name].is_unique
    }
    label = max(found, key=lambda name: (found[name] >= 0).sum(), default=None)
    if label is None or (found[label] < 0).any():
        absent = nodes if label is None else nodes[found[label] < 0]
        raise ValueError(f"{sheet.name} needs one row for each node, and lacks {some(absent)}.")
    cells = cells.drop(columns=label)
    numeric = [name for name in cells if is_numeric(cells[name])]
    numbers = parse_numbers(cells[numeric], sheet.name, sheet.separator, None)
    table = pd.concat([numbers, cells.drop(columns=numeric).replace("", None)], axis=1)
    return table.iloc[found[label]].set_axis(nodes)


def read_dates(path: Path, dayfirst: bool | None, yearfirst: bool | None) -> list[str]:
    sheet = read_sheet(File(path))
    order = DateOrder(dayfirst, yearfirst)
    times = read_times(sheet, time_columns(sheet, order)[:1], order)
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError(f"{sheet.name} has no column of dates. Write them like 2024-12-25.")
    return times.strftime("%Y-%m-%d").unique().tolist()
