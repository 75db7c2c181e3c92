"""The base of every forecaster: the shared parameters, and the steps of ``fit``."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags
from sktime.exceptions import NotFittedError
from sktime.forecasting.base import ForecastingHorizon

from stforecast.common import (
    BoundsLike,
    FaultMode,
    Field,
    HolidaysLike,
    PeriodsLike,
    Sizes,
    TableLike,
    check_choice,
    dump,
    ensure,
    read,
)
from stforecast.data import Bounds, Layout, Schema, Table, match_labels, times_of
from stforecast.engines import Engine, EventEffects
from stforecast.faults import OnlineDetector
from stforecast.graph import align
from stforecast.shell._callers import check_pipeline, is_scored_by_sklearn
from stforecast.shell._core import Core, needed_steps
from stforecast.shell._history import History
from stforecast.shell._horizon import HorizonLike
from stforecast.shell._lock import synchronized
from stforecast.shell._methods import ForecasterMethods
from stforecast.shell._monitor import Monitor
from stforecast.shell._notes import note
from stforecast.shell._screen import MODES, Screen
from stforecast.shell._sktime import given_fh
from stforecast.shell._state import SavedCore
from stforecast.shell._training_data import (
    TrainingData,
    check_has_readings,
    check_size,
    fit_events,
    note_empty_nodes,
)

_DEFAULT_HORIZON = 12  # steps; that of the traffic benchmarks on which the papers report


@dataclass(frozen=True)
class Internals:
    """What the library's other packages may ask of a forecaster. ``internals_of`` gives it.

    A model with parts, such as an ensemble, fits each part's engine itself. It calls
    ``make_engine``, fits the result, and then calls ``attach``.

    Attributes
    ----------
    make_engine : callable
        Takes the horizon. Gives the forecaster a new, unfitted engine, and returns that.
    attach : callable
        Takes a history, and the steps that ``predict`` then defaults to. Makes the forecaster a
        fitted part of the model that owns the history.
    setting : callable
        Takes a parameter's name. Returns its value here, or else in a wrapped forecaster.
    check_movable : callable
        Raises a ``TypeError`` with the reason if the next two could not be used.
    fit_to_move : callable
        As ``fit``, with a last argument that says whether ``y`` has all nodes. No weight is then
        tied to a node.
    move_to : callable
        Takes ``y`` and ``X`` for the same times, and makes the fitted model one of their nodes.
    reads_frames : bool
        Whether another library's forecaster does the work, and gets the covariates as they came.
    core_if_fitted : Core or None
    """

    make_engine: Callable[[int], Engine]
    attach: Callable[[History, np.ndarray | None], None]
    setting: Callable[[str], Any]
    check_movable: Callable[[], None]
    fit_to_move: Callable[[pd.DataFrame, pd.DataFrame | None, HorizonLike | None, bool], None]
    move_to: Callable[[pd.DataFrame, pd.DataFrame | None], None]
    reads_frames: bool
    core_if_fitted: Core | None

    @property
    def core(self) -> Core:
        if self.core_if_fitted is None:
            raise NotFittedError("The forecaster is not fitted yet. Call fit first.")
        return self.core_if_fitted


def internals_of(forecaster: "BaseEngineForecaster") -> Internals:
    return forecaster.__stforecast__()


@dataclass(kw_only=True, eq=False, repr=False)
class BaseEngineForecaster(ForecasterMethods):
    """The parameters and behaviour that all forecasters share.

    A subclass is a dataclass like this one. It names its ``stforecast.engines.Engine`` in
    ``_engine``, which is built as ``_engine(**own_fields)``.

    A forecaster that wraps another takes these parameters from it, unless they are given.

    Parameters
    ----------
    holidays : str, list of dates, calendar of the holidays package, dict or list of those, optional
        Public holidays are a country such as ``"US"``, a region such as ``"ES-MD"``, a market such
        as ``"NYSE"``, or your own dates. The model is told of them and of the days beside them, and
        does not take one for an ordinary day. A dict gives your own events by name, with their past
        and future dates, as in ``["US", {"match": ["2024-03-02", "2024-03-16"]}]``. The effect of
        each is learned. The trees, the autoregression and ``AutoForecaster`` also learn how each
        public holiday differs from the others.
    periods : int or tuple of int, optional
        The seasonal periods in steps: a short and a long one, just one, or ``()`` for none. By
        default they are found in the data.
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

    holidays: HolidaysLike | None = None
    periods: PeriodsLike | None = None
    bounds: BoundsLike | None = None
    faults: FaultMode | None = "warn"

    _engine: ClassVar[type[Engine]]
    _saved: ClassVar[tuple[Field, ...]] = ()  # a subclass's attributes that a model file holds
    # Whether each public holiday gets an effect of its own. With None, a wrapped model decides.
    _tells_holidays_apart: ClassVar[bool | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._engine_if_made: Engine | None = None

    @property
    def horizon_(self) -> int:
        return self._core.horizon

    @property
    def engine_(self) -> Engine:
        if self._engine_if_made is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._engine_if_made

    @property
    @synchronized
    def faults_(self) -> pd.DataFrame:
        return self._core.history.screen.faults.to_frame(self._core.schema)

    # What a subclass may override

    def _make_engine(self, horizon: int) -> Engine:
        """A new, unfitted engine."""
        shared = BaseEngineForecaster.get_param_names()
        own = {k: v for k, v in self.get_params(deep=False).items() if k not in shared}
        return self._engine(**own)

    def _fit_engine(self, data: TrainingData) -> Monitor | None:
        """Make the engine and fit it. A model with intervals returns what follows its errors."""
        self._new_engine(data.horizon).fit(data.table)
        return None

    def _attach_parts(self, history: History, steps: np.ndarray | None) -> None:
        """Let the estimators that share the engine share the history too."""

    @property
    def _reads_frames(self) -> bool:
        """Whether the covariates go only to another library's forecaster, as they are."""
        return False

    @property
    def _keeps_frames(self) -> bool:
        """Whether any part of the model may need the covariates as they are."""
        return self._reads_frames

    def _setting(self, name: str) -> Any:
        """A parameter of this forecaster, or else of the one that it wraps."""
        value = getattr(self, name, None)
        wrapped = getattr(self, "forecaster", None)
        if value is None and isinstance(wrapped, BaseEngineForecaster):
            return internals_of(wrapped).setting(name)
        return value

    # Fitting

    def _fit_frames(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        fh: ForecastingHorizon | None,
        *,
        will_move: bool = False,
        has_all_nodes: bool = True,
    ) -> None:
        started = time.monotonic()
        check_pipeline(trains_with_normalizer=hasattr(self, "window_length"))
        reported = self._table_of(y, X)
        if will_move:
            reported = replace(reported, described_by=replace(reported.schema, is_sample=True))
        now = reported.stop - 1

        steps = None if fh is None else self._steps_after(fh, reported.schema.grid, now)
        if steps is None:
            horizon = self._setting("horizon") or _DEFAULT_HORIZON
        else:
            horizon = max(int(steps.max()), 1)

        table, bounds, screen, events = self._screened(reported)
        check_has_readings(table)
        ordinary = table if events is None else events.removed(table)
        data = TrainingData(ordinary, horizon, bounds, screen, started, has_all_nodes)
        monitor = self._fit_engine(data)
        self._start_history(table, now, bounds, screen, events, monitor, steps)

    def _screened(self, reported: Table) -> tuple[Table, Bounds, Screen, EventEffects | None]:
        """The training rows as the history is to hold them, and what was found in them."""
        bounds = Bounds.given(self._setting("bounds"), reported.schema.layout)
        screen, table = self._new_screen(reported).take(reported, None, bounds)
        note_empty_nodes(table)
        if self._setting("bounds") is None:
            bounds = bounds.with_floors(table.values)
        tells_apart = bool(self._setting("_tells_holidays_apart"))
        events = fit_events(
            self._setting("holidays"), table, reported, tells_holidays_apart=tells_apart
        )
        return table, bounds, screen, events

    def _table_of(self, y: pd.DataFrame, X: pd.DataFrame | None) -> Table:
        """The training rows as arrays, with the schema that later rows must follow."""
        numeric_X = None if self._reads_frames else X
        schema = Schema.infer(
            y,
            numeric_X,
            past_covariates=self._setting("past_covariates"),
            mask_zeros=bool(self._setting("mask_zeros")),
        )
        check_size(schema, n_rows=len(times_of(y)))
        schema = schema.with_calendar(self._setting("holidays"), self._setting("periods"), y)
        missing_years = schema.holidays and schema.holidays.missing_years_text()
        if missing_years:
            note("holidays", missing_years)
        return replace(schema.table(y, numeric_X), X=X if self._keeps_frames else None)

    def _new_screen(self, table: Table) -> Screen:
        mode = self._setting("faults") or "warn"
        check_choice("faults", mode, MODES)
        detector = None
        # The scale of intervals leaves outliers out, so a model with intervals always looks.
        if mode != "ignore" or self.get_tag("capability:pred_int"):
            adjacency = self._setting("adjacency")
            graph = None if adjacency is None else align(adjacency, table.schema.layout.nodes)
            detector = OnlineDetector.blank(table.schema, table.start, graph)
        return Screen.blank(mode, detector, n_nodes=table.values.shape[1])

    def _new_engine(self, horizon: int) -> Engine:
        return self._set_engine(self._make_engine(horizon), horizon)

    def _set_engine(self, engine: Engine, horizon: int) -> Engine:
        engine.horizon = horizon
        self._engine_if_made = engine
        return engine

    def _start_history(
        self,
        table: Table,
        now: int,
        bounds: Bounds,
        screen: Screen,
        events: EventEffects | None,
        monitor: Monitor | None,
        steps: np.ndarray | None,
    ) -> None:
        """The last step of fitting or loading: remember the latest rows, and count as fitted."""
        if not self.engine_.reads_frames and table.X is not None:
            table = replace(table, X=None)
        needed = needed_steps(self.engine_, monitor, screen, events, table.schema)
        history = History(table, now, needed, bounds, screen, events)
        horizon = monitor.horizon if monitor else self.engine_.horizon
        self._set_core(Core(history, self.engine_, horizon, monitor))
        self._attach_parts(history, steps)

    def _attach_as_part(self, history: History, steps: np.ndarray | None) -> None:
        self._set_core(Core(history, self.engine_, self.engine_.horizon))
        self._attach_parts(history, steps)
        if steps is not None:
            self._remember_steps(steps)

    def _update_frames(self, y: pd.DataFrame, X: pd.DataFrame | None, learn: bool) -> None:
        self._core.update(y, X, learn, verbose=self._setting("verbose") in (None, True))

    # One fit for many tables

    def _check_movable(self) -> None:
        engine = internals_of(self.clone()).make_engine(_DEFAULT_HORIZON)
        engine.check_movable()

    def _fit_to_move(
        self, y: pd.DataFrame, X: pd.DataFrame | None, fh: HorizonLike | None, has_all_nodes: bool
    ) -> None:
        self.reset()
        readings, covariates = self._checked(y, X)
        horizon = self._remember_horizon(fh)
        self._fit_frames(readings, covariates, horizon, will_move=True, has_all_nodes=has_all_nodes)

    def _move_to(self, y: pd.DataFrame, X: pd.DataFrame | None) -> None:
        core = self._core
        readings, covariates = self._checked(y, X)
        schema = replace(core.schema, layout=Layout.infer(readings), is_sample=False)
        places = match_labels(schema.layout.nodes, core.schema.layout.nodes)
        table, bounds, screen, events = self._screened(schema.table(readings, covariates))
        ordinary = table if events is None else events.removed(table)
        core.engine.move_to(ordinary, places)
        monitor = core.monitor and core.monitor.moved(screen.without_outliers(ordinary), places)
        fh = given_fh(self)
        steps = None if fh is None else self._steps(fh)
        self._start_history(table, core.history.now, bounds, screen, events, monitor, steps)

    # scikit-learn's cross-validation and searches

    def score(
        self, y: TableLike, X: TableLike | None = None, fh: HorizonLike | None = None
    ) -> float:
        """sktime's score, the mean absolute percentage error of the forecast of ``y``.

        scikit-learn would maximize that. So when one of its searches calls this method, for want of
        a ``scoring``, it gets the negative error of ``stforecast.evaluation.scorer()``.
        """
        if is_scored_by_sklearn():
            from stforecast.evaluation import scorer

            return scorer()(self, y, X)
        return super().score(y, X, fh)

    def reset(self) -> Self:
        """Forget the fit."""
        # scikit-learn's searches put this on an estimator before ``fit``, and take it off after.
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

    def __stforecast__(self) -> Internals:
        return Internals(
            make_engine=self._new_engine,
            attach=self._attach_as_part,
            setting=self._setting,
            check_movable=self._check_movable,
            fit_to_move=self._fit_to_move,
            move_to=self._move_to,
            reads_frames=self._reads_frames,
            core_if_fitted=self._core_if_fitted,
        )

    def __stforecast_state__(self) -> dict[str, Any] | None:
        """What a model file holds beside the parameters."""
        if not self.is_fitted:
            return None
        parts = {"engine": self._core.engine.state(), "output": self._container_state()}
        return dump(SavedCore.of(self._core)) | parts | dump(self, self._saved)

    def __stforecast_restore__(self, state: dict[str, Any]) -> None:
        """Become the fitted model that such a state describes, which is checked first."""
        sizes: Sizes = {}
        saved = SavedCore.read(state, sizes)
        has_intervals = saved.calibration is not None
        ensure(has_intervals == self.get_tag("capability:pred_int"), "the intervals do not fit")
        self.__dict__.update(read(self._saved, state, sizes))
        self._new_engine(saved.horizon).restore(Field("engine", dict).read(state, sizes), sizes)
        output = Field("output", dict).read(state, sizes)
        self._restore_container(output, saved.schema.layout.columns)

        table, screen = saved.table(), saved.screen
        if screen is None:  # format 1 had none
            screen, _ = self._new_screen(table).take(table, None, saved.bounds)
        steps = saved.steps_of(given_fh(self))
        events, monitor = saved.events, saved.monitor()
        self._start_history(table, saved.cutoff, saved.bounds, screen, events, monitor, steps)
