"""The step of an index that declares none, and may have dropped rows and a few stray ones.

If nearly all rows share one time of day, the step is one of the calendar, and the dates tell which.
Otherwise it is the elapsed time that usually lies between two rows.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from stforecast.data._zones import CLOCK_CHANGE, is_skipped

# The share of rows that a step must fit. The rest are stray, and an error then names them.
_NEARLY_ALL = 0.9
_RARE = 0.2  # a gap is rare if it has less than this share of the commonest gap's count
_SHORTEST_MONTH = 28
_HALF_MONTHS = range(10, 21)  # the days between twice-monthly dates, as from the 10th to the 20th


def common_gap(gaps: np.ndarray) -> int:
    """The smallest gap that is not rare: longer ones are dropped rows, rarer ones stray times."""
    sizes, counts = np.unique(gaps, return_counts=True)
    return int(sizes[counts >= _RARE * counts.max()][0])


def find_step(times: pd.DatetimeIndex) -> Any:
    """The pandas offset between sorted, distinct times."""
    if len(times) < 2:
        return offsets.Day()
    dates = _dates_at_usual_time(times)
    if len(dates) >= _NEARLY_ALL * len(times) and dates.is_unique:
        return _step_of_dates(dates)
    return to_offset(pd.Timedelta(common_gap(np.diff(times.asi8)), unit=times.unit))


def find_delay(times: pd.DatetimeIndex, step: Any) -> pd.Timedelta:
    """How long after the midnight of a calendar step its reading usually comes.

    That is the time of day. pandas has no step for dates such as the 5th and the 20th, so those are
    the 1st and the 16th, with a delay of four days more.
    """
    clock = times.tz_localize(None)
    if isinstance(step, offsets.SemiMonthBegin) and times.freq is None:
        early, _ = _two_usual_days(clock)
        return _usual_time(clock) + pd.Timedelta(days=early - 1)
    return _usual_time(clock)


def _usual_time(clock: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Series(clock - clock.floor("D")).mode()[0]


def _dates_at_usual_time(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The dates of the rows at the commonest time of day, or beside it if the clock skipped it."""
    clock = times.tz_localize(None)
    dates = clock.floor("D")  # normalize would infer a freq, which changes what is_month_end means
    due = dates + _usual_time(clock)
    is_usual = np.asarray(clock == due)
    if dates.is_unique:
        is_usual |= (abs(clock - due) <= CLOCK_CHANGE) & is_skipped(due, times.tz)
    return dates[is_usual]


def _step_of_dates(dates: pd.DatetimeIndex) -> Any:
    gaps = np.diff(dates.to_numpy().astype("datetime64[D]").astype(np.int64))
    days = common_gap(gaps)
    if days == 1:
        skips_weekends = (dates.day_of_week < 5).all() and gaps.sum() >= 7
        return offsets.BusinessDay() if skips_weekends else offsets.Day()
    rivals = []
    if days >= _SHORTEST_MONTH:
        months = common_gap(np.diff(dates.year * 12 + dates.month))
        if dates.is_month_start.all():
            return offsets.MonthBegin(months)
        if dates.is_month_end.all():
            return offsets.MonthEnd(months)
        if dates.day.nunique() == 1:
            return pd.DateOffset(months=months)
        kinds = offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd
        rivals = [(kind(months), dates) for kind in kinds if months]
    elif days in _HALF_MONTHS:
        rivals = _twice_monthly(dates)
    if rivals and (gaps % days).any():  # a fixed number of days does not fit
        shares = [np.mean([step.is_on_offset(date) for date in on]) for step, on in rivals]
        if max(shares) >= _NEARLY_ALL:
            return rivals[np.argmax(shares)][0]
    return offsets.Day(days)


def _twice_monthly(dates: pd.DatetimeIndex) -> list[tuple[Any, pd.DatetimeIndex]]:
    """The steps that may fit, each with the dates that would have to lie on it."""
    early, late = _two_usual_days(dates)
    rivals = []
    if early < _SHORTEST_MONTH:  # that day, and the month's last
        rivals.append((offsets.SemiMonthEnd(day_of_month=early), dates))
    if early < late <= _SHORTEST_MONTH and late - early in _HALF_MONTHS:
        without_delay = dates - pd.Timedelta(days=early - 1)
        rivals.append((offsets.SemiMonthBegin(day_of_month=late - early + 1), without_delay))
    return rivals


def _two_usual_days(dates: pd.DatetimeIndex) -> tuple[int, int]:
    """The two commonest days of the month, the earlier first."""
    commonest = dates.day.value_counts().index[:2]
    return int(commonest.min()), int(commonest.max())
