"""The commands and their options."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

Data = Annotated[
    list[Path], Argument(help="Files or a folder: CSV, TSV, Excel, Parquet, HDF5, npz.")
]
Graph = Annotated[Path | None, Option(help="A file of coordinates, edges, distances or a matrix.")]
Table = Annotated[Path | None, Option(help="Write here: .html for a report, or a table.")]
MaskZeros = Annotated[bool, Option("--mask-zeros", help="Count zeros as missing.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Device = Annotated[str, Option(help="auto, cpu, cuda or mps.")]
Window = Annotated[int | None, Option(min=1, help="The steps that a named model reads.")]
Time = Annotated[list[str] | None, Option(help="The time's column; repeat it for several parts.")]
Node = Annotated[str | None, Option(help="The column that names the node, in a long table.")]
Value = Annotated[list[str] | None, Option(help="A column to read; may be repeated.")]
Sep = Annotated[str | None, Option(help="The field separator.")]
Decimal = Annotated[str | None, Option(help="The decimal mark.")]
Encoding = Annotated[str | None, Option(help="The code page, such as cp1252.")]
DayFirst = Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")]
Zone = Annotated[str | None, Option(help="The time zone, such as Europe/Berlin.")]
Header = Annotated[bool | None, Option("--header/--no-header", help="Whether there is a header.")]
SkipRows = Annotated[int, Option(min=0, help="Lines to skip at the top.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]


def _run(command: str, options: dict[str, Any]) -> None:
    from stforecast.cli import _actions

    _actions.run(command, options)


@app.callback()
def _root() -> None:
    """Forecast networks of sensors whose data drifts."""


@app.command()
def forecast(
    data: Data,
    horizon: Annotated[int | None, Option(min=1, help="The steps to forecast.")] = None,
    graph: Graph = None,
    output: Annotated[
        Path | None, Option(help="Write here: .csv, .tsv, .xlsx or .parquet.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw the forecast: .png, .svg or .pdf.")] = None,
    save: Annotated[Path | None, Option(help="Keep the model in this file.")] = None,
    load: Annotated[Path | None, Option(help="Continue a saved model with DATA.")] = None,
    trust: Annotated[bool, Option("--trust", help="Let --load run pickled code.")] = False,
    model: Annotated[str | None, Option(help="A forecaster, such as STID or GWNet.")] = None,
    normalizer: Annotated[str | None, Option(help="Such as RevIN, RevIN+RRN or none.")] = None,
    window: Window = None,
    coverage: Annotated[float | None, Option(help="Add an interval, such as 0.9.")] = None,
    max_time: Annotated[float, Option(help="The seconds of training.")] = 300,
    seed: Annotated[int, Option(min=0, help="The random seed.")] = 0,
    device: Device = "auto",
    mask_zeros: MaskZeros = False,
    quiet: Quiet = False,
    time: Time = None,
    node: Node = None,
    value: Value = None,
    sep: Sep = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    dayfirst: DayFirst = None,
    tz: Zone = None,
    header: Header = None,
    skip_rows: SkipRows = 0,
    sheet: Sheet = None,
) -> None:
    """Forecast the steps after DATA, as CSV on standard output.

    The model is chosen automatically, unless --model or --normalizer names one.
    """
    _run("forecast", locals())


@app.command()
def compare(
    data: Data,
    horizon: Annotated[int, Option(min=1, help="The steps to forecast.")] = 12,
    model: Annotated[str, Option(help="Forecasters, with commas between.")] = "STID,DLinear",
    normalizer: Annotated[
        str, Option(help="Normalizers, likewise.")
    ] = "RevIN,CANST,SeasonalAnchor",
    window: Window = None,
    start: Annotated[str | None, Option(help="The first origin; by default at 80%.")] = None,
    metric: Annotated[str, Option(help="mae, rmse, mse, mape, wape or mase.")] = "mae",
    seeds: Annotated[int, Option(min=1, help="The runs of each.")] = 1,
    graph: Graph = None,
    output: Table = None,
    results: Annotated[
        Path | None, Option(help="A folder of finished runs, to resume from.")
    ] = None,
    max_time: Annotated[
        float, Option(help="The seconds of training, for all runs together.")
    ] = 300,
    seed: Annotated[int, Option(min=0, help="The first random seed.")] = 0,
    device: Device = "auto",
    mask_zeros: MaskZeros = False,
    quiet: Quiet = False,
    time: Time = None,
    node: Node = None,
    value: Value = None,
    sep: Sep = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    dayfirst: DayFirst = None,
    tz: Zone = None,
    header: Header = None,
    skip_rows: SkipRows = 0,
    sheet: Sheet = None,
) -> None:
    """Backtest models and normalizers against naive forecasts."""
    _run("compare", locals())


@app.command()
def shift(
    data: Data,
    at: Annotated[str, Option(help="The first time after the suspected shift.")],
    normalizer: Annotated[str | None, Option(help="Show how much of it this one removes.")] = None,
    graph: Graph = None,
    output: Table = None,
    time: Time = None,
    node: Node = None,
    value: Value = None,
    sep: Sep = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    dayfirst: DayFirst = None,
    tz: Zone = None,
    header: Header = None,
    skip_rows: SkipRows = 0,
    sheet: Sheet = None,
) -> None:
    """Test which nodes changed at a time, and how."""
    _run("shift", locals())


@app.command()
def demo() -> None:
    """Show what a normalizer is worth, on generated data."""
    from stforecast.evaluation import run_demo

    typer.echo(run_demo())
