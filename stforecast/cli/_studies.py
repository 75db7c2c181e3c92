"""The commands ``compare`` and ``shift``."""

from typing import Any

import pandas as pd
import typer

import stforecast
from stforecast.cli import _inputs, _models, _output


def compare(y: pd.DataFrame, args: Any) -> None:
    normalizers = [_models.normalizer(name) for name in args.normalizer.split(",")]
    names = args.model.split(",")
    share = args.max_time / (len(names) * (1 + sum(map(bool, normalizers))) * args.seeds)
    table = stforecast.evaluation.compare(
        [_models.forecaster(name, args, share) for name in names],
        y,
        normalizers=normalizers,
        seeds=range(args.seed, args.seed + args.seeds),
        horizon=args.horizon,
        start=None if args.start is None else _inputs.label(y, args.start, "--start"),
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


def shift(y: pd.DataFrame, args: Any) -> None:
    late = y.index >= _inputs.label(y, args.at, "--at")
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
            if (places := _inputs.places(args)) is not None:
                figures.insert(0, stforecast.plotting.plot_shift(report, places))
        tables = [report.summary().reset_index(), report.table]
        _output.write_report(f"Shift at {args.at}", args, tables, figures)
    elif args.output:
        _output.write_table(report.table, args.output)
