"""Rows that sum up the others, and are no readings.

A total stands either in place of a time, in a row of its own, or in place of a node, in a long
table. Both are dropped with a warning.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from stforecast.common import some, warn
from stforecast.readers._date_spellings import is_unknown_week
from stforecast.readers._names import total_like
from stforecast.readers._numbers import MISSING, is_number
from stforecast.readers._records import Records
from stforecast.readers._sheet import Sheet
from stforecast.readers._timestamps import is_time

_MOST_ROWS_SEARCHED = 10_000  # cell by cell, which is slow; with more, the column holds no times
_FEWEST_NODES = 3  # a total, and two nodes that it adds up
# A published total may be rounded, and may cover a node that has gaps. So it need only be within
# this share of the sum, in this share of its readings.
_SUM_TOLERANCE = 0.02
_LEAST_MATCHING_SUMS = 0.8


def without_total_rows(sheet: Sheet, time_columns: list[str]) -> Sheet:
    """Drop the rows that say "Total" for a time, and the notes below the last time."""
    if not time_columns or sheet.cells[time_columns[0]].dtype != object:
        return sheet
    cells = sheet.cells
    is_dropped = _is_total_or_note(cells, time_columns[0])
    for name in time_columns[1:]:  # such as "Total" for the month, beside a year
        totals = list(filter(total_like, map(str, cells[name].unique())))
        is_dropped |= cells[name].isin(totals).to_numpy()
    if is_dropped.all() or not is_dropped.any():
        return sheet
    warn(
        f"{sheet.name}: lines without a time are skipped as totals or notes: "
        f"{some(cells.index[is_dropped])}."
    )
    return replace(sheet, cells=cells[~is_dropped])


def _is_total_or_note(cells: pd.DataFrame, time_column: str) -> np.ndarray:
    """A boolean for each row. Other words in place of a time stay, and cause an error later."""
    codes, distinct = pd.factorize(cells[time_column])
    texts = np.asarray(distinct)
    is_word = np.array(
        [not (text[:1].isdigit() or is_time(text) or is_number(text)) for text in texts]
    )
    is_total = np.array([is_unknown_week(text) for text in texts])
    is_total[is_word] = [total_like(text) for text in texts[is_word]]

    has_word = is_word[codes]
    is_below_last_time = np.logical_and.accumulate(has_word[::-1])[::-1]
    is_dropped = is_total[codes] | is_below_last_time
    # The word "Total" may stand in another column, or the row may be all dashes.
    for row in np.flatnonzero(has_word & ~is_dropped)[:_MOST_ROWS_SEARCHED]:
        row_cells = [str(cell) for cell in cells.iloc[row]]
        is_blank = all(cell.lower() in MISSING for cell in row_cells)
        is_dropped[row] = is_blank or any(map(total_like, row_cells))
    return is_dropped


def without_total_node(frame: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Drop a node of a long table that is named like a total and is the sum of the others.

    ``frame`` is the wide table of the records, with ``(node, feature)`` columns if they have nodes.
    """
    if "node" not in records.keys:
        return frame
    nodes = records.keys["node"].unique()
    if len(nodes) < _FEWEST_NODES:
        return frame
    for node in filter(total_like, nodes):
        others = frame.drop(columns=node, level=0)
        if _is_sum(frame[node], others):
            warn(
                f"{records.name}: the rows of {node!r} are the sum of the others, and are skipped."
            )
            return others.set_axis(others.columns.remove_unused_levels(), axis=1)
    return frame


def _is_sum(total: pd.DataFrame, others: pd.DataFrame) -> bool:
    """``total`` is ``(time, feature)``, and ``others`` has ``(node, feature)`` columns."""
    sums = others.T.groupby(level=1).sum(min_count=1).T
    matches = np.isclose(total, sums[total.columns], rtol=_SUM_TOLERANCE)
    return bool(matches[total.notna()].mean() > _LEAST_MATCHING_SUMS)
