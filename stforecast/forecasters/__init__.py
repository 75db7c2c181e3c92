"""sktime forecasters for networks of sensors."""

from stforecast.forecasters._base import BaseNeuralForecaster
from stforecast.forecasters._dlinear import DLinear
from stforecast.forecasters._gwnet import GWNet
from stforecast.forecasters._naive import Naive
from stforecast.forecasters._stid import STID
from stforecast.forecasters._torch import TorchForecaster

__all__ = ["STID", "BaseNeuralForecaster", "DLinear", "GWNet", "Naive", "TorchForecaster"]
