"""Pasts that the training data may lack, but that a model will meet: a new sensor, and a break."""

import numpy as np

from stforecast.data import NOWHERE
from stforecast.engines._lags import Rewritten

_YOUNG_SHARE, _BROKEN_SHARE = 0.05, 0.2  # of the origins


def other_pasts(
    origins: np.ndarray,
    lowest: np.ndarray,
    deviation: np.ndarray,
    lookback: int,
    rng: np.random.Generator,
) -> Rewritten:
    """Pasts for these origins, most of them the true one.

    Before a break, a series had another level, or another size above its lowest value.
    """
    draw, shape = rng.uniform(size=len(origins)), (len(origins), len(lowest))
    young, rewritten = draw < _YOUNG_SHARE, draw < _YOUNG_SHARE + _BROKEN_SHARE
    shares = rng.uniform(size=len(origins))
    ages = np.where(young, lookback**shares, lookback * (0.02 + 0.98 * shares**2)).astype(int)
    # The nodes of a network tend to break together, though not alike.
    size = 0.7 * (rng.normal(size=(len(origins), 1)) + rng.normal(size=shape))
    stretched = rng.uniform(size=(len(origins), 1)) < 0.5
    factor = np.where(stretched, np.exp(0.6 * size), 1.0)
    shift = np.where(stretched, (1 - factor) * lowest, 2 * size * deviation)
    factor[young] = np.nan
    return Rewritten(np.where(rewritten, origins - ages, NOWHERE), factor, shift)
