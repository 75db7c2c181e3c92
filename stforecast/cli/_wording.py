"""Numbers, times and changes, written for people."""

import math
from typing import Any

import pandas as pd

_DIGITS = 4  # as in the page's tables
_DAY = pd.Timedelta(days=1)


def number(value: float) -> str:
    if not math.isfinite(value):
        return "none"
    return f"{value:,.0f}" if abs(value) >= 10 ** (_DIGITS - 1) else f"{value:.{_DIGITS}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def day(time: Any) -> str:
    return f"{time:%Y-%m-%d}" if isinstance(time, pd.Timestamp) else f"step {time}"


def moment(time: Any, among: pd.Index) -> str:
    """With the time of day, unless all times ``among`` which it stands are whole days."""
    if not isinstance(among, pd.DatetimeIndex):
        return day(time)
    clock = among.tz_localize(None)
    if (clock == clock.normalize()).all():
        return day(time)
    return f"{time:%Y-%m-%d %H:%M:%S}" if clock.second.any() else f"{time:%Y-%m-%d %H:%M}"


def span(times: pd.Index) -> str:
    return f"{moment(times[0], times)} to {moment(times[-1], times)}"


def steps(count: int, duration: pd.Timedelta | None) -> str:
    """So many steps of that duration, in the largest unit that fits, such as "24 hours"."""
    if duration is not None:
        length = count * duration
        if length % _DAY == pd.Timedelta(0) and (length > _DAY or duration == _DAY):
            return counted(length.days, "day")
        for unit in "hour", "minute":
            n_units, rest = divmod(length, pd.Timedelta(1, unit))
            if not rest:
                return counted(n_units, unit)
    return counted(count, "step")


def change(before: float, after: float, is_signed: bool) -> str:
    """In percent, or as a difference where a percentage would mean little."""
    if is_signed or before <= 0:
        return f"{'+' if after >= before else '-'}{number(abs(after - before))}"
    return f"{after / before - 1:+.0%}"
