"""The command ``shift``."""

from typing import Any

import pandas as pd
import typer

import stforecast
from stforecast.cli import _inputs, _models, _output


def run(y: pd.DataFrame, args: Any) -> None:
    late = y.index >= _inputs.label(y.index, args.at, "--at")
    normalizer = _models.normalizer(args.normalizer) or None
    spans = y[~late], y[late]
    report = stforecast.evaluation.shift_report(
        *spans, normalizer=normalizer, adjacency=args.adjacency, period=args.period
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
