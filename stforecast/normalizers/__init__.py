"""Invertible normalizers: scikit-learn transformers that can also train with a forecaster."""

from stforecast.normalizers._base import BaseNormalizer
from stforecast.normalizers._canst import CANST
from stforecast.normalizers._revin import RevIN

__all__ = ["CANST", "BaseNormalizer", "RevIN"]
