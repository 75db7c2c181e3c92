"""Intervals for any forecaster."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from stforecast.common import check_positive
from stforecast.compose._wrapper import Wrapper
from stforecast.data import Bounds, Table
from stforecast.engines import Engine
from stforecast.forecasters import DLinear, Naive
from stforecast.intervals import ADAPTATION_RATE, Calibration, Tracker, spread_origins
from stforecast.shell import (
    BaseEngineForecaster,
    Foreign,
    History,
    Monitor,
    Screen,
    SktimeIntervals,
    all_steps,
    errors_of,
    inside,
)


@dataclass(eq=False, repr=False)
class ConformalForecaster(Wrapper, SktimeIntervals):
    """Adds ``predict_interval`` and ``predict_quantiles``, with coverage that survives a shift.

    The forecaster is fitted on the early rows, and its errors on the rest calibrate each horizon
    step. Errors are scaled to each node's recent level. Every ``update``, with or without
    ``update_params``, widens or narrows the intervals by how the latest ones fared.

    Parameters
    ----------
    forecaster : sktime forecaster, optional
        By default ``STID()``.
    calibration_size : float or int
        The last fraction, or number of steps, that is held out; at least one horizon.
    adaptation_rate : float
        How fast the quantiles follow new errors; 0 keeps those of the calibration.

    Attributes
    ----------
    forecaster_ : sktime forecaster
        The fitted copy that makes the point forecasts.

    Examples
    --------
    >>> from stforecast import ConformalForecaster, Naive
    >>> from stforecast.datasets import make_city
    >>> model = ConformalForecaster(Naive(24)).fit(make_city(n_nodes=2).y, fh=[1, 2])
    >>> model.predict_interval(coverage=0.9).columns.tolist()[:2]
    [('s0', 0.9, 'lower'), ('s0', 0.9, 'upper')]
    """

    forecaster: Any = None
    calibration_size: float | int = 0.2
    adaptation_rate: float = ADAPTATION_RATE
    faults: str | None = field(default=None, kw_only=True)

    @property
    def _shares_engine(self) -> bool:
        """A forecaster with intervals of its own must keep them up to date itself."""
        model = self.forecaster
        is_ours = isinstance(model, BaseEngineForecaster)
        return model is None or (is_ours and not model.get_tag("capability:pred_int"))

    @property
    def _reads_frames(self) -> bool:
        if self.forecaster is None:
            return False
        return not self._shares_engine or inside(self.forecaster).reads_frames

    def _make_engine(self, horizon: int) -> Engine:
        model = self._cloned()
        if self._shares_engine:
            self._part = model
        engine = inside(model).make_engine(horizon) if self._shares_engine else Foreign(model)
        if isinstance(engine, Foreign):
            engine.lag = horizon
        return engine

    def _attach_parts(self, history: History, steps: Any) -> None:
        super()._attach_parts(history, all_steps(self.horizon_))

    def _fit_engine(self, table: Table, horizon: int, bounds: Bounds, screen: Screen) -> Monitor:
        check_positive("calibration_size", self.calibration_size)
        if self.adaptation_rate != 0:
            check_positive("adaptation_rate", self.adaptation_rate)
        engine, n_steps = self._new_engine(horizon), table.stop
        size = self.calibration_size
        held = max(int(size) if isinstance(size, Integral) else round(size * n_steps), horizon)
        if held >= n_steps:
            raise ValueError(
                f"Calibration takes {held} of the {n_steps} steps and leaves none to fit on. Give "
                "more rows, or lower calibration_size or the horizon."
            )
        first = n_steps - held
        engine.fit(table.until(first))
        origins = spread_origins(first - 1, n_steps - 1 - horizon, table.values[0].size * horizon)
        forecasts = bounds.clip(engine.forecast(table, origins, horizon), origins)
        tamed = screen.tamed(table)
        errors = errors_of(forecasts, origins, tamed, tamed is not table)
        if np.isnan(errors).all(axis=(0, 2, 3)).any():
            raise ValueError(
                "The span that calibrates the intervals has no observed values for some step of "
                "the horizon. Lengthen it, or drop the empty rows at the end of y."
            )
        tracker = Tracker.calibrate(tamed, origins, forecasts, errors, self.adaptation_rate)
        engine.update(table, range(first, n_steps), learn=False)
        return Monitor(Calibration(tracker, tracked=n_steps - 1, learned=first - 1))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        model = DLinear.create_test_instance().set_params(horizon=2)
        return [{"forecaster": Naive()}, {"forecaster": model, "calibration_size": 3}]
