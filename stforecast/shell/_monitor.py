"""What follows a model's errors as rows come: its intervals, and its safety net."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from stforecast.data import Bounds, Table
from stforecast.engines import Engine
from stforecast.intervals import Calibration, Forecast
from stforecast.shell._cache import ForecastCache
from stforecast.shell._safety import SafetyNet
from stforecast.shell._screen import Screen, unthrown


@dataclass(frozen=True)
class Monitor:
    """The state of both. The intervals lie around the forecasts that the net lets through."""

    calibration: Calibration
    safety_net: SafetyNet | None = None

    def memory(self, engine: Engine) -> int:
        """The steps that must be remembered, for that engine and for this."""
        of_rules = self.safety_net.lookback if self.safety_net else 0
        return max(engine.memory, of_rules) + self.calibration.memory

    def made_safe(
        self, forecasts: np.ndarray, table: Table, origins: np.ndarray, bounds: Bounds
    ) -> np.ndarray:
        """The engine's forecasts ``(origin, step, node, feature)``, and a rule's where chosen."""
        if self.safety_net is None:
            return forecasts
        return bounds.clip(self.safety_net.applied(forecasts, table, origins), origins)

    def trimmed(self) -> Self:
        """With the net's choices only for the origins that the intervals have still to score."""
        first_open = self.calibration.tracked + 1 - self.calibration.tracker.horizon
        net = self.safety_net and self.safety_net.forgetting_before(first_open)
        return replace(self, safety_net=net)

    def with_nodes(self, count: int) -> Self:
        net = self.safety_net and self.safety_net.with_nodes(count)
        return type(self)(self.calibration.with_nodes(count), net)


class Scorer:
    """Moves a monitor through one table, for one state of the engine's weights.

    Forecasts read the table as it is. The intervals' errors and scales leave its outliers out.
    """

    def __init__(
        self, forecast: Forecast, lookback: int, table: Table, screen: Screen, bounds: Bounds
    ) -> None:
        self.engine_forecast, self.lookback = ForecastCache(forecast), lookback
        self.table, self.screen, self.bounds = table, screen, bounds
        self.cleaned = screen.tamed(table)

    def walk(self, monitor: Monitor, positions: np.ndarray, verbose: bool = False) -> list[Monitor]:
        """The monitor at each of these ascending positions. All have the net of the last."""
        since = monitor.calibration.first_scored(self.cleaned, int(positions[0]))
        monitor = self._with_checks(monitor, since, positions)
        scored = partial(self._forecast_to_score, monitor)
        states = monitor.calibration.at_each(scored, self.cleaned, positions, verbose)
        return [replace(monitor, calibration=state) for state in states]

    def before_learning(self, monitor: Monitor, now: int) -> Monitor:
        """Holding the forecasts that learning up to ``now`` would spoil."""
        scored = partial(self._forecast_to_score, monitor)
        calibration = monitor.calibration.before_learning(scored, self.cleaned, now)
        return replace(monitor, calibration=calibration)

    def replay(
        self, monitor: Monitor, origins: np.ndarray, n_steps: int, alpha: np.ndarray | None
    ) -> tuple[Monitor, np.ndarray, np.ndarray | None]:
        """What live use gives at these origins: the monitor after them, forecasts and quantiles.

        Without ``alpha`` there are no quantiles, and the intervals are not moved on.
        """
        if alpha is None:
            monitor = self._with_checks(monitor, int(origins[0]), origins)
            forecasts, quantiles = self._forecast(monitor, origins, n_steps), None
        else:
            monitors = self.walk(monitor, origins)
            monitor, trackers = monitors[-1], [each.calibration.tracker for each in monitors]
            forecasts = self._forecast(monitor, origins, n_steps)
            quantiles = trackers[0].predict(trackers, self.cleaned, origins, forecasts, alpha)
            quantiles = self.bounds.clip(quantiles, origins)
        self.engine_forecast.forget_before(int(origins[-1]) - monitor.calibration.tracker.horizon)
        return monitor.trimmed(), forecasts, quantiles

    def _with_checks(self, monitor: Monitor, since: int, positions: np.ndarray) -> Monitor:
        if monitor.safety_net is None:
            return monitor
        net = monitor.safety_net.rewound_to(int(positions[0]))
        net = net.advanced(self.engine_forecast, self.table, since, int(positions[-1]))
        return replace(monitor, safety_net=net)

    def _forecast(self, monitor: Monitor, origins: np.ndarray, n_steps: int) -> np.ndarray:
        forecasts = self.engine_forecast(self.table, origins, n_steps)
        return monitor.made_safe(forecasts, self.table, origins, self.bounds)

    def _forecast_to_score(
        self, monitor: Monitor, _: Table, origins: np.ndarray, n_steps: int
    ) -> np.ndarray:
        """With NaN for those that an outlier has thrown far from the readings before the origin."""
        found = self._forecast(monitor, origins, n_steps)
        n_rows = max(self.lookback, monitor.calibration.tracker.window)
        for place in np.flatnonzero(self.screen.has_outlier_before(origins, self.lookback)):
            rows = self.cleaned.take(origins[place] - np.arange(n_rows))
            found[place] = unthrown(found[place], rows)
        return found
