"""The reader's arguments, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas.tseries.frequencies import to_offset

from stforecast.common import check_choice
from stforecast.readers._dates import DateOrder

_MERGES = ("mean", "sum", "first", "last", "min", "max")


@dataclass(frozen=True)
class Options:
    """See ``read_series``."""

    time: Any = None
    node: Any = None
    feature: str | None = None
    value: Any = None
    across: bool | None = None
    duplicates: str | None = None
    na_values: Any = None
    freq: Any = None
    aggregate: str | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    tz: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None
    elsewhere: tuple[str, ...] = ()  # columns that another call reads, and so are not left out
    covariates: bool = False  # then flags, and yes and no, count as readings

    def __post_init__(self) -> None:
        check_choice("duplicates", self.duplicates, (None, *_MERGES))
        check_choice("aggregate", self.aggregate, (None, *_MERGES, "median", "count"))
        if self.aggregate and self.freq is None:
            raise ValueError("aggregate needs a step to gather the rows in, such as freq='h'.")
        if self.freq is not None:
            try:
                valid = to_offset(self.freq).n > 0
            except (ValueError, TypeError, OverflowError):
                valid = False
            if not valid:
                raise ValueError(
                    f"freq={self.freq!r} is no step. Use one such as 's', '15min', 'h', 'D', 'W' "
                    "or 'MS' for months."
                )

    @property
    def date_order(self) -> DateOrder:
        return DateOrder(self.dayfirst, self.yearfirst)

    @property
    def missing(self) -> tuple[list[float], list[str]]:
        """The numbers and the words of ``na_values``."""
        given = [] if self.na_values is None else self.na_values
        numbers, words = [], []
        for item in [given] if np.isscalar(given) else given:
            try:
                number = float(str(item).replace(",", "."))
            except ValueError:
                number = np.nan
            if np.isfinite(number):
                numbers.append(number)
            else:
                words.append(str(item).strip())
        return numbers, words
