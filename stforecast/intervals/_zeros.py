"""The distribution of a reading that may well be exactly zero.

A forecast plus a scaled error says that half of the readings lie above the forecast. At a bus stop
that nine hours in ten see no passenger, that is far from true. Two kinds of series get more care.

- A series that is often zero has a threshold, under which a quantile is zero (``engines._zeros``).
- A series of *small counts* gets whole numbers as quantiles. Where its forecast is 0, the forecast
  says nothing of how rare an event is. The reading then follows a geometric distribution, whose
  mean, the *rate*, comes from the recent counts::

      rate = the series' recent mean * how busy all such series were at that time of day and week

  The geometric distribution is nearly Poisson's at a low rate, with the somewhat longer tail that
  real counts have. Both factors are shrunk as by a gamma prior, so that no rate is zero.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Table
from stforecast.engines import (
    MOST_ROUNDED_ERROR,
    RARE_MEAN,
    cycles_to_reach,
    has_rare_counts,
    is_whole,
    mean,
    sampled_rows,
    zero_thresholds,
)
from stforecast.intervals._arrays import node_padding, steps_up_to
from stforecast.intervals._levels import LEVELS, interpolate

_PRIOR_EVENTS = 1.0  # the mean in training counts as this many of a series' recent events
_PRIOR_PROFILE_EVENTS = 5.0  # a flat profile counts as this many events at each time
_EXPONENTIAL_QUANTILES = -np.log1p(-LEVELS)


@dataclass(frozen=True, eq=False)
class Zeros:
    """What the training rows say of each series' zeros. Both arrays are ``(node, feature)``.

    Attributes
    ----------
    threshold : array
        A positive quantile under it is zero.
    mean_count : array
        The mean of a series of small counts, and 0 for any other series.
    """

    threshold: np.ndarray
    mean_count: np.ndarray

    saved = (
        Field("threshold", shape=("node", "feature")),
        Field("mean_count", shape=("node", "feature")),
    )

    def check(self) -> None:
        ensure((self.mean_count >= 0).all(), "a mean count is negative")

    @classmethod
    def fit(cls, table: Table, mean_errors: np.ndarray) -> Self:
        """``mean_errors`` is ``(node, feature)``: the mean absolute error of each series."""
        rows = sampled_rows(table)
        is_count = mean_errors < MOST_ROUNDED_ERROR
        candidates = rows[:, is_count]
        are_counts = is_whole(candidates) & ~(candidates < 0).any(axis=0)
        mean_count = np.zeros(rows.shape[1:])
        mean_count[is_count] = np.where(are_counts, mean(candidates), 0.0)
        # A counter that has only been zero may have been unlucky: it is given half an event.
        awaits_events = has_rare_counts(rows) & (mean(rows) == 0)
        mean_count[awaits_events] = 0.5 / len(rows)
        return cls(zero_thresholds(rows), mean_count)

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, which get no such care."""
        padding = node_padding(count)
        return type(self)(np.pad(self.threshold, padding), np.pad(self.mean_count, padding))

    def is_whole(self, forecasts: np.ndarray) -> np.ndarray:
        """Where the quantiles around forecasts ``(..., node, feature)`` are whole numbers.

        Only a whole forecast can be their median.
        """
        return (self.mean_count > 0) & (forecasts == np.rint(forecasts))

    def least_sizes(self, forecasts: np.ndarray) -> np.ndarray:
        """For the errors of forecasts ``(..., node, feature)``: a rare event may fail to come.

        Its series has had next to no errors, so its expected sizes alone would make it certain.
        """
        return np.where(
            (self.mean_count > 0) & (self.mean_count < RARE_MEAN), np.fmax(forecasts, 0), 0
        )

    def rates(
        self, table: Table, origins: np.ndarray, forecasts: np.ndarray, window: int
    ) -> np.ndarray:
        """The mean of each reading that follows a geometric distribution, and 0 for the others.

        ``forecasts`` and the result are ``(origin, step, node, feature)``.
        """
        rates = np.zeros(forecasts.shape)
        is_rare = (self.mean_count > 0) & (forecasts == 0)
        if not is_rare.any():
            return rates
        series = self.mean_count > 0
        periods = [period for period in table.schema.grid.periods if period <= window]
        steps = steps_up_to(forecasts.shape[1])
        for rate, origin in zip(rates, origins, strict=True):
            counts = table.take(origin + np.arange(1 - window, 1))[:, series]
            n_seen = (~np.isnan(counts)).sum(axis=0)
            n_prior = _PRIOR_EVENTS / self.mean_count[series]
            levels = (np.nansum(counts.clip(min=0), axis=0) + _PRIOR_EVENTS) / (n_seen + n_prior)
            rate[:, series] = _profile(counts, levels, periods, steps)[:, None] * levels
        # From a mean of 1 on, the median is no longer 0.
        return np.where(is_rare & (rates < 1), rates, 0.0)


def _profile(
    counts: np.ndarray, levels: np.ndarray, periods: list[int], steps: np.ndarray
) -> np.ndarray:
    """``(step,)``: how many times their usual events the series had at the same time before.

    Parameters
    ----------
    counts : array of shape (row, series)
        The rows up to the origin.
    levels : array of shape (series,)
        The mean of each series.
    periods : list of int
        The calendar's, shortest first. Each corrects what the one before has found.
    steps : array of shape (step,)
    """
    events = np.nansum(counts.clip(min=0), axis=1)
    expected = ~np.isnan(counts) @ levels
    profile = np.ones(len(steps))
    for period in periods:
        ages = np.arange(len(counts) // period)[:, None]
        rows = len(counts) - 1 + steps - period * (cycles_to_reach(steps, period) + ages)
        n_found, n_expected = events[rows].sum(axis=0), profile * expected[rows].sum(axis=0)
        profile *= (n_found + _PRIOR_PROFILE_EVENTS) / (n_expected + _PRIOR_PROFILE_EVENTS)
    return profile


def geometric_quantiles(rates: np.ndarray, z: np.ndarray) -> np.ndarray:
    """``(cell, alpha)``: numbers that round to the quantiles of geometric distributions.

    ``rates`` is ``(cell,)``, their means. ``z`` is ``(alpha,)``, the levels' normal quantiles. The
    whole part of an exponential variable is a geometric one, and so is that variable minus a half,
    rounded.
    """
    scales = 1 / np.log1p(1 / rates)
    return scales[:, None] * interpolate(_EXPONENTIAL_QUANTILES, z) - 0.5
