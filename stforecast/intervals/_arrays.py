"""Small operations on arrays that several modules of this package need."""

import numpy as np


def divide_or_nan(values: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    """The quotient of two arrays that broadcast, and NaN where the divisor is not above zero."""
    return values / np.where(divisors > 0, divisors, np.nan)


def batches(n_items: int, size: int) -> list[slice]:
    """Consecutive slices that cover ``n_items``, each of ``size`` items but at least of one."""
    size = max(size, 1)
    return [slice(first, first + size) for first in range(0, n_items, size)]


def node_padding(n_nodes: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """The widths with which ``np.pad`` appends nodes to an array ``(node, feature)``."""
    return (0, n_nodes), (0, 0)


def steps_up_to(last: int) -> np.ndarray:
    """The steps of a horizon, which are counted from 1."""
    return np.arange(1, last + 1)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """``(level,)``, from values and weights of one shape. NaN is left out, and none gives NaN."""
    counts = ~np.isnan(values) & (weights > 0)
    if not counts.any():
        return np.full(len(levels), np.nan)
    order = np.argsort(values[counts])
    values, weights = values[counts][order], weights[counts][order]
    # Each value stands in the middle of its own weight.
    shares_below = (weights.cumsum() - weights / 2) / weights.sum()
    return np.interp(levels, shares_below, values)
