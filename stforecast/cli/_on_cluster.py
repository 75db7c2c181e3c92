"""``forecast`` and ``backtest`` with ``--cluster``, on a long table in Parquet files."""

import re
import shutil
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import typer

import stforecast
from stforecast.cli import _inputs, _models, _origins, _output
from stforecast.cli._messages import flag_of
from stforecast.cli._options import DEFAULT_COVERAGE, READING
from stforecast.common import require, some
from stforecast.data import TimeGrid, as_time_index
from stforecast.distributed import (
    Columns,
    PartitionedForecaster,
    checked_parquet,
    local_cluster,
    open_parquet,
)

_COLUMN_OPTIONS = {"node": "unique_id", "time": "ds", "value": "y"}  # with their defaults
_IN_MEMORY_ONLY = ("report", "plot", "totals", "groups", "how", "threshold", "below", "jobs")
_OF_THE_MODEL = (
    *("model", "normalizer", "window", "graph", "static", "holidays", "periods", "faults"),
    *("bounds", "max_trials", "loss", "lr", "covariates", "past_covariates"),
)
_PART_NAME = re.compile(r"part\.\d+\.parquet")  # as Dask names its files
_USUAL_ORIGINS = 10  # each costs a forecast of all nodes, and so many nodes need few


def run(command: str, args: Any) -> None:
    _check_options(command, args)
    dask = require("distributed", "dask")
    with ExitStack() as started:
        where = started.enter_context(local_cluster()) if args.cluster == "local" else args.cluster
        started.enter_context(dask.Client(where))
        (_forecast if command == "forecast" else _backtest)(args)


def _check_options(command: str, args: Any) -> None:
    unknown = [name for name in READING if name not in _COLUMN_OPTIONS]
    for name in (*_IN_MEMORY_ONLY, *unknown):
        is_switch = name in ("across", "dayfirst", "yearfirst", "header")
        if getattr(args, name, None) or (is_switch and getattr(args, name) is not None):
            raise ValueError(f"{flag_of(name)} does not work with --cluster. Drop one of them.")
    for name in _COLUMN_OPTIONS:
        if len(getattr(args, name) or ()) > 1:
            raise ValueError(f"With --cluster, {flag_of(name)} names one column. Join yours first.")
    if args.load is not None:
        for name in (*_OF_THE_MODEL, *_COLUMN_OPTIONS):
            if getattr(args, name) is not None:
                raise ValueError(f"--load uses the saved model's settings. Drop {flag_of(name)}.")
    elif command == "forecast" and args.horizon is None:
        raise ValueError("Say how many steps to forecast with --horizon.")
    if command == "forecast" and args.output is None:
        raise ValueError(
            "With --cluster, the forecast is a folder of files. Name it with --output."
        )
    _check_folders(args)


def _check_folders(args: Any) -> None:
    """Refuse now what could not be written later, or would replace something else."""
    taken = [path.resolve() for path in args.data]
    for folder in filter(None, (args.output, args.save)):
        whole = folder.resolve()
        if not whole.parent.is_dir():
            raise FileNotFoundError(f"The folder {whole.parent} does not exist. Make it first.")
        if whole.is_file() or any(
            whole.is_relative_to(p) or p.is_relative_to(whole) for p in taken
        ):
            raise ValueError(
                f"{folder} is a file, or holds or lies in other data. Name a new folder."
            )
        taken.append(whole)
    if args.output is not None and args.output.is_dir():
        others = [
            file.name for file in args.output.iterdir() if not _PART_NAME.fullmatch(file.name)
        ]
        if others:
            raise ValueError(f"{args.output} holds {some(others, 3)}. Name a new folder.")


def _forecast(args: Any) -> None:
    model = _model(args)
    # Files that are passed on as they are need not be read here first.
    rows = _readings(model, args) if args.mask_zeros or model.covariates else args.data
    future = None
    if model.covariates:  # their future values are in the last rows, whose readings are empty
        times = rows[model.time]
        last = times[rows[model.value].notnull()].max().compute()
        rows, future = rows[times <= last], rows[times > last]
    fh = args.horizon and range(1, args.horizon + 1)
    if args.load is None:
        model.fit(rows, fh=fh)
    else:
        model.update(rows)
    if args.coverage:
        forecast = model.predict_interval(fh, future, coverage=args.coverage)
    else:
        forecast = model.predict(fh, future)
    if args.save:
        model.save(args.save)
    _write_parts(forecast, args.output)


def _backtest(args: Any) -> None:
    args.coverage = args.coverage or (None if args.load else DEFAULT_COVERAGE)
    model = _model(args)
    table = _readings(model, args)
    labels = _distinct(table, model.time).sort_values()
    times = as_time_index(labels)
    horizon = _origins.horizon(model, args)
    first = _origins.first(times, model, horizon, args)
    periods = args.periods or TimeGrid.infer(times).periods
    step = args.step or _origins.step(len(times) - horizon - first, _USUAL_ORIGINS, periods)

    train, fh = table[table[model.time] <= labels[first]], range(1, horizon + 1)
    if args.load is None:
        model.fit(train, fh=fh)
    where = {"start": times[first], "step": step, "horizon": horizon}
    own = model.backtest(table, **where, coverage=args.coverage)
    results = {_models.described(model.forecaster): own}
    if first > 0:  # the data of a loaded model may have no earlier rows to repeat
        period = max((each for each in periods if each <= first), default=1)
        columns = {name: getattr(model, name) for name in _COLUMN_OPTIONS}
        rule = stforecast.Naive(period, faults="ignore")
        naive = PartitionedForecaster(rule, **columns, verbose=False)
        naive.fit(train[list(columns.values())], fh=fh)
        name = f"seasonal naive ({period})" if period > 1 else "last value"
        results[name] = naive.backtest(table, **where)

    scores = [
        {"model": name}
        | {metric.upper(): result.score(metric) for metric in ("mae", "rmse", "wape")}
        for name, result in results.items()
    ]
    if args.coverage:
        scores[0]["coverage"] = own.score("coverage")
    facts = {
        "forecasts": f"{len(own.origins):,}, made from {own.origins[0]} to {own.origins[-1]}",
        "nodes": f"{len(own.by_node):,}",
    }
    typer.echo(f"{_output.as_facts(facts)}\n\n{_output.as_text(pd.DataFrame(scores))}")
    if args.output:
        dd = require("dask.dataframe", "dask")
        n_parts = int(model.shards_.max()) + 1
        _write_parts(dd.from_pandas(own.by_node.reset_index(), n_parts), args.output)


def _model(args: Any) -> Any:
    """The saved model, or a new one from the options."""
    if args.load is not None:
        model: Any = PartitionedForecaster.load(args.load, trust=args.trust, verbose=not args.quiet)
        if args.coverage and not model.forecaster.get_tag("capability:pred_int"):
            raise ValueError(f"{args.load} has no intervals. Train it with --coverage.")
        return model
    columns = {name: (getattr(args, name) or [usual])[0] for name, usual in _COLUMN_OPTIONS.items()}
    past = _inputs.listed(args.past_covariates)
    covariates = list(dict.fromkeys([*_inputs.listed(args.covariates), *past]))
    _inputs.parse_values(args)
    args.past_covariates = past or None
    args.X = covariates or None  # only whether there are any is read
    args.nodes = pd.Index([])
    if args.graph is not None or args.static is not None:
        without_covariates = Columns.checked(**columns, covariates=None)
        table = checked_parquet(args.data, without_covariates, verbose=not args.quiet)
        args.nodes = table.nodes.rename(None).astype(str)
    _inputs.read_node_files(args)
    forecaster = _models.from_options(args)
    return PartitionedForecaster(
        forecaster, **columns, covariates=covariates or None, verbose=not args.quiet
    )


def _readings(model: PartitionedForecaster, args: Any) -> Any:
    """The files as a Dask DataFrame."""
    columns = Columns.checked(model.node, model.time, model.value, model.covariates)
    checked_parquet(args.data, columns, verbose=not args.quiet)
    table = open_parquet(args.data)  # with all columns, so that the fit can tell of unused ones
    if not args.mask_zeros:
        return table
    return table.assign(**{model.value: table[model.value].mask(table[model.value] == 0)})


def _distinct(table: Any, column: str) -> pd.Index:
    return pd.Index(table[column].unique(split_out=1).compute().tolist())


def _write_parts(table: Any, folder: Path) -> None:
    """The folder keeps its earlier files until all new ones are written."""
    whole = folder.resolve()
    new, old = (whole.with_name(f".{whole.name}.{uuid.uuid4().hex[:8]}") for _ in range(2))
    try:
        table.to_parquet(new, write_index=False)
        if whole.exists():
            whole.rename(old)
        new.rename(whole)
    finally:
        shutil.rmtree(new, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)
