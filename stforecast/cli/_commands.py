"""The commands: their descriptions, examples and own options. ``_actions`` runs them."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import stforecast
from stforecast.cli._help import CommandWithTopics
from stforecast.cli._options import (
    Bounds,
    Data,
    MaskZeros,
    Names,
    Periods,
    Report,
    graph_file,
    model_settings,
    one_model,
    reading,
    totals_settings,
)

Declaration = Callable[..., None]  # a function that stands only for its signature and docstring

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Horizon = Annotated[int | None, Option(min=1, help="The number of steps to forecast.")]
Start = Annotated[
    str | None, Option(help="The time of the first test forecast; by default 80% into DATA.")
]
Table = Annotated[Path | None, Option(help="Write the table here: .csv, .tsv, .xlsx or .parquet.")]
TableOrPage = Annotated[Path | None, Option(help="Write here: .html for a report, or a table.")]


def data_command(*groups: Declaration, examples: list[str]) -> Callable[[Declaration], Declaration]:
    """Add a command that reads DATA, with the options of its own signature and of these groups."""

    def register(declared: Declaration) -> Declaration:
        def command(**options: object) -> None:
            from stforecast.cli import _actions  # it imports pandas, which --help does not need

            _actions.run(declared.__name__, options)

        parameters: list[inspect.Parameter] = []
        all_groups: list[Declaration] = [declared, *groups, graph_file, reading]
        for group in all_groups:
            parameters += inspect.signature(group).parameters.values()
        command.__name__ = declared.__name__
        command.__doc__ = declared.__doc__
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return app.command(cls=CommandWithTopics, epilog="\n".join(examples))(command)

    return register


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"stforecast {stforecast.__version__}")
        raise typer.Exit


@app.callback(epilog="Run 'stforecast COMMAND -h' for a command's options and examples.")
def _root(
    version: Annotated[
        bool,
        Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Forecast sensor networks whose data drifts.

    To see what it does, run 'stforecast demo'. With a file of your own, start with 'stforecast
    check readings.csv'.
    """


@data_command(
    examples=[
        "stforecast check readings.csv",
        "stforecast check readings.csv --graph nodes.csv --report check.html",
    ]
)
def check(
    data: Data,
    report: Report = None,
    output: Table = None,
    bounds: Bounds = None,
    periods: Periods = None,
    mask_zeros: MaskZeros = False,
) -> None:
    """Show how DATA is read, and its cycles, gaps, faults and drift."""


@data_command(
    totals_settings,
    one_model,
    model_settings,
    examples=[
        "stforecast backtest readings.csv --horizon 24 --max-time 60",
        "stforecast backtest readings.csv --horizon 24 --totals all",
        "stforecast backtest readings.csv --model GWNet --normalizer CANST",
    ],
)
def backtest(
    data: Data,
    horizon: Horizon = None,
    start: Start = None,
    step: Annotated[int | None, Option(min=1, help="The steps between test forecasts.")] = None,
    coverage: Annotated[
        float | None, Option(help="The share that the interval should hold; by default 0.9.")
    ] = None,
    report: Report = None,
    output: Table = None,
) -> None:
    """Score a model on the end of DATA, beside naive forecasts.

    The model learns from the rows up to --start. It then reads the later rows, and forecasts from
    them without learning more.
    """


@data_command(
    totals_settings,
    one_model,
    model_settings,
    examples=[
        "stforecast forecast readings.csv --horizon 24 --coverage 0.9 --save model.stf",
        "stforecast forecast readings.csv --load model.stf --output forecast.csv",
        "stforecast forecast readings.csv --horizon 48 --totals D --groups node",
        "stforecast forecast readings.csv --horizon 24 --threshold 80 --report report.html",
        "stforecast forecast meters/ --horizon 24 --cluster local --output forecasts/",
        "stforecast forecast readings.csv --horizon 24 --model GWNet --normalizer CANST",
    ],
)
def forecast(
    data: Data,
    horizon: Horizon = None,
    coverage: Annotated[float | None, Option(help="Add an interval, such as 0.9.")] = None,
    threshold: Annotated[
        str | None,
        Option(
            metavar="LIMIT",
            help="Add the chance of passing a number, or a column of --static or --graph.",
        ),
    ] = None,
    below: Annotated[
        bool, Option("--below", help="Give the chance of falling under it instead.")
    ] = False,
    output: Table = None,
    report: Report = None,
    plot: Annotated[Path | None, Option(help="Draw the forecast: .png, .svg or .pdf.")] = None,
    save: Annotated[Path | None, Option(help="Keep the model in this file.")] = None,
) -> None:
    """Forecast the steps after DATA, as CSV on standard output.

    The model is chosen automatically, unless --model or --normalizer names one.
    """


@data_command(
    model_settings,
    examples=[
        "stforecast compare readings.csv --max-time 60 --output comparison.html",
        "stforecast compare readings.csv --model STID,GWNet --normalizer RevIN,CANST",
    ],
)
def compare(
    data: Data,
    horizon: Annotated[int, Option(min=1, help="The number of steps to forecast.")] = 12,
    model: Annotated[
        Names, Option(help="Forecasters; repeat it or use commas. By default STID,DLinear.")
    ] = None,
    normalizer: Annotated[
        Names,
        Option(help="Normalizers; repeat it or use commas. By default RevIN,CANST,SeasonalAnchor."),
    ] = None,
    start: Start = None,
    metric: Annotated[
        Names, Option(help="mae (the default), rmse, mse, mape, wape or mase; may be repeated.")
    ] = None,
    seeds: Annotated[int, Option(min=1, help="The runs of each model, from --seed on.")] = 1,
    output: TableOrPage = None,
    results: Annotated[
        Path | None, Option(help="Keep finished runs in this folder, and resume from it.")
    ] = None,
) -> None:
    """Backtest several models and normalizers, and rank them.

    Each model runs without a normalizer and with each of them, beside the naive forecasts. The runs
    share --max-time equally.
    """


@data_command(
    examples=[
        "stforecast shift readings.csv --at 2024-02-12",
        "stforecast shift readings.csv --at 2024-02-12 --normalizer RevIN",
    ]
)
def shift(
    data: Data,
    at: Annotated[str, Option(help="The first time after the suspected shift.")],
    period: Annotated[
        int | None, Option(min=2, help="The short cycle in steps; by default it is found.")
    ] = None,
    normalizer: Annotated[
        Names, Option(help="Show how much of the shift it removes; repeat it to stack several.")
    ] = None,
    output: TableOrPage = None,
) -> None:
    """Test which nodes changed at a time, and how."""


@app.command(cls=CommandWithTopics, epilog="stforecast demo")
def demo() -> None:
    """Try a normalizer and AutoForecaster on generated data.

    It needs no file and no download, and takes about a minute.
    """
    from stforecast.cli import _demo

    _demo.run()
