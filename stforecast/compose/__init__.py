"""Estimators that join a normalizer and a model, or wrap forecasters."""

from stforecast.compose._conformal import ConformalForecaster
from stforecast.compose._pipeline import TransformedTargetForecaster
from stforecast.compose._pipeline import multiply as _multiply  # noqa: F401
from stforecast.compose._regressor import NormalizedRegressor

__all__ = ["ConformalForecaster", "NormalizedRegressor", "TransformedTargetForecaster"]
