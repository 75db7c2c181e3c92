"""Quantiles of scaled forecast errors that follow the errors as they come."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.stats import norm

from stforecast.common import Field, ensure
from stforecast.data import Scaler, Table
from stforecast.intervals._quantiles import LEVELS, growth_of, quantiles_of
from stforecast.intervals._scale import ChangeScale, Recent
from stforecast.intervals._spread import Spread

ADAPTATION_RATE = 0.1
_LARGEST = 1e6  # of a quantile, which grows by a share of itself
_NORMAL = norm.ppf(LEVELS)
_EMPTY_WIDTH = 1.5  # deviations of a series, as the error of a forecast that has nothing to go on


@dataclass(frozen=True, eq=False)
class Tracker:
    """Quantiles for each horizon step, moved by online quantile tracking.

    An error is divided by ``scale``, or by a learned ``spread``. After each
    step a quantile moves in proportion to the share of errors over it minus the share that should
    be. So the long-run coverage is right under any shift (Angelopoulos, Candès and Tibshirani,
    2023). With ``growth``, the size of the errors by step, gaps before an origin widen the scale.
    """

    window: int
    deviation: np.ndarray  # (node, feature), in training: the fallback and the floor
    nonnegative: bool
    quantiles: np.ndarray  # (horizon, level)
    rate: float
    growth: np.ndarray | None
    scale: ChangeScale | None = None
    spread: Spread | None = None

    saved = (
        Field("window", int),
        Field("deviation", shape=("node", "feature")),
        Field("nonnegative", bool),
        Field("quantiles", shape=("horizon", len(LEVELS))),
        Field("rate", float),
        Field("growth", shape=("horizon",), optional=True),
        Field("scale", ChangeScale, optional=True),
        Field("spread", Spread, optional=True),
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
        scale = spread = None
        if n_trees is None:
            recent = Recent.of(table, origins, window)
            scale = ChangeScale.fit(recent, deviation, forecasts, errors)
            sizes = scale.size(recent, deviation, forecasts)
        else:
            floor = 0.002 * deviation
            spread, sizes = Spread.fit(table, origins, forecasts, errors, floor, n_trees, deadline)
        rate /= horizon**0.5  # feedback comes a horizon late, so a long one must move gently
        quantiles, nonnegative = (
            quantiles_of(_scores(errors, sizes), origins),
            not (table.values < 0).any(),
        )
        return cls(
            window, deviation, nonnegative, quantiles, rate, growth_of(errors), scale, spread
        )

    def advance(self, table: Table, origins: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """The quantiles after each of these origins' errors, ``(origin, horizon, level)``."""
        errors = table.take(origins[:, None] + np.arange(1, self.horizon + 1)) - forecasts
        scores = _scores(errors, self._sizes(table, origins, forecasts)[0])
        path, current = np.empty((len(origins), *self.quantiles.shape)), self.quantiles
        for index, step in enumerate(scores.reshape(*scores.shape[:2], 1, -1)):
            count = np.isfinite(step).sum(-1)
            # An error that equals the quantile is covered, in either tail.
            over, under = (step > current[..., None]).sum(-1), (step < current[..., None]).sum(-1)
            excess = np.where(LEVELS >= 0.5, over - (1 - LEVELS) * count, LEVELS * count - under)
            move = self.rate * np.maximum(np.abs(current), 1) * excess / np.maximum(count, 1)
            current = path[index] = (current + move).clip(-_LARGEST, _LARGEST)
        return path

    def predict(
        self,
        quantiles: np.ndarray,
        table: Table,
        origins: np.ndarray,
        forecasts: np.ndarray,
        alpha: np.ndarray,
    ) -> np.ndarray:
        """``(origin, step, node, feature, alpha)``, given the quantiles at each origin."""
        steps, horizon = np.arange(1, forecasts.shape[1] + 1), self.horizon
        ordered = np.sort(quantiles[:, np.minimum(steps, horizon) - 1], axis=-1)
        ordered *= np.sqrt(np.maximum(steps / horizon, 1))[:, None]  # past it, as a random walk
        wanted = norm.ppf(np.clip(alpha, 1e-9, 1 - 1e-9))
        left = np.searchsorted(_NORMAL, wanted).clip(1, len(_NORMAL) - 1) - 1
        share = (wanted - _NORMAL[left]) / (_NORMAL[left + 1] - _NORMAL[left])
        offsets = (1 - share) * ordered[..., left] + share * ordered[..., left + 1]
        offsets = np.sign(wanted) * np.maximum(np.sign(wanted) * offsets, 0)  # around the forecast
        point, (sizes, recent) = forecasts[..., None], self._sizes(table, origins, forecasts)
        found = point + sizes[..., None] * offsets[:, :, None, None]
        if self.growth is not None and (empty := (1 - 2 * recent.seen).clip(0)).any():
            blind = (_EMPTY_WIDTH * empty * self.deviation)[..., None] * wanted
            found = point + np.sign(wanted) * np.hypot(found - point, blind)
        if self.nonnegative:
            lowest = np.where(recent.low[..., None] < 0, -np.inf, np.minimum(point, 0))
            found = np.maximum(found, lowest)
        return found

    def _sizes(
        self, table: Table, origins: np.ndarray, forecasts: np.ndarray
    ) -> tuple[np.ndarray, Recent]:
        recent = Recent.of(table, origins, self.window)
        if self.spread is not None:
            sizes = self.spread.size(table, origins, forecasts, self.horizon)
        else:
            assert self.scale is not None
            sizes = self.scale.size(recent, self.deviation, forecasts)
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
        )

    def extended(self, table: Table, places: np.ndarray) -> Self:
        """For all nodes of the table, having been calibrated on those at these places."""
        assert self.spread is not None
        deviation = Scaler.fit(table.values, "node").scale
        factor = np.ones_like(deviation)
        factor[places] = self.spread.factor
        spread = replace(self.spread, factor=factor, floor=0.002 * deviation)
        return replace(
            self, deviation=deviation, spread=spread, nonnegative=bool(np.nanmin(table.values) >= 0)
        )


def _scores(errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A series without any scale tells nothing."""
    return errors / np.where(sizes > 0, sizes, np.nan)
