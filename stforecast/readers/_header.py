"""Where the table is in a file: under titles, a header and units, and above a footer."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from stforecast.common import plain, some, warn
from stforecast.readers._header_names import Pairs, from_several_rows, named_once
from stforecast.readers._names import PARTS, time_like
from stforecast.readers._numbers import is_number
from stforecast.readers._rows import (
    Rows,
    column_kinds,
    fitting,
    is_data,
    is_record,
    kind_of,
    padded,
    split_at,
    without_comments,
    without_notes,
)
from stforecast.readers._times import is_time

SAMPLE = 500  # lines that settle the separator and the header
_PREAMBLE = 200  # lines above a table of times
_TIME_NAME = re.compile(r"date|time|datum|zeit|fecha", re.I)
_MOST_HEADER_ROWS = 6  # above and below the one that was found


def under_header(
    rows: Rows, name: str, header: bool | None, labelled: bool
) -> tuple[pd.DataFrame, bool, Pairs]:
    """The cells under the header, whether there is one, and the pairs of one with several rows.

    Empty columns beside the table are dropped. A ``labelled`` table, such as a list of edges, may
    have rows of words that are no notes.
    """
    rows = without_comments(rows)
    if not rows:
        raise ValueError(f"{name} has only comments.")
    sample = [cells for _, cells in rows[-SAMPLE:][::-1]]
    sample = [cells for cells in sample if any(map(kind_of, cells[:50]))] or sample
    width = Counter(map(len, sample)).most_common(1)[0][0]
    body = [cells for _, cells in rows[len(rows[:SAMPLE]) // 2 : SAMPLE] if len(cells) == width]
    used = [column for column in range(width) if any(cells[column] for cells in body)] or [0]
    kinds = column_kinds([cells for cells in sample if len(cells) == width], used[:200])

    first = _above_times(rows, used, kinds) if header is not False else None
    first = _below_titles(rows, used) if first is None else first
    if header is not False and not labelled:
        first = _below_metadata(rows, first, used, kinds, width)
    line, names = rows[first]
    if header is None:
        below = [cells for _, cells in rows[first + 1 : SAMPLE]]
        header = not _is_like_the_rest(names, kinds) and _has_header(names, below, name, line)
    pairs: Pairs = {}
    if header:
        start = first + 1
        headings = [] if is_data(names) else [names]
        if not labelled and (several := _several_rows(rows, first, kinds, width)):
            start, headings, names, pairs = several
        blocks, width = split_at(rows[start:], headings), len(names)
    else:
        blocks, names = [rows[first:]], [str(column) for column in range(width)]
    if not blocks:
        raise ValueError(f"{name} has a header and no data.")
    rows = without_notes(blocks, kinds, name, 1 if labelled else np.inf)
    for line, cells in rows:
        if any(cells[width:]):
            raise ValueError(
                f"{name}, line {line}: {len(cells)} fields where {width} are expected. "
                "Quote numbers that hold the separator, or set sep or skip_rows."
            )
    if short := [line for line, cells in rows if len(cells) < max(used) + 1]:
        warn(f"{name}: the lines {some(short)} end early; the rest is missing.")
    grid = np.array([padded(cells, width) for _, cells in rows], dtype=object)
    keep = [c for c in range(width) if (header and names[c]) or grid[:, c].any()]
    columns = pd.Index([names[c] for c in keep] if header else map(str, range(len(keep))))
    table = pd.DataFrame(grid[:, keep], [line for line, _ in rows], columns, dtype=object)
    return named_once(table, name, strict=labelled), header, pairs


def _below_metadata(
    rows: Rows, first: int, used: list[int], kinds: dict[int, str], width: int
) -> int:
    """A small table about the site may stand above the header, and be as wide or wider."""

    def names_time(cells: list[str]) -> bool:
        return any(plain(c) and (time_like(c) or plain(c) in PARTS["year"]) for c in cells)

    is_wider = any(rows[first][1][width:])
    if not kinds or (names_time(rows[first][1]) and not is_wider):
        return first
    has_values = False  # whether the rows in between hold the values of such a table
    for place in range(first + 1, min(len(rows), _PREAMBLE)):
        cells = rows[place][1]
        fits = len(cells) > used[-1] and not any(cells[used[-1] + 1 :])
        if fits and is_record(cells, kinds):
            break
        has_names = fits and all(cells[column] for column in used) and not any(map(kind_of, cells))
        # Any one of these signs also fits a header above a row of units.
        if has_names and sum([names_time(cells), has_values, is_wider]) >= 2:
            return place
        has_values = has_values or any(map(kind_of, cells))
    return first


def _several_rows(
    rows: Rows, first: int, kinds: dict[int, str], width: int
) -> tuple[int, list[list[str]], list[str], Pairs] | None:
    """If names repeat: where the data starts, the header's rows, and their names and pairs."""
    below = range(first + 1, min(first + _MOST_HEADER_ROWS + 1, len(rows)))
    start = next((place for place in below if is_record(rows[place][1], kinds)), None)
    if start is None:
        return None
    body = [cells for _, cells in rows[start : start + SAMPLE] if len(cells) == width]
    names = padded(rows[first][1], width)
    if len(set(names)) == width or not body:
        return None
    # An empty column counts if it has a name: its sensor may start later.
    found = column_kinds(body, [*range(width)])
    is_empty = [not any(cells[column] for cells in body) for column in range(width)]
    numeric = [c for c in range(width) if found.get(c) == "number" or (is_empty[c] and names[c])]
    if len({names[column] for column in numeric}) == len(numeric):
        return None
    top = first
    # A merged cell at the end of a row may leave that row short, but a title has one cell.
    while top > max(first - _MOST_HEADER_ROWS, 0) and any(rows[top - 1][1][1:]):
        if rows[top - 1][0] != rows[top][0] - 1:  # an empty line ends the header
            break
        top -= 1
    headings = [cells for _, cells in rows[top:start]]
    named = from_several_rows([padded(cells, width) for cells in headings], numeric)
    return None if named is None else (start, headings, *named)


def _is_like_the_rest(cells: list[str], kinds: dict[int, str]) -> bool:
    """A row with text is no header if it has times, or fractions, where the others have them."""
    sure = any(kinds[c] == "time" or "." in cells[c] for c in kinds if c < len(cells))
    return sure and all(fitting(cells, kinds))


def _above_times(rows: Rows, used: list[int], kinds: dict[int, str]) -> int | None:
    """The header of a table with times: a full row above them, at best one that names the time."""
    column = next((column for column, kind in kinds.items() if kind == "time"), None)
    if column is None:
        return None
    full = []
    for place, (_, cells) in enumerate(rows[:_PREAMBLE]):
        if len(cells) <= used[-1]:
            continue
        if is_time(cells[column]) and any(map(is_number, cells)):
            break
        if all(cells[c] for c in used[1:]) and not any(cells[used[-1] + 4 :]):
            full += [] if is_data(cells) and cells[0] else [place]
    named = [
        place
        for place in full
        if _TIME_NAME.search(rows[place][1][column]) and not is_time(rows[place][1][used[-1]])
    ]
    return named[0] if named else None


def _below_titles(rows: Rows, used: list[int]) -> int:
    def is_title(cells: list[str]) -> bool:
        """A header names every column but perhaps the index; a data row has only data."""
        blank = [column for column in used if column >= len(cells) or not cells[column]]
        if not blank or (blank == used[:1] and len(used) > 1):
            return False
        return len(cells) <= used[-1] or (len(used) - len(blank) <= 2 and not is_data(cells))

    first = next((index for index, (_, cells) in enumerate(rows[:30]) if not is_title(cells)), 0)
    if first and any(sum(map(bool, c)) > 1 and is_data(c) for _, c in rows[:first]):
        first = 0  # no title, but short rows: they are reported below
    return first


def _has_header(first: list[str], below: list[list[str]], name: str, line: int) -> bool:
    """A line of distinct whole numbers may be sensor ids."""
    if not first[0] and not any(not row[0] for row in below):
        return True  # an index without a name
    if not is_data(first):
        return True
    cells = [cell for cell in first if cell]
    if not all(map(str.isdecimal, cells)) or len(set(cells)) < len(cells) or not below:
        return False
    if cells == [str(number) for number in range(len(cells))] and len(cells) > 2:
        return True
    if len(cells) > 1 and not any(all(map(str.isdecimal, filter(None, row))) for row in below):
        return True
    raise ValueError(
        f"{name}, line {line}: these whole numbers may be node ids or data. Set header to true or "
        "false."
    )
