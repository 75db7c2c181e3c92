"""A fitted model on arrays: a history, an engine and its intervals."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import independent_copy, some
from stforecast.data import Layout, Schema, Table, overlaid, times_of
from stforecast.engines import Engine
from stforecast.shell._history import History, joined_frames
from stforecast.shell._monitor import Monitor, Scorer
from stforecast.shell._notes import note
from stforecast.shell._screen import Screen

_CHUNK_CELLS = 2**23  # forecast values computed at once


class Core:
    """What a fitted forecaster holds. Frames come in checked, and become tables here, once."""

    def __init__(
        self, history: History, engine: Engine, horizon: int, monitor: Monitor | None = None
    ) -> None:
        self.history, self.engine, self.horizon = history, engine, horizon
        self.monitor = monitor
        self._last: tuple[Any, ...] = ()

    @property
    def schema(self) -> Schema:
        return self.history.schema

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        """A function that puts the model back as it is now.

        Without ``with_weights``, the engine must neither learn nor take new nodes until then.
        """
        undo = self.history.snapshot(), self.engine.snapshot(with_weights)
        monitor = self.monitor

        def restore() -> None:
            for each in undo:
                each()
            self.monitor, self._last = monitor, ()

        return restore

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

    def update(self, y: pd.DataFrame, X: Any, learn: bool, verbose: bool = False) -> None:
        """Take new rows in. The caller makes it ``all_or_nothing``."""
        history, new = self.history, self.read(y, X)
        self.schema.grid.check_step(times_of(y))
        self.take_nodes(new)
        history.screen.note_gap(new, self.horizon)
        if new.stop <= history.now:
            before, after = self.schema.grid.labels([history.now, new.stop - 1])
            note(
                "rewind",
                f"update moved the cutoff back from {before} to {after}. To fill or correct past "
                "readings and leave the cutoff where it is, use revise.",
            )
        first = history.table.stop if new.stop > history.table.stop else new.start
        before = history.table
        table = history.move(history.screened(new)).until(new.stop)
        if new.start < first and (changed := _first_change(before, table, first)) is not None:
            self.engine.revise(table.until(first), range(changed, first))
        if self.monitor is not None:
            scorer = self.scorer(table)
            monitor = scorer.walk(self.monitor, np.array([history.now]), verbose)[0]
            if learn and self.engine.learns:
                monitor = scorer.before_learning(monitor, history.now)
            self.monitor = monitor.trimmed()
        self.engine.update(table, range(first, new.stop), learn)
        self._last = ()

    def revise(self, y: pd.DataFrame, X: Any, trust: bool) -> None:
        """Put past readings right. The caller makes it ``all_or_nothing``."""
        history, new = self.history, self.read(y, X, needs_X=False)
        if new.stop - 1 > history.now:
            raise ValueError(
                f"revise takes past readings, but y reaches {times_of(y)[-1]}, after the cutoff "
                f"{history.cutoff[0]}. Pass new rows to update."
            )
        self.take_nodes(new)
        given = ~np.isnan(new.schema.table(pd.DataFrame(1.0, y.index, y.columns)).values)
        before, stop = history.table, history.now + 1
        history.revise(new, given, trust)
        # A changed reading may change the verdicts on others, before and after it.
        changed = _first_change(before, history.table, stop)
        start = new.start if changed is None else min(new.start, changed)
        self.engine.revise(history.table.until(stop), range(start, stop))

    def scorer(self, table: Table) -> Scorer:
        screen, bounds = self.history.screen, self.history.bounds
        return Scorer(self.engine_forecast, self.engine.lookback, table, screen, bounds)

    def read(self, y: pd.DataFrame, X: Any, needs_X: bool = True) -> Table:
        """The table of new rows. Its schema has any new nodes, after the known ones."""
        schema = self.schema
        if needs_X and X is None and schema.covariates is not None:
            raise ValueError("The model was fitted with covariates. Pass X for the new rows too.")
        if len(nodes := schema.layout.new_nodes(y)):
            schema = replace(schema, layout=schema.layout.with_nodes(nodes))
        return replace(schema.table(y, X), X=X if self.engine.reads_frames else None)

    def take_nodes(self, new: Table) -> None:
        """Make room for the nodes that only the new table has."""
        history = self.history
        if count := new.values.shape[1] - history.table.values.shape[1]:
            self.engine.add_nodes(new, count)
            history.table = replace(history.table.with_nodes(count), described_by=new.schema)
            history.bounds = history.bounds.with_nodes(count)
            history.screen = history.screen.with_nodes(count, new.values.shape[2])
            self.monitor = self.monitor and self.monitor.with_nodes(count)
            history.needed = needed_steps(self.engine, self.monitor, history.screen, new.schema)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        """``(origin, step, node, feature)``: the engine's, or a rule's where the net says so."""
        forecasts = self.engine_forecast(table, origins, n_steps)
        if self.monitor is None:
            return forecasts
        return self.monitor.made_safe(forecasts, table, origins, self.history.bounds)

    def engine_forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        """The engine's forecasts, checked and within their bounds."""
        forecasts = self.engine.forecast(table, origins, n_steps)
        if not self.engine.reads_frames and not (finite := np.isfinite(forecasts)).all():
            origin, _, node, _ = np.argwhere(~finite)[0]
            raise FloatingPointError(
                f"The forecast from {self.schema.grid.labels(origins[[origin]])[0]} for the node "
                f"{some(self.schema.layout.nodes[[node]])} is not finite. Look for extreme values "
                "before that time, or fit again with a lower lr."
            )
        return self.history.bounds.clip(forecasts, origins)

    def ahead(self, steps: np.ndarray, X: Any) -> Table:
        """The history, with the covariates that a forecast of these steps reads."""
        now = self.history.now
        self.check_future(X, now + steps)
        return self._with_future(self.history.table, X, now + 1 + steps.max() + self.engine.horizon)

    def predict(self, steps: np.ndarray, X: Any, reuse: bool = False) -> np.ndarray:
        """``(step, node, feature)`` from the cutoff. With ``reuse``, the last one may serve."""
        history, n_steps = self.history, int(steps.max())
        table = self.ahead(steps, X)
        history.screen.note_silence(table, history.now, self.horizon)
        ahead = (
            None if table.covariates is None else table.covariates[history.now + 1 - table.start :]
        )
        key = id(history.table), history.now, n_steps, None if ahead is None else ahead.tobytes()
        if not (reuse and self._last[:1] == (key,)) or self.engine.reads_frames:
            forecast = self.forecast(table, np.array([history.now]), n_steps)[0]
            self._last = key, forecast, history.table  # held, so that no other table gets its id
        return self._last[1][steps - 1]

    def quantiles(self, steps: np.ndarray, X: Any, alpha: np.ndarray) -> np.ndarray:
        """``(step, node, feature, alpha)`` from the cutoff."""
        assert self.monitor is not None
        self.predict(steps, X, reuse=True)
        tracker, origins = self.monitor.calibration.tracker, np.array([self.history.now])
        table = self.history.screen.tamed(self.history.table)
        found = tracker.predict([tracker], table, origins, self._last[1][None], alpha)
        return self.history.bounds.clip(found, origins)[0, steps - 1]

    def backtest(
        self, y: pd.DataFrame, X: Any, labels: pd.Index, steps: np.ndarray, alpha: Any = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """What ``update`` without learning and a forecast would give at each of these origins.

        That is ``(origin, step, node, feature)`` in the order of ``y``, and with ``alpha`` the
        quantiles, on one more axis. The model does not change.
        """
        new, origins = self.read(y, X), self.schema.grid.positions(labels)
        self.schema.grid.check_step(times_of(y))
        core = Core(copy(self.history), self.engine, self.horizon, self.monitor)
        if new.schema is not self.schema:
            core = independent_copy(self)
            core.take_nodes(new.until(max(int(origins[0]), new.start) + 1))
        new = core.history.screened(new)
        n_steps, core.history.bounds = int(steps.max()), core.history.bounds.after(new)
        self.check_future(X, origins[[0, -1]] + steps[[0, -1]])
        stop = int(origins[-1]) + 1 + n_steps + self.engine.horizon
        table = self._with_future(core.history.joined(new), X, stop)
        shape = len(origins), len(steps), *table.values.shape[1:]
        forecasts = np.empty(shape, new.values.dtype)
        quantiles = None if alpha is None else np.empty((*shape, len(alpha)))
        spacing = np.diff(origins).max(initial=1)
        size = max(_CHUNK_CELLS // (table.values[0].size * max(n_steps, spacing)), 1)
        scorer = core.scorer(table)
        for part in (slice(first, first + size) for first in range(0, len(origins), size)):
            if core.monitor is None:
                forecasts[part] = core.forecast(table, origins[part], n_steps)[:, steps - 1]
                continue
            core.monitor, point, found = scorer.replay(core.monitor, origins[part], n_steps, alpha)
            forecasts[part] = point[:, steps - 1]
            if quantiles is not None and found is not None:
                quantiles[part] = found[:, steps - 1]
        layout, wanted = table.schema.layout, Layout.infer(y)
        if quantiles is not None:
            quantiles = np.moveaxis(layout.reorder(np.moveaxis(quantiles, -1, 0), wanted), 0, -1)
        return layout.reorder(forecasts, wanted), quantiles

    def check_future(self, X: Any, positions: np.ndarray) -> None:
        """Refuse to forecast these steps without their covariates."""
        grid, names = self.schema.grid, self.schema.known_covariates
        if not names:
            return
        given: Any = [] if X is None else grid.positions(times_of(X))
        if len(absent := np.setdiff1d(positions, given)):
            raise ValueError(
                f"X has no rows for {some(grid.labels(absent), 3)}, but the covariates "
                f"{some(names)} count as known in the future. Pass their future values in X, or "
                "fit with past_covariates naming them."
            )

    def _with_future(self, table: Table, X: Any, stop: int) -> Table:
        """With the known covariates up to ``stop``."""
        if X is not None and self.engine.reads_frames:
            return replace(table, X=joined_frames(table.X, X))
        if X is None or table.covariates is None or not self.schema.known_covariates:
            return table
        future = table.schema.channels(X, table.start, max(stop, table.stop), future=True)
        assert future is not None
        count = len(table.covariates)
        return replace(
            table,
            covariates=np.concatenate([overlaid(table.covariates, future[:count]), future[count:]]),
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": ()}


def _first_change(before: Table, after: Table, stop: int) -> int | None:
    """The first position up to ``stop`` at which two states of the history differ, if any."""
    positions = np.arange(max(before.start, after.start) + 1, stop)  # a first row is a stand-in
    old, new = before.take(positions), after.take(positions)
    differs = ~((old == new) | (np.isnan(old) & np.isnan(new))).all((1, 2))
    return int(positions[differs][0]) if differs.any() else None


def needed_steps(engine: Engine, monitor: Monitor | None, screen: Screen, schema: Schema) -> int:
    """How many steps up to the cutoff a model with these parts must remember."""
    needed = monitor.memory(engine) if monitor else engine.memory
    if not schema.calendar(0, 0).is_plain:  # a step may stand in from days earlier
        needed += 7 * schema.grid.day_length
    return max(needed, screen.watch.memory + 1 if screen.watch else 0)
