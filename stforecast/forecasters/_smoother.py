"""Exponential smoothing for all nodes at once."""

from dataclasses import dataclass
from typing import Any

from stforecast.engines import Engine, Smoothing
from stforecast.shell import BaseEngineForecaster


@dataclass(kw_only=True, eq=False, repr=False)
class Smoother(BaseEngineForecaster):
    """A level, a damped trend and a season for each node. It needs few rows, and skips gaps.

    The season is a weighted mean of up to eight cycles, shrunk as far as they disagree. Holt's
    method follows what is left. Each node's parameters are those with the least error over the
    whole horizon, drawn towards those that suit all nodes. See ``BaseEngineForecaster`` for the
    shared parameters.

    Parameters
    ----------
    mask_zeros : bool
        Count raw zeros in ``y`` as missing.

    Examples
    --------
    >>> import pandas as pd
    >>> from stforecast import Smoother
    >>> Smoother().fit(pd.Series([2.0, 4.0, 6.0, 8.0]), fh=[1, 2]).predict().round(6).tolist()
    [10.0, 12.0]
    """

    mask_zeros: bool = False

    _tags = {"capability:exogenous": False}

    def _make_engine(self, horizon: int) -> Engine:
        return Smoothing()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{}, {"periods": 3}]
