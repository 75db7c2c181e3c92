"""The detector on arrays. It reads each row once, in order, and gives the same in any batches."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy import sparse

from stforecast.common import Field, ensure
from stforecast.data import Bounds, Schema, Table
from stforecast.faults._habits import Habits
from stforecast.faults._kinds import OUT_OF_BOUNDS, Faults
from stforecast.faults._peaks import Peaks
from stforecast.faults._runs import Runs
from stforecast.faults._wild import Range, widened

_CHUNK_CELLS, _MOST_ROWS = 2**18, 1024
_LEAST_EPOCH = 4096  # steps
_MOST_LAG_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Watch:
    """What the detector knows of the rows before the position ``stop``, and the faults in them.

    ``lags`` are the distances to the steps that are like a given one: the last days and weeks.
    """

    stop: int
    lags: np.ndarray
    graph: sparse.csr_array | None
    range: Range
    runs: Runs
    faults: Faults
    # A file of format 2 lacks these two. It goes on judging as it did.
    peaks: Peaks | None = None
    habits: Habits | None = None

    saved = (
        Field("stop", int),
        Field("lags", shape=(None,), dtype="i"),
        Field("graph", sparse.csr_array, ("node", "node"), optional=True),
        Field("range", Range),
        Field("runs", Runs),
        Field("faults", Faults),
        Field("peaks", Peaks, added=True),
        Field("habits", Habits, added=True),
    )

    def check(self) -> None:
        ensure(
            0 < len(self.lags) <= 16 and (self.lags > 0).all() and self.lookback <= _MOST_LAG_CELLS,
            "the detector is not valid",
        )

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether it watches ``(node, feature)``."""
        return len(self.range.low) == np.prod(shape) and bool(
            (self.faults.cells[:, 1:] < shape).all()
        )

    @property
    def lookback(self) -> int:
        return int(self.lags.max())

    @classmethod
    def blank(cls, schema: Schema, start: int, graph: sparse.csr_array | None = None) -> Self:
        size = len(schema.layout.nodes) * len(schema.layout.features)
        periods = schema.grid.periods if schema.periods is None else schema.periods
        fitting = [p for p in periods if 3 * p * size <= _MOST_LAG_CELLS] or [1]
        lags = np.union1d(fitting[0] * np.arange(1, 8), fitting[-1] * np.arange(1, 4))
        lags = lags[(lags * size <= _MOST_LAG_CELLS) | (np.arange(len(lags)) < 3)]
        states = Range.blank(size), Runs.blank(size), Faults.none()
        return cls(start, lags, graph, *states, Peaks.blank(size), Habits.blank(size))

    def scan(self, new: Table, past: Table | None, bounds: Bounds) -> tuple[Self, Faults]:
        """The watch after these rows, and the new faults. ``past`` holds earlier rows.

        Rows that it has passed already are judged as late ones.
        """
        watch, old = self, []
        if new.start < self.stop:
            watch, faults = self.late(new.until(self.stop), past, bounds)
            old.append(faults)
        watch = replace(
            watch,
            range=copy(watch.range),
            runs=copy(watch.runs),
            peaks=copy(watch.peaks),
            habits=copy(watch.habits),
        )
        found, start, size = [], max(new.start, self.stop), new.values[0].size
        epoch, heard = max(_LEAST_EPOCH, self.lookback), self.stop
        while start < new.stop:
            if start // epoch > (heard - 1) // epoch:
                watch.range.new_epoch()
            # The first rows break many records, and each of those costs a pass over the others.
            count = min(
                max(_CHUNK_CELLS // size, 8),
                _MOST_ROWS,
                8 + start - new.start,
                epoch - start % epoch,
            )
            values = new.values[start - new.start :][:count]
            found.append(
                Faults.marked(start, values, watch.kinds(start, values, new, past, bounds))
            )
            heard = start = start + len(values)
        faults = Faults.joined([watch.faults, *found]).latest()
        return replace(watch, stop=max(new.stop, self.stop), faults=faults), Faults.joined(
            old + found
        )

    def kinds(
        self, start: int, values: np.ndarray, new: Table, past: Table | None, bounds: Bounds
    ) -> np.ndarray:
        rows = values.reshape(len(values), -1).astype(float)
        kinds, limits = _outside(rows, bounds), (self.range.low, self.range.high)
        schema = new.schema
        cycles = (*schema.grid.periods, *(schema.periods or ()), schema.grid.year_length)

        def recurs(row: int, heights: np.ndarray) -> np.ndarray:
            if self.peaks is None:
                return np.zeros(len(heights), bool)
            return self.peaks.record(start + row, heights, cycles)

        self.range.scan(rows, kinds, values.shape[2], self.graph, recurs)

        @cache
        def earlier() -> np.ndarray:
            """As they were read, for a lag must not depend on what has been masked since."""
            wanted = np.unique(start + np.arange(len(rows))[:, None] - self.lags)
            found = new.take(wanted)
            if past is not None and wanted[0] < self.stop:
                span = int(wanted[0]), min(int(wanted[-1]) + 1, self.stop)
                known = self.faults.restored(
                    replace(past, start=span[0], values=past.take(np.arange(*span)))
                )
                found = np.where(np.isnan(found), known.take(wanted), found)
            return found.reshape(len(wanted), -1)

        def expected(row: np.ndarray, series: np.ndarray) -> np.ndarray:
            wanted = np.unique(np.arange(len(rows))[:, None] - self.lags)
            places = np.searchsorted(wanted, np.arange(len(rows)) - self.lags[:, None])
            return earlier()[places[:, row], series]

        self.runs.scan(rows, kinds, limits, expected, max(self.lookback // 3, 14), self.habits)
        return kinds

    def late(self, new: Table, past: Table | None, bounds: Bounds) -> tuple[Self, Faults]:
        """For rows before ``stop``. A known fault stays one. A changed value is judged alone."""
        now = self.faults.of(new)
        same = self.faults.select(now == self.faults.values)
        values = same.emptied(new).values
        if past is not None:
            old = past.take(np.arange(new.start, new.stop))
            remembered = (np.arange(new.start, new.stop) >= past.start)[:, None, None]
            values = np.where(remembered & (values != old), values, np.nan)
        rows = values.reshape(len(values), -1).astype(float)
        kinds = _outside(rows, bounds)
        for row in np.flatnonzero(((rows < self.range.low) | (rows > self.range.high)).any(1)):
            kinds[row] |= self.range.judge(rows[row], values.shape[2], self.graph)
        found = Faults.marked(new.start, values, kinds)
        kept = self.faults.select(np.isnan(now) | (now == self.faults.values))
        return replace(self, faults=Faults.joined([kept, found])), found

    def with_nodes(self, count: int, n_features: int) -> Self:
        graph = self.graph
        if graph is not None:
            graph = sparse.csr_array(sparse.block_diag([graph, sparse.csr_array((count, count))]))
        size = count * n_features
        return replace(
            self,
            graph=graph,
            range=widened(self.range, size),
            runs=widened(self.runs, size),
            peaks=self.peaks and widened(self.peaks, size),
            habits=self.habits and widened(self.habits, size),
        )


def _outside(rows: np.ndarray, bounds: Bounds) -> np.ndarray:
    """The kinds of ``(time, series)`` by the user's bounds alone. Such cells are emptied."""
    kinds = np.zeros(rows.shape, np.int8)
    if not np.isnan([bounds.low, bounds.high]).all():
        outside = (rows < bounds.low.ravel()) | (rows > bounds.high.ravel())
        kinds[outside], rows[outside] = OUT_OF_BOUNDS, np.nan
    return kinds
