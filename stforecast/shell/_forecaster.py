"""The base of every forecaster."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags
from sktime.forecasting.base import ForecastingHorizon

from stforecast.common import Field, Sizes, check_choice, dump, ensure, read, some
from stforecast.data import Bounds, Schema, Table
from stforecast.engines import Engine
from stforecast.faults import Watch
from stforecast.graph import align
from stforecast.intervals import Calibration
from stforecast.shell._callers import check_pipeline, is_scored_by_sklearn
from stforecast.shell._core import Core, needed_steps
from stforecast.shell._guards import synchronized
from stforecast.shell._history import History
from stforecast.shell._monitor import Monitor
from stforecast.shell._notes import note
from stforecast.shell._safety import SafetyNet
from stforecast.shell._screen import MODES, Screen
from stforecast.shell._sktime import SktimeAdapter, given_fh, relative_steps

_DEFAULT_HORIZON = 12
_LONGEST_HORIZON = 2**20  # in a file
_SAVED = (
    Field("horizon", int, ("horizon",)),
    Field("schema", Schema),
    Field("history", Table),
    Field("X", pd.DataFrame, optional=True),
    Field("cutoff", int),
    Field("bounds", Bounds),
    Field("screen", Screen, optional=True),
    Field("calibration", Calibration, optional=True),
    Field("safety_net", SafetyNet, added=True),
)


class Inside(NamedTuple):
    """What the library's other packages may ask of a forecaster.

    ``make_engine(horizon)`` gives it a new, unfitted engine and returns that. Once the engine is
    fitted, ``attach(history, steps)`` makes it a fitted part of the model that owns the history.
    """

    make_engine: Callable[[int], Any]
    attach: Callable[[History, Any], None]
    setting: Callable[[str], Any]
    reads_frames: bool
    core: Any


def inside(forecaster: "BaseEngineForecaster") -> Inside:
    return forecaster.__stforecast__()


@dataclass(kw_only=True, eq=False, repr=False)
class BaseEngineForecaster(SktimeAdapter):
    """The parameters and behaviour that all forecasters share.

    A subclass is a dataclass like this one. It names its ``stforecast.engines.Engine`` in
    ``_engine``, which is built as ``_engine(**own_fields)``.

    A forecaster that wraps another takes these from it, unless they are given.

    Parameters
    ----------
    holidays : str, list of dates or calendar of the holidays package, optional
        A country such as ``"US"``, a region such as ``"ES-MD"``, a market such as ``"NYSE"``, or
        your own dates. A model is told of holidays and the days beside them, and does not take a
        holiday for an ordinary day.
    periods : int or tuple of int, optional
        A short and a long cycle in steps, one cycle, or ``()`` for none. By default they are found.
    bounds : (low, high) or dict, optional
        The range of forecasts and intervals, with ``None`` for an open side. A dict has a pair for
        each feature or column. By default a series that is never negative, and is counts or
        reaches zero, has a floor of 0; ``(None, None)`` turns that off.
    faults : {"mask", "warn", "ignore"}
        What to do about the readings that ``FaultDetector`` finds in ``fit``, ``update`` and
        ``backtest``: treat them as missing and warn, only warn, or neither.

    Attributes
    ----------
    horizon_ : int
        The horizon that was fitted.
    engine_ : stforecast.engines.Engine
        The fitted model on arrays.
    faults_ : DataFrame
        The faulty readings that ``fit``, ``update`` and ``revise`` have met; the latest 200,000.
    """

    holidays: Any = None
    periods: Any = None
    bounds: Any = None
    faults: str | None = "warn"

    _engine: ClassVar[type[Engine]]
    _saved: ClassVar[tuple[Field, ...]] = ()  # attributes beside the engine

    @property
    def horizon_(self) -> int:
        return self._core.horizon

    @property
    def engine_(self) -> Any:
        return self._made

    @property
    @synchronized
    def faults_(self) -> pd.DataFrame:
        return self._core.history.screen.faults.to_frame(self._core.schema)

    # What a subclass may override

    def _make_engine(self, horizon: int) -> Engine:
        shared = BaseEngineForecaster.get_param_names()
        own = {k: v for k, v in self.get_params(deep=False).items() if k not in shared}
        return self._engine(**own)

    def _fit_engine(
        self, table: Table, horizon: int, bounds: Bounds, screen: Screen
    ) -> Monitor | None:
        """Make the engine and fit it. Returns what follows its errors, if it has intervals."""
        self._new_engine(horizon).fit(table)
        return None

    def _attach_parts(self, history: History, steps: Any) -> None:
        """Let the estimators that share the engine share the history too."""

    @property
    def _reads_frames(self) -> bool:
        """Whether the covariates go to another library's forecaster, as they are."""
        return False

    # Fitting

    def _setting(self, name: str) -> Any:
        """A parameter of this forecaster, or else of the one that it wraps."""
        model = self
        while isinstance(model, BaseEngineForecaster):
            if (value := getattr(model, name, None)) is not None:
                return value
            model = getattr(model, "forecaster", None)  # type: ignore[assignment]
        return None

    def _new_engine(self, horizon: int) -> Any:
        self._made = self._make_engine(horizon)
        self._made.horizon = horizon
        return self._made

    def _fit_frames(self, y: pd.DataFrame, X: Any, fh: ForecastingHorizon | None) -> None:
        self._started = time.monotonic()  # a budget counts the reading of the data too
        check_pipeline(trains_with_normalizer=hasattr(self, "window_length"))
        numeric = None if self._reads_frames else X
        options = self._setting("past_covariates"), bool(self._setting("mask_zeros"))
        schema = Schema.infer(y, numeric, *options)
        schema = schema.with_calendar(self._setting("holidays"), self._setting("periods"), y)
        if schema.holidays is not None and (gap := schema.holidays.missing_years_text()):
            note("holidays", gap)
        table = replace(schema.table(y, numeric), X=X if self._reads_frames else None)
        now, horizon = table.stop - 1, self._setting("horizon") or _DEFAULT_HORIZON
        steps = None if fh is None else self._steps_after(fh, schema.grid, now)
        bounds = Bounds.given(given := self._setting("bounds"), schema.layout)
        screen, table = self._new_screen(table).take(table, None, bounds)
        if (empty := np.isnan(np.fmin.reduce(table.values, axis=0)).all(1)).all():
            raise ValueError("The data has no observed values: every cell is missing.")
        if empty.any():
            note(
                "empty",
                f"The nodes {some(schema.layout.nodes[empty])} have no data. They are masked, and "
                "their forecasts mean nothing until update brings values.",
            )
        bounds = bounds.with_floors(table.values) if given is None else bounds
        horizon = horizon if steps is None else max(int(steps.max()), 1)
        monitor = self._fit_engine(table, horizon, bounds, screen)
        self._own(table, now, bounds, screen, monitor, steps)

    def _new_screen(self, table: Table) -> Screen:
        check_choice("faults", mode := self._setting("faults") or "warn", MODES)
        watch, schema = None, table.schema
        if mode != "ignore" or self.get_tag("capability:pred_int"):
            graph = self._setting("adjacency")
            graph = None if graph is None else align(graph, schema.layout.nodes)
            watch = Watch.blank(schema, table.start, graph)
        return Screen.blank(mode, watch, table.values.shape[1])

    def _own(
        self,
        table: Table,
        now: int,
        bounds: Bounds,
        screen: Screen,
        monitor: Monitor | None,
        steps: Any,
    ) -> None:
        """Be fitted, with a history of its own."""
        needed = needed_steps(self._made, monitor, screen, table.schema)
        self._attach(History(table, now, needed, bounds, screen), steps, monitor)

    def _attach(self, history: History, steps: Any, monitor: Monitor | None = None) -> None:
        horizon = monitor.calibration.tracker.horizon if monitor else self._made.horizon
        self._become(Core(history, self._made, horizon, monitor))
        self._attach_parts(history, steps)

    def _attach_as_part(self, history: History, steps: Any) -> None:
        self._attach(history, steps)
        if steps is not None:
            self._remember_fh(steps)

    def _update_frames(self, y: pd.DataFrame, X: Any, learn: bool) -> None:
        self._core.update(y, X, learn, verbose=self._setting("verbose") in (None, True))

    # scikit-learn's cross-validation and searches

    def score(self, y: Any, X: Any = None, fh: Any = None) -> float:
        """sktime's score, the mean absolute percentage error of the forecast of ``y``.

        scikit-learn would maximize that. So when one of its searches calls this method, for want of
        a ``scoring``, it gets the negative error of ``stforecast.evaluation.scorer()``.
        """
        if is_scored_by_sklearn():
            from stforecast.evaluation import scorer

            return scorer()(self, y, X)
        return super().score(y, X, fh)

    def reset(self) -> Self:
        """Forget the fit, but keep what a search of scikit-learn's has put here for a while."""
        kept = {name: value for name, value in vars(self).items() if name == "_parent_callback_ctx"}
        super().reset()
        self.__dict__.update(kept)
        return self

    def __sklearn_tags__(self) -> Tags:
        """To scikit-learn, the readings are ``X`` and any covariates are ``y``."""
        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self.is_fitted)

    # The library's own protocol, as scikit-learn has ``__sklearn_tags__``

    def __stforecast__(self) -> Inside:
        return Inside(
            self._new_engine,
            self._attach_as_part,
            self._setting,
            self._reads_frames,
            vars(self).get("_core"),
        )

    def __stforecast_state__(self) -> dict[str, Any] | None:
        if not self.is_fitted:
            return None
        core, table = self._core, self._core.history.essential()
        values = (
            core.horizon,
            core.schema,
            table,
            table.X,
            core.history.now,
            core.history.bounds,
            core.history.screen,
            core.monitor and core.monitor.calibration,
            core.monitor and core.monitor.safety_net,
        )
        state = {field.name: field.dump(value) for field, value in zip(_SAVED, values, strict=True)}
        own = {"engine": core.engine.state(), "output": self._container_state()}
        return state | own | dump(self, self._saved)

    def __stforecast_restore__(self, state: dict[str, Any]) -> None:
        sizes: Sizes = {}
        horizon, schema, table, X, now, bounds, screen, calibration, safety_net = read(
            _SAVED, state, sizes
        ).values()
        n_channels = schema.covariates.n_channels if schema.covariates else 0
        ensure(sizes.setdefault("channel", 0) == n_channels, "the covariates do not fit")
        ensure(0 < horizon <= _LONGEST_HORIZON, "the horizon is not valid")
        ensure(table.start <= now < table.stop, "the cutoff lies outside the rows")
        ensure(bool(calibration) == self.get_tag("capability:pred_int"), "the intervals do not fit")
        self.__dict__.update(read(self._saved, state, sizes))
        self._new_engine(horizon).restore(Field("engine", dict).read(state, sizes), sizes)
        self._restore_container(Field("output", dict).read(state, sizes), schema.layout.columns)
        fh, steps = given_fh(self), None
        if fh is not None and fh.is_relative:
            steps = relative_steps(fh, schema.grid, now)
            ensure(np.abs(steps).max() <= _LONGEST_HORIZON, "fh is too long")
        table = replace(table, described_by=schema, X=X)
        if screen is None:  # a model of the first release
            screen = self._new_screen(table).take(table, None, bounds)[0]
        ensure(
            not screen.watch or screen.watch.fits(table.values.shape[1:]),
            "the detector has other nodes",
        )
        if safety_net is not None:
            fits = calibration and safety_net.checked <= max(calibration.tracked, now) + 2 * horizon
            ensure(fits and safety_net.lead <= horizon, "the safety net does not fit")
        monitor = calibration and Monitor(calibration, safety_net)
        self._own(table, now, bounds, screen, monitor, steps)


def all_steps(horizon: int) -> np.ndarray:
    return np.arange(1, horizon + 1)
