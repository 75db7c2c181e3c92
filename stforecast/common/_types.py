"""Names for the types that public parameters take."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd


class OtherFrame(Protocol):
    """A table of another library, such as polars."""

    def to_pandas(self) -> Any: ...


class SparseMatrix(Protocol):
    """Any of scipy's sparse arrays and matrices."""

    def tocsr(self) -> Any: ...


TableLike: TypeAlias = pd.DataFrame | pd.Series | np.ndarray | OtherFrame
"""Readings or covariates, with a row for each time."""

GraphLike: TypeAlias = pd.DataFrame | np.ndarray | SparseMatrix
"""Edge weights from row to column. A DataFrame is aligned by label."""

TimeLike: TypeAlias = str | int | date | np.datetime64 | pd.Period
"""A label of the time index."""

PathLike: TypeAlias = str | os.PathLike[str]
Seed: TypeAlias = int | np.random.RandomState | None

Days: TypeAlias = str | Iterable[str | date | np.datetime64]
"""A code such as ``"US"``, a list of dates, or a calendar of the holidays package."""

HolidaysLike: TypeAlias = Days | Mapping[str, Days] | Sequence[Days | Mapping[str, Days]]
"""Public holidays, a dict from the names of events to their dates, or a list of both."""

PeriodsLike: TypeAlias = int | Sequence[int]
"""Seasonal periods in steps."""

Range: TypeAlias = tuple[float | None, float | None]
BoundsLike: TypeAlias = Range | Mapping[Any, Range]
"""The lowest and the highest value, for all series or by feature or column."""

GroupsLike: TypeAlias = str | Mapping[Any, Any] | pd.Series
"""The group of each node, the nodes of each group, or the name of an attribute of the nodes."""

ColumnsLike: TypeAlias = str | Sequence[Hashable]
FaultMode: TypeAlias = Literal["mask", "warn", "ignore"]
