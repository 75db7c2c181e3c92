"""The days, weeks or other stretches of time that totals are taken over. They are called *bins*."""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Self

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from stforecast.common import check_count
from stforecast.data._grid import TimeGrid
from stforecast.data._zones import localized

_SHORTEST_SHARE = 0.9  # of a step, that a period of the same kind may last: February is 0.9 months
_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Bins:
    """Runs of the steps of one forecast. All arrays are ``(bin,)``.

    Attributes
    ----------
    labels : Index
        The time at which each begins.
    starts : integer array
        The place of each one's first step among the forecast's steps.
    n_steps : integer array
    is_complete : boolean array
        Whether the forecast has all steps of the bin.
    """

    labels: pd.Index
    starts: np.ndarray
    n_steps: np.ndarray
    is_complete: np.ndarray

    @classmethod
    def of(cls, freq: str | int | None, grid: TimeGrid, origin: int, steps: np.ndarray) -> Self:
        """For ascending steps after an origin.

        ``freq`` is a pandas frequency, a number of steps, or ``None`` for a bin at each step.
        """
        # With a step more at each end, it shows whether a bin goes on there.
        around = np.arange(steps[0] - 1, steps[-1] + 2)
        if freq is None or isinstance(freq, Integral):
            check_count("freq", freq, optional=True)
            length = int(freq or 1)
            first_steps = around - (around - steps[0]) % length
            labels = grid.labels(origin + first_steps)
        else:
            labels = _starts_of_periods(freq, grid, origin + around)

        bins, distinct = pd.factorize(labels)
        used, starts, n_steps = np.unique(
            bins[steps - around[0]], return_index=True, return_counts=True
        )
        is_complete = n_steps == np.bincount(bins)[used]
        return cls(distinct[used].rename("time"), starts, n_steps, is_complete)


def _starts_of_periods(freq: object, grid: TimeGrid, positions: np.ndarray) -> pd.Index:
    """For each position, the start of its period on the local clock.

    Several days, weeks or months count from the one that holds the second position, and several
    hours from that day's midnight.
    """
    if isinstance(grid.step, int):
        raise ValueError(
            f"freq={freq!r} needs an index of times, and the data has integers. Give a number of "
            "steps, such as freq=24."
        )
    unit, count = _unit_and_count(freq)
    times = grid.local_times(positions)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    clock = times.tz_localize(None)
    periods = clock.to_period(unit)
    length = (periods[1] + count).start_time - periods[1].start_time
    if length < _SHORTEST_SHARE * (times[1:] - times[:-1]).min():
        raise ValueError(f"freq={freq!r} is shorter than the data's step. Give a longer one.")

    is_part_of_day = length < count * pd.Timedelta(days=1)
    first = pd.Period(clock[1].normalize(), unit) if is_part_of_day else periods[1]
    ordinals = periods.asi8 - (periods.asi8 - first.ordinal) % count
    starts = pd.PeriodIndex.from_ordinals(ordinals, freq=unit).to_timestamp().as_unit(clock.unit)
    if length <= _HOUR:  # the hour that a clock change repeats is two bins
        return times - (clock - starts)
    return localized(starts, times.tz)


def _unit_and_count(freq: object) -> tuple[offsets.BaseOffset, int]:
    """pandas names a month "M" as a period, but "MS" or "ME" in resample. Both are taken."""
    for parse in pd.PeriodDtype, _period_of_offset:
        with suppress(TypeError, ValueError, AttributeError):
            offset = parse(freq).freq
            if offset.n > 0:
                return offset.base, offset.n
    raise ValueError(
        f"freq={freq!r} is not known. Use 'D' for days, 'W' for weeks, 'M' for months, hours "
        "such as '6h', or a number of steps."
    )


def _period_of_offset(freq: object) -> pd.PeriodDtype:
    """A period is named by its last month, and an offset such as "QS-JAN" by its first."""
    offset = to_offset(freq)
    if isinstance(offset, offsets.MonthBegin):
        offset = offsets.MonthEnd(offset.n)
    elif isinstance(offset, offsets.QuarterBegin):
        offset = offsets.QuarterEnd(offset.n, startingMonth=offset.startingMonth - 1 or 12)
    elif isinstance(offset, offsets.YearBegin):
        offset = offsets.YearEnd(offset.n, month=offset.month - 1 or 12)
    return pd.PeriodDtype(offset)
