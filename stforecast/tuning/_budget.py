"""The budget of a search: seconds, or else a fixed amount of work."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

_WORK_SECONDS = 100  # a budget in work has the sample sizes of this many


@dataclass
class Budget:
    max_time: float | None
    started: float
    bar: Any

    @property
    def spent(self) -> float:
        """The share of the time. A budget in work is never spent."""
        return 0.0 if self.max_time is None else (time.monotonic() - self.started) / self.max_time

    def seconds(self, share: float) -> float | None:
        return None if self.max_time is None else max(share * self.max_time, 1e-3)

    def deadline(self, share: float) -> float | None:
        return None if self.max_time is None else self.started + share * self.max_time

    def share_of(self, seconds: float) -> float:
        return 0.0 if self.max_time is None else seconds / self.max_time

    def size(self, per_second: float, least: int, most: int) -> int:
        """The size of a sample that grows with the budget."""
        return int(np.clip(per_second * (self.max_time or _WORK_SECONDS), least, most))

    def show(self, progress: float) -> None:
        """``progress`` is how far the work has come, which counts if the clock is behind it."""
        self.bar.update(max(min(max(self.spent, progress), 0.99) - self.bar.n, 0))
