"""Readings that are often exactly zero, such as rain, solar power and small counts.

A mean of forecasts, or a forecast plus an error, is hardly ever exactly zero. So at night it is a
few watts, which no panel reports. Such a value is set to zero.
"""

import numpy as np

from stforecast.data import Table
from stforecast.engines._stats import mean

MOST_ROUNDED_ERROR = 1.0  # with a larger mean error, rounding changes next to nothing
RARE_MEAN = 0.25  # of a count, under which at least three readings in four are zero
_LATEST_ROWS = 256  # by which a series that was not validated is judged
# A large table is judged by a sample of its rows: this many readings, and at least so many rows.
_SAMPLED_CELLS, _LEAST_SAMPLED_ROWS = 2**21, 128
_LEAST_SHARE_OF_ZEROS = 0.1
# A value is nearer to zero than to any real reading if it is under half of a very low one.
_LOW_LEVEL, _HIGH_LEVEL = 0.05, 0.95
# The threshold is at most this share of a high reading. So a series may later shrink tenfold.
_MOST_OF_HIGH_READING = 0.02


def sampled_rows(table: Table) -> np.ndarray:
    """``(row, node, feature)``: all rows, or a fixed random sample of a large table's."""
    count = max(_SAMPLED_CELLS // table.values[0].size, _LEAST_SAMPLED_ROWS)
    if count >= len(table.values):
        return table.values
    return table.values[np.sort(np.random.default_rng(0).permutation(len(table.values))[:count])]


def zero_thresholds(rows: np.ndarray) -> np.ndarray:
    """``(node, feature)``: the value under which a positive forecast is taken for zero.

    It is 0 for a series that is seldom zero, or is ever negative. ``rows`` is
    ``(row, node, feature)``.
    """
    n_zeros, n_positive = (rows == 0).sum(axis=0), (rows > 0).sum(axis=0)
    is_often_zero = n_zeros > _LEAST_SHARE_OF_ZEROS * (n_zeros + n_positive)
    applies = is_often_zero & (n_positive > 0) & ~(rows < 0).any(axis=0)

    ordered = np.sort(rows[:, applies], axis=0)  # the zeros come first, and the gaps last
    low, high = (
        np.take_along_axis(ordered, (n_zeros + level * n_positive).astype(int)[None, applies], 0)[0]
        for level in (_LOW_LEVEL, _HIGH_LEVEL)
    )
    thresholds = np.zeros(rows.shape[1:])
    thresholds[applies] = np.minimum(low / 2, _MOST_OF_HIGH_READING * high)
    return thresholds


def is_whole(rows: np.ndarray) -> np.ndarray:
    """``(node, feature)``: whether a series moves between whole numbers. A constant may not."""
    has_fractions = (rows % 1 > 0).any(axis=0)
    return ~has_fractions & (np.fmax.reduce(rows) > np.fmin.reduce(rows))


def has_rare_counts(rows: np.ndarray) -> np.ndarray:
    """``(node, feature)``: whether a series counts events that few of its steps have.

    One that has only been zero does, if another of its feature has had such events.
    """
    are_counts = ~((rows < 0) | (rows % 1 > 0)).any(axis=0)
    means = np.where(are_counts, mean(rows), np.nan)
    is_rare = means < RARE_MEAN
    return is_rare & (is_rare & (means > 0)).any(axis=0)


def has_small_counts(table: Table) -> np.ndarray:
    """``(node, feature)``: whether the latest readings are whole numbers that change little."""
    rows = table.values[-_LATEST_ROWS:]
    changes_little = mean(np.abs(np.diff(rows, axis=0))) < MOST_ROUNDED_ERROR
    return (is_whole(rows) & changes_little) | has_rare_counts(rows)


def zero_if_below(values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """With zero for each positive value under its threshold. The arrays broadcast."""
    if not thresholds.any():
        return values
    return np.where((values > 0) & (values < thresholds), 0.0, values)
