"""Online quantile tracking: moving the common quantiles by the errors of one more origin.

After a drift, the quantiles of the calibration are missed too often or too seldom. So after each
origin, every quantile ``q`` takes a step of gradient descent on its quantile loss::

    q += rate * max(|q|, least step) * (share of the scores beyond q - share intended) * outwards

``outwards`` is 1 in the upper tail and -1 in the lower. The steps cancel only when the quantile is
missed as often as intended, and so the coverage is right in the long run.

This is the quantile tracker of Angelopoulos, Candès and Tibshirani (2023), "Conformal PID Control
for Time Series Prediction", https://arxiv.org/abs/2307.16895. Here the misses are a weighted mean
over many series, and the step is in proportion to the quantile, so that a large shift is caught up
with at a geometric pace.
"""

import math

import numpy as np

from stforecast.intervals._levels import IS_UPPER, LEVELS, TAIL_SHARES, step_batches
from stforecast.intervals._nodes import NodeCalibration

# The default rate. A higher one restores the coverage sooner, and makes the width jitter more.
ADAPTATION_RATE = 0.1
# A step in proportion to a quantile near zero would stall, so it is no less than for this quantile.
# With more, the middle quantiles jitter. Models from files that do not say have the second value.
LEAST_STEP, OLDER_LEAST_STEP = 0.3, 1.0
_MAX_QUANTILE = 1e6  # a quantile that is always missed grows geometrically, and would overflow
# Forecasts from nearby origins share most of their targets, so a dozen in a horizon tell as much
# as all.
_ORIGINS_PER_HORIZON = 12
_FACTORS_OF_WEEK = 2 * 3 * 5 * 7  # a stride with one of these would miss most hours or workdays
_OUTWARDS = np.where(IS_UPPER, 1, -1)


def rate_per_origin(adaptation_rate: float, horizon: int) -> float:
    """The rate of the update. Errors are known a horizon late, so a long one must move gently."""
    return adaptation_rate / horizon**0.5


def scoring_stride(horizon: int) -> int:
    """The distance between the origins that are scored. It is 1 for a horizon under 132 steps."""
    strides = range(1, max(horizon // _ORIGINS_PER_HORIZON, 1) + 1)
    return max(stride for stride in strides if math.gcd(stride, _FACTORS_OF_WEEK) == 1)


def moved_quantiles(
    quantiles: np.ndarray, excess: np.ndarray, rate: float, least_step: float
) -> np.ndarray:
    """Quantiles ``(step, level)`` after one update by their ``excess_miss_rate``."""
    step_unit = _OUTWARDS * np.maximum(np.abs(quantiles), least_step)
    moved = quantiles + rate * excess * step_unit
    return moved.clip(-_MAX_QUANTILE, _MAX_QUANTILE)


def excess_miss_rate(
    quantiles: np.ndarray,
    scores: np.ndarray,
    *,
    lowest_scores: np.ndarray,
    change_rate: np.ndarray,
    score_weights: np.ndarray,
    nodes: NodeCalibration | None,
) -> np.ndarray:
    """The share of one origin's scores beyond each quantile, minus the share intended.

    Parameters
    ----------
    quantiles : array of shape (step, level)
        The common quantiles.
    scores : array of shape (step, node, feature)
        NaN where there is no reading or no forecast.
    lowest_scores : array of shape (step, node, feature)
        The score of a reading of zero, or minus infinity for a series that can be negative.
    change_rate : array of shape (node, feature)
        The share of the recent readings that differ from the one before.
    score_weights : array of shape (step, node, feature)
        From 0 to 1. A score with less weight moves the quantiles less.
    nodes : NodeCalibration or None
        Without it, as in files of formats 1 and 2, all scores count alike and are compared with
        the common quantiles. The three arguments before it are then not used.

    Returns
    -------
    array of shape (step, level)
        It is 0 for a step without scores.
    """
    n_steps = len(scores)
    scores = scores.reshape(n_steps, -1)  # (step, series)
    lowest_scores = lowest_scores.reshape(n_steps, -1)
    weights = np.isfinite(scores).astype(float)
    if nodes is None:
        factors = np.ones((1, 1))
        damped_weights = weights
    else:
        factors = nodes.factors().reshape(-1, len(LEVELS))
        weights *= series_weights(change_rate).ravel()
        # A series that has had a break widens its own interval, and must not widen all others too.
        damping = 1 / np.maximum(nodes.own_error_ratio(), 1).ravel()
        damped_weights = damping * weights * score_weights.reshape(n_steps, -1)

    totals = np.empty(quantiles.shape)
    for steps in step_batches(n_steps, n_series=scores.shape[1]):
        bounds = quantiles[steps, None] * factors  # (step, series, level)
        is_missed = _is_missed(bounds, scores[steps, :, None])
        excess = np.subtract(is_missed, TAIL_SHARES, dtype=float)  # a miss counts as 1
        if nodes is not None:
            # No reading can fall under a bound at or below zero, so that bound was not tested.
            was_tested = bounds > lowest_scores[steps, :, None]
            np.copyto(excess, 0.0, where=~was_tested)
        totals[steps] = (damped_weights[steps, None] @ excess)[:, 0]
    total_weight = weights.sum(axis=1, keepdims=True)
    return totals / np.where(total_weight > 0, total_weight, 1)


def series_weights(change_rate: np.ndarray) -> np.ndarray:
    """How much each series counts in what all share, from its change rate ``(node, feature)``.

    A series that is mostly constant is mostly forecast exactly, and would narrow the intervals of
    the others. With the square, one that changes at a tenth of its steps counts a hundredth.
    """
    return np.square(change_rate)


def _is_missed(bounds: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For arrays that broadcast to ``(..., level)``. A score on its bound is covered."""
    return np.where(IS_UPPER, scores > bounds, scores < bounds)
