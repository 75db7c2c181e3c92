"""Series in which a long run of one value is no fault.

A slow series, such as a water level in whole centimetres, changes by less than it is rounded to,
and so repeats. It gives itself away before the run: its last changes were as small as any that it
ever makes. Its runs may then be much longer. Other series hold a value again and again, as a
river's gauge holds an estimate while the river is frozen. Once that has happened several times, and
often, it is how the series is kept.
"""

from dataclasses import dataclass

import numpy as np

from stforecast.common import Field
from stforecast.faults._counting import sum_since

# A change is fine if it is one unit of the rounding, with room for the error of a float.
_FINE_UNITS = 1.5
_FINE_CHANGES = 3  # in a row; fewer happen by chance in any series of whole numbers
# Long runs are a habit after this many, if there has been one for every so many changes.
_HABIT_RUNS, _HABIT_CHANGES = 5, 1000


@dataclass(eq=False)
class Habits:
    """Arrays of shape ``(series,)``, which are replaced but never changed.

    Attributes
    ----------
    resolution
        The smallest change so far, and NaN before the first.
    fine_changes
        How many of the latest changes were about that small.
    long_runs
        How many runs were too long for the series' short repeats to explain.
    """

    resolution: np.ndarray
    fine_changes: np.ndarray
    long_runs: np.ndarray

    saved = tuple(
        Field(name, shape=("series",), gaps=True)
        for name in ("resolution", "fine_changes", "long_runs")
    )

    @classmethod
    def blank(cls, size: int) -> "Habits":
        return cls(np.full(size, np.nan), np.zeros(size), np.zeros(size))

    def is_slow(self, steps: np.ndarray) -> np.ndarray:
        """Whether the last changes were all fine, for each cell of ``(time, series)``.

        ``steps`` holds each reading's absolute change, and NaN where there is none.
        """
        smallest = np.fmin.reduce(steps)
        # Most series make no fine change in these rows: any change ends their count.
        is_slow = np.zeros(steps.shape, bool)
        may_be = ~(smallest > _FINE_UNITS * self.resolution) | (self.fine_changes > 0)
        own, counts = steps[:, may_be], np.zeros_like(self.fine_changes)
        resolution = np.fmin(np.fmin.accumulate(own), self.resolution[may_be])
        is_fine, is_coarse = own <= _FINE_UNITS * resolution, own > _FINE_UNITS * resolution
        in_a_row = sum_since(is_fine, is_coarse, self.fine_changes[may_be])
        is_slow[:, may_be], counts[may_be] = in_a_row >= _FINE_CHANGES, in_a_row[-1]
        self.resolution, self.fine_changes = np.fmin(self.resolution, smallest), counts
        return is_slow

    def holds_often(
        self, series: np.ndarray, onsets: np.ndarray, changes: np.ndarray
    ) -> np.ndarray:
        """Whether long runs are a habit, for each cell of ``(time, series)`` of these series.

        ``onsets`` marks where a run becomes long, and ``changes`` counts the changes so far.
        """
        counts = self.long_runs[series] + onsets.cumsum(0)
        self.long_runs = self.long_runs.copy()
        self.long_runs[series] = counts[-1]
        return (counts > _HABIT_RUNS) & (counts * _HABIT_CHANGES > changes)
