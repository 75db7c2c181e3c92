"""The options that several commands share. Each group is declared once, as a signature."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Data = Annotated[
    list[Path],
    Argument(
        help="Files or a folder: CSV, TSV, JSON, Excel, Parquet, HDF5, npz, tsf; gzip or zip."
    ),
]
Graph = Annotated[Path | None, Option(help="A file of coordinates, edges, distances or a matrix.")]
Report = Annotated[Path | None, Option(help="Write a page with a chart for each node: .html.")]
MaskZeros = Annotated[bool, Option("--mask-zeros", help="Count zeros as missing.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Device = Annotated[str, Option(help="auto, cpu, cuda or mps.")]
Window = Annotated[int | None, Option(min=1, help="The steps that a named model reads.")]
Bounds = Annotated[str | None, Option(help="The range of the readings, such as 0,100 or 0,")]
Periods = Annotated[str | None, Option(help="Cycles in steps, such as 24,168, or none.")]
Names = list[str] | None


def reading(
    time: Annotated[Names, Option(help="The time's column; repeat it for several parts.")] = None,
    node: Annotated[Names, Option(help="The column that names the node; may be repeated.")] = None,
    feature: Annotated[str | None, Option(help="The column that names what was measured.")] = None,
    value: Annotated[Names, Option(help="A column to read; may be repeated.")] = None,
    across: Annotated[bool | None, Option(help="Whether time runs across the columns.")] = None,
    duplicates: Annotated[
        str | None, Option(help="Merge rows of one time: mean, sum, first, last, min or max.")
    ] = None,
    na_values: Annotated[Names, Option(help="A code for a gap; may be repeated.")] = None,
    freq: Annotated[str | None, Option(help="Gather the rows in steps: 15min, h, D.")] = None,
    aggregate: Annotated[str | None, Option(help="With --freq: mean, sum, count, max...")] = None,
    sep: Annotated[str | None, Option(help="The field separator.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, Option(help="The code page, such as cp1252.")] = None,
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")
    ] = None,
    yearfirst: Annotated[
        bool | None, Option("--yearfirst/--yearlast", help="How to read 22/05/17.")
    ] = None,
    tz: Annotated[str | None, Option(help="The time zone, such as Europe/Berlin.")] = None,
    header: Annotated[bool | None, Option(help="Whether there is a header.")] = None,
    skip_rows: Annotated[int, Option(min=0, help="Lines to skip at the top.")] = 0,
    sheet: Annotated[str | None, Option(help="The sheet, JSON key, or file in a zip.")] = None,
) -> None:
    """The arguments of ``read_series``."""


def modelling(
    model: Annotated[str | None, Option(help="A forecaster, such as STID or GWNet.")] = None,
    normalizer: Annotated[str | None, Option(help="Such as RevIN, RevIN+RRN or none.")] = None,
    window: Window = None,
    load: Annotated[Path | None, Option(help="Continue a saved model with DATA.")] = None,
    trust: Annotated[bool, Option("--trust", help="Let --load run pickled code.")] = False,
    graph: Graph = None,
    covariates: Annotated[
        Names, Option(help="A file, or columns of DATA, with values for the future too.")
    ] = None,
    past_covariates: Annotated[
        Names, Option(help="A file, columns or covariates that are known only up to now.")
    ] = None,
    static: Annotated[Path | None, Option(help="A table of the nodes' attributes.")] = None,
    holidays: Annotated[
        str | None, Option(help="A country or region such as US or ES-MD, or a file of dates.")
    ] = None,
    bounds: Bounds = None,
    periods: Periods = None,
    faults: Annotated[str | None, Option(help="Faulty readings: mask, warn or ignore.")] = None,
    mask_zeros: MaskZeros = False,
    loss: Annotated[str | None, Option(help="What is trained on: mae or mse.")] = None,
    max_time: Annotated[float, Option(help="The seconds of training.")] = 300,
    max_trials: Annotated[int | None, Option(min=0, help="The most trials of networks.")] = None,
    jobs: Annotated[int | None, Option(help="Fits at a time; -1 for all cores.")] = None,
    seed: Annotated[int, Option(min=0, help="The random seed.")] = 0,
    device: Device = "auto",
    quiet: Quiet = False,
) -> None:
    """What makes a model, or loads one."""


READING = tuple(inspect.signature(reading).parameters)


def with_options(
    *groups: Callable[..., None],
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Makes a command of a signature and these groups, which runs the action of its name."""

    def extend(declared: Callable[..., None]) -> Callable[..., None]:
        def command(**options: object) -> None:
            from stforecast.cli import _actions

            _actions.run(declared.__name__, options)

        found = [p for f in (declared, *groups) for p in inspect.signature(f).parameters.values()]
        command.__name__, command.__doc__ = declared.__name__, declared.__doc__
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in found}
        command.__signature__ = inspect.Signature(found)  # type: ignore[attr-defined]
        return command

    return extend
