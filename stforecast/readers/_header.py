"""Where the table is in a file: under titles, a header and units, and above a footer."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from stforecast.common import some, warn
from stforecast.readers._numbers import MISSING, is_number, is_numeric
from stforecast.readers._times import is_time

SAMPLE = 500  # lines that settle the separator and the header
_PREAMBLE = 200  # lines above a table of times
_TIME_NAME = re.compile(r"date|time|datum|zeit|fecha", re.I)

Rows = list[tuple[int, list[str]]]  # each with its line number


def is_data(cells: list[str]) -> bool:
    return all(c.lower() in MISSING or is_number(c) or is_time(c) for c in cells)


def under_header(
    rows: Rows, name: str, header: bool | None, labelled: bool
) -> tuple[pd.DataFrame, bool]:
    """The cells under the header, without empty columns beside it, and whether there is one.

    A ``labelled`` table, such as a list of edges, may have rows of words that are no notes.
    """
    rows = [row for row in rows if not re.match(r"#($|[ #!])", row[1][0]) or _is_full(row[1])]
    if not rows:
        raise ValueError(f"{name} has only comments.")
    sample = [cells for _, cells in rows[-SAMPLE:][::-1]]
    sample = [cells for cells in sample if any(map(_kind, cells[:50]))] or sample
    width = Counter(map(len, sample)).most_common(1)[0][0]
    body = [cells for _, cells in rows[len(rows[:SAMPLE]) // 2 : SAMPLE] if len(cells) == width]
    used = [column for column in range(width) if any(cells[column] for cells in body)] or [0]
    kinds = _kinds([cells for cells in sample if len(cells) == width], used[:200])

    first = _above_times(rows, used, kinds) if header is not False else None
    first = _below_titles(rows, used) if first is None else first
    line, names = rows[first]
    if header is None:
        below = [cells for _, cells in rows[first + 1 : SAMPLE]]
        header = not _is_like_the_rest(names, kinds) and _has_header(names, below, name, line)
    if header:
        rows = [row for row in rows[first + 1 :] if row[1] != names or is_data(names)]
        width = len(names)
    else:
        rows, names = rows[first:], [str(column) for column in range(width)]
    if not rows:
        raise ValueError(f"{name} has a header and no data.")
    rows = _without_notes(rows, kinds, name, 1 if labelled else np.inf)
    for line, cells in rows:
        if any(cells[width:]):
            raise ValueError(
                f"{name}, line {line}: {len(cells)} fields where {width} are expected. "
                "Quote numbers that hold the separator, or set sep or skip_rows."
            )
    if short := [line for line, cells in rows if len(cells) < max(used) + 1]:
        warn(f"{name}: the lines {some(short)} end early; the rest is missing.")
    grid = np.array(
        [cells[:width] + [""] * (width - len(cells)) for _, cells in rows], dtype=object
    )
    keep = [c for c in range(width) if (header and names[c]) or grid[:, c].any()]
    columns = pd.Index([names[c] for c in keep] if header else map(str, range(len(keep))))
    table = pd.DataFrame(grid[:, keep], [line for line, _ in rows], columns, dtype=object)
    return _named_once(table, name), header


def _kind(cell: str) -> str | None:
    return "number" if is_number(cell) else "time" if is_time(cell) else None


def _kinds(body: list[list[str]], used: list[int]) -> dict[int, str]:
    """The columns that mostly hold numbers or times."""
    body, kinds = body[:: max(len(body) // 20, 1)], {}
    for column in used:
        found = Counter(_kind(row[column]) for row in body if row[column].lower() not in MISSING)
        if found and (kind := found.most_common(1)[0][0]):
            kinds[column] = kind
    return kinds


def _fits(cells: list[str], kinds: dict[int, str]) -> list[bool]:
    return [column < len(cells) and _kind(cells[column]) == kind for column, kind in kinds.items()]


def _is_like_the_rest(cells: list[str], kinds: dict[int, str]) -> bool:
    """A row with text is no header if it has times, or fractions, where the others have them."""
    sure = any(kinds[c] == "time" or "." in cells[c] for c in kinds if c < len(cells))
    return sure and all(_fits(cells, kinds))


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


def _without_notes(rows: Rows, kinds: dict[int, str], name: str, most_words: float) -> Rows:
    """Rows at either end with words, and no data, where the others have data: units and footers."""

    def is_note(cells: list[str]) -> bool:
        words = [cell for cell in cells if cell.lower() not in MISSING]
        return (
            0 < len(words) <= most_words
            and not any(_fits(cells, kinds))
            and not all(map(_kind, words))
        )

    kept = (place for place, (_, cells) in enumerate(rows) if not is_note(cells))
    if not kinds or (start := next(kept, None)) is None:
        return rows
    stop = next(place for place in range(len(rows), 0, -1) if not is_note(rows[place - 1][1]))
    if notes := rows[:start] + rows[stop:]:
        warn(
            f"{name}: the lines {some(line for line, _ in notes)} hold no data and are skipped: "
            f"{some(next(filter(None, cells))[:40] for _, cells in notes)}."
        )
    return rows[start:stop]


def _named_once(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A column of words, such as a status, may stand beside each reading under one name."""
    again = np.flatnonzero(table.columns.duplicated())
    texts = [c for c in again if not is_numeric(table.iloc[:, c]) or not table.iloc[:, c].any()]
    if twice := [table.columns[c] for c in again if c not in texts]:
        raise ValueError(
            f"{name}: the header has {some(dict.fromkeys(twice))} twice. Give each column its own "
            "name, or set header or skip_rows if this line is no header."
        )
    names = [f"{label}.{c}" if c in texts else label for c, label in enumerate(table.columns)]
    return table.set_axis(names, axis=1)


def _is_full(cells: list[str]) -> bool:
    """A header may start with "#", as NumPy writes it, but a comment has no fields."""
    return len(cells) > 1 and all(cells) and not any(" " in cell.lstrip("# ") for cell in cells)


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
