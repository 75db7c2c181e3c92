"""The budget of a search: seconds, or else a fixed amount of work."""

import time
from dataclasses import dataclass

import numpy as np
from tqdm.auto import tqdm

_WORK_SECONDS = 100  # a budget in work has the sample sizes of this many


@dataclass
class Budget:
    """``started`` is a time of ``time.monotonic``. Without ``max_time`` no clock has any say."""

    max_time: float | None
    started: float
    bar: tqdm

    @property
    def spent(self) -> float:
        """The share of the time. A budget in work is never spent."""
        return self.share_of(time.monotonic() - self.started)

    def share_of(self, seconds: float) -> float:
        return 0.0 if self.max_time is None else seconds / self.max_time

    def deadline(self, share: float) -> float | None:
        """The time at which that share is spent."""
        return None if self.max_time is None else self.started + share * self.max_time

    def seconds(self, share: float) -> float | None:
        """As the ``max_time`` of a model, which must be above zero."""
        return None if self.max_time is None else max(share * self.max_time, 1e-3)

    def has(self, seconds: float, until: float) -> bool:
        """Whether so many seconds are left before the share ``until`` is spent."""
        return self.spent + self.share_of(seconds) <= until

    def size(self, per_second: float, least: int, most: int) -> int:
        """The size of a sample that grows with the budget."""
        return int(np.clip(per_second * (self.max_time or _WORK_SECONDS), least, most))

    def show(self, progress: float) -> None:
        """``progress`` is how far the work has come, which counts if the clock is behind it."""
        self.bar.update(max(min(max(self.spent, progress), 0.99) - self.bar.n, 0))
