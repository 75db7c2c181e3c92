"""The regular time grid under an index that may have gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import Day, Tick

from stforecast.common import Field, ensure, some
from stforecast.data._calendar_steps import CalendarSteps

_DAY = pd.Timedelta(days=1)
# A grid may be this many times longer than the rows that fill it, or this many steps in any case.
_MAX_STRETCH, _ALWAYS_ALLOWED = 20, 10_000
_MOST_WITH_FREQ = 256  # labels of a calendar step; pandas checks a frequency one time after another


class StrayTimeError(ValueError):
    """A time that does not fit the others. A reader of files replaces the row by the line."""

    def __init__(self, time: Any, row: int, problem: str) -> None:
        super().__init__(time, row, problem)
        self.time, self.row, self.problem = time, row, problem

    def __str__(self) -> str:
        return f"The time {self.time} (row {self.row}) {self.problem}"


@dataclass(frozen=True)
class TimeGrid:
    """Numbers the steps of a series. Position 0 is ``first``.

    ``step`` is an integer for an integer index and a pandas offset otherwise. Steps under a day
    count elapsed time, so a clock change keeps them regular; longer ones follow the local calendar.
    """

    first: Any
    step: Any
    name: Any = None

    saved = (
        Field("first", (int, pd.Timestamp, pd.Period)),
        Field("step", (int, pd.offsets.BaseOffset)),
        Field("name", object),
    )

    def check(self) -> None:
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
        check_time_index(index)
        times = index if index.is_monotonic_increasing else index.sort_values()
        if isinstance(times, pd.PeriodIndex):
            step = times.freq
        elif isinstance(times, pd.DatetimeIndex):
            step = times.freq if times.freq is not None else _datetime_step(times)
        else:
            step = _common_gap(np.diff(times.to_numpy())) if len(times) > 1 else 1
        # Anchored in the middle first, so that an error blames the stray row and not the others.
        positions = cls(times[len(times) // 2], step).positions(index)
        check_stretch(positions, index)
        return cls(int(times[0]) if isinstance(step, int) else times[0], step, index.name)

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
            known = {"B": 5, "W": 52, "M": 12, "MS": 12, "ME": 12, "Q": 4, "QS": 4, "QE": 4}
            cycles = [known.get(code, 0) / self.step.n]
        return tuple(int(c) for c in cycles if c >= 2 and c == int(c))

    def labels(self, positions: Any) -> pd.Index:
        """The index entries at these positions."""
        positions = np.asarray(positions, dtype=np.int64)
        if isinstance(self.step, int):
            return pd.Index(self.first + positions * self.step, name=self.name)
        if isinstance(self.first, pd.Period):
            ordinals = self.first.ordinal + positions * self.step.n
            return pd.PeriodIndex.from_ordinals(ordinals, freq=self.step, name=self.name)
        low, high = int(positions.min()), int(positions.max())
        in_order = high - low + 1 == len(positions) and (np.diff(positions) == 1).all()
        if self.duration is None:
            origin, known = self._steps.covering(low, high)
            span = known[low - origin : high + 1 - origin]
            if in_order and len(span) <= _MOST_WITH_FREQ:
                return self._range(span[0], len(span))
        elif in_order or isinstance(self.step, Day):
            span = self._range(self._after(low), high - low + 1)
        else:
            return pd.DatetimeIndex(
                self.first + self.duration * pd.Index(positions), name=self.name
            )
        return span if in_order else span[positions - low]

    def _after(self, count: int) -> pd.Timestamp:
        if count and isinstance(self.step, Day):  # before pandas 3, a Day is always 24 hours
            return self.first + pd.DateOffset(days=count * self.step.n)
        return self.first + count * self.step if count else self.first

    def _range(self, start: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        return pd.date_range(start, periods=count, freq=self.step, name=self.name, unit=start.unit)

    @cached_property
    def _steps(self) -> CalendarSteps:
        return CalendarSteps(self.first, self.step, self.name)

    def positions(self, index: pd.Index) -> np.ndarray:
        """The position of each entry. Raises for one that lies between steps."""
        index = self._comparable(index)
        if isinstance(self.step, int):
            found, rest = np.divmod(index.to_numpy(np.int64) - self.first, self.step)
        elif isinstance(index, pd.PeriodIndex):
            found, rest = np.divmod(index.asi8 - self.first.ordinal, self.step.n)
        elif self.duration is not None:
            by_wall_clock = isinstance(self.step, Day)
            since = _naive(index, by_wall_clock) - _naive(self.first, by_wall_clock)
            found, rest = np.divmod(since.to_numpy(), self.duration.to_timedelta64())
        else:
            found, rest = self._steps.positions(index)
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
            if label.tz is None:
                label = label.tz_localize(self.first.tz)
        return int(self.positions(pd.Index([label]))[0])

    def calendar(self, start: int, stop: int) -> np.ndarray:
        return self.calendar_at(np.arange(start, stop))

    def calendar_at(self, positions: np.ndarray) -> np.ndarray:
        """``(time, 2)``: the slot of the day and the weekday in local time."""
        times = self.labels(positions)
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


def check_time_index(index: pd.Index) -> None:
    """Refuse an index that cannot number time steps."""
    if len(index) == 0:
        raise ValueError("The data has no rows.")
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.dtype.kind not in "iu":
        raise TypeError(
            f"The index must hold times or integers, but has the type {index.dtype} "
            f"({index[0]!r}). Convert it with pandas.to_datetime, or set the time column as index."
        )
    if index.hasnans:
        rows = np.flatnonzero(index.isna())
        raise ValueError(f"The rows {some(rows)} have no time. Give them one or drop them.")
    if not index.is_unique:
        raise ValueError(
            f"The index has duplicate times: {some(index[index.duplicated()].unique())}. Merge "
            "them, as with y.groupby(level=0).mean(), or set a time zone if a clock change is why."
        )


def check_stretch(positions: np.ndarray, index: pd.Index) -> None:
    """Refuse a stray time before the grid that would reach it is allocated."""
    length = int(np.ptp(positions)) + 1
    if length > max(_MAX_STRETCH * len(positions), _ALWAYS_ALLOWED):
        row = int(np.abs(positions - np.median(positions)).argmax())
        raise StrayTimeError(
            index[row],
            row,
            f"lies far from the rest: {len(positions):,} rows would need a grid of {length:,} "
            f"steps, and at most {_MAX_STRETCH} steps a row are allowed. Correct or drop that row.",
        )


def _naive(times: Any, by_wall_clock: bool) -> Any:
    if times.tz is None:
        return times
    return times.tz_localize(None) if by_wall_clock else times.tz_convert(None)


def _common_gap(gaps: np.ndarray) -> int:
    """The smallest gap that is not rare: longer ones are dropped rows, rarer ones stray times."""
    sizes, counts = np.unique(gaps, return_counts=True)
    return int(sizes[counts >= 0.2 * counts.max()][0])


def _datetime_step(times: pd.DatetimeIndex) -> Any:
    if len(times) < 2:
        return Day()
    local = _naive(times, by_wall_clock=True)
    clock = pd.Series(local - local.normalize())
    usual = local[(clock == clock.mode()[0]).to_numpy()]
    if len(usual) < 0.9 * len(local) or not usual.is_unique:
        return to_offset(pd.Timedelta(_common_gap(np.diff(times.asi8)), unit=times.unit))
    days = _common_gap(np.diff(usual.to_numpy().astype("datetime64[D]").astype(np.int64)))
    if days >= 28 and (usual.is_month_start.all() or usual.is_month_end.all()):
        months = _common_gap(np.diff(usual.year * 12 + usual.month))
        return (pd.offsets.MonthBegin if usual[0].day == 1 else pd.offsets.MonthEnd)(months)
    if days >= 28 and usual.day.nunique() == 1:
        return pd.DateOffset(months=_common_gap(np.diff(usual.year * 12 + usual.month)))
    skips_weekends = (usual.day_of_week < 5).all() and (usual[-1] - usual[0]).days >= 7
    return pd.offsets.BusinessDay() if days == 1 and skips_weekends else Day(days)
