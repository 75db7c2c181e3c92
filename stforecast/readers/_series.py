"""A user's files as one frame: each file becomes records, and the records become the table."""

from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import pandas as pd

from stforecast.common import PathLike, TableLike
from stforecast.readers._arrays import read_hdf5, read_npz
from stforecast.readers._encoding import decode
from stforecast.readers._files import HDF5_SUFFIXES, NUMPY_SUFFIXES, File, check_sizes, find_files
from stforecast.readers._formats import read_sheet
from stforecast.readers._frames import is_in_memory, sheet_from_frame
from stforecast.readers._grid import to_table
from stforecast.readers._join import join_files
from stforecast.readers._options import Aggregate, ColumnNames, Merge, MissingValues, Options
from stforecast.readers._records import Records
from stforecast.readers._roles import records_from_sheet, records_from_wide_frame
from stforecast.readers._tsf import read_tsf
from stforecast.readers._zones import in_zone

Paths: TypeAlias = PathLike | Sequence[PathLike]

_NAME_IN_MEMORY = "The table"  # for messages, in place of a file's name


def read_series(
    path: Paths | TableLike,
    *,
    time: ColumnNames | None = None,
    node: ColumnNames | None = None,
    feature: str | None = None,
    value: ColumnNames | None = None,
    across: bool | None = None,
    duplicates: Merge | None = None,
    na_values: MissingValues | None = None,
    freq: str | None = None,
    aggregate: Aggregate | None = None,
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

    Whatever is not given is found from the file. Where a file can be understood in two ways, the
    error names the argument that settles it.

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
    table, _ = read_with_roles(
        path,
        time=time,
        node=node,
        feature=feature,
        value=value,
        across=across,
        duplicates=duplicates,
        na_values=na_values,
        freq=freq,
        aggregate=aggregate,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
        yearfirst=yearfirst,
        tz=tz,
        header=header,
        skip_rows=skip_rows,
        sheet=sheet,
    )
    return without_lone_feature(table)


def read_with_roles(
    path: Paths | TableLike, **arguments: Any
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Read like ``read_series``, and tell which columns were used.

    Parameters
    ----------
    path
        As in ``read_series``.
    **arguments
        The fields of ``Options``.

    Returns
    -------
    table : DataFrame of shape (step, series)
        Its columns keep the level of the features, even if there is only one.
    roles : dict
        The first file's columns for ``"time"``, ``"node"``, ``"feature"`` and ``"values"``.
    """
    options = Options(**arguments)
    if is_in_memory(path):
        files = []
        parts = [_records_from_memory(path, options)]
    else:
        files = find_files(cast(Paths, path), member=options.sheet)
        check_sizes(files)
        parts = [_records_from_file(file, options, is_only_file=len(files) == 1) for file in files]
    parts = [in_zone(part, options.tz) for part in parts]
    table = to_table(parts[0], options) if len(parts) == 1 else join_files(parts, files, options)

    level_names = ["node", "feature"][: table.columns.nlevels]
    table = table.rename_axis(index="time").rename_axis(columns=level_names)
    return table, parts[0].roles


def without_lone_feature(frame: pd.DataFrame) -> pd.DataFrame:
    """``(node, feature)`` columns as plain nodes, if all have the same feature."""
    has_lone_feature = frame.columns.nlevels == 2 and len(frame.columns.unique(level=1)) == 1
    return frame.droplevel(1, axis=1) if has_lone_feature else frame


def _records_from_memory(table: object, options: Options) -> Records:
    if isinstance(table, pd.DataFrame) and table.columns.nlevels == 2:  # (node, feature)
        frame = table.rename(columns=str).astype(float)
        if isinstance(frame.index, pd.PeriodIndex):
            frame = frame.set_axis(frame.index.to_timestamp())
        return records_from_wide_frame(frame, _NAME_IN_MEMORY, options)
    sheet = sheet_from_frame(table, _NAME_IN_MEMORY)
    return records_from_sheet(sheet, options, is_only_file=True)


def _records_from_file(file: File, options: Options, *, is_only_file: bool) -> Records:
    is_in_archive = file.member is not None
    if file.suffix in NUMPY_SUFFIXES and not is_in_archive:
        return records_from_wide_frame(read_npz(file.path), file.name, options)
    if file.suffix in HDF5_SUFFIXES and not is_in_archive:
        return records_from_wide_frame(read_hdf5(file.path, options.sheet), file.name, options)
    if file.suffix == ".tsf":
        return read_tsf(decode(file.read(), file.name, options.encoding), file.name, options)
    try:
        sheet = read_sheet(
            file,
            encoding=options.encoding,
            sep=options.sep,
            header=options.header,
            skip_rows=options.skip_rows,
            sheet=None if is_in_archive else options.sheet,  # there it has chosen the file
        )
        return records_from_sheet(sheet, options, is_only_file=is_only_file)
    except ValueError as error:
        if is_only_file or not is_in_archive:
            raise
        raise ValueError(f"{error} Or choose the files of {file.path.name} with sheet.") from error
