"""What a model does about faulty readings, silent nodes and gaps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Bounds, Table
from stforecast.faults import Faults, Watch
from stforecast.shell._notes import note, note_faults

MODES = ("mask", "warn", "ignore")
_NEVER = -(2**52)


@dataclass(frozen=True, eq=False)
class Screen:
    """All rows pass through it on their way into the history.

    ``heard`` is the position of each node's last reading. ``watch`` runs whatever the mode where
    there are intervals, whose scales need it.
    """

    mode: str
    watch: Watch | None
    heard: np.ndarray

    saved = (
        Field("mode", str),
        Field("watch", Watch, optional=True),
        Field("heard", shape=("node",), dtype="i"),
    )

    def check(self) -> None:
        ensure(self.mode in MODES, "faults is not valid")

    @classmethod
    def blank(cls, mode: str, watch: Watch | None, n_nodes: int) -> Self:
        return cls(mode, watch, np.full(n_nodes, _NEVER))

    @property
    def faults(self) -> Faults:
        return Faults.none() if self.watch is None or self.mode == "ignore" else self.watch.faults

    def take(
        self, new: Table, past: Table | None, bounds: Bounds, retracted: np.ndarray | None = None
    ) -> tuple[Self, Table]:
        """The screen after these rows, and the rows as the model is to see them.

        ``retracted`` marks the gaps of ``new.values`` that take an earlier reading back.
        """
        watch = self.watch
        if watch is not None:
            again = new.start < watch.stop
            watch, found = watch.scan(new, past, bounds, retracted)
            if retracted is not None:
                is_retracted = watch.faults.of(replace(new, values=1.0 * retracted)) == 1
                watch = replace(watch, faults=watch.faults.select(~is_retracted))
            if len(found) and self.mode != "ignore":
                note_faults(found.to_frame(new.schema), self.mode == "mask")
            if self.mode == "mask":
                new = found.emptied(watch.faults.emptied(new) if again else new)
        return replace(self, watch=watch, heard=np.maximum(self.heard, last_heard(new))), new

    def remasked(self, past: Table, before: "Screen") -> Table:
        """The rows that an earlier screen has masked, with the verdicts that have changed since."""
        if self.mode != "mask" or self.watch is None or before.watch is None:
            return past
        start = max(past.start, self.watch.faults.complete_since)
        now, then = self.watch.faults.since(start), before.watch.faults.since(start)
        return now.apart_from(then).emptied(then.apart_from(now).restored(past))

    def trusting(self, new: Table) -> Self:
        """Taking the readings of these rows for sound."""
        return replace(self, watch=self.watch and self.watch.trusting(new))

    def note_still_masked(self, new: Table, before: "Screen") -> None:
        """Of revised readings that an earlier screen had masked, and this one still does."""
        repeated = before.faults.select(before.faults.of(new) == before.faults.values)
        count = len(repeated) - len(repeated.apart_from(self.faults))
        if self.mode == "mask" and count:
            note(
                "masked",
                f"Of the revised readings, {count:,} were masked as faults with the same value, "
                "and stay so. If they are real, pass trust=True to revise.",
            )

    def tamed(self, table: Table) -> Table:
        """Without the wild values that are not masked already."""
        if self.watch is None or self.mode == "mask" or not len(self.watch.faults):
            return table
        return self.watch.faults.wild().emptied(table)

    def has_outlier_before(self, origins: np.ndarray, n_steps: int) -> np.ndarray:
        """For each origin, whether an outlier that is not masked lies in so many steps up to it."""
        if self.watch is None or self.mode == "mask":
            return np.zeros(len(origins), bool)
        positions = np.sort(self.watch.faults.wild().cells[:, 0])
        before, up_to = np.searchsorted(positions, [origins - n_steps, origins], side="right")
        return np.asarray(up_to > before)

    def with_nodes(self, count: int, n_features: int) -> Self:
        heard = np.append(self.heard, np.full(count, _NEVER))
        return replace(
            self, watch=self.watch and self.watch.with_nodes(count, n_features), heard=heard
        )

    def note_gap(self, new: Table, horizon: int) -> None:
        """Of one that these rows end."""
        last = int(self.heard.max())
        if last > _NEVER and new.start - last - 1 > _long(new, horizon):
            _note_gap(new, last, new.start)

    def note_silence(self, table: Table, now: int, horizon: int) -> None:
        """Of what a forecast from ``now`` has to do without."""
        long, schema = _long(table, horizon), table.schema
        if len(silent := np.flatnonzero((now - self.heard > long) & (self.heard > _NEVER))):
            shown = silent[:4]
            times = schema.grid.labels(self.heard[shown])
            named = ", ".join(
                f"{n!r} since {t}"
                for n, t in zip(schema.layout.nodes[shown].tolist(), times, strict=True)
            )
            more = f" and {len(silent) - 4:,} more" * (len(silent) > 4)
            note(
                "silence",
                f"Some nodes have had no reading for a long time: {named}{more}. Their forecasts "
                "rest on old values, and intervals are wider for it.",
            )
        elif now - long >= table.start and np.isnan(table.values[now - long - table.start]).all():
            seen = np.flatnonzero(~np.isnan(table.until(now + 1).values).all((1, 2))) + table.start
            before, after = seen[seen < now - long], seen[seen > now - long]
            if len(before) and len(after) and after[0] - before[-1] - 1 > long:
                # The first row that is kept may hold values from further back.
                _note_gap(table, int(before[-1]) if before[-1] > table.start else None, after[0])


def unthrown(forecasts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """With NaN for those far outside the range of the rows, where an outlier has thrown them."""
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    beyond = np.maximum(low - forecasts, forecasts - high)
    return np.where((beyond > high - low) & (high > low), np.nan, forecasts)


def errors_of(
    forecasts: np.ndarray, origins: np.ndarray, tamed: Table, has_wild: bool
) -> np.ndarray:
    """To calibrate on."""
    truth = tamed.take(origins[:, None] + np.arange(1, forecasts.shape[1] + 1))
    return truth - (unthrown(forecasts, tamed.values) if has_wild else forecasts)


def last_heard(table: Table) -> np.ndarray:
    values = table.values
    heard = np.full(values.shape[1], table.stop - 1)
    if len(gaps := np.flatnonzero(np.isnan(values[-1]).all(1))):
        seen = ~np.isnan(values[::-1, gaps]).all(2)
        heard[gaps] = np.where(seen.any(0), table.stop - 1 - seen.argmax(0), _NEVER)
    return heard


def _long(table: Table, horizon: int) -> int:
    """The steps after which a silence is worth a word."""
    return max(horizon, min(table.schema.grid.day_length, 96), 7)


def _note_gap(table: Table, last: int | None, first: int) -> None:
    grid = table.schema.grid
    since = "" if last is None else f" from {grid.labels([last])[0]}"
    note(
        "gap",
        f"The readings have a long gap{since} until {grid.labels([first])[0]}. Forecasts are less "
        "sure until more rows have come, and intervals are wider for it. revise can fill the gap.",
    )
