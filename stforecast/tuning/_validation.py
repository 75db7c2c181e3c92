"""The data on which candidates are compared.

Three spans of the training rows are held out. A candidate may read them as input, but does not
learn to forecast them. All candidates then forecast from the same origins, whose horizons reach
into the spans, and only targets inside a span count.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.data import Bounds, Scaler, Table
from stforecast.engines import change_rate, first_known, mean, simple_rules, within
from stforecast.shell import all_steps
from stforecast.tuning._bursts import comes_in_bursts
from stforecast.tuning._errors import Errors
from stforecast.tuning._random_walks import random_walks

# Shares of the rows. The last span is the most like the future; the others add other seasons.
_SPANS = (0.6, 0.65), (0.75, 0.8), (0.9, 1.0)
TRAINING_SHARE = 0.8  # of the rows: those outside the spans
_LARGEST_ERROR = 1e9  # in a series' unit; its square is still a number in single precision
_SMALLEST_UNIT = np.finfo(float).tiny ** 0.5  # above zero, and dividing by it does not overflow


@dataclass(frozen=True, eq=False)
class Validation:
    """The held-out spans of a table, and what is needed to score forecasts of them.

    Attributes
    ----------
    table : Table
    bounds : Bounds
        Forecasts are clipped to them before they are scored.
    power : int
        1 for the absolute error, and 2 for the squared one.
    spans : tuple of range
    origins : array of shape (origin,)
    truth : array of shape (origin, step, node, feature)
        NaN where the target is missing, or outside the spans.
    change_rates : array of shape (series,)
        The share of each series' held-out readings that differ from the one before.
    is_walk, has_bursts : boolean arrays of shape (series,)
        Whether a series moves like a random walk, and whether it is zero but for bursts. Rows
        outside the spans count too. With the squared error none has bursts, since a median of
        readings is then no good forecast.
    unit : array of shape (node, feature)
        The mean absolute error of the simple rules, above zero. Errors are measured in it.
    feature_scale : array or float
        What makes several features comparable in ``loss``.
    """

    table: Table
    bounds: Bounds
    power: int
    spans: tuple[range, ...]
    origins: np.ndarray
    truth: np.ndarray
    change_rates: np.ndarray
    is_walk: np.ndarray
    has_bursts: np.ndarray
    unit: np.ndarray
    feature_scale: np.ndarray | float

    @classmethod
    def of(cls, table: Table, horizon: int, loss: str, bounds: Bounds, n_origins: int) -> Self:
        """With at most so many origins."""
        spans = _spans(len(table.values))
        origins = _draw_origins(table, spans, horizon, n_origins)
        targets = origins[:, None] + all_steps(horizon)
        is_held_out = within(spans, targets)
        truth = np.where(is_held_out[..., None, None], table.take(targets), np.nan)
        if np.isnan(truth).all():
            raise ValueError(
                f"The last {len(table.values) - spans[0].start} rows, which validate, are "
                "nearly empty. Drop them."
            )
        has_features = table.values.shape[2] > 1
        return cls(
            table=table,
            bounds=bounds,
            power=2 if loss == "mse" else 1,
            spans=spans,
            origins=origins,
            truth=truth,
            change_rates=change_rate(table, np.unique(targets[is_held_out])).astype(float).ravel(),
            is_walk=random_walks(table),
            has_bursts=comes_in_bursts(table) & (loss == "mae"),
            unit=_error_of_simple_rules(table, origins, truth),
            feature_scale=Scaler.fit(table.values, "global").scale if has_features else 1.0,
        )

    @property
    def horizon(self) -> int:
        return self.truth.shape[1]

    def of_origins(self, places: np.ndarray | slice) -> Self:
        """With only some of the origins, and the same units."""
        return replace(self, origins=self.origins[places], truth=self.truth[places])

    def clipped(self, forecasts: np.ndarray) -> np.ndarray:
        """Forecasts ``(origin, step, node, feature)``, checked and within their bounds."""
        if not np.isfinite(forecasts).all():
            raise FloatingPointError("A candidate's forecast is not finite.")
        return self.bounds.clip(forecasts, self.origins)

    def errors(self, forecasts: list[np.ndarray]) -> Errors:
        """Those of some members, whose forecasts are each ``(origin, step, node, feature)``."""
        values = np.empty((len(forecasts), *self.truth.shape), np.float32)
        for member, forecast in enumerate(forecasts):
            relative = (forecast - self.truth) / self.unit
            values[member] = np.nan_to_num(relative.clip(-_LARGEST_ERROR, _LARGEST_ERROR))
        seen = ~np.isnan(self.truth).reshape(len(self.origins), self.horizon, -1)
        return Errors(
            values=values.reshape(len(forecasts), *seen.shape),
            seen=seen,
            origins=self.origins,
            steps=all_steps(self.horizon),
            change_rates=self.change_rates,
            power=self.power,
        )

    def score(self, forecasts: np.ndarray) -> float:
        """The pooled error of one member, in which series of any size count alike."""
        return float(self.errors([forecasts]).pooled()[0])

    def loss(self, forecasts: np.ndarray) -> float:
        """The mean absolute or squared error over all targets."""
        errors = (forecasts - self.truth) / self.feature_scale
        return float(np.nanmean(np.abs(errors) ** self.power))


def _spans(n_rows: int) -> tuple[range, ...]:
    """Each has at least one row."""
    ends = [(round(first * n_rows), round(last * n_rows)) for first, last in _SPANS]
    return tuple(range(min(start, stop - 1), stop) for start, stop in ends)


def _draw_origins(table: Table, spans: tuple[range, ...], horizon: int, count: int) -> np.ndarray:
    """``(origin,)``, ascending: a fixed sample of those that have something to forecast."""
    n_rows = len(table.values)
    origins = np.unique(np.concatenate([_origins_reaching(span, horizon) for span in spans]))

    # An origin with little history says little of those that the model will have. It needs a third
    # of the rows. It also needs the longest seasonal period, or whatever reads that period would
    # look worse than it is. But at least half of the origins are kept.
    origins = origins[origins >= n_rows // 3]
    has_period = origins >= max(table.cycles(), default=0) - 1
    if 2 * has_period.sum() >= len(origins):
        origins = origins[has_period]

    # Where readings stop for the night, an origin should still have some to forecast.
    has_readings = ~np.isnan(table.values).all(axis=(1, 2))
    targets = np.flatnonzero(has_readings & within(spans, np.arange(n_rows)))
    n_up_to_origin = np.searchsorted(targets, origins, side="right")
    n_up_to_horizon = np.searchsorted(targets, origins + horizon, side="right")
    origins = origins[n_up_to_horizon > n_up_to_origin]
    return np.sort(np.random.default_rng(0).permutation(origins)[:count])


def _origins_reaching(span: range, horizon: int) -> np.ndarray:
    """The origins that have at least half as many targets in the span as any can."""
    half = min(horizon, len(span)) // 2
    return np.arange(span.start - horizon + half, span.stop - max(half, 1))


def _error_of_simple_rules(table: Table, origins: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """``(node, feature)``: their mean absolute error, averaged over the rules."""
    by_rule = []
    for rule in simple_rules(table.cycles()):
        errors = np.abs(rule.forecast(table, origins, truth.shape[1]) - truth)
        by_rule.append(mean(errors.reshape(-1, *truth.shape[2:])))
    unit = mean(np.stack(by_rule)).astype(float)
    return np.maximum(first_known(unit, 0.0), _SMALLEST_UNIT)
