"""What each command reads, calls and writes."""

import inspect
from types import SimpleNamespace
from typing import Any

import pandas as pd
import typer

import stforecast
from stforecast.cli import _models, _output
from stforecast.common import check_positive, check_share
from stforecast.data import Layout
from stforecast.readers import read_graph, read_graph_coordinates, read_series


def run(command: str, options: dict[str, Any]) -> None:
    args = SimpleNamespace(**options)
    check_positive("--max-time", options.get("max_time"), optional=True)
    _output.check_targets(args, reports=command != "forecast")
    reading = {k: v for k, v in options.items() if k in inspect.signature(read_series).parameters}
    y = read_series(args.data, **reading)
    args.nodes = Layout.infer(y).nodes
    args.adjacency = None if args.graph is None else read_graph(args.graph, args.nodes)
    {"forecast": _forecast, "compare": _compare, "shift": _shift}[command](y, args)


def _forecast(y: pd.DataFrame, args: Any) -> None:
    if args.coverage is not None:
        check_share("--coverage", args.coverage)
    if args.load is not None:
        if args.model or args.normalizer or args.graph or args.window:
            raise ValueError(
                "--load brings its own model. Drop --model, --normalizer, --window and --graph."
            )
        model = _models.loaded(args).update(y, update_params=False)
    elif args.horizon is None:
        raise ValueError("Say how many steps to forecast with --horizon.")
    else:
        model = _models.for_forecast(args).fit(y, fh=range(1, args.horizon + 1))
    fh = range(1, (args.horizon or model.horizon_) + 1)
    forecast, interval = model.predict(fh), None
    if args.coverage or (args.plot and model.get_tag("capability:pred_int")):
        interval = model.predict_interval(fh, coverage=args.coverage or 0.9)
    if args.save:
        stforecast.save(model, args.save)
    table = _output.forecast_table(forecast, interval if args.coverage else None)
    _output.write_table(table, args.output)
    if args.plot:
        shown = y.rename(columns=str).reindex(columns=forecast.rename(columns=str).columns)
        figure = stforecast.plotting.plot_forecast(
            shown.set_axis(forecast.columns, axis=1), forecast, interval
        )
        _output.write_figure(figure, args.plot)


def _compare(y: pd.DataFrame, args: Any) -> None:
    normalizers = [_models.normalizer(name) for name in args.normalizer.split(",")]
    names = args.model.split(",")
    share = args.max_time / (len(names) * (1 + sum(map(bool, normalizers))) * args.seeds)
    table = stforecast.evaluation.compare(
        [_models.forecaster(name, args, share) for name in names],
        y,
        normalizers=normalizers,
        seeds=range(args.seed, args.seed + args.seeds),
        horizon=args.horizon,
        start=None if args.start is None else _label(y, args.start, "--start"),
        metric=args.metric.lower(),
        mask_zeros=args.mask_zeros,
        results=args.results,
        verbose=not args.quiet,
    )
    shown = table.drop(columns=["span"] if table.error.any() else ["span", "error"])
    typer.echo(_output.as_text(shown))
    if _output.is_report(args.output):
        figures = [stforecast.plotting.plot_comparison(table)] if _output.can_plot() else []
        _output.write_report("Comparison", args, [shown], figures)
    elif args.output:
        _output.write_table(table, args.output)


def _shift(y: pd.DataFrame, args: Any) -> None:
    late = y.index >= _label(y, args.at, "--at")
    normalizer = _models.normalizer(args.normalizer or "none") or None
    spans = y[~late], y[late]
    report = stforecast.evaluation.shift_report(
        *spans, normalizer=normalizer, adjacency=args.adjacency
    )
    changed = report.table[report.table.changed].drop(columns="changed")
    typer.echo(f"{report}\n\n{_output.as_text(changed)}" if len(changed) else report)
    if _output.is_report(args.output):
        figures = []
        if _output.can_plot():
            figures.append(stforecast.plotting.plot_normalization(*spans, normalizer))
            if (
                args.graph
                and (places := read_graph_coordinates(args.graph, args.nodes)) is not None
            ):
                figures.insert(0, stforecast.plotting.plot_shift(report, places))
        tables = [report.summary().reset_index(), report.table]
        _output.write_report(f"Shift at {args.at}", args, tables, figures)
    elif args.output:
        _output.write_table(report.table, args.output)


def _label(y: pd.DataFrame, text: str, flag: str) -> Any:
    """The first entry of the index from that time on."""
    span = f"{flag} {text} must lie within the data, from {y.index[0]} to {y.index[-1]}"
    try:
        if not isinstance(y.index, pd.DatetimeIndex):
            label = int(text)
        elif not text[:4].isdigit():
            raise ValueError(text)  # 01/02/2024 could be either of two days
        elif (label := pd.Timestamp(text)).tz is None:
            label = label.tz_localize(y.index.tz)
        inside = y.index[0] < label <= y.index[-1]
    except (ValueError, TypeError) as error:
        raise ValueError(f"{span}, and be written like those.") from error
    if not inside:
        raise ValueError(f"{span}.")
    return y.index[y.index.searchsorted(label)]
