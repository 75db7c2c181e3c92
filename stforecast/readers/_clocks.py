"""Times of day as people write them."""

import re

import numpy as np
import pandas as pd

CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
_UNTIL = r" ?(?:-|–|to) ?"
_CLOCK_OR_SPAN = re.compile(rf"{CLOCK}(?:{_UNTIL}{CLOCK})?", re.I)
_DOTTED = re.compile(r"(\d\d?)\.(\d\d)\.(\d\d)")
_FIELDS = re.compile(
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    rf"(?: ?(?P<half>[ap])\.?m\.?)?(?:{_UNTIL}{CLOCK})?",
    re.I,
)


def is_clock(cell: str) -> bool:
    """A time of day, or a span of the day."""
    return bool(_CLOCK_OR_SPAN.fullmatch(cell))


def is_dotted_clock(cells: list[str]) -> bool:
    """18.00.00 is no date, which settles it for 10.10.10 in the same column."""
    found = [[*map(int, match.groups())] for cell in cells if (match := _DOTTED.fullmatch(cell))]
    clocks = [(h, m) for h, m, s in found if h <= 24 and m < 60 and s < 60]
    no_dates = sum(not h or not 0 < m < 13 for h, m in clocks)
    return len(clocks) == len(found) > len(cells) / 2 and 3 * no_dates > len(clocks)


def since_midnight(texts: list[str]) -> np.ndarray:
    """A duration for each text, and NaT for one that is no time of day."""
    return np.array([_microseconds(text) for text in texts], dtype="timedelta64[us]")


def _microseconds(text: str) -> int | None:
    if not (match := _FIELDS.fullmatch(text)):
        return None
    hour, minute, second = (int(match[field] or 0) for field in ("hour", "minute", "second"))
    half = (match["half"] or "").lower()
    if half == "a" and hour > 12:
        return None
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "p" else 0)
    # 24:00 is the end of the day.
    if (hour, minute) > (24, 0) or minute >= 60 or second >= 60:
        return None
    fraction = int((match["fraction"] or "").ljust(6, "0")[:6])
    return (3600 * hour + 60 * minute + second) * 10**6 + fraction


def parse_clocks(column: pd.Series, name: str) -> pd.TimedeltaIndex:
    """The time since midnight. A span of the day counts by its start."""
    codes, uniques = pd.factorize(column, use_na_sentinel=False)
    clocks = pd.TimedeltaIndex(since_midnight([str(text) for text in uniques])[codes])
    if clocks.hasnans:
        row = clocks.isna().argmax()
        raise ValueError(
            f"{name}, line {column.index[row]}: the time of day {column.iloc[row]!r} cannot be "
            "read. Write it like 14:00, or name other columns with time."
        )
    return clocks
