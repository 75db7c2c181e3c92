"""Forecasts from many origins, for any sktime forecaster."""

import io
import pickle
from collections.abc import Iterator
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

_SAMPLED_CELLS = 500_000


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

    layout = schema.layout
    return np.stack(
        [
            _as_array(model.predict(steps.tolist(), ahead), layout)
            for model, ahead in _walk(forecaster, schema, y, X, origins, steps)
        ]
    )


def quantile_origins(
    forecaster: BaseForecaster,
    y: Any,
    X: Any,
    origins: pd.Index,
    steps: np.ndarray,
    alpha: np.ndarray,
) -> np.ndarray:
    """``(origin, step, node, feature, alpha)``, likewise from ``predict_quantiles``."""
    frame = as_frame(y)
    if isinstance(forecaster, GriddedForecaster):
        return forecaster._quantile_origins(frame, X, origins, steps, alpha)
    schema, quantiles = Schema.infer(frame), []
    for model, ahead in _walk(forecaster, schema, y, X, origins, steps):
        table = model.predict_quantiles(steps.tolist(), ahead, alpha.tolist())
        levels = [table.xs(level, axis=1, level=-1) for level in alpha]
        quantiles.append(np.stack([_as_array(level, schema.layout) for level in levels], axis=-1))
    return np.stack(quantiles)


def spread_origins(first: int, last: int, cells: int) -> np.ndarray:
    """The positions from first to last, or a fixed sample where each has many forecast cells."""
    origins = np.arange(first, last + 1)
    most = int(np.clip(_SAMPLED_CELLS // cells, 32, 1000))
    return np.sort(np.random.default_rng(0).permutation(origins)[:most])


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


def _as_array(forecast: Any, layout: Layout) -> np.ndarray:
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
