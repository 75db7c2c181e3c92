"""The detector's state at a recent position, so that it can read late rows in their order."""

from dataclasses import dataclass, replace
from typing import Self

from stforecast.common import Field
from stforecast.faults._habits import Habits
from stforecast.faults._peaks import Peaks
from stforecast.faults._runs import Runs
from stforecast.faults._wild import Range, widened


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """What a ``Watch`` knew of the rows before ``position``. Its last such row was ``stop - 1``."""

    position: int
    stop: int
    range: Range
    runs: Runs
    peaks: Peaks | None
    habits: Habits | None

    saved = (
        Field("position", int),
        Field("stop", int),
        Field("range", Range),
        Field("runs", Runs),
        Field("peaks", Peaks, optional=True),
        Field("habits", Habits, optional=True),
    )

    def with_series(self, count: int) -> Self:
        return replace(
            self,
            range=widened(self.range, count),
            runs=widened(self.runs, count),
            peaks=self.peaks and widened(self.peaks, count),
            habits=self.habits and widened(self.habits, count),
        )
