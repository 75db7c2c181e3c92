"""Steps of the calendar, such as days, months and business days, on a clock without a zone."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.offsets import Day, Tick

_MOST_STEPS = 200_000
_NO_DELAY = pd.Timedelta(0).as_unit("s")
_OFFICE_HOUR = pd.Timestamp("2001-01-01 10:00")  # any time on a working day would do


def keeps_time_of_day(step: Any) -> bool:
    """Whether this offset moves by whole days of the calendar, unlike hours or business hours."""
    if isinstance(step, Day | Tick):
        return isinstance(step, Day)
    return all((_OFFICE_HOUR + count * step).time() == _OFFICE_HOUR.time() for count in (1, 2))


class CalendarSteps:
    """The times ``start + position * step + delay``.

    Days are computed. Other steps are listed once, since pandas makes them one by one.
    """

    def __init__(self, start: pd.Timestamp, step: Any, delay: pd.Timedelta = _NO_DELAY) -> None:
        self.start, self.step, self.delay = start, step, delay
        # The position of the first time that is listed, and the list.
        self._known = 0, pd.date_range(start, periods=1, freq=step, unit=start.unit)

    def times(self, positions: np.ndarray) -> pd.DatetimeIndex:
        if isinstance(self.step, Day):
            days = (positions * self.step.n).astype("m8[D]")
            return pd.DatetimeIndex((self.start + self.delay).to_datetime64() + days)
        origin, listed = self._covering(int(positions.min()), int(positions.max()))
        return listed[positions - origin] + self.delay

    def latest(self, times: pd.DatetimeIndex) -> np.ndarray:
        """The position of the last step at or before each of these times."""
        times = times - self.delay
        if isinstance(self.step, Day):
            return (times - self.start).to_numpy() // np.timedelta64(self.step.n, "D")
        origin, listed = self._known
        low, high = origin, origin + len(listed) - 1
        if times.min() < listed[0]:
            low -= len(pd.date_range(times.min(), listed[0], freq=self.step)) + 1
        if times.max() > listed[-1]:
            high += len(pd.date_range(listed[-1], times.max(), freq=self.step)) - 1
        origin, listed = self._covering(low, high)
        return origin + np.searchsorted(listed.to_numpy(), times.to_numpy(), side="right") - 1

    def _covering(self, low: int, high: int) -> tuple[int, pd.DatetimeIndex]:
        """The list and its first position, once it holds these positions."""
        origin, times = self._known
        if max(-low, high) > _MOST_STEPS:
            raise ValueError(
                f"A time lies over {_MOST_STEPS:,} steps of {self.step.freqstr} from the first."
            )
        if low >= origin and high < origin + len(times):
            return origin, times
        before = max(origin - low, 0)
        earlier = pd.date_range(end=times[0], periods=before + 1, freq=self.step)
        after = max(high + 1 - origin - len(times), 0)
        later = pd.date_range(times[-1], periods=after + 1, freq=self.step)
        times = earlier[:-1].append([times, later[1:]]).as_unit(times.unit)
        self._known = origin - before, times
        return origin - before, times
