"""The user's long table: opening it, checking it, and handing each shard its rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask import delayed
from dask.delayed import Delayed

from stforecast.common import PathLike, some
from stforecast.data import StrayTimeError, TimeGrid, as_time_index, match_labels
from stforecast.distributed._cluster import Cluster, LostWorkersError, on_cluster
from stforecast.distributed._columns import Columns
from stforecast.distributed._folders import Shared
from stforecast.distributed._parquet import Paths, check_columns, check_each_file, open_parquet
from stforecast.distributed._shards import Shards

LongTableLike: TypeAlias = dd.DataFrame | pd.DataFrame | PathLike | Sequence[PathLike]
"""A Dask or pandas DataFrame with a row for each node and time, or Parquet files that hold one."""


@dataclass(frozen=True, eq=False)
class LongTable:
    """A table that has been checked.

    Attributes
    ----------
    frame : Dask DataFrame
    columns : Columns
    nodes, times : Index
        The distinct ones, in ascending order.
    is_observed : boolean array of shape (node,)
        Whether a node has any reading.
    unused : list
        The columns that are not read.
    """

    frame: dd.DataFrame
    columns: Columns
    nodes: pd.Index
    times: pd.Index
    is_observed: np.ndarray
    unused: list[Hashable]

    @classmethod
    def open(cls, source: LongTableLike, columns: Columns, cluster: Cluster) -> Self:
        """Read the table once, to check it and to find its nodes and times."""
        if isinstance(source, pd.DataFrame):
            source = _from_pandas(source, columns)
        if isinstance(source, dd.DataFrame):
            return cls._of(source, columns, cluster)

        check_columns(source, columns, cluster)
        try:
            return cls._of(open_parquet(source), columns, cluster)
        except LostWorkersError:
            raise
        except (ValueError, TypeError, OSError, NotImplementedError):
            # Dask's partitions do not say which file they are of, so each file is tried alone.
            check_each_file(source, _labels_of, columns, cluster)
            raise

    @classmethod
    def _of(cls, frame: dd.DataFrame, columns: Columns, cluster: Cluster) -> Self:
        if frame.index.name in columns.all and frame.index.name not in frame.columns:
            frame = frame.reset_index()
        columns.check_among(frame.columns, "The table")
        unused = [name for name in frame.columns if name not in columns.all]
        frame = frame[columns.all]

        all_nodes, all_times, observed = _Labels(), _Labels(), _Labels()
        tasks = [delayed(_labels_of)(part, columns) for part in frame.to_delayed()]
        for _, (own_nodes, own_times, own_observed) in cluster.each(tasks, "checking"):
            all_nodes.add(own_nodes)
            all_times.add(own_times)
            observed.add(own_observed)
        nodes, times = all_nodes.sorted(columns.node), all_times.sorted(columns.time)
        is_observed = np.array([node in observed.seen for node in nodes.tolist()], bool)
        return cls(frame, columns, nodes, times, is_observed, unused)

    def check_has_rows(self) -> None:
        if len(self.nodes) == 0:
            raise ValueError("The table has no rows. Check the path, and any filter on it.")

    def grid(self, known: TimeGrid | None = None) -> TimeGrid:
        """The grid of the times, or the known one if they lie on it. An error names a node."""
        try:
            grid = known or TimeGrid.infer(self.times)
            grid.positions(self.times)
        except StrayTimeError as error:
            rows = self.frame.map_partitions(_rows_at, self.columns.time, error.time)
            nodes = rows[self.columns.node].drop_duplicates().compute()
            raise ValueError(
                f"The time {error.time} of the nodes {some(nodes)} {error.problem}"
            ) from None
        return grid

    def by_shard(self, shards: Shards, cluster: Cluster) -> list[Delayed]:
        """For each shard, a task whose result is its ``ShardRows``."""
        shared = cluster.scratch.share("labels", (shards, self.times))
        meta = _numbered(self.frame._meta, self.columns, shared)  # noqa: SLF001
        numbered = self.frame.map_partitions(_numbered, self.columns, shared, meta=meta)
        if len(shards) == 1:
            shuffled = numbered.repartition(npartitions=1)
        else:
            shuffled = numbered.set_index("shard", divisions=[*range(len(shards)), len(shards) - 1])
        return [
            delayed(ShardRows.of)(part, self.columns, shared, shard)
            for shard, part in enumerate(shuffled.to_delayed())
        ]


@dataclass(frozen=True, eq=False)
class ShardRows:
    """A shard's part of a table, as wide frames with a row for each time of the whole table.

    Attributes
    ----------
    y : DataFrame or None
        A column for each node.
    covariates : DataFrame or None
        With the columns ``(node, covariate)``.
    """

    y: pd.DataFrame | None
    covariates: pd.DataFrame | None

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        columns: Columns,
        shared: Shared[tuple[Shards, pd.Index]],
        shard: int,
    ) -> Self:
        shards, times = shared.read()
        places = shards.places(shard)
        nodes = shards.nodes[places]
        cells = rows["time"].to_numpy(np.int64) * len(nodes) + np.searchsorted(places, rows["node"])
        twice = np.flatnonzero(np.bincount(cells, minlength=1) > 1)
        if len(twice):
            pairs = [
                f"{nodes[cell % len(nodes)]} at {times[cell // len(nodes)]}" for cell in twice[:3]
            ]
            raise ValueError(
                f"The table has duplicate rows: {', '.join(pairs)}. Merge or drop them."
            )

        frames = {}
        for number, name in enumerate(columns.measured):
            values = rows[_column_of(number)]
            dtype = values.dtype if values.dtype.kind == "f" else object
            wide = np.full(len(times) * len(nodes), np.nan, dtype)
            wide[cells] = values.to_numpy(dtype)
            frames[name] = pd.DataFrame(wide.reshape(len(times), -1), times, nodes, copy=False)
        y = None if columns.value is None else frames.pop(columns.value)
        return cls(y, pd.concat(frames, axis=1).swaplevel(axis=1) if frames else None)

    def of_nodes(self, nodes: pd.Index) -> Self:
        """A copy of the columns of those of these nodes that the shard has."""
        assert self.y is not None
        covariates = self.covariates
        if covariates is not None:
            covariates = covariates.loc[:, covariates.columns.get_level_values(0).isin(nodes)]
        return replace(self, y=self.y.loc[:, self.y.columns.isin(nodes)], covariates=covariates)

    def X(self, for_all: pd.DataFrame | None) -> pd.DataFrame | None:
        """The covariates as a forecaster takes them, with those that all nodes share."""
        if self.covariates is None or for_all is None:
            return for_all if self.covariates is None else self.covariates
        labelled = for_all.set_axis(pd.MultiIndex.from_product([for_all.columns, [""]]), axis=1)
        times = self.covariates.index.union(labelled.index)
        return pd.concat([self.covariates.reindex(times), labelled.reindex(times)], axis=1)


def checked_parquet(source: Paths, columns: Columns, verbose: bool) -> LongTable:
    """For a caller who filters the rows first, after which no error could name their file."""
    with on_cluster(None, verbose) as cluster:
        return LongTable.open(source, columns, cluster)


def _from_pandas(frame: pd.DataFrame, columns: Columns) -> dd.DataFrame:
    """Dask takes no index of several levels, and would turn Python's dates into text."""
    in_index = [name for name in frame.index.names if name in columns.all and name not in frame]
    frame = (frame.reset_index(in_index) if in_index else frame).reset_index(drop=True)
    if columns.time in frame:
        frame[columns.time] = as_time_index(pd.Index(frame[columns.time]))
    return dd.from_pandas(frame, 1, sort=False)


def _labels_of(rows: pd.DataFrame, columns: Columns) -> tuple[pd.Index, pd.Index, pd.Index]:
    """Check some rows. Returns their distinct nodes, their times, and the nodes with readings."""
    nodes, times = rows[columns.node], rows[columns.time]
    if nodes.hasnans:
        raise ValueError(f"A row at {times[nodes.isna()].iloc[0]} has no node. Drop such rows.")
    if times.hasnans:
        raise ValueError(f"Rows of {some(nodes[times.isna()].unique())} have no time. Drop them.")
    rows = _with_numeric_readings(rows, columns)
    for name in columns.measured:
        is_float = rows[name].dtype.kind == "f"
        if is_float and (infinite := np.isinf(rows[name].to_numpy(na_value=np.nan))).any():
            raise ValueError(
                f"The value of {name!r} at {times[infinite].iloc[0]} for the node "
                f"{some(nodes[infinite][:1])} is infinite. Replace infinite values with NaN to "
                "have them masked."
            )
    codes, distinct = _factorized(nodes)
    read = codes if columns.value is None else codes[rows[columns.value].notna().to_numpy()]
    is_observed = np.bincount(read, minlength=len(distinct)) > 0
    return distinct, as_time_index(_factorized(times)[1]), distinct[is_observed]


def _with_numeric_readings(rows: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Parquet's decimals, and a column that is wholly empty, arrive as objects or text."""
    if columns.value is None or rows[columns.value].dtype.kind in "fiub":
        return rows
    try:
        readings = rows[columns.value].to_numpy(np.float64, na_value=np.nan)
    except (ValueError, TypeError):
        raise TypeError(
            f"The column {columns.value!r} is categorical or text. Convert it with "
            "pandas.to_numeric."
        ) from None
    return rows.assign(**{columns.value: readings})


def _factorized(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's place among the distinct values, and those in a plain index."""
    codes, distinct = pd.factorize(column)
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        distinct = distinct.astype(distinct.dtype.categories.dtype)
    if distinct.dtype.kind != "M":
        distinct = pd.Index(distinct.tolist())  # the same type, whichever of pandas' held them
    return codes, distinct


class _Labels:
    """The distinct labels of many partitions.

    A set keeps the work for a partition independent of how many labels are known. pandas' ``isin``
    would go through all of them each time, and for text in a loop of Python.
    """

    def __init__(self) -> None:
        self.seen: set[Hashable] = set()
        self._parts: list[pd.Index] = []

    def add(self, labels: pd.Index) -> None:
        if len(labels) and self._parts and _kind(labels) != _kind(self._parts[0]):
            raise ValueError(
                f"The table has labels of two kinds, such as {self._parts[0][0]!r} and "
                f"{labels[0]!r}. Give each column one type in all partitions."
            )
        if labels.dtype.kind == "M" and self._parts:  # times are few, and slow to put into a set
            labels = labels[~labels.isin(self._joined())]
        listed = labels.tolist()
        if not self.seen.issuperset(listed):
            self._parts.append(labels[[label not in self.seen for label in listed]])
            self.seen.update(listed)

    def sorted(self, name: str) -> pd.Index:
        return self._joined().sort_values().rename(name)

    def _joined(self) -> pd.Index:
        return self._parts[0].append(self._parts[1:]) if self._parts else pd.Index([])


def _kind(labels: pd.Index) -> tuple[str, bool]:
    """Numbers, text or times, and whether they have a time zone."""
    return labels.dtype.kind, getattr(labels, "tz", None) is not None


def _rows_at(rows: pd.DataFrame, column: str, time: object) -> pd.DataFrame:
    codes, times = _factorized(rows[column])
    return rows[np.isin(codes, np.flatnonzero(as_time_index(times) == time))] if len(rows) else rows


def _numbered(
    rows: pd.DataFrame, columns: Columns, shared: Shared[tuple[Shards, pd.Index]]
) -> pd.DataFrame:
    """The rows with small numbers for their shard, node and time, which are quick to shuffle."""
    shards, times = shared.read()
    rows = _with_numeric_readings(rows, columns)
    node_codes, own_nodes = _factorized(rows[columns.node])
    time_codes, own_times = _factorized(rows[columns.time])
    places = match_labels(own_nodes, shards.nodes).astype(np.int32)[node_codes]
    steps = times.get_indexer(as_time_index(own_times)) if len(rows) else np.zeros(0)
    numbered = {
        "shard": shards.numbers[places],
        "node": places,
        "time": steps.astype(np.int32)[time_codes],
    }
    for number, name in enumerate(columns.measured):
        numbered[_column_of(number)] = _plain_values(rows[name])
    return pd.DataFrame(numbered)


def _plain_values(column: pd.Series) -> Any:
    """Floats, in single precision only if they came so, or else text."""
    if column.dtype.kind not in "fiub":
        return column.astype("string").array
    dtype = np.float32 if str(column.dtype).lower() in ("float32", "float[pyarrow]") else np.float64
    return column.to_numpy(dtype, na_value=np.nan)


def _column_of(number: int) -> str:
    return f"values {number}"
