"""Public holidays, by a region's code or as the user's own dates."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from stforecast.common import Field, ensure

_YEARS_AHEAD = 60  # for which a calendar object of the holidays package is listed


@dataclass(frozen=True, eq=False)
class Holidays:
    """A code is looked up when it is needed, so a saved model knows the holidays of any year."""

    code: str | None
    days: np.ndarray  # since 1970

    saved = (Field("code", str, optional=True), Field("days", shape=(None,), dtype="i"))

    def check(self) -> None:
        ensure(self.code is None or _of_year(self.code, 2000) is not None, "unknown holidays")

    @classmethod
    def of(cls, given: Any, first_year: int) -> Self:
        if isinstance(given, str) and not given[:1].isdigit():
            _of_year(given, first_year)
            return cls(given, np.zeros(0, np.int64))
        if hasattr(given, "get_list"):  # it fills in a year when it is asked about that
            for year in range(first_year - 1, first_year + _YEARS_AHEAD):
                given.get(f"{year}-01-01")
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
        return cls(None, np.unique(dates.astype(np.int64)))

    def on(self, days: np.ndarray) -> np.ndarray:
        """Whether each of these days since 1970 is a holiday."""
        if self.code is None:
            return np.isin(days, self.days)
        first, last = np.array([days.min(), days.max()], "M8[D]").astype("M8[Y]").astype(int) + 1970
        known = [_of_year(self.code, year) for year in range(first, last + 1)]
        return np.isin(days, np.concatenate(known))


@lru_cache(maxsize=1024)
def _of_year(code: str, year: int) -> np.ndarray:
    import holidays  # slow, and seldom needed

    country, _, region = code.upper().partition("-")
    regions = holidays.list_supported_countries().get(country) if country.isalpha() else None
    if regions is None:
        raise ValueError(
            f"holidays={code!r} names no known country. Use its ISO code, as in 'US', with a "
            "region if you like, as in 'ES-MD', or pass the dates."
        )
    known = {name.upper(): name for name in regions}
    if region and region not in known:
        raise ValueError(
            f"holidays={code!r} names no region of {country}. It has {', '.join(regions)}."
        )
    found = holidays.country_holidays(country, subdiv=known.get(region), years=int(year))
    return np.array(sorted(found), "M8[D]").astype(np.int64)
