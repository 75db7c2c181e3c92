"""Whether the level of the readings has drifted.

The readings are averaged over *blocks*, usually weeks, which takes out the daily and weekly cycles.
Each boundary between two blocks is then tried as a change point: the mean of up to a year of blocks
after it is compared with the mean of up to a year before it. A change counts if it is large, if it
stands out from the scatter of the blocks, and if another year does not show it to be the season.
Of those that count, the one that explains most variance is reported, as in the first step of binary
segmentation.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from stforecast.cli._network import is_signed, network_mean
from stforecast.data import TimeGrid

# These were set by hand. They trade missing a small or recent change against false alarms.
_FEWEST_BLOCKS = 4  # fewer say too little of the usual scatter
_SMALLEST_CHANGE = 0.15  # as a share of the mean absolute reading
_STANDARD_DEVIATIONS = 2  # of the blocks, by which the two levels must differ
_STANDARD_ERRORS = 3  # of the difference, on top of that; this matters for a few blocks
_FULL_BLOCK = 0.8  # of a node's usual count of readings; with fewer, cycles would bias the mean
_BLOCKS_WITHOUT_CALENDAR = 50  # about as many as the weeks of a year
_DAYS_IN_WEEK = 7


@dataclass(frozen=True)
class Change:
    """The blocks from ``start`` to ``at`` have one mean, and those on to ``stop`` another."""

    start: int
    at: int
    stop: int
    before: float
    after: float


@dataclass(frozen=True)
class Drift:
    """The levels of one feature's series, and their changes.

    Attributes
    ----------
    levels : DataFrame of shape (block, series)
        Labelled by each block's first time.
    network : Series of shape (block,)
    block : str
        What a block is, in words.
    change : Change or None
        That of the network.
    by_series : list of Change or None
    is_signed : bool
        Whether readings can be negative.
    may_be_season : bool
        Whether the data is too short to tell a yearly cycle from the network's change.
    """

    levels: pd.DataFrame
    network: pd.Series
    block: str
    change: Change | None
    by_series: list[Change | None]
    is_signed: bool
    may_be_season: bool

    @classmethod
    def of(cls, y: pd.DataFrame, grid: TimeGrid, cycles: tuple[int, ...]) -> Self:
        length, block = _block(len(y), grid, cycles)
        levels = _block_means(y, length)
        network = network_mean(levels)
        year = round(grid.year_length / length)
        sizes = y.abs().mean()
        change = _largest_change(network.to_numpy(float), sizes.mean(), year)
        by_series = [
            _largest_change(level, size, year)
            for level, size in zip(levels.to_numpy(float).T, sizes, strict=True)
        ]
        may_be_season = len(levels) <= year
        return cls(levels, network, block, change, by_series, is_signed(y), may_be_season)

    @property
    def can_tell(self) -> bool:
        return bool(self.network.count() >= _FEWEST_BLOCKS)


def _block(n_rows: int, grid: TimeGrid, cycles: tuple[int, ...]) -> tuple[int, str]:
    """The steps of a block, and its name."""
    if grid.day_length:
        return _DAYS_IN_WEEK * grid.day_length, "week"
    short_cycles = [cycle for cycle in cycles if cycle < (grid.year_length or np.inf) / 2]
    cycle = max(short_cycles, default=1)
    n_cycles = 1 if grid.year_length else max(n_rows // (cycle * _BLOCKS_WITHOUT_CALENDAR), 1)
    length = cycle * n_cycles
    return length, "step" if length == 1 else f"{length} steps"


def _block_means(y: pd.DataFrame, length: int) -> pd.DataFrame:
    """Of whole blocks, the last of which ends with the data."""
    whole = y.iloc[len(y) % length :]
    blocks = whole.groupby(np.arange(len(whole)) // length)
    counts = blocks.count()
    is_full = counts >= _FULL_BLOCK * counts.where(counts > 0).median()
    return blocks.mean().where(is_full).set_axis(whole.index[::length])


def _largest_change(level: np.ndarray, size: float, year: int) -> Change | None:
    """``level`` is ``(block,)``. ``year`` is the blocks of a year, or 0 without a calendar."""
    if np.count_nonzero(~np.isnan(level)) < _FEWEST_BLOCKS:
        return None
    reach = year if year >= _FEWEST_BLOCKS else len(level)
    at = np.flatnonzero(~np.isnan(level))[1:]
    start, stop = np.maximum(at - reach, 0), np.minimum(at + reach, len(level))
    with np.errstate(divide="ignore", invalid="ignore"):  # a span may be empty
        n_before, before, squares_before = _moments(level, start, at)
        n_after, after, squares_after = _moments(level, at, stop)
        difference = after - before
        scatter = np.sqrt((squares_before + squares_after) / (n_before + n_after - 2))
        relative_error = np.sqrt(1 / n_before + 1 / n_after)
        by_chance = scatter * (_STANDARD_DEVIATIONS + _STANDARD_ERRORS * relative_error)
        needed = np.maximum(by_chance, _SMALLEST_CHANGE * size)
        counts = (np.abs(difference) > needed) & (n_before + n_after >= _FEWEST_BLOCKS)
        if year:
            # Set each side against the same blocks of the other side's year, where there are any.
            _, year_earlier, _ = _moments(level, start, stop - year)
            _, year_later, _ = _moments(level, start + year, stop)
            yearly_difference = (year_later - year_earlier) * np.sign(difference)
            counts &= ~(yearly_difference <= needed)
        strength = np.abs(difference) / relative_error
    if not counts.any():
        return None
    best = np.where(counts, strength, 0).argmax()
    return Change(int(start[best]), int(at[best]), int(stop[best]), before[best], after[best])


def _moments(
    level: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each span of blocks: their count, their mean, and the sum of their squared deviations."""
    start = start.clip(0, len(level))
    stop = stop.clip(start, len(level))

    def sums(values: np.ndarray) -> np.ndarray:
        running = np.concatenate([[0], np.nancumsum(values)])
        return running[stop] - running[start]

    count = sums(~np.isnan(level))
    mean = sums(level) / count
    return count, mean, np.maximum(sums(level**2) - count * mean**2, 0)
