"""The commands and their own options."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from stforecast.cli._options import (
    Bounds,
    Data,
    Device,
    Graph,
    MaskZeros,
    Periods,
    Quiet,
    Report,
    Window,
    modelling,
    reading,
    with_options,
)

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

Horizon = Annotated[int | None, Option(min=1, help="The steps to forecast.")]
Start = Annotated[str | None, Option(help="The first origin; by default at 80%.")]
Table = Annotated[Path | None, Option(help="Write the table here: .csv, .tsv, .xlsx or .parquet.")]
TableOrPage = Annotated[Path | None, Option(help="Write here: .html for a report, or a table.")]


@app.callback()
def _root() -> None:
    """Forecast networks of sensors whose data drifts."""


@app.command()
@with_options(reading)
def check(
    data: Data,
    report: Report = None,
    output: Table = None,
    graph: Graph = None,
    bounds: Bounds = None,
    periods: Periods = None,
    mask_zeros: MaskZeros = False,
) -> None:
    """Show how DATA is read, and its cycles, gaps and faults."""


@app.command()
@with_options(modelling, reading)
def backtest(
    data: Data,
    horizon: Horizon = None,
    start: Start = None,
    step: Annotated[int | None, Option(min=1, help="The distance between origins.")] = None,
    coverage: Annotated[float | None, Option(help="That of the interval; by default 0.9.")] = None,
    report: Report = None,
    output: Table = None,
) -> None:
    """Show how good the forecast would have been, beside naive ones.

    The model learns from the rows up to the first origin, and then only reads the later ones.
    """


@app.command()
@with_options(modelling, reading)
def forecast(
    data: Data,
    horizon: Horizon = None,
    coverage: Annotated[float | None, Option(help="Add an interval, such as 0.9.")] = None,
    output: Table = None,
    report: Report = None,
    plot: Annotated[Path | None, Option(help="Draw the forecast: .png, .svg or .pdf.")] = None,
    save: Annotated[Path | None, Option(help="Keep the model in this file.")] = None,
) -> None:
    """Forecast the steps after DATA, as CSV on standard output.

    The model is chosen automatically, unless --model or --normalizer names one.
    """


@app.command()
@with_options(reading)
def compare(
    data: Data,
    horizon: Annotated[int, Option(min=1, help="The steps to forecast.")] = 12,
    model: Annotated[str, Option(help="Forecasters, with commas between.")] = "STID,DLinear",
    normalizer: Annotated[
        str, Option(help="Normalizers, likewise.")
    ] = "RevIN,CANST,SeasonalAnchor",
    window: Window = None,
    start: Start = None,
    metric: Annotated[str, Option(help="mae, rmse, mse, mape, wape or mase.")] = "mae",
    seeds: Annotated[int, Option(min=1, help="The runs of each.")] = 1,
    graph: Graph = None,
    output: TableOrPage = None,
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
) -> None:
    """Backtest models and normalizers against naive forecasts."""


@app.command()
@with_options(reading)
def shift(
    data: Data,
    at: Annotated[str, Option(help="The first time after the suspected shift.")],
    normalizer: Annotated[str | None, Option(help="Show how much of it this one removes.")] = None,
    graph: Graph = None,
    output: TableOrPage = None,
) -> None:
    """Test which nodes changed at a time, and how."""


@app.command()
def demo() -> None:
    """Show what a normalizer is worth, on generated data."""
    from stforecast.evaluation import run_demo

    typer.echo(run_demo())
