"""Which series move like a random walk.

Nothing forecasts a random walk better than its last value. But validation is poor at showing that:
a walk holds few independent errors, and a model can look a fifth better on them by luck. The
changes from row to row are many, so they are tested instead.

The test is that of variance ratios, on ranks (Wright, "Alternative Variance-Ratio Tests Using Ranks
and Signs", 2000). In a walk, the sum of ``k`` changes has ``k`` times the variance of one. A trend
raises that ratio, and a cycle or a return to the mean lowers it. Here the ranks are those of the
changes' sizes, with the changes' signs, so that a steady drift counts as a trend.

In a spiky cycle these effects can cancel. So the changes must also not repeat with a seasonal
period.
"""

import numpy as np
from scipy.stats import rankdata

from stforecast.data import Table

_SUM_LENGTHS = 2, 4, 8, 16, 32  # the longest still fits a dozen times into the fewest changes
_STANDARD_ERRORS = 3.0  # within which all statistics must lie; about one walk in 70 is missed
_LEAST_CHANGES = 400  # with fewer, real series that can be forecast pass the test too
_MOST_ROWS = 4096  # the latest ones; more would only cost time


def random_walks(table: Table) -> np.ndarray:
    """``(series,)``: whether it has changed often, and its changes show no pattern."""
    rows = table.values[-_MOST_ROWS:].astype(float)
    changes = np.nan_to_num(np.diff(rows.reshape(len(rows), -1), axis=0))  # a gap is no change
    is_walk = np.count_nonzero(changes, axis=0) >= _LEAST_CHANGES
    if is_walk.any():
        tested = changes[:, is_walk]
        scores = np.sign(tested) * rankdata(np.abs(tested), axis=0)
        distances = [_distance_from_walk(scores, length) for length in _SUM_LENGTHS]
        distances += [_repetition(scores, period) for period in table.cycles()]
        is_walk[is_walk] = np.max(distances, axis=0) < _STANDARD_ERRORS
    return is_walk


def _distance_from_walk(scores: np.ndarray, length: int) -> np.ndarray:
    """``(series,)``: how far the ratio is from 1 in standard errors, from ``(change, series)``."""
    totals = scores.cumsum(axis=0)
    sums = totals[length:] - totals[:-length]
    ratio = np.square(sums).mean(0) / (length * np.square(scores).mean(0))
    variance = 2 * (2 * length - 1) * (length - 1) / (3 * length * _span(scores))
    return np.abs(ratio - 1) / np.sqrt(variance)


def _repetition(scores: np.ndarray, period: int) -> np.ndarray:
    """``(series,)``: the changes' correlation with those a period before, in standard errors."""
    products = scores[period:] * scores[:-period]
    return products.sum(0) / np.sqrt(np.maximum(np.square(products).sum(0), 1))


def _span(scores: np.ndarray) -> np.ndarray:
    """``(series,)``: the rows from the first change to the last, since a sensor may start late."""
    has_changed = scores != 0
    return len(scores) - has_changed.argmax(0) - has_changed[::-1].argmax(0)
