"""The options that several commands share. Each group is declared once, as a signature."""

import inspect
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

DEFAULT_COVERAGE = 0.9  # as in the library

Data = Annotated[
    list[Path],
    Argument(
        help="Files or a folder: CSV, TSV, JSON, Excel, Parquet, HDF5, npz, tsf; gzip or zip."
    ),
]
Names = list[str] | None  # the values of an option that may be repeated
Report = Annotated[Path | None, Option(help="Write a page on the network and each node: .html.")]
MaskZeros = Annotated[bool, Option("--mask-zeros", help="Count zeros as missing.")]
Bounds = Annotated[str | None, Option(help="The range of the readings, such as 0,100 or 0,")]
Periods = Annotated[
    Names, Option(help="Seasonal cycles in steps, such as 24,168, or none; may be repeated.")
]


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


def graph_file(
    graph: Annotated[
        Path | None, Option(help="A file of coordinates, edges, distances or a matrix.")
    ] = None,
    graph_kind: Annotated[
        str | None, Option(help="What that file holds: coordinates, edges, distances or matrix.")
    ] = None,
) -> None:
    """The arguments of ``read_graph``."""


def totals_settings(
    totals: Annotated[
        str | None,
        Option(
            metavar="PERIOD", help="Total the nodes by: step, all, D, W, M, 6h, or so many steps."
        ),
    ] = None,
    groups: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="A total for each value of a column of --static or --graph, or: node.",
        ),
    ] = None,
    how: Annotated[
        str | None, Option(help="How to total: sum (the default), mean, max, or peak (of the sum).")
    ] = None,
) -> None:
    """The arguments of ``predict_totals``."""


def one_model(
    model: Annotated[Names, Option(help="One forecaster, such as STID or GWNet.")] = None,
    normalizer: Annotated[
        Names, Option(help="Such as RevIN or none. RevIN+RRN stacks two, as does repeating it.")
    ] = None,
    load: Annotated[Path | None, Option(help="Continue a saved model with DATA.")] = None,
    trust: Annotated[bool, Option("--trust", help="Let --load run pickled code.")] = False,
    cluster: Annotated[
        str | None,
        Option(
            metavar="ADDRESS", help="Run on Dask, for long Parquet files: local, or a scheduler."
        ),
    ] = None,
) -> None:
    """What names a model, or loads one."""


def model_settings(
    window: Annotated[
        int | None, Option(min=1, help="The past steps that a neural network reads.")
    ] = None,
    covariates: Annotated[
        Names, Option(help="A file, or columns of DATA, with values for the future too.")
    ] = None,
    past_covariates: Annotated[
        Names, Option(help="A file, columns or covariates that are known only up to now.")
    ] = None,
    static: Annotated[Path | None, Option(help="A table of the nodes' attributes.")] = None,
    holidays: Annotated[
        Names, Option(help="A region such as US or ES-MD, dates, or a file of dates or events.")
    ] = None,
    periods: Periods = None,
    faults: Annotated[
        str | None, Option(help="What to do about faulty readings: mask, warn or ignore.")
    ] = None,
    bounds: Bounds = None,
    mask_zeros: MaskZeros = False,
    max_time: Annotated[float, Option(help="The seconds of training, in all.")] = 300,
    max_trials: Annotated[
        int | None, Option(min=0, help="How many neural networks --model auto may try.")
    ] = None,
    loss: Annotated[str | None, Option(help="The error to minimize: mae or mse.")] = None,
    lr: Annotated[float | None, Option(help="The learning rate of a neural network.")] = None,
    jobs: Annotated[int | None, Option(help="Fits at a time; -1 for all cores.")] = None,
    seed: Annotated[int, Option(min=0, help="The random seed.")] = 0,
    device: Annotated[str, Option(help="auto, cpu, cuda or mps.")] = "auto",
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """What a model is told, and how it is trained."""


READING = tuple(inspect.signature(reading).parameters)
