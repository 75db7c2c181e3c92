"""A user's files as one frame."""

import glob
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import some
from stforecast.data import StrayTimeError, TimeGrid
from stforecast.readers import _roles
from stforecast.readers._arrays import read_hdf5, read_npz
from stforecast.readers._numbers import parse_numbers
from stforecast.readers._sheet import Sheet, read_sheet

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet", ".h5", ".hdf5", ".npz"}


def read_series(
    path: Paths,
    *,
    time: str | Sequence[str] | None = None,
    node: str | None = None,
    value: str | Sequence[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    tz: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read readings from CSV or TSV (gzip too), Excel, Parquet, HDF5 or ``.npz`` files.

    Whatever is not given is found from the file. Where a file allows two readings, the error names
    the argument that settles it.

    Parameters
    ----------
    path : path, folder, pattern, or a list of them
        Several files are one for each station, or consecutive spans of the same table.
    time : str or list of str, optional
        The time's column; or those of a date and a time of day; or of year, month, day, hour.
    node : str, optional
        The column that names the node, in a long table.
    value : str or list of str, optional
        The columns to read. By default all that hold readings.
    sep, decimal, encoding : str, optional
        The field separator, the decimal mark and the code page.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    tz : str, optional
        The time zone that the times are in, or are converted to if they carry an offset.
    header : bool, optional
        Whether the table has a header.
    skip_rows : int
        Lines to skip at the top.
    sheet : str, optional
        The sheet of a workbook, or the key in an HDF5 file.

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
    paths, frames = _expand(path), []
    for file in paths:
        if file.suffix.lower() in (".h5", ".hdf5", ".npz", ".npy"):
            frame = read_npz(file) if "np" in file.suffix.lower() else read_hdf5(file, sheet)
            frame = _selected(frame, value, file.name)
            frame.index = _in_zone(frame.index, tz, file.name)
            frames.append(_on_grid(frame, file.name))
        else:
            table = read_sheet(
                file, encoding=encoding, sep=sep, header=header, skip_rows=skip_rows, sheet=sheet
            )
            frames.append(_from_sheet(table, time, node, value, decimal, dayfirst, tz))
    frame = frames[0] if len(frames) == 1 else _joined(frames, paths)
    if frame.columns.nlevels == 2 and len(frame.columns.unique(1)) == 1:
        frame = frame.droplevel(1, axis=1)
    names = ["node", "feature"][: frame.columns.nlevels]
    return frame.rename_axis(index="time").rename_axis(columns=names)


def _expand(path: Paths) -> list[Path]:
    found: list[Path] = []
    for item in [path] if isinstance(path, str | PathLike) else path:
        given = Path(item).expanduser()
        if given.is_dir():
            matches = [
                p
                for p in given.iterdir()
                if p.suffix.lower() in _SUFFIXES and p.name[0] not in ".~"
            ]
        else:
            matches = [given] if given.exists() else [Path(p) for p in glob.glob(str(given))]
        if not matches:
            raise FileNotFoundError(f"There is no data file at {given}.")
        found += sorted(matches)
    if not found:
        raise ValueError("path is an empty list. Name at least one file.")
    return found


def _selected(frame: pd.DataFrame, value: Any, name: str) -> pd.DataFrame:
    if value is None:
        return frame
    labels = frame.columns.get_level_values(-1)
    wanted = _roles.named(Sheet(name, pd.DataFrame(columns=labels.unique())), value, "value")
    return frame.loc[:, labels.isin(wanted)]


def _from_sheet(
    sheet: Sheet, time: Any, node: Any, value: Any, decimal: Any, dayfirst: Any, tz: Any
) -> pd.DataFrame:
    cells = sheet.cells
    clock = _roles.time_columns(sheet) if time is None else _roles.named(sheet, time, "time")
    times = _roles.read_times(sheet, clock, dayfirst)
    values = None if value is None else _roles.named(sheet, value, "value")
    others = [name for name in cells if name not in clock and name not in (values or ())]
    if node is None:
        node = _roles.node_column(sheet, times, others + (values or [])[:1])
        node = None if node in (values or ()) else node
    else:
        (node,) = _roles.named(sheet, node, "node")
    if not clock and (node or not all(_roles.is_numeric(cells[name]) for name in others)):
        raise ValueError(
            f"{sheet.name} has text columns, and no times were recognized among {some(cells)}. "
            "Name their column with time."
        )
    values = values or _roles.value_columns(sheet, [n for n in others if n != node], node)
    numbers = parse_numbers(cells[values], sheet.name, sheet.separator, decimal)
    labels = pd.Series("", cells.index) if node is None else sheet.names(node)
    times = _in_zone(times, tz, sheet.name, labels)

    keys = pd.MultiIndex.from_arrays([times, labels])
    if (twice := keys.duplicated()).any():
        when, which = keys[twice.argmax()]
        lines = cells.index[(times == when) & (labels == which)]
        raise ValueError(
            f"{sheet.name}, lines {some(lines)}: duplicate time {when}. Merge these rows; set node "
            "if they are different nodes, or tz if the clock was put back."
        )
    if node is None:
        frame = numbers.set_axis(times)
    else:
        columns = pd.MultiIndex.from_product([labels.unique(), values])
        frame = numbers.set_axis(keys).unstack().swaplevel(axis=1).reindex(columns=columns)
    return _on_grid(frame, sheet.name, cells.index, times)


def _in_zone(
    times: pd.Index, tz: str | None, name: str, nodes: pd.Series | None = None
) -> pd.Index:
    if tz is None or not isinstance(times, pd.DatetimeIndex):
        return times
    try:
        if times.tz is not None:
            return times.tz_convert(tz)
        # Of a time that a node has twice, the first is summer time.
        again = pd.MultiIndex.from_arrays([times, times if nodes is None else nodes]).duplicated()
        return times.tz_localize(tz, ambiguous=~again)
    except (KeyError, ValueError) as error:
        raise ValueError(f"{name}: the times do not fit tz={tz!r}: {error}") from error


def _on_grid(frame: pd.DataFrame, name: str, lines: Any = None, times: Any = None) -> pd.DataFrame:
    try:
        grid = TimeGrid.infer(frame.index)
    except StrayTimeError as error:
        place = "" if lines is None else f", line {lines[np.argmax(times == error.time)]}"
        raise ValueError(f"{name}{place}: the time {error.time} {error.problem}") from error
    full = grid.labels(np.arange(grid.positions(frame.index).max() + 1))
    return frame.set_axis(full) if frame.index.equals(full) else frame.reindex(full)


def _joined(frames: list[pd.DataFrame], paths: list[Path]) -> pd.DataFrame:
    """Files that repeat both columns and times are stations, named like their files."""
    if len({(frame.columns.nlevels, frame.index.dtype.kind) for frame in frames}) > 1:
        raise ValueError(
            f"The files {some(p.name for p in paths)} differ in layout. Read them apart."
        )

    def repeats(frames: list[pd.DataFrame]) -> pd.DataFrame:
        seen = pd.concat([frame.notna() for frame in frames]).eq(True)
        return seen.groupby(level=0).sum() > 1

    if frames[0].columns.nlevels == 1 and repeats(frames).any(axis=1).mean() > 0.2:
        stems = [Path(p.stem).stem if p.suffix == ".gz" else p.stem for p in paths]
        frames = [
            pd.concat({stem: frame}, axis=1) for stem, frame in zip(stems, frames, strict=True)
        ]
    stacked = pd.concat(frames).groupby(level=0)
    if (clash := (stacked.max() > stacked.min()).any(axis=1)).any():
        raise ValueError(
            f"The files disagree about the time {clash.idxmax()}. Keep it in one of them."
        )
    frame = stacked.first()
    return _on_grid(frame, "the files together")
