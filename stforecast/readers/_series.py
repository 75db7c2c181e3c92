"""A user's files as one frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from stforecast.readers._arrays import read_hdf5, read_npz
from stforecast.readers._encoding import decode
from stforecast.readers._files import File, find_files
from stforecast.readers._grid import to_frame
from stforecast.readers._join import joined
from stforecast.readers._options import Options
from stforecast.readers._records import Records, from_frame, from_sheet
from stforecast.readers._sheet import from_memory, read_sheet
from stforecast.readers._tsf import read_tsf
from stforecast.readers._zones import in_zone


def read_series(
    path: Any,
    *,
    time: str | Sequence[str] | None = None,
    node: str | Sequence[str] | None = None,
    feature: str | None = None,
    value: str | Sequence[str] | None = None,
    across: bool | None = None,
    duplicates: str | None = None,
    na_values: Any = None,
    freq: str | None = None,
    aggregate: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    tz: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, JSON, Excel, Parquet, HDF5, ``.npz`` or ``.tsf`` files, or a frame.

    Whatever is not given is found from the file. Where a file allows two readings, the error names
    the argument that settles it.

    Parameters
    ----------
    path : path, folder, pattern, a list of them, or a pandas or polars frame
        Files may be in gzip or zip. Several are one for each station, or spans of the same table.
    time : str or list of str, optional
        The time's column; or those of a date and a time of day; or of year, month, day, hour.
        A day of the year, a week or a quarter may follow the year instead.
    node : str or list of str, optional
        The column that names the node, in a long table. Several give names like ``"9001 / 2"``,
        and ``""`` says that there is none.
    feature : str, optional
        The column that names what was measured.
    value : str or list of str, optional
        The columns to read. By default all that hold readings.
    across : bool, optional
        Whether the time runs across the columns, as dates or as the parts of a day.
    duplicates : {"mean", "sum", "first", "last", "min", "max"}, optional
        How to merge rows of one time and node. Without it they must agree.
    na_values : value or list, optional
        Numbers and words that stand for a missing reading.
    freq : str, optional
        Gather the rows in steps such as ``"15min"``, ``"h"`` or ``"D"``, labelled as pandas'
        ``resample`` does.
    aggregate : {"mean", "sum", "count", "median", "first", "last", "min", "max"}, optional
        What to take of the rows in a step; by default the mean. ``"count"`` needs no readings.
    sep, decimal, encoding : str, optional
        The field separator, the decimal mark and the code page.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    yearfirst : bool, optional
        Whether 22/05/17 is a day of 2022. It concerns only years of two digits.
    tz : str, optional
        The time zone that the times are in, or are converted to if they carry an offset.
    header : bool, optional
        Whether the table has a header.
    skip_rows : int
        Lines to skip at the top.
    sheet : str, optional
        The sheet of a workbook, the key in an HDF5 or JSON file, or a name or pattern in a zip
        archive.

    Returns
    -------
    DataFrame
        A row for each step of a regular grid, and a column for each node, labelled with text.
        Several values for each node give ``(node, feature)`` columns.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> file = pathlib.Path(tempfile.mkdtemp(), "counts.csv")
    >>> _ = file.write_text("Datum;Nord;Süd\\n30.01.2024;1.200,5;-\\n31.01.2024;7;8\\n", "utf-8")
    >>> read_series(file).to_dict("list")
    {'Nord': [1200.5, 7.0], 'Süd': [nan, 8.0]}
    """
    options = {name: given for name, given in locals().items() if name != "path"}
    return without_lone_feature(read_with_roles(path, **options)[0])


def read_with_roles(path: Any, **given: Any) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The table, in which a lone feature keeps its level, and the file's columns by their role."""
    options = Options(**given)
    if type(path).__module__.split(".")[0] in ("pandas", "polars") or isinstance(
        path, pd.DataFrame
    ):
        files, parts = [], [_in_memory(path, options)]
    else:
        files = find_files(path, options.sheet)
        parts = [_in_file(file, options, alone=len(files) == 1) for file in files]
    parts = [in_zone(part, options.tz) for part in parts]
    frame = joined(parts, files, options) if parts[1:] else to_frame(parts[0], options)
    names = ["node", "feature"][: frame.columns.nlevels]
    return frame.rename_axis(index="time").rename_axis(columns=names), parts[0].roles


def without_lone_feature(frame: pd.DataFrame) -> pd.DataFrame:
    is_lone = frame.columns.nlevels == 2 and len(frame.columns.unique(1)) == 1
    return frame.droplevel(1, axis=1) if is_lone else frame


def _in_memory(table: Any, options: Options) -> Records:
    if isinstance(table, pd.DataFrame) and table.columns.nlevels == 2:
        index = (
            table.index.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table.index
        )
        frame = table.rename(columns=str).astype(float).set_axis(index)
        return from_frame(frame, "The table", options)
    return from_sheet(from_memory(table), options, alone=True)


def _in_file(file: File, options: Options, alone: bool) -> Records:
    if file.member is None and file.suffix in (".h5", ".hdf5", ".npz", ".npy"):
        frame = read_npz(file.path) if "np" in file.suffix else read_hdf5(file.path, options.sheet)
        return from_frame(frame, file.name, options)
    if file.suffix == ".tsf":
        return read_tsf(decode(file.read(), file.name, options.encoding), file.name, options)
    options = options if file.member is None else replace(options, sheet=None)
    asked = ("encoding", "sep", "header", "skip_rows", "sheet")
    try:
        sheet = read_sheet(file, **{name: getattr(options, name) for name in asked})
        return from_sheet(sheet, options, alone)
    except ValueError as error:
        if alone or file.member is None:
            raise
        raise ValueError(f"{error} Or choose the files of {file.path.name} with sheet.") from error
