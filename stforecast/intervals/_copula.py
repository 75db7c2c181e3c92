"""Random paths whose errors go together as the past ones did, over the steps and the nodes.

The interval of a total depends on that: independent errors cancel, and shared ones add up. A
matrix of correlations would grow with the square of the nodes. So a path is drawn as a random mix
of the blocks of past errors (``_dependence``)::

    z = (w[1] * block[1] + w[2] * block[2] + ...) / sqrt(block[1]² + block[2]² + ...)

With standard normal weights ``w``, each ``z`` is standard normal, and any two have the correlation
of their past errors. Each ``z`` then goes through its own value's quantile function. This is a
Gaussian copula with the sample correlation, whose matrix is never formed. The blocks are not
centred, so a bias that many nodes share counts as dependence too.

A simpler model fills in wherever the blocks say too little. In it, an error is a part that all
nodes share, plus a part of the node's own, and both have the mean correlation between steps.

- It fills the gaps in a block.
- It supplies some further blocks, so that a few real ones do not decide alone.
- It draws the errors of new nodes, and of those outside the sample that a large table is kept by.
"""

import numpy as np

from stforecast.intervals._arrays import divide_or_nan
from stforecast.intervals._dependence import (
    N_BLOCKS,
    Dependence,
    as_blocks,
    nodes_to_keep,
    relative_sizes,
)

_PRIOR_BLOCKS = 8  # the simpler model counts as this many blocks
_LARGEST_DEVIATIONS = 6.0  # of a series' errors, so that one accident does not set the correlations
_LARGEST_CORRELATION = 0.999  # so that each error keeps a part of its own
_TINY = np.float32(1e-12)  # keeps a zero out of a divisor

Rng = np.random.Generator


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

        weights = deviations * relative_sizes(usual_size[dependence.places])
        self._shared, self._loading = _shared_part(errors, is_known, weights)
        self._step_root = _root_of_step_correlation(errors, is_known)
        self._places, self._slots = dependence.places, dependence.slots
        self._typical_deviation = np.median(deviations, axis=0)
        self._has_step = is_known.any(axis=2, keepdims=True)
        self._shape = len(self._step_root), *usual_size.shape

        # In the simpler model an error has the variance 1, of which the loading squared is shared.
        filled = np.where(is_known, errors, self._loading * self._shared[:, :, None])
        own_variance = (_PRIOR_BLOCKS + (~is_known).sum(axis=0)) * (1 - self._loading**2)
        prior_variance = _PRIOR_BLOCKS * self._loading**2
        variance = np.square(filled).sum(axis=0) + prior_variance + own_variance
        self._blocks = (filled / np.sqrt(variance)).astype(np.float32)
        self._prior_weight = np.sqrt(prior_variance / variance).astype(np.float32)
        self._own_weight = np.sqrt(own_variance / variance).astype(np.float32)

    def draw(self, n_paths: int, shared_rng: Rng, own_rng: Rng) -> np.ndarray:
        """``(path, step, node, feature)``.

        The paths of two copulas go together if their ``shared_rng`` have one seed, and their
        ``own_rng`` have not. That holds however many paths are drawn at a time.
        """
        n_steps, n_nodes, n_features = self._shape
        numbers = shared_rng.standard_normal((n_paths, N_BLOCKS + n_steps * n_features), np.float32)
        mix = numbers[:, self._slots]
        prior = (self._step_root @ numbers[:, N_BLOCKS:].reshape(n_paths, n_steps, -1))[:, :, None]
        own = self._own_parts(own_rng, n_paths, n_nodes)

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

    def made_up_blocks(self, n_nodes: int, rng: Rng) -> np.ndarray:
        """``(block, step, node, feature)``: what other nodes' errors may have been then."""
        own = self._own_parts(rng, len(self._slots), n_nodes)
        errors = self._loading * self._shared[:, :, None] + np.sqrt(1 - self._loading**2) * own
        return np.where(self._has_step, self._typical_deviation * errors, np.nan)

    def _own_parts(self, rng: Rng, n_paths: int, n_nodes: int) -> np.ndarray:
        """Normal values ``(path, step, node, feature)`` that are correlated only over the steps."""
        n_steps, _, n_features = self._shape
        independent = rng.standard_normal((n_steps, n_paths, n_nodes, n_features), np.float32)
        return np.tensordot(self._step_root, independent, axes=1).swapaxes(0, 1)


def moved_dependence(
    dependence: Dependence, places: np.ndarray, usual_size: np.ndarray, seed: int
) -> Dependence:
    """That of other nodes, which stood at these places among those of ``usual_size``, or at -1.

    A node whose errors were not kept gets made-up ones, until real ones replace them.
    """
    kept = nodes_to_keep(dependence.horizon, len(places), usual_size.shape[1])
    copula = Copula(dependence, usual_size, slice(None))
    errors = as_blocks(copula.made_up_blocks(len(kept), np.random.default_rng(seed)))
    _, here, there = np.intersect1d(places[kept], dependence.places, return_indices=True)
    errors[:, :, here] = dependence.errors[:, :, there]
    return Dependence(errors, kept, dependence.slots)


def _root_mean_square(
    values: np.ndarray, is_known: np.ndarray, axis: tuple[int, ...]
) -> np.ndarray:
    """Of the known values, where the others are 0."""
    counts = np.maximum(is_known.sum(axis), 1).astype(np.float32)
    return np.sqrt(np.square(values).sum(axis) / counts)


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
    root = directions * np.sqrt(variances.clip(min=0)) @ directions.T  # the one symmetric root
    return (root / np.linalg.norm(root, axis=1, keepdims=True)).astype(np.float32)
