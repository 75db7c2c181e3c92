"""The rows that a model remembers."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stforecast.data import Bounds, Schema, Table, between, in_time_order, overlaid
from stforecast.shell._screen import Screen

# Beyond what its engines read, a model in memory keeps this many values, for in-sample forecasts.
_SPARE_CELLS = 2**20


class History:
    """The recent steps and the cutoff. A model and all of its parts share one.

    Attributes
    ----------
    table : Table
        It may reach past the cutoff, after an update that moved the cutoff back.
    now : int
        The position of the cutoff.
    needed : int
        The steps up to the cutoff that the model needs.
    lock
        Held by each call on the model or a part of it, so that threads take turns.
    """

    def __init__(self, table: Table, now: int, needed: int, bounds: Bounds, screen: Screen) -> None:
        self.needed, self.bounds, self.screen = needed, bounds, screen
        self.lock = threading.RLock()
        self.table, self.now = table, now
        self.table = self._trimmed(table.cut(max(now + 1 - self.length, table.start), table.stop))
        self._room: list[np.ndarray | None] = [None, None]
        self._label = now, self.schema.grid.labels([now])

    @property
    def schema(self) -> Schema:
        return self.table.schema

    @property
    def length(self) -> int:
        return max(self.needed, _SPARE_CELLS // self.table.values[0].size)

    @property
    def cutoff(self) -> pd.Index:
        if self._label[0] != self.now:
            self._label = self.now, self.schema.grid.labels([self.now])
        return self._label[1]

    def snapshot(self) -> Callable[[], None]:
        """A function that puts the history back as it is now. Its parts are never written to."""
        saved = dict(vars(self))
        return lambda: vars(self).update(saved)

    def essential(self) -> Table:
        """What a saved model holds."""
        table = self.table
        start = max(self.now + 1 - self.needed, table.start)
        return self._trimmed(table.cut(start, min(table.stop, self.now + 1 + self.needed)))

    def joined(self, new: Table) -> Table:
        """All of the new steps, with what is remembered around them."""
        old = self.table
        start = max(min(old.start, new.start), new.start - self.length)
        stop = min(max(old.stop, new.stop), new.stop + self.length)
        return replace(old.merge(new, start, stop), X=joined_frames(old.X, new.X))

    def move(self, new: Table) -> Table:
        """Take the new steps in, and put the cutoff at their end. Returns them with their past."""
        old = self.table
        follows = new.start == old.stop and np.can_cast(new.values.dtype, old.values.dtype)
        if follows and len(new.values) <= self.length // 8:
            whole = self._appended(new)
        else:
            whole, self._room = self.joined(new), [None, None]
        self.table, self.now, self.bounds = whole, new.stop - 1, self.bounds.after(new)
        if self.now + 1 - whole.start > self.length + self.length // 4:
            self.table, self._room = whole.cut(new.stop - self.length, whole.stop), [None, None]
        self.table = self._trimmed(self.table)
        return whole

    def screened(self, new: Table, retracted: np.ndarray | None = None) -> Table:
        """The new rows as the model is to see them.

        The screen moves on. Late readings may change its verdicts on the rows that are remembered.
        """
        before = self.screen
        self.screen, new = before.take(new, self.table, self.bounds, retracted)
        if new.start < self.table.stop:
            self.table = self.screen.remasked(self.table, before)
        return new

    def revise(self, new: Table, given: np.ndarray, trust: bool) -> None:
        """Overwrite the given cells, also with NaN, as far as they are remembered."""
        retracted = given & np.isnan(new.values)
        if trust:
            before, self.screen = self.screen, self.screen.trusting(new)
            self.table = self.screen.remasked(self.table, before)
        before, unscreened = self.screen, new
        new, old = self.screened(new, retracted), self.table
        self.screen.note_still_masked(unscreened, before)
        positions = np.arange(old.start, old.stop)
        is_given = replace(new, values=1.0 * given).take(positions) == 1
        values = np.where(is_given, new.take(positions), old.values)
        # The first row stands for a silent node's last reading, which may be the one revised.
        for node in np.flatnonzero(self.screen.heard < old.start):
            last = new.take(self.screen.heard[[node]])[0, node]
            values[0, node] = overlaid(values[0, node], last)
        covariates = old.covariates
        if covariates is not None and new.covariates is not None:
            revised = replace(new, values=new.covariates).take(positions)
            covariates = overlaid(covariates, revised)
        frames = joined_frames(old.X, new.X)
        self.table = self._trimmed(replace(old, values=values, covariates=covariates, X=frames))
        self.bounds, self._room = self.bounds.after(new), [None, None]

    def _appended(self, new: Table) -> Table:
        """The rows are written into spare room behind the table, so a live step copies nothing."""
        old = self.table
        arrays: list[np.ndarray | None] = []
        pairs = (old.values, new.values), (old.covariates, new.covariates)
        for place, (before, after) in enumerate(pairs):
            if before is None or after is None:
                arrays.append(None)
                continue
            room, count = self._room[place], len(before) + len(after)
            if room is None or before.base is not room or len(room) < count:
                room = self._room[place] = np.empty(
                    (count + count // 4, *before.shape[1:]), before.dtype
                )
                room[: len(before)] = before
            room[len(before) : count] = after
            arrays.append(room[:count])
        values, covariates = arrays
        assert values is not None
        return replace(old, values=values, covariates=covariates, X=joined_frames(old.X, new.X))

    @staticmethod
    def _trimmed(table: Table) -> Table:
        if table.X is None:
            return table
        return replace(
            table, X=between(table.X, table.schema.grid.labels([table.start])[0], None).copy()
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_room": [None, None], "lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.RLock())


def joined_frames(old: pd.DataFrame | None, new: pd.DataFrame | None) -> pd.DataFrame | None:
    if old is None or new is None:
        return new if old is None else old
    return in_time_order(pd.concat([old[~old.index.isin(new.index)], new]))
