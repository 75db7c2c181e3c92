"""Statistics over the first axis that skip gaps. They give NaN, and no warning, for no values."""

import numpy as np

_MOST_SWAPPED_ROWS = 16  # the swaps grow with the square of the rows


def mean(x: np.ndarray, axis: int = 0) -> np.ndarray:
    gaps = np.isnan(x)
    if not gaps.any():
        return x.mean(axis)
    count = (x.shape[axis] - gaps.sum(axis, dtype=np.int32)).astype(x.dtype)
    return np.where(gaps, 0, x).sum(axis) / np.where(count > 0, count, np.nan)


def median(x: np.ndarray) -> np.ndarray:
    gaps = np.isnan(x)
    count, ordered = len(x) - gaps.sum(0, dtype=np.int32)[None], _sorted(np.where(gaps, np.inf, x))
    low, high = (
        np.take_along_axis(ordered, at // 2, 0)[0] for at in (np.maximum(count - 1, 0), count)
    )
    return np.where(count[0] > 0, (low + high) / 2, np.nan)


def _sorted(x: np.ndarray) -> np.ndarray:
    """Along the first axis. A few long rows sort many times faster by swapping neighbours."""
    if len(x) > _MOST_SWAPPED_ROWS:
        return np.sort(x, axis=0)
    rows = list(x)
    for sweep in range(len(rows)):
        for i in range(sweep % 2, len(rows) - 1, 2):
            rows[i : i + 2] = np.minimum(rows[i], rows[i + 1]), np.maximum(rows[i], rows[i + 1])
    return np.stack(rows)


def first_known(*options: np.ndarray | float) -> np.ndarray:
    found = np.asarray(options[0])
    for other in options[1:]:
        found = np.where(np.isnan(found), other, found)
    return found


def step_groups(horizon: int) -> np.ndarray:
    """For each step, its group: 1, 2, 3 to 4, 5 to 8, and so on. A small last group is merged."""
    groups = np.ceil(np.log2(np.arange(1, horizon + 1))).astype(int)
    if horizon > 4 and (groups == groups[-1]).sum() < 2 ** (groups[-1] - 2):
        groups = np.minimum(groups, groups[-1] - 1)
    return groups


def effective_sample_size(
    seen: np.ndarray, origins: np.ndarray, steps: np.ndarray, n_series: float
) -> float:
    """About how many independent errors there are in forecasts of these origins and steps.

    ``seen`` is ``(origin, step)``, and marks the targets that were observed. Forecasts that reach
    ``h`` steps ahead share their errors for up to ``h`` steps: for all of them on a random walk,
    and for none on noise around a known mean. Likewise, series share from all to none of their
    errors. The exponents are a rule of thumb between those ends.
    """
    n_targets = len(np.unique((origins[:, None] + steps)[seen]))
    over_time = min(n_targets / steps.mean() ** 0.7, len(origins) * len(steps) ** 0.3)
    return max(float(over_time * n_series**0.5), 1e-3)


def independent_errors(seen: np.ndarray, origins: np.ndarray, steps: np.ndarray) -> float:
    """The same for the observed targets ``(origin, step, ...)`` of series that count alike."""
    seen = seen.reshape(*seen.shape[:2], -1)
    return effective_sample_size(np.asarray(seen.any(2)), origins, steps, seen.any((0, 1)).sum())
