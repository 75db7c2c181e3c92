"""The command ``forecast``."""

from typing import Any

import pandas as pd

import stforecast
from stforecast.cli import _inputs, _models, _output, _report


def run(y: pd.DataFrame, args: Any) -> None:
    if args.load is None and args.horizon is None:
        raise ValueError("Say how many steps to forecast with --horizon.")
    model = _models.from_options(args)
    fh, X = range(1, (args.horizon or model.horizon_) + 1), args.X
    _inputs.check_future(y, X, _models.known_covariates(model, args), len(fh))
    y = y.mask(y == 0) if args.mask_zeros else y
    if args.load is None:
        model.fit(y, X, fh=fh)
    else:
        model.update(y, X, update_params=False)
    forecast, interval = model.predict(fh, X), None
    if args.coverage or ((args.plot or args.report) and model.get_tag("capability:pred_int")):
        interval = model.predict_interval(fh, X, coverage=args.coverage or 0.9)
    if args.save:
        stforecast.save(model, args.save)
    shown = y.rename(columns=str).reindex(columns=forecast.rename(columns=str).columns)
    shown = shown.set_axis(forecast.columns, axis=1)
    frames = {"forecast": forecast}
    for place, side in enumerate(() if interval is None else ("lower", "upper")):
        assert interval is not None
        frames[side] = pd.DataFrame(interval.to_numpy()[:, place::2], forecast.index, shown.columns)
    written = frames if args.coverage else {"forecast": forecast}
    if _output.is_text(args.output):
        written = {name: _output.rounded(frame, shown) for name, frame in written.items()}
    _output.write_table(_output.forecast_table(written), args.output)
    if args.plot:
        figure = stforecast.plotting.plot_forecast(shown, forecast, interval)
        _output.write_figure(figure, args.plot)
    if args.report:
        _write_report(model, shown, frames, args)


def _write_report(model: Any, y: pd.DataFrame, frames: dict[str, pd.DataFrame], args: Any) -> None:
    forecast, faults = frames["forecast"], getattr(model, "faults_", None)
    try:
        parts = model.explain(range(1, len(forecast) + 1), args.X)
    except (AttributeError, TypeError):  # another library's forecaster
        parts = None
    facts = {
        "model": _models.described(model),
        "forecast": f"{len(forecast):,} steps, {forecast.index[0]} to {forecast.index[-1]}",
    }
    if "lower" in frames:
        facts["interval"] = f"{args.coverage or 0.9:.0%}"
    nodes = pd.DataFrame({"last reading": y.ffill().iloc[-1], "mean forecast": forecast.mean()})
    rows = max(6 * len(forecast), min(2 * max(getattr(model, "periods_", ()), default=0), 400), 100)
    _report.write("Forecast", args, facts, nodes, y[-rows:], frames, faults, parts)
