"""The command ``compare``."""

from typing import Any

import pandas as pd
import typer

import stforecast
from stforecast.cli import _inputs, _messages, _models, _output
from stforecast.common import check_choice, plain, some, warn
from stforecast.evaluation import compare
from stforecast.faults import FaultDetector
from stforecast.training import resolve_device

_DEFAULT_MODELS = ["STID", "DLinear"]
_DEFAULT_NORMALIZERS = ["RevIN", "CANST", "SeasonalAnchor"]


def run(y: pd.DataFrame, args: Any) -> None:
    # A value that would fail every run is refused now, and not reported in each row.
    resolve_device(args.device)
    check_choice("--faults", args.faults or "warn", ("mask", "warn", "ignore"))
    check_choice("--loss", args.loss or "mae", ("mae", "mse", "huber"))
    start = None if args.start is None else _inputs.label(y.index, args.start, "--start")
    names = _distinct(args.model) or _DEFAULT_MODELS
    stacks = [
        _models.normalizer([name]) for name in _distinct(args.normalizer) or _DEFAULT_NORMALIZERS
    ]
    stacks = [stack for stack in stacks if stack]  # each model runs without a normalizer anyway
    n_runs = len(names) * (1 + len(stacks)) * args.seeds
    forecasters = _models.for_comparison(names, args, max_time=args.max_time / n_runs)

    y = y.mask(y == 0) if args.mask_zeros else y
    table = compare(
        forecasters,
        _screened(y, args),
        args.X,
        normalizers=stacks,
        seeds=range(args.seed, args.seed + args.seeds),
        horizon=args.horizon,
        start=start,
        metric=[name.lower() for name in _distinct(args.metric)] or ["mae"],
        results=args.results,
        n_jobs=args.jobs,
        verbose=not args.quiet,
    )
    table["error"] = table.error.map(_messages.worded)
    shown = table.drop(columns=["span"] if table.error.any() else ["span", "error"])
    typer.echo(_output.as_text(shown))
    if _output.is_report(args.output):
        figures = [stforecast.plotting.plot_comparison(table)] if _output.can_plot() else []
        _output.write_report("Comparison", args, [shown], figures)
    elif args.output:
        _output.write_table(table, args.output)


def _distinct(values: list[str] | None) -> list[str]:
    """The names that a repeatable option lists, each once however it is spelled."""
    return list({plain(name): name for name in _inputs.listed(values)}.values())


def _screened(y: pd.DataFrame, args: Any) -> pd.DataFrame:
    """Apply ``--faults`` once, so that all models read the same data and are scored on it."""
    if args.faults == "ignore":
        return y
    detector = FaultDetector(bounds=args.bounds, periods=args.periods, adjacency=args.adjacency)
    faults = detector.detect(y)
    if faults.empty:
        return y
    found = (
        f"Faulty readings were found at the nodes {some(faults.node.unique())} "
        f"({len(faults):,} in all; stforecast check shows them)."
    )
    if args.faults == "mask":
        warn(f"{found} No model reads them, and they are not scored.")
        return detector.fit_transform(y)
    warn(f"{found} They count in the scores. To leave them out, use --faults mask.")
    return y
