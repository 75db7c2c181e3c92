"""All that is assumed of sktime's private parts. ``tests/test_sktime_adapter.py`` checks each."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.stats import norm
from skbase.base._clone_plugins import DEFAULT_CLONE_PLUGINS, BaseCloner
from skorch.callbacks import Callback
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from stforecast.common import Field, ensure, read
from stforecast.data import TimeGrid, as_frame, as_time_index, in_time_order, is_calendar, times_of
from stforecast.shell._core import Core
from stforecast.shell._explain import explanation
from stforecast.shell._guards import needs_intervals, synchronized
from stforecast.shell._in_sample import predict_any, residuals
from stforecast.shell._notes import note, one_warning
from stforecast.training import copied, draw_seed

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_CONTAINER = (
    Field("container", str),
    Field("names", list),
    Field("conversion", dict),
    Field("fh", ForecastingHorizon, optional=True),
)


def relative_steps(fh: ForecastingHorizon, grid: TimeGrid, now: int) -> np.ndarray:
    """How many steps after the position ``now`` each entry of ``fh`` lies."""
    values = fh.to_pandas()
    if isinstance(values, pd.TimedeltaIndex):
        values = grid.labels([now])[0] + values
    elif fh.is_relative:
        return values.to_numpy(np.int64)
    return grid.positions(values) - now


def given_fh(forecaster: BaseForecaster) -> ForecastingHorizon | None:
    """The ``fh`` that any forecaster remembers. Its public property raises where there is none."""
    return forecaster._fh


class _CallbackCloner(BaseCloner):
    def _check(self, obj: Any) -> bool:
        return isinstance(obj, Callback)

    def _clone(self, obj: Any) -> Any:
        return copied(obj)


class _CalendarCloner(BaseCloner):
    """``holidays.US()`` is a dict that fills itself. sktime would clone it as an empty dict."""

    def _check(self, obj: Any) -> bool:
        return is_calendar(obj)

    def _clone(self, obj: Any) -> Any:
        return deepcopy(obj)


# Only the outermost estimator's own plugins are asked, and that may be a pipeline of sktime's.
DEFAULT_CLONE_PLUGINS.insert(0, _CalendarCloner)


class SktimeAdapter(BaseForecaster):
    """Turns sktime's calls into calls on a ``Core``, checking the data once.

    Subclasses are dataclasses. They define ``_fit_frames``, which ends in ``_become``.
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
    _core: Core
    _fh: ForecastingHorizon | None
    _y_metadata: dict[str, Any]

    def __post_init__(self) -> None:
        if "_state" not in vars(self):  # sktime's constructor calls this method again
            BaseForecaster.__init__(self)

    @classmethod
    def _get_clone_plugins(cls) -> list[type]:
        return [_CallbackCloner]

    def set_random_state(
        self, random_state: Any = None, deep: bool = True, self_policy: str = "copy"
    ) -> Self:
        """Seed this estimator and, with ``deep``, those in it. Each seed gives others to those."""
        super().set_random_state(random_state, False, self_policy)
        # sktime would derive the same 256-bit numbers from every seed.
        inner = sorted(name for name in self.get_params() if name.endswith("__random_state"))
        rng = np.random.RandomState(draw_seed(random_state))
        return self.set_params(**{name: draw_seed(rng) for name in inner}) if deep else self

    def _fit_frames(self, y: pd.DataFrame, X: Any, fh: ForecastingHorizon | None) -> None:
        raise NotImplementedError

    def _update_frames(self, y: pd.DataFrame, X: Any, learn: bool) -> None:
        raise NotImplementedError

    # Being fitted

    def _become(self, core: Core) -> None:
        """Be fitted with this core. A part of a model, which saw no data itself, gives frames."""
        self._core, self._state, self._is_vectorized = core, "fitted", False
        if not hasattr(self, "_y_metadata"):
            layout = core.schema.layout
            levels = min(layout.nodes.nlevels, 2) if layout.kind == "panel" else 0
            self._y_metadata = {"mtype": _FRAMES[levels], "feature_names": layout.columns}

    def _remember_fh(self, steps: Any) -> None:
        self._fh = ForecastingHorizon(list(map(int, steps)), is_relative=True)

    def _container_state(self) -> dict[str, Any]:
        """In which form forecasts go back to the user."""
        container, names = self._y_metadata["mtype"], list(self._y_metadata["feature_names"])
        names = names if len(names) == 1 else []  # the layout has the others
        return {
            "container": container,
            "names": names,
            "conversion": self._converter_store_y,
            "fh": self._fh,
        }

    def _restore_container(self, state: dict[str, Any], columns: pd.Index) -> None:
        found = read(_CONTAINER, state, {})
        ensure(len(found["names"]) in (0, len(columns)), "the columns do not fit their names")
        self._y_metadata = {"mtype": found["container"], "feature_names": found["names"] or columns}
        self._converter_store_y, self._fh = found["conversion"], found["fh"]

    @property
    @synchronized
    def _cutoff(self) -> pd.Index | None:
        return self._core.history.cutoff if "_core" in vars(self) else None

    @_cutoff.setter
    def _cutoff(self, _: Any) -> None:
        """The history holds the cutoff, and only new rows move it."""

    def _set_cutoff_from_y(self, y: Any) -> None:
        pass

    # The calls

    def _fit(self, y: pd.DataFrame, X: Any, fh: ForecastingHorizon | None) -> Self:
        with one_warning():
            self._fit_frames(y, X, fh)
        return self

    def _update(self, y: pd.DataFrame, X: Any = None, update_params: bool = True) -> Self:
        self._update_frames(y, X, update_params)
        return self

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """``fit``, then ``predict``."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    @synchronized
    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Move the window to the end of ``y``; with ``update_params``, also learn from it.

        Refused data leaves the forecaster as it was.
        """
        with self._updating(y, X, update_params):
            return self

    @synchronized
    def revise(self, y: Any, X: Any = None, *, trust: bool = False) -> Self:
        """Fill or correct past readings. The cutoff and the weights stay as they are.

        ``y`` may hold any rows up to the cutoff, and any of the nodes. Each of its cells counts, so
        NaN retracts a reading. ``X`` corrects the covariates of those rows. The readings are
        checked for faults like any others. With ``trust`` they are not, which puts back a real
        reading that was masked.
        """
        self.check_is_fitted()
        form = self._y_metadata, dict(self._converter_store_y)
        try:
            X, y = self._check_X_y(X, y)[:2]
            with self._core.all_or_nothing(y, learn=False), one_warning():
                self._core.revise(y, X, trust)
        finally:
            self._y_metadata, self._converter_store_y = form
        return self

    @synchronized
    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """``update``, then ``predict``. If either refuses, nothing changes."""
        with self._updating(y, X, update_params):
            return self.predict(fh, X)

    @contextmanager
    def _updating(self, y: Any, X: Any, learn: bool) -> Iterator[None]:
        """Update, and undo that if the update or the block raises."""
        self.check_is_fitted()
        if y is None or (hasattr(y, "__len__") and len(y) == 0):
            with one_warning():
                note("empty", "update got no rows, and changed nothing.")
                yield
            return
        before = vars(self) | {"_converter_store_y": dict(self._converter_store_y)}
        try:
            X, y = self._check_X_y(X, y)[:2]
            with self._core.all_or_nothing(y, learn), one_warning():
                self._update(y, X, learn)
                self._update_y_X(y, X)
                yield
        except BaseException:
            self.__dict__.update(before)
            raise

    @synchronized
    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """The forecast for the steps ``fh``, in the layout of the data."""
        if not self.is_fitted or self._y_metadata["mtype"] != "pd.DataFrame":
            return super().predict(fh, X)
        return self._predict(self._check_fh(fh), self._check_X_y(X)[0])  # needs no conversion

    predict_interval = synchronized(needs_intervals(BaseForecaster.predict_interval))
    predict_quantiles = synchronized(needs_intervals(BaseForecaster.predict_quantiles))
    predict_var = synchronized(needs_intervals(BaseForecaster.predict_var))
    predict_proba = synchronized(needs_intervals(BaseForecaster.predict_proba))

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.DataFrame:
        steps = self._steps(fh)
        with one_warning():
            values = predict_any(self._core, steps, X)
        return self._core.schema.layout.to_frame(values, self._times(steps))

    @synchronized
    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """``y`` less its forecasts: one step ahead up to the cutoff, and from the cutoff after it.

        By default ``y`` is the rows that the model remembers. The first row has no forecast.
        """
        self.check_is_fitted()
        if isinstance(y, np.ndarray) and self._fh is not None and len(y) == len(self._fh):
            return super().predict_residuals(y, X)  # the truth of the remembered fh
        form = self._y_metadata, dict(self._converter_store_y)
        try:
            if isinstance(y, np.ndarray):  # it has no times, and ends at the cutoff
                y = as_frame(y).set_axis(self._times(np.arange(1 - len(y), 1)))
            X, frame = self._check_X_y(X, y)[:2]
        finally:
            self._y_metadata, self._converter_store_y = form
        grid, now = self._core.schema.grid, self._core.history.now
        if frame is None or grid.positions(times_of(frame))[0] <= now:
            self._check_in_sample(grid, now)
        found = residuals(self._core, frame, X)
        if isinstance(y, pd.Series) or (y is None and form[0]["mtype"] == "pd.Series"):
            return found.iloc[:, 0].rename(form[1].get("name") if y is None else y.name)
        return found.to_numpy() if form[0]["mtype"] == "np.ndarray" else found

    @synchronized
    def explain(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """What the current forecast is made of, with a row for each step and node.

        The columns ``level``, ``cycles``, ``recent``, ``neighbours``, ``holidays`` and one for each
        covariate add up to ``forecast``. ``stforecast.plotting.plot_explanation`` draws them.
        """
        self.check_is_fitted()
        return explanation(
            self._core, self._future_steps(self._horizon_of(fh)), self._check_X_y(X)[0]
        )

    def _steps(self, fh: ForecastingHorizon, now: int | None = None) -> np.ndarray:
        history = self._core.history
        return self._steps_after(fh, history.schema.grid, history.now if now is None else now)

    def _steps_after(self, fh: ForecastingHorizon, grid: TimeGrid, now: int) -> np.ndarray:
        steps = relative_steps(fh, grid, now)
        if steps.min() < 1:
            self._check_in_sample(grid, now)
        return steps

    def _check_in_sample(self, grid: TimeGrid, now: int, can: bool = True) -> None:
        if not (can and self.get_tag("capability:insample")):
            raise NotImplementedError(
                f"{type(self).__name__} can not perform in-sample prediction of this kind: fh must "
                f"lie after the cutoff {grid.labels([now])[0]}. Use backtest for the past."
            )

    def _future_steps(self, fh: ForecastingHorizon) -> np.ndarray:
        if (steps := self._steps(fh)).min() < 1:
            self._check_in_sample(self._core.schema.grid, self._core.history.now, can=False)
        return steps

    def _times(self, steps: np.ndarray) -> pd.Index:
        return self._core.schema.grid.labels(self._core.history.now + steps)

    # The checks

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Frames in time order. sktime's own check is slow, and is left to the rarer containers."""
        was_array = isinstance(y, np.ndarray)
        if was_array and y.ndim == 3:
            raise TypeError(
                "y is an array with three axes, whose order is ambiguous. Pass a DataFrame with "
                "(node, feature) columns."
            )
        if isinstance(y, pd.DataFrame | pd.Series):
            if not (self.is_fitted or times_of(y).is_monotonic_increasing):
                TimeGrid.infer(y.index)  # before sorting, so that an error names the user's row
            y = in_time_order(y)
        if _is_plain(y) and all(dtype.kind in "fiu" for dtype in set(y.dtypes)):
            self._y_metadata = {"mtype": "pd.DataFrame", "feature_names": y.columns}
            self._converter_store_y = {}
        elif y is not None:
            y = in_time_order(super()._check_X_y(None, y, *args, **kwargs)[1])
        if was_array and self.is_fitted:
            y = self._following(y, y)
        if X is None:
            return None, y, None, None
        if isinstance(X, np.ndarray):
            X = self._following(as_frame(X, "X"), y)
        X = in_time_order(X) if isinstance(X, pd.DataFrame | pd.Series) else X
        # Checked apart, because sktime would refuse global covariates beside a panel.
        X = X if _is_plain(X) else super()._check_X_y(X, None, *args, **kwargs)[0]
        return X if self.get_tag("capability:exogenous") else None, y, None, None

    def _following(self, frame: pd.DataFrame, y: pd.DataFrame) -> pd.DataFrame:
        """An array has no times: its rows start the series in ``fit``, and continue it later."""
        rows = np.arange(len(frame))
        if self.is_fitted:
            return frame.set_axis(self._times(1 + rows))
        return frame.set_axis(TimeGrid.infer(times_of(y)).labels(rows))

    def _check_fh(self, fh: Any, pred_int: bool = False) -> Any:
        """sktime places absolute times through periods, which many grids do not have."""
        if fh is not None or self.is_fitted:
            fh = self._horizon_of(fh)
            if self.is_fitted:
                self._steps(fh)
            self._fh = fh
        return self._fh

    def _horizon_of(self, fh: Any) -> ForecastingHorizon:
        if fh is None and (fh := self._fh) is None:
            raise ValueError(
                "No `fh` was given to fit or predict. Pass one, as in fh=range(1, 13)."
            )
        fh = as_time_index(fh) if isinstance(fh, pd.Index) else fh
        fh = fh if isinstance(fh, ForecastingHorizon) else ForecastingHorizon(fh)
        if len(fh) == 0:
            raise ValueError("fh is empty. Name the steps to forecast, as in fh=range(1, 13).")
        return fh


class SktimeIntervals(SktimeAdapter):
    """The probabilistic methods, for a core that has a calibration."""

    _tags = {"capability:pred_int": True}

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        return self._quantile_frame(fh, X, alpha, [alpha])

    def _predict_interval(
        self, fh: ForecastingHorizon, X: Any, coverage: list[float]
    ) -> pd.DataFrame:
        alpha = [0.5 + side * c / 2 for c in coverage for side in (-1, 1)]
        return self._quantile_frame(fh, X, alpha, [coverage, ["lower", "upper"]])

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        """That of the normal distribution with the same quartiles."""
        quartiles, columns = self._predict_interval(fh, X, [0.5]), self._core.schema.layout.columns
        widths = np.diff(quartiles.to_numpy())[:, ::2] / (2 * norm.ppf(0.75))
        names = self._get_varnames() if len(columns) == 1 and columns.nlevels == 1 else columns
        return pd.DataFrame(widths**2, quartiles.index, names)

    def _quantile_frame(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float], levels: list[Any]
    ) -> pd.DataFrame:
        steps, layout = self._future_steps(fh), self._core.schema.layout
        with one_warning():
            values, times = self._core.quantiles(steps, X, np.array(alpha)), self._times(steps)
        frames = [layout.to_frame(values[..., place], times) for place in range(len(alpha))]
        names = self._get_varnames() if len(layout.columns) == 1 else layout.columns
        names = pd.Index(names, tupleize_cols=False).to_flat_index().rename(None)
        codes = np.indices([len(names), *map(len, levels)]).reshape(1 + len(levels), -1)
        inner = [pd.factorize(pd.Index(level)) for level in levels]
        columns = pd.MultiIndex(
            [names, *(labels for _, labels in inner)],
            [codes[0], *(places[code] for (places, _), code in zip(inner, codes[1:], strict=True))],
            verify_integrity=False,
        )
        stacked = np.stack([frame.to_numpy() for frame in frames], axis=-1)
        return pd.DataFrame(stacked.reshape(len(stacked), -1), frames[0].index, columns)


def _is_plain(data: Any) -> bool:
    """A frame with a row for each time, which needs no conversion."""
    if type(data) is not pd.DataFrame or isinstance(data.index, pd.MultiIndex):
        return False
    return bool(data.columns.is_unique)
