"""A parameter such as ``holidays=holidays.US()``, saved without pickle.

A fitted model forecasts from the dates that it has listed. The calendar is for a later ``fit``.
"""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np

from stforecast.common import DamagedError, ensure
from stforecast.data import calendar_for, days_of
from stforecast.persistence._values import RefusedError

_OPTIONS = ("subdiv", "observed", "expand", "language", "categories")
_YEARS = range(1950, 2101)  # the package ends in 2100, and few sensors are older than 1950


def describe_calendar(calendar: Any) -> tuple[str, Any]:
    """Its code and options if those give the same days again, or else the days themselves.

    They do not for a sum of calendars, a user's subclass or an option of one country.
    """
    days = days_of(calendar, _YEARS)
    code = getattr(calendar, "market", None) or getattr(calendar, "country", None)
    options = {name: getattr(calendar, name) for name in _OPTIONS}
    description = [code, options, sorted(calendar.years), dict(calendar.items())]
    with suppress(RefusedError, DamagedError):
        if isinstance(code, str):
            again = rebuilt_calendar(*description)
            if np.array_equal(days_of(again, _YEARS), days):
                return "holidays", description
    return "times", [days.astype("M8[D]").astype("M8[s]").astype(np.int64), "s", None, None]


def rebuilt_calendar(code: Any, options: Any, years: Any, entries: Any) -> Any:
    """The calendar with the years that it had filled in, and the days that the user had changed."""
    is_sound = (
        isinstance(code, str)
        and set(options) == set(_OPTIONS)
        and all(type(year) is int for year in years)
        and all(type(day) is datetime.date and type(name) is str for day, name in entries.items())
    )
    ensure(is_sound, "a calendar of holidays is not valid")
    try:
        calendar = calendar_for(code, **options)
    except (NotImplementedError, ValueError) as error:
        raise RefusedError(
            f"The file names a calendar that the installed holidays package lacks ({error}). "
            "Upgrade that package."
        ) from error
    calendar.years.update(years)
    dict.update(calendar, entries)  # the calendar's own method would fill in years
    return calendar
