"""Estimators that join a normalizer and a model, or wrap forecasters."""

from stforecast.compose._conformal import ConformalForecaster
from stforecast.compose._ensemble import Ensemble
from stforecast.compose._pipeline import TransformedTargetForecaster, multiply
from stforecast.compose._regressor import Identity, NormalizedRegressor

__all__ = ["ConformalForecaster", "NormalizedRegressor", "TransformedTargetForecaster"]
