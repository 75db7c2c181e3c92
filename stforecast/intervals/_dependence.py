"""How errors go together, over the steps of a forecast and over the nodes.

The interval of a total depends on that: independent errors cancel, and shared ones add up. A
matrix of correlations would grow with the square of the nodes. So this keeps the errors of a few
dozen past forecasts, the *blocks*, and draws a path as a random mix of them::

    z = (w[1] * block[1] + w[2] * block[2] + ...) / sqrt(block[1]² + block[2]² + ...)

With standard normal weights ``w``, each ``z`` is standard normal, and any two have the correlation
of their past errors. Each ``z`` then goes through its own value's quantile function. This is a
Gaussian copula with the sample correlation, whose matrix is never formed. A block holds readings
minus their predicted means, so a bias that many nodes share counts as dependence too.

A simpler model fills in wherever the blocks say too little. In it, an error is a part that all
nodes share, plus a part of the node's own, and both have the mean correlation between steps.

- It fills the gaps in a block.
- It supplies some further blocks, so that a few real ones do not decide alone.
- It draws the errors of new nodes, and of those outside the sample that a large table is kept by.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.intervals._arrays import divide_or_nan

N_BLOCKS = 64  # the variance of a total is then known to about a fifth, if they are independent
_MOST_CELLS = 2**20  # in all blocks, which are saved with the model
_LEAST_NODES = 16  # fewer would say little of what nodes share
_PRIOR_BLOCKS = 8  # the simpler model counts as this many blocks
_LARGEST_ERROR = 1000.0  # in usual sizes; a rare event can be that large, and a square stays finite
_LARGEST_DEVIATIONS = 6.0  # of a series' errors, so that one accident does not set the correlations
_CLEAR_BIAS = 2.0  # standard errors; a smaller bias is taken for chance
_LARGEST_CORRELATION = 0.999  # so that each error keeps a part of its own
_TINY = np.float32(1e-12)  # keeps a zero out of a divisor


class Dependence:
    """The errors of some past forecasts. An update gives a new object.

    Parameters
    ----------
    errors : sequence of arrays of shape (horizon, kept node, feature)
        The blocks, oldest first, in units of each series' usual error. An unknown error is NaN.
    places : integer array of shape (kept node,)
        Where those nodes are among all.
    """

    saved = (
        Field("errors", shape=(None, "horizon", "kept node", "feature"), gaps=True),
        Field("places", shape=("kept node",), dtype="i"),
    )

    def __init__(self, errors: Sequence[np.ndarray] | np.ndarray, places: np.ndarray) -> None:
        self._blocks = tuple(errors)  # so that all states of a backtest share them
        self.places = places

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

    @classmethod
    def of(cls, errors: np.ndarray, places: np.ndarray) -> Self:
        """From errors ``(origin, horizon, kept node, feature)`` in usual sizes."""
        return cls(_as_blocks(errors), places)

    def with_block(self, errors: np.ndarray) -> Self:
        """With the errors of one more forecast, in place of the oldest if there are enough."""
        if np.isnan(errors).all():
            return self
        return type(self)((*self._blocks, _as_blocks(errors))[-N_BLOCKS:], self.places)

    def bias(self, usual_size: np.ndarray) -> np.ndarray:
        """``(feature,)``: by how many expected sizes the readings exceed their predicted means.

        The quantiles are right on average, but that does not make their mean so. It is off where
        the point forecast is not the true median. The estimate is shrunk to 0 unless it is clear.
        ``usual_size`` is ``(node, feature)``.
        """
        errors = self.errors
        weights = _relative(usual_size[self.places]) * ~np.isnan(errors)
        totals, sizes = np.nansum(weights * errors, axis=(1, 2)), weights.sum(axis=(1, 2))
        total_size, n_blocks = sizes.sum(axis=0), (sizes > 0).sum(axis=0)
        bias = divide_or_nan(totals.sum(axis=0), total_size)
        squares = np.square(totals - bias * sizes).sum(axis=0)
        variance = divide_or_nan(n_blocks * squares, (n_blocks - 1) * total_size**2)
        trust = 1 - divide_or_nan(_CLEAR_BIAS**2 * variance, bias**2)
        return np.nan_to_num(trust.clip(min=0) * bias)

    def among(self, places: np.ndarray) -> Self:
        """For a table in which the nodes that this was made from are at these places."""
        return type(self)(self._blocks, places[self.places])


def nodes_to_keep(horizon: int, n_nodes: int, n_features: int) -> np.ndarray:
    """The places of all nodes, or of a fixed random sample if the blocks would be too large."""
    count = max(_MOST_CELLS // (N_BLOCKS * horizon * n_features), _LEAST_NODES)
    return np.sort(np.random.default_rng(0).permutation(n_nodes)[:count])


def _as_blocks(errors: np.ndarray) -> np.ndarray:
    return errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR).astype(np.float32)


class Copula:
    """Draws standard normal paths with the dependence of the past errors.

    Parameters
    ----------
    dependence : Dependence
    usual_size : array of shape (node, feature)
        The size of each series' errors. Large series matter most to a total, and so count most in
        the estimate of what nodes share.
    steps : slice
        The steps of the horizon to draw for.
    """

    def __init__(self, dependence: Dependence, usual_size: np.ndarray, steps: slice) -> None:
        errors = dependence.errors[:, steps]  # (block, step, kept node, feature)
        is_known = ~np.isnan(errors)
        errors = np.nan_to_num(errors)
        deviations = _root_mean_square(errors, is_known, axis=(0, 1))
        is_known &= deviations > 0  # a series that never errs says nothing
        errors = errors.clip(-_LARGEST_DEVIATIONS * deviations, _LARGEST_DEVIATIONS * deviations)
        deviations = _root_mean_square(errors, is_known, axis=(0, 1))
        errors /= np.maximum(deviations, _TINY)

        weights = deviations * _relative(usual_size[dependence.places])
        self._shared, self._loading = _shared_part(errors, is_known, weights)
        self._step_root = _root_of_step_correlation(errors, is_known)
        self._places = dependence.places
        self._shape = len(self._step_root), *usual_size.shape

        # In the simpler model an error has the variance 1, of which the loading squared is shared.
        filled = np.where(is_known, errors, self._loading * self._shared[:, :, None])
        own_variance = (_PRIOR_BLOCKS + (~is_known).sum(axis=0)) * (1 - self._loading**2)
        prior_variance = _PRIOR_BLOCKS * self._loading**2
        variance = np.square(filled).sum(axis=0) + prior_variance + own_variance
        self._blocks = (filled / np.sqrt(variance)).astype(np.float32)
        self._prior_weight = np.sqrt(prior_variance / variance).astype(np.float32)
        self._own_weight = np.sqrt(own_variance / variance).astype(np.float32)

    def draw(self, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """``(path, step, node, feature)``."""
        n_steps, n_nodes, n_features = self._shape
        mix = rng.standard_normal((n_paths, len(self._blocks)), np.float32)
        prior = self._over_steps(rng, (n_paths, n_steps, 1, n_features))
        own = self._over_steps(rng, (n_paths, *self._shape))

        keeps_all = len(self._places) == n_nodes
        kept = np.tensordot(mix, self._blocks, axes=1)
        kept += self._prior_weight * prior
        kept += self._own_weight * (own if keeps_all else own[:, :, self._places])
        if keeps_all:
            return kept

        shared = np.tensordot(mix, self._shared, axes=1)[:, :, None] + _PRIOR_BLOCKS**0.5 * prior
        shared /= np.sqrt(np.square(self._shared).sum(axis=0) + _PRIOR_BLOCKS)[:, None]
        paths = self._loading * shared + np.sqrt(1 - self._loading**2) * own
        paths[:, :, self._places] = kept
        return paths

    def _over_steps(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Normal values ``(path, step, node, feature)`` that are correlated only over the steps."""
        n_paths, n_steps, *series = shape
        independent = rng.standard_normal((n_steps, n_paths, *series), np.float32)
        return np.tensordot(self._step_root, independent, axes=1).swapaxes(0, 1)


def _root_mean_square(
    values: np.ndarray, is_known: np.ndarray, axis: tuple[int, ...]
) -> np.ndarray:
    """Of the known values, where the others are 0."""
    counts = np.maximum(is_known.sum(axis), 1).astype(np.float32)
    return np.sqrt(np.square(values).sum(axis) / counts)


def _relative(sizes: np.ndarray) -> np.ndarray:
    """Sizes ``(node, feature)`` over the largest of their feature, so that they fit a float32."""
    return np.nan_to_num(divide_or_nan(sizes, sizes.max(axis=0)), nan=1.0).astype(np.float32)


def _shared_part(
    errors: np.ndarray, is_known: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the nodes' errors have in common, for each feature.

    Parameters
    ----------
    errors, is_known : arrays of shape (block, step, node, feature)
        Each series has the mean square 1, and an unknown error is 0.
    weights : array of shape (node, feature)

    Returns
    -------
    shared : array of shape (block, step, feature)
        The weighted sum of the errors, with a mean square of 1. It is 0 where none is known.
    loading : array of shape (feature,)
        The root of the weighted mean correlation between two nodes, or 0 if that is negative.
    """

    def sum_over_pairs(values: np.ndarray) -> np.ndarray:
        values = values.astype(float)
        return (np.square(values.sum(axis=2)) - np.square(values).sum(axis=2)).sum(axis=(0, 1))

    weighted = weights * errors
    correlation = divide_or_nan(sum_over_pairs(weighted), sum_over_pairs(weights * is_known))
    loading = np.sqrt(np.nan_to_num(correlation).clip(0, _LARGEST_CORRELATION))

    totals = weighted.sum(axis=2)
    size = _root_mean_square(totals, np.asarray(is_known.any(axis=2)), axis=(0, 1))
    return totals / np.maximum(size, _TINY), loading.astype(np.float32)


def _root_of_step_correlation(errors: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """``(step, step)``: a square root of the correlation between steps, over all series.

    It is shrunk towards the correlation that falls geometrically with the distance of the steps.
    ``errors`` and ``is_known`` are as in ``_shared_part``.
    """
    n_steps = errors.shape[1]
    by_step, known = (np.moveaxis(x, 1, 0).reshape(n_steps, -1) for x in (errors, is_known))
    by_step = by_step / np.maximum(_root_mean_square(by_step, known, axis=(1,)), _TINY)[:, None]
    products = (by_step @ by_step.T).astype(float)
    n_pairs = known.astype(np.float32) @ known.astype(np.float32).T

    neighbours = np.trace(products, offset=1) / max(np.trace(n_pairs, offset=1), 1)
    distances = np.abs(np.subtract.outer(np.arange(n_steps), np.arange(n_steps)))
    prior = np.clip(neighbours, 0, _LARGEST_CORRELATION) ** distances
    correlation = (products + _PRIOR_BLOCKS * prior) / (n_pairs + _PRIOR_BLOCKS)

    # With gaps, each pair rests on other errors, and the whole may be no correlation matrix.
    variances, directions = np.linalg.eigh(correlation)
    root = directions * np.sqrt(variances.clip(min=0))
    return (root / np.linalg.norm(root, axis=1, keepdims=True)).astype(np.float32)
