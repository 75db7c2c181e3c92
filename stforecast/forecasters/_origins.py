"""Forecasts from many origins, for any sktime forecaster."""

import io
import pickle
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

from stforecast.data._layout import Layout, as_frame, between
from stforecast.data._schema import Schema
from stforecast.forecasters._gridded import GriddedForecaster
from stforecast.forecasters._naive import Naive


def independent_copy(forecaster: BaseForecaster) -> Any:
    """``deepcopy`` would share the models of each column, which sktime keeps in a DataFrame."""
    shared: list[Any] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if not isinstance(value, type | FunctionType):
                return None
            shared.append(value)  # by reference, so that lambdas and local classes work too
            return len(shared) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    Pickler(buffer := io.BytesIO()).dump(forecaster)
    return Unpickler(io.BytesIO(buffer.getvalue())).load()


def forecast_origins(
    forecaster: BaseForecaster, y: Any, X: Any, origins: pd.Index, steps: np.ndarray
) -> np.ndarray:
    """``(origin, step, node, feature)``, as ``update`` and ``predict`` give them on a copy.

    ``y`` and ``X`` are pandas objects in time order.
    """
    frame = as_frame(y)
    if isinstance(forecaster, GriddedForecaster):
        return forecaster._forecast_origins(frame, X, origins, steps)
    schema = Schema.infer(frame)
    positions = schema.grid.positions(origins)
    if _repeats_last_cycle(forecaster, schema, frame, int(positions[0])):
        return Naive(forecaster.sp).fit(frame)._forecast_origins(frame, None, origins, steps)

    model, layout, forecasts = independent_copy(forecaster), Layout.infer(frame), []
    seen = schema.grid.locate(model.cutoff[0])
    for index, position in enumerate(positions):
        if position != seen:
            first = schema.grid.labels([seen + 1])[0] if position > seen else None
            new = between(y, first, origins[index]), _between(X, first, origins[index])
            model.update(*new, update_params=False)
            seen = position
        ahead = schema.grid.labels([position + 1, position + steps.max()])
        forecast = model.predict(steps.tolist(), _between(X, *ahead))
        forecast = as_frame(forecast)
        if layout.kind == "wide" and len(layout.nodes) == 1:
            forecast = forecast.set_axis(layout.columns, axis=1)
        forecasts.append(layout.to_array(forecast)[1])
    return np.stack(forecasts)


def _between(X: pd.DataFrame | None, first: Any, last: Any) -> pd.DataFrame | None:
    return None if X is None else between(X, first, last)


def _repeats_last_cycle(
    forecaster: BaseForecaster, schema: Schema, y: pd.DataFrame, first_origin: int
) -> bool:
    """Whether ``Naive`` gives the same. sktime's takes minutes, with a model for each node."""
    if type(forecaster) is not NaiveForecaster or forecaster.strategy != "last":
        return False
    return first_origin + 1 >= forecaster.sp and not np.isnan(schema.table(y).values).any()
