"""Frames to arrays and back, the time grid and windows."""

from typing import TYPE_CHECKING

from stforecast.common import forwarded
from stforecast.data._attributes import node_attributes
from stforecast.data._bins import Bins
from stforecast.data._bounds import Bounds
from stforecast.data._calendar import N_HOLIDAY_CHANNELS, NOWHERE, Calendar
from stforecast.data._events import Event, SpecialDays
from stforecast.data._gaps import fill_forward, on_grid, overlaid
from stforecast.data._grid import TimeGrid
from stforecast.data._groups import Groups
from stforecast.data._holiday_package import (
    calendar_for,
    days_of,
    is_calendar,
)
from stforecast.data._holidays import Holidays
from stforecast.data._layout import (
    Layout,
    as_frame,
    between,
    in_time_order,
    match_labels,
    times_of,
    widen,
)
from stforecast.data._periods import checked_periods, find_periods
from stforecast.data._scaler import Scaler, chunks, mean_levels, node_moments
from stforecast.data._table import Schema, Table
from stforecast.data._time_index import StrayTimeError, as_time_index
from stforecast.data._windows import as_windows, check_length, make_windows, sliding

__all__ = ["Table", "make_windows", "read_series"]

if TYPE_CHECKING:
    from stforecast.readers import read_series
else:  # readers imports this package, so it is loaded on first use
    __getattr__ = forwarded(__name__, read_series="stforecast.readers")
