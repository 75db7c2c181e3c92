"""Steps without a fixed length, such as months and business days."""

from typing import Any

import numpy as np
import pandas as pd

_MOST_STEPS = 200_000


class CalendarSteps:
    """The times of a grid, listed once. pandas makes them one by one, which is slow."""

    def __init__(self, first: pd.Timestamp, step: Any, name: Any) -> None:
        self.step = step
        # The position of the first time that is listed, and the list.
        self.known = 0, pd.date_range(first, periods=1, freq=step, name=name)

    def covering(self, low: int, high: int) -> tuple[int, pd.DatetimeIndex]:
        """``known``, once it holds these positions."""
        origin, times = self.known
        if max(-low, high) > _MOST_STEPS:
            raise ValueError(
                f"A time lies over {_MOST_STEPS:,} steps of {self.step.freqstr} from the first."
            )
        if low >= origin and high < origin + len(times):
            return self.known
        before = max(origin - low, 0)
        earlier = pd.date_range(end=times[0], periods=before + 1, freq=self.step, name=times.name)
        after = max(high + 1 - origin - len(times), 0)
        later = pd.date_range(times[-1], periods=after + 1, freq=self.step, name=times.name)
        times = earlier[:-1].append([times, later[1:]]).as_unit(times.unit)
        self.known = origin - before, times
        return self.known

    def positions(self, index: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """The position of each time, and whether it lies between the steps."""
        origin, times = self.known
        before = after = 0
        if index.min() < times[0]:
            before = len(pd.date_range(index.min(), times[0], freq=self.step)) - 1
        if index.max() > times[-1]:
            after = len(pd.date_range(times[-1], index.max(), freq=self.step)) - 1
        origin, times = self.covering(origin - before, origin + len(times) - 1 + after)
        found = times.searchsorted(index).clip(max=len(times) - 1)
        return found + origin, np.asarray(times[found] != index)
