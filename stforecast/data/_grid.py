"""The regular time grid under an index that may have gaps.

Steps under a day count elapsed time, so a clock change keeps them regular. Longer ones, the
*calendar steps*, are counted on the local clock: in times without a zone, which never skip or
repeat an hour. The zone is put on only when a step needs a label.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.tseries.offsets import Day, Tick

from stforecast.common import Field, ensure, some
from stforecast.data._calendar_steps import CalendarSteps, keeps_time_of_day
from stforecast.data._find_step import common_gap, find_delay, find_step
from stforecast.data._time_index import (
    StrayTimeError,
    as_time_index,
    check_stretch,
    check_time_index,
)
from stforecast.data._zones import (
    CLOCK_CHANGE,
    converted,
    find_zone,
    is_skipped,
    is_zone_name,
    localized,
    on_clock,
)

_DAY = pd.Timedelta(days=1)
_LONGEST_DELAY = 28 * _DAY  # a delay stays inside the shortest month
_LARGEST_LABEL = 2**63  # an index may hold any int64, such as nanoseconds since 1970
_MOST_WITH_FREQ = 256  # labels of a calendar step; pandas checks a frequency one time after another
# The steps of a week for business days, and else of a year, by pandas' name for the step.
_CYCLES = {
    "B": 5,
    "W": 52,
    **dict.fromkeys(("SMS", "SME"), 24),
    **dict.fromkeys(("M", "MS", "ME", "BMS", "BME"), 12),
    **dict.fromkeys(("Q", "QS", "QE", "BQS", "BQE"), 4),
}


@dataclass(frozen=True)
class TimeGrid:
    """Numbers the steps of a series. Position 0 is ``first``.

    Attributes
    ----------
    step : int or pandas offset
        An integer for an integer index.
    zone : str, optional
        The zone whose clock the calendar steps follow, if the index is not in that zone.
    delay : int, optional
        The nanoseconds from the midnight of a calendar step to its reading. ``first`` does not
        always tell, since a clock change may have moved it.
    """

    first: Any
    step: Any
    name: Any = None
    zone: str | None = None
    delay: int | None = None

    saved = (
        Field("first", (int, pd.Timestamp, pd.Period), largest=_LARGEST_LABEL),
        Field("step", (int, pd.offsets.BaseOffset), largest=_LARGEST_LABEL),
        Field("name", object),
        Field("zone", str, added=True),
        Field("delay", int, added=True, largest=_LONGEST_DELAY.value),
    )

    def check(self) -> None:
        ensure(self.zone is None or is_zone_name(self.zone), "a time zone is no name")
        has_clock = self.zone is not None or self.delay is not None
        ensure(not has_clock or self._has_calendar_steps, "the step follows no clock")
        numbered = isinstance(self.first, int)
        fits = (
            numbered == isinstance(self.step, int) and (self.step if numbered else self.step.n) > 0
        )
        ensure(
            fits and self.positions(self.labels([0, 1])).tolist() == [0, 1], "the step is not valid"
        )

    @classmethod
    def infer(cls, index: pd.Index) -> Self:
        """The grid of an index in any order, with any rows dropped."""
        check_time_index(index := as_time_index(index))
        try:
            return cls._in_zone(index, zone=None)
        except StrayTimeError:
            if not isinstance(index, pd.DatetimeIndex) or (zone := find_zone(index)) is None:
                raise
        return cls._in_zone(index, zone)

    @classmethod
    def _in_zone(cls, index: pd.Index, zone: str | None) -> Self:
        times = index if index.is_monotonic_increasing else index.sort_values()
        delay = None
        if isinstance(times, pd.PeriodIndex):
            step = times.freq
        elif isinstance(times, pd.DatetimeIndex):
            local = converted(times, ZoneInfo(zone)) if zone else times
            step = times.freq if times.freq is not None else find_step(local)
            if keeps_time_of_day(step):
                delay = find_delay(local, step).value
            else:
                zone = None
        else:
            step = common_gap(np.diff(times.to_numpy())) if len(times) > 1 else 1
        # Anchored in the middle first, so that an error blames the stray row and not the others.
        middle = cls(times[len(times) // 2], step, zone=zone, delay=delay)
        check_stretch(middle.positions(index, strict=True), index)
        first = int(times[0]) if isinstance(step, int) else times[0]
        return cls(first, step, index.name, zone, delay)

    @property
    def duration(self) -> pd.Timedelta | None:
        """The length of a step, where it has a fixed one."""
        if isinstance(self.step, Day):
            return self.step.n * _DAY
        return pd.Timedelta(self.step) if isinstance(self.step, Tick) else None

    @property
    def steps_per_day(self) -> int:
        """The number of time-of-day slots, at most one a minute; 0 without a time of day."""
        if self.duration is None or self.duration >= _DAY:
            return 0
        return min(round(_DAY / self.duration), 1440)

    @property
    def day_length(self) -> int:
        """The steps of a day, or 0 if that is no whole number."""
        return 0 if self.duration is None or _DAY % self.duration else _DAY // self.duration

    @property
    def year_length(self) -> int:
        """The steps of 52 weeks, or of 12 months; 0 without times, or for a step of a year."""
        if self.duration is not None:
            return round(364 * _DAY / self.duration) if self.duration <= 28 * _DAY else 0
        if isinstance(self.step, pd.offsets.BusinessDay):
            return 260 // self.step.n
        return 0 if self.has_weekdays or not self.periods else self.periods[-1]

    @property
    def labels_end_steps(self) -> bool:
        """Whether pandas labels a step of this kind, such as a week, by its last day."""
        if not isinstance(self.first, pd.Timestamp):
            return False
        return isinstance(self.step, pd.offsets.Week) or type(self.step).__name__.endswith("End")

    @property
    def has_weekdays(self) -> bool:
        if self.duration is None:
            return isinstance(self.step, pd.offsets.BusinessDay | pd.offsets.BusinessHour)
        return bool(self.duration < 7 * _DAY)

    @property
    def periods(self) -> tuple[int, ...]:
        """The cycles that the calendar suggests, in steps, shortest first."""
        if self.duration is not None:
            cycles = [_DAY / self.duration, 7 * _DAY / self.duration]
            cycles += [52] if self.duration == 7 * _DAY else []
        elif isinstance(self.step, int):
            cycles = []
        else:
            code = self.step.freqstr.lstrip("0123456789").split("-")[0]
            cycles = [_CYCLES.get(code, 0) / self.step.n]
        return tuple(int(c) for c in cycles if c >= 2 and c == int(c))

    def labels(self, positions: Any) -> pd.Index:
        """The index entries at these positions."""
        positions = np.asarray(positions, dtype=np.int64)
        if isinstance(self.step, int):
            return pd.Index(self.first + positions * self.step, name=self.name)
        if isinstance(self.first, pd.Period):
            ordinals = self.first.ordinal + positions * self.step.n
            return pd.PeriodIndex.from_ordinals(ordinals, freq=self.step, name=self.name)
        in_order = bool((np.diff(positions) == 1).all())
        if self._has_calendar_steps:
            return self._calendar_labels(positions, in_order)
        if in_order:
            return self._range(self.first + int(positions[0]) * self.step, len(positions))
        return pd.DatetimeIndex(self.first + self.duration * pd.Index(positions), name=self.name)

    def own_labels(self, index: pd.Index) -> pd.Index:
        """The entries as ``labels`` spells them. Of a panel's index, that is the last level."""
        times = self.labels(self.positions(index.get_level_values(-1)))
        if not isinstance(index, pd.MultiIndex):
            return times
        nodes = [index.get_level_values(level) for level in range(index.nlevels - 1)]
        return pd.MultiIndex.from_arrays([*nodes, times])

    def local_times(self, positions: Any) -> pd.Index:
        """The labels in the zone whose dates and weekdays count."""
        times = self.labels(positions)
        return times if self.zone is None else converted(times, self._clock_zone)

    def _calendar_labels(self, positions: np.ndarray, in_order: bool) -> pd.DatetimeIndex:
        clock = self._steps.times(positions).rename(self.name)
        zone = self._clock_zone
        if zone is not self.first.tz:
            return localized(clock, zone).tz_convert(self.first.tz)
        # sktime wants a frequency. pandas refuses one where the clock skips or repeats a step.
        is_quick = isinstance(self.step, Day) or len(positions) <= _MOST_WITH_FREQ
        is_on_step = (self.delay or 0) < _DAY.value  # the 5th and the 20th are on none of pandas'
        if in_order and is_quick and is_on_step:
            times = clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
            if not times.hasnans:
                return self._range(clock[0], len(clock), zone)
        return localized(clock, zone)

    def _range(self, start: pd.Timestamp, count: int, zone: Any = None) -> pd.DatetimeIndex:
        return pd.date_range(
            start, periods=count, freq=self.step, tz=zone, name=self.name, unit=start.unit
        )

    @property
    def _has_calendar_steps(self) -> bool:
        is_elapsed = isinstance(self.step, Tick) and not isinstance(self.step, Day)
        return isinstance(self.first, pd.Timestamp) and not is_elapsed

    @cached_property
    def _clock_zone(self) -> Any:
        """The zone on whose clock the calendar steps are counted."""
        return self.first.tz if self.zone is None else ZoneInfo(self.zone)

    @cached_property
    def _steps(self) -> CalendarSteps:
        start = on_clock(pd.DatetimeIndex([self.first]), self._clock_zone)[0]
        if self.delay is None:
            return CalendarSteps(start, self.step)
        delay = pd.Timedelta(self.delay).as_unit(start.unit)
        return CalendarSteps((start - delay).round("D"), self.step, delay)

    def _calendar_positions(
        self, index: pd.DatetimeIndex, strict: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The position of each time, and whether it lies between the steps."""
        clock = on_clock(index, self._clock_zone)
        reach = CLOCK_CHANGE if keeps_time_of_day(self.step) else pd.Timedelta(0).as_unit("s")
        found = self._steps.latest(clock + reach)
        due = self._steps.times(found)
        distance = abs(clock - due)
        is_stray = np.asarray(clock != due)
        if is_stray.any():
            is_stray &= ~((distance <= reach) & is_skipped(due, self._clock_zone))
            if not strict and self._may_hide_clock_changes:
                is_stray &= distance != reach
        return found, is_stray

    @property
    def _may_hide_clock_changes(self) -> bool:
        """Whether the labels may be local times that were stored as UTC, or at a fixed offset."""
        if self.first.tz is None:  # plain dates are no such times
            return self.zone is not None or self.first != self.first.normalize()
        return self.first.tz.utcoffset(None) is not None

    def positions(self, index: pd.Index, *, strict: bool = False) -> np.ndarray:
        """The position of each entry. Raises for one that lies between steps.

        In UTC, a calendar step may come an hour early or late, after a clock change that the grid
        does not know of. ``strict`` refuses that.
        """
        index = self._comparable(as_time_index(index))
        if isinstance(self.step, int):
            found, rest = np.divmod(index.to_numpy(np.int64) - self.first, self.step)
        elif isinstance(index, pd.PeriodIndex):
            found, rest = np.divmod(index.asi8 - self.first.ordinal, self.step.n)
        elif self._has_calendar_steps:
            found, rest = self._calendar_positions(index, strict)
        else:
            since = (index - self.first).to_numpy()
            found, rest = np.divmod(since, pd.Timedelta(self.step).to_timedelta64())
        if rest.any():
            row = int(np.flatnonzero(rest)[0])
            raise StrayTimeError(
                index[row],
                row,
                f"lies between the steps, which are {getattr(self.step, 'freqstr', self.step)} "
                f"apart ({np.count_nonzero(rest)} such in all). Correct it, or put the data on one "
                "grid with y.resample(step).mean().",
            )
        return found.astype(np.int64)

    def check_step(self, index: pd.Index) -> None:
        """Refuse new rows that have a step of their own. ``positions`` refuses most finer ones."""
        gaps, step = np.diff(self.positions(index)), getattr(self.step, "freqstr", self.step)
        least = gaps.min(initial=2**62)
        even = len(gaps) > 1 and (np.gcd.reduce(gaps) > 1 or np.mean(gaps <= 1.12 * least) > 0.7)
        declared = getattr(index, "freq", None) is not None and len(gaps) > 0
        if least == 0 or (least > 1 and (even or declared)):
            raise ValueError(
                f"The rows, such as {some(index[:3])}, are at another step than the model's, which "
                f"is {step}. Resample them, or fit a model at their step. If the rows between them "
                "are missing, add those as NaN."
            )

    def locate(self, label: Any) -> int:
        """The position of one label, which may be text such as ``"2014-10-19 14:00"``."""
        if isinstance(self.first, pd.Period):
            label = pd.Period(label, freq=self.step)
        elif isinstance(self.first, pd.Timestamp) and not isinstance(label, int | np.integer):
            label = pd.Timestamp(label)
            if label.tz is None and self._has_calendar_steps:
                label = localized(pd.DatetimeIndex([label]), self.first.tz)[0]
            elif label.tz is None:
                label = label.tz_localize(self.first.tz)
        return int(self.positions(pd.Index([label]))[0])

    def calendar(self, start: int, stop: int) -> np.ndarray:
        return self.calendar_at(np.arange(start, stop))

    def calendar_at(self, positions: np.ndarray) -> np.ndarray:
        """``(time, 2)``: the slot of the day and the weekday in local time."""
        times = self.local_times(positions)
        seconds = np.asarray(times.hour * 3600 + times.minute * 60 + times.second, dtype=np.int64)
        return np.stack([seconds * self.steps_per_day // 86400, times.day_of_week], axis=1)

    def _comparable(self, index: pd.Index) -> pd.Index:
        """The index in the grid's own type and time zone."""
        if isinstance(self.first, pd.Period) and isinstance(index, pd.DatetimeIndex):
            index = index.to_period(self.step)
        if isinstance(self.step, int):
            fits = pd.api.types.is_integer_dtype(index)
        elif isinstance(self.first, pd.Period):
            fits = isinstance(index, pd.PeriodIndex) and index.freq == self.step
        else:
            fits = isinstance(index, pd.DatetimeIndex)
            fits = fits and (index.tz is None) == (self.first.tz is None)
            if fits and index.tz is not None:
                index = index.tz_convert(self.first.tz)
        if not fits:
            raise ValueError(
                f"Times such as {index[0]!r} cannot be placed in a series that has times such as "
                f"{self.first!r}. Use the same kind of index, with a time zone in both or neither."
            )
        return index
