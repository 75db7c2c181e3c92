"""The last value, or the last cycle."""

import numpy as np

from stforecast.common import Field, check_count
from stforecast.data import Scaler, Table, overlaid
from stforecast.engines._engine import Engine

_CYCLES = 4  # how far back a gap is looked past


class Repeater(Engine):
    saved = (Field("level", shape=("node", "feature")),)

    def __init__(self, period: int) -> None:
        check_count("period", period)
        self.period = period

    @property
    def lookback(self) -> int:
        return _CYCLES * self.period

    def fit(self, table: Table) -> None:
        self.level = Scaler.fit(table.values, None).level

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        rows = origins[:, None] + 1 + np.arange(n_steps) % self.period
        forecasts = table.take(rows - self.period)
        for cycle in range(2, _CYCLES + 1):
            if np.isnan(forecasts).any():
                forecasts = overlaid(table.take(rows - cycle * self.period), forecasts)
        if np.isnan(forecasts).any():
            last = overlaid(self.level.astype(forecasts.dtype), table.latest(origins))
            forecasts = overlaid(last[:, None], forecasts)
        return forecasts

    def add_nodes(self, table: Table, count: int) -> None:
        self.level = np.pad(self.level, ((0, count), (0, 0)), mode="mean")
