"""The options ``--totals``, ``--groups`` and ``--how``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stforecast.cli import _nodes
from stforecast.common import check_choice
from stforecast.data import Bins, TimeGrid

# Each value of --how, as the library's ``how`` and in words.
_WAYS = {
    "sum": ("sum", "the sum"),
    "mean": ("mean", "the mean"),
    "max": ("max", "the highest reading"),
    "peak": (("sum", "max"), "the peak of the sum"),
}
_PERIODS = {
    "step": "step",
    "all": "whole forecast",
    "D": "day",
    "W": "week",
    "M": "month",
    "Q": "quarter",
    "Y": "year",
}


@dataclass(frozen=True)
class TotalsRequest:
    """The ``arguments`` of ``predict_totals``, and a ``description`` of them for the user."""

    arguments: dict[str, Any]
    description: str


def requested(y: pd.DataFrame, horizon: int, args: Any) -> TotalsRequest | None:
    """What the options ask for. A value that could not work is refused."""
    if args.totals is None:
        if args.groups is not None or args.how is not None:
            raise ValueError("--groups and --how describe totals. Add --totals, as in --totals D.")
        return None
    check_choice("--how", args.how or "sum", tuple(_WAYS))
    how, how_in_words = _WAYS[args.how or "sum"]
    freq = _freq(args.totals, y, horizon)
    nodes = "all nodes" if args.groups is None else f"each {args.groups}"
    period = _PERIODS.get(args.totals, f"{freq} steps" if isinstance(freq, int) else freq)
    return TotalsRequest(
        arguments={"groups": _groups(args), "freq": freq, "how": how},
        description=f"{how_in_words} of {nodes}, for each {period}",
    )


def _freq(text: str, y: pd.DataFrame, horizon: int) -> str | int | None:
    if text == "step":
        return None
    if text == "all":
        return horizon
    freq = int(text) if text.isdecimal() else text
    try:
        Bins.of(freq, TimeGrid.infer(y.index), len(y) - 1, np.arange(1, horizon + 1))
    except ValueError as error:
        # The library's message would advise --freq, which is the reader's option.
        raise ValueError(
            f"--totals {text} is no period of this data. Write step, all, or a number of steps. "
            "Data with times also takes a period no shorter than its step, such as 6h, D, W or M."
        ) from error
    return freq


def _groups(args: Any) -> pd.Series | str | None:
    if args.groups in (None, "node"):
        return args.groups
    column = _nodes.attribute(args, "--groups", args.groups, otherwise="the word node")
    return column.dropna().convert_dtypes()  # so that district 3 is not written as 3.0
