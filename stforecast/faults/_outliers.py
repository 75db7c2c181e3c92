"""The outlier rule: spikes and error codes, which lie far outside a series' range so far.

A reading is an **error code** if it is one of the numbers that loggers write for "no reading", and
the series jumped out of its range to reach it. Any other reading is an **outlier** if it lies
further from the range than ``_ranges.py`` tolerates. An outlier is still taken as real if

- other sensors jump with it (``_neighbours.py``),
- it goes on for several readings, and so is a new level (``_confirm_new_levels``), or
- the series had a similar peak one seasonal period before (``_peaks.py``).

An outlier that remains is an outage if it is zero, an error code if it exactly repeats the outlier
before it, and otherwise a spike.

Each accepted reading may widen the range by which the next is judged, so the rule is sequential.
To be fast, it first finds the few rows that might hold a fault, and loops over those alone.

All thresholds here were set by hand.
"""

from dataclasses import dataclass, replace

import numpy as np

from stforecast.common import ERROR_CODES
from stforecast.faults._chunk import Chunk
from stforecast.faults._kinds import Kind
from stforecast.faults._neighbours import SensorNetwork, find_shared_jumps
from stforecast.faults._peaks import Peaks
from stforecast.faults._ranges import LONE_DISTANCE, Deviation, Ranges

# Compared in single precision, so that 999.9 is also found in data that was stored as float32.
_ERROR_CODES = np.array(ERROR_CODES).astype(np.float32)
# A series that creeps up to a number such as 999 is measuring it. A code comes by a jump.
_MIN_JUMP_TO_CODE = 0.5  # widths from the last reading
# Codes such as 99 and 255 are also plausible readings, so they must lie well outside the range.
_MAX_PLAUSIBLE_CODE = 1000
_MIN_DISTANCE_OF_PLAUSIBLE_CODE = 1  # widths
# The first readings have no range to be judged by. There, only the large codes count: those above
# _MAX_PLAUSIBLE_CODE, and those from -999 down, since -1 or -99 may be readings.
_MIN_READINGS_FOR_RANGE = 3
_FIRST_LARGE_NEGATIVE_CODE = -999

# The outlier with this number in a row is accepted as a new level. A longer wait masks longer
# bursts of spikes, but also more of a real jump, which the forecasts then follow later.
_NEW_LEVEL_STREAK = 3
# An extreme jump is less likely to be real, and does more harm if it is not, so it waits longer.
_EXTREME_NEW_LEVEL_STREAK = 12
_EXTREME_DISTANCE = 20  # widths
_MIN_READINGS_FOR_EXTREME = 48  # with a shorter history, the range may just be too narrow

# A series that repeats this share of its readings, such as a tariff, may well repeat a new level.
_OFTEN_REPEATING_SHARE = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class _Findings:
    """What is suspect in one row. All are boolean arrays of shape ``(series,)``.

    Attributes
    ----------
    is_known_code
        The reading is one of ``ERROR_CODES``, and is not plausible as a measurement.
    is_outlier
        It is any other reading too far from the range, and other sensors do not confirm it.
    is_repeated_outlier
        It is an outlier that equals the one just before it, in a series that seldom repeats. That
        is how an error code looks that is not on the list.
    """

    is_known_code: np.ndarray
    is_outlier: np.ndarray
    is_repeated_outlier: np.ndarray

    def kinds(self, readings: np.ndarray) -> np.ndarray:
        """The ``Kind`` of each of the row's readings. A later line overrides an earlier one."""
        kinds = np.zeros(len(readings), np.int8)
        kinds[self.is_outlier] = Kind.SPIKE
        kinds[self.is_known_code | self.is_repeated_outlier] = Kind.ERROR_CODE
        kinds[self.is_outlier & (readings == 0)] = Kind.OUTAGE
        return kinds


def mark_outliers(
    chunk: Chunk,
    ranges: Ranges,
    peaks: Peaks | None,
    network: SensorNetwork,
    periods: tuple[int, ...],
) -> None:
    """Mark the outliers of the next rows: spikes, error codes, and zeros far outside the range.

    Parameters
    ----------
    chunk : Chunk
    ranges : Ranges
        They are updated with the readings that pass.
    peaks : Peaks or None
        They are updated with the spikes. With ``None``, no peak is recognized as recurring.
    network : SensorNetwork
    periods : tuple of int
        The seasonal periods, in steps, with which a peak may recur.
    """
    next_row = 0
    for row in _suspect_rows(chunk.readings, ranges):
        ranges.accept(chunk.readings[next_row:row])
        readings = chunk.readings[row]
        deviation = ranges.measure(readings, network.n_features)
        findings = _examine(readings, deviation, ranges, network)
        findings = _confirm_new_levels(findings, readings, deviation, ranges)
        kinds = findings.kinds(readings)
        is_recurring = is_confirmed = np.zeros(len(readings), bool)
        if peaks is not None:
            is_recurring, is_confirmed = _find_recurring_peaks(
                kinds, readings, ranges, peaks, chunk.start + row, periods
            )
        kinds[is_recurring] = Kind.NONE
        chunk.mark_row(row, kinds)
        passed = chunk.readings[row]
        is_left_out = np.where(is_recurring, ~is_confirmed, ranges.find_lone(passed, deviation))
        ranges.accept_row(passed, is_left_out)
        if is_left_out.any():
            chunk.limited_ranges[row] = ranges.low, ranges.high
        next_row = row + 1
    ranges.accept(chunk.readings[next_row:])


def mark_outliers_out_of_order(chunk: Chunk, ranges: Ranges, network: SensorNetwork) -> None:
    """Mark the spikes and error codes of old rows, each by itself. The ranges do not change."""
    is_in_range = (chunk.readings >= ranges.low) & (chunk.readings <= ranges.high)
    is_suspect = ~is_in_range & ~np.isnan(chunk.readings)
    for row in np.flatnonzero(is_suspect.any(axis=1)).tolist():
        readings = chunk.readings[row]
        deviation = ranges.measure(readings, network.n_features)
        findings = _examine(readings, deviation, ranges, network)
        chunk.mark_row(row, findings.kinds(readings))


def _suspect_rows(readings: np.ndarray, ranges: Ranges) -> list[int]:
    """The rows of ``(time, series)`` that might hold an outlier, an error code or a lone reading.

    A range only grows within a chunk, so a reading that is near it now will also be near it when
    its turn comes. The comparisons are negated so that a series without a range is suspect too.
    """
    lowest, highest = np.fmin.reduce(readings), np.fmax.reduce(readings)
    stays_in_range = (lowest >= ranges.low) & (highest <= ranges.high)
    series = np.flatnonzero(~stays_in_range & ~np.isnan(lowest))
    if len(series) == 0:
        return []
    values, low, high = readings[:, series], ranges.low[series], ranges.high[series]
    overshoot = np.maximum(values - high, low - values)
    is_near = overshoot <= LONE_DISTANCE * (high - low)
    is_suspect = ~is_near & ~np.isnan(values)
    is_outside = overshoot > 0
    is_suspect[is_outside] |= _is_on_code_list(values[is_outside])
    return np.flatnonzero(is_suspect.any(axis=1)).tolist()


def _examine(
    readings: np.ndarray, deviation: Deviation, ranges: Ranges, network: SensorNetwork
) -> _Findings:
    """Find the error codes and the outliers of one row, of shape ``(series,)``."""
    is_known_code = _find_known_codes(readings, deviation, ranges)
    is_outlier = (deviation.distance > deviation.tolerance) & ~is_known_code
    is_outlier &= ~find_shared_jumps(readings, deviation, is_outlier, network)
    repeats_outlier = (ranges.streak != 0) & (readings == ranges.last_outlier)
    seldom_repeats = ranges.n_repeats < _OFTEN_REPEATING_SHARE * ranges.count
    return _Findings(
        is_known_code=is_known_code,
        is_outlier=is_outlier,
        is_repeated_outlier=is_outlier & repeats_outlier & seldom_repeats,
    )


def _is_on_code_list(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # a huge reading becomes infinity, which is no code
        return np.isin(values.astype(np.float32), _ERROR_CODES)


def _find_known_codes(readings: np.ndarray, deviation: Deviation, ranges: Ranges) -> np.ndarray:
    """Which readings of ``(series,)`` are on the list of error codes, and are no measurements."""
    is_on_list = _is_on_code_list(readings)
    if not is_on_list.any():
        return is_on_list
    is_outside = (deviation.side != 0) & ~np.isnan(deviation.width)
    is_near_last = np.abs(readings - ranges.last) <= _MIN_JUMP_TO_CODE * deviation.width
    is_implausible = (readings < 0) | (readings > _MAX_PLAUSIBLE_CODE)
    is_far = deviation.distance > _MIN_DISTANCE_OF_PLAUSIBLE_CODE
    by_range = is_outside & ~is_near_last & (is_implausible | is_far)
    by_size = (readings <= _FIRST_LARGE_NEGATIVE_CODE) | (readings > _MAX_PLAUSIBLE_CODE)
    has_range = ranges.count >= _MIN_READINGS_FOR_RANGE
    return is_on_list & np.where(has_range, by_range, by_size)


def _confirm_new_levels(
    findings: _Findings, readings: np.ndarray, deviation: Deviation, ranges: Ranges
) -> _Findings:
    """The findings without the outliers that have gone on long enough to be a new level.

    A *streak* counts a series' consecutive outliers on one side of its range. For the outliers that
    remain, this updates ``ranges.streak`` and ``ranges.last_outlier``. ``readings`` is one row.

    A repeated outlier neither extends a streak nor ends it: an error code may last for any time.
    """
    is_on_same_side = np.sign(ranges.streak) == deviation.side
    streak = np.where(is_on_same_side, ranges.streak, 0)
    streak = np.where(findings.is_repeated_outlier, streak, streak + deviation.side)

    has_history = ranges.count > _MIN_READINGS_FOR_EXTREME
    is_extreme = has_history & (deviation.distance > _EXTREME_DISTANCE)
    needed = np.where(is_extreme, _EXTREME_NEW_LEVEL_STREAK, _NEW_LEVEL_STREAK)
    is_new_level = (np.abs(streak) >= needed) & ~findings.is_repeated_outlier

    is_outlier = findings.is_outlier & ~is_new_level
    ranges.streak = np.where(is_outlier, streak, ranges.streak)
    ranges.last_outlier = np.where(is_outlier, readings, ranges.last_outlier)
    return replace(findings, is_outlier=is_outlier)


def _find_recurring_peaks(
    kinds: np.ndarray,
    readings: np.ndarray,
    ranges: Ranges,
    peaks: Peaks,
    position: int,
    periods: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """Record the spikes of one row in ``peaks``, and find those that recur.

    A drop to zero may recur too, as at a nightly stop. Returns whether each series has a peak that
    recurs, and whether that is confirmed. Both are ``(series,)``, like ``kinds`` and ``readings``.
    """
    is_recurring, is_confirmed = np.zeros((2, len(readings)), bool)
    series = np.flatnonzero((kinds == Kind.SPIKE) | (kinds == Kind.OUTAGE))
    if len(series):
        heights = readings[series] - ranges.mean[series]
        is_recurring[series], is_confirmed[series] = peaks.recur(
            series, heights, position=position, periods=periods
        )
        peaks.record(series, heights, position=position)
    return is_recurring, is_confirmed
