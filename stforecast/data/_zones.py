"""Local clocks: the times that they skip or repeat, and the zone behind times stored as UTC.

Local midnights that are stored as UTC lie 23, 24 or 25 hours apart. The days on which their hour
changes are those of one country's clock changes, so ``find_zone`` looks for a zone in which they
are regular again. Forecasts then get the right hour beyond the next change, and weekdays and
holidays the right date.
"""

import datetime
import re
from collections import Counter
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

CLOCK_CHANGE = pd.Timedelta(hours=1).as_unit("s")
# The zones that are named after a place. The rest are aliases and fixed offsets.
_ZONE_NAME = re.compile(
    r"(Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)(/[A-Za-z_-]+)+"
)
_N_PROBES = 48  # rows at clock changes, and as many others: enough to tell all zones apart


def converted(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The same instants in another zone. Times without a zone are taken for UTC."""
    return (times.tz_localize("UTC") if times.tz is None else times).tz_convert(zone)


def on_clock(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """What the zone's clock shows at these times."""
    return times if zone is None else converted(times, zone).tz_localize(None)


def localized(clock: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The first instant at which the zone's clock has reached each of these times."""
    if zone is None:
        return clock
    return clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward")


def is_skipped(clock: pd.DatetimeIndex, zone: Any) -> np.ndarray:
    """Whether the zone's clock jumps over each of these times."""
    return clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="NaT").isna()


def is_zone_name(name: str) -> bool:
    return _ZONE_NAME.fullmatch(name) is not None


@cache
def _zone_names() -> list[str]:
    return sorted(filter(is_zone_name, available_timezones()))


def find_zone(index: pd.DatetimeIndex) -> str | None:
    """A zone in which these times, a day or more apart, all have one time of day.

    Zones in which that is midnight come first. Those that are left may still differ in their next
    clock changes, and the changes that most of them have are taken.
    """
    probes = _probes(index.sort_values())
    if not probes:
        return None
    time_in = {name: _time_of_day(probes, ZoneInfo(name)) for name in _zone_names()}
    fitting = [name for name, time in time_in.items() if time == datetime.time(0)]
    fitting = fitting or [name for name, time in time_in.items() if time is not None]
    if not fitting:
        return None
    last = probes[-1]
    changes = {name: _changes_within_a_year(last, ZoneInfo(name)) for name in fitting}
    votes = Counter(changes.values())
    # In a tie, the clock is taken to go on changing, as it did in the data.
    usual = max(votes, key=lambda moves: (votes[moves], np.count_nonzero(np.diff(moves))))
    # The nearer a zone is to UTC, the likelier it keeps the dates of the index.
    return min(
        (name for name in fitting if changes[name] == usual),
        key=lambda name: abs(_offset(last, ZoneInfo(name))),
    )


def _probes(times: pd.DatetimeIndex) -> list[datetime.datetime]:
    """A few rows that tell zones apart, or none if the hour does not alternate between two."""
    clock = times.tz_localize(None)
    hours = pd.Series(clock - clock.normalize())
    commonest = hours.value_counts().index[:2]
    day = pd.Timedelta(days=1)
    if len(commonest) < 2 or pd.Series(times).diff().median() < day - CLOCK_CHANGE:
        return []
    usual = hours.isin(commonest).to_numpy()  # a stray row must not hide the zone
    times, hours = times[usual], hours[usual].to_numpy()
    changes = np.flatnonzero(hours[1:] != hours[:-1])[-_N_PROBES // 2 :]
    others = np.linspace(0, len(times) - 1, _N_PROBES).astype(int)
    rows = np.unique(np.concatenate([changes, changes + 1, others]))
    return list(converted(times[rows], datetime.UTC).floor("us").to_pydatetime())


def _time_of_day(probes: list[datetime.datetime], zone: ZoneInfo) -> datetime.time | None:
    """The time of day that all probes have in this zone, if they have one."""
    local = [probe.astimezone(zone) for probe in probes]
    usual = Counter(time.time() for time in local).most_common(1)[0][0]
    for time in local:
        # Python reads a time that the clock skips as the instant that it would have been.
        due = datetime.datetime.combine(time.date(), usual, zone)
        if time.time() != usual and due.timestamp() != time.timestamp():
            return None
    return usual


def _changes_within_a_year(start: datetime.datetime, zone: ZoneInfo) -> tuple[float, ...]:
    """For each day after ``start``, by how many seconds the clock has been moved since."""
    days = (start + datetime.timedelta(days=count) for count in range(366))
    first = _offset(start, zone)
    return tuple(_offset(day, zone) - first for day in days)


def _offset(time: datetime.datetime, zone: ZoneInfo) -> float:
    return (time.astimezone(zone).utcoffset() or datetime.timedelta()).total_seconds()
