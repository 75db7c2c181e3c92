"""The spread model: the expected size of an error, learned from the errors of the calibration.

::

    size = recent spread * exp(logs @ powers) * factor of the series * correction by trees

The *recent spread* is measured from a series' latest readings (see ``_spread_inputs``). Each other
term is fitted to what the ones before it leave of the absolute errors:

1. The *powers* make a product of powers of the step and of several measures of recent variation
   (see ``_spread_inputs``). They come from a gamma regression with a logarithmic link. A ridge
   penalty keeps them near default values where there are few errors.
2. The *factor* of a series is the mean of its absolute errors over their sizes so far, shrunk
   towards 1. It is part of the size, unlike the two factors of ``_nodes``.
3. Boosted *trees* with a quantile loss learn the rest, also from the calendar and the forecast.
   They are left out where there are few errors.

Trees fit their own training errors too well, and quantiles of those scores would be too narrow. So
they are cross-fitted. There are two forests, each trained on half of the origins. In calibration,
an error gets its size from the forest that was not trained on it. Later, the two are averaged.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Table
from stforecast.engines import Booster, Forest, Rows, activity, lookback_of, span_of
from stforecast.intervals._arrays import divide_or_nan, node_padding
from stforecast.intervals._sample_size import equivalent_error_count, pooled_sample_size
from stforecast.intervals._spread_inputs import INTERCEPT, SpreadInputs

# The powers without any errors to learn from. The others are 0.
_DEFAULT_POWERS = {"step": 0.2, "roughness": 0.3, "noise": 0.4}
_RIDGE_PENALTY = 20.0  # the default powers count as about this many independent errors
_JITTER = 1e-6  # added to each penalty, so that the regression's matrix can always be inverted
_N_SCORING_STEPS = 12  # a fixed number, so that the regression's time is known
_MIN_MEAN_RATIO = 1e-3  # keeps the first intercept finite if all forecasts are exact
_LOG_PRODUCT_LIMITS = (-8, 5)  # unusual inputs must not make a size vanish or overflow

# Means are sensitive to outliers, so what each stage reads of one error is capped. A lower cap is
# more robust, and underrates a heavy tail more.
_MAX_ERROR_OVER_SPREAD = 50
_MAX_RESIDUAL = 8  # in a step of the regression
_MAX_ERROR_OVER_PRODUCT = 10

_PRIOR_ERRORS = 10  # the factor 1 counts as this many independent errors of a series
_TINY = 1e-9  # added to weights and counts that may all be zero, and are divided by

_MIN_SAMPLE_SIZE_FOR_TREES = 100  # independent errors; with fewer, trees would mostly fit noise
_MAX_TREE_ROWS = 40_000  # bounds the time that a forest takes
# Small trees, as they only correct the regression, and scikit-learn's default learning rate.
_N_LEAVES = 15
_LEARNING_RATE = 0.1
# The halves alternate in blocks of origins. Neighbouring origins share their targets, so the blocks
# are long, and there are several so that both halves hold early and late origins.
_N_BLOCKS = 6
_CORRECTION_LIMITS = (0.1, 10)  # a sum of trees can be negative, and a size must not be

# The quantile of the absolute error that the trees learn. A sparse series, such as rain, mostly
# stays at its lowest reading, so that its quantile at _TREE_LEVEL is zero. Its rare events would
# then have huge scores, and widen the intervals of all. So the level is higher if more than a few
# of the series are sparse.
_TREE_LEVEL = 0.7
_SPARSE_TREE_LEVEL = 0.9
_SPARSE_ACTIVITY = 0.4  # a series is sparse if a smaller share of its readings is above its low
_MAX_SPARSE_SHARE = 0.05

_MAX_SAVED_LENGTH = 2**17  # of a period or a span, so that a damaged file cannot exhaust the memory
_MAX_PERIODS = 2  # a short and a long one


@dataclass(frozen=True, eq=False)
class Spread:
    """The fitted spread model.

    Attributes
    ----------
    periods : tuple of int
        The table's seasonal periods, shortest first.
    span : int
        The number of steps over which a series' recent spread is measured.
    powers : array of shape (column,)
        One for each column of ``SpreadInputs.logs``.
    factor : array of shape (node, feature)
    floor : array of shape (node, feature)
        It is added to the recent spread, which is zero for a series that has been constant.
    forests : tuple of Forest
        Two, or none.
    """

    periods: tuple[int, ...]
    span: int
    powers: np.ndarray
    factor: np.ndarray
    floor: np.ndarray
    forests: tuple[Forest, ...]

    saved = (
        Field("periods", int, many=True),
        Field("span", int),
        Field("powers", shape=(None,)),
        Field("factor", shape=("node", "feature")),
        Field("floor", shape=("node", "feature")),
        Field("forests", Forest, many=True),
    )

    def check(self) -> None:
        ensure(len(self.periods) <= _MAX_PERIODS, "the intervals have too many seasonal periods")
        for length in self.span, *self.periods:
            ensure(0 < length <= _MAX_SAVED_LENGTH, f"the intervals cannot read {length} steps")

    @property
    def lookback(self) -> int:
        """The number of steps before an origin that the inputs read."""
        return lookback_of(self.periods, self.span)

    @classmethod
    def fit(
        cls,
        table: Table,
        origins: np.ndarray,
        forecasts: np.ndarray,
        errors: np.ndarray,
        *,
        floor: np.ndarray,
        series_weights: np.ndarray,
        n_trees: int,
        deadline: float | None = None,
    ) -> tuple[Self, np.ndarray]:
        """Fit the powers, the factors and the trees in turn.

        Parameters
        ----------
        table : Table
        origins : array of shape (origin,)
            In ascending order.
        forecasts, errors : array of shape (origin, step, node, feature)
            An unknown error is NaN.
        floor : array of shape (node, feature)
        series_weights : array of shape (node, feature)
            How much each series counts in the powers and the trees, which all series share.
        n_trees : int
            The most trees in each forest. With 0 there are no forests.
        deadline : float, optional
            The ``time.monotonic()`` at which the forests stop growing.

        Returns
        -------
        model : Spread
        sizes : array of shape (origin, step, node, feature)
            The expected sizes of these errors, each from the forest that was not trained on it.
        """
        n_origins, horizon = errors.shape[:2]
        periods = table.cycles()
        span = span_of(periods, horizon)
        inputs = SpreadInputs.of(
            table, origins, forecasts, periods=periods, span=span, floor=floor, horizon=horizon
        )
        sample_size = pooled_sample_size(~np.isnan(errors), origins)
        weights = np.tile(series_weights.ravel() + _TINY, n_origins * horizon)

        ratios = divide_or_nan(np.abs(errors.ravel()), inputs.scale)
        is_known = ~np.isnan(ratios)
        rows = Rows(inputs.logs, ratios.clip(max=_MAX_ERROR_OVER_SPREAD), weights)
        powers = _fit_powers(inputs.log_names, rows.select(is_known), sample_size)

        ratios = ratios / _product_of_powers(inputs.logs, powers)
        by_series = ratios.clip(max=_MAX_ERROR_OVER_PRODUCT).reshape(-1, floor.size)
        factor = _fit_factors(by_series, sample_size)

        model = cls(periods, span, powers, factor.reshape(floor.shape), floor, forests=())
        sizes = model._size_without_trees(inputs)
        if n_trees > 0 and sample_size >= _MIN_SAMPLE_SIZE_FOR_TREES:
            rows = Rows(inputs.for_trees(), (by_series / factor).ravel(), weights)
            in_first_half = _alternating_blocks(n_origins).repeat(errors[0].size)
            forests, corrections = _cross_fit_forests(
                rows, in_first_half, level=_tree_level(table), n_trees=n_trees, deadline=deadline
            )
            model = replace(model, forests=forests)
            sizes *= corrections
        return model, sizes.reshape(errors.shape)

    def size(
        self, table: Table, origins: np.ndarray, forecasts: np.ndarray, horizon: int
    ) -> np.ndarray:
        """The expected size of each forecast's error.

        Parameters
        ----------
        table : Table
        origins : array of shape (origin,)
        forecasts : array of shape (origin, step, node, feature)
        horizon : int
            The number of steps in calibration. The forecasts may have more or fewer.

        Returns
        -------
        array of shape (origin, step, node, feature)
        """
        inputs = SpreadInputs.of(
            table,
            origins,
            forecasts,
            periods=self.periods,
            span=self.span,
            floor=self.floor,
            horizon=horizon,
        )
        sizes = self._size_without_trees(inputs)
        if self.forests:
            tree_inputs = inputs.for_trees()
            sizes *= np.mean([_correction(forest, tree_inputs) for forest in self.forests], axis=0)
        return sizes.reshape(forecasts.shape)

    def _size_without_trees(self, inputs: SpreadInputs) -> np.ndarray:
        """``(row,)``: the recent spread times the product of powers and the series' factor."""
        sizes = inputs.scale * _product_of_powers(inputs.logs, self.powers)
        by_series = sizes.reshape(-1, self.factor.size)
        return (by_series * self.factor.ravel()).ravel()

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, which get the factor 1 and no floor."""
        return replace(
            self,
            factor=np.pad(self.factor, node_padding(count), constant_values=1),
            floor=np.pad(self.floor, node_padding(count), constant_values=0),
        )

    def moved(self, places: np.ndarray, floor: np.ndarray) -> Self:
        """For other nodes, as in ``Tracker.moved``. ``floor`` is theirs, ``(node, feature)``."""
        return replace(self, factor=self.with_nodes(1).factor[places], floor=floor)


def _product_of_powers(logs: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """``(row,)``, from logarithms ``(row, column)`` and powers ``(column,)``."""
    return np.exp((logs @ powers).clip(*_LOG_PRODUCT_LIMITS))


def _fit_powers(names: list[str], rows: Rows, sample_size: float) -> np.ndarray:
    """A gamma regression with a logarithmic link and a ridge penalty, by Fisher scoring.

    Parameters
    ----------
    names : list of str
        Those of the columns.
    rows : Rows
        The logarithms, and as targets the absolute errors over the recent spread.
    sample_size : float
        The effective number of rows.

    Returns
    -------
    array of shape (column,)
    """
    logs = rows.inputs.astype(float)
    prior = np.array([_DEFAULT_POWERS.get(name, 0.0) for name in names])
    if len(logs) == 0:
        return prior
    weights = rows.weights / rows.weights.mean()

    # The intercept starts where the default powers are right on average, and is not penalized.
    intercept = names.index(INTERCEPT)
    mean_ratio = (weights * rows.targets / _product_of_powers(logs, prior)).mean()
    prior[intercept] = np.log(max(mean_ratio, _MIN_MEAN_RATIO))
    penalties = np.full(len(names), _RIDGE_PENALTY * len(logs) / sample_size)
    penalties[intercept] = 0
    penalty = np.diag(penalties + _JITTER)

    # In this model the Fisher information does not depend on the powers, so it is inverted once.
    weighted_logs = logs.T * weights
    inverse_information = np.linalg.inv(weighted_logs @ logs + penalty)
    powers = prior
    for _ in range(_N_SCORING_STEPS):
        residuals = (rows.targets / _product_of_powers(logs, powers) - 1).clip(max=_MAX_RESIDUAL)
        gradient = weighted_logs @ residuals - penalty @ (powers - prior)
        powers = powers + inverse_information @ gradient
    return powers


def _fit_factors(ratios: np.ndarray, sample_size: float) -> np.ndarray:
    """``(series,)``: the means of ratios ``(error, series)``, shrunk towards 1."""
    counts = (~np.isnan(ratios)).sum(axis=0)
    n_prior = equivalent_error_count(_PRIOR_ERRORS, counts, sample_size) + _TINY
    return (np.nansum(ratios, axis=0) + n_prior) / (counts + n_prior)


def _alternating_blocks(n_origins: int) -> np.ndarray:
    """``(origin,)``: true in every second block of consecutive origins."""
    blocks = np.arange(n_origins) * _N_BLOCKS // n_origins
    return blocks % 2 == 1


def _tree_level(table: Table) -> float:
    is_sparse = activity(table) < _SPARSE_ACTIVITY
    return _SPARSE_TREE_LEVEL if is_sparse.mean() > _MAX_SPARSE_SHARE else _TREE_LEVEL


def _cross_fit_forests(
    rows: Rows, in_first_half: np.ndarray, *, level: float, n_trees: int, deadline: float | None
) -> tuple[tuple[Forest, ...], np.ndarray]:
    """Train a forest on each half of the rows. The other half tells it when to stop growing.

    Parameters
    ----------
    rows : Rows
        The targets are the absolute errors over their sizes so far, or NaN.
    in_first_half : array of bool of shape (row,)
    level : float
        That of the quantile loss.
    n_trees, deadline
        As in ``Spread.fit``.

    Returns
    -------
    forests : tuple of Forest
    corrections : array of shape (row,)
        For each row, that of the forest of the other half.
    """
    booster = Booster(
        quantile=level,
        n_trees=n_trees,
        n_leaves=_N_LEAVES,
        learning_rate=_LEARNING_RATE,
        deadline=deadline,
    )
    # The trees start from the overall quantile, so that a forest that stays empty predicts it.
    baseline = float(np.nanquantile(rows.targets, level))
    centred = Rows(rows.inputs, rows.targets - baseline, rows.weights)
    is_known = ~np.isnan(rows.targets)

    forests = []
    corrections = np.empty(len(rows.targets))
    for in_training in in_first_half, ~in_first_half:
        held_out = ~in_training
        rng = np.random.default_rng(0)
        train = _sample_rows(centred, is_known & in_training, rng)
        valid = _sample_rows(centred, is_known & held_out, rng)
        forest = booster.grow(train, valid, rng).forest
        forest = replace(forest, offset=forest.offset + baseline)
        forests.append(forest)
        corrections[held_out] = _correction(forest, rows.inputs[held_out])
    return tuple(forests), corrections


def _sample_rows(rows: Rows, is_eligible: np.ndarray, rng: np.random.Generator) -> Rows:
    """A random sample, of bounded size, of the rows that the mask ``(row,)`` marks."""
    return rows.select(rng.permutation(np.flatnonzero(is_eligible))[:_MAX_TREE_ROWS])


def _correction(forest: Forest, tree_inputs: np.ndarray) -> np.ndarray:
    """``(row,)``: by what the forest multiplies the size, for inputs ``(row, column)``."""
    return forest.predict(tree_inputs).clip(*_CORRECTION_LIMITS)
