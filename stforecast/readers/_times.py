"""Times as people write them."""

import re
import warnings
from typing import NoReturn

import numpy as np
import pandas as pd

_CLOCK = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)?"
_TAIL = rf"(?P<tail>(,? +|T|_)({_CLOCK}|\d\d)( ?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?))?)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.]\d\d?[-/.]\d\d?|-\d\d|\d{{4}}(?=[T ])){_TAIL}", re.I)
_YEAR_LAST = re.compile(
    rf"(?P<a>\d\d?)(?P<s>[-/.])(?P<b>\d\d?)(?P=s)(?P<y>\d{{4}}|\d\d){_TAIL}", re.I
)
_NAMED = re.compile(
    rf"(\w+,? )?(\d\d?\.?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} (\d\d?,? )?\d{{4}}){_TAIL}", re.I
)
_ZONED = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", re.I)


def is_time(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (_YEAR_FIRST, _YEAR_LAST, _NAMED))


def is_clock(cell: str) -> bool:
    return bool(re.fullmatch(_CLOCK, cell, re.I))


def parse_times(column: pd.Series, name: str, dayfirst: bool | None) -> pd.Index:
    """Dates and times, or whole numbers that count steps."""
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    codes, uniques = pd.factorize(column.astype(object), use_na_sentinel=False)
    texts = pd.Series([str(x) for x in uniques], dtype=object)

    def refuse(code: int, problem: str) -> NoReturn:
        line = column.index[np.argmax(codes == code)]
        raise ValueError(f"{name}, line {line}: the time {texts[code]!r} {problem}")

    if (days := _spreadsheet_days(texts, str(column.name))) is not None:
        return days[codes]
    whole = texts.str.fullmatch(r"-?\d{1,18}(\.0+)?")
    fits = whole if whole.mean() > 0.5 else texts.map(is_time)
    if not fits.all():
        refuse(
            int(fits.argmin()), "cannot be read. Write it like 2024-01-31 14:00, or drop the row."
        )
    if whole.all():
        return _from_whole_numbers(texts.str.split(".").str[0].astype(np.int64))[codes]

    parts = texts.str.extract(f"^{_YEAR_LAST.pattern}$", flags=re.I).dropna(subset="a")
    if len(parts):
        dayfirst = _day_comes_first(parts) if dayfirst is None else dayfirst
        if dayfirst is None:
            code = (parts.a.astype(int) != parts.b.astype(int)).idxmax()
            refuse(code, "may have the day or the month first. Set dayfirst to true or false.")
    written = texts.copy()
    written[parts.index] = _year_first(parts, bool(dayfirst))
    zoned = written.str.contains(_ZONED.pattern.replace("(", "(?:"), flags=re.I)
    if zoned.any() and not zoned.all():
        refuse(
            int((zoned != (zoned.mean() > 0.5)).argmax()), "differs from the rest in having a zone."
        )
    times = _to_datetime(written, utc=bool(zoned.any()))
    if times.hasnans:
        refuse(int(times.isna().argmax()), "does not exist. Correct it, or set dayfirst.")
    if zoned.any():
        offsets = {pd.Timestamp(x).tz for x in written.iloc[:: max(len(written) // 500, 1)]}
        if len(offsets) == 1:
            times = times.tz_convert(offsets.pop())
    return times[codes]


def _spreadsheet_days(texts: pd.Series, header: str) -> pd.DatetimeIndex | None:
    """Dates that lost their format, from 1982 to 2064. Whole ones might as well count steps."""
    if not texts.str.fullmatch(r"[345]\d{4}([.,]\d+)?").all():
        return None
    days = texts.str.replace(",", ".").astype(float)
    if (days % 1 == 0).all() and not re.search("date|datum", header, re.I):
        return None
    seconds = pd.to_timedelta((days * 86_400).round().astype(np.int64), unit="s")
    return pd.DatetimeIndex(pd.Timestamp("1899-12-30") + seconds).as_unit("us")


def _to_datetime(texts: pd.Series, utc: bool) -> pd.DatetimeIndex:
    midnight = texts.str.contains(r"[ T]24:00")  # the end of that day
    texts = texts.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    times = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=utc).dt.as_unit("us")
    if (rest := times.isna()).any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Left to itself, the lenient parser would swap an impossible month with the day.
            rest &= ~texts.str.match(r"\d{4}[-/.](?:1[3-9]|[2-9]\d)")
            times[rest] = pd.to_datetime(texts[rest], format="mixed", errors="coerce", utc=utc)
    return pd.DatetimeIndex(times + pd.to_timedelta(midnight.astype(int), unit="D")).as_unit("us")


def _year_first(parts: pd.DataFrame, dayfirst: bool) -> pd.Series:
    day, month = (parts.a, parts.b) if dayfirst else (parts.b, parts.a)
    year = parts.y.map(lambda y: y if len(y) == 4 else ("20" if y < "69" else "19") + y)
    tail = parts["tail"].fillna("").str.replace(r"^(,? +|T|_)", " ", regex=True)
    return year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + tail


def _day_comes_first(parts: pd.DataFrame) -> bool | None:
    a, b = parts.a.astype(int), parts.b.astype(int)
    if (a > 12).any() or (b > 12).any():
        return bool((a > 12).sum() >= (b > 12).sum())
    if (parts.s == ".").all() or (a == b).all():
        return True
    # Several readings a day run on over midnight, so their days follow each other.
    if parts["tail"].nunique() > 1:
        for dayfirst in True, False:
            days = _to_datetime(_year_first(parts.assign(tail=""), dayfirst), False).unique()
            if (days.max() - days.min()).days == len(days) - 1:
                return dayfirst
    return None


def _from_whole_numbers(numbers: pd.Series) -> pd.Index:
    """20240131, 2024013114, seconds or milliseconds since 1970, or else steps."""
    for digits, layout in (8, "%Y%m%d"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S"):
        if (numbers // 10 ** (digits - 4)).between(1900, 2100).all():
            times = pd.to_datetime(numbers.astype(str), format=layout, errors="coerce")
            if not times.hasnans:
                return pd.DatetimeIndex(times).as_unit("us")
    for unit, factor in ("s", 1), ("ms", 1000):
        if numbers.between(3e8 * factor, 4.2e9 * factor).all():
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit, utc=True)).as_unit("us")
    return pd.Index(numbers)
