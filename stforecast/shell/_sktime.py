"""All that is assumed of sktime's private parts. ``tests/shell/test_sktime.py`` checks each.

sktime's public methods check and convert the data, and then call private hooks such as ``_fit``.
They keep on the estimator which container the user gave (``_y_metadata``, ``_converter_store_y``),
the last ``fh`` and the cutoff. This file overrides the hooks, and offers the rest of the shell
methods of its own for that state, so that a new version of sktime can break only this file.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from skbase.base._clone_plugins import DEFAULT_CLONE_PLUGINS, BaseCloner
from skorch.callbacks import Callback
from sktime.exceptions import NotFittedError
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from stforecast.common import Field, TableLike, ensure, read
from stforecast.data import TimeGrid, as_frame, in_time_order, is_calendar, times_of
from stforecast.shell._core import Core
from stforecast.shell._distribution import ForecastDistribution
from stforecast.shell._horizon import HorizonLike, as_horizon, relative_steps
from stforecast.shell._notes import one_warning
from stforecast.shell._quantile_frames import distribution, interval_frame, quantile_frame
from stforecast.shell._residuals import predict_any_steps
from stforecast.training import copied

# sktime's names for a frame whose index has no level of nodes, one, and several.
_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_SAVED_CONTAINER = (
    Field("container", str),
    Field("names", list),
    Field("conversion", dict),
    Field("fh", ForecastingHorizon, optional=True),
)


def given_fh(forecaster: BaseForecaster) -> ForecastingHorizon | None:
    """The ``fh`` that any forecaster remembers. Its public property raises where there is none."""
    return forecaster._fh


def has_own_update(forecaster: BaseForecaster) -> bool:
    """Without one, ``update`` moves a forecaster's cutoff, and shows it no rows."""
    return type(forecaster)._update is not BaseForecaster._update


class _CallbackCloner(BaseCloner):
    """A skorch callback may hold an open file, which sktime's own cloning fails on."""

    def _check(self, obj: object) -> bool:
        return isinstance(obj, Callback)

    def _clone(self, obj: Callback) -> Callback:
        return copied(obj)


class _CalendarCloner(BaseCloner):
    """``holidays.US()`` is a dict that fills itself. sktime would clone it as an empty dict."""

    def _check(self, obj: object) -> bool:
        return is_calendar(obj)

    def _clone(self, obj: object) -> object:
        return deepcopy(obj)


# Only the outermost estimator's own plugins are asked, and that may be a pipeline of sktime's.
DEFAULT_CLONE_PLUGINS.insert(0, _CalendarCloner)


class SktimeAdapter(BaseForecaster):
    """Turns the calls of sktime's hooks into calls on a ``Core``.

    Subclasses are dataclasses. They define ``_fit_frames``, which ends in ``_set_core``, and
    ``_update_frames``.
    """

    _tags = {
        "authors": "stforecast developers",
        "maintainers": "stforecast developers",
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }
    _fh: ForecastingHorizon | None
    _y_metadata: dict[str, Any]
    _converter_store_y: dict[str, Any]

    def __post_init__(self) -> None:
        if "_state" in vars(self):  # sktime's constructor, just below, calls this method again
            return
        self._core_if_fitted: Core | None = None
        BaseForecaster.__init__(self)

    def _fit_frames(
        self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None
    ) -> None:
        raise NotImplementedError

    def _update_frames(self, y: pd.DataFrame, X: pd.DataFrame | None, learn: bool) -> None:
        raise NotImplementedError

    # The fitted state

    @property
    def _core(self) -> Core:
        if self._core_if_fitted is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._core_if_fitted

    def _set_core(self, core: Core) -> None:
        """Take this core, and count as fitted from now on."""
        self._core_if_fitted = core
        self._state = "fitted"
        self._is_vectorized = False
        if not hasattr(self, "_y_metadata"):  # a part of a model saw no data, and returns frames
            layout = core.schema.layout
            n_node_levels = min(layout.nodes.nlevels, 2) if layout.kind == "panel" else 0
            self._y_metadata = {"mtype": _FRAMES[n_node_levels], "feature_names": layout.columns}

    def _lock(self) -> AbstractContextManager[object]:
        """What keeps other threads away. Before the fit there is nothing to guard."""
        return nullcontext() if self._core_if_fitted is None else self._core.history.lock

    @property
    def _cutoff(self) -> pd.Index | None:
        with self._lock():
            return None if self._core_if_fitted is None else self._core.history.cutoff

    @_cutoff.setter
    def _cutoff(self, _: object) -> None:
        """The history holds the cutoff, and only new rows move it."""

    def _set_cutoff_from_y(self, y: object) -> None:
        """Likewise."""

    @classmethod
    def _get_clone_plugins(cls) -> list[type]:
        # sktime's own plugin keeps what a wrapped forecaster has learned in ``pretrain``.
        return [_CallbackCloner, *(super()._get_clone_plugins() or [])]

    # The container in which forecasts go back to the user

    @property
    def _container(self) -> str:
        """sktime's name for it, such as ``"pd.Series"``."""
        return self._y_metadata["mtype"]

    @property
    def _series_name(self) -> object:
        """The name of the Series that the user gave, if it was one."""
        return self._converter_store_y.get("name")

    @property
    def _variable_names(self) -> pd.Index:
        """The columns as sktime labels them in a frame of quantiles."""
        columns = self._core.schema.layout.columns
        return self._get_varnames() if len(columns) == 1 else columns

    @contextmanager
    def _keeping_container(self) -> Iterator[None]:
        """Data that is checked inside does not change the container of later forecasts."""
        metadata, conversion = self._y_metadata, dict(self._converter_store_y)
        try:
            yield
        finally:
            self._y_metadata, self._converter_store_y = metadata, conversion

    @contextmanager
    def _undoing_sktimes_state_on_error(self) -> Iterator[None]:
        """sktime replaces attributes as it checks data, and changes only one in place."""
        attributes = dict(vars(self))
        attributes["_converter_store_y"] = dict(self._converter_store_y)
        try:
            yield
        except BaseException:
            self.__dict__.update(attributes)
            raise

    def _container_state(self) -> dict[str, Any]:
        """What a saved model holds of the container."""
        names = list(self._y_metadata["feature_names"])
        return {
            "container": self._container,
            "names": names if len(names) == 1 else [],  # the layout has those of several columns
            "conversion": self._converter_store_y,
            "fh": self._fh,
        }

    def _restore_container(self, state: dict[str, Any], columns: pd.Index) -> None:
        saved = read(_SAVED_CONTAINER, state, {})
        ensure(len(saved["names"]) in (0, len(columns)), "the columns do not fit their names")
        self._y_metadata = {"mtype": saved["container"], "feature_names": saved["names"] or columns}
        self._converter_store_y = saved["conversion"]
        self._fh = saved["fh"]

    # The hooks that do the work

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        with one_warning():
            self._fit_frames(y, X, fh)
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        self._update_frames(y, X, update_params)
        return self

    def _take_rows(self, y: pd.DataFrame, X: pd.DataFrame | None, learn: bool) -> None:
        """What sktime's ``update`` does once it has checked the data."""
        self._update(y, X, learn)
        self._update_y_X(y, X)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        steps = self._steps(fh)
        with one_warning():
            values = predict_any_steps(self._core, steps, X)
        return self._core.schema.layout.to_frame(values, self._core.times_at(steps))

    def _predict_frame(self, fh: HorizonLike | None, X: TableLike | None) -> pd.DataFrame:
        """What sktime's ``predict`` does, less the slow conversion that a frame does not need."""
        return self._predict(self._check_fh(fh), self._checked_X(X))

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        return quantile_frame(self._core, self._future_steps(fh), X, alpha, self._variable_names)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        return interval_frame(self._core, self._future_steps(fh), X, coverage, self._variable_names)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        return self._predict_proba(fh, X).var()

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> ForecastDistribution:
        return distribution(self._core, self._future_steps(fh), X, self._variable_names)

    # The horizon

    def _check_fh(self, fh: HorizonLike | None, pred_int: bool = False) -> Any:
        """sktime's own check places times through periods, which many grids do not have."""
        if fh is None and not self.is_fitted:
            return self._fh
        horizon = self._given_or_remembered(fh)
        if self.is_fitted:
            self._steps(horizon)  # so that a horizon which is refused is not remembered
        self._fh = horizon
        return horizon

    def _remember_horizon(self, fh: HorizonLike | None) -> ForecastingHorizon | None:
        """What sktime's ``fit`` does with ``fh``, for a fit that does not pass through it."""
        return self._check_fh(fh)

    def _given_or_remembered(self, fh: HorizonLike | None) -> ForecastingHorizon:
        return as_horizon(self._fh if fh is None else fh)

    def _remember_steps(self, steps: Sequence[int] | np.ndarray) -> None:
        self._fh = ForecastingHorizon([int(step) for step in steps], is_relative=True)

    def _steps(self, fh: ForecastingHorizon) -> np.ndarray:
        """``(step,)`` from the cutoff. Those up to it are refused if they cannot be forecast."""
        return self._steps_after(fh, self._core.schema.grid, self._core.history.now)

    def _steps_after(self, fh: ForecastingHorizon, grid: TimeGrid, now: int) -> np.ndarray:
        steps = relative_steps(fh, grid, now)
        if steps.min() < 1 and not self.get_tag("capability:insample"):
            raise self._in_sample_error(grid, now)
        return steps

    def _future_steps(self, fh: ForecastingHorizon) -> np.ndarray:
        """Like ``_steps``, for a method that never looks at the past."""
        steps = self._steps(fh)
        if steps.min() < 1:
            raise self._in_sample_error(self._core.schema.grid, self._core.history.now)
        return steps

    def _in_sample_error(self, grid: TimeGrid, now: int) -> NotImplementedError:
        # sktime's own checks look for the words "can not perform in-sample prediction".
        return NotImplementedError(
            f"{type(self).__name__} can not perform in-sample prediction of this kind: fh must "
            f"lie after the cutoff {grid.labels([now])[0]}. Use backtest for the past."
        )

    # The data

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        """``X`` and ``y`` as frames in time order, and twice ``None`` for "not vectorized"."""
        y, X = self._checked(y, X)
        return X, y, None, None

    def _checked(
        self, y: TableLike | None, X: TableLike | None
    ) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
        frame = None if y is None else self._checked_y(y)
        return frame, self._checked_X(X, frame)

    def _checked_y(self, y: TableLike) -> pd.DataFrame:
        """sktime's own check is slow, and so is left to the rarer containers."""
        if isinstance(y, np.ndarray) and y.ndim == 3:
            raise TypeError(
                "y is an array with three axes, whose order is ambiguous. Pass a DataFrame with "
                "(node, feature) columns."
            )
        given: Any = y
        if isinstance(given, pd.DataFrame | pd.Series):
            if not (self.is_fitted or times_of(given).is_monotonic_increasing):
                TimeGrid.infer(given.index)  # before sorting, so that an error names the user's row
            given = in_time_order(given)
        if _is_plain(given) and all(dtype.kind in "fiu" for dtype in set(given.dtypes)):
            self._y_metadata = {"mtype": "pd.DataFrame", "feature_names": given.columns}
            self._converter_store_y = {}
            return given
        frame = in_time_order(super()._check_X_y(None, given)[1])
        if isinstance(y, np.ndarray) and self.is_fitted:
            return self._after_cutoff(frame)
        return frame

    def _checked_X(self, X: TableLike | None, y: pd.DataFrame | None = None) -> pd.DataFrame | None:
        """It is checked apart from ``y``, as sktime would refuse global covariates with a panel."""
        if X is None:
            return None
        if isinstance(X, np.ndarray):
            X = as_frame(X, "X")
            X = self._after_cutoff(X) if self.is_fitted else _starting_with(X, y)
        if isinstance(X, pd.DataFrame | pd.Series):
            X = in_time_order(X)
        if not _is_plain(X):
            X = super()._check_X_y(X, None)[0]
        return X if self.get_tag("capability:exogenous") else None

    def _after_cutoff(self, rows: pd.DataFrame) -> pd.DataFrame:
        """An array has no times, so its rows continue the series."""
        return rows.set_axis(self._core.times_at(1 + np.arange(len(rows))))


def _starting_with(rows: pd.DataFrame, y: pd.DataFrame) -> pd.DataFrame:
    """In ``fit``, an array's rows start where the readings do."""
    return rows.set_axis(TimeGrid.infer(times_of(y)).labels(np.arange(len(rows))))


def _is_plain(data: Any) -> bool:
    """Whether it is a frame with a row for each time, which needs no conversion."""
    if type(data) is not pd.DataFrame or isinstance(data.index, pd.MultiIndex):
        return False
    return bool(data.columns.is_unique)
