"""Frames to arrays and back, the time grid, and windows."""

from stforecast.data._windows import make_windows

__all__ = ["make_windows"]
