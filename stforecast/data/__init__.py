"""Frames to arrays and back, the time grid, windows, and readers."""

from stforecast.data._read import read_series
from stforecast.data._windows import make_windows

__all__ = ["make_windows", "read_series"]
