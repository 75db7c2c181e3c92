"""Forecasts beside the truth, and their scores."""

import warnings
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import pandas as pd

from stforecast.common import check_choice
from stforecast.data import Schema, chunks

POINT_METRICS = ("mae", "rmse", "mse", "mape", "wape", "mase")
_INTERVAL_METRICS = ("coverage", "interval_score")
_AXES = {None: None, "origin": 0, "horizon": 1, "node": 2}

Axis: TypeAlias = Literal["origin", "horizon", "node"]


def naive_error(values: np.ndarray) -> np.ndarray:
    """Each node's and feature's mean absolute change from step to step; NaN if it has none."""
    total, count = np.zeros(values.shape[1:]), np.zeros(values.shape[1:])
    for rows in chunks(values[1:]):
        changes = np.abs(values[1:][rows] - values[:-1][rows])
        total += np.nansum(changes, axis=0, dtype=np.float64)
        count += (~np.isnan(changes)).sum(axis=0)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=total > 0)


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """What ``backtest`` returns.

    Attributes
    ----------
    y_true, y_pred : arrays of shape (origin, horizon, node[, feature])
        The truth is NaN where it is missing.
    origins, steps, nodes, features : pandas Index
        The labels of those axes. ``features`` is None where there is no such axis.
    coverage, y_lower, y_upper
        The intervals, if they were asked for.
    totals : BacktestResult or None
        The totals, if they were asked for. Its nodes are the groups. With a ``freq``, its steps
        number the periods that a forecast reaches into, of which it may cover only a part.
    """

    y_true: np.ndarray
    y_pred: np.ndarray
    origins: pd.Index
    steps: pd.Index
    nodes: pd.Index
    features: pd.Index | None
    coverage: float | None
    y_lower: np.ndarray | None
    y_upper: np.ndarray | None
    _schema: Schema = field(kw_only=True)
    _naive_error: np.ndarray | None = field(kw_only=True)
    totals: "BacktestResult | None" = field(default=None, kw_only=True)
    _times: pd.Index | None = field(default=None, kw_only=True)  # by origin and step, of periods

    def __repr__(self) -> str:
        return (
            f"BacktestResult({len(self.origins)} origins from {self.origins[0]}, "
            f"{len(self.steps)} steps, {len(self.nodes)} nodes)"
        )

    @overload
    def score(self, metric: str = ..., by: None = ..., mask_zeros: bool = ...) -> float: ...

    @overload
    def score(self, metric: str, by: Axis, mask_zeros: bool = ...) -> pd.Series: ...

    @overload
    def score(self, *, by: Axis, mask_zeros: bool = ...) -> pd.Series: ...

    def score(
        self, metric: str = "mae", by: Axis | None = None, mask_zeros: bool = False
    ) -> float | pd.Series:
        """An error over all observed values, or a Series of them.

        Parameters
        ----------
        metric : {"mae", "rmse", "mse", "mape", "wape", "mase", "coverage", "interval_score"}
            MAPE and WAPE are fractions. MASE divides each error by its node's mean absolute change
            from one step to the next up to the first origin, and leaves out nodes without any.
            The interval score is the width, plus ``2 / (1 - coverage)`` times any miss.
        by : {"horizon", "node", "origin"}, optional
            Score each of these apart.
        mask_zeros : bool
            Leave out the values whose truth is zero.

        Returns
        -------
        float or Series
            One number, or with ``by`` one for each horizon step, node or origin.
        """
        metric = metric.lower() if isinstance(metric, str) else metric
        check_choice("metric", metric, POINT_METRICS + _INTERVAL_METRICS)
        if metric in _INTERVAL_METRICS and self.coverage is None:
            raise ValueError(f"{metric!r} needs intervals. Pass coverage=0.9 to backtest.")
        check_choice("by", by, _AXES)
        axis = _AXES[by]
        others = tuple(other for other in range(self.y_true.ndim) if other != axis)
        parts = [self._sums(metric, rows, mask_zeros, others) for rows in chunks(self.y_true)]
        errors, weights = np.concatenate(parts, axis=1) if axis == 0 else np.sum(parts, axis=0)
        if np.isnan(errors).any():
            warnings.warn("Some forecasts are NaN, so their scores are NaN too.", stacklevel=2)
        elif metric == "mape" and np.isinf(errors).any():
            warnings.warn(
                "MAPE is infinite, because some true values are zero. Leave them out with "
                "mask_zeros=True, or score with WAPE.",
                stacklevel=2,
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.sqrt(errors / weights) if metric == "rmse" else errors / weights
        if axis is None:
            return float(scores)
        return pd.Series(scores, (self.origins, self.steps, self.nodes)[axis], name=metric)

    def to_frame(self) -> pd.DataFrame:
        """The result as one long table.

        Returns
        -------
        DataFrame
            A row for each forecast value, with its ``origin``, ``horizon`` step, ``time``, ``node``
            and any ``feature``, then ``y_true``, ``y_pred``, and any ``y_lower`` and ``y_upper``.
        """
        axes: list[Any] = [self.origins, self.steps, self.nodes, self.features][: self.y_true.ndim]
        places = np.indices(self.y_true.shape).reshape(len(axes), -1)
        columns = {axis.name: axis[place] for axis, place in zip(axes, places, strict=True)}
        frame = pd.DataFrame(columns)
        if self._times is None:
            grid = self._schema.grid
            positions = grid.positions(self.origins)[places[0]] + self.steps.to_numpy()[places[1]]
            frame.insert(2, "time", grid.labels(positions))
        else:
            frame.insert(2, "time", self._times[places[0] * len(self.steps) + places[1]])
        arrays = {name: getattr(self, name) for name in ("y_true", "y_pred", "y_lower", "y_upper")}
        frame = frame.assign(**{name: x.ravel() for name, x in arrays.items() if x is not None})
        if self._times is None:
            return frame
        return frame.dropna(subset="y_pred", ignore_index=True)  # totals of no readings

    def _sums(
        self, metric: str, rows: slice, mask_zeros: bool, axes: tuple[int, ...]
    ) -> np.ndarray:
        """The sum of the errors and the sum to divide it by."""
        truth = self.y_true[rows].astype(np.float64)
        counted = ~np.isnan(truth) & ((truth != 0) | (not mask_zeros))
        if metric in _INTERVAL_METRICS:
            assert self.y_lower is not None and self.y_upper is not None and self.coverage
            lower, upper = self.y_lower[rows], self.y_upper[rows]
            miss = np.maximum(lower - truth, truth - upper).clip(0)
            penalized = upper - lower + 2 / (1 - self.coverage) * miss
            errors = 1 - np.sign(miss) if metric == "coverage" else penalized
        else:
            errors = _point_errors(metric, truth, self.y_pred[rows])
        if metric == "mase":
            if self._naive_error is None:
                raise ValueError("Totals have no MASE. Use 'wape' to compare them by their size.")
            if np.isnan(self._naive_error).all():
                raise ValueError(
                    "MASE divides by the mean change from step to step up to the first origin, and "
                    "the data has no change there. Give earlier rows, or use another metric."
                )
            errors, counted = errors / self._naive_error, counted & ~np.isnan(self._naive_error)
        weights = np.abs(truth) if metric == "wape" else np.ones_like(truth)
        return np.stack([x.sum(axes, where=counted) for x in (errors, weights)])


def _point_errors(metric: str, truth: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
    """Each value's term in the metric's sum."""
    errors = np.abs(forecasts - truth)
    if metric in ("mse", "rmse"):
        return errors**2
    if metric == "mape":
        with np.errstate(divide="ignore"):
            return np.divide(errors, np.abs(truth), out=errors, where=errors != 0)
    return errors


def point_score(metric: str, truth: np.ndarray, forecasts: np.ndarray) -> float:
    """A point metric other than MASE, over the observed values of two arrays of one shape."""
    seen = ~np.isnan(truth)
    total = _point_errors(metric, truth[seen], forecasts[seen]).sum()
    mean = total / (np.abs(truth[seen]).sum() if metric == "wape" else seen.sum())
    return float(np.sqrt(mean) if metric == "rmse" else mean)


def result_of(
    schema: Schema,
    positions: np.ndarray,
    steps: np.ndarray,
    truth: np.ndarray,
    forecasts: np.ndarray,
    scale: np.ndarray,
    bounds: np.ndarray | None,
    coverage: float | None,
) -> BacktestResult:
    layout = schema.layout
    keep: Any = slice(None) if layout.has_feature_axis else 0
    return BacktestResult(
        truth[..., keep],
        forecasts[..., keep],
        schema.grid.labels(positions).rename("origin"),
        pd.Index(steps, name="horizon"),
        layout.nodes.to_flat_index().rename("node"),
        layout.features.rename("feature") if layout.has_feature_axis else None,
        coverage,
        None if bounds is None else bounds[..., keep, 0],
        None if bounds is None else bounds[..., keep, 1],
        _schema=schema,
        _naive_error=scale[..., keep],
    )
