"""Which indexes can number time steps, and the errors for those that cannot."""

from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import some

# A grid may be this many times longer than the rows that fill it, or this many steps in any case.
_MAX_STRETCH, _ALWAYS_ALLOWED = 20, 10_000


class StrayTimeError(ValueError):
    """A time that does not fit the others. A reader of files replaces the row by the line."""

    def __init__(self, time: Any, row: int, problem: str) -> None:
        super().__init__(time, row, problem)
        self.time, self.row, self.problem = time, row, problem

    def __str__(self) -> str:
        return f"The time {self.time} (row {self.row}) {self.problem}"


def as_time_index(index: pd.Index) -> pd.Index:
    """Arrow's times and dates, and Python's, as a ``DatetimeIndex``. Others are returned as given.

    Of a panel's index, the last level is converted.
    """
    if isinstance(index, pd.MultiIndex):
        level = index.levels[-1]
        times = as_time_index(level)
        return index if times is level else index.set_levels(times, level=-1)
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        return _from_arrow(index)
    if index.dtype == object and pd.api.types.infer_dtype(index) in ("date", "datetime"):
        return _from_objects(index)
    return index


def _from_arrow(index: pd.Index) -> pd.DatetimeIndex:
    arrow_type = index.dtype.pyarrow_dtype
    unit = getattr(arrow_type, "unit", "s")  # dates have neither a unit nor a zone
    zone = getattr(arrow_type, "tz", None)
    if zone is None:
        return pd.DatetimeIndex(index.astype(f"datetime64[{unit}]"))
    return pd.DatetimeIndex(index.astype(pd.DatetimeTZDtype(unit, zone)))


def _from_objects(index: pd.Index) -> pd.DatetimeIndex:
    """Times with several offsets, such as +01:00 and +02:00, have only UTC in common."""
    zones = {getattr(time, "tzinfo", None) for time in index.dropna()}
    if None in zones and len(zones) > 1:
        raise ValueError("Only some times of the index have a time zone. Give one to all or none.")
    return pd.to_datetime(index, utc=len(zones) > 1)


def check_time_index(index: pd.Index) -> None:
    """Refuse an index that cannot number time steps."""
    if len(index) == 0:
        raise ValueError("The data has no rows.")
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.dtype.kind not in "iu":
        raise TypeError(
            f"The index must hold times or integers, but has the type {index.dtype} "
            f"({index[0]!r}). Convert it with pandas.to_datetime, or set the time column as index."
        )
    if index.hasnans:
        rows = np.flatnonzero(index.isna())
        raise ValueError(f"The rows {some(rows)} have no time. Give them one or drop them.")
    if not index.is_unique:
        raise ValueError(
            f"The index has duplicate times: {some(index[index.duplicated()].unique())}. Merge "
            "them, as with y.groupby(level=0).mean(), or set a time zone if a clock change is why."
        )


def check_stretch(positions: np.ndarray, index: pd.Index) -> None:
    """Refuse a stray time before the grid that would reach it is allocated."""
    length = int(np.ptp(positions)) + 1
    if length > max(_MAX_STRETCH * len(positions), _ALWAYS_ALLOWED):
        row = int(np.abs(positions - np.median(positions)).argmax())
        raise StrayTimeError(
            index[row],
            row,
            f"lies far from the rest: {len(positions):,} rows would need a grid of {length:,} "
            f"steps, and at most {_MAX_STRETCH} steps a row are allowed. Correct or drop that row.",
        )
