"""A name of its own for each column, where the header repeats one.

Names repeat because the header has several rows, such as one of stations above one of what they
measure. The rows that tell the columns apart then give each column a node and a feature. If there
are no such rows, the repeated names are numbered as pandas does it.
"""

from collections import Counter

import numpy as np
import pandas as pd

from stforecast.common import some, warn
from stforecast.readers._names import may_be_node
from stforecast.readers._numbers import is_number, is_numeric

Pairs = dict[str, tuple[str, str]]  # a column's name, and its node and feature


def from_several_rows(rows: list[list[str]], numeric: list[int]) -> tuple[list[str], Pairs] | None:
    """The names and the pairs of a header's rows, which are all of one length.

    ``numeric`` are the columns of numbers. ``None`` says that the rows do not tell them apart.
    """
    # The first column may hold the titles of the header's rows, above the name of the time.
    columns = [column for column in numeric if column > 0]
    levels = [row for row in rows if any(row[column] for column in columns)]
    if len(levels) < 2:
        return None
    levels[0] = _spread(levels[0], levels[1])
    labels = {column: tuple(row[column] for row in levels if row[column]) for column in columns}
    if len(set(labels.values())) < len(labels):
        return None

    # A column with the labels of another and one more, such as "quality", is a remark on that one.
    whole = {found for found in labels.values() if len(found) > 1}
    readings = [c for c in columns if labels[c] in whole and labels[c][:-1] not in whole]
    if not readings:
        return None
    names = [next(filter(None, reversed(cells)), "") for cells in zip(*rows, strict=True)]
    for column in columns:
        names[column] = " / ".join(labels[column])
    nodes, *features = _telling(levels, readings)
    if len(features) == 1 and may_be_node(features[0][0]) and not may_be_node(nodes[0]):
        nodes, features = features[0], [nodes]  # the titles of the rows say so
    pairs = {
        names[column]: (nodes[column], " / ".join(filter(None, (row[column] for row in features))))
        for column in readings
    }
    return names, pairs


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """A merged cell is saved in its first column alone, and holds for those behind it too."""
    spread = list(upper)
    for column in range(2, len(upper)):
        if not upper[column] and lower[column] and lower[column - 1]:
            spread[column] = spread[column - 1]
    return spread


def _telling(levels: list[list[str]], columns: list[int]) -> list[list[str]]:
    """The rows that each tell more columns apart, which a row of units does not. At least two."""
    kept: list[int] = []
    n_groups = 1
    for place in range(len(levels)):
        groups = {tuple(levels[row][column] for row in [*kept, place]) for column in columns}
        if len(groups) > n_groups:
            kept.append(place)
            n_groups = len(groups)
    spare = [place for place in range(len(levels)) if place not in kept]
    return [levels[place] for place in sorted((kept + spare)[: max(len(kept), 2)])]


def named_once(table: pd.DataFrame, name: str, strict: bool) -> pd.DataFrame:
    """Number the repeated names. With ``strict``, those of readings are refused.

    A column of words, such as a status, may stand beside each reading under one name.
    """
    again = np.flatnonzero(table.columns.duplicated())
    readings = [c for c in again if is_numeric(table.iloc[:, c]) and table.iloc[:, c].any()]
    twice = [*dict.fromkeys(table.columns[readings])]
    if twice and (strict or any(map(is_number, twice))):
        raise ValueError(
            f"{name}: the header has {some(twice)} twice. Give each column its own "
            "name, or set header or skip_rows if this line is no header."
        )
    names, taken = [*table.columns], set(table.columns)
    copies: Counter[str] = Counter()
    for column in again:
        label = names[column]
        copies[label] += 1
        number = copies[label] if column in readings else column
        while f"{label}.{number}" in taken:
            number += 1
        names[column] = f"{label}.{number}"
        taken.add(names[column])
    if twice:
        warn(
            f"{name}: the header has {some(twice)} twice. The later columns are named "
            f"{some(names[column] for column in readings)}."
        )
    return table.set_axis(names, axis=1)
