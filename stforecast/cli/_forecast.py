"""The command ``forecast``."""

from typing import Any

import numpy as np
import pandas as pd

import stforecast
from stforecast.cli import _forecast_report, _inputs, _models, _output, _threshold, _totals
from stforecast.cli._options import DEFAULT_COVERAGE

_CHANCE_DECIMALS = 3  # the chance at any time is a share of 1,000 paths
_TOTAL_DIGITS = 6  # more than a total's accuracy, and enough to keep most whole numbers whole


def run(y: pd.DataFrame, args: Any) -> None:
    if args.load is None and args.horizon is None:
        raise ValueError("Say how many steps to forecast with --horizon.")
    needs_paths = args.totals is not None or args.threshold is not None
    model = _models.from_options(args, needs_paths=needs_paths)
    fh = range(1, (args.horizon or model.horizon_) + 1)
    totals = _totals.requested(y, len(fh), args)
    limit = _threshold.requested(args)
    _inputs.check_future(y, args.X, _models.known_covariates(model, args), len(fh))

    y = y.mask(y == 0) if args.mask_zeros else y
    if args.load is None:
        model.fit(y, args.X, fh=fh)
    else:
        model.update(y, args.X, update_params=False)
    forecast = model.predict(fh, args.X)
    interval = None
    if args.coverage or ((args.plot or args.report) and model.get_tag("capability:pred_int")):
        interval = model.predict_interval(fh, args.X, coverage=args.coverage or DEFAULT_COVERAGE)
    if args.save:
        stforecast.save(model, args.save)

    y = _with_columns_of(forecast, y)
    frames = {"forecast": forecast, **_bounds(interval, forecast)}
    chances = None if limit is None else _threshold.chances(model, fh, limit, args)
    if totals is None:
        table = _table_of_nodes(y, frames, chances, args)
    else:
        table = _table_of_totals(model, fh, totals, args)
    _output.write_table(table, args.output)
    if args.plot:
        figure = stforecast.plotting.plot_forecast(y, forecast, interval)
        _output.write_figure(figure, args.plot)
    if args.report:
        asked = None if totals is None else (totals.description, table)
        _forecast_report.write(model, y, frames, chances, asked, args)


def _with_columns_of(forecast: pd.DataFrame, y: pd.DataFrame) -> pd.DataFrame:
    """A saved model may have other nodes than the file, and numbers where the file has text."""
    as_text = y.rename(columns=str).reindex(columns=forecast.rename(columns=str).columns)
    return as_text.set_axis(forecast.columns, axis=1)


def _bounds(interval: pd.DataFrame | None, forecast: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The interval's alternating columns, as two frames like the forecast."""
    if interval is None:
        return {}
    values = interval.to_numpy()
    return {
        "lower": pd.DataFrame(values[:, 0::2], forecast.index, forecast.columns),
        "upper": pd.DataFrame(values[:, 1::2], forecast.index, forecast.columns),
    }


def _table_of_nodes(
    y: pd.DataFrame, frames: dict[str, pd.DataFrame], chances: _threshold.Chances | None, args: Any
) -> pd.DataFrame:
    forecast = frames["forecast"]
    written = dict(frames) if args.coverage else {"forecast": forecast}
    is_text = _output.is_text(args.output)
    if is_text:
        written = {name: _output.rounded(frame, y) for name, frame in written.items()}
    if chances is not None:
        repeated = np.broadcast_to(chances.any_time, forecast.shape)
        any_time = pd.DataFrame(repeated, forecast.index, forecast.columns)
        for name, frame in ("chance", chances.by_step), ("chance_any_time", any_time):
            written[name] = frame.astype(float).round(_CHANCE_DECIMALS) if is_text else frame
    return _output.forecast_table(written)


def _table_of_totals(
    model: Any, fh: range, totals: _totals.TotalsRequest, args: Any
) -> pd.DataFrame:
    coverage = args.coverage or DEFAULT_COVERAGE
    table = model.predict_totals(**totals.arguments, coverage=coverage, fh=fh, X=args.X)
    if _output.is_text(args.output):
        values = ["forecast", "lower", "upper"]
        table[values] = table[values].map(lambda value: float(f"{value:.{_TOTAL_DIGITS}g}"))
    return table.reset_index()
