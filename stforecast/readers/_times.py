"""A column of times: written stamps, or numbers that stand for times or count steps.

A stamp is split into its date, its time of day and its offset from UTC. Even a million stamps have
few distinct dates and times of day, and each of those is parsed once.
"""

import re
from collections.abc import Callable
from datetime import timedelta, timezone
from typing import NoReturn

import numpy as np
import pandas as pd

from stforecast.readers._clocks import CLOCK, since_midnight
from stforecast.readers._dates import DATE, AmbiguousDateError, DateOrder, parse_dates

_STAMP = re.compile(
    rf"({DATE})(?:(?:,? +|T|_)({CLOCK}|\d\d)(?: ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?)?", re.I
)
_LONGEST = 80  # characters of a stamp, even of an interval with month names
_REWRITES = [
    (re.compile(pattern, re.I), new)
    for pattern, new in (
        (r" ?\([A-Z/]{3,9}\)", ""),  # the name of a zone
        (r"( +(-|–|to|bis) +|/(?=\d{4}-))\d.*", ""),  # the end of an interval
        (r"^(\d{4})(\d\d)(\d\d)(?=[T ])", r"\1-\2-\3"),
        (r"(?<=\dT)(\d\d)(\d\d)(\d\d)?", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}"),
        (r"(?<=\d[ T])(\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1:\2:\3"),
        (r"(?<=\d\d[ T])(\d\d?)\.(\d\d)$", r"\1:\2"),
        (r"^(\d{4})M(\d\d)$", r"\1-\2"),
        (r"^(\d{4})[- ]?Q([1-4])$", lambda m: f"{m[1]}-{3 * int(m[2]) - 2:02}"),
        # Chinese, Japanese and Korean put a sign after each number, and the weekday in brackets.
        (
            r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월](?: ?(\d\d?) ?[日일])?"
            r" ?(?:[(（]\w+[)）])? ?(?=(\d?))",
            lambda m: f"{m[1]}-{m[2]}-{m[3] or 1}{' ' if m[4] else ''}",
        ),
        (
            r"(\d\d?) ?[時时点시](?: ?(\d\d?) ?[分분])?(?: ?(\d\d?) ?[秒초])?$",
            lambda m: ":".join(f"{int(number or 0):02}" for number in m.groups()),
        ),
    )
]
_WHOLE = re.compile(r"-?\d{1,18}(\.0+)?")
_UNREADABLE = "cannot be read. Write it like 2024-01-31 14:00, or name another column with time."

Refuse = Callable[[int, str], NoReturn]  # raises for the text at a place, with this problem


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) >= _LONGEST:
        return None
    return _STAMP.fullmatch(cell) or _STAMP.fullmatch(_usual(cell))


def _usual(cell: str) -> str:
    """An interval as its start, and a rare spelling as the usual one."""
    for pattern, new in _REWRITES:
        cell = pattern.sub(new, cell)  # type: ignore[call-overload]
    return cell


def is_time(cell: str) -> bool:
    return _match(cell) is not None


def is_compact(column: pd.Series) -> bool:
    """Whether whole numbers are dates like 20240131, perhaps with the hour and more."""
    sample = column.iloc[:: max(len(column) // 200, 1)].astype(str)
    sample = sample[sample.str.fullmatch(r"(19|20)\d{6}(\d\d){0,3}")]
    enough = 2 * len(sample) > min(len(column), 200)
    return enough and _compact(sample.astype(np.int64)) is not None


def parse_times(
    column: pd.Series, name: str, order: DateOrder, is_intraday: bool = False
) -> pd.Index:
    """Dates and times, or whole numbers that count steps.

    ``is_intraday`` says that another column gives these dates several times of day each.
    """
    if column.dtype.kind == "M":
        if column.hasnans:
            raise ValueError(f"{name}, line {column.isna().idxmax()}: the time is missing.")
        return pd.DatetimeIndex(column)
    codes, uniques = pd.factorize(column.to_numpy(object), use_na_sentinel=False)
    texts = [str(unique) for unique in uniques]

    def refuse(place: int, problem: str) -> NoReturn:
        line = column.index[np.argmax(codes == place)]
        raise ValueError(f"{name}, line {line}: the time {texts[place]!r} {problem}")

    if (days := _spreadsheet_days(texts, str(column.name))) is not None:
        return days[codes]
    whole = np.array([_WHOLE.fullmatch(text) is not None for text in texts])
    if whole.mean() <= 0.5:
        return _from_stamps(texts, name, order, is_intraday, refuse)[codes]
    if not whole.all():
        refuse(int(whole.argmin()), _UNREADABLE)
    numbers = pd.Series([int(text.partition(".")[0]) for text in texts])
    return _from_whole_numbers(numbers)[codes]


def _from_stamps(
    texts: list[str], name: str, order: DateOrder, is_intraday: bool, refuse: Refuse
) -> pd.DatetimeIndex:
    # Each distinct date, time of day and zone gets a number, in the order of the file.
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    zones: dict[str, int] = {}
    date_of, clock_of, zone_of = np.empty((3, len(texts)), dtype=np.intp)
    for place, text in enumerate(texts):
        if (match := _match(text)) is None:
            refuse(place, _UNREADABLE)
        date, clock, zone = match.groups("")
        date_of[place] = dates.setdefault(date, len(dates))
        clock_of[place] = clocks.setdefault(clock or "00", len(clocks))
        zone_of[place] = zones.setdefault(zone, len(zones))

    try:
        days = parse_dates([*dates], name, order, is_intraday or len(texts) > len(dates))
    except AmbiguousDateError as error:
        refuse(
            int(np.argmax(date_of == error.place)),
            "may have the day or the month first. Set dayfirst to true or false.",
        )
    times = pd.DatetimeIndex(days[date_of] + since_midnight([*clocks])[clock_of])
    if times.hasnans:
        place = int(times.isna().argmax())
        has_order = re.match(r"\d\d?[-/.]\d", texts[place]) and np.isnat(days[date_of[place]])
        way = ", or set dayfirst or yearfirst" if has_order else ""
        refuse(place, f"does not exist. Correct it{way}.")

    zoned = zone_of != zones.get("", -1)
    if not zoned.any():
        return times
    if not zoned.all():
        is_odd = zoned != (zoned.mean() > 0.5)
        refuse(int(is_odd.argmax()), "differs from the rest in having a zone.")
    minutes = np.array([_minutes_east(zone) for zone in zones])[zone_of]
    if (beyond := np.abs(minutes) >= 24 * 60).any():
        refuse(int(beyond.argmax()), "has an offset of a day or more. Correct it.")
    times = (times - minutes.astype("timedelta64[m]")).tz_localize("UTC")
    if np.ptp(minutes) == 0:
        return times.tz_convert(timezone(timedelta(minutes=int(minutes[0]))))
    return times


def _minutes_east(zone: str) -> int:
    if zone[0] not in "+-":
        return 0
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return -minutes if zone[0] == "-" else minutes


def _spreadsheet_days(texts: list[str], header: str) -> pd.DatetimeIndex | None:
    """Dates that lost their format, from 1982 to 2064. Whole ones might as well count steps."""
    if not all(map(re.compile(r"[345]\d{4}([.,]\d+)?").fullmatch, texts)):
        return None
    days = pd.Series([float(text.replace(",", ".")) for text in texts])
    if (days % 1 == 0).all() and not re.search("date|datum", header, re.I):
        return None
    seconds = pd.to_timedelta((days * 86_400).round().astype(np.int64), unit="s")
    return pd.DatetimeIndex(pd.Timestamp("1899-12-30") + seconds).as_unit("us")


def _compact(numbers: pd.Series) -> pd.Index | None:
    for digits in 8, 10, 12, 14:
        if (numbers // 10 ** (digits - 4)).between(1900, 2100).all():
            days, clock = divmod(numbers * 10 ** (14 - digits), 10**6)
            dates = pd.to_datetime(days.astype(str), format="%Y%m%d", errors="coerce")
            hours, minutes, seconds = clock // 10**4, clock // 100 % 100, clock % 100
            if not dates.hasnans and ((clock <= 240000) & (minutes < 60) & (seconds < 60)).all():
                since = pd.to_timedelta(3600 * hours + 60 * minutes + seconds, unit="s")
                return pd.DatetimeIndex(dates + since).as_unit("us")
    return None


def _from_whole_numbers(numbers: pd.Series) -> pd.Index:
    """20240131, 2024013114, seconds or milliseconds since 1970, or else steps."""
    if (times := _compact(numbers)) is not None:
        return times
    for unit, factor in ("s", 1), ("ms", 1000):
        if numbers.between(3e8 * factor, 4.2e9 * factor).all():
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit, utc=True)).as_unit("us")
    return pd.Index(numbers)
