"""Runs of one value that a series would not produce by itself: stuck sensors, and outages."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stforecast.common import Field
from stforecast.faults._counting import filled_from, sum_since
from stforecast.faults._habits import Habits
from stforecast.faults._kinds import OUTAGE, STUCK

_SURPRISE = 14.0  # the negative logarithm of the chance of a run that counts as stuck
_SLOW_PATIENCE = 10  # a slow series may repeat so many times as long, but not for ever
_LEAST_REPEATS, _LEAST_CHANGES = 3, 24
# Evidence that zeros are an outage: what is needed, the most of one step, and that of a step
# whose past is too irregular to expect anything.
_ENOUGH, _MOST, _AGAINST = 12, 6, -3
_RARE, _UNUSUAL = 300, 4  # with so many changes for each one to zero, a zero is this evidence
_LOCKED = 10**9


@dataclass(eq=False)
class Runs:
    """Each series' present run, and how often its values have changed and repeated."""

    value: np.ndarray
    repeats: np.ndarray
    changes: np.ndarray
    repeated: np.ndarray  # the changes that a repeat followed
    zeros: np.ndarray  # the changes to zero
    evidence: np.ndarray

    saved = tuple(
        Field(name, shape=("series",), gaps=True)
        for name in ("value", "repeats", "changes", "repeated", "zeros", "evidence")
    )

    @classmethod
    def blank(cls, size: int) -> "Runs":
        return cls(np.full(size, np.nan), *np.zeros((5, size)))

    def scan(
        self,
        rows: np.ndarray,
        kinds: np.ndarray,
        limits: tuple[np.ndarray, np.ndarray],
        expected: Callable[[np.ndarray, np.ndarray], np.ndarray],
        longest_outage: int,
        habits: Habits | None,
    ) -> None:
        """Mark ``(time, series)``. ``limits`` is the range before these rows.

        ``expected`` gives the readings of like steps for some rows and series, ``(lag, cell)``.
        """
        seen, filled = ~np.isnan(rows), filled_from(self.value, rows)
        same = rows == filled[:-1]
        change, active = seen & ~same, np.flatnonzero(same.any(0) | (rows == 0).any(0))
        is_slow = np.zeros(rows.shape, bool)
        if habits is not None:
            is_slow = habits.is_slow(np.where(change, np.abs(rows - filled[:-1]), np.nan))
        moved = change.any(0)
        repeats, evidence = self.repeats * ~moved, self.evidence * ~moved
        repeated = self.repeated.copy()
        if len(active):
            values, starts = rows[:, active], change[:, active]
            falls = starts & (values == 0)
            run = sum_since(same[:, active], starts, self.repeats[active])
            twice = self.repeated[active] + (same[:, active] & (run == 1)).cumsum(0)
            changes = self.changes[active] + starts.cumsum(0)
            low, high = (
                f(f.accumulate(values), x[active])
                for f, x in zip((np.fmin, np.fmax), limits, strict=True)
            )
            # Repeats cluster, so a run goes on more easily than it starts: hence the root.
            per_repeat = np.log((changes + 1) / (twice + 0.5)) / 2
            shortest = np.maximum(np.floor(_SURPRISE / per_repeat.clip(1e-9)) + 1, _LEAST_REPEATS)
            shortest[is_slow[:, active]] *= _SLOW_PATIENCE
            stuck = same[:, active] & (run >= shortest) & (changes >= _LEAST_CHANGES)
            stuck &= (values > low) & (values < high)  # a floor or a ceiling may last
            evidence_of, ordinary = np.zeros(values.shape), np.zeros(values.shape, bool)
            if len((zeros := np.nonzero(values == 0))[0]):
                like, before = expected(zeros[0], active[zeros[1]]), filled[:-1, active][zeros]
                evidence_of[zeros] = _evidence(like, before, high[zeros])
                ordinary[zeros] = 2 * (like == 0).sum(0) > (~np.isnan(like)).sum(0)
            unusual = (values == 0) & (changes > _RARE * (self.zeros[active] + falls.cumsum(0)))
            evidence_of[unusual] = np.maximum(evidence_of[unusual], _UNUSUAL)
            self.zeros = self.zeros + np.bincount(active, falls.sum(0), len(self.zeros))
            sums = _summed(evidence_of, starts, self.evidence[active], (rows > 0).sum(1))
            out = (values == 0) & (sums >= _LOCKED) & (run < longest_outage) & ~ordinary
            stuck &= ~ordinary
            if habits is not None:
                stuck &= ~habits.holds_often(active, stuck & (run == shortest), changes)
            kinds[:, active] |= np.select([out, stuck], [OUTAGE, STUCK]).astype(np.int8)
            repeats[active], repeated[active], evidence[active] = run[-1], twice[-1], sums[-1]
        self.value, self.changes = filled[-1].copy(), self.changes + change.sum(0)
        self.repeats, self.repeated, self.evidence = repeats, repeated, evidence


def _summed(
    evidence: np.ndarray, starts: np.ndarray, carried: np.ndarray, n_positive: np.ndarray
) -> np.ndarray:
    """The evidence against each run of zeros so far, or ``_LOCKED`` once it has been enough."""
    surprised = (evidence > 0).sum(1)
    evidence[(surprised >= 2) & (surprised >= n_positive)] = 0  # most of the network agrees
    sums = sum_since(evidence, starts, carried)
    return np.where(sum_since(sums >= _ENOUGH, starts, carried >= _LOCKED) > 0, _LOCKED, sums)


def _evidence(like: np.ndarray, before: np.ndarray, record: np.ndarray) -> np.ndarray:
    """How much a zero speaks of an outage, given the readings of like steps ``(lag, cell)``."""
    count = (~np.isnan(like)).sum(0)
    found = np.zeros(len(count))
    some = np.flatnonzero((count >= 3) & (2 * (like > 0).sum(0) > count))
    like, count, before = np.sort(like[:, some], axis=0), count[some], before[some]
    # One low reading among many may have been a holiday or another outage.
    low, middle = (like[at, np.arange(len(some))] for at in ((count > 5) * 1, count // 2))
    is_count = ~(np.abs(like - np.rint(like)) > 0).any(0)
    weight = np.where(is_count, np.minimum(low // 2, _MOST), _MOST)  # small counts are often zero
    weight = np.minimum(weight, 100 * low // np.fmax(record[some], middle))  # and so is a dusk
    sudden = (
        (weight == _MOST)
        & (before > 0.35 * middle)
        & (~is_count | (np.minimum(low, before) >= 4 * _ENOUGH))
    )
    found[some] = np.where(
        low >= 0.35 * middle, np.where(sudden, _ENOUGH, weight), _AGAINST * (middle >= 4 * is_count)
    )
    return found
