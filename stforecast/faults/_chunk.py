"""The rows that the rules judge together, and their verdicts so far."""

import numpy as np

from stforecast.faults._faults import Faults
from stforecast.faults._kinds import Kind


class Chunk:
    """Consecutive rows on their way through the rules.

    A reading that is marked as faulty is also masked in ``readings``. So no later rule marks it
    again, or takes it into its statistics.

    Parameters
    ----------
    start : int
        The position of the first row.
    values : array of shape (time, node, feature)
        The rows as they were reported. They are not written to.

    Attributes
    ----------
    readings : float64 array of shape (time, series)
        The readings that have passed so far. The others are NaN, like the gaps.
    limited_ranges : dict
        The outlier rule fills it for ``running_range``. A range is usually the running minimum and
        maximum of the readings, but ``Ranges.accept_row`` may keep it narrower. The keys are the
        rows where it did, counted from the chunk's first. Each value holds the low and the high
        ends of all ranges after that row, both ``(series,)``.
    """

    def __init__(self, start: int, values: np.ndarray) -> None:
        self.start = start
        self.readings = values.reshape(len(values), -1).astype(float)
        self.limited_ranges: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._values = values
        self._kinds = np.zeros(self.readings.shape, np.int8)  # zero is Kind.NONE

    @property
    def stop(self) -> int:
        """The position after the last row."""
        return self.start + len(self.readings)

    def mark(self, kind: Kind, is_faulty: np.ndarray, *, series: np.ndarray | None = None) -> None:
        """Mark readings as faults of one kind, and mask them in ``readings``.

        Parameters
        ----------
        kind : Kind
        is_faulty : boolean array of shape (time, series) or (time, listed series)
            It must be false where ``readings`` is NaN. Otherwise a gap would be listed as a fault,
            or an earlier rule's verdict be overwritten.
        series : integer array of shape (listed series,), optional
            The series that the columns of ``is_faulty`` stand for. By default, all.
        """
        if not is_faulty.any():
            return
        rows, columns = np.nonzero(is_faulty)
        if series is not None:
            columns = series[columns]
        self._kinds[rows, columns] = kind
        self.readings[rows, columns] = np.nan

    def mark_row(self, row: int, kinds: np.ndarray) -> None:
        """Mark the faults of one row. ``kinds`` has a ``Kind`` for each series."""
        series = np.flatnonzero(kinds)
        self._kinds[row, series] = kinds[series]
        self.readings[row, series] = np.nan

    def running_range(
        self, series: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ends of some series' ranges at each row, its own reading included.

        ``Ranges`` holds only their latest state, so the states within the chunk are rebuilt here.

        Parameters
        ----------
        series : integer array of shape (listed series,)
        low, high : arrays of shape (series,)
            The ends of all ranges before the chunk.

        Returns
        -------
        lows, highs : arrays of shape (time, listed series)
        """
        readings = self.readings[:, series]
        lows, highs = np.empty_like(readings), np.empty_like(readings)
        start = 0
        # The running extremes start again after each row at which a range's growth was limited.
        for last in [*self.limited_ranges, len(readings) - 1]:
            rows = slice(start, last + 1)
            lows[rows] = np.fmin(np.fmin.accumulate(readings[rows]), low[series])
            highs[rows] = np.fmax(np.fmax.accumulate(readings[rows]), high[series])
            low, high = self.limited_ranges.get(last, (low, high))
            start = last + 1
        return lows, highs

    def faults(self) -> Faults:
        """All that have been marked."""
        return Faults.marked(self.start, self._values, self._kinds.reshape(self._values.shape))
