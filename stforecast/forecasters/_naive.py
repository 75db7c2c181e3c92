"""The forecasts that every model has to beat."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stforecast._checks import check_count
from stforecast.data._scaler import Scaler
from stforecast.data._table import Table, fill_forward
from stforecast.forecasters._tabular import TabularForecaster

_CYCLES = 4  # how far back a gap is looked past


@dataclass(eq=False, repr=False)
class Naive(TabularForecaster):
    """The last value, or the value one cycle earlier.

    A missing value is taken from up to three earlier cycles, and failing that from the last one
    observed. Unlike sktime's ``NaiveForecaster`` it treats all nodes and origins at once.

    Parameters
    ----------
    period : int
        The length of a cycle in steps: 1 repeats the last value, 168 the last week of hourly data.

    Examples
    --------
    >>> import pandas as pd
    >>> from stforecast import Naive
    >>> Naive(period=2).fit(pd.Series([1.0, 2.0, 3.0, 4.0])).predict([1, 2, 3]).tolist()
    [3.0, 4.0, 3.0]
    """

    period: int = 1

    _tags = {"capability:exogenous": False}

    @property
    def _lookback(self) -> int:
        return _CYCLES * self.period

    def _fit_table(self, table: Table, fh_horizon: int) -> None:
        check_count("period", self.period)
        self.horizon_ = fh_horizon
        self._level = Scaler.fit(table.values, None).level

    def _add_nodes(self, nodes: pd.Index, values: np.ndarray) -> None:
        self._level = np.pad(self._level, ((0, len(nodes)), (0, 0)), mode="mean")

    def _forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        rows = origins[:, None] + 1 + np.arange(n_steps) % self.period
        forecasts = fill_forward(table.values.copy(), self._level)[origins, None]
        for cycle in range(_CYCLES, 0, -1):
            earlier = table.values[rows - cycle * self.period]
            forecasts = np.where(np.isnan(earlier), forecasts, earlier)
        return forecasts

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{}, {"period": 3}]
