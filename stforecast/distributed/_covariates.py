"""The two kinds of covariate: those of each node, in a long table, and those that all share."""

from typing import TypeAlias

import pandas as pd

from stforecast.data import as_frame, in_time_order
from stforecast.distributed._columns import Columns
from stforecast.distributed._long_table import LongTableLike

FutureLike: TypeAlias = LongTableLike | pd.Series | tuple[LongTableLike, pd.DataFrame | pd.Series]
"""The future of the nodes' own covariates, that of the ones which all share, or both in a pair."""


def for_all_nodes(X: object, columns: Columns) -> pd.DataFrame | None:
    """``X`` as a frame with a row for each time."""
    if X is None:
        return None
    if not _is_by_time(X, columns):
        raise TypeError(
            "X must be a pandas DataFrame with a row for each time. Covariates that differ by node "
            "belong in the table, and are named in covariates."
        )
    frame = as_frame(X, "X")
    return in_time_order(frame.set_index(columns.time) if columns.time in frame else frame)


def split_future(
    X: FutureLike | None, columns: Columns
) -> tuple[LongTableLike | None, pd.DataFrame | None]:
    """The covariates of each node, and those of all."""
    if isinstance(X, tuple):
        of_nodes, for_all = X
        return of_nodes, for_all_nodes(for_all, columns)
    if _is_by_time(X, columns):
        return None, for_all_nodes(X, columns)
    return X, None


def _is_by_time(X: object, columns: Columns) -> bool:
    if isinstance(X, pd.DataFrame):
        return columns.node not in X.columns
    return isinstance(X, pd.Series)
