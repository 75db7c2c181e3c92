"""Any sktime forecaster as an engine."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from stforecast.common import Field, Sizes, ensure, independent_copy
from stforecast.data import Table, between
from stforecast.engines import Engine
from stforecast.shell._forecaster import BaseEngineForecaster, all_steps, inside
from stforecast.shell._origins import as_array, forecast_origins


class Foreign(Engine):
    """Drives a forecaster through its public methods, with frames.

    Such a forecaster keeps a cutoff of its own, and cannot be relied on to go back in time. So
    where intervals need forecasts from a horizon ago, a second copy stays ``lag`` steps behind.
    """

    reads_frames = True
    saved: ClassVar[tuple[Field, ...]] = (
        Field("forecaster", BaseForecaster),
        Field("lagging", BaseForecaster, optional=True),
    )

    def __init__(self, forecaster: BaseForecaster) -> None:
        self.forecaster, self.lag = forecaster, 0
        self.lagging: BaseForecaster | None = None

    @property
    def _own_engine(self) -> Engine | None:
        is_ours = isinstance(self.forecaster, BaseEngineForecaster)
        return inside(self.forecaster).core.engine if is_ours else None

    @property
    def lookback(self) -> int:
        return self._own_engine.lookback if self._own_engine else 1

    @property
    def learns(self) -> bool:
        return bool(self._own_engine and self._own_engine.learns)

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        """Another library's forecaster changes in place at every update, and so is copied."""
        if isinstance(self.forecaster, BaseEngineForecaster):
            return inside(self.forecaster).core.snapshot(with_weights)
        try:
            models = independent_copy((self.forecaster, self.lagging))
        except (TypeError, pickle.PicklingError):  # it holds a connection or the like
            models = self.forecaster, self.lagging

        def restore() -> None:
            self.forecaster, self.lagging = models

        return restore

    def encode(self, values: np.ndarray) -> np.ndarray:
        """What the forecaster sees of ``(time, node, feature)``."""
        return values

    def decode(self, values: np.ndarray) -> np.ndarray:
        return values

    def fit(self, table: Table) -> None:
        X = self._X(table, table.start, table.stop)
        y = self._frame(table, table.start, table.stop)
        self.forecaster.fit(y, X, all_steps(self.horizon).tolist())
        if self.lag and not isinstance(self.forecaster, BaseEngineForecaster):
            self.lagging = independent_copy(self.forecaster)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        grid, model, first = table.schema.grid, self.forecaster, int(origins[0])
        if first < grid.locate(model.cutoff[0]) and self.lagging is not None:
            model = self.lagging
        seen, stop = grid.locate(model.cutoff[0]), int(origins[-1]) + 1
        steps = all_steps(max(n_steps, self.horizon * model.get_tag("requires-fh-in-fit")))
        if origins.tolist() == [seen]:
            ahead = model.predict(steps.tolist(), self._X(table, stop, stop + len(steps)))
            found = as_array(ahead, table.schema.layout)[None]
        else:
            start = (
                min(seen, first - self.lookback)
                if first >= seen or self._own_engine
                else table.start
            )
            y = self._frame(table, max(start, table.start), stop)
            found = forecast_origins(model, y, table.X, grid.labels(origins), steps)[0]
        found = found[:, :n_steps]
        return self.decode(found.reshape(-1, *found.shape[2:])).reshape(found.shape)

    def update(self, table: Table, new: range, learn: bool) -> None:
        self._move(self.forecaster, table, new.start, new.stop, learn)
        if self.lagging is not None:
            first = table.schema.grid.locate(self.lagging.cutoff[0]) + 1
            self._move(self.lagging, table, first, new.stop - self.lag, learn)

    def revise(self, table: Table, changed: range) -> None:
        for model in [self.forecaster] + ([] if self.lagging is None else [self.lagging]):
            start, stop = (
                max(changed.start, table.start),
                table.schema.grid.locate(model.cutoff[0]) + 1,
            )
            if not isinstance(model, BaseEngineForecaster):
                self._move(model, table, start, stop, learn=False)
            elif start < (stop := min(stop, changed.stop)):
                model.revise(self._frame(table, start, stop), self._X(table, start, stop))

    def _move(
        self, model: BaseForecaster, table: Table, start: int, stop: int, learn: bool
    ) -> None:
        if (start := max(start, table.start)) < stop:
            model.update(self._frame(table, start, stop), self._X(table, start, stop), learn)

    def _frame(self, table: Table, start: int, stop: int) -> pd.DataFrame:
        values = self.encode(table.take(np.arange(start, stop)))
        return table.schema.frame(replace(table, start=start, values=values))

    @staticmethod
    def _X(table: Table, start: int, stop: int) -> Any:
        X = between(table.X, *table.schema.grid.labels([start, stop - 1]))
        return X if X is not None and len(X) else None

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        super().restore(state, sizes)
        ensure(self.forecaster.is_fitted, "a wrapped forecaster is not fitted")
