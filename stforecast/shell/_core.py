"""A fitted model on arrays: a history, an engine, and what follows the engine's errors."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import some
from stforecast.data import Schema, Table, times_of
from stforecast.engines import Engine, EventEffects, event_lookback
from stforecast.faults import first_changed_position
from stforecast.intervals import JointForecast, predict_joint, predict_quantiles
from stforecast.shell._cache import Forecasts, OpenForecasts
from stforecast.shell._future import check_future_covariates, with_future_covariates
from stforecast.shell._history import History
from stforecast.shell._monitor import Monitor, MonitorRunner
from stforecast.shell._notes import note
from stforecast.shell._screen import Screen
from stforecast.shell._silence import note_gap, note_silence

_DAYS_TO_MATCH = 7  # a holiday or a clock change is bridged by a step from up to a week earlier


@dataclass(frozen=True, eq=False)
class _LastForecast:
    """The latest forecast and what it was made from, so that its intervals need no second one."""

    history: Table
    now: int
    future_covariates: bytes | None
    values: np.ndarray  # (step, node, feature), from step 1

    def is_of(self, history: History, n_steps: int, future_covariates: bytes | None) -> bool:
        is_same_history = self.history is history.table and self.now == history.now
        is_same_future = len(self.values) == n_steps and self.future_covariates == future_covariates
        return is_same_history and is_same_future


class Core:
    """What a fitted forecaster holds. Frames come in checked, and become tables here, once.

    Attributes
    ----------
    history : History
    engine : Engine
    horizon : int
        The steps that the model was fitted for.
    monitor : Monitor or None
        The intervals and the safety net, if the model has them.
    """

    def __init__(
        self, history: History, engine: Engine, horizon: int, monitor: Monitor | None = None
    ) -> None:
        self.history = history
        self.engine = engine
        self.horizon = horizon
        self.monitor = monitor
        self._last_forecast: _LastForecast | None = None
        self._open_forecasts = OpenForecasts()

    @property
    def schema(self) -> Schema:
        return self.history.schema

    def times_at(self, steps: np.ndarray) -> pd.Index:
        """The labels of these steps after the cutoff."""
        return self.schema.grid.labels(self.history.now + steps)

    # Taking rows in

    def update(
        self, y: pd.DataFrame, X: pd.DataFrame | None, learn: bool, verbose: bool = False
    ) -> None:
        """Take new rows in. The caller makes it ``all_or_nothing``.

        The rows are screened and written to the history. The monitor then scores the forecasts
        that they complete, and only after that may the engine learn from them.
        """
        history = self.history
        new = self.read(y, X)
        self.schema.grid.check_step(times_of(y))
        self.take_nodes(new)
        note_gap(history.screen.heard, new, self.horizon)
        if new.stop <= history.now:
            self._note_rewind(new)

        before = history.table
        # The engine learns from the rows that the history lacks, or from all if it lacks none.
        first_new = before.stop if new.stop > before.stop else new.start
        screened = history.screened(new)
        table = history.move(screened).until(new.stop)  # the new rows, with their past
        if new.start < first_new:
            changed = _first_change(before, table, first_new)
            if changed is not None:
                self.engine.revise(
                    history.for_engine(table.until(first_new)), range(changed, first_new)
                )

        new_rows = range(first_new, new.stop)
        learn = learn and self.engine.is_due_to_learn(new_rows)
        only_adds_rows = new.start >= before.stop
        made = self._open_forecasts.valid_for(before) if only_adds_rows else {}
        if self.monitor is not None:
            runner = self.monitor_runner(table, made)
            [monitor] = runner.walk(self.monitor, np.array([history.now]), verbose)
            if learn and self.engine.learns:
                monitor = runner.before_learning(monitor, history.now)
                made = {}
            self.monitor = monitor.trimmed()
        self.engine.update(history.for_engine(table), new_rows, learn)
        still_open = {key: x for key, x in made.items() if key[0] + self.horizon > history.now}
        self._open_forecasts = OpenForecasts(history.table, still_open)
        self._last_forecast = None

    def _note_rewind(self, new: Table) -> None:
        before, after = self.schema.grid.labels([self.history.now, new.stop - 1])
        note(
            "rewind",
            f"update moved the cutoff back from {before} to {after}. To fill or correct past "
            "readings and leave the cutoff where it is, use revise.",
        )

    def revise(self, y: pd.DataFrame, X: pd.DataFrame | None, trust: bool) -> None:
        """Correct past readings. The caller makes it ``all_or_nothing``."""
        history = self.history
        new = self.read(y, X, needs_X=False)
        if new.stop - 1 > history.now:
            raise ValueError(
                f"revise takes past readings, but y reaches {times_of(y)[-1]}, after the cutoff "
                f"{history.cutoff[0]}. Pass new rows to update."
            )
        self.take_nodes(new)
        # NaN in y retracts a reading, but in the table it also stands for cells that y lacks.
        ones = pd.DataFrame(1.0, y.index, y.columns)
        is_given = ~np.isnan(new.schema.table(ones).values)
        before, stop = history.table, history.now + 1
        history.revise(new, is_given, trust)
        # A changed reading may change the verdicts on others, before and after it.
        changed = _first_change(before, history.table, stop)
        start = new.start if changed is None else min(new.start, changed)
        self.engine.revise(history.for_engine(history.table.until(stop)), range(start, stop))

    def read(self, y: pd.DataFrame, X: pd.DataFrame | None, needs_X: bool = True) -> Table:
        """The table of new rows. Its schema has any new nodes, after the known ones."""
        schema = self.schema
        if needs_X and X is None and schema.covariates is not None:
            raise ValueError("The model was fitted with covariates. Pass X for the new rows too.")
        new_nodes = schema.layout.new_nodes(y)
        if len(new_nodes):
            schema = replace(schema, layout=schema.layout.with_nodes(new_nodes))
        return replace(schema.table(y, X), X=X if self.engine.reads_frames else None)

    def take_nodes(self, new: Table) -> None:
        """Make room for the nodes that only the new table has."""
        history = self.history
        count = new.values.shape[1] - history.table.values.shape[1]
        if count == 0:
            return
        self.engine.add_nodes(new, count)
        history.add_nodes(count, new.schema)
        if self.monitor is not None:
            self.monitor = self.monitor.with_nodes(count)
        history.needed = needed_steps(
            self.engine, self.monitor, history.screen, history.events, new.schema
        )

    def monitor_runner(self, table: Table, made: Forecasts | None = None) -> MonitorRunner:
        """What moves the monitor through this table."""
        history = self.history
        return MonitorRunner(
            self.engine_forecast, self.engine.lookback, table, history.screen, history.bounds, made
        )

    # Undoing a refused call

    @contextmanager
    def all_or_nothing(self, y: pd.DataFrame, learn: bool) -> Iterator[None]:
        """Whatever is raised inside, while the model takes these rows, leaves it as it was."""
        has_new_nodes = len(self.schema.layout.new_nodes(y)) > 0
        restore = self.snapshot(with_weights=has_new_nodes or (learn and self.engine.learns))
        try:
            yield
        except BaseException:
            restore()
            raise

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        """A function that puts the model back as it is now.

        Without ``with_weights``, the engine must neither learn nor take new nodes until then.
        """
        history = self.history.snapshot()
        restore_engine = self.engine.snapshot(with_weights)
        monitor = self.monitor

        def restore() -> None:
            self.history.restore(history)
            restore_engine()
            self.monitor = monitor
            self._last_forecast = None
            self._open_forecasts = OpenForecasts()

        return restore

    # Forecasting

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        """``(origin, step, node, feature)``: the engine's, or a rule's if the safety net says."""
        return self._with_fallbacks(self.engine_forecast(table, origins, n_steps), table, origins)

    def _with_fallbacks(
        self, forecasts: np.ndarray, table: Table, origins: np.ndarray
    ) -> np.ndarray:
        if self.monitor is None:
            return forecasts
        return self.monitor.with_fallbacks(forecasts, table, origins, self.history.bounds)

    def engine_forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        """``(origin, step, node, feature)``: the engine's, with the events and the bounds."""
        history = self.history
        ordinary = history.for_engine(table)
        forecasts = self.engine.forecast(ordinary, origins, n_steps)
        # What another library's forecaster returns is its own affair, and may be NaN.
        if not self.engine.reads_frames and not np.isfinite(forecasts).all():
            origin, _, node, _ = np.argwhere(~np.isfinite(forecasts))[0]
            raise FloatingPointError(
                f"The forecast from {self.schema.grid.labels(origins[[origin]])[0]} for the node "
                f"{some(self.schema.layout.nodes[[node]])} is not finite. Look for extreme values "
                "before that time, or fit again with a lower lr."
            )
        if history.events is not None:
            forecasts = history.events.added(forecasts, ordinary, origins)
        return history.bounds.clip(forecasts, origins)

    def table_to_forecast(self, steps: np.ndarray, X: pd.DataFrame | None) -> Table:
        """The history, with the covariates that a forecast of these steps reads."""
        now = self.history.now
        check_future_covariates(self.schema, X, now + steps)
        return with_future_covariates(self.history.table, X, self.engine, now + steps.max())

    def predict(self, steps: np.ndarray, X: pd.DataFrame | None) -> np.ndarray:
        """``(step, node, feature)`` from the cutoff."""
        return self._from_cutoff(steps, X, may_reuse=False)[steps - 1]

    def quantiles(self, steps: np.ndarray, X: pd.DataFrame | None, alpha: np.ndarray) -> np.ndarray:
        """``(step, node, feature, alpha)`` from the cutoff."""
        assert self.monitor is not None
        history, tracker = self.history, self.monitor.calibration.tracker
        forecasts = self._from_cutoff(steps, X, may_reuse=True)[None]
        origins = np.array([history.now])
        cleaned = history.screen.without_outliers(history.table)
        quantiles = predict_quantiles([tracker], cleaned, origins, forecasts, alpha)
        return history.bounds.clip(quantiles, origins)[0, steps - 1]

    def joint(self, steps: np.ndarray, X: pd.DataFrame | None) -> JointForecast:
        """The distribution from the cutoff, of all steps up to the last of these."""
        assert self.monitor is not None
        history, tracker = self.history, self.monitor.calibration.tracker
        forecasts = self._from_cutoff(steps, X, may_reuse=True)[None]
        cleaned = history.screen.without_outliers(history.table)
        origins = np.array([history.now])
        [joint] = predict_joint([tracker], cleaned, origins, forecasts, history.bounds)
        return joint

    def _from_cutoff(
        self, steps: np.ndarray, X: pd.DataFrame | None, may_reuse: bool
    ) -> np.ndarray:
        """``(step, node, feature)`` for all steps up to the last of these."""
        history, n_steps = self.history, int(steps.max())
        table = self.table_to_forecast(steps, X)
        note_silence(history.screen.heard, table, history.now, self.horizon)
        future = None
        if table.covariates is not None:
            future = table.covariates[history.now + 1 - table.start :].tobytes()

        # Covariates that stay frames are not compared, so a forecast from them is made again.
        last = self._last_forecast if may_reuse and not self.engine.reads_frames else None
        if last is not None and last.is_of(history, n_steps, future):
            return last.values
        origins = np.array([history.now])
        by_engine = self.engine_forecast(table, origins, n_steps)
        # The covariates that arrive later may differ from those that were given in advance.
        reads_future = self.engine.reads_frames or bool(self.schema.known_covariates)
        if self.monitor is not None and not reads_future:
            opened = self._open_forecasts.with_forecast(history.table, history.now, by_engine[0])
            self._open_forecasts = opened
        [values] = self._with_fallbacks(by_engine, table, origins)
        self._last_forecast = _LastForecast(history.table, history.now, future, values)
        return values

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_forecast": None, "_open_forecasts": OpenForecasts()}


def _first_change(before: Table, after: Table, stop: int) -> int | None:
    """The first position up to ``stop`` at which two states of the history differ, if any."""
    start = max(before.start, after.start) + 1  # a table's first row may stand in for earlier ones
    return first_changed_position(before, after, start=start, stop=stop)


def needed_steps(
    engine: Engine,
    monitor: Monitor | None,
    screen: Screen,
    events: EventEffects | None,
    schema: Schema,
) -> int:
    """How many steps up to the cutoff a model with these parts must remember."""
    needed = monitor.memory(engine) if monitor else engine.memory
    if events is not None:
        needed += event_lookback(schema)
    if not schema.calendar(0, 0).is_plain:
        needed += _DAYS_TO_MATCH * schema.grid.day_length
    for_faults = screen.detector.memory + 1 if screen.detector else 0
    return max(needed, for_faults)
