"""Forecasts from many origins, for any sktime forecaster."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

from stforecast.common import TableLike, independent_copy
from stforecast.data import Layout, Schema, as_frame, between
from stforecast.engines import Repeater
from stforecast.shell._backtest import backtest_core
from stforecast.shell._forecaster import BaseEngineForecaster, internals_of
from stforecast.shell._pretrained import CONTEXT, ignores_updates
from stforecast.shell._totals import Outlook


def forecast_origins(
    forecaster: BaseForecaster,
    y: pd.DataFrame | pd.Series,
    X: pd.DataFrame | None,
    origins: pd.Index,
    steps: np.ndarray,
    alpha: np.ndarray | None = None,
    visit: Callable[[Outlook], None] | None = None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """What ``update`` without learning and ``predict`` give, on a copy of a fitted forecaster.

    Parameters
    ----------
    forecaster : sktime forecaster
    y, X
        The readings and the covariates, in time order.
    origins : index
        The times to forecast from.
    steps : array of shape (step,)
    alpha : array of shape (alpha,), optional
        The levels of quantiles.
    visit : callable, optional
        With ``alpha`` and one of our forecasters, it is given the joint forecast from each origin.

    Returns
    -------
    forecasts : array of shape (origin, step, node, feature)
    quantiles : array of shape (origin, step, node, feature, alpha), or None without ``alpha``
    """
    frame = as_frame(y)
    if isinstance(forecaster, BaseEngineForecaster):
        X = X if forecaster.get_tag("capability:exogenous") else None
        core = internals_of(forecaster).core
        return backtest_core(core, frame, X, origins, steps, alpha, visit)

    schema = Schema.infer(frame)
    positions = schema.grid.positions(origins)
    if alpha is None and _repeats_last_period(forecaster, schema, frame, int(positions[0])):
        engine, table = Repeater(forecaster.sp), schema.table(frame)
        engine.fit(table)
        return engine.forecast(table, positions, int(steps.max()))[:, steps - 1], None

    forecasts, quantiles = [], []
    for model, future_X in _walk(forecaster, schema, y, X, origins, steps):
        forecasts.append(as_array(model.predict(steps.tolist(), future_X), schema.layout))
        if alpha is not None:
            found = model.predict_quantiles(steps.tolist(), future_X, alpha.tolist())
            levels = [found.xs(level, axis=1, level=-1) for level in alpha]
            quantiles.append(np.stack([as_array(x, schema.layout) for x in levels], axis=-1))
    return np.stack(forecasts), None if alpha is None else np.stack(quantiles)


def _walk(
    forecaster: BaseForecaster,
    schema: Schema,
    y: pd.DataFrame | pd.Series,
    X: pd.DataFrame | None,
    origins: pd.Index,
    steps: np.ndarray,
) -> Iterator[tuple[BaseForecaster, pd.DataFrame | None]]:
    """A copy of the forecaster at each origin in turn, and the covariates of its horizon."""
    model, grid = independent_copy(forecaster), schema.grid
    cutoff = grid.locate(model.cutoff[0])
    needs_refits = ignores_updates(model)
    if needs_refits and cutoff < 0:
        raise ValueError(
            f"{type(model).__name__} ignores update, and so must be given its past at each origin. "
            "Pass y with the rows that fit saw."
        )
    for origin, position in zip(origins, grid.positions(origins), strict=True):
        if position != cutoff and needs_refits:
            first = grid.labels([max(position + 1 - CONTEXT, 0)])[0]
            model.fit(between(y, first, origin), between(X, first, origin), steps.tolist())
        elif position != cutoff:
            # To go forward it needs the rows since its cutoff, and to go back it gets them all.
            first = grid.labels([cutoff + 1])[0] if position > cutoff else None
            model.update(between(y, first, origin), between(X, first, origin), update_params=False)
        cutoff = position
        first_target, last_target = grid.labels([position + 1, position + steps.max()])
        yield model, between(X, first_target, last_target)


def as_array(forecast: TableLike, layout: Layout) -> np.ndarray:
    """``(step, node, feature)`` from what a forecaster has returned."""
    frame = as_frame(forecast)
    if len(layout.columns) == 1:  # a Series may come back under another name
        frame = frame.set_axis(layout.columns, axis=1)
    _, values = layout.to_array(frame)
    return values


def _repeats_last_period(
    forecaster: BaseForecaster, schema: Schema, y: pd.DataFrame, first_origin: int
) -> bool:
    """Whether our ``Naive`` gives the same. sktime's takes minutes, with a model for each node."""
    if type(forecaster) is not NaiveForecaster or forecaster.strategy != "last":
        return False
    has_a_period = first_origin + 1 >= forecaster.sp
    return has_a_period and not np.isnan(schema.table(y).values).any()
