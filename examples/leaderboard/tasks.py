"""26 tasks of GIFT-Eval and fev-bench, and the boards' two metrics."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from examples.leaderboard.data import Data

LEVELS = np.linspace(0.1, 0.9, 9)
_TARGETS = {
    "air": ["CO(GT)", "C6H6(GT)", "NOx(GT)", "NO2(GT)"],
    "german_prices": ["OT"],
    "nordic_prices": ["OT"],
}
_SUMMED = "transformer", "births", "sales"


@dataclass(frozen=True)
class Task:
    """The last ``windows`` horizons are the test. ``season`` scales the MASE, and nothing else."""

    source: str
    freq: str | None
    horizon: int
    windows: int
    season: int

    def load(self, data: Data) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The targets, and the covariates, which are known in the future."""
        table = getattr(data, self.source)()
        if self.freq is not None:
            periods = (table[:-1] if self.source == "weather" else table).resample(self.freq)
            table = periods.sum() if self.source in _SUMMED else periods.mean()
            if self.freq != "MS" and self.source != "weather":  # part of a day or week is dropped
                table = table[periods.size() == periods.size().max()]
        if self.source not in _TARGETS:
            return table, None
        return table[_TARGETS[self.source]], table.drop(columns=_TARGETS[self.source])

    def cuts(self, y: pd.DataFrame) -> range:
        """The first row of each window."""
        return range(len(y) - self.windows * self.horizon, len(y), self.horizon)

    def scores(self, name: str, y: pd.DataFrame, quantiles: np.ndarray) -> tuple[float, float]:
        """The MASE and the CRPS of ``(window, step, column, level)``."""
        cuts, values = self.cuts(y), y.to_numpy(float)
        truth = values[cuts.start :].reshape(quantiles.shape[:3])
        changes = y.diff(self.season).abs().expanding().mean().to_numpy()[np.array(cuts) - 1]
        scaled = abs(truth - quantiles[..., 4]) / np.where(changes > 0, changes, np.nan)[:, None]
        miss = truth[..., None] - quantiles
        loss = 2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(-1)
        if name.startswith("gift"):  # pooled over everything
            return float(np.nanmean(scaled)), float(np.nansum(loss) / np.nansum(abs(truth)))
        # fev-bench scores each window, and in a task of several quantities each of those.
        axes = 1 if self.source in ("weather", "air") else (1, 2)
        mase, crps, size = (
            np.ma.masked_invalid(x).mean(axes).reshape(len(cuts), -1)
            for x in (scaled, loss, abs(truth))
        )
        return float(mase.mean(1).mean()), float((crps / np.ma.maximum(size, 1)).mean(1).mean())


CORE = {
    "fev/M_DENSE_1H": Task("madrid", None, 168, 10, 24),
    "fev/M_DENSE_1D": Task("madrid", "D", 28, 10, 7),
    "gift/m_dense/H/short": Task("madrid", None, 48, 20, 24),
    "gift/ett1/H/short": Task("transformer", "h", 48, 20, 24),
    "gift/ett1/15T/short": Task("transformer", None, 48, 20, 96),
    "fev/jena_weather_1H": Task("weather", "h", 24, 20, 24),
    "fev/jena_weather_1D": Task("weather", "D", 28, 11, 1),
    "gift/jena_weather/10T/short": Task("weather", None, 48, 20, 144),
    "fev/uci_air_quality_1H": Task("air", None, 168, 20, 24),
    "fev/epf_de": Task("german_prices", None, 24, 20, 24),
    "fev/epf_np": Task("nordic_prices", None, 24, 20, 24),
    "gift/saugeen/W/short": Task("river", "W-THU", 8, 20, 1),
    "gift/us_births/D/short": Task("births", None, 30, 20, 1),
    "fev/hospital": Task("hospital", None, 12, 4, 12),
    "gift/m4_hourly/H/short": Task("m4", None, 48, 1, 24),
    "fev/hierarchical_sales_1D": Task("sales", None, 28, 10, 7),
}
MORE = {
    "gift/m_dense/H/long": Task("madrid", None, 720, 3, 24),
    "gift/m_dense/D/short": Task("madrid", "D", 30, 3, 1),
    "gift/ett1/H/medium": Task("transformer", "h", 480, 4, 24),
    "gift/ett1/D/short": Task("transformer", "D", 30, 3, 1),
    "gift/ett1/W/short": Task("transformer", "W-THU", 8, 2, 1),
    "fev/uci_air_quality_1D": Task("air", "D", 28, 11, 7),
    "gift/saugeen/D/short": Task("river", None, 30, 20, 1),
    "gift/saugeen/M/short": Task("river", "MS", 12, 7, 12),
    "gift/us_births/W/short": Task("births", "W-TUE", 8, 14, 1),
    "fev/hierarchical_sales_1W": Task("sales", "W-WED", 13, 10, 1),
}
TASKS = CORE | MORE
