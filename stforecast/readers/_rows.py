"""What a row of a file is: data, a comment, or a note such as a row of units.

Most columns hold one kind of cell, numbers or times. A row is judged by whether it has these too.
"""

import re
from collections import Counter

from stforecast.common import some, warn
from stforecast.readers._numbers import MISSING, is_number
from stforecast.readers._times import is_time

_COMMENT = re.compile(r"#($|[ #!])")
_TIME_WORD = re.compile(r"\b(date|time|datum|zeit|fecha|year|day\b)", re.I)
_ANNOTATION = re.compile(r"#(group|datatype|default|constant|timezone)($| )")  # InfluxDB's

Rows = list[tuple[int, list[str]]]  # each with its line number


def is_data(cells: list[str]) -> bool:
    return all(c.lower() in MISSING or is_number(c) or is_time(c) for c in cells)


def padded(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))


def kind_of(cell: str) -> str | None:
    return "number" if is_number(cell) else "time" if is_time(cell) else None


def column_kinds(body: list[list[str]], used: list[int]) -> dict[int, str]:
    """The columns that mostly hold numbers or times."""
    body, kinds = body[:: max(len(body) // 20, 1)], {}
    for column in used:
        found = Counter(kind_of(row[column]) for row in body if row[column].lower() not in MISSING)
        if found and (kind := found.most_common(1)[0][0]):
            kinds[column] = kind
    return kinds


def fitting(cells: list[str], kinds: dict[int, str]) -> list[bool]:
    return [
        column < len(cells) and kind_of(cells[column]) == kind for column, kind in kinds.items()
    ]


def is_record(cells: list[str], kinds: dict[int, str]) -> bool:
    """Whether a row has its time or, in a table without times, data in place of its numbers."""
    if times := [column for column, kind in kinds.items() if kind == "time"]:
        return times[0] < len(cells) and is_time(cells[times[0]])
    return any(fitting(cells, kinds)) and is_data([cells[c] for c in kinds if c < len(cells)])


def without_comments(rows: Rows) -> Rows:
    """A header may start with "#" too: as NumPy writes it, or over a column of row numbers."""
    kept = []
    for place, row in enumerate(rows):
        cells = row[1]
        if not cells[0].startswith("#"):
            kept.append(row)
        elif _COMMENT.match(cells[0]):
            below = rows[place + 1][1] if place + 1 < len(rows) else []
            if _is_commented_header(cells, below, is_first=not kept):
                kept.append(row)
        elif not _ANNOTATION.match(cells[0]):
            kept.append(row)
    return kept


def _is_commented_header(cells: list[str], below: list[str], is_first: bool) -> bool:
    """Prose has spaces, and so may names. Those stand right above the data, and are as many."""
    names = cells if cells[-1] else cells[:-1]  # a separator may end each line
    if len(names) < 2 or not all(names):
        return False
    if not any(" " in name.lstrip("# ") for name in names):
        return True
    if names[0] == "#":
        return len(cells) >= len(below)
    names_time = any(map(_TIME_WORD.search, names))
    return is_first and names_time and len(cells) == len(below) and any(map(kind_of, below))


def split_at(rows: Rows, headings: list[list[str]]) -> list[Rows]:
    """The blocks between the repeats of the header, as in files that were joined end to end."""
    repeats = [place for place, (_, cells) in enumerate(rows) if cells in headings]
    starts, stops = [0, *(place + 1 for place in repeats)], [*repeats, len(rows)]
    return [rows[start:stop] for start, stop in zip(starts, stops, strict=True) if start < stop]


def without_notes(blocks: list[Rows], kinds: dict[int, str], name: str, most_words: float) -> Rows:
    """The blocks as one, without the units and footers at their ends: words in place of data."""

    def is_note(cells: list[str]) -> bool:
        words = [cell for cell in cells if cell.lower() not in MISSING]
        return (
            0 < len(words) <= most_words
            and not any(fitting(cells, kinds))
            and not all(map(kind_of, words))
        )

    kept: Rows = []
    notes: Rows = []
    for rows in blocks:
        start, stop = 0, len(rows)
        while kinds and start < stop and is_note(rows[start][1]):
            start += 1
        while kinds and start < stop and is_note(rows[stop - 1][1]):
            stop -= 1
        kept += rows[start:stop]
        notes += rows[:start] + rows[stop:]
    if not kept:
        return notes
    if notes:
        warn(
            f"{name}: the lines {some(line for line, _ in notes)} hold no data and are skipped: "
            f"{some(next(filter(None, cells))[:40] for _, cells in notes)}."
        )
    return kept
