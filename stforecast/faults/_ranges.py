"""Each series' range of accepted readings, and how far outside it a new reading may lie.

Distances are measured in *widths* of the range, which is its highest reading minus its lowest. So
they do not depend on a series' unit, and no distribution is assumed. A reading may lie at least
``_MIN_TOLERANCE`` widths outside the range. Two sorts of series break their records by more than
that when nothing is wrong, and are allowed more: skewed ones, and those with few readings so far.

A single reading far outside the range does not widen it, even if it passes. Otherwise each spike
that passed would make room for a larger one, and the series would soon accept them all. A real rise
goes on, and its second reading widens the range in full.

The range forgets. Time is cut into *epochs* of some thousand steps, and the range covers this epoch
and the one before. One old extreme thus does not hide later spikes for ever.

All thresholds here were set by hand. More tolerance masks fewer real records, and misses more
spikes.
"""

from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from stforecast.faults._cumulative import forward_filled
from stforecast.faults._per_series import PerSeries, series_field

_MIN_TOLERANCE = 1.5  # widths; a reading that is nearer to the range is never a spike

# The tolerance for skew is this factor times the root of the skew. It reaches _MIN_TOLERANCE where
# the mean lies a quarter of the width from an end of the range.
_SKEW_FACTOR = 0.75
_MAX_SKEW_TOLERANCE = 10  # widths; so that a series that is nearly always zero can still spike

# The extra tolerance of a short history is a power law in the number of readings.
_UNJUDGED_READINGS = 4  # the range of so few readings says next to nothing
_FIRST_EXTRA_TOLERANCE = 200  # widths, after one reading more than those
_EXTRA_TOLERANCE_DECAY = 1.2  # the exponent; a larger one trusts a short history sooner
_MIN_JUDGED_READINGS = 0.01  # in place of zero or fewer, to keep the power finite

# A reading that lies more than so many widths outside the range, after one that did not, is *lone*.
# It would more than double the range. A smaller distance misses fewer spikes, but flags more real
# readings, and sends more rows through the slow loop of the outlier rule. That loop skips all
# nearer readings, so this must not be above _MIN_TOLERANCE.
LONE_DISTANCE = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Deviation:
    """Where the readings of one row lie against their ranges. All arrays are ``(series,)``.

    Attributes
    ----------
    side
        1 above the range, -1 below it, and otherwise 0.
    distance
        The widths beyond the nearer end of the range. It is negative inside the range, and NaN
        where the reading is missing or there is no width yet.
    tolerance
        The largest distance that is no outlier.
    width
        The width of the range, in the series' unit.
    """

    side: np.ndarray
    distance: np.ndarray
    tolerance: np.ndarray
    width: np.ndarray


@dataclass(eq=False, kw_only=True)
class Ranges(PerSeries):
    """What the outlier rule knows of each series. All arrays are ``(series,)``.

    Attributes
    ----------
    low, high
        The extremes of the accepted readings, but for lone ones, in this epoch and the one before.
    epoch_low, epoch_high
        Those of this epoch alone.
    last
        The latest accepted reading.
    count, total
        The number and the sum of all accepted readings.
    n_repeats
        How many of them were equal to the one before.
    last_outlier
        The latest reading that was marked for lying too far from the range.
    streak
        The number of such outliers since the latest accepted reading, negative if they were below
        the range.
    """

    low: np.ndarray
    high: np.ndarray
    epoch_low: np.ndarray
    epoch_high: np.ndarray
    last: np.ndarray
    last_outlier: np.ndarray
    count: np.ndarray
    total: np.ndarray
    n_repeats: np.ndarray
    streak: np.ndarray

    saved = (
        series_field("low"),
        series_field("high"),
        series_field("epoch_low"),
        series_field("epoch_high"),
        series_field("last"),
        series_field("last_wild", attribute="last_outlier"),
        series_field("count"),
        series_field("total"),
        series_field("repeats", attribute="n_repeats"),
        series_field("streak"),
    )

    @classmethod
    def blank(cls, n_series: int) -> Self:
        return cls(
            low=np.full(n_series, np.nan),
            high=np.full(n_series, np.nan),
            epoch_low=np.full(n_series, np.nan),
            epoch_high=np.full(n_series, np.nan),
            last=np.full(n_series, np.nan),
            last_outlier=np.full(n_series, np.nan),
            count=np.zeros(n_series),
            total=np.zeros(n_series),
            n_repeats=np.zeros(n_series),
            streak=np.zeros(n_series),
        )

    @property
    def mean(self) -> np.ndarray:
        """The mean of the accepted readings, and 0 where there is none."""
        return self.total / np.maximum(self.count, 1)

    def measure(self, readings: np.ndarray, n_features: int) -> Deviation:
        """Compare one row, of shape ``(series,)``, with the ranges."""
        low, high = self._low_and_high(n_features)
        # The last reading counts in full, since it may be the start of a real rise.
        low, high = np.fmin(low, self.last), np.fmax(high, self.last)
        width = np.where(high > low, high - low, np.nan)
        side = np.zeros(len(readings), int)
        side[readings > high] = 1
        side[readings < low] = -1
        with np.errstate(invalid="ignore", divide="ignore"):
            distance = np.maximum(readings - high, low - readings) / width
            mean = self.total / self.count  # NaN without a reading, so that no skew is assumed
            skew = width / np.minimum(mean - low, high - mean)
            tolerance = _tolerance_for_skew(skew) + _tolerance_for_short_history(self.count)
        return Deviation(side=side, distance=distance, tolerance=tolerance, width=width)

    def accept(self, readings: np.ndarray) -> None:
        """Update the ranges with rows of shape ``(time, series)``, whose faults have been masked.

        A reading ends its series' streak of outliers.
        """
        if len(readings) == 0:
            return
        lowest, highest = np.fmin.reduce(readings), np.fmax.reduce(readings)
        self.low = np.fmin(self.low, lowest)
        self.high = np.fmax(self.high, highest)
        self.epoch_low = np.fmin(self.epoch_low, lowest)
        self.epoch_high = np.fmax(self.epoch_high, highest)

        is_observed = ~np.isnan(readings)
        self.count = self.count + is_observed.sum(axis=0)
        self.total = self.total + readings.sum(axis=0, where=is_observed)

        filled = forward_filled(readings, last_before=self.last)
        self.n_repeats = self.n_repeats + (readings == filled[:-1]).sum(axis=0)
        self.last = filled[-1].copy()  # a view would keep all rows in memory

        has_no_reading = np.isnan(lowest)
        self.streak = np.where(has_no_reading, self.streak, 0)

    def find_lone(self, readings: np.ndarray, deviation: Deviation) -> np.ndarray:
        """Which readings of one row ``(series,)`` are far outside, after one that was not."""
        side = deviation.side
        last_was_outside = np.where(side > 0, self.last > self.high, self.last < self.low)
        follows_outlier = np.sign(self.streak) == side
        is_far = (deviation.distance > LONE_DISTANCE) & ~np.isnan(readings) & (self.count > 0)
        return is_far & ~last_was_outside & ~follows_outlier

    def accept_row(self, readings: np.ndarray, is_left_out: np.ndarray) -> None:
        """Take in one row. Both arrays are ``(series,)``.

        A reading that is left out is counted, but its series' range stays as it is.
        """
        if not is_left_out.any():
            self.accept(readings[None])
            return
        before = copy(self)
        self.accept(readings[None])
        self.low = np.where(is_left_out, before.low, self.low)
        self.high = np.where(is_left_out, before.high, self.high)
        self.epoch_low = np.where(is_left_out, before.epoch_low, self.epoch_low)
        self.epoch_high = np.where(is_left_out, before.epoch_high, self.epoch_high)

    def start_epoch(self) -> None:
        """Forget the extremes from before the epoch that ends, unless a series was silent in it."""
        was_silent = np.isnan(self.epoch_low)
        self.low = np.where(was_silent, self.low, self.epoch_low)
        self.high = np.where(was_silent, self.high, self.epoch_high)
        self.epoch_low = np.full_like(self.low, np.nan)
        self.epoch_high = np.full_like(self.high, np.nan)

    def _low_and_high(self, n_features: int) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each range. A series that never varied gets its feature's, over all nodes."""
        has_varied = self.high > self.low
        if has_varied.all():
            return self.low, self.high
        n_nodes = len(self.low) // n_features
        feature_low = np.fmin.reduce(self.low.reshape(n_nodes, n_features))
        feature_high = np.fmax.reduce(self.high.reshape(n_nodes, n_features))
        low = np.where(has_varied, self.low, np.tile(feature_low, n_nodes))
        high = np.where(has_varied, self.high, np.tile(feature_high, n_nodes))
        return low, high


def _tolerance_for_skew(skew: np.ndarray) -> np.ndarray:
    """The widths by which each series may break its record, given the shape of its readings.

    ``skew``, of shape ``(series,)``, is the width over the distance from the mean to the nearer end
    of the range. It is 2 for a symmetric series, and large for one of rare peaks, such as rain,
    whose next record may be several times the last.
    """
    skew = np.nan_to_num(skew, nan=0.0).clip(min=0)  # negative if the mean has left the range
    return np.clip(_SKEW_FACTOR * np.sqrt(skew), _MIN_TOLERANCE, _MAX_SKEW_TOLERANCE)


def _tolerance_for_short_history(n_readings: np.ndarray) -> np.ndarray:
    """The extra widths for series whose range is still growing, of shape ``(series,)``.

    A sensor that starts at night has not yet shown its daytime level, so its first morning lies
    many widths above its range. The allowance fades as the readings come:

    ========  =======  ===  ==  ===  ====  ====
    readings  up to 4  5    10  24   100   500
    widths    50,000   200  23  5.5  0.84  0.12
    ========  =======  ===  ==  ===  ====  ====
    """
    n_judged = (n_readings - _UNJUDGED_READINGS).clip(min=_MIN_JUDGED_READINGS)
    return _FIRST_EXTRA_TOLERANCE / n_judged**_EXTRA_TOLERANCE_DECAY
