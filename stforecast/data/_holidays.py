"""Public holidays, by a code, from a calendar of the ``holidays`` package, or as the user's dates.

The package corrects its lists from release to release. So ``fit`` lists the dates once, for decades
around the data, and a model keeps them: its forecasts are then the same with every release.
"""

from dataclasses import dataclass
from datetime import MAXYEAR, MINYEAR
from typing import Any, Self

import numpy as np
import pandas as pd

from stforecast.common import Field, ensure, some
from stforecast.data._holiday_package import calendar_for, days_of, days_of_year, is_calendar

# The years that are listed around the data: for backtests on older rows, and for a model's life.
_YEARS_BEFORE, _YEARS_AFTER = 10, 60


@dataclass(frozen=True, eq=False)
class Holidays:
    """The days that a model takes for holidays.

    Attributes
    ----------
    code : str, optional
        For the years that are not listed, the installed package is asked about this code.
    days : array
        The listed holidays, in days since 1970.
    years : (int, int), optional
        The first and the last year that were listed from the package. A file of format 2 has none.
    """

    code: str | None
    days: np.ndarray
    years: tuple[int, ...] | None = None

    saved = (
        Field("code", str, optional=True),
        Field("days", shape=(None,), dtype="i"),
        Field("years", int, many=True, added=True),
    )

    def check(self) -> None:
        if self.years is not None:
            ensure(len(self.years) == 2 and self.years[0] <= self.years[1], "bad years of holidays")
        elif self.code is not None:
            calendar_for(self.code)  # every forecast will need it, so fail now if it is unknown

    @classmethod
    def of(cls, given: Any, first_year: int, last_year: int | None = None) -> Self:
        """From what the user gave, for data of these years."""
        span = first_year - _YEARS_BEFORE, (last_year or first_year) + _YEARS_AFTER
        years = range(max(span[0], MINYEAR), min(span[1], MAXYEAR) + 1)
        if isinstance(given, str) and not given[:1].isdigit():
            return cls(given, np.concatenate([days_of_year(given, year) for year in years]), span)
        if is_calendar(given):
            return cls(None, days_of(given, years), span)
        return cls(None, _own_days(given))

    def on(self, days: np.ndarray) -> np.ndarray:
        """Whether each of these days since 1970 is a holiday."""
        known = [self.days]
        if self.code is not None:
            first, last = _years_of(np.array([days.min(), days.max()])).tolist()
            for year in range(max(first, MINYEAR), min(last, MAXYEAR) + 1):
                if self.years is None or not self.years[0] <= year <= self.years[1]:
                    known.append(days_of_year(self.code, year))
        return np.isin(days, np.concatenate(known))

    def missing_years_text(self) -> str | None:
        """A warning, if the package has no holiday in some of the data's years."""
        if self.years is None:
            return None
        of_data = np.arange(self.years[0] + _YEARS_BEFORE, self.years[1] - _YEARS_AFTER + 1)
        missing = np.setdiff1d(of_data, _years_of(self.days)).tolist()
        if not missing:
            return None
        return (
            f"The holidays package has no holidays of {self.code or 'this calendar'} in "
            f"{some(missing)}, so all days there count as ordinary. Pass the dates as holidays."
        )


def _years_of(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[D]").astype("M8[Y]").astype(np.int64) + 1970


def _own_days(given: Any) -> np.ndarray:
    try:
        listed = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        if any(isinstance(day, int | float) for day in listed):
            raise TypeError("a number is no date")
        if any(isinstance(day, str) and not day[:4].isdigit() for day in listed):
            raise ValueError("a date must begin with its year")
        times = [getattr(day, "start_time", None) or pd.Timestamp(day) for day in listed]
        dates = np.array([time.date() for time in times], "M8[D]")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"holidays must be a code such as 'US' or 'ES-MD', or dates such as '2024-12-25' "
            f"({error})."
        ) from error
    return np.unique(dates.astype(np.int64))
