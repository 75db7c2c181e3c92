"""What follows a model's errors as rows come: its intervals, and its safety net.

Both compare past forecasts with the readings that have arrived since. Neither saves forecasts for
that: a ``MonitorRunner`` makes them again from the history, once for both. The safety net goes
first, because the intervals must lie around the forecasts that it lets through.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from stforecast.data import Bounds, Table
from stforecast.engines import Engine
from stforecast.intervals import (
    Calibration,
    Forecast,
    JointForecast,
    predict_joint,
    predict_quantiles,
)
from stforecast.shell._cache import ForecastCache, Forecasts
from stforecast.shell._horizon import all_steps
from stforecast.shell._safety_net import SafetyNet, guessed_errors, rounding_error
from stforecast.shell._screen import Screen


@dataclass(frozen=True)
class Monitor:
    """The state of the intervals, and of the safety net if there is one."""

    calibration: Calibration
    safety_net: SafetyNet | None = None

    @property
    def horizon(self) -> int:
        return self.calibration.tracker.horizon

    def memory(self, engine: Engine) -> int:
        """The steps that must be remembered, for that engine and for this."""
        for_rules = self.safety_net.lookback if self.safety_net else 0
        return max(engine.memory, for_rules) + self.calibration.memory

    def with_fallbacks(
        self, forecasts: np.ndarray, table: Table, origins: np.ndarray, bounds: Bounds
    ) -> np.ndarray:
        """The engine's forecasts ``(origin, step, node, feature)``, and a rule's where chosen."""
        if self.safety_net is None:
            return forecasts
        return bounds.clip(self.safety_net.applied(forecasts, table, origins), origins)

    def trimmed(self) -> Self:
        """With the net's choices only for the origins that the intervals have still to score."""
        if self.safety_net is None:
            return self
        first_open = self.calibration.first_open_origin
        return replace(self, safety_net=self.safety_net.forgetting_before(first_open))

    def with_nodes(self, count: int) -> Self:
        net = None if self.safety_net is None else self.safety_net.with_nodes(count)
        return type(self)(self.calibration.with_nodes(count), net)

    def moved(self, cleaned: Table, places: np.ndarray) -> Self:
        """Straight after a fit, for other nodes. ``places`` is as in ``Engine.move_to``."""
        tracker, guessed = self.calibration.tracker, guessed_errors(cleaned)
        guessed = np.where(
            guessed > rounding_error(np.nan_to_num(cleaned.values[-1])), guessed, 0.0
        )
        assert tracker.nodes is not None
        errors = np.where(places[:, None] < 0, guessed, tracker.nodes.mean_errors[places])
        calibration = replace(self.calibration, tracker=tracker.moved(cleaned, places, errors))
        net = None if self.safety_net is None else self.safety_net.moved(places, guessed)
        return type(self)(calibration, net)


@dataclass(frozen=True, eq=False)
class Replay:
    """What live use gives at some origins.

    Attributes
    ----------
    monitor : Monitor
        Its state after the last of them.
    forecasts : array of shape (origin, step, node, feature)
    quantiles : array of shape (origin, step, node, feature, alpha), or None
    joints : iterable of JointForecast
        One for each origin, if there are quantiles. Each is computed only when it is asked for.
    """

    monitor: Monitor
    forecasts: np.ndarray
    quantiles: np.ndarray | None
    joints: Iterable[JointForecast]


class MonitorRunner:
    """Moves a monitor through one table, for one state of the engine's weights.

    Forecasts read the table as it is. The intervals' errors and scales leave its outliers out.
    ``made`` holds forecasts of the engine that need not be made again.
    """

    def __init__(
        self,
        forecast: Forecast,
        lookback: int,
        table: Table,
        screen: Screen,
        bounds: Bounds,
        made: Forecasts | None,
    ) -> None:
        self.engine_forecast = ForecastCache(forecast, made)
        self.lookback = lookback
        self.table = table
        self.cleaned = screen.without_outliers(table)
        self.screen = screen
        self.bounds = bounds

    def walk(self, monitor: Monitor, positions: np.ndarray, verbose: bool = False) -> list[Monitor]:
        """The monitor at each of these ascending positions. All have the last one's safety net."""
        first_scored = monitor.calibration.first_origin_to_score(self.cleaned, int(positions[0]))
        monitor = self._after_safety_checks(monitor, first_scored, positions)
        forecast = partial(self._forecast_to_score, monitor)
        states = monitor.calibration.states_at(forecast, self.cleaned, positions, verbose)
        return [replace(monitor, calibration=state) for state in states]

    def before_learning(self, monitor: Monitor, now: int) -> Monitor:
        """The monitor, holding the forecasts that learning up to ``now`` would spoil."""
        forecast = partial(self._forecast_to_score, monitor)
        calibration = monitor.calibration.before_learning(forecast, self.cleaned, now)
        return replace(monitor, calibration=calibration)

    def replay(
        self, monitor: Monitor, origins: np.ndarray, n_steps: int, alpha: np.ndarray | None
    ) -> Replay:
        """Without ``alpha`` there are no quantiles, and the intervals are not moved on."""
        joints: Iterable[JointForecast] = ()
        if alpha is None:
            monitor = self._after_safety_checks(monitor, int(origins[0]), origins)
            forecasts, quantiles = self._forecast(monitor, origins, n_steps), None
        else:
            monitors = self.walk(monitor, origins)
            monitor = monitors[-1]
            forecasts = self._forecast(monitor, origins, n_steps)
            trackers = [each.calibration.tracker for each in monitors]
            quantiles = predict_quantiles(trackers, self.cleaned, origins, forecasts, alpha)
            quantiles = self.bounds.clip(quantiles, origins)
            joints = predict_joint(trackers, self.cleaned, origins, forecasts, self.bounds)
        self.engine_forecast.forget_before(int(origins[-1]) - monitor.horizon)
        return Replay(monitor.trimmed(), forecasts, quantiles, joints)

    def _after_safety_checks(self, monitor: Monitor, since: int, positions: np.ndarray) -> Monitor:
        """With the safety net's choices from ``since`` to the last of the positions."""
        if monitor.safety_net is None:
            return monitor
        net = monitor.safety_net.rewound_to(int(positions[0]))
        net = net.advanced(self.engine_forecast, self.table, since, until=int(positions[-1]))
        return replace(monitor, safety_net=net)

    def _forecast(self, monitor: Monitor, origins: np.ndarray, n_steps: int) -> np.ndarray:
        forecasts = self.engine_forecast(self.table, origins, n_steps)
        return monitor.with_fallbacks(forecasts, self.table, origins, self.bounds)

    def _forecast_to_score(
        self, monitor: Monitor, _: Table, origins: np.ndarray, n_steps: int
    ) -> np.ndarray:
        """The forecasts, with NaN for those that an unmasked outlier has made absurd."""
        forecasts = self._forecast(monitor, origins, n_steps)
        n_rows = max(self.lookback, monitor.calibration.tracker.window)
        for place in np.flatnonzero(self.screen.has_outlier_before(origins, self.lookback)):
            recent = self.cleaned.take(origins[place] - np.arange(n_rows))
            forecasts[place] = _without_absurd(forecasts[place], recent)
        return forecasts


def calibration_errors(
    forecasts: np.ndarray, origins: np.ndarray, cleaned: Table, had_outliers: bool
) -> np.ndarray:
    """The errors that intervals are first calibrated on, shaped like the forecasts.

    Parameters
    ----------
    forecasts : array of shape (origin, step, node, feature)
    origins : array of shape (origin,)
    cleaned : Table
        The readings without their outliers.
    had_outliers : bool
        Whether the forecasts were made from readings with outliers.
    """
    truth = cleaned.take(origins[:, None] + all_steps(forecasts.shape[1]))
    if had_outliers:
        forecasts = _without_absurd(forecasts, cleaned.values)
    return truth - forecasts


def _without_absurd(forecasts: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """With NaN where a forecast lies more than a whole range outside the range of the readings.

    One error code in a model's input can do that, and such an error says nothing of the next ones.
    ``forecasts`` is ``(..., node, feature)``, and ``readings`` is ``(time, node, feature)``.
    """
    low, high = np.fmin.reduce(readings), np.fmax.reduce(readings)
    distance = np.maximum(low - forecasts, forecasts - high)
    is_absurd = (distance > high - low) & (high > low)
    return np.where(is_absurd, np.nan, forecasts)
