"""The whole distribution of each forecast value, taken alone.

A distribution is kept as its quantile function. That is linear in the standard normal quantile
``z`` between the levels of the grid, and is then kept within the value's ``Support``. Everything
else follows from this one function, so that chances, variances and samples agree with the
quantiles: a chance by bisection, a mean by summing over ``z``, and a sample by drawing ``z``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from stforecast.intervals._bounds import Support
from stforecast.intervals._levels import LEVELS, NORMAL_QUANTILES, normal_quantiles

_LARGEST_Z = 6.0  # a chance under one in a billion counts as none
_N_BISECTIONS = 40  # they find z to within 1e-11
# Means are sums over a regular grid of z. A fine one is needed only for the jumps of whole numbers.
_Z_GRID = np.linspace(-5, 5, 201)
_Z_WEIGHTS = np.exp(-(_Z_GRID**2) / 2) / np.exp(-(_Z_GRID**2) / 2).sum()
_BATCH_CELLS = 2**16  # values that are computed at once; so few stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Marginals:
    """A distribution for each cell of an array of any shape, which is written ``(...)`` here.

    Attributes
    ----------
    knots : array of shape (..., level)
        The quantiles at the levels of the grid, before the support is applied.
    support : Support
        Its arrays are ``(...)``.
    """

    knots: np.ndarray
    support: Support

    @property
    def shape(self) -> tuple[int, ...]:
        return self.knots.shape[:-1]

    def rearranged(self, rearrange: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Some of the cells, or all in another order.

        ``rearrange`` does to an array ``(...)`` what is to be done to the cells.
        """
        cells = rearrange(np.arange(self.knots[..., 0].size).reshape(self.shape))
        parts = {f.name: getattr(self.support, f.name).ravel()[cells] for f in fields(Support)}
        return type(self)(self.knots.reshape(-1, len(LEVELS))[cells], Support(**parts))

    def at(self, z: np.ndarray) -> np.ndarray:
        """The values at standard normal quantiles ``z``, which broadcast to ``(any, ...)``."""
        pieces = np.searchsorted(NORMAL_QUANTILES[1:-1], z)
        places = self._first_places + pieces
        values = self._slopes.take(places)
        values *= z - NORMAL_QUANTILES.take(pieces)
        values += self.knots.take(places)
        return self.support.apply(values)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The quantile of each cell, at its own level. Both arrays are ``(...)``."""
        return self.at(normal_quantiles(levels))

    def chance_below(self, limits: np.ndarray, *, or_equal: bool) -> np.ndarray:
        """The probability of a value under each limit. Both arrays are ``(...)``."""
        is_below = np.less_equal if or_equal else np.less
        low, high = np.full(self.shape, -_LARGEST_Z), np.full(self.shape, _LARGEST_Z)
        for _ in range(_N_BISECTIONS):
            middle = (low + high) / 2
            lies_below = is_below(self.at(middle), limits)
            low, high = np.where(lies_below, middle, low), np.where(lies_below, high, middle)
        chances = np.select([low == -_LARGEST_Z, high == _LARGEST_Z], [0.0, 1.0], ndtr(low))
        return np.where(np.isnan(limits), np.nan, chances)

    def mean(self) -> np.ndarray:
        return self.mean_of(lambda values, _: values)

    def variance(self) -> np.ndarray:
        means = self.mean()
        return self.mean_of(lambda values, _: np.square(values - means))

    def mean_of(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """``(...)``: the mean of a function of the values ``(any, ...)`` and of their levels."""
        total = np.zeros(self.shape)
        for part in self.batches(len(_Z_GRID)):
            z = _Z_GRID[part].reshape(-1, *[1] * len(self.shape))
            total += np.tensordot(_Z_WEIGHTS[part], function(self.at(z), ndtr(z)), axes=1)
        return total

    def batches(self, count: int) -> Iterator[slice]:
        """Slices of a first axis of that length, for which ``at`` is quick."""
        size = max(_BATCH_CELLS // max(self.knots[..., 0].size, 1), 1)
        return (slice(first, first + size) for first in range(0, count, size))

    @cached_property
    def _slopes(self) -> np.ndarray:
        """``(..., level)``: from each knot to the next. The last is not used."""
        slopes = np.zeros(self.knots.shape)
        slopes[..., :-1] = np.diff(self.knots, axis=-1) / np.diff(NORMAL_QUANTILES)
        return slopes

    @cached_property
    def _first_places(self) -> np.ndarray:
        """``(...)``: where each cell's knots begin in the flattened array."""
        return np.arange(0, self.knots.size, len(LEVELS)).reshape(self.shape)
