"""The options ``--threshold`` and ``--below``."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stforecast.cli import _nodes


@dataclass(frozen=True)
class Chances:
    """The chances of passing a limit.

    Attributes
    ----------
    by_step : DataFrame like the forecast
    any_time : Series with the forecast's columns as its index
    limits : Series, likewise
    event : str
        What they are the chances of, such as "above 80".
    """

    by_step: pd.DataFrame
    any_time: pd.Series
    limits: pd.Series
    event: str


def requested(args: Any) -> float | pd.Series | None:
    """One limit, or one for each node. A value that could not work is refused."""
    if args.threshold is None:
        if args.below:
            raise ValueError("--below describes a limit. Name one with --threshold.")
        return None
    if args.totals is not None:
        raise ValueError(
            "--threshold is about single nodes, and gives another table than --totals. Run one "
            "with --save, and the other with --load."
        )
    try:
        limit = float(args.threshold)
    except ValueError:
        limits = _nodes.attribute(args, "--threshold", args.threshold, otherwise="a number")
        if not pd.api.types.is_numeric_dtype(limits):
            raise ValueError(
                f"--threshold {args.threshold} names a column of words. Name one of numbers."
            ) from None
        return limits.dropna().astype(float)
    if not math.isfinite(limit):
        raise ValueError(f"--threshold must be a finite number, not {args.threshold}.")
    return limit


def chances(model: Any, fh: range, limit: float | pd.Series, args: Any) -> Chances:
    by_step = model.predict_exceedance(limit, fh, args.X, below=args.below)
    any_time = model.predict_exceedance(limit, fh, args.X, below=args.below, any_time=True)
    series = by_step.columns
    side = "below" if args.below else "above"
    if isinstance(limit, pd.Series):
        nodes = series.get_level_values(0).astype(str)
        limits = limit.rename(index=str).reindex(nodes).set_axis(series)
        event = f"{side} the node's {args.threshold}"
    else:
        limits = pd.Series(limit, series)
        event = f"{side} {args.threshold}"
    return Chances(by_step, any_time.reindex(series), limits, event)
