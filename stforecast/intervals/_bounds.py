"""The last corrections to predicted quantiles, in the units of the data.

``forecasts`` is ``(origin, step, node, feature)`` in each function.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stforecast.engines import zero_if_below
from stforecast.intervals._recent import RecentReadings
from stforecast.intervals._zeros import Zeros

# An interval starts to widen when the window has under this share of its usual readings.
_ENOUGH_READINGS = 0.5
# The error of a forecast from no readings at all, in standard deviations of the series. It would
# be 1 for the series' mean, and the root of 2 for a reading that has nothing to do with the target.
_ERROR_WITHOUT_READINGS = 1.5

# No bound lies further from the forecast than this many ranges of its series. So nothing that goes
# wrong in the sizes, the common quantiles or the factors can make an interval run away.
_MAX_RANGES = 2.0
# As a share of the forecast: the range of a constant series, whose forecast may have been rounded.
_MIN_RELATIVE_RANGE = 1e-6


def deviation_for_missing_readings(observed_share: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """That of a further, normal error where the forecast had few recent readings to go on.

    Parameters
    ----------
    observed_share : array of shape (origin, 1, node, feature)
        The readings in the window, as a share of those that the series usually has.
    deviation : array of shape (node, feature)
        The standard deviation in training.

    Returns
    -------
    array of shape (origin, 1, node, feature)
    """
    shortage = (1 - observed_share / _ENOUGH_READINGS).clip(min=0)  # 1 for an empty window
    return _ERROR_WITHOUT_READINGS * shortage * deviation


@dataclass(frozen=True, eq=False)
class Support:
    """The values that each reading can take. All arrays have the shape of the forecasts.

    Attributes
    ----------
    low, high : array
    zero_threshold : array
        No value lies between zero and this.
    is_whole : array of bool
    """

    low: np.ndarray
    high: np.ndarray
    zero_threshold: np.ndarray
    is_whole: np.ndarray

    @classmethod
    def around(
        cls,
        forecasts: np.ndarray,
        recent: RecentReadings,
        *,
        training_range: np.ndarray | None,
        nonnegative: bool,
        zeros: Zeros | None,
    ) -> Self:
        """One that holds the forecasts.

        Parameters
        ----------
        forecasts : array
        recent : RecentReadings
        training_range : array of shape (node, feature), or None
            With None, the width has no limit.
        nonnegative : bool
            No reading in training was negative. A series that has recently had one is exempt.
        zeros : Zeros or None
        """
        reach = np.inf if training_range is None else _reach(forecasts, recent, training_range)
        low, high = forecasts - reach, forecasts + reach
        if nonnegative:
            low = np.maximum(low, np.where(recent.low < 0, -np.inf, np.minimum(forecasts, 0)))
        if zeros is None:
            return cls(low, high, np.zeros(forecasts.shape), np.zeros(forecasts.shape, bool))
        # A small forecast that is not zero must stay the median.
        threshold = np.minimum(zeros.threshold, np.where(forecasts > 0, forecasts, np.inf))
        return cls(low, high, threshold, zeros.is_whole(forecasts))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The possible values nearest to these, whose last axes are those of the forecasts."""
        values = zero_if_below(values, self.zero_threshold)
        if self.is_whole.any():
            values = np.where(self.is_whole, np.rint(values) + 0.0, values)  # -0.0 + 0.0 is 0.0
        return np.minimum(np.maximum(values, self.low), self.high)


def _reach(forecasts: np.ndarray, recent: RecentReadings, training_range: np.ndarray) -> np.ndarray:
    """How far a quantile may lie from its forecast: a multiple of the series' range.

    The range is that in training, or else that of the recent readings and the forecast together, if
    that is more.
    """
    recent_range = np.fmax(recent.high, forecasts) - np.fmin(recent.low, forecasts)
    ranges = np.maximum(training_range, recent_range)
    return _MAX_RANGES * np.maximum(ranges, _MIN_RELATIVE_RANGE * np.abs(forecasts))
