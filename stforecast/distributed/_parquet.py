"""Opening the user's Parquet files, and finding the one that is at fault."""

import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from dask import delayed
from fsspec import AbstractFileSystem, get_fs_token_paths

from stforecast.common import PathLike, some
from stforecast.distributed._cluster import Cluster
from stforecast.distributed._columns import Columns

_BLOCK_SIZE = "32MB"  # of a file's row groups in one partition; several times more in pandas
_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")  # those that Dask reads in a folder
_PADDED = re.compile(r"0\d+")
_FILES_PER_TASK = 256  # whose columns one task looks at

Paths = PathLike | Sequence[PathLike]
RowCheck = Callable[[pd.DataFrame, Columns], object]


def open_parquet(source: Paths) -> dd.DataFrame:
    """Files or folders, in partitions that a worker can hold."""
    paths = [source] if isinstance(source, str | os.PathLike) else list(source)
    _, files = _parquet_files(source)
    # Dask reads the names of folders such as day=3 as columns only when it is given their parent.
    where = os.fspath(paths[0]) if len(paths) == 1 else files
    return dd.read_parquet(where, index=False, blocksize=_BLOCK_SIZE, **_padded_keys(files))


def check_columns(source: Paths, columns: Columns, cluster: Cluster) -> None:
    """Dask would read a column that only some files have as empty in the others."""
    system, files = _parquet_files(source)
    batches = [files[at : at + _FILES_PER_TASK] for at in range(0, len(files), _FILES_PER_TASK)]
    cluster.all([delayed(_check_footers)(system, each, columns) for each in batches], "files")


def check_each_file(source: Paths, check: RowCheck, columns: Columns, cluster: Cluster) -> None:
    """Run a check on each file alone, so that its error names the file."""
    system, files = _parquet_files(source)
    cluster.all([delayed(_check_file)(system, file, check, columns) for file in files], "files")


def _padded_keys(files: list[str]) -> dict[str, Any]:
    """The options with which a folder such as meter=007 is read as text, and not as 7."""
    keys = [_keys_of(file) for file in files]
    if not any(_PADDED.fullmatch(value) for own in keys for value in own.values()):
        return {}
    schema = pa.schema([(name, pa.string()) for name in keys[0]])
    return {"dataset": {"partitioning": {"flavor": "hive", "schema": schema}}}


def _keys_of(file: str) -> dict[str, str]:
    """The columns that stand in a file's path."""
    return dict(part.split("=", 1) for part in file.split("/")[:-1] if "=" in part)


def _parquet_files(source: Any) -> tuple[AbstractFileSystem, list[str]]:
    paths = source if isinstance(source, list | tuple) else [source]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(
            "The table must be a Dask or pandas DataFrame, or the path of Parquet files, not "
            f"{type(source).__name__}."
        )
    system, _, found = get_fs_token_paths([os.fspath(path) for path in paths])
    files = []
    for path in found:
        inside = system.find(path)
        files += [file for file in inside if file == path or file.endswith(_PARQUET_SUFFIXES)]
    if not files:
        raise FileNotFoundError(f"There is no Parquet file at {some(map(os.fspath, paths))}.")
    return system, files


def _check_footers(system: AbstractFileSystem, files: list[str], columns: Columns) -> None:
    for file in files:
        try:
            with system.open(file) as opened:
                names = pq.read_schema(opened).names
        except (ValueError, OSError) as error:
            raise _damaged(file, error) from None
        columns.check_among([*names, *_keys_of(file)], file)


def _check_file(system: AbstractFileSystem, file: str, check: RowCheck, columns: Columns) -> None:
    try:
        with system.open(file) as opened:
            rows = pq.read_table(opened).to_pandas().reset_index(allow_duplicates=True)
    except (ValueError, OSError) as error:
        raise _damaged(file, error) from None
    try:
        check(rows.assign(**_keys_of(file)), columns)
    except (ValueError, TypeError) as error:
        raise type(error)(f"{file}: {error}") from None


def _damaged(file: str, error: Exception) -> ValueError:
    return ValueError(
        f"{file} is damaged or no Parquet file ({error}). Write it again, or move it."
    )
