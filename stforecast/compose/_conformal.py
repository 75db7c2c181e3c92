"""Intervals for any forecaster."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from stforecast._checks import check_positive
from stforecast.compose._intervals import IntervalForecaster
from stforecast.data._layout import between
from stforecast.data._schema import Schema
from stforecast.forecasters import STID, DLinear, Naive
from stforecast.forecasters._origins import forecast_origins, independent_copy, spread_origins

ADAPTATION_RATE = 0.1


@dataclass(eq=False, repr=False)
class ConformalForecaster(IntervalForecaster):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.forecaster, BaseForecaster):
            self.clone_tags(self.forecaster, ["requires-fh-in-fit", "capability:exogenous"])

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        if not isinstance(self.forecaster, BaseForecaster | None):
            raise TypeError(f"forecaster must be an sktime forecaster, not {self.forecaster!r}.")
        check_positive("calibration_size", self.calibration_size)
        if self.adaptation_rate != 0:
            check_positive("adaptation_rate", self.adaptation_rate)
        model = STID() if self.forecaster is None else self.forecaster.clone()
        own = {name.split("__")[-1]: value for name, value in model.get_params().items()}
        self._schema = Schema.infer(y, mask_zeros=bool(own.get("mask_zeros")))
        self.horizon_ = (own.get("horizon") or 12) if fh is None else int(self._steps(fh).max())
        y, n_steps = self._frame(self._schema.table(y)), self._now + 1
        size = self.calibration_size
        held = max(
            int(size) if isinstance(size, Integral) else round(size * n_steps), self.horizon_
        )
        if held >= n_steps:
            raise ValueError(
                f"Calibration takes {held} of the {n_steps} steps and leaves none to fit on. Give "
                "more rows, or lower calibration_size or the horizon."
            )
        last, first = self._grid.labels([n_steps - held - 1, n_steps - held])
        steps = np.arange(1, self.horizon_ + 1)
        model.fit(between(y, None, last), between(X, None, last), steps.tolist())
        origins = spread_origins(
            n_steps - held - 1, self._now - self.horizon_, y.size // n_steps * self.horizon_
        )
        forecasts = forecast_origins(model, y, X, self._grid.labels(origins), steps)
        self.forecaster_ = independent_copy(model)
        later = between(X, first, self.cutoff[0])
        self.forecaster_.update(between(y, first, None), later, update_params=False)
        self._start_intervals(y, X, model, origins, forecasts, self.adaptation_rate)
        return self

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        model = DLinear.create_test_instance().set_params(horizon=2)
        return [{"forecaster": Naive()}, {"forecaster": model, "calibration_size": 3}]
