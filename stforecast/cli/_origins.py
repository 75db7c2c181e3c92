"""Where the forecasts of ``backtest`` are made from, in memory and on a cluster."""

from math import ceil, gcd
from typing import Any

import pandas as pd

from stforecast.cli import _inputs

_DEFAULT_HORIZON = 12  # the papers' usual one
_TRAINING_SHARE = 0.8


def horizon(model: Any, args: Any) -> int:
    return args.horizon or (model.horizon_ if args.load else _DEFAULT_HORIZON)


def first(times: pd.Index, model: Any, horizon: int, args: Any) -> int:
    """The place of the first origin among the times. A new model is fitted up to there."""
    if args.start is not None:
        place = times.get_loc(_inputs.label(times, args.start, "--start"))
    elif args.load is not None:
        place = times.searchsorted(model.cutoff[0])
    else:
        place = min(int(_TRAINING_SHARE * len(times)), len(times) - horizon) - 1
    if not 0 <= place < len(times) - horizon:
        raise ValueError(
            f"A backtest needs rows to train on, and at least {horizon} later rows to test on. "
            "Shorten --horizon or move --start. With --load, DATA must go on beyond the rows that "
            "the model has seen."
        )
    return place


def step(n_possible: int, most_origins: int, periods: tuple[int, ...]) -> int:
    """Few enough origins, which still fall on every part of a cycle."""
    distance = ceil(n_possible / most_origins)
    while any(gcd(distance, period) > 1 for period in periods):
        distance += 1
    return distance
