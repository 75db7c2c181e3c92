"""A weighted mean of fitted forecasters."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from stforecast.forecasters._gridded import GriddedForecaster


@dataclass(eq=False, repr=False)
class Ensemble(GriddedForecaster):
    """What ``AutoForecaster`` forecasts with. Unlike sktime's ensembles it backtests in batches.

    Attributes
    ----------
    forecasters_ : list
        The fitted members.
    """

    forecasters: Any = ()
    weights: Any = ()

    @classmethod
    def of_fitted(cls, members: list[Any], weights: list[float], y: pd.DataFrame) -> Self:
        """The ensemble of members that are all fitted up to the end of ``y``."""
        ensemble = cls([member.clone() for member in members], weights)
        ensemble._fitted__ = members  # sktime's reset in fit spares names with "__"
        return ensemble.fit(y)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        fitted = self.__dict__.pop("_fitted__", None)
        self.forecasters_ = fitted or [member.clone().fit(y, X, fh) for member in self.forecasters]
        self.horizon_ = self.forecasters_[0].horizon_
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        return self._mean(
            member.predict(self._steps(fh).tolist(), X) for member in self.forecasters_
        )

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        for member in self.forecasters_:
            member.update(y, X, update_params)
        return self

    def _forecast_origins(
        self, y: pd.DataFrame, X: pd.DataFrame | None, origins: pd.Index, steps: np.ndarray
    ) -> np.ndarray:
        return self._mean(m._forecast_origins(y, X, origins, steps) for m in self.forecasters_)

    def _mean(self, forecasts: Any) -> Any:
        return sum(w * forecast for w, forecast in zip(self.weights, forecasts, strict=True))
