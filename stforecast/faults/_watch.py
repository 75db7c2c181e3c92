"""The detector on arrays. It reads the rows in order, and gives the same in any batches.

A verdict rests on the readings before it, so a reading that comes late or is corrected can change
the verdicts after it. The detector therefore keeps its state at two recent positions. It goes back
to one of those, and reads the rows from there again, as if all had been on time. A changed reading
from before both is judged by itself.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy import sparse

from stforecast.common import Field, ensure
from stforecast.data import Bounds, Schema, Table, overlaid
from stforecast.faults._checkpoint import Checkpoint
from stforecast.faults._habits import Habits
from stforecast.faults._kinds import OUT_OF_BOUNDS, Faults
from stforecast.faults._peaks import Peaks
from stforecast.faults._runs import Runs
from stforecast.faults._wild import Range, widened

_CHUNK_CELLS, _MOST_ROWS = 2**18, 1024
_LEAST_EPOCH = 4096  # steps
_MOST_LAG_CELLS = 2**22
# Checkpoints lie two short cycles apart, so that a logger may upload once a day; within these.
_LEAST_SPACING, _MOST_SPACING = 64, 1024


@dataclass(frozen=True, eq=False)
class Watch:
    """What the detector knows of the rows before the position ``stop``, and the faults in them.

    ``lags`` are the distances to the steps that are like a given one: the last days and weeks.
    ``trusted`` lists recent readings that the user has vouched for.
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
    checkpoints: tuple[Checkpoint, ...] | None = None
    trusted: Faults | None = None

    saved = (
        Field("stop", int),
        Field("lags", shape=(None,), dtype="i"),
        Field("graph", sparse.csr_array, ("node", "node"), optional=True),
        Field("range", Range),
        Field("runs", Runs),
        Field("faults", Faults),
        Field("peaks", Peaks, added=True),
        Field("habits", Habits, added=True),
        Field("checkpoints", Checkpoint, many=True, added=True),
        Field("trusted", Faults, added=True),
    )

    def check(self) -> None:
        ensure(
            0 < len(self.lags) <= 16 and (self.lags > 0).all() and self.lookback <= _MOST_LAG_CELLS,
            "the detector is not valid",
        )
        positions = [each.position for each in self.checkpoints or ()]
        is_recent = all(0 <= self.stop - position <= 2 * self.spacing for position in positions)
        ensure(is_recent and positions == sorted(positions), "the detector is not valid")

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether it watches ``(node, feature)``."""
        return len(self.range.low) == np.prod(shape) and bool(
            (self.faults.cells[:, 1:] < shape).all()
        )

    @property
    def lookback(self) -> int:
        return int(self.lags.max())

    @property
    def spacing(self) -> int:
        """The steps from one checkpoint to the next."""
        return int(np.clip(2 * self.lags.min(), _LEAST_SPACING, _MOST_SPACING))

    @property
    def memory(self) -> int:
        """The steps that must be remembered, to read again from the earlier checkpoint."""
        return self.lookback + 2 * self.spacing

    @classmethod
    def blank(cls, schema: Schema, start: int, graph: sparse.csr_array | None = None) -> Self:
        size = len(schema.layout.nodes) * len(schema.layout.features)
        periods = schema.grid.periods if schema.periods is None else schema.periods
        fitting = [p for p in periods if 3 * p * size <= _MOST_LAG_CELLS] or [1]
        lags = np.union1d(fitting[0] * np.arange(1, 8), fitting[-1] * np.arange(1, 4))
        lags = lags[(lags * size <= _MOST_LAG_CELLS) | (np.arange(len(lags)) < 3)]
        states = Range.blank(size), Runs.blank(size), Faults.none()
        return cls(start, lags, graph, *states, Peaks.blank(size), Habits.blank(size))

    def scan(
        self, new: Table, past: Table | None, bounds: Bounds, retracted: np.ndarray | None = None
    ) -> tuple[Self, Faults]:
        """The watch after these rows, and the new faults. ``past`` holds earlier rows.

        The rows may be ones that it has passed already. A gap in those keeps the old reading,
        unless ``retracted``, a boolean array like ``new.values``, marks it.
        """
        if new.start >= self.stop:
            return self.read(new, past, bounds)
        # The first row that is remembered may stand for earlier ones, unless there are none.
        oldest = past.start + (past.start > 0) if past else self.stop
        usable = [each for each in self.checkpoints or () if each.position >= oldest]
        is_revision = retracted is not None
        if past is None or past.stop < self.stop or not usable:
            watch, alone = self.late(new.until(self.stop), past, bounds, is_revision)
            watch, in_order = watch.read(new, past, bounds)
            return watch, Faults.joined([alone, in_order])

        first, watch, alone = usable[0].position, self, Faults.none()
        if new.start < first:
            watch, alone = self.late(new.until(first), past, bounds, is_revision)
        rows, changed = watch.as_now_known(first, new, past, retracted)
        known = watch.faults.since(first)
        if changed is not None:
            watch = watch.back_at([c for c in usable if c.position <= changed][-1])
        watch, in_order = watch.read(rows, past, bounds)
        return watch, Faults.joined([alone, in_order.apart_from(known)])

    def trusting(self, new: Table) -> Self:
        """Taking the readings of these rows for sound, now and when it reads them again."""
        is_given = (~np.isnan(new.values)).astype(np.int8)
        vouched = Faults.marked(new.start, new.values, is_given)
        earlier = self.trusted or Faults.none()
        faults = self.faults.select(np.isnan(self.faults.of(new)))
        return replace(self, faults=faults, trusted=Faults.joined([earlier, vouched]))

    def as_now_known(
        self, first: int, new: Table, past: Table, retracted: np.ndarray | None
    ) -> tuple[Table, int | None]:
        """The unmasked rows from ``first`` on, and the first one already read that has changed."""
        positions = np.arange(first, max(new.stop, self.stop))
        old = self.faults.restored(replace(past, start=first, values=past.take(positions))).values
        values = overlaid(old, new.take(positions))
        if retracted is not None:
            values[replace(new, values=1.0 * retracted).take(positions) == 1] = np.nan
        is_same = (values == old) | (np.isnan(values) & np.isnan(old))
        changed = positions[~is_same.all((1, 2)) & (positions < self.stop)]
        return replace(new, start=first, values=values), int(changed[0]) if len(changed) else None

    def back_at(self, checkpoint: Checkpoint) -> Self:
        """As it was then. It will skip the rows before that position."""
        return replace(
            self,
            stop=checkpoint.stop,
            range=checkpoint.range,
            runs=checkpoint.runs,
            peaks=checkpoint.peaks,
            habits=checkpoint.habits,
            faults=self.faults.select(self.faults.cells[:, 0] < checkpoint.position),
            checkpoints=tuple(
                c for c in self.checkpoints or () if c.position <= checkpoint.position
            ),
        )

    def read(self, new: Table, past: Table | None, bounds: Bounds) -> tuple[Self, Faults]:
        """In order, the rows that it has not passed. Their faults are returned too."""
        now = Checkpoint(self.stop, self.stop, self.range, self.runs, self.peaks, self.habits)
        checkpoints = list(self.checkpoints or [now])  # a new detector starts with one
        passed = max([self.stop, *(each.position for each in checkpoints)])
        if new.stop <= passed:
            return self, Faults.none()
        states = {name: copy(getattr(self, name)) for name in ("range", "runs", "peaks", "habits")}
        watch, found = replace(self, **states), []
        latest = new.stop - new.stop % self.spacing
        due = [position for position in (latest - self.spacing, latest) if position > passed]
        start, heard = max(new.start, passed), self.stop
        epoch = max(_LEAST_EPOCH, self.lookback)
        while True:
            while due and due[0] <= start:
                kept = (copy(getattr(watch, name)) for name in states)
                checkpoints.append(Checkpoint(due.pop(0), heard, *kept))
            if start >= new.stop:
                break
            if start // epoch > (heard - 1) // epoch:
                watch.range.new_epoch()
            # The first rows break many records, and each of those costs a pass over the others.
            count = min(
                max(_CHUNK_CELLS // new.values[0].size, 8),
                _MOST_ROWS,
                8 + start,
                epoch - start % epoch,
                *(position - start for position in due),
            )
            values = new.values[start - new.start :][:count]
            kinds = watch.kinds(start, values, new, past, bounds)
            found.append(Faults.marked(start, values, kinds))
            heard = start = start + len(values)
        faults = Faults.joined(found).apart_from(self.trusted or Faults.none())
        return replace(
            watch,
            stop=new.stop,
            faults=Faults.joined([watch.faults, faults]).latest(),
            checkpoints=tuple(c for c in checkpoints if c.position >= latest - self.spacing),
            trusted=self.trusted and self.trusted.since(latest - self.spacing),
        ), faults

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

    def late(
        self, new: Table, past: Table | None, bounds: Bounds, is_revision: bool
    ) -> tuple[Self, Faults]:
        """For rows before ``stop``. A known fault stays one. A changed value is judged alone.

        A row that is no longer remembered counts as changed only in a revision.
        """
        now = self.faults.of(new)
        same = self.faults.select(now == self.faults.values)
        values = same.emptied(new).values
        if past is not None:
            old = past.take(np.arange(new.start, new.stop))
            remembered = (np.arange(new.start, new.stop) >= past.start)[:, None, None]
            values = np.where((remembered | is_revision) & (values != old), values, np.nan)
        rows = values.reshape(len(values), -1).astype(float)
        kinds = _outside(rows, bounds)
        is_usual = np.isnan(rows) | ((rows >= self.range.low) & (rows <= self.range.high))
        for row in np.flatnonzero(~is_usual.all(1)):
            kinds[row] |= self.range.judge(rows[row], values.shape[2], self.graph)
        found = Faults.marked(new.start, values, kinds).apart_from(self.trusted or Faults.none())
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
            checkpoints=tuple(each.with_series(size) for each in self.checkpoints or ()),
        )


def _outside(rows: np.ndarray, bounds: Bounds) -> np.ndarray:
    """The kinds of ``(time, series)`` by the user's bounds alone. Such cells are emptied."""
    kinds = np.zeros(rows.shape, np.int8)
    if not np.isnan([bounds.low, bounds.high]).all():
        outside = (rows < bounds.low.ravel()) | (rows > bounds.high.ravel())
        kinds[outside], rows[outside] = OUT_OF_BOUNDS, np.nan
    return kinds
