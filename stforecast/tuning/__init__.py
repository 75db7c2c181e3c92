"""Choosing a model automatically."""

from stforecast.tuning._auto import AutoForecaster

__all__ = ["AutoForecaster"]
