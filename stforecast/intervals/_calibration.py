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

    def path(
        self, forecast: Forecast, table: Table, since: int, until: int, verbose: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The positions up to ``until`` that move the quantiles, and the quantiles after each.

        The first entry is the present one, whose position lies before any other. Before ``since``,
        where they are first needed, only the latest origins count: the tracker forgets the others.
        """
        tracker, horizon = self.tracker, self.tracker.horizon
        origins = np.arange(max(self.tracked + 1 - horizon, table.start), until + 1 - horizon)
        origins = origins[_has_targets(table, origins, horizon)]
        most = max(_LEAD_IN, _CHUNK_CELLS // (4 * horizon * table.values[0].size))
        origins = origins[max(np.searchsorted(origins, since + 1 - horizon) - most, 0) :]
        size = max(_CHUNK_CELLS // (horizon * table.values[0].size), 1)
        parts = [tracker.quantiles[None]]
        with progress_bar("update", disable=not verbose or len(origins) < _LONG_UPDATE) as bar:
            for first in range(0, len(origins), size := min(size, _LONG_UPDATE)):
                part = origins[first : first + size]
                parts.append(tracker.advance(table, part, self._honest(forecast, table, part)))
                tracker = replace(tracker, quantiles=parts[-1][-1])
                bar.update((first + len(part)) / len(origins) - bar.n)
        return np.append(np.iinfo(np.int64).min, origins + horizon), np.concatenate(parts)

    def advanced(self, forecast: Forecast, table: Table, now: int, verbose: bool) -> Self:
        """After the errors that have arrived by ``now``."""
        quantiles = self.path(forecast, table, now, now, verbose)[1][-1]
        tracker = replace(self.tracker, quantiles=quantiles)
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
