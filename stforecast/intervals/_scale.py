"""The expected size of an error by a simple formula, which needs few errors to be fitted.

::

    size = factor of the series * its recent mean change * height ** power

The mean change from step to step follows the noise of a series as it drifts. The *height* is that
of the forecast above the series' recent low, relative to that of the recent mean. It lets a rush
hour have a wider interval than the night. The power is chosen among three by the quantile loss.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.intervals._arrays import node_padding
from stforecast.intervals._recent import RecentReadings

# Noise that ignores the level, that grows as in Poisson counts, and that is proportional to it.
_POWERS = (0.0, 0.5, 1.0)
_LOSS_LEVELS = (0.05, 0.95)  # the powers are compared on the default interval, of 90%

# A series that has lately been constant may move again, so its size must not be zero.
_FLOOR_IN_DEVIATIONS = 0.002
# This share of the recent variation is added to both heights, so that a forecast at the low keeps
# a size above zero. A larger share makes the size depend less on the forecast.
_HEIGHT_MARGIN = 0.1
_MAX_HEIGHT = 100.0  # an outlier can make a forecast huge, and the size must not follow it

# A factor is a mean, so one outlier could set it. Each term is capped at a multiple of a quantile.
_CAP_QUANTILE = 0.9
_CAP_MULTIPLE = 100
# A series' factor is shrunk towards that of all series, which counts as this many origins.
_PRIOR_ORIGINS = 10


def size_floor(deviation: np.ndarray) -> np.ndarray:
    """What is added to each series' recent variation, from its deviation ``(node, feature)``."""
    return _FLOOR_IN_DEVIATIONS * deviation


@dataclass(frozen=True, eq=False)
class ChangeScale:
    """The fitted parts of the formula.

    Attributes
    ----------
    power : float
    factor : array of shape (node, feature)
    """

    power: float
    factor: np.ndarray

    saved = (Field("power", float), Field("factor", shape=("node", "feature")))

    def check(self) -> None:
        ensure(0 <= self.power <= 1, "the power of the intervals' scale is not between 0 and 1")

    @classmethod
    def fit(
        cls,
        recent: RecentReadings,
        deviation: np.ndarray,
        forecasts: np.ndarray,
        errors: np.ndarray,
    ) -> Self:
        """Fit the factors for each power, and keep the scale with the least quantile loss.

        Parameters
        ----------
        recent, deviation, forecasts
            As in ``size``.
        errors : array of shape (origin, step, node, feature)
            NaN for those that do not count.
        """
        candidates = []
        losses = []
        for power in _POWERS:
            without_factors = cls(power, factor=np.ones_like(deviation))
            sizes = without_factors.size(recent, deviation, forecasts)
            ratios = np.abs(errors / sizes)
            scale = cls(power, factor=_series_factors(ratios))
            sizes = scale.size(recent, deviation, forecasts)
            candidates.append(scale)
            losses.append(_quantile_loss(errors, sizes))
        return candidates[losses.index(min(losses))]

    def size(
        self, recent: RecentReadings, deviation: np.ndarray, forecasts: np.ndarray
    ) -> np.ndarray:
        """The expected size of each forecast's error.

        Parameters
        ----------
        recent : RecentReadings
            At the origins of the forecasts.
        deviation : array of shape (node, feature)
            The standard deviation in training. It stands in for an unknown mean change.
        forecasts : array of shape (origin, step, node, feature)

        Returns
        -------
        array of shape (origin, step, node, feature)
        """
        change = np.where(np.isnan(recent.mean_change), deviation, recent.mean_change)
        change = change + size_floor(deviation)

        mean_above_low = recent.mean - recent.low
        margin = _HEIGHT_MARGIN * (mean_above_low + change)
        height = (np.maximum(forecasts - recent.low, 0) + margin) / (mean_above_low + margin)
        height = np.nan_to_num(height, nan=1.0).clip(max=_MAX_HEIGHT)
        return self.factor * change * height**self.power

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, which get the mean factor."""
        return replace(self, factor=np.pad(self.factor, node_padding(count), mode="mean"))

    def moved(self, places: np.ndarray) -> Self:
        """For other nodes, as in ``Tracker.moved``."""
        return replace(self, factor=self.with_nodes(1).factor[places])


def _series_factors(ratios: np.ndarray) -> np.ndarray:
    """``(node, feature)``: each series' mean ratio, shrunk towards the mean of all series.

    ``ratios`` is ``(origin, step, node, feature)``: absolute errors over their sizes.
    """
    high_ratio = np.nanquantile(ratios, _CAP_QUANTILE)
    if high_ratio != 0:  # where nearly all forecasts are exact, a cap would erase the other errors
        ratios = ratios.clip(max=_CAP_MULTIPLE * high_ratio)
    overall_mean = np.nanmean(ratios)
    if overall_mean == 0:
        overall_mean = 1.0
    n_prior = _PRIOR_ORIGINS * ratios.shape[1]
    totals = np.nansum(ratios, axis=(0, 1))
    counts = np.isfinite(ratios).sum(axis=(0, 1))
    return (totals + n_prior * overall_mean) / (counts + n_prior)


def _quantile_loss(errors: np.ndarray, sizes: np.ndarray) -> float:
    """The pinball loss of the interval that these sizes would give. Both have the same shape."""
    loss = 0.0
    for level in _LOSS_LEVELS:
        score_quantile = np.nanquantile(errors / sizes, level)
        above = errors - sizes * score_quantile
        loss += np.nanmean(np.maximum(level * above, (level - 1) * above))
    return loss
