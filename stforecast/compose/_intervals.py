"""Adaptive intervals around a fitted forecaster."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from stforecast.compose._tracker import Tracker
from stforecast.data._layout import Layout, as_frame, between, in_time_order
from stforecast.data._schema import Schema
from stforecast.data._table import Table
from stforecast.forecasters._gridded import GriddedForecaster
from stforecast.forecasters._origins import forecast_origins

_CHUNK_CELLS = 2**23


class IntervalForecaster(GriddedForecaster):
    """Forecasts with ``forecaster_``, and adds quantiles that adapt at each update.

    Errors come from a copy of the forecaster that stays one horizon behind. It has seen none of
    the targets that it is scored on, and the covariates of its whole horizon are at hand.
    """

    _tags = {"capability:pred_int": True}
    forecaster_: BaseForecaster
    _schema: Schema

    def _start_intervals(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        lagging: BaseForecaster,
        origins: np.ndarray,
        forecasts: np.ndarray,
        rate: float,
    ) -> None:
        """Calibrate on out-of-sample forecasts from these positions, and take over ``lagging``."""
        table, periods = self._schema.table(y), self._grid.periods
        window = max(periods[-1] if periods else 0, 4 * max(self.horizon_, 12))
        self._tracker = Tracker.calibrate(table.values, origins, forecasts, window, rate)
        self._lagging = lagging
        self._catch_up(table, X, update_params=False)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        times = self._grid.labels(self._now + self._steps(fh))
        return self._schema.layout.to_frame(self._point(fh, X), times)

    def _point(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> np.ndarray:
        forecast = as_frame(self.forecaster_.predict(self._steps(fh).tolist(), X))
        return self._schema.layout.to_array(forecast)[1]

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        return self._quantile_frame(fh, X, alpha, [(a,) for a in alpha])

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        alpha = [0.5 + side * c / 2 for c in coverage for side in (-1, 1)]
        labels = [(c, side) for c in coverage for side in ("lower", "upper")]
        return self._quantile_frame(fh, X, alpha, labels)

    def _quantile_frame(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float], labels: list[tuple[Any, ...]]
    ) -> pd.DataFrame:
        tracker, steps, layout = self._tracker, self._steps(fh), self._schema.layout
        recent = tracker.recent(self._memory.values, np.array([self._now - self._memory.start]))
        point = self._point(fh, X)[None]
        values = tracker.predict(tracker.quantiles[None], recent, point, steps, np.array(alpha))[0]
        times = self._grid.labels(self._now + steps)
        frames = [layout.to_frame(values[..., index], times) for index in range(len(alpha))]
        names = self._get_varnames() if len(layout.columns) == 1 else layout.columns
        columns = pd.MultiIndex.from_tuples([(name, *label) for name in names for label in labels])
        return pd.DataFrame(
            np.stack(frames, -1).reshape(len(frames[0]), -1), frames[0].index, columns
        )

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        self._take_nodes(y)
        table, covariates = self._joined(y, X, self._now + 1)
        self.forecaster_.update(self._frame(self._schema.table(y)), X, update_params)
        if len(path := self._path(table, covariates, self._now)):
            self._tracker = replace(self._tracker, quantiles=path[-1])
        self._catch_up(table, covariates, update_params)
        return self

    def _forecast_origins(
        self, y: pd.DataFrame, X: pd.DataFrame | None, origins: pd.Index, steps: np.ndarray
    ) -> np.ndarray:
        return forecast_origins(self.forecaster_, y, X, origins, steps)

    def _quantile_origins(
        self, y: pd.DataFrame, X: Any, origins: pd.Index, steps: np.ndarray, alpha: np.ndarray
    ) -> np.ndarray:
        positions, layout = self._grid.positions(origins), self._schema.layout
        table, covariates = self._joined(y, X, int(positions[-1]) + 1)
        path = self._path(table, covariates, int(positions[-1]))
        path = np.concatenate([self._tracker.quantiles[None], path])
        since = max(self._tracked, table.start + self.horizon_ - 1)
        quantiles = path[np.maximum(positions - since, 0)]
        recent = self._tracker.recent(table.values, positions - table.start)
        point = self._forecast_origins(self._frame(self._schema.table(y)), X, origins, steps)
        found = self._tracker.predict(quantiles, recent, point, steps, alpha)
        return np.moveaxis(layout.reorder(np.moveaxis(found, -1, 0), Layout.infer(y)), 0, -1)

    def _path(self, table: Table, X: pd.DataFrame | None, until: int) -> np.ndarray:
        """The quantiles after each step that is new to the tracker, up to ``until``."""
        tracker, horizon = self._tracker, self.horizon_
        origins = np.arange(max(self._tracked + 1 - horizon, table.start), until + 1 - horizon)
        parts = [np.empty((0, *tracker.quantiles.shape))]
        size = max(_CHUNK_CELLS // (horizon * table.values[0].size), 1)
        for first in range(0, len(origins), size):
            part, steps = origins[first : first + size], np.arange(1, horizon + 1)
            labels = self._grid.labels(part)
            forecasts = forecast_origins(self._lagging, self._frame(table), X, labels, steps)
            parts.append(tracker.advance(table.values, part - table.start, forecasts))
            tracker = replace(tracker, quantiles=parts[-1][-1])
        return np.concatenate(parts)

    def _catch_up(self, table: Table, X: pd.DataFrame | None, update_params: bool) -> None:
        """Move the lagging copy to a horizon before the cutoff, and remember the steps since."""
        now = self._now
        target = now - self.horizon_
        seen = self._grid.locate(self._lagging.cutoff[0])
        if target > seen:
            first = max(seen + 1, table.start)
            span = self._grid.labels([first, target])
            rows = between(self._frame(table), *span)
            self._lagging.update(rows, between(X, *span), update_params)
        self._tracked = max(now, getattr(self, "_tracked", now))
        start = max(target - self._tracker.window, min(table.start, target))
        self._memory = table.cut(start, now + 1)
        self._memory_X = None if X is None else between(X, *self._grid.labels([start, now])).copy()

    def _joined(self, y: pd.DataFrame, X: Any, stop: int) -> tuple[Table, pd.DataFrame | None]:
        """What is remembered, continued by new data."""
        new = self._schema.table(y)
        # A long gap before the new rows holds no errors to learn from.
        start = max(min(self._memory.start, new.start), new.start - 2 * len(self._memory.values))
        table = self._memory.merge(new, min(start, stop - 1), stop)
        if X is None or self._memory_X is None:
            return table, self._memory_X
        older = self._memory_X[~self._memory_X.index.isin(X.index)]
        return table, in_time_order(pd.concat([older, X]))

    def _take_nodes(self, y: pd.DataFrame) -> None:
        if count := len(nodes := self._schema.layout.new_nodes(y)):
            self._schema = replace(self._schema, layout=self._schema.layout.with_nodes(nodes))
            self._memory = self._memory.with_nodes(count)
            self._tracker = self._tracker.with_nodes(count)

    def _frame(self, table: Table) -> pd.DataFrame:
        return self._schema.frame(table)
