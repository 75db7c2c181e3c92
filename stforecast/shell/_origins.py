"""Forecasts from many origins, for any sktime forecaster."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

from stforecast.common import independent_copy
from stforecast.data import Layout, Schema, as_frame, between
from stforecast.engines import Repeater
from stforecast.shell._forecaster import BaseEngineForecaster, inside


def forecast_origins(
    forecaster: BaseForecaster,
    y: Any,
    X: Any,
    origins: pd.Index,
    steps: np.ndarray,
    alpha: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """``(origin, step, node, feature)``, as ``update`` and ``predict`` give them on a copy.

    With ``alpha``, also the quantiles on one more axis. ``y`` and ``X`` are pandas objects in time
    order.
    """
    frame = as_frame(y)
    if isinstance(forecaster, BaseEngineForecaster):
        X = X if forecaster.get_tag("capability:exogenous") else None
        return inside(forecaster).core.backtest(frame, X, origins, steps, alpha)
    schema = Schema.infer(frame)
    positions = schema.grid.positions(origins)
    if alpha is None and _repeats_last_cycle(forecaster, schema, frame, int(positions[0])):
        engine, table = Repeater(forecaster.sp), schema.table(frame)
        engine.fit(table)
        return engine.forecast(table, positions, int(steps.max()))[:, steps - 1], None
    forecasts, quantiles = [], []
    for model, ahead in _walk(forecaster, schema, y, X, origins, steps):
        forecasts.append(as_array(model.predict(steps.tolist(), ahead), schema.layout))
        if alpha is not None:
            found = model.predict_quantiles(steps.tolist(), ahead, alpha.tolist())
            levels = [found.xs(level, axis=1, level=-1) for level in alpha]
            quantiles.append(np.stack([as_array(x, schema.layout) for x in levels], axis=-1))
    return np.stack(forecasts), None if alpha is None else np.stack(quantiles)


def _walk(
    forecaster: BaseForecaster, schema: Schema, y: Any, X: Any, origins: pd.Index, steps: np.ndarray
) -> Iterator[tuple[BaseForecaster, Any]]:
    """A copy of the forecaster at each origin in turn, and the covariates of its horizon."""
    model, grid = independent_copy(forecaster), schema.grid
    seen = grid.locate(model.cutoff[0])
    for origin, position in zip(origins, grid.positions(origins), strict=True):
        if position != seen:
            first = grid.labels([seen + 1])[0] if position > seen else None
            model.update(between(y, first, origin), between(X, first, origin), update_params=False)
            seen = position
        yield model, between(X, *grid.labels([position + 1, position + steps.max()]))


def as_array(forecast: Any, layout: Layout) -> np.ndarray:
    frame = as_frame(forecast)
    if len(layout.columns) == 1:  # a Series may come back under another name
        frame = frame.set_axis(layout.columns, axis=1)
    return layout.to_array(frame)[1]


def _repeats_last_cycle(
    forecaster: BaseForecaster, schema: Schema, y: pd.DataFrame, first_origin: int
) -> bool:
    """Whether ``Naive`` gives the same. sktime's takes minutes, with a model for each node."""
    if type(forecaster) is not NaiveForecaster or forecaster.strategy != "last":
        return False
    return first_origin + 1 >= forecaster.sp and not np.isnan(schema.table(y).values).any()
