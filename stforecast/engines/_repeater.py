"""The last value, or the last cycle."""

import numpy as np

from stforecast.common import Field, check_count
from stforecast.data import Table, mean_levels, overlaid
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

    def used_periods(self) -> tuple[int, ...]:
        return (self.period,)

    def fit(self, table: Table) -> None:
        self.level = mean_levels(table.values)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        steps, now = np.arange(1, n_steps + 1), origins[:, None]
        calendar = table.schema.calendar(
            int(origins[0]) - self.lookback, int(origins[-1]) + n_steps + 1
        )

        def earlier(cycle: int) -> np.ndarray:
            lags = self.period * ((steps - 1) // self.period + cycle)
            return table.take(
                now + steps - lags if self.period == 1 else calendar.earlier(now + steps, lags, now)
            )

        forecasts = earlier(1)
        for cycle in range(2, _CYCLES + 1):
            if np.isnan(forecasts).any():
                forecasts = overlaid(earlier(cycle), forecasts)
        if np.isnan(forecasts).any():
            last = overlaid(self.level.astype(forecasts.dtype), table.latest(origins))
            forecasts = overlaid(last[:, None], forecasts)
        return forecasts

    def add_nodes(self, table: Table, count: int) -> None:
        self.level = np.pad(self.level, ((0, count), (0, 0)), mode="mean")
