"""Invertible normalizers: scikit-learn transformers that can also train with a forecaster."""

from stforecast.normalizers._base import BaseNormalizer, inside_normalizer
from stforecast.normalizers._canst import CANST
from stforecast.normalizers._dain import DAIN
from stforecast.normalizers._destat import DeStat
from stforecast.normalizers._dishts import DishTS
from stforecast.normalizers._fan import FAN
from stforecast.normalizers._inputs import NUMBERS, Columns, has_windows
from stforecast.normalizers._mapping import LayerMapping
from stforecast.normalizers._minmax import MinMax
from stforecast.normalizers._norin import NoRIN
from stforecast.normalizers._revbn import RevBN
from stforecast.normalizers._revin import RevIN
from stforecast.normalizers._rrn import RRN
from stforecast.normalizers._san import SAN
from stforecast.normalizers._saup import SAUP
from stforecast.normalizers._seasonal_anchor import SeasonalAnchor
from stforecast.normalizers._stack import Stack, as_normalizer, members_of
from stforecast.normalizers._stnorm import STNorm
from stforecast.normalizers._zscore import ZScore

__all__ = [
    "CANST",
    "DAIN",
    "FAN",
    "RRN",
    "SAN",
    "SAUP",
    "BaseNormalizer",
    "DeStat",
    "DishTS",
    "MinMax",
    "NoRIN",
    "RevBN",
    "RevIN",
    "STNorm",
    "SeasonalAnchor",
    "ZScore",
]
