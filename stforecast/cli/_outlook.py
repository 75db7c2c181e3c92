"""What a forecast says of the network as a whole, for the report."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stforecast.cli._network import by_feature
from stforecast.cli._options import DEFAULT_COVERAGE
from stforecast.data import TimeGrid
from stforecast.intervals import NoPathsError
from stforecast.shell import IntervalMethods, close_topic, one_warning

_VALUES = ["forecast", "lower", "upper"]


@dataclass(frozen=True)
class NetworkForecast:
    """The sum of one feature over its nodes.

    Each table has the column ``forecast``, and ``lower`` and ``upper`` if the model draws paths.

    Attributes
    ----------
    by_step : DataFrame
    whole, peak : Series
        The sum of all steps, and the highest of them.
    by_day : DataFrame or None
        With the column ``steps``. Only for a forecast that reaches into several days.
    """

    by_step: pd.DataFrame
    whole: pd.Series
    peak: pd.Series
    by_day: pd.DataFrame | None

    @classmethod
    def of_points(cls, forecast: pd.DataFrame, by_day: bool) -> Self:
        total = forecast.sum(axis=1).to_frame("forecast")
        days = None
        if by_day:
            grouped = total.forecast.groupby(total.index.tz_localize(None).normalize())
            days = pd.DataFrame({"forecast": grouped.sum(), "steps": grouped.size()})
        return cls(total, total.sum(), total.max(), days)


@dataclass(frozen=True)
class Outlook:
    """The forecast of each feature's sum, and each series' mean over the forecast's steps.

    ``has_paths`` says whether they are expected values, or only made of the point forecasts.
    """

    totals: dict[str, NetworkForecast]
    means: pd.Series
    has_paths: bool


def outlook_of(
    model: Any, forecast: pd.DataFrame, is_counted: np.ndarray, grid: TimeGrid, args: Any
) -> Outlook:
    """``is_counted`` marks the series that enter the totals."""
    columns = {
        feature: forecast.columns[places[is_counted[places]]]
        for feature, places in by_feature(forecast.columns).items()
    }
    by_day = grid.day_length > 1 and len(set(forecast.index.date)) > 1
    if isinstance(model, IntervalMethods):
        with suppress(NoPathsError):
            return _from_paths(model, forecast, columns, by_day, args)
    totals = {
        feature: NetworkForecast.of_points(forecast[own], by_day)
        for feature, own in columns.items()
    }
    return Outlook(totals, forecast.mean(), has_paths=False)


def _from_paths(
    model: IntervalMethods,
    forecast: pd.DataFrame,
    columns: dict[str, pd.Index],
    by_day: bool,
    args: Any,
) -> Outlook:
    horizon = len(forecast)

    def predict(groups: Any, freq: str | int | None, how: Any = "sum") -> pd.DataFrame:
        coverage = args.coverage or DEFAULT_COVERAGE
        with one_warning():
            close_topic("partial")  # the page shows how many steps of each day the forecast has
            fh = range(1, horizon + 1)
            return model.predict_totals(groups, freq, how, coverage, fh=fh, X=args.X)

    # Each feature has its own group, since it may be counted at other nodes than the rest.
    groups = {feature: list(own.get_level_values(0)) for feature, own in columns.items()}
    by_step = predict(groups, None)
    whole = predict(groups, horizon)
    peak = predict(groups, horizon, ("sum", "max"))
    days = predict(groups, "D") if by_day else None
    totals = {
        feature: NetworkForecast(
            by_step=_of_feature(by_step, feature),
            whole=_of_feature(whole, feature)[_VALUES].iloc[0],
            peak=_of_feature(peak, feature)[_VALUES].iloc[0],
            by_day=None if days is None else _of_feature(days, feature)[[*_VALUES, "steps"]],
        )
        for feature in columns
    }
    means = predict("node", horizon, "mean")["forecast"].droplevel("time")
    return Outlook(totals, means.reindex(forecast.columns), has_paths=True)


def _of_feature(table: pd.DataFrame, feature: str) -> pd.DataFrame:
    """The rows of one feature in its own group, by time."""
    rows = table.xs(feature, level="group")
    if "feature" not in rows.index.names:
        return rows
    return rows[rows.index.get_level_values("feature").astype(str) == feature].droplevel("feature")
