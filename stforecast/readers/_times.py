"""Times as people write them."""

import re
import warnings
from datetime import datetime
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
    rf"(\w+,? )?(\d\d?\.?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} (\d\d?,? )?\d{{4}}"
    rf"|\d{{4}}[- ]{_MONTH}[- ]\d\d?){_TAIL}",
    re.I,
)
_ZONED = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", re.I)


_DOTTED = re.compile(r"(\d\d?)\.(\d\d)\.(\d\d)")
_REWRITES = [
    (re.compile(pattern, re.I), new)
    for pattern, new in (
        (r" ?\([A-Z/]{3,9}\)", ""),  # the name of a zone
        (r"( +(-|–|to|bis) +|/(?=\d{4}-))\d.*", ""),
        (r"(?<=\d[ T])(\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1:\2:\3"),
        (r"(?<=\d\d[ T])(\d\d?)\.(\d\d)$", r"\1:\2"),
        (r"^(\d{4})M(\d\d)$", r"\1-\2"),
        (r"^(\d{4})[- ]?Q([1-4])$", lambda m: f"{m[1]}-{3 * int(m[2]) - 2:02}"),
    )
]
_DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y %b %d", "%d-%b-%Y", "%d-%b-%y"]
_DATES += [
    layout.replace("%b", month)
    for month in ("%b", "%B")
    for layout in ("%d %b %Y", "%b %d %Y", "%b %d, %Y")
]
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", " %I:%M%p"]


def _usual(cell: str) -> str:
    """An interval as its start, and a rare spelling as the usual one."""
    for pattern, new in _REWRITES:
        cell = pattern.sub(new, cell)  # type: ignore[call-overload]
    return cell


def is_time(cell: str) -> bool:
    return len(cell) < 80 and (_is_usual(cell) or _is_usual(_usual(cell)))


def _is_usual(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (_YEAR_FIRST, _YEAR_LAST, _NAMED))


def is_clock(cell: str) -> bool:
    """A time of day, or a span of the day."""
    return bool(re.fullmatch(rf"{_CLOCK}( ?(-|–|to) ?{_CLOCK})?", cell, re.I))


def is_dotted_clock(cells: list[str]) -> bool:
    """18.00.00 is no date, which settles it for 10.10.10 in the same column."""
    found = [[*map(int, match.groups())] for cell in cells if (match := _DOTTED.fullmatch(cell))]
    clocks = [(h, m) for h, m, s in found if h <= 24 and m < 60 and s < 60]
    return len(clocks) == len(found) > len(cells) / 2 and 3 * sum(
        not h or not 0 < m < 13 for h, m in clocks
    ) > len(clocks)


def parse_clocks(column: pd.Series, name: str) -> pd.TimedeltaIndex:
    """The time since midnight. A span of the day counts by its start."""
    codes, uniques = pd.factorize(column.astype(str))
    starts = [re.split(r" ?(?:-|–|to) ?", cell)[0] for cell in uniques]
    texts = pd.Series(pd.Index([f"2000-01-01 {start}" for start in starts])[codes], column.index)
    return parse_times(texts, name, None) - pd.Timestamp("2000-01-01")


def is_compact(column: pd.Series) -> bool:
    """Whether whole numbers are dates like 20240131, perhaps with the hour and more."""
    sample = column.iloc[:: max(len(column) // 200, 1)].astype(str)
    sample = sample[sample.str.fullmatch(r"(19|20)\d{6}(\d\d){0,3}")]
    enough = 2 * len(sample) > min(len(column), 200)
    return enough and _compact(sample.astype(np.int64)) is not None


def parse_times(column: pd.Series, name: str, dayfirst: bool | None) -> pd.Index:
    """Dates and times, or whole numbers that count steps."""
    if column.dtype.kind == "M":
        if column.hasnans:
            raise ValueError(f"{name}, line {column.isna().idxmax()}: the time is missing.")
        return pd.DatetimeIndex(column)
    codes, uniques = pd.factorize(column.astype(object), use_na_sentinel=False)
    texts = pd.Series([str(x) for x in uniques], dtype=object)

    def refuse(code: int, problem: str) -> NoReturn:
        line = column.index[np.argmax(codes == code)]
        raise ValueError(f"{name}, line {line}: the time {texts[code]!r} {problem}")

    if (times := _by_date_and_clock(texts, dayfirst)) is not None:
        return times[codes]
    if (days := _spreadsheet_days(texts, str(column.name))) is not None:
        return days[codes]
    whole = texts.str.fullmatch(r"-?\d{1,18}(\.0+)?")
    fits = whole if whole.mean() > 0.5 else texts.map(_is_usual)
    if whole.mean() <= 0.5 and not fits.all():
        texts[~fits] = texts[~fits].map(_usual)
        fits = texts.map(_is_usual)
    if not fits.all():
        refuse(
            int(fits.argmin()),
            "cannot be read. Write it like 2024-01-31 14:00, or name another column with time.",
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


def _by_date_and_clock(texts: pd.Series, dayfirst: bool | None) -> pd.Index | None:
    """Many stamps have few dates and few times of day, and each of those is parsed once."""
    if len(texts) < 2000:
        return None
    parts = [text.partition(" ") for text in texts]
    dates, clocks = (pd.Series([part[place] for part in parts], dtype=object) for place in (0, 2))
    if not all(re.fullmatch(_CLOCK, clock, re.I) for clock in clocks.unique()):
        return None
    try:
        days = parse_times(dates, "", dayfirst)
        return days + parse_clocks(clocks, "") if isinstance(days, pd.DatetimeIndex) else None
    except ValueError:  # the slow way settles it, or names the line
        return None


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
    if not utc and (rest := times.isna()).any() and (layout := _layout(texts[rest].iloc[0])):
        times[rest] = pd.to_datetime(texts[rest], format=layout, errors="coerce")
    if (rest := times.isna()).any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Left to itself, the lenient parser would swap an impossible month with the day.
            rest &= ~texts.str.match(r"\d{4}[-/.](?:1[3-9]|[2-9]\d)")
            times[rest] = pd.to_datetime(texts[rest], format="mixed", errors="coerce", utc=utc)
    return pd.DatetimeIndex(times + pd.to_timedelta(midnight.astype(int), unit="D")).as_unit("us")


def _layout(text: str) -> str | None:
    for layout in (date + clock for date in _DATES for clock in _CLOCKS):
        try:
            datetime.strptime(text, layout)
        except ValueError:
            continue
        return layout
    return None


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


def _compact(numbers: pd.Series) -> pd.Index | None:
    for digits in 8, 10, 12, 14:
        if (numbers // 10 ** (digits - 4)).between(1900, 2100).all():
            days, clock = divmod(numbers * 10 ** (14 - digits), 10**6)
            dates = pd.to_datetime(days.astype(str), format="%Y%m%d", errors="coerce")
            hours, minutes, seconds = clock // 10**4, clock // 100 % 100, clock % 100
            if not dates.hasnans and ((clock <= 240000) & (minutes < 60) & (seconds < 60)).all():
                since = pd.to_timedelta(3600 * hours + 60 * minutes + seconds, unit="s")
                return pd.DatetimeIndex(dates + since).as_unit("us")
    return None


def _from_whole_numbers(numbers: pd.Series) -> pd.Index:
    """20240131, 2024013114, seconds or milliseconds since 1970, or else steps."""
    if (times := _compact(numbers)) is not None:
        return times
    for unit, factor in ("s", 1), ("ms", 1000):
        if numbers.between(3e8 * factor, 4.2e9 * factor).all():
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit, utc=True)).as_unit("us")
    return pd.Index(numbers)
