"""The state of a model's intervals, and the three things that are done with it.

- ``Tracker.calibrate`` makes it, from forecasts of held-out rows.
- ``Tracker.advance`` moves it on by the errors of new origins.
- ``Tracker.cells`` and ``Tracker.score_quantiles`` give what ``_prediction`` puts together.

This module only joins the steps. The package's docstring says where each of them is explained.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Scaler, Table
from stforecast.engines import change_rate, mean
from stforecast.intervals._arrays import divide_or_nan, node_padding, steps_up_to
from stforecast.intervals._bounds import Support, deviation_for_missing_readings
from stforecast.intervals._cells import Cells
from stforecast.intervals._copula import moved_dependence
from stforecast.intervals._dependence import N_BLOCKS, Dependence, nodes_to_keep
from stforecast.intervals._growth import gap_widening, growth_by_step, random_walk_growth
from stforecast.intervals._levels import LEVELS, NORMAL_QUANTILES, interpolate, step_batches
from stforecast.intervals._nodes import NodeCalibration, min_size_of, score_weights
from stforecast.intervals._quantiles import common_quantiles
from stforecast.intervals._recent import RecentReadings
from stforecast.intervals._scale import ChangeScale, size_floor
from stforecast.intervals._spread import Spread
from stforecast.intervals._tracking import (
    ADAPTATION_RATE,
    LEAST_STEP,
    OLDER_LEAST_STEP,
    excess_miss_rate,
    moved_quantiles,
    rate_per_origin,
    scoring_stride,
    series_weights,
)
from stforecast.intervals._zeros import Zeros

# The window of recent readings is the longest seasonal period, and no shorter than either of these.
# A longer window gives steadier statistics, which follow a drift later.
_MIN_WINDOW = 48
_MIN_WINDOW_IN_HORIZONS = 4
_MAX_SAVED_WINDOW = 2**20  # so that a damaged file cannot exhaust the memory

# The scores of a series that is mostly constant are mostly zero, unlike those of the others. It is
# left out of the first common quantiles if its change rate is under this share of the typical one.
_MIN_RELATIVE_CHANGE_RATE = 0.5
_TINY_WEIGHT = 1e-30  # keeps a weighted mean defined when no series changes
# One scored origin in so many is kept for the errors' dependence, so that the kept ones seldom
# overlap. As a prime, it does not favour any hour or weekday.
_ORIGINS_PER_BLOCK = 11


@dataclass(frozen=True, eq=False)
class Tracker:
    """All that turns a point forecast into quantiles. An update gives a new tracker.

    Attributes
    ----------
    window : int
        The number of steps that count as recent.
    deviation : array of shape (node, feature)
        The standard deviation of the readings in training.
    nonnegative : bool
        No reading in training was negative.
    quantiles : array of shape (horizon, level)
        The common quantiles of the scores.
    rate : float
        How far they move after each origin that is scored.
    growth : array of shape (horizon,), or None
        The relative size of the errors at each step. A model from a file of format 1 has none, and
        its intervals do not widen after gaps.
    scale : ChangeScale or None
    spread : Spread or None
        Exactly one of these two is there, and gives the expected size of an error.
    nodes : NodeCalibration or None
        A model from a file of format 1 or 2 has none. It uses the common quantiles for every
        series, with no limit on the width.
    stride : int or None
        Only every so many origins are scored. A model from a file of format 1 or 2 scores all.
    least_step : float or None
        See ``_tracking``.
    zeros : Zeros or None
    dependence : Dependence or None
        A model from a file of format 1 or 2 has none of the last three.
    """

    window: int
    deviation: np.ndarray
    nonnegative: bool
    quantiles: np.ndarray
    rate: float
    growth: np.ndarray | None
    scale: ChangeScale | None = None
    spread: Spread | None = None
    nodes: NodeCalibration | None = None
    stride: int | None = None
    least_step: float | None = None
    zeros: Zeros | None = None
    dependence: Dependence | None = None

    saved = (
        Field("window", int),
        Field("deviation", shape=("node", "feature")),
        Field("nonnegative", bool),
        Field("quantiles", shape=("horizon", len(LEVELS))),
        Field("rate", float),
        Field("growth", shape=("horizon",), optional=True),
        Field("scale", ChangeScale, optional=True),
        Field("spread", Spread, optional=True),
        Field("nodes", NodeCalibration, added=True),
        Field("stride", int, added=True),
        Field("least_step", float, added=True),
        Field("zeros", Zeros, added=True),
        Field("dependence", Dependence, added=True),
    )

    def check(self) -> None:
        has_one_size_model = (self.scale is None) != (self.spread is None)
        ensure(has_one_size_model, "the intervals need either a scale or a spread model")
        ensure(self.growth is None or (self.growth > 0).all(), "the errors' growth is not positive")
        ensure(self.stride is None or self.stride > 0, "the intervals score no origin")
        is_window_valid = 2 <= self.window <= _MAX_SAVED_WINDOW
        ensure(is_window_valid, f"the intervals cannot have a window of {self.window} steps")
        if self.dependence is not None:
            places = self.dependence.places
            are_nodes = (np.diff(places, prepend=-1, append=len(self.deviation)) > 0).all()
            ensure(are_nodes and self._usual_size is not None, "the past errors fit no nodes")

    @property
    def _usual_size(self) -> np.ndarray | None:
        return None if self.nodes is None else self.nodes.usual_size

    @property
    def horizon(self) -> int:
        return len(self.quantiles)

    @property
    def lookback(self) -> int:
        """The number of steps before an origin that the expected sizes read."""
        if self.spread is None:
            return self.window
        return max(self.window, self.spread.lookback)

    @classmethod
    def calibrate(
        cls,
        table: Table,
        origins: np.ndarray,
        forecasts: np.ndarray,
        errors: np.ndarray,
        rate: float,
        n_trees: int | None = None,
        deadline: float | None = None,
    ) -> Self:
        """The first state, from forecasts of rows that the engine has not learned.

        Parameters
        ----------
        table : Table
            The readings in training, without their outliers.
        origins : array of shape (origin,)
            In ascending order.
        forecasts, errors : array of shape (origin, step, node, feature)
            For all steps of the horizon. An unknown error is NaN.
        rate : float
            The adaptation rate. With 0, the quantiles and the factors never move.
        n_trees : int, optional
            If given, the expected sizes come from the spread model, with at most this many trees
            in each forest, which may be 0. By default they come from the simple scale.
        deadline : float, optional
            The ``time.monotonic()`` at which the trees stop growing.
        """
        horizon = forecasts.shape[1]
        window = _window_length(table, horizon)
        deviation = _deviation(table)
        change_rates = _change_rates_of_targets(table, origins, horizon)

        scale: ChangeScale | None = None
        spread: Spread | None = None
        if n_trees is None:
            recent = RecentReadings.of(table, origins, window)
            changing_errors = _only_series(errors, change_rates > 0)
            scale = ChangeScale.fit(recent, deviation, forecasts, changing_errors)
            sizes = scale.size(recent, deviation, forecasts)
        else:
            spread, sizes = Spread.fit(
                table,
                origins,
                forecasts,
                errors,
                floor=size_floor(deviation),
                series_weights=series_weights(change_rates),
                n_trees=n_trees,
                deadline=deadline,
            )

        mean_errors = mean(np.abs(errors).reshape(-1, *errors.shape[2:]))
        min_size = min_size_of(mean_errors)
        zeros = Zeros.fit(table, mean_errors)
        sizes = np.maximum(np.maximum(sizes, min_size), zeros.least_sizes(forecasts))
        scores = divide_or_nan(errors, sizes)
        growth = growth_by_step(errors)
        usual_size = (sizes / growth[:, None, None]).mean(axis=(0, 1))
        weights = _weights(
            sizes, growth, usual_size, zeros.rates(table, origins, forecasts, window)
        )

        pooled_scores = _only_series(scores, _changes_often(change_rates))
        quantiles = common_quantiles(pooled_scores, weights, origins)
        stride = scoring_stride(horizon)
        nodes = NodeCalibration.fit(
            table,
            origins,
            scores,
            quantiles,
            weights=weights,
            usual_size=usual_size,
            min_size=min_size,
            speed=stride * rate / ADAPTATION_RATE,  # each scored origin stands for so many
        )
        tracker = cls(
            window=window,
            deviation=deviation,
            nonnegative=_is_nonnegative(table),
            quantiles=quantiles,
            rate=stride * rate_per_origin(rate, horizon),
            growth=growth,
            scale=scale,
            spread=spread,
            nodes=nodes,
            stride=stride,
            least_step=LEAST_STEP,
            zeros=zeros,
        )

        kept = np.unique(np.linspace(0, len(origins) - 1, N_BLOCKS).astype(int))
        places = nodes_to_keep(*errors.shape[1:])
        cells = tracker.cells(table, origins[kept], forecasts[kept], sizes[kept])
        blocks = tracker._errors_of_means(cells, errors[kept], places)
        last_block = int(origins[-1]) // (_ORIGINS_PER_BLOCK * stride)
        return replace(tracker, dependence=Dependence.of(blocks, places, last_block))

    def advance(self, table: Table, origins: np.ndarray, forecasts: np.ndarray) -> Iterator[Self]:
        """Learn from the errors of some origins, one after the other.

        Parameters
        ----------
        table : Table
            It holds the rows before the origins, and their targets.
        origins : array of shape (origin,)
        forecasts : array of shape (origin, horizon, node, feature)
            NaN for those that must not be scored.

        Yields
        ------
        Tracker
            The state after each origin.
        """
        errors = table.take(origins[:, None] + steps_up_to(self.horizon)) - forecasts
        recent = RecentReadings.of(table, origins, self.window)
        sizes = self.expected_sizes(table, origins, forecasts, recent)
        cells = self.cells(table, origins, forecasts, sizes, recent)
        scores = divide_or_nan(errors, sizes)
        can_be_negative = (recent.low < 0) | (not self.nonnegative)
        # The score that a reading of zero would have, which is the lowest possible one.
        lowest_scores = np.where(can_be_negative, -np.inf, divide_or_nan(-forecasts, sizes))
        growth = np.ones(self.horizon) if self.growth is None else self.growth

        state = self
        for index, origin in enumerate(origins):
            excess = excess_miss_rate(
                state.quantiles,
                scores[index],
                lowest_scores=lowest_scores[index],
                change_rate=recent.change_rate[index, 0],
                score_weights=_weights(sizes[index], growth, state._usual_size, cells.rates[index]),
                nodes=state.nodes,
            )
            least_step = self.least_step or OLDER_LEAST_STEP
            quantiles = moved_quantiles(state.quantiles, excess, self.rate, least_step)
            nodes, dependence = state.nodes, state.dependence
            if nodes is not None:
                nodes = nodes.updated(scores[index], sizes[index] / growth[:, None, None])
            number, rest = divmod(int(origin), _ORIGINS_PER_BLOCK * (self.stride or 1))
            if dependence is not None and self.rate > 0 and rest == 0:
                block = state._errors_of_means(cells[index], errors[index], dependence.places)
                dependence = dependence.with_block(block, number)
            state = replace(state, quantiles=quantiles, nodes=nodes, dependence=dependence)
            yield state

    def _errors_of_means(self, cells: Cells, errors: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The readings minus their predicted means, in usual sizes, at the nodes at these places.

        ``cells`` and ``errors`` are ``(..., horizon, node, feature)``.
        """
        assert self._usual_size is not None and self.growth is not None
        kept = (Ellipsis, places, slice(None))
        cells = cells[kept]
        means = cells.rough_means(self.score_quantiles(self.horizon, NORMAL_QUANTILES, places))
        units = self._usual_size[places] * self.growth[:, None, None]
        return divide_or_nan(errors[kept] + cells.forecasts - means, units)

    def cells(
        self,
        table: Table,
        origins: np.ndarray,
        forecasts: np.ndarray,
        sizes: np.ndarray | None = None,
        recent: RecentReadings | None = None,
    ) -> Cells:
        """What the readings before the origins say of each forecast's error.

        It reads nothing that ``advance`` changes, so every state of a tracker gives the same. The
        arguments are as in ``expected_sizes``, and the last two are computed unless they are given.
        """
        if recent is None:
            recent = RecentReadings.of(table, origins, self.window)
        if sizes is None:
            sizes = self.expected_sizes(table, origins, forecasts, recent)

        added_deviation = np.zeros(1)
        if self.growth is not None:  # a model of format 1 does not widen after gaps
            # A sensor that is off each night is as well known by day as any other.
            usual_share = 1.0 if self.nodes is None else self.nodes.observed_share
            observed_share = recent.observed_share / usual_share
            added_deviation = deviation_for_missing_readings(observed_share, self.deviation)
        rates = np.zeros(forecasts.shape)
        if self.zeros is not None:
            rates = self.zeros.rates(table, origins, forecasts, self.window)
        support = Support.around(
            forecasts,
            recent,
            training_range=None if self.nodes is None else self.nodes.training_range,
            nonnegative=self.nonnegative,
            zeros=self.zeros,
        )
        return Cells(
            forecasts, sizes, np.broadcast_to(added_deviation, sizes.shape), rates, support
        )

    def expected_sizes(
        self, table: Table, origins: np.ndarray, forecasts: np.ndarray, recent: RecentReadings
    ) -> np.ndarray:
        """The expected size of each forecast's error.

        Parameters
        ----------
        table : Table
        origins : array of shape (origin,)
        forecasts : array of shape (origin, step, node, feature)
        recent : RecentReadings
            At these origins, over the tracker's window.

        Returns
        -------
        array of shape (origin, step, node, feature)
        """
        if self.spread is not None:
            sizes = self.spread.size(table, origins, forecasts, self.horizon)
        else:
            assert self.scale is not None
            sizes = self.scale.size(recent, self.deviation, forecasts)
        if self.nodes is not None:
            sizes = np.maximum(sizes, self.nodes.min_size)
        if self.zeros is not None:
            sizes = np.maximum(sizes, self.zeros.least_sizes(forecasts))
        if self.growth is not None and recent.gap_length.any():
            sizes *= gap_widening(self.growth, forecasts.shape[1], recent.gap_length)
        return sizes

    def score_quantiles(
        self, n_steps: int, z: np.ndarray, places: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """The quantiles of each series' scores, as they stand now.

        Parameters
        ----------
        n_steps : int
            It may exceed the horizon.
        z : array of shape (alpha,)
            The standard normal quantiles of the wanted levels.
        places : array of int, optional
            Only for these nodes.

        Returns
        -------
        array of shape (step, node, feature, alpha)
            Without ``nodes``, the axes of the nodes and the features have length 1.
        """
        steps = steps_up_to(n_steps)
        common = self.quantiles[np.minimum(steps, self.horizon) - 1, None, None]
        factors = np.ones((1, 1, 1)) if self.nodes is None else self.nodes.factors()[places]
        parts = []
        for batch in step_batches(n_steps, n_series=factors[..., 0].size):
            knots = np.sort(common[batch] * factors, axis=-1)  # they are tracked one by one
            if self.zeros is not None:  # an older model's quantiles jump at the median
                knots = _on_own_side(knots, NORMAL_QUANTILES)
            parts.append(interpolate(knots, z))
        quantiles = _on_own_side(np.concatenate(parts), z)
        return quantiles * random_walk_growth(steps, since=self.horizon)[:, None, None, None]

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, of which nothing is known yet."""
        return replace(
            self,
            deviation=np.pad(self.deviation, node_padding(count), mode="median"),
            scale=None if self.scale is None else self.scale.with_nodes(count),
            spread=None if self.spread is None else self.spread.with_nodes(count),
            nodes=None if self.nodes is None else self.nodes.with_nodes(count),
            zeros=None if self.zeros is None else self.zeros.with_nodes(count),
        )

    def moved(self, table: Table, places: np.ndarray, usual_errors: np.ndarray) -> Self:
        """A tracker for the nodes of a table, from one that was calibrated on others.

        Parameters
        ----------
        table : Table
        places : array of int of shape (node,)
            Where each of its nodes stood among the others, or -1 if it is new.
        usual_errors : array of shape (node, feature)
            An estimate of each series' mean absolute error.
        """
        assert self.nodes is not None and self.dependence is not None
        assert self._usual_size is not None
        deviation = _deviation(table)
        # Each table must get other random errors, or its nodes would seem to err like another's.
        seed = zlib.crc32(str(table.schema.layout.nodes[0]).encode())
        return replace(
            self,
            deviation=deviation,
            nonnegative=_is_nonnegative(table),
            scale=None if self.scale is None else self.scale.moved(places),
            spread=None
            if self.spread is None
            else self.spread.moved(places, size_floor(deviation)),
            nodes=self.nodes.moved(table, places, usual_errors),
            zeros=Zeros.fit(table, usual_errors),
            dependence=moved_dependence(self.dependence, places, self._usual_size, seed),
        )


def _on_own_side(scores: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Quantiles ``(..., alpha)`` of scores, kept on their side of the median, which is zero."""
    side = np.sign(z)
    return side * np.maximum(side * scores, 0)


def _weights(
    sizes: np.ndarray, growth: np.ndarray, usual_size: np.ndarray | None, rates: np.ndarray
) -> np.ndarray:
    """How much each score counts. That of a rare count does not, as it has quantiles of its own.

    ``sizes``, ``rates`` and the result are ``(..., horizon, node, feature)``.
    """
    if usual_size is None:
        return np.ones(sizes.shape)
    return np.where(rates > 0, 0.0, score_weights(sizes / growth[:, None, None], usual_size))


def _window_length(table: Table, horizon: int) -> int:
    periods = table.schema.periods or table.schema.grid.periods
    longest_period = periods[-1] if periods else 0
    return max(longest_period, _MIN_WINDOW_IN_HORIZONS * horizon, _MIN_WINDOW)


def _deviation(table: Table) -> np.ndarray:
    """``(node, feature)``: each series' standard deviation, or a stand-in above zero."""
    return Scaler.fit(table.values, "node").scale


def _is_nonnegative(table: Table) -> bool:
    return not (table.values < 0).any()


def _change_rates_of_targets(table: Table, origins: np.ndarray, horizon: int) -> np.ndarray:
    """``(node, feature)``: the share of the origins' targets that differ from the row before."""
    targets = np.unique(origins[:, None] + steps_up_to(horizon))
    return change_rate(table, targets[targets < table.stop])


def _changes_often(change_rates: np.ndarray) -> np.ndarray:
    """``(node, feature)``: whether each series changes about as often as is typical, or more."""
    typical = np.average(change_rates, weights=series_weights(change_rates) + _TINY_WEIGHT)
    return change_rates >= _MIN_RELATIVE_CHANGE_RATE * typical


def _only_series(values: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Values ``(origin, step, node, feature)`` with NaN outside the mask ``(node, feature)``.

    If that would leave none, all are kept.
    """
    kept = np.where(is_kept, values, np.nan)
    return values if np.isnan(kept).all() else kept
