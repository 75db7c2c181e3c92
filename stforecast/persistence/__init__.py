"""Keeping a model in one file that holds no code."""

from stforecast.persistence._file import load, save

__all__ = ["load", "save"]
