"""Which forecasts the tracker is scored on, and when."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.common import Field, ensure, progress_bar
from stforecast.data import Table
from stforecast.intervals._tracker import Tracker

Forecast = Callable[[Table, np.ndarray, int], np.ndarray]
_CHUNK_CELLS, _HELD_CELLS = 2**21, 2**22
_LEAD_IN = 1000  # origins that are scored of a longer stretch, at least
_LONG_UPDATE = 256  # origins, from which progress is shown


@dataclass(frozen=True, eq=False)
class Calibration:
    """A tracker, and how far it has come.

    An origin is scored once its whole horizon has arrived, by forecasting from it again. A model
    must not be scored on targets that it has learned. So before it learns, it forecasts from the
    origins that are still open, and those forecasts are held until their turn.

    Attributes
    ----------
    tracked : int
        The last position whose errors the tracker knows.
    learned : int
        The last position that the model has learned.
    held_origins, held : arrays
        The open origins and their forecasts, of which the steps up to ``learned`` count.
    """

    tracker: Tracker
    tracked: int
    learned: int
    held_origins: np.ndarray | None = None
    held: np.ndarray | None = None

    saved = (
        Field("tracker", Tracker),
        Field("tracked", int),
        Field("learned", int),
        Field("held_origins", shape=("held",), dtype="i", optional=True),
        Field("held", shape=("held", "horizon", "node", "feature"), optional=True, gaps=True),
    )

    def check(self) -> None:
        ensure((self.held is None) == (self.held_origins is None), "held forecasts lack origins")

    @property
    def memory(self) -> int:
        """The steps that must be remembered, beyond what a forecast reads."""
        return self.tracker.horizon + self.tracker.lookback

    def first_scored(self, table: Table, needed_at: int) -> int:
        """The first origin that is still to be scored, for the quantiles at that position.

        Of a long stretch only the latest origins count, since the tracker forgets the others.
        """
        horizon = self.tracker.horizon
        origins = np.arange(max(self.tracked + 1 - horizon, table.start), needed_at + 1 - horizon)
        origins = origins[_has_targets(table, origins, horizon)]
        most = max(_LEAD_IN, _CHUNK_CELLS // (4 * horizon * table.values[0].size))
        return int(origins[-most:][0]) if len(origins) else needed_at + 1 - horizon

    def at_each(
        self, forecast: Forecast, table: Table, positions: np.ndarray, verbose: bool = False
    ) -> list[Self]:
        """The state after the errors that have arrived by each of these ascending positions."""
        tracker, horizon = self.tracker, self.tracker.horizon
        first = max(self.first_scored(table, int(positions[0])), self.tracked + 1 - horizon)
        origins = np.arange(max(first, table.start), positions[-1] + 1 - horizon)
        origins = origins[_has_targets(table, origins, horizon)]
        n_scored = np.searchsorted(origins + horizon, positions, side="right").tolist()
        wanted, trackers = set(n_scored), {0: tracker}
        size = int(np.clip(_CHUNK_CELLS // (horizon * table.values[0].size), 1, _LONG_UPDATE))
        with progress_bar("update", disable=not verbose or len(origins) < _LONG_UPDATE) as bar:
            for done in range(0, len(origins), size):
                part = origins[done : done + size]
                states = tracker.advance(table, part, self._honest(forecast, table, part))
                for count, tracker in enumerate(states, start=done + 1):
                    if count in wanted:
                        trackers[count] = tracker
                bar.update((done + len(part)) / len(origins) - bar.n)
        pairs = zip(n_scored, positions.tolist(), strict=True)
        return [self._moved(trackers[count], position) for count, position in pairs]

    def _moved(self, tracker: Tracker, now: int) -> Self:
        moved = replace(self, tracker=tracker, tracked=max(self.tracked, now))
        if moved.tracked + 1 - tracker.horizon >= self.learned:
            return replace(moved, held_origins=None, held=None)
        return moved

    def before_learning(self, forecast: Forecast, table: Table, now: int) -> Self:
        """Holding the forecasts that learning up to ``now`` would spoil."""
        if now <= self.learned:
            return self
        horizon = self.tracker.horizon
        stride = 1 + horizon**2 * table.values[0].size // _HELD_CELLS
        origins = np.arange(max(self.tracked + 1 - horizon, table.start), now)
        if len(origins := origins[origins % stride == 0]) == 0:
            return replace(self, learned=now, held_origins=None, held=None)
        held = self._honest(forecast, table, origins)
        return replace(self, learned=now, held_origins=origins, held=held)

    def with_nodes(self, count: int) -> Self:
        widths = (0, 0), (0, 0), (0, count), (0, 0)
        held = None if self.held is None else np.pad(self.held, widths, constant_values=np.nan)
        return replace(self, tracker=self.tracker.with_nodes(count), held=held)

    def _honest(self, forecast: Forecast, table: Table, origins: np.ndarray) -> np.ndarray:
        """Forecasts by weights that had not learned their targets, and NaN where there are none."""
        horizon = self.tracker.horizon
        found = forecast(table, origins, horizon)
        spoiled = origins[:, None] + np.arange(1, horizon + 1) <= self.learned
        if not spoiled.any():
            return found
        held = np.full(found.shape, np.nan)
        if self.held is not None and self.held_origins is not None:
            _, wanted, there = np.intersect1d(origins, self.held_origins, return_indices=True)
            held[wanted] = self.held[there]
        return np.where(spoiled[..., None, None], held, found)


def _has_targets(table: Table, origins: np.ndarray, horizon: int) -> np.ndarray:
    """A long gap holds no errors to learn from."""
    if len(origins) == 0:
        return np.zeros(0, bool)
    rows = table.values[origins[0] + 1 - table.start : origins[-1] + 1 + horizon - table.start]
    seen = np.append(0, (~np.isnan(rows)).any((1, 2)).cumsum())
    seen = np.pad(seen, (0, len(origins) + horizon - len(seen)), mode="edge")
    return seen[horizon:] > seen[:-horizon]
