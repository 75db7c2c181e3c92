"""Temporary folders that the client and all workers can reach."""

import os
import pickle
import shutil
import tempfile
import weakref
from collections import deque
from pathlib import Path
from typing import Any, Generic, TypeVar

import cloudpickle
import dask.dataframe as dd
import pandas as pd

from stforecast.common import PathLike

_T = TypeVar("_T")
# A table that is being persisted refers to its folder only on the workers. So the folders of the
# latest tables are kept in any case.
_LATEST_TABLES: deque["Folder"] = deque(maxlen=8)


class Folder:
    """A new folder, which is deleted when nothing refers to this object any more.

    A pickled copy, such as a worker gets, only names the folder.
    """

    def __init__(self, parent: PathLike | None) -> None:
        if parent is not None and not Path(parent).expanduser().is_dir():
            raise FileNotFoundError(f"The folder {parent} does not exist. Make it first.")
        where = None if parent is None else Path(parent).expanduser().resolve()
        self.path = Path(tempfile.mkdtemp(prefix="stforecast-", dir=where))
        weakref.finalize(self, _remove, self.path, os.getpid())

    def __dask_tokenize__(self) -> str:
        return str(self.path)

    def model(self, shard: int) -> Path:
        return self.path / model_name(shard)

    def rows(self, shard: int) -> Path:
        """Where a shard's rows of a long table lie: its forecasts, or its faults."""
        return self.path / f"{shard:05d}.parquet"

    def as_table(self, n_shards: int, meta: pd.DataFrame) -> dd.DataFrame:
        """The rows of all shards. The table keeps the folder for as long as it is in use."""
        _LATEST_TABLES.append(self)
        return dd.from_map(_read_rows, range(n_shards), folder=self, meta=meta)

    def share(self, name: str, value: _T) -> "Shared[_T]":
        shared: Shared[_T] = Shared(self.path / f"{name}.pickle")
        shared.write(value)
        return shared


class Shared(Generic[_T]):
    """A large value that many tasks need. In a file, it neither swells Dask's graph nor is lost."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def write(self, value: _T) -> None:
        write_whole(self.path, lambda partial: partial.write_bytes(cloudpickle.dumps(value)))

    def read(self) -> _T:
        """A copy of its own for each caller."""
        return pickle.loads(self.path.read_bytes())


def model_name(shard: int) -> str:
    return f"{shard:05d}.stf"


def write_whole(path: Path, write: Any) -> None:
    """Let ``write`` fill another file, which then takes this name. A task may be run twice."""
    handle, partial = tempfile.mkstemp(dir=path.parent, suffix=".partial")
    os.close(handle)
    write(Path(partial))
    os.replace(partial, path)


def _read_rows(shard: int, folder: Folder) -> pd.DataFrame:
    return pd.read_parquet(folder.rows(shard))


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a process that was forked from it
        shutil.rmtree(path, ignore_errors=True)
