"""Forecasts from every origin of a span."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from stforecast.common import TableLike, TimeLike, check_count, check_share, independent_copy
from stforecast.data import Schema, TimeGrid, as_frame, between, in_time_order
from stforecast.evaluation._result import BacktestResult, naive_error, result_of
from stforecast.evaluation._totals import TotalsCollector
from stforecast.shell import (
    forecast_origins,
    given_fh,
    ignores_updates,
    lock_of,
    one_warning,
    relative_steps,
)


def backtest(
    fitted: BaseForecaster,
    y: TableLike,
    X: TableLike | None = None,
    *,
    start: TimeLike,
    end: TimeLike | None = None,
    step: int = 1,
    horizon: int | None = None,
    update_every: int | None = None,
    coverage: float | None = None,
    totals: bool | Mapping[str, object] = False,
) -> BacktestResult:
    """Forecast from many origins with frozen weights, and keep the forecasts beside the truth.

    The result equals ``update(..., update_params=False)`` and then ``predict`` at each origin.
    The forecaster is left as it was.

    One kind cannot stay frozen: a pretrained model of sktime's that ignores ``update``, alone or in
    a pipeline of sktime's. It is fitted again at each origin, on the latest 2,048 rows of ``y``. So
    ``y`` must hold the rows that ``fit`` saw, and ``update_every`` changes nothing.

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
    update_every : int, optional
        Do not freeze the weights: once this many time steps have passed, the next origin's update
        has ``update_params=True`` and learns from those steps.
    coverage : float, optional
        Also keep the intervals of this coverage, for the scores ``"coverage"`` and
        ``"interval_score"``.
    totals : bool or dict
        Also forecast totals, which are scored by the result's ``totals``. ``True`` is the sum of
        all nodes at each step. A dict holds the ``groups``, ``freq`` and ``how`` of
        ``predict_totals``. A missing reading is left out of both the total and its forecast. For a
        forecaster without ``predict_totals``, the point forecasts are added up.

    Returns
    -------
    BacktestResult
        The forecasts and the true values, each of the shape ``(origin, horizon, node[, feature])``.
        Its ``score`` gives the errors, and ``to_frame`` a long table.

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
    check_count("update_every", update_every, optional=True)
    if coverage is not None:
        check_share("coverage", coverage)
        if not fitted.get_tag("capability:pred_int"):
            raise ValueError(
                f"{type(fitted).__name__} has no intervals. Wrap it in ConformalForecaster."
            )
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
            f"There are no origins to forecast from between {start} and "
            f"{'the end' if end is None else end}. The data runs from {begin} to {finish}, and a "
            f"forecast is scored on the {steps.max()} steps after its origin. Set start to an "
            "earlier label of the data's index, or shorten the horizon."
        )
    if first < cutoff:
        warnings.warn(
            f"The backtest starts at {start}, but the forecaster has seen the data up to "
            f"{fitted.cutoff[0]}, so the scores may be too good. Set start to that time or later.",
            stacklevel=2,
        )
    positions = np.arange(first, last + 1, step)
    forecasts, bounds = [], []
    truth = table.take(positions[:, None] + steps)
    collector = None
    if totals is not False and totals is not None:
        collector = TotalsCollector(totals, fitted, schema, positions, steps, truth, coverage)
    visit = collector.add if collector and collector.uses_paths else None
    # Paths need the intervals to be tracked, whether or not they are kept.
    tracked = coverage or (collector.coverage if collector and visit else None)
    alpha = None if tracked is None else np.array([1 - tracked, 1 + tracked]) / 2
    with lock_of(fitted), one_warning():
        for model, origins in _stages(fitted, y, X, grid, positions, update_every):
            point, quantiles = forecast_origins(model, y, X, origins, steps, alpha, visit)
            forecasts.append(point)
            bounds += [] if quantiles is None or coverage is None else [quantiles]
    points = forecasts[0] if len(forecasts) == 1 else np.concatenate(forecasts)
    result = result_of(
        schema,
        positions,
        steps,
        truth,
        points,
        naive_error(table.values[: max(first + 1, 0)]),
        np.concatenate(bounds) if bounds else None,
        coverage,
    )
    return result if collector is None else replace(result, totals=collector.result(result, points))


def _stages(
    fitted: BaseForecaster, y: Any, X: Any, grid: TimeGrid, positions: np.ndarray, every: int | None
) -> Iterator[tuple[BaseForecaster, pd.Index]]:
    """Each state of the weights, with the origins that it serves."""
    if every is None or ignores_updates(fitted):  # such a model is fitted at each origin anyway
        yield fitted, grid.labels(positions)
        return
    model, learned = independent_copy(fitted), grid.locate(fitted.cutoff[0])
    while len(positions):
        if positions[0] - learned >= every:
            span = grid.labels([learned + 1, positions[0]])
            model.update(between(y, *span), between(X, *span), update_params=True)
            learned = positions[0]
        count = np.searchsorted(positions, learned + every)
        yield model, grid.labels(positions[:count])
        positions = positions[count:]


def _steps(fitted: BaseForecaster, schema: Schema, horizon: int | None) -> np.ndarray:
    if horizon is None and (fh := given_fh(fitted)) is not None:
        return relative_steps(fh, schema.grid, schema.grid.locate(fitted.cutoff[0]))
    horizon = horizon or getattr(fitted, "horizon_", None)
    if horizon is None:
        raise ValueError(
            "The forecaster was fitted without a horizon. Pass fh to fit, or horizon to backtest."
        )
    return np.arange(1, horizon + 1)
