"""Small array helpers. The statistics skip gaps, and give NaN without a warning if all are gaps."""

import numpy as np

# Up to this many rows are sorted by swaps, whose number grows with the square of the rows.
_MOST_SWAPPED_ROWS = 16


def mean(x: np.ndarray, axis: int = 0) -> np.ndarray:
    """The mean along an axis of an array of any shape, in the array's own precision."""
    is_gap = np.isnan(x)
    if not is_gap.any():
        return x.mean(axis)
    count = (x.shape[axis] - is_gap.sum(axis, dtype=np.int32)).astype(x.dtype)
    total = np.where(is_gap, 0, x).sum(axis)
    return total / np.where(count > 0, count, np.nan)


def mean_deviation(x: np.ndarray) -> np.ndarray:
    """The mean absolute deviation from the mean, from ``(row, ...)`` to ``(...)``."""
    return mean(np.abs(x - mean(x)))


def median(x: np.ndarray) -> np.ndarray:
    """The median, from ``(row, ...)`` to ``(...)``."""
    is_gap = np.isnan(x)
    if not is_gap.any():
        ordered = _sorted_rows(x)
        return (ordered[(len(x) - 1) // 2] + ordered[len(x) // 2]) / 2
    count = len(x) - is_gap.sum(0, dtype=np.int32, keepdims=True)
    ordered = _sorted_rows(np.where(is_gap, np.inf, x))  # the gaps come last
    lower_middle = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=0)[0]
    upper_middle = np.take_along_axis(ordered, count // 2, axis=0)[0]
    return np.where(count[0] > 0, (lower_middle + upper_middle) / 2, np.nan)


def _sorted_rows(x: np.ndarray) -> np.ndarray:
    """``(row, ...)``, sorted along the first axis.

    ``np.sort`` treats one column at a time, which is slow for a few long rows. These get an
    odd-even transposition sort, in which each swap treats two whole rows.
    """
    if len(x) > _MOST_SWAPPED_ROWS:
        return np.sort(x, axis=0)
    rows = list(x)
    for sweep in range(len(rows)):
        for i in range(sweep % 2, len(rows) - 1, 2):
            smaller = np.minimum(rows[i], rows[i + 1])
            larger = np.maximum(rows[i], rows[i + 1])
            rows[i] = smaller
            rows[i + 1] = larger
    return np.stack(rows)


def first_known(*options: np.ndarray | float) -> np.ndarray:
    """For each cell, the first of the options that is not NaN there. They are broadcast."""
    known = np.asarray(options[0])
    for fallback in options[1:]:
        known = np.where(np.isnan(known), fallback, known)
    return known


def step_groups(horizon: int) -> np.ndarray:
    """``(step,)``: the number of each step's group, from 0.

    The groups double in size: step 1, step 2, steps 3 to 4, 5 to 8, and so on. The first steps
    differ most from each other, so what is fitted for each group is finest there. A last group that
    is less than half full joins the one before.
    """
    groups = np.ceil(np.log2(np.arange(1, horizon + 1))).astype(int)
    last = groups[-1]
    full_size = 2.0 ** (last - 1)
    if (groups == last).sum() < full_size / 2:
        groups = np.minimum(groups, last - 1)
    return groups


def cycles_to_reach(steps: np.ndarray, period: int) -> np.ndarray:
    """``ceil(steps / period)``: how many cycles before a target the last known one lies."""
    return (steps + period - 1) // period


def batches(items: np.ndarray, size: int) -> list[np.ndarray]:
    """Consecutive parts of the first axis, with ``size`` items each, or one if the size is 0."""
    size = max(size, 1)
    return [items[first : first + size] for first in range(0, len(items), size)]
