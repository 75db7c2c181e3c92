"""What a column's name suggests."""

import re

from stforecast.common import plain

_STATION = r"node|station|sensor|site|location|detector|turb|turbine|unique|series"
_THING = r"stations|stn|meter|counter|device|zone|gauge|well|monitor|item|store|stop|link|segment"
_LABEL = r"id|name|code|no|nr|num|number"
_FLAGS = {"flag", "flags", "qc", "qa", "qn", "qf", "quality", "qualifier", "status", "valid", "cd"}
PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "isoyear", "jahr", "ano", "año"),
    "month": ("month", "mnth", "mo", "mm", "monat", "mes"),
    "day": ("day", "dy", "dd", "tag", "dia", "dayofmonth"),
    "hour": ("hour", "hr", "hh", "hourending", "he", "hourofday", "stunde", "hora", "heure"),
    "minute": ("minute", "mn", "mm"),
    "second": ("second",),
}
CALENDAR = PARTS | {
    "day_of_week": ("weekday", "dayofweek", "dow", "day"),
    "day_of_year": ("dayofyear", "doy", "day", "yday", "yearday", "jday", "julianday", "julian"),
    "quarter": ("quarter", "qtr", "quartal"),
    "week": ("week", "weekofyear", "isoweek", "weeknumber", "wk", "woche", "kalenderwoche"),
}


def _matches(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, plain(name)))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) or [""]


def node_like(name: str) -> bool:
    return bool(plain(name)) and _matches(rf"({_STATION}|)(id|name|code|)", name)


def may_be_node(name: str) -> bool:
    return node_like(name) or _matches(rf"({_STATION}|{_THING})({_LABEL}|)", name)


def id_like(name: str) -> bool:
    labelled = _matches(rf"({_STATION}|{_THING})({_LABEL})|stn|objectid", name)
    return labelled or _words(name)[-1] in ("id", "code", "poc")


def feature_like(name: str) -> bool:
    measured = r"param(eter)?|variable|feature|pollutant|measure(ment)?|element|indicator|metric"
    return _matches(rf"({measured}|species|component|quantity|field)(name|code|type|id|)", name)


def value_like(name: str) -> bool:
    return _matches(r"y|(data|obs|)value|wert|valor|reading|result|(sample)?measurement", name)


def flag_like(name: str) -> bool:
    return bool(_FLAGS & set(_words(name))) and "air" not in _words(name)


def place_like(name: str) -> bool:
    return _matches(r"lat(itude)?|lon(g|gitude)?|lng|elev(ation)?|altitude", name)


def counter_like(name: str) -> bool:
    return _matches(r"|no|nr|row|index|id|unnamed0|instant|(entry|record|row|object)(id|)", name)


def calendar_like(name: str) -> bool:
    return plain(name) == "season" or any(plain(name) in names for names in CALENDAR.values())


def hour_like(name: str) -> bool:
    return clock_like(name) or plain(name) in PARTS["hour"]


def time_of_day_like(name: str) -> bool:
    return hour_like(name) or plain(name) in (*PARTS["minute"], *PARTS["second"])


def slot_like(name: str) -> bool:
    """A numbered part of the day, as electricity markets count them."""
    return _matches(r"(settlement|trading|time|)(period|interval|slot)|halfhour|qh", name)


def time_like(name: str) -> bool:
    return _matches(
        r"|t|ds|step|times?|timestep|timestamp|date|datetime|datum|index|day|year", name
    )


def zone_like(name: str) -> bool:
    """Loggers name the column of the clock after its zone, as in MST."""
    return _matches(r"(time|)(utc|gmt|lst|[ecmph][sd]t|ak[sd]t|ces?t|me[sz]z?|jst|aest)", name)


def hhmm_like(name: str) -> bool:
    return _matches(r"(time|)(hhmm|hrmn|hrmin|hourmin(ute)?)", name)


def clock_like(name: str) -> bool:
    return plain(name) in ("time", "uhrzeit", "zeit") or hhmm_like(name) or zone_like(name)


def total_like(text: str) -> bool:
    totals = r"(grand|sub)?totals?|sum(me)?|gesamt|insgesamt|average|mean|min(imum)?|max(imum)?"
    return _matches(totals, text) or _words(text)[0] in ("total", "subtotal")
