"""The fixed grid of levels at which quantiles are kept, and interpolation to any other level.

The interpolation is linear in the standard normal quantile of the level. It is therefore exact for
normal errors, and extends beyond the grid as a normal tail would.
"""

import numpy as np
from scipy.stats import norm

from stforecast.intervals._arrays import batches

# The grid holds both ends of the usual intervals, such as those of 50, 80, 90, 95 and 99%. Saved
# models have a quantile for each level, so the grid is part of the file format.
_LOWER_LEVELS = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])
LEVELS = np.concatenate([_LOWER_LEVELS, [0.5], 1 - _LOWER_LEVELS[::-1]])
IS_UPPER = LEVELS >= 0.5
# The share of the scores that should lie beyond each quantile, on the side of its own tail.
TAIL_SHARES = np.minimum(LEVELS, 1 - LEVELS)
NORMAL_QUANTILES = norm.ppf(LEVELS)
# The probability that each level stands for: from halfway to the last, to halfway to the next.
_HALFWAYS = (NORMAL_QUANTILES[1:] + NORMAL_QUANTILES[:-1]) / 2
LEVEL_WEIGHTS = np.diff(norm.cdf(_HALFWAYS), prepend=0, append=1)

_MIN_TAIL_SHARE = 1e-9  # the normal quantiles of the levels 0 and 1 are infinite
_BATCH_CELLS = 2**20  # bounds the memory of an array (step, series, level)


def normal_quantiles(levels: np.ndarray) -> np.ndarray:
    """The standard normal quantiles of levels ``(alpha,)`` from 0 to 1. All are finite."""
    return norm.ppf(levels.clip(_MIN_TAIL_SHARE, 1 - _MIN_TAIL_SHARE))


def interpolate(quantiles: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Quantiles at any levels, from those on the grid.

    Parameters
    ----------
    quantiles : array of shape (..., level)
        In ascending order.
    z : array of shape (alpha,)
        The ``normal_quantiles`` of the wanted levels.

    Returns
    -------
    array of shape (..., alpha)
    """
    right = np.searchsorted(NORMAL_QUANTILES, z).clip(1, len(LEVELS) - 1)
    left = right - 1
    share = (z - NORMAL_QUANTILES[left]) / (NORMAL_QUANTILES[right] - NORMAL_QUANTILES[left])
    return (1 - share) * quantiles[..., left] + share * quantiles[..., right]


def step_batches(n_steps: int, n_series: int) -> list[slice]:
    """Slices of the steps, within which an array ``(step, series, level)`` stays small."""
    return batches(n_steps, size=_BATCH_CELLS // (n_series * len(LEVELS)))
