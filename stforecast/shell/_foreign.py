"""Any sktime forecaster as an engine.

An engine forecasts from any origin of a table that it is handed. An sktime forecaster instead keeps
a cutoff of its own, which ``update`` moves, and it cannot be relied on to go back in time. So this
adapter keeps the forecaster at the model's cutoff, and walks a copy of it to any later origin.
Intervals need forecasts from a horizon ago as well, and for those a second copy stays behind.
"""

import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from stforecast.common import Field, Sizes, ensure, independent_copy
from stforecast.data import Table, between
from stforecast.engines import Engine, first_known, mean
from stforecast.shell._forecaster import BaseEngineForecaster, internals_of
from stforecast.shell._horizon import all_steps
from stforecast.shell._origins import as_array, forecast_origins
from stforecast.shell._pretrained import CONTEXT, ignores_updates


class Foreign(Engine):
    """Drives a forecaster through its public methods, with frames.

    Attributes
    ----------
    forecaster : sktime forecaster
        It may also be one of ours, where that must keep a history of its own.
    lag : int
        The steps by which ``lagging`` stays behind. Set it before ``fit``; 0 asks for no such copy.
    lagging : sktime forecaster or None
    is_member : bool
        It is a member of an ensemble, and so must cope with whatever the others cope with. Gaps
        are then filled for a forecaster that cannot take them, the last value stands in for a
        forecast that is not finite, and covariates that are known only in the past are withheld.
    """

    reads_frames = True
    saved: ClassVar[tuple[Field, ...]] = (
        Field("forecaster", BaseForecaster),
        Field("lagging", BaseForecaster, optional=True),
    )

    def __init__(self, forecaster: BaseForecaster) -> None:
        self.forecaster = forecaster
        self.lag = 0
        self.lagging: BaseForecaster | None = None
        self.is_member = False
        self._ignores_updates = ignores_updates(forecaster)

    def join_ensemble(self, horizon: int) -> None:
        """Serve in an ensemble with intervals for that horizon. Call it before ``fit``."""
        self.lag = horizon
        self.is_member = True

    @property
    def _inner_engine(self) -> Engine | None:
        """That of the forecaster, if it is one of ours."""
        is_ours = isinstance(self.forecaster, BaseEngineForecaster)
        return internals_of(self.forecaster).core.engine if is_ours else None

    @property
    def lookback(self) -> int:
        if self._inner_engine:
            return self._inner_engine.lookback
        return CONTEXT if self._ignores_updates else 1

    @property
    def learns(self) -> bool:
        return self._inner_engine is not None and self._inner_engine.learns

    def encode(self, values: np.ndarray) -> np.ndarray:
        """What the forecaster sees of readings ``(time, node, feature)``. A subclass maps them."""
        return values

    def decode(self, values: np.ndarray) -> np.ndarray:
        """The inverse of ``encode``."""
        return values

    def fit(self, table: Table) -> None:
        self._fit_on(self.forecaster, table, table.start, table.stop)
        if self.lag and self._inner_engine is None:  # one of ours can go back by itself
            self.lagging = independent_copy(self.forecaster)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        model = self.forecaster
        if self.lagging is not None and origins[0] < _cutoff_of(model, table):
            model = self.lagging
        is_tied_to_horizon = model.get_tag("requires-fh-in-fit")
        steps = all_steps(max(n_steps, self.horizon) if is_tied_to_horizon else n_steps)
        encoded = self._ask(model, table, origins, steps)[:, :n_steps]
        forecasts = self.decode(encoded.reshape(-1, *encoded.shape[2:])).reshape(encoded.shape)
        if self.is_member:
            last_values = first_known(table.latest(origins), 0.0)[:, None]
            forecasts = np.where(np.isfinite(forecasts), forecasts, last_values)
        return forecasts

    def _ask(
        self, model: BaseForecaster, table: Table, origins: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """The model's forecasts ``(origin, step, node, feature)``. It stays where it is."""
        cutoff = _cutoff_of(model, table)
        first, stop = int(origins[0]), int(origins[-1]) + 1
        if origins.tolist() == [cutoff]:
            future_X = self._covariates(table, stop, stop + len(steps))
            return as_array(model.predict(steps.tolist(), future_X), table.schema.layout)[None]
        start = max(min(cutoff, first - self.lookback), table.start)
        if first < cutoff and self._inner_engine is None:
            start = table.start  # it must go back, and nothing says how far it then reads
        y, X = self._readings(table, start, stop), self._frame_of_covariates(table)
        forecasts, _ = forecast_origins(model, y, X, table.schema.grid.labels(origins), steps)
        return forecasts

    def update(self, table: Table, new: range, learn: bool) -> None:
        self._move(self.forecaster, table, new.start, new.stop, learn)
        if self.lagging is not None:
            first = _cutoff_of(self.lagging, table) + 1
            self._move(self.lagging, table, first, new.stop - self.lag, learn)

    def revise(self, table: Table, changed: range) -> None:
        start = max(changed.start, table.start)
        models = [self.forecaster] if self.lagging is None else [self.forecaster, self.lagging]
        for model in models:
            stop = _cutoff_of(model, table) + 1
            if not isinstance(model, BaseEngineForecaster):
                self._move(model, table, start, stop, learn=False)  # all it offers is update
                continue
            stop = min(stop, changed.stop)
            if start < stop:
                y, X = self._readings(table, start, stop), self._covariates(table, start, stop)
                model.revise(y, X)

    def _move(
        self, model: BaseForecaster, table: Table, start: int, stop: int, learn: bool
    ) -> None:
        """Update the model with these positions, as far as the table has any."""
        start = max(start, table.start)
        if start >= stop:
            return
        if self._ignores_updates:
            self._fit_on(model, table, max(stop - CONTEXT, table.start), stop)
        else:
            y, X = self._readings(table, start, stop), self._covariates(table, start, stop)
            model.update(y, X, learn)

    def _fit_on(self, model: BaseForecaster, table: Table, start: int, stop: int) -> None:
        y, X = self._readings(table, start, stop), self._covariates(table, start, stop)
        model.fit(y, X, all_steps(self.horizon).tolist())

    def _readings(self, table: Table, start: int, stop: int) -> pd.DataFrame:
        positions = np.arange(start, stop)
        if self.is_member and not self.forecaster.get_tag("capability:missing_values"):
            values = table.latest(positions)
            values = first_known(values, mean(values), 0.0)  # before a node's first reading
        else:
            values = table.take(positions)
        return table.schema.frame(replace(table, start=start, values=self.encode(values)))

    def _covariates(self, table: Table, start: int, stop: int) -> pd.DataFrame | None:
        first_time, last_time = table.schema.grid.labels([start, stop - 1])
        X = between(self._frame_of_covariates(table), first_time, last_time)
        return X if X is not None and len(X) else None

    def _frame_of_covariates(self, table: Table) -> pd.DataFrame | None:
        """All that the forecaster may see. sktime takes every covariate as known in advance."""
        X, covariates = table.X, table.schema.covariates
        if X is None or not self.is_member or covariates is None:
            return X
        model = self.forecaster
        if isinstance(model, BaseEngineForecaster) and not internals_of(model).reads_frames:
            return X  # ours tell the two kinds apart by themselves
        if not covariates.known_names:
            return None
        past_only = [member.name for member in covariates.members if not member.known]
        names = X.columns.get_level_values(-1)
        names = names.where(names != "", X.columns.get_level_values(0))  # a global one, so labelled
        return X.loc[:, ~names.isin(past_only)]

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        """Another library's forecaster changes in place at every update, and so is copied."""
        if isinstance(self.forecaster, BaseEngineForecaster):
            return internals_of(self.forecaster).core.snapshot(with_weights)
        try:
            models = independent_copy((self.forecaster, self.lagging))
        except (TypeError, pickle.PicklingError):  # it holds a connection or the like
            models = self.forecaster, self.lagging

        def restore() -> None:
            self.forecaster, self.lagging = models

        return restore

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        super().restore(state, sizes)
        ensure(self.forecaster.is_fitted, "a wrapped forecaster is not fitted")


def _cutoff_of(model: BaseForecaster, table: Table) -> int:
    """As a position in the table."""
    return table.schema.grid.locate(model.cutoff[0])
