"""Quantiles of scaled forecast errors that follow the errors as they come."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.stats import norm

from stforecast.common import Field, ensure
from stforecast.data import Scaler, Table
from stforecast.engines import change_rate, mean
from stforecast.intervals._nodes import MOST_RANGES, NodeCalibration, least_size_of
from stforecast.intervals._quantiles import LEVELS, growth_of, quantiles_of
from stforecast.intervals._scale import ChangeScale, Recent
from stforecast.intervals._spread import Spread

ADAPTATION_RATE = 0.1
_LARGEST = 1e6  # of a quantile, which grows by a share of itself
_CELLS_AT_ONCE = 2**20
_IS_UPPER = LEVELS >= 0.5
_TAILS = np.minimum(LEVELS, 1 - LEVELS)  # the share of the errors that should lie beyond each
_ROUNDING = 1e-6  # of a value: the range of a constant series, whose forecast may be rounded
_NORMAL = norm.ppf(LEVELS)
_EMPTY_WIDTH = 1.5  # deviations of a series, as the error of a forecast that has nothing to go on


@dataclass(frozen=True, eq=False)
class Tracker:
    """Quantiles for each horizon step, moved by online quantile tracking.

    An error is divided by ``scale``, or by a learned ``spread``. After each
    step a quantile moves in proportion to the share of errors over it minus the share that should
    be. So the long-run coverage is right under any shift (Angelopoulos, Candès and Tibshirani,
    2023). With ``growth``, the size of the errors by step, gaps before an origin widen the scale.

    ``nodes`` fits the quantiles to each series. A model from a file of format 1 or 2 has none.
    """

    window: int
    deviation: np.ndarray  # (node, feature), in training: the fallback and the floor
    nonnegative: bool
    quantiles: np.ndarray  # (horizon, level)
    rate: float
    growth: np.ndarray | None
    scale: ChangeScale | None = None
    spread: Spread | None = None
    nodes: NodeCalibration | None = None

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
    )

    def check(self) -> None:
        one = (self.scale is None) != (self.spread is None)
        ensure(one and 2 <= self.window <= 2**20, "the intervals are not valid")

    @property
    def horizon(self) -> int:
        return len(self.quantiles)

    @property
    def lookback(self) -> int:
        return max(self.window, self.spread.lookback if self.spread else 0)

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
        """From out-of-sample forecasts of all steps. With ``n_trees``, the spread is learned."""
        horizon, periods = forecasts.shape[1], table.schema.periods or table.schema.grid.periods
        window = max(periods[-1] if periods else 0, 4 * max(horizon, 12))
        deviation = Scaler.fit(table.values, "node").scale
        targets = np.unique(origins[:, None] + np.arange(1, horizon + 1))
        moves = change_rate(table, targets[targets < table.stop])
        scale = spread = None
        if n_trees is None:
            recent = Recent.of(table, origins, window)
            scale = ChangeScale.fit(recent, deviation, forecasts, _of_movers(errors, moves > 0))
            sizes = scale.size(recent, deviation, forecasts)
        else:
            # The errors of a series that mostly rests must not set the sizes of all others.
            floor, votes = 0.002 * deviation, np.square(moves)
            spread, sizes = Spread.fit(
                table, origins, forecasts, errors, floor, votes, n_trees, deadline
            )
        least_size = least_size_of(mean(np.abs(errors).reshape(-1, *errors.shape[2:])))
        scores = _scores(errors, np.maximum(sizes, least_size))
        # The scores of a series that mostly rests are mostly zero, unlike those of all others.
        usual_moves = np.average(moves, weights=np.square(moves) + 1e-30)
        quantiles = quantiles_of(_of_movers(scores, moves >= usual_moves / 2), origins)
        speed = rate / ADAPTATION_RATE
        return cls(
            window,
            deviation,
            nonnegative=not (table.values < 0).any(),
            quantiles=quantiles,
            rate=rate / horizon**0.5,  # feedback comes a horizon late, so a long one moves gently
            growth=growth_of(errors),
            scale=scale,
            spread=spread,
            nodes=NodeCalibration.fit(table, origins, scores, quantiles, least_size, speed),
        )

    def advance(self, table: Table, origins: np.ndarray, forecasts: np.ndarray) -> Iterator[Self]:
        """The tracker after the errors of each of these origins in turn."""
        errors = table.take(origins[:, None] + np.arange(1, self.horizon + 1)) - forecasts
        sizes, recent = self._sizes(table, origins, forecasts)
        scores = _scores(errors, sizes)
        has_floor = self.nonnegative & ~(recent.low < 0)
        lowest = np.where(has_floor, _scores(-forecasts, sizes), -np.inf)
        tracker = self
        for place, new in enumerate(scores):
            excess = tracker.excess_misses(new, lowest[place], recent.moves[place, 0])
            outwards = np.where(_IS_UPPER, 1, -1) * np.maximum(np.abs(tracker.quantiles), 1)
            quantiles = (tracker.quantiles + self.rate * excess * outwards).clip(
                -_LARGEST, _LARGEST
            )
            nodes = tracker.nodes and tracker.nodes.after(new)
            yield (tracker := replace(tracker, quantiles=quantiles, nodes=nodes))

    def excess_misses(
        self, scores: np.ndarray, lowest: np.ndarray, moves: np.ndarray
    ) -> np.ndarray:
        """``(step, level)``: the share of scores beyond each quantile, less the share intended.

        ``scores`` is ``(step, node, feature)``, and so is ``lowest``, the least score that is
        possible. ``moves`` is that of ``Recent``.
        """
        scores, lowest = scores.reshape(len(scores), -1), lowest.reshape(len(scores), -1)
        votes, factors, damping = 1.0 * np.isfinite(scores), np.ones((1, 1)), np.ones(1)
        if self.nodes is not None:
            factors = self.nodes.factors().reshape(-1, len(LEVELS))
            votes *= np.square(moves).ravel()  # a series that rests cannot miss
            # One that has broken widens its own interval, and must not widen them all as well.
            damping = 1 / np.maximum(self.nodes.own_surprise(), 1).ravel()
        found = np.empty(self.quantiles.shape)
        for some in self._step_slices(len(scores)):
            bounds, own = self.quantiles[some, None] * factors, scores[some, :, None]
            # An error that equals the quantile is covered, in either tail.
            excess = np.where(_IS_UPPER, own > bounds, own < bounds) - _TAILS
            if self.nodes is not None:
                excess *= bounds > lowest[some, :, None]  # a bound under zero is not put to a test
            found[some] = ((damping * votes[some])[:, None] @ excess)[:, 0]
        total = votes.sum(1, keepdims=True)
        return found / np.where(total > 0, total, 1)

    def _step_slices(self, n_steps: int) -> list[slice]:
        """So that an array of steps, series and levels stays small on a large network."""
        size = max(_CELLS_AT_ONCE // (self.deviation.size * len(LEVELS)), 1)
        return [slice(first, first + size) for first in range(0, n_steps, size)]

    def predict(
        self,
        states: Sequence[Self],
        table: Table,
        origins: np.ndarray,
        forecasts: np.ndarray,
        alpha: np.ndarray,
    ) -> np.ndarray:
        """``(origin, step, node, feature, alpha)``, given the tracker as it was at each origin."""
        steps, wanted = np.arange(1, forecasts.shape[1] + 1), norm.ppf(alpha.clip(1e-9, 1 - 1e-9))
        point, (sizes, recent) = forecasts[..., None], self._sizes(table, origins, forecasts)
        parts = [steps[some] for some in self._step_slices(len(steps))]
        scores = [np.concatenate([s.scores_at(part, wanted) for part in parts]) for s in states]
        offsets = sizes[..., None] * np.stack(scores)
        found = point + offsets
        seen = recent.seen if self.nodes is None else recent.seen / self.nodes.seen
        if self.growth is not None and (empty := (1 - 2 * seen).clip(0)).any():
            blind = (_EMPTY_WIDTH * empty * self.deviation)[..., None] * wanted
            found = point + np.sign(wanted) * np.hypot(found - point, blind)
        if self.nodes is not None:
            reach = MOST_RANGES * _ranges(self.nodes.range, recent, forecasts)[..., None]
            found = found.clip(point - reach, point + reach)
        if self.nonnegative:
            lowest = np.where(recent.low[..., None] < 0, -np.inf, np.minimum(point, 0))
            found = np.maximum(found, lowest)
        return found

    def scores_at(self, steps: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """``(step, node or 1, feature or 1, alpha)``: the quantiles at these normal scores."""
        quantiles = self.quantiles[np.minimum(steps, self.horizon) - 1, None, None]
        if self.nodes is not None:
            quantiles = quantiles * self.nodes.factors()
        ordered = np.sort(quantiles, axis=-1)
        left = np.searchsorted(_NORMAL, wanted).clip(1, len(_NORMAL) - 1) - 1
        share = (wanted - _NORMAL[left]) / (_NORMAL[left + 1] - _NORMAL[left])
        found = (1 - share) * ordered[..., left] + share * ordered[..., left + 1]
        found = np.sign(wanted) * np.maximum(np.sign(wanted) * found, 0)  # around the forecast
        past_horizon = np.sqrt(np.maximum(steps / self.horizon, 1))  # as on a random walk
        return found * past_horizon[:, None, None, None]

    def _sizes(
        self, table: Table, origins: np.ndarray, forecasts: np.ndarray
    ) -> tuple[np.ndarray, Recent]:
        recent = Recent.of(table, origins, self.window)
        if self.spread is not None:
            sizes = self.spread.size(table, origins, forecasts, self.horizon)
        else:
            assert self.scale is not None
            sizes = self.scale.size(recent, self.deviation, forecasts)
        if self.nodes is not None:
            sizes = np.maximum(sizes, self.nodes.least_size)
        if self.growth is not None and recent.age.any():
            # A forecast from an old value is a forecast further ahead.
            steps = np.arange(1, forecasts.shape[1] + 1)[:, None, None]
            sizes *= self._size_at(steps + recent.age) / self._size_at(steps)
        return sizes, recent

    def _size_at(self, steps: np.ndarray) -> np.ndarray:
        """Past the horizon, errors grow by the power of the step that its second half shows."""
        assert self.growth is not None
        horizon, middle = self.horizon, (self.horizon + 1) // 2
        power = (
            0.3
            if horizon == 1
            else np.log(self.growth[-1] / self.growth[middle - 1]) / np.log(horizon / middle)
        )
        return self.growth[np.minimum(steps, horizon) - 1] * np.maximum(
            steps / horizon, 1
        ) ** np.clip(power, 0.1, 0.5)

    def with_nodes(self, count: int) -> Self:
        return replace(
            self,
            deviation=np.pad(self.deviation, ((0, count), (0, 0)), mode="median"),
            scale=self.scale and self.scale.with_nodes(count),
            spread=self.spread and self.spread.with_nodes(count),
            nodes=self.nodes and self.nodes.with_nodes(count),
        )

    def extended(self, table: Table, places: np.ndarray, usual_errors: np.ndarray) -> Self:
        """For all nodes of the table, having been calibrated on those at these places.

        ``usual_errors`` is about each series' mean absolute error, ``(node, feature)``.
        """
        assert self.spread is not None and self.nodes is not None
        deviation = Scaler.fit(table.values, "node").scale
        factor = np.ones_like(deviation)
        factor[places] = self.spread.factor
        return replace(
            self,
            deviation=deviation,
            spread=replace(self.spread, factor=factor, floor=0.002 * deviation),
            nonnegative=bool(np.nanmin(table.values) >= 0),
            nodes=self.nodes.extended(table, places, least_size_of(usual_errors)),
        )


def _of_movers(errors: np.ndarray, is_mover: np.ndarray) -> np.ndarray:
    """``(origin, step, node, feature)`` with NaN for the other series, unless that leaves none."""
    kept = np.where(is_mover, errors, np.nan)
    return errors if np.isnan(kept).all() else kept


def _ranges(trained: np.ndarray, recent: Recent, forecasts: np.ndarray) -> np.ndarray:
    """Each series' range in training or, if that is more, of its recent readings and a forecast."""
    lately = np.fmax(recent.high, forecasts) - np.fmin(recent.low, forecasts)
    return np.maximum(np.maximum(trained, lately), _ROUNDING * np.abs(forecasts))


def _scores(errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A series without any scale tells nothing."""
    return errors / np.where(sizes > 0, sizes, np.nan)
