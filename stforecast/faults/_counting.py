"""Running sums and last values down the rows of ``(time, series)``, without a loop."""

import numpy as np


def filled_from(first: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``first`` and then the rows, with the last reading in each gap."""
    filled = np.concatenate([first[None], rows])
    if not np.isnan(rows).any():
        return filled
    return np.take_along_axis(filled, _latest(~np.isnan(filled)), 0)


def _latest(marks: np.ndarray) -> np.ndarray:
    """For each cell, the last marked row up to it, or 0."""
    return np.maximum.accumulate(marks * np.arange(len(marks), dtype=np.int32)[:, None])


def sum_since(x: np.ndarray, starts: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """The sum of whole numbers since the last start, which is ``carried`` before the first row."""
    sums = np.concatenate(
        [-1.0 * carried[None], np.zeros_like(carried, float)[None], x.cumsum(0, float)]
    )
    return sums[2:] - np.take_along_axis(
        sums, _latest(np.concatenate([starts[:1] & False, starts]))[1:], 0
    )
