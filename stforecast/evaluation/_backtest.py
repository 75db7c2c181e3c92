"""Forecasts from every origin of a span."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from stforecast._checks import check_count
from stforecast.data._layout import as_frame, in_time_order
from stforecast.data._schema import Schema
from stforecast.evaluation._result import BacktestResult, naive_error
from stforecast.forecasters._gridded import relative_steps
from stforecast.forecasters._origins import forecast_origins


def backtest(
    fitted: BaseForecaster,
    y: Any,
    X: Any = None,
    *,
    start: Any,
    end: Any = None,
    step: int = 1,
    horizon: int | None = None,
) -> BacktestResult:
    """Forecast from many origins with frozen weights, and keep the forecasts beside the truth.

    The result equals ``update(..., update_params=False)`` and then ``predict`` at each origin.
    The forecaster is left as it was.

    Parameters
    ----------
    fitted : sktime forecaster
        This library's forecasters run in batches, and others one origin at a time.
    y : DataFrame, Series or array
        The series, with or without the rows that ``fit`` saw.
    X : DataFrame, optional
        The covariates over the same span.
    start, end : index labels
        The first and the last origin. An origin is the last observed step of a forecast. By
        default the last is the latest whose whole horizon lies in ``y``.
    step : int
        The distance between origins.
    horizon : int, optional
        Forecast the steps 1 to ``horizon``, in place of the forecaster's own ``fh``.

    Examples
    --------
    >>> import pandas as pd
    >>> from stforecast import Naive
    >>> y = pd.Series([1.0, 2.0, 4.0, 7.0, 11.0])
    >>> backtest(Naive().fit(y[:2], fh=[1, 2]), y, start=1).score("mae", by="horizon").tolist()
    [2.5, 6.0]
    """
    if not isinstance(fitted, BaseForecaster):
        raise TypeError(f"backtest takes a fitted sktime forecaster, not {fitted!r}.")
    fitted.check_is_fitted()
    check_count("step", step)
    check_count("horizon", horizon, optional=True)
    y = in_time_order(y if isinstance(y, pd.Series) else as_frame(y))
    X = None if X is None else in_time_order(as_frame(X, "X"))
    schema = Schema.infer(as_frame(y))
    grid, table = schema.grid, schema.table(as_frame(y))
    steps = _steps(fitted, schema, horizon)
    first = grid.locate(start)
    last = table.stop - 1 - int(steps.max()) if end is None else grid.locate(end)
    cutoff = grid.locate(fitted.cutoff[0])
    if not min(cutoff, 0) <= first <= last < table.stop:
        begin, finish = grid.labels([0, table.stop - 1])
        raise ValueError(
            f"There are no origins from start={start!r} to end={end!r}: y runs from {begin} to "
            f"{finish}, and without an end the last origin lies {steps.max()} steps before that. "
            "start and end are labels of the index."
        )
    if first < cutoff:
        warnings.warn(
            f"start={start!r} lies before the forecaster's cutoff {fitted.cutoff[0]}. It has seen "
            "these targets, so the scores may be too good.",
            stacklevel=2,
        )
    positions = np.arange(first, last + 1, step)
    origins = grid.labels(positions)
    forecasts = forecast_origins(fitted, y, X, origins, steps)
    rows = positions[:, None] + steps
    truth = table.values[rows.clip(0, table.stop - 1)]
    truth[(rows < 0) | (rows >= table.stop)] = np.nan
    return BacktestResult._of(
        schema, positions, steps, truth, forecasts, naive_error(table.values[: max(first + 1, 0)])
    )


def _steps(fitted: BaseForecaster, schema: Schema, horizon: int | None) -> np.ndarray:
    if horizon is None and fitted._fh is not None:
        return relative_steps(fitted.fh, schema.grid, fitted.cutoff[0])
    horizon = horizon or getattr(fitted, "horizon_", None)
    if horizon is None:
        raise ValueError("The forecaster has no fh. Pass one to fit, or pass horizon to backtest.")
    return np.arange(1, horizon + 1)
