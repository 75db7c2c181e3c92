"""Readings far outside all that a series has shown: spikes and error codes."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from stforecast.common import ERROR_CODES, Field
from stforecast.faults._counting import filled_from
from stforecast.faults._kinds import CODE, OUTAGE, SPIKE

CODES = np.array(ERROR_CODES)
_WIDTHS = 1.5  # beyond the range, for a spike
# The readings until a change is real, and the widths from which it takes the longer wait.
_PATIENCE, _LONG_PATIENCE, _FAR = 3, 12, 20
_GROWN = 500  # readings, after which a series' range is trusted
_SUPPORT = 0.3  # of the neighbours


@dataclass(eq=False)
class Range:
    """Each series' sound readings so far. All arrays are flat, and are replaced but never changed.

    ``low`` and ``high`` are those of this epoch and the one before, so that an old extreme is
    forgotten. ``streak`` counts the wild readings in a row, with the sign of their side.
    """

    low: np.ndarray
    high: np.ndarray
    epoch_low: np.ndarray
    epoch_high: np.ndarray
    last: np.ndarray
    last_wild: np.ndarray
    count: np.ndarray
    total: np.ndarray
    repeats: np.ndarray
    streak: np.ndarray

    saved = tuple(
        Field(name, shape=("series",), gaps=True)
        for name in (
            "low",
            "high",
            "epoch_low",
            "epoch_high",
            "last",
            "last_wild",
            "count",
            "total",
            "repeats",
            "streak",
        )
    )

    @classmethod
    def blank(cls, size: int) -> "Range":
        return cls(*np.full((6, size), np.nan), *np.zeros((4, size)))

    def new_epoch(self) -> None:
        heard = ~np.isnan(self.epoch_low)
        self.low, self.high = (
            np.where(heard, self.epoch_low, self.low),
            np.where(heard, self.epoch_high, self.high),
        )
        self.epoch_low = self.epoch_high = np.full_like(self.low, np.nan)

    def scan(
        self,
        rows: np.ndarray,
        kinds: np.ndarray,
        n_features: int,
        graph: Any,
        recurs: Callable[[int, np.ndarray], np.ndarray],
    ) -> None:
        """Mark the wild readings of ``(time, series)`` and empty them, in place.

        ``recurs(row, heights)`` tells which of a row's spikes are peaks that come with a cycle.
        A height is the distance from the series' mean, and NaN where there is no spike.
        """
        low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
        # The range only grows, so what is near it now will not be wild later.
        beyond = np.flatnonzero(~((low >= self.low) & (high <= self.high)) & ~np.isnan(low))
        part, width = rows[:, beyond], (self.high - self.low)[beyond]
        gap = np.maximum(part - self.high[beyond], self.low[beyond] - part)
        suspect = ~(gap <= _WIDTHS * width) & ~np.isnan(part)
        outside = gap > 0
        suspect[outside] |= is_code(part[outside])
        done = 0
        for row in np.flatnonzero(suspect.any(1)):
            self._accept(rows[done:row])
            found = self.judge(rows[row], n_features, graph, in_order=True)
            if (spikes := (found == SPIKE) | (found == OUTAGE)).any():
                heights = rows[row] - self.total / np.maximum(self.count, 1)
                found[recurs(int(row), np.where(spikes, heights, np.nan))] = 0
            kinds[row] |= found
            rows[row, found > 0], done = np.nan, int(row) + 1
            self._accept_warily(rows[row], n_features)
        self._accept(rows[done:])

    def _accept_warily(self, row: np.ndarray, n_features: int) -> None:
        """A far reading that only just passed widens the range little, or worse ones would pass."""
        _, excess, limit, width = self._measure(row, n_features)
        doubtful = (excess > _WIDTHS) & (excess <= limit) & (self.count > _GROWN)
        low = np.where(doubtful, self.low - width / 4, -np.inf)
        high = np.where(doubtful, self.high + width / 4, np.inf)
        self._accept(row[None])
        self.low, self.epoch_low = np.maximum(self.low, low), np.maximum(self.epoch_low, low)
        self.high, self.epoch_high = np.minimum(self.high, high), np.minimum(self.epoch_high, high)

    def _accept(self, rows: np.ndarray) -> None:
        if len(rows) == 0:
            return
        seen, low, high = ~np.isnan(rows), np.fmin.reduce(rows), np.fmax.reduce(rows)
        self.low, self.epoch_low = np.fmin(self.low, low), np.fmin(self.epoch_low, low)
        self.high, self.epoch_high = np.fmax(self.high, high), np.fmax(self.epoch_high, high)
        self.count, self.total = self.count + seen.sum(0), self.total + rows.sum(0, where=seen)
        filled = filled_from(self.last, rows)
        self.last, self.repeats = filled[-1].copy(), self.repeats + (rows == filled[:-1]).sum(0)
        self.streak = np.where(np.isnan(low), self.streak, 0)

    def judge(
        self, row: np.ndarray, n_features: int, graph: Any, in_order: bool = False
    ) -> np.ndarray:
        """The kind of each reading of one step. Only one ``in_order`` can be a streak."""
        side, excess, limit, width = self._measure(row, n_features)
        sudden = (side != 0) & ~(np.abs(row - self.last) <= 0.5 * width)
        # 99 may well be a reading.
        sudden &= (width > 0) & ((excess > 1) | (row < 0) | (row > 1000))
        code = is_code(row) & np.where(self.count < 3, (row <= -999) | (row > 1000), sudden)
        wild = (excess > limit) & ~code
        if wild.any():
            wild &= ~_shared(row, side, excess, wild, n_features, graph)
        # A series that often stands still, such as a tariff, may do so at a new level too.
        repeated = (
            wild & (row == self.last_wild) & (self.streak != 0) & (4 * self.repeats < self.count)
        )
        if in_order:
            streak = np.where(np.sign(self.streak) == side, self.streak, 0) + side * ~repeated
            wild &= repeated | (
                np.abs(streak)
                < np.where((excess > _FAR) & (self.count > 48), _LONG_PATIENCE, _PATIENCE)
            )
            self.streak, self.last_wild = (
                np.where(wild, streak, self.streak),
                np.where(wild, row, self.last_wild),
            )
        return np.select(
            [code, wild & (row == 0), wild & repeated, wild], [CODE, OUTAGE, CODE, SPIKE]
        ).astype(np.int8)

    def _measure(self, row: np.ndarray, n_features: int) -> tuple[np.ndarray, ...]:
        """The side of the range, the widths beyond it, the most that may be, and the width."""
        low, high, width = self._limits(n_features)
        with np.errstate(invalid="ignore", divide="ignore"):
            side = (row > high) * 1 - (row < low)
            excess = np.maximum(row - high, low - row) / width
            mean = self.total / self.count
            # A series of rare peaks, such as rain, breaks its records by more; so does a young one.
            tail = np.nan_to_num(width / np.minimum(mean - low, high - mean), nan=1.0)
            limit = (
                np.clip(0.75 * np.sqrt(tail.clip(0)), _WIDTHS, 10)
                + 200 / (self.count - 4).clip(0.01) ** 1.2
            )
        return side, excess, limit, width

    def _limits(self, n_features: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The low, the high and the width. A series that never moved borrows the network's."""
        if (own := self.high > self.low).all():
            return self.low, self.high, self.high - self.low
        low, high = (
            np.where(own, x, np.resize(extreme.reduce(x.reshape(-1, n_features)), len(x)))
            for x, extreme in ((self.low, np.fmin), (self.high, np.fmax))
        )
        return low, high, np.where(high > low, high - low, np.nan)


def is_code(values: np.ndarray) -> np.ndarray:
    return np.isin(values.astype(np.float32), CODES.astype(np.float32))


def _shared(
    row: np.ndarray,
    side: np.ndarray,
    excess: np.ndarray,
    wild: np.ndarray,
    n_features: int,
    graph: Any,
) -> np.ndarray:
    """Whether neighbours break their records too: on that side, about as far, not by one value."""
    found = np.zeros(len(row), bool)
    for place in np.flatnonzero(wild):
        node, feature = divmod(place, n_features)
        everyone = np.arange(feature, len(row), n_features)
        near = (
            []
            if graph is None
            else [everyone[graph.indices[graph.indptr[node] : graph.indptr[node + 1]]]]
        )
        for others in everyone, *near:
            others = others[(others != place) & ~np.isnan(excess[others])]
            agree = (side[others] == side[place]) & (row[others] != row[place])
            agree &= excess[place] <= _FAR * (excess[others] + 0.5)
            found[place] |= agree.sum() >= max(_SUPPORT * len(others), 1)
    return found


def widened(state: Any, count: int) -> Any:
    """A state whose arrays have a row for each series, with so many blank series more."""
    blank = type(state).blank(count)
    return type(state)(
        *(np.concatenate([getattr(state, f.name), getattr(blank, f.name)]) for f in fields(state))
    )
