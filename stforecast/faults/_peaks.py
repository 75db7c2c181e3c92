"""Telling a peak that comes with a cycle from a spike.

A pump that runs for five minutes each night gives a reading far outside the range of all others.
The first one cannot be told from a fault. But faults do not keep a timetable, so a spike is real if
the series had one of about that height a whole cycle before. A cycle is the calendar's day, week or
year, one that the user has named, or the time between the series' last two spikes. Once a peak is
taken as real it widens the series' range, and later ones are no spikes at all.
"""

from dataclasses import dataclass

import numpy as np

from stforecast.common import Field

_REMEMBERED = 6  # spikes of a series, so that up to six different peaks a day are recognized
_JITTER = 1  # steps by which a peak may be early or late, as a timer is against a logger's clock
# The factor by which two heights may differ. With more, random spikes would match too often.
_HEIGHT_FACTOR = 2.0


@dataclass(eq=False)
class Peaks:
    """Each series' last spikes, the latest first. The arrays are replaced, but never changed.

    Spikes at consecutive steps count as one.

    Attributes
    ----------
    first, last : arrays of shape (series, spike)
        The positions at which a spike began and ended, and NaN where there has been none.
    height : array of shape (series, spike)
        Its largest distance from the series' mean, with the sign of its side.
    """

    first: np.ndarray
    last: np.ndarray
    height: np.ndarray

    saved = tuple(
        Field(name, shape=("series", _REMEMBERED), gaps=True)
        for name in ("first", "last", "height")
    )

    @classmethod
    def blank(cls, size: int) -> "Peaks":
        return cls(*np.full((3, size, _REMEMBERED), np.nan))

    def record(self, position: int, heights: np.ndarray, cycles: tuple[int, ...]) -> np.ndarray:
        """Remember the spikes of one step, and tell for each series whether its spike recurs.

        ``heights`` is ``(series,)``, and NaN where there is no spike.
        """
        series = np.flatnonzero(~np.isnan(heights))
        recurs = np.zeros(len(heights), bool)
        recurs[series] = self._recur(series, position, heights[series], cycles)
        self._remember(series, position, heights[series])
        return recurs

    def _recur(
        self, series: np.ndarray, position: int, heights: np.ndarray, cycles: tuple[int, ...]
    ) -> np.ndarray:
        first, last = self.first[series], self.last[series]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = heights[:, None] / self.height[series]
        alike = (ratio > 1 / _HEIGHT_FACTOR) & (ratio < _HEIGHT_FACTOR)
        alike &= last < position - 1  # the spike that is going on is no earlier one

        def had_one(steps_ago: int | np.ndarray) -> np.ndarray:
            then = position - steps_ago
            return (alike & (first - _JITTER <= then) & (then <= last + _JITTER)).any(1)

        own_cycle = first[:, :1] - first[:, 1:2]
        recurs = had_one(own_cycle) & alike[:, 0] & alike[:, 1]
        for cycle in cycles:
            recurs |= had_one(cycle)
        return recurs

    def _remember(self, series: np.ndarray, position: int, heights: np.ndarray) -> None:
        first, last, height = self.first.copy(), self.last.copy(), self.height.copy()
        new = series[last[series, 0] != position - 1]
        for array, start in (first, position), (last, position), (height, 0.0):
            array[new, 1:] = array[new, :-1]
            array[new, 0] = start
        last[series, 0] = position
        is_higher = np.abs(heights) > np.abs(height[series, 0])
        height[series[is_higher], 0] = heights[is_higher]
        self.first, self.last, self.height = first, last, height
