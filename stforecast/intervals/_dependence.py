"""The errors of a few dozen past forecasts, the *blocks*, which show how errors go together.

A block holds the readings of one horizon minus their predicted means, in units of each series'
usual error. ``_copula`` draws paths from the blocks.

Each block has a *slot*, which follows from its origin. A new block replaces the one in its slot,
which is the oldest. Models of different nodes that get the same rows thus keep the same origins in
the same slots, and their paths can be drawn to fit together.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.intervals._arrays import divide_or_nan

N_BLOCKS = 64  # the variance of a total is then known to about a fifth, if they are independent
_MOST_CELLS = 2**20  # in all blocks, which are saved with the model
_LEAST_NODES = 16  # fewer would say little of what nodes share
_LARGEST_ERROR = 1000.0  # in usual sizes; a rare event can be that large, and a square stays finite
_CLEAR_BIAS = 2.0  # standard errors; a smaller bias is taken for chance


class Dependence:
    """The errors of some past forecasts. An update gives a new object.

    Parameters
    ----------
    errors : sequence of arrays of shape (horizon, kept node, feature)
        The blocks. An unknown error is NaN.
    places : integer array of shape (kept node,)
        Where those nodes are among all.
    slots : integer array of shape (block,)
    """

    saved = (
        Field("errors", shape=("block", "horizon", "kept node", "feature"), gaps=True),
        Field("places", shape=("kept node",), dtype="i"),
        Field("slots", shape=("block",), dtype="i"),
    )

    def __init__(
        self, errors: Sequence[np.ndarray] | np.ndarray, places: np.ndarray, slots: np.ndarray
    ) -> None:
        self._blocks = tuple(errors)  # so that all states of a backtest share them
        self.places = places
        self.slots = slots

    @property
    def errors(self) -> np.ndarray:
        """``(block, horizon, kept node, feature)``."""
        return np.stack(self._blocks)

    @property
    def horizon(self) -> int:
        return len(self._blocks[0])

    def check(self) -> None:
        ensure(len(self._blocks) and len(self.places), "the errors' dependence is empty")
        ensure(not (np.abs(self.errors) > _LARGEST_ERROR).any(), "a past error is out of range")
        ensure(((self.slots >= 0) & (self.slots < N_BLOCKS)).all(), "a past error has no slot")

    @classmethod
    def of(cls, errors: np.ndarray, places: np.ndarray, last_number: int = 0) -> Self:
        """From errors ``(origin, horizon, kept node, feature)``, whose last has that number."""
        numbers = last_number + np.arange(1 - len(errors), 1)
        return cls(as_blocks(errors), places, numbers % N_BLOCKS)

    def with_block(self, errors: np.ndarray, number: int) -> Self:
        """With the errors of one more forecast. Blocks are numbered as their origins come."""
        if np.isnan(errors).all():
            return self
        stays = np.flatnonzero(self.slots != number % N_BLOCKS)
        blocks = [*(self._blocks[place] for place in stays), as_blocks(errors)]
        return type(self)(blocks, self.places, np.append(self.slots[stays], number % N_BLOCKS))

    def bias(self, usual_size: np.ndarray) -> np.ndarray:
        """``(feature,)``: by how many expected sizes the readings exceed their predicted means.

        The quantiles are right on average, but that does not make their mean so. It is off where
        the point forecast is not the true median. The estimate is shrunk to 0 unless it is clear.
        ``usual_size`` is ``(node, feature)``.
        """
        errors = self.errors
        weights = relative_sizes(usual_size[self.places]) * ~np.isnan(errors)
        totals, sizes = np.nansum(weights * errors, axis=(1, 2)), weights.sum(axis=(1, 2))
        total_size, n_blocks = sizes.sum(axis=0), (sizes > 0).sum(axis=0)
        bias = divide_or_nan(totals.sum(axis=0), total_size)
        squares = np.square(totals - bias * sizes).sum(axis=0)
        variance = divide_or_nan(n_blocks * squares, (n_blocks - 1) * total_size**2)
        trust = 1 - divide_or_nan(_CLEAR_BIAS**2 * variance, bias**2)
        return np.nan_to_num(trust.clip(min=0) * bias)


def nodes_to_keep(horizon: int, n_nodes: int, n_features: int) -> np.ndarray:
    """The places of all nodes, or of a fixed random sample if the blocks would be too large."""
    count = max(_MOST_CELLS // (N_BLOCKS * horizon * n_features), _LEAST_NODES)
    return np.sort(np.random.default_rng(0).permutation(n_nodes)[:count])


def as_blocks(errors: np.ndarray) -> np.ndarray:
    """Errors of any shape, in the range and the precision in which they are kept."""
    return errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR).astype(np.float32)


def relative_sizes(sizes: np.ndarray) -> np.ndarray:
    """Sizes ``(node, feature)`` over the largest of their feature, so that they fit a float32."""
    return np.nan_to_num(divide_or_nan(sizes, sizes.max(axis=0)), nan=1.0).astype(np.float32)
