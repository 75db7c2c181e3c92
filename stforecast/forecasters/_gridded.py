"""Where sktime's interface meets indexes as users really have them."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from stforecast.data._grid import TimeGrid
from stforecast.data._layout import as_frame, in_time_order, times_of

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


def relative_steps(fh: ForecastingHorizon, grid: TimeGrid, cutoff: Any) -> np.ndarray:
    """How many steps after the cutoff each entry of ``fh`` lies."""
    values = fh.to_pandas()
    if isinstance(values, pd.TimedeltaIndex):
        values = cutoff + values
    elif fh.is_relative:
        return values.to_numpy(np.int64)
    return grid.positions(values) - grid.locate(cutoff)


class GriddedForecaster(BaseForecaster):
    """A forecaster of a whole network, whose index may be unsorted, gapped or without ``freq``.

    Subclasses are dataclasses. They define ``_forecast_origins`` beside sktime's methods.
    """

    _tags = {
        "authors": "stforecast developers",
        "maintainers": "stforecast developers",
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int:insample": False,
        "capability:update": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }
    _grid: TimeGrid
    _fh: ForecastingHorizon | None
    horizon_: int

    def __post_init__(self) -> None:
        if "_state" not in vars(self):  # sktime's constructor calls this method again
            BaseForecaster.__init__(self)

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """``fit``, then ``predict``."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Move the window to the end of ``y``; with ``update_params``, also learn from it.

        Refused data leaves the forecaster as it was.
        """
        before = dict(vars(self))
        try:
            return super().update(y, X, update_params)
        except Exception:
            self.__dict__.update(before)
            raise

    def _forecast_origins(
        self, y: pd.DataFrame, X: pd.DataFrame | None, origins: pd.Index, steps: np.ndarray
    ) -> np.ndarray:
        """What ``update`` without refitting and ``predict`` would give at each origin.

        The result is ``(origin, step, node, feature)``, with the nodes and features in the order
        of ``y``. The forecaster does not change.
        """
        raise NotImplementedError

    def _quantile_origins(
        self, y: pd.DataFrame, X: Any, origins: pd.Index, steps: np.ndarray, alpha: np.ndarray
    ) -> np.ndarray:
        """Likewise for ``predict_quantiles``, with one more axis for ``alpha``."""
        raise NotImplementedError

    def _steps(self, fh: ForecastingHorizon) -> np.ndarray:
        return relative_steps(fh, self._grid, self.cutoff[0])

    @property
    def _now(self) -> int:
        """The grid position of the cutoff."""
        return int(self._grid.positions(self.cutoff)[0])

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        was_array = isinstance(y, np.ndarray)
        if was_array and y.ndim == 3:
            raise TypeError(
                "y is an array with three axes, whose order is ambiguous. Pass a DataFrame with "
                "(node, feature) columns."
            )
        if not self.is_fitted and (was_array or isinstance(y, pd.DataFrame | pd.Series)):
            self._grid = TimeGrid.infer(times_of(as_frame(y)))
        if isinstance(X, np.ndarray):
            X = self._following(as_frame(X, "X"))
        X, y = (in_time_order(v) if isinstance(v, pd.DataFrame | pd.Series) else v for v in (X, y))
        # Checked apart, because sktime would refuse global covariates beside a panel.
        X_inner = super()._check_X_y(X, None, *args, **kwargs)[0]
        y_inner = super()._check_X_y(None, y, *args, **kwargs)[1]
        return X_inner, self._following(y_inner) if was_array else y_inner, None, None

    def _following(self, frame: pd.DataFrame) -> pd.DataFrame:
        """An array has no times: its rows start the series in ``fit``, and continue it later."""
        start = self._now + 1 if self.is_fitted else 0
        return frame.set_axis(self._grid.labels(start + np.arange(len(frame))))

    def _set_cutoff_from_y(self, y: pd.DataFrame) -> None:
        if len(y):  # the grid's own label carries the frequency that sktime needs
            self._cutoff = self._grid.labels(self._grid.positions(times_of(as_frame(y))[-1:]))

    def _check_fh(self, fh: Any, pred_int: bool = False) -> Any:
        """sktime places absolute times through periods, which many grids do not have."""
        if fh is not None:
            if not isinstance(fh, ForecastingHorizon):
                fh = ForecastingHorizon(fh)
            if len(fh) == 0:
                raise ValueError("fh is empty. Name the steps to forecast, as in fh=range(1, 13).")
        elif (fh := self._fh) is None and self.is_fitted:
            raise ValueError(
                "No `fh` was given to fit or predict. Pass one, as in fh=range(1, 13)."
            )
        if fh is not None and self._steps(fh).min() < 1:
            raise NotImplementedError(
                f"{type(self).__name__} can not perform in-sample prediction: fh must lie after "
                f"the cutoff {self.cutoff[0]}. Use stforecast.evaluation.backtest for the past."
            )
        self._fh = fh
        return fh
