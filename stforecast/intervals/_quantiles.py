"""The first estimate of the common quantiles, from the scores of the calibration.

An empirical quantile is poor where few scores lie beyond it, and the calibration may be short. So
each estimate is a weighted mean of an empirical quantile and a steadier one:

1. The scores are divided by their growth with the step, so that all steps can be pooled.
2. The quantiles of all steps together are shrunk towards those of a normal distribution.
3. The quantiles of each group of steps (1, 2, 3 to 4, 5 to 8, ...) are shrunk towards those of 2.
4. The growth is put back. As the size of the scores is itself an estimate, all quantiles are then
   widened from the normal distribution's to Student's.

With many independent scores, the result tends to the empirical quantiles of each group.
"""

import numpy as np
from scipy import stats

from stforecast.engines import step_groups
from stforecast.intervals._arrays import steps_up_to, weighted_quantiles
from stforecast.intervals._growth import growth_by_step
from stforecast.intervals._levels import LEVELS, NORMAL_QUANTILES, TAIL_SHARES
from stforecast.intervals._sample_size import pooled_sample_size

# An empirical quantile gets half of the weight when this many independent scores are expected
# beyond it. A higher number gives steadier quantiles, which follow the sample's tails less.
_POOLED_PRIOR_SCORES = 1
_GROUP_PRIOR_SCORES = 4

_NORMAL_DEVIATION_PER_MEAN_SIZE = np.sqrt(np.pi / 2)  # E|x| is the deviation times sqrt(2 / pi)
_MIN_DEGREES_OF_FREEDOM = 2.0  # with one, Student's 99.9% quantile would be over 300
# The sizes, and often the forecaster, were chosen on these errors, so new ones are larger. For
# n independent errors the variance is raised by k / (n + k), with this k. It was set by hand.
_ESTIMATION_ALLOWANCE = 20


def common_quantiles(scores: np.ndarray, weights: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The quantiles of the scores of all series together.

    Parameters
    ----------
    scores : array of shape (origin, step, node, feature)
        NaN for those that do not count.
    weights : array of the same shape
    origins : array of shape (origin,)

    Returns
    -------
    array of shape (step, level)
    """
    growth = growth_by_step(scores)
    scores = scores / growth[:, None, None]
    is_observed = ~np.isnan(scores)
    sample_size = pooled_sample_size(is_observed, origins)

    normal = _normal_quantiles_like(scores[is_observed])
    pooled = _shrunk_quantiles(
        scores, weights, sample_size, prior=normal, n_prior=_POOLED_PRIOR_SCORES
    )
    quantiles = _quantiles_by_step_group(scores, weights, origins, pooled) * growth[:, None]
    return _widened_for_small_sample(quantiles, sample_size)


def _normal_quantiles_like(sample: np.ndarray) -> np.ndarray:
    """``(level,)``, for a centred normal distribution with the sample's mean absolute value."""
    mean_size = np.abs(sample).mean() if len(sample) else 1.0
    return NORMAL_QUANTILES * mean_size * _NORMAL_DEVIATION_PER_MEAN_SIZE


def _quantiles_by_step_group(
    scores: np.ndarray, weights: np.ndarray, origins: np.ndarray, pooled: np.ndarray
) -> np.ndarray:
    """``(step, level)``: the quantiles of each step's group, shrunk towards ``pooled``.

    ``scores`` and ``weights`` are ``(origin, step, node, feature)``.
    """
    horizon = scores.shape[1]
    steps = steps_up_to(horizon)
    groups = step_groups(horizon)
    quantiles = np.empty((horizon, len(LEVELS)))
    for group in np.unique(groups):
        in_group = groups == group
        sample = scores[:, in_group]
        sample_size = pooled_sample_size(~np.isnan(sample), origins, steps[in_group])
        quantiles[in_group] = _shrunk_quantiles(
            sample, weights[:, in_group], sample_size, prior=pooled, n_prior=_GROUP_PRIOR_SCORES
        )
    return quantiles


def _shrunk_quantiles(
    sample: np.ndarray, weights: np.ndarray, sample_size: float, *, prior: np.ndarray, n_prior: int
) -> np.ndarray:
    """A weighted mean of a sample's quantiles and the prior's.

    Parameters
    ----------
    sample, weights : arrays of one shape
        Scores, with NaN for those that do not count, and their weights.
    sample_size : float
        Its effective size.
    prior : array of shape (level,)
    n_prior : int
        The prior counts as this many independent scores beyond each quantile.

    Returns
    -------
    array of shape (level,)
    """
    empirical = weighted_quantiles(sample, weights, LEVELS)
    if np.isnan(empirical).any():
        return prior
    n_in_tail = sample_size * TAIL_SHARES
    trust = n_in_tail / (n_in_tail + n_prior)
    return trust * empirical + (1 - trust) * prior


def _widened_for_small_sample(quantiles: np.ndarray, sample_size: float) -> np.ndarray:
    """Quantiles ``(step, level)``, widened as a normal prediction interval is to Student's."""
    degrees_of_freedom = max(sample_size, _MIN_DEGREES_OF_FREEDOM)
    student_over_normal = np.divide(
        stats.t.ppf(LEVELS, degrees_of_freedom),
        NORMAL_QUANTILES,
        out=np.ones(len(LEVELS)),
        where=NORMAL_QUANTILES != 0,  # both medians are zero
    )
    allowance = _ESTIMATION_ALLOWANCE / (sample_size + _ESTIMATION_ALLOWANCE)
    return quantiles * student_over_normal * np.sqrt(1 + allowance)
