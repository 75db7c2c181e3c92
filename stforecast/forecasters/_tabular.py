"""Forecasters that work on arrays and remember the recent past."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from stforecast._checks import some
from stforecast.data._layout import Layout, times_of
from stforecast.data._schema import Schema
from stforecast.data._table import Table
from stforecast.forecasters._gridded import GriddedForecaster

_DEFAULT_HORIZON = 12
_CHUNK_CELLS = 2**23  # forecast values computed at once


class TabularForecaster(GriddedForecaster):
    """Turns frames into tables, so that a subclass defines ``_fit_table`` and ``_forecast``."""

    _schema: Schema
    _memory: Table

    def _fit_table(self, table: Table, fh_horizon: int) -> None:
        """Fit, and set ``horizon_``."""
        raise NotImplementedError

    def _forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        """``(origin, n_steps, node, feature)`` from these rows of the table, reading none later."""
        raise NotImplementedError

    def _adapt(self, n_new: int) -> None:
        """Learn from the memory, whose last ``n_new`` steps are new."""

    def _add_nodes(self, nodes: pd.Index, values: np.ndarray) -> None:
        """Make room for new nodes with these first values, or raise."""
        raise NotImplementedError

    @property
    def _lookback(self) -> int:
        """The steps that a forecast reads."""
        raise NotImplementedError

    @property
    def _memory_length(self) -> int:
        return self._lookback + 1

    def _infer_schema(self, y: pd.DataFrame, X: pd.DataFrame | None) -> Schema:
        return Schema.infer(y)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        self._schema = self._infer_schema(y, X)
        table = self._schema.table(y, X)
        self._fit_table(table, _DEFAULT_HORIZON if fh is None else int(self._steps(fh).max()))
        self._memory = table.cut(max(table.stop - self._memory_length, 0), table.stop)
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        steps, origin = self._steps(fh), np.array([self._now])
        self._check_future_covariates(X, origin[0] + steps)
        values = self._forecast_positions(None, X, origin, steps)[0]
        return self._schema.layout.to_frame(values, self._grid.labels(origin[0] + steps))

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        self._check_covariates_given(X)
        self._take_nodes(y)
        old, new, length = self._memory, self._schema.table(y, X), self._memory_length
        start = max(new.stop - length, min(old.start, new.start))
        # An update that moves the cutoff back keeps the later steps, within reason.
        self._memory = old.merge(new, start, min(max(old.stop, new.stop), new.stop + length))
        if update_params:
            self._adapt(new.stop - old.stop if new.stop > old.stop else len(new.values))
        return self

    def _forecast_origins(
        self, y: pd.DataFrame, X: pd.DataFrame | None, origins: pd.Index, steps: np.ndarray
    ) -> np.ndarray:
        self._check_covariates_given(X)
        positions = self._grid.positions(origins)
        if len(self._schema.layout.new_nodes(y)):
            wider = deepcopy(self)
            wider._take_nodes(y, until=int(positions[0]) + 1)
            return wider._forecast_origins(y, X, origins, steps)
        self._check_future_covariates(X, positions[[0, -1]] + steps[[0, -1]])
        layout, table = Layout.infer(y), self._schema.table(y, X)
        shape = len(origins), len(steps), len(layout.nodes), len(layout.features)
        forecasts = np.empty(shape, table.values.dtype)
        spacing = np.diff(positions).max(initial=1)
        size = max(_CHUNK_CELLS // (table.values[0].size * max(steps.max(), spacing)), 1)
        for first in range(0, len(origins), size):
            part = self._forecast_positions(table, X, positions[first : first + size], steps)
            forecasts[first : first + size] = self._schema.layout.reorder(part, layout)
        return forecasts

    def _forecast_positions(
        self, new: Table | None, X: pd.DataFrame | None, origins: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        n_steps = int(steps.max())
        start = int(origins[0]) - self._lookback
        stop = int(origins[-1]) + 1 + n_steps + self.horizon_
        memory = self._memory
        table = memory.cut(start, stop) if new is None else memory.merge(new, start, stop)
        if self._known_covariates and X is not None:
            future = Table(start, table.values, self._schema.channels(X, start, stop, future=True))
            table = table.merge(future, start, stop)
        forecasts = self._forecast(table, origins - start, n_steps)[:, steps - 1]
        if not (finite := np.isfinite(forecasts)).all():
            origin, _, node, _ = np.argwhere(~finite)[0]
            raise FloatingPointError(
                f"The forecast from {self._grid.labels(origins[[origin]])[0]} for the node "
                f"{some(self._schema.layout.nodes[[node]])} is not finite. Look for extreme values "
                "before that time, or fit again with a lower lr."
            )
        return forecasts

    def _take_nodes(self, y: pd.DataFrame, until: int | None = None) -> None:
        if len(nodes := self._schema.layout.new_nodes(y)):
            schema = replace(self._schema, layout=self._schema.layout.with_nodes(nodes))
            table = schema.table(y)
            seen = None if until is None else max(until - table.start, 1)
            self._add_nodes(nodes, table.values[:seen, -len(nodes) :])
            self._schema, self._memory = schema, self._memory.with_nodes(len(nodes))

    @property
    def _known_covariates(self) -> list[Any]:
        return self._schema.covariates.known_names if self._schema.covariates else []

    def _check_covariates_given(self, X: pd.DataFrame | None) -> None:
        if X is None and self._schema.covariates is not None:
            raise ValueError("The model was fitted with covariates. Pass X for the new rows too.")

    def _check_future_covariates(self, X: pd.DataFrame | None, positions: np.ndarray) -> None:
        if not self._known_covariates:
            return
        given: Any = [] if X is None else self._grid.positions(times_of(X))
        if len(absent := np.setdiff1d(positions, given)):
            raise ValueError(
                f"X has no rows for {some(self._grid.labels(absent), 3)}, but the covariates "
                f"{some(self._known_covariates)} count as known in the future. Pass their future "
                "values in X, or fit with past_covariates naming them."
            )
