"""A scale for errors that needs little to be fitted: the series' recent change."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Table

_CHUNK_CELLS = 2**20
_MOST_HEIGHT = 100.0  # a forecast that a wild value has thrown must not take its scale along


class Recent(NamedTuple):
    """Each series over the steps up to an origin, ``(origin, 1, node, feature)``."""

    low: np.ndarray
    mean: np.ndarray
    change: np.ndarray  # from one step to the next, on average
    seen: np.ndarray  # the share of the steps
    age: np.ndarray  # the steps since the last value, and at most the window
    high: np.ndarray
    moves: np.ndarray  # the share of the readings that differ from the one before

    @classmethod
    def of(cls, table: Table, origins: np.ndarray, window: int) -> Self:
        size, parts = max(_CHUNK_CELLS // (window * table.values[0].size), 1), []
        for first in range(0, len(origins), size):
            rows = table.take(origins[first : first + size, None] + np.arange(-window, 1))
            mean, low = _mean(rows[:, 1:]), np.fmin.reduce(rows[:, 1:], axis=1, keepdims=True)
            there = ~np.isnan(rows[:, ::-1])
            there[:, -1] = True
            # What lies before the first row that was fitted is no gap.
            steps = np.clip(origins[first : first + size] + 1, 1, window).reshape(-1, 1, 1, 1)
            seen, age = there[:, :-1].sum(1, keepdims=True) / steps, there.argmax(1, keepdims=True)
            changes, high = np.abs(np.diff(rows, axis=1)), np.fmax.reduce(rows, 1, keepdims=True)
            moves = np.nan_to_num(_mean(np.sign(changes)), nan=1.0)
            parts.append((low + 0 * mean, mean, _mean(changes), seen, age, high, moves))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class ChangeScale:
    """The recent mean change, times a constant of the node, times a power of the forecast's height
    above the recent low."""

    power: float
    factor: np.ndarray

    saved = (Field("power", float), Field("factor", shape=("node", "feature")))

    def check(self) -> None:
        ensure(0 <= self.power <= 1, "the intervals are not valid")

    @classmethod
    def fit(
        cls, recent: Recent, deviation: np.ndarray, forecasts: np.ndarray, errors: np.ndarray
    ) -> Self:
        """With the power whose quantile loss at 5% and 95% is least."""
        fits = []
        for power in 0.0, 0.5, 1.0:
            sizes = np.abs(
                errors / cls(power, np.ones_like(deviation)).size(recent, deviation, forecasts)
            )
            sizes = sizes.clip(max=100 * (np.nanquantile(sizes, 0.9) or np.inf))
            typical = np.nanmean(sizes) or 1.0
            prior = 10 * forecasts.shape[1]  # errors' worth of trust in the typical size
            factor = (np.nansum(sizes, (0, 1)) + prior * typical) / (
                np.isfinite(sizes).sum((0, 1)) + prior
            )
            size, loss = (scale := cls(power, factor)).size(recent, deviation, forecasts), 0.0
            for level in 0.05, 0.95:
                misses = errors - size * np.nanquantile(errors / size, level)
                loss += np.nanmean(np.maximum(level * misses, (level - 1) * misses))
            fits.append((loss, scale))
        return min(fits, key=lambda fit: fit[0])[1]

    def size(self, recent: Recent, deviation: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        change = np.where(np.isnan(recent.change), deviation, recent.change) + 0.002 * deviation
        margin = 0.1 * (recent.mean - recent.low + change)
        height = (np.maximum(forecasts - recent.low, 0) + margin) / (
            recent.mean - recent.low + margin
        )
        return (
            self.factor
            * change
            * np.nan_to_num(height, nan=1.0).clip(max=_MOST_HEIGHT) ** self.power
        )

    def with_nodes(self, count: int) -> Self:
        return replace(self, factor=np.pad(self.factor, ((0, count), (0, 0)), mode="mean"))


def _mean(x: np.ndarray) -> np.ndarray:
    """Over axis 1, where there are at least two values."""
    seen = ~np.isnan(x)
    count = seen.sum(1, keepdims=True)
    return x.sum(1, np.float64, keepdims=True, where=seen) / np.where(count > 1, count, np.nan)
