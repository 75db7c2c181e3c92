"""Graph files."""

import re
import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stforecast.common import check_choice, plain, some
from stforecast.data import match_labels
from stforecast.graph import (
    DISTANCES,
    align,
    coordinate_columns,
    edge_columns,
    from_coordinates,
    from_distances,
    from_edges,
    labelled,
)
from stforecast.readers._arrays import load_arrays
from stforecast.readers._files import File, find_files
from stforecast.readers._names import node_like
from stforecast.readers._numbers import is_numeric, parse_numbers
from stforecast.readers._sheet import Sheet, read_sheet

_POINT = r"(POINT ?)?[(\[]? ?(-?\d+\.\d+)(?:, ?| )(-?\d+\.\d+) ?[)\]]?"


def read_graph(
    path: str | PathLike[str],
    nodes: Any = None,
    *,
    kind: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    sheet: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read coordinates, edges, distances or a matrix, from a table or a NumPy file.

    Parameters
    ----------
    path : path
    nodes : list, optional
        The nodes of the data. They label a matrix that has no labels, and other nodes are dropped.
    kind : {"coordinates", "edges", "distances", "matrix"}, optional
        By default it follows the columns' names, and a square table is a matrix of weights.
    sep, decimal, encoding, header, skip_rows, sheet
        As in ``stforecast.data.read_series``.
    **options
        For ``from_coordinates``, ``from_edges`` or ``from_distances``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> file = pathlib.Path(tempfile.mkdtemp(), "roads.csv")
    >>> _ = file.write_text("from,to\\na,b\\nb,c\\n")
    >>> read_graph(file).sum().tolist()
    [1.0, 2.0, 1.0]
    """
    check_choice("kind", kind, (None, "coordinates", "edges", "distances", "matrix"))
    file = Path(path).expanduser()
    nodes = None if nodes is None else pd.Index(nodes)
    if file.suffix.lower() in (".pkl", ".pickle"):
        raise ValueError(
            f"{file.name} is a pickle, which could run code. Use the distance list or .npy."
        )
    if file.suffix.lower() in (".npy", ".npz"):
        arrays = load_arrays(file)
        matrix = sparse.load_npz(file) if "format" in arrays else next(iter(arrays.values()))
        return _from_matrix(matrix, nodes, kind, options)
    table = read_sheet(
        _one(file, sheet),
        encoding=encoding,
        sep=sep,
        header=header,
        skip_rows=skip_rows,
        sheet=None if file.suffix.lower() == ".zip" else sheet,
        square=True,
    )
    table = _with_coordinates(table, kind)
    cells = table.cells

    def numbers(columns: Any) -> pd.DataFrame:
        return parse_numbers(cells[list(columns)], table.name, table.separator, decimal)

    if kind == "coordinates" or (kind is None and _has_coordinates(cells)):
        return from_coordinates(_coordinates(table, nodes, decimal), **options)
    columns = edge_columns(cells)
    if columns is None or kind == "matrix":
        if kind != "edges" and _row_labels_match(cells):
            matrix = numbers(cells.columns[1:]).set_axis(cells.iloc[:, 0].astype(str))
            return _from_matrix(matrix, nodes, kind, options)
        if kind != "edges" and len(cells) == cells.shape[1]:
            matrix = numbers(cells.columns)
            matrix = matrix.set_axis(cells.columns) if table.has_header else matrix.to_numpy()
            return _from_matrix(matrix, nodes, kind, options)
        if kind in (None, "matrix"):
            raise ValueError(
                f"{table.name} has {len(cells)} rows and the columns {some(cells)}: no square "
                "matrix, no source and target, no latitude and longitude. Rename them, or set kind."
            )
        columns = list(cells.columns[:3])
    rest = [name for name in cells if name not in columns and is_numeric(cells[name])]
    if len(columns) == 2 and rest and kind is None:
        raise ValueError(f"{table.name}: {some(rest)} may be weights or distances. Set kind.")
    measure = (columns[2:] + rest)[:1]
    edges = pd.concat([*map(table.names, columns[:2]), numbers(measure)], axis=1)
    if (empty := edges.isna().any(axis=1)).any():
        raise ValueError(
            f"{table.name}, line {empty.idxmax()}: {measure[0]!r} is missing. Give it, or drop the "
            "edge."
        )
    if kind == "distances" or (kind is None and measure and plain(measure[0]) in DISTANCES):
        return from_distances(edges, nodes, **options)
    return from_edges(edges, nodes, **options)


def read_graph_coordinates(path: Path, nodes: pd.Index) -> pd.DataFrame | None:
    """The coordinates in a graph file, if that is what it holds."""
    if path.suffix.lower() in (".npy", ".npz"):
        return None
    table = _with_coordinates(read_sheet(_one(path, None), square=True), None)
    return _coordinates(table, nodes, None) if _has_coordinates(table.cells) else None


def _one(path: Path, member: str | None) -> File:
    files = find_files(path, member) if path.suffix.lower() == ".zip" else [File(path)]
    if len(files) > 1:
        raise ValueError(f"{path.name} holds {some(f.name for f in files)}. Choose one with sheet.")
    return files[0]


def _with_coordinates(table: Sheet, kind: str | None) -> Sheet:
    """Names the coordinates that stand in one column, or at the end of rows with no header."""
    cells = table.cells
    if kind not in (None, "coordinates") or coordinate_columns(cells) or edge_columns(cells):
        return table
    for name in cells.columns[:50]:
        points = cells[name].astype(str).str.extract(f"^{_POINT}$", flags=re.I)
        if points[1].notna().mean() > 0.5:
            latitude, longitude = (2, 1) if points[0].notna().any() else (1, 2)  # as in WKT
            pair = points[[latitude, longitude]].fillna("").astype(object)
            pair.columns = ["latitude", "longitude"]
            return replace(table, cells=cells.drop(columns=name).join(pair))
    last = cells.columns[-2:]
    if (
        table.has_header
        or not 1 < cells.shape[1] < 5
        or not all(is_numeric(cells[c]) for c in last)
    ):
        return table
    pair = parse_numbers(cells[last], table.name, table.separator, None).abs()
    on_globe = (pair.max() <= [90, 180]).all() and ((pair % 1).max() > 0).all()
    if kind or (on_globe and len(cells) != cells.shape[1]):
        axes = ["latitude", "longitude"] if on_globe else ["x", "y"]
        return replace(table, cells=cells.set_axis([*cells.columns[:-2], *axes], axis=1))
    return table


def _has_coordinates(cells: pd.DataFrame) -> bool:
    """A matrix may well have nodes that are called x and y."""
    is_square = len(cells) == cells.shape[1] > 3 and all(is_numeric(cells[c]) for c in cells)
    found = coordinate_columns(cells)
    return found is not None and (found[1] or not (is_square or _row_labels_match(cells)))


def _coordinates(table: Sheet, nodes: pd.Index | None, decimal: str | None) -> pd.DataFrame:
    """The coordinates in a sheet, indexed by the column that names the nodes."""
    cells = table.cells
    if (found := coordinate_columns(cells)) is None:
        raise ValueError(f"{table.name} has no columns latitude and longitude, or x and y.")
    points = parse_numbers(cells[found[0]], table.name, table.separator, decimal)
    names = sorted((name for name in cells if name not in found[0]), key=lambda n: not node_like(n))
    choices = [pd.Index(cells[name].astype(str)) for name in names]
    if not choices:
        return points.set_axis(range(len(points)) if nodes is None else nodes)
    if nodes is None:
        return points.set_axis(choices[0])
    places = max((match_labels(nodes, labels) for labels in choices), key=lambda p: (p >= 0).sum())
    if (places < 0).any():
        raise ValueError(f"{table.name} has no row for the nodes {some(nodes[places < 0])}.")
    return points.iloc[places].set_axis(nodes)


def _row_labels_match(cells: pd.DataFrame) -> bool:
    return len(cells) == cells.shape[1] - 1 and set(cells.iloc[:, 0].astype(str)) == set(
        cells.columns[1:]
    )


def _from_matrix(matrix: Any, nodes: pd.Index | None, kind: Any, options: Any) -> pd.DataFrame:
    if kind == "distances":
        return from_distances(matrix, nodes, **options)
    if options:
        raise TypeError(f"A matrix of weights takes no options, but got {some(options)}.")
    if nodes is None:
        nodes = matrix.index if isinstance(matrix, pd.DataFrame) else pd.RangeIndex(matrix.shape[0])
    weights = align(matrix.fillna(0) if isinstance(matrix, pd.DataFrame) else matrix, nodes)
    size = len(nodes)
    if (
        size > 3
        and weights.nnz == size * (size - 1)
        and not weights.diagonal().any()
        and np.median(weights.data) > 1
    ):
        warnings.warn(
            "The matrix looks like distances. If it is, set kind='distances'.", stacklevel=3
        )
    return labelled(weights, nodes)
