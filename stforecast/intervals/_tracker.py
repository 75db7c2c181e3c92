"""Quantiles of scaled forecast errors that follow the errors as they come."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import norm

from stforecast.common import Field, ensure
from stforecast.data import Scaler, Table

_TAIL = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])
_LEVELS = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
_CHUNK_CELLS, _SAMPLED_CELLS = 2**20, 500_000
ADAPTATION_RATE = 0.1
_LARGEST = 1e6  # of a quantile, which grows by a share of itself


class Recent(NamedTuple):
    """Each node's statistics over the steps up to an origin, ``(origin, 1, node, feature)``."""

    low: np.ndarray
    mean: np.ndarray
    change: np.ndarray  # from one step to the next, on average


@dataclass(frozen=True)
class Tracker:
    """Split-conformal quantiles for each horizon step, moved by online quantile tracking.

    An error is divided by the node's recent mean change, by a power of the forecast's height above
    its recent low, and by a constant of the node. After each step a quantile moves in
    proportion to the share of errors over it minus the share that should be. So the long-run
    coverage is right under any shift (Angelopoulos, Candès and Tibshirani, 2023).
    """

    window: int
    deviation: np.ndarray  # (node, feature), in training: the fallback and the floor
    nonnegative: bool
    power: float
    factor: np.ndarray  # (node, feature)
    quantiles: np.ndarray  # (horizon, level)
    rate: float

    saved = (
        Field("window", int),
        Field("deviation", shape=("node", "feature")),
        Field("nonnegative", bool),
        Field("power", float),
        Field("factor", shape=("node", "feature")),
        Field("quantiles", shape=("horizon", len(_LEVELS))),
        Field("rate", float),
    )

    def check(self) -> None:
        ensure(2 <= self.window <= 2**20 and 0 <= self.power <= 1, "the intervals are not valid")

    @property
    def horizon(self) -> int:
        return len(self.quantiles)

    @classmethod
    def calibrate(
        cls,
        table: Table,
        origins: np.ndarray,
        forecasts: np.ndarray,
        rate: float,
    ) -> Self:
        """From out-of-sample forecasts of all steps from these origins."""
        values, horizon, periods = table.values, forecasts.shape[1], table.schema.grid.periods
        window = max(periods[-1] if periods else 0, 4 * max(horizon, 12))
        deviation = Scaler.fit(values, "node").scale
        errors = table.take(origins[:, None] + np.arange(1, horizon + 1)) - forecasts
        if np.isnan(errors).all(axis=(0, 2, 3)).any():
            raise ValueError(
                "The span that calibrates the intervals has no observed values for some step of "
                "the horizon. Lengthen it, or drop the empty rows at the end of y."
            )
        rate /= horizon**0.5  # feedback comes a horizon late, so a long one must move gently
        blank = cls(
            window, deviation, not (values < 0).any(), 0.0, 0 * deviation + 1, np.empty(0), rate
        )
        recent = blank.recent(table, origins)
        fits = [blank.fitted(power, recent, forecasts, errors) for power in (0, 0.5, 1)]
        return min(fits, key=lambda fit: fit[0])[1]

    def fitted(
        self, power: float, recent: Recent, forecasts: np.ndarray, errors: np.ndarray
    ) -> tuple[float, Self]:
        """The tracker with this power, and its quantile loss at 5% and 95%."""
        tracker = replace(self, power=power)
        sizes = np.abs(errors / tracker.scale(recent, forecasts))
        typical = np.nanmean(sizes) or 1.0
        prior = 10 * forecasts.shape[1]  # errors' worth of trust in the typical size
        factor = (np.nansum(sizes, (0, 1)) + prior * typical) / (
            np.isfinite(sizes).sum((0, 1)) + prior
        )
        tracker = replace(tracker, factor=factor)
        scale = tracker.scale(recent, forecasts)
        quantiles = np.stack([_conformal(step) for step in (errors / scale).swapaxes(0, 1)])
        loss = 0.0
        for level in 0.05, 0.95:
            misses = errors - scale * quantiles[:, np.abs(_LEVELS - level).argmin(), None, None]
            loss += np.nanmean(np.maximum(level * misses, (level - 1) * misses))
        return loss, replace(tracker, quantiles=quantiles)

    def recent(self, table: Table, origins: np.ndarray) -> Recent:
        size, parts = max(_CHUNK_CELLS // (self.window * table.values[0].size), 1), []
        for first in range(0, len(origins), size):
            rows = table.take(origins[first : first + size, None] + np.arange(-self.window, 1))
            mean, low = _mean(rows[:, 1:]), np.fmin.reduce(rows[:, 1:], axis=1, keepdims=True)
            parts.append((low + 0 * mean, mean, _mean(np.abs(np.diff(rows, axis=1)))))
        low, mean, change = np.concatenate(parts, axis=1)
        change = np.where(np.isnan(change), self.deviation, change)
        return Recent(low, mean, change + 0.002 * self.deviation)

    def advance(self, table: Table, origins: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """The quantiles after each of these origins' errors, ``(origin, horizon, level)``."""
        errors = table.take(origins[:, None] + np.arange(1, self.horizon + 1)) - forecasts
        scores = errors / self.scale(self.recent(table, origins), forecasts)
        path, current = np.empty((len(origins), *self.quantiles.shape)), self.quantiles
        for index, step in enumerate(scores.reshape(*scores.shape[:2], 1, -1)):
            count = np.isfinite(step).sum(-1)
            # An error that equals the quantile is covered, in either tail.
            over, under = (step > current[..., None]).sum(-1), (step < current[..., None]).sum(-1)
            excess = np.where(_LEVELS >= 0.5, over - (1 - _LEVELS) * count, _LEVELS * count - under)
            move = self.rate * np.maximum(np.abs(current), 1) * excess / np.maximum(count, 1)
            current = path[index] = (current + move).clip(-_LARGEST, _LARGEST)
        return path

    def predict(
        self,
        quantiles: np.ndarray,
        table: Table,
        origins: np.ndarray,
        forecasts: np.ndarray,
        steps: np.ndarray,
        alpha: np.ndarray,
    ) -> np.ndarray:
        """``(origin, step, node, feature, alpha)``, given the quantiles at each origin."""
        horizon, recent = self.horizon, self.recent(table, origins)
        ordered = np.sort(quantiles[:, np.minimum(steps, horizon) - 1], axis=-1)
        ordered *= np.sqrt(np.maximum(steps / horizon, 1))[:, None]  # past it, as a random walk
        grid, wanted = norm.ppf(_LEVELS), norm.ppf(np.clip(alpha, 1e-9, 1 - 1e-9))
        left = np.searchsorted(grid, wanted).clip(1, len(grid) - 1) - 1
        share = (wanted - grid[left]) / (grid[left + 1] - grid[left])
        offsets = (1 - share) * ordered[..., left] + share * ordered[..., left + 1]
        offsets = np.sign(wanted) * np.maximum(np.sign(wanted) * offsets, 0)  # around the forecast
        point = forecasts[..., None]
        found = point + self.scale(recent, forecasts)[..., None] * offsets[:, :, None, None]
        if self.nonnegative:
            lowest = np.where(recent.low[..., None] < 0, -np.inf, np.minimum(point, 0))
            found = np.maximum(found, lowest)
        return found

    def with_nodes(self, count: int) -> Self:
        deviation, factor = (
            np.pad(x, ((0, count), (0, 0)), mode="mean") for x in (self.deviation, self.factor)
        )
        return replace(self, deviation=deviation, factor=factor)

    def scale(self, recent: Recent, forecasts: np.ndarray) -> np.ndarray:
        margin = 0.1 * (recent.mean - recent.low + recent.change)
        height = (np.maximum(forecasts - recent.low, 0) + margin) / (
            recent.mean - recent.low + margin
        )
        return self.factor * recent.change * np.nan_to_num(height, nan=1.0) ** self.power


def spread_origins(first: int, last: int, cells: int) -> np.ndarray:
    """The positions from first to last, or a fixed sample where each has many forecast cells."""
    origins = np.arange(first, last + 1)
    most = int(np.clip(_SAMPLED_CELLS // cells, 32, 1000))
    return np.sort(np.random.default_rng(0).permutation(origins)[:most])


def _mean(x: np.ndarray) -> np.ndarray:
    """Over axis 1, where there are at least two values."""
    seen = ~np.isnan(x)
    count = seen.sum(1, keepdims=True)
    return x.sum(1, np.float64, keepdims=True, where=seen) / np.where(count > 1, count, np.nan)


def _conformal(scores: np.ndarray) -> np.ndarray:
    """The order statistics that split conformal prediction takes, each rounded outwards."""
    scores = np.sort(scores[~np.isnan(scores)])
    ranks = (len(scores) + 1) * _LEVELS
    ranks = np.where(_LEVELS < 0.5, np.floor(ranks), np.ceil(ranks)).astype(int)
    return scores[ranks.clip(1, len(scores)) - 1]
