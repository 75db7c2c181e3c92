"""The page of ``backtest``: when, where and how far ahead the model was wrong."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stforecast.cli import _report, _wording
from stforecast.cli._network import by_feature
from stforecast.cli._sections import MOST_LISTED, Card, Chart, Line, Overview, Page, Table
from stforecast.data import Layout, TimeGrid
from stforecast.evaluation import BacktestResult

_HORIZONS_BEFORE = 2  # a node's chart begins so long before the first forecast
_FEWEST_DAYS = 7  # a shorter test shows its error at each step, since its days would make no line
_MOST_POINTS = 400  # of the line of errors; more would merge into a block
_TERMS = {
    "backtest": "A test on the past. The model learns from the early rows, and then makes many "
    "test forecasts, each from the readings up to its own start.",
    "steps ahead": "How far a forecast value lies after the last reading that the model knew.",
    "naive forecast": "One that only repeats earlier readings. 'last value' repeats the latest, "
    "and 'seasonal naive (24)' that of 24 steps before. The best one is the yardstick.",
    "error, MAE": "The mean absolute error: how far forecast and reading lie apart, on average.",
    "share of naive error": "The model's error as a share of the naive forecast's. Below 100%, the "
    "model is better.",
    "RMSE": "The root mean squared error, which gives large misses more weight.",
    "WAPE": "The mean absolute error as a share of the mean size of the readings.",
    "interval held, coverage": "The share of the readings that lay within the forecast's interval.",
}


@dataclass(frozen=True)
class Outcome:
    """What the command has found.

    Attributes
    ----------
    own : BacktestResult
    naive : dict of BacktestResult
    drawn : BacktestResult
        The forecasts of a node's chart. They may be more than those that were scored.
    table, facts
        As they were printed. The model is the table's first row.
    """

    own: BacktestResult
    naive: dict[str, BacktestResult]
    drawn: BacktestResult
    table: pd.DataFrame
    facts: dict[str, str]


@dataclass(frozen=True)
class _Errors:
    """Of one feature. The arrays are ``(origin, step, series)``, and NaN without a reading."""

    model: np.ndarray
    naive: np.ndarray
    naive_name: str
    is_held: np.ndarray | None

    @classmethod
    def of(cls, outcome: Outcome, cells: np.ndarray) -> Self:
        own = outcome.own
        truth = _by_series(own.y_true, cells)

        def errors(result: BacktestResult) -> np.ndarray:
            return np.abs(_by_series(result.y_pred, cells) - truth)

        best = min(outcome.naive, key=lambda name: float(_mean(errors(outcome.naive[name]))))
        is_held = None
        if own.y_lower is not None and own.y_upper is not None:
            lower, upper = _by_series(own.y_lower, cells), _by_series(own.y_upper, cells)
            is_held = np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))
        return cls(errors(own), errors(outcome.naive[best]), best, is_held)


def write(outcome: Outcome, sound: pd.DataFrame, faults: pd.DataFrame | None, args: Any) -> None:
    """``sound`` holds all readings but the faulty ones."""
    own = outcome.own
    cells = Layout.infer(sound).places(sound.columns)
    targets = _target_rows(own, sound)
    overviews, tables = [], []
    for feature, places in by_feature(sound.columns).items():
        errors = _Errors.of(outcome, cells[places])
        tables.append(_table_of_series(errors, places))
        sections: list[Chart | Table] = [
            _error_by_date(errors, targets, sound.index),
            _error_by_step(errors, own.steps),
            _scores(outcome, has_features=bool(feature)),
            _worst_nodes(tables[-1]),
        ]
        overviews.append(Overview(feature, _cards(errors, own.coverage), sections))

    frames = _joined(outcome.drawn, sound, cells)
    tested = sound.index[targets.min() :]
    ahead = _wording.steps(len(own.steps), TimeGrid.infer(sound.index).duration)
    forecasts = _wording.counted(len(own.origins), "test forecast")
    first_shown = max(targets.min() - 1 - _HORIZONS_BEFORE * len(own.steps), 0)
    page = Page(
        title="Backtest",
        subtitle=f"{outcome.table.model[0]} made {forecasts} of {ahead}, {_wording.span(tested)}",
        facts={name: text for name, text in outcome.facts.items() if name == "not scored"},
        terms=_TERMS,
        overviews=overviews,
        nodes=pd.concat(tables).sort_index().drop(columns="naive error"),
        coloured_by="share of naive error",
        readings=sound.iloc[first_shown:].loc[: frames["forecast"].index[-1]],
        faults=None if faults is None else faults[faults.time >= tested[0]],
        fault_span="in the test period",
        frames=frames,
        caption=_caption(outcome.drawn, sound, ahead),
    )
    _report.write(page, args)


def _by_series(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """``(origin, step, series)`` from ``(origin, step, node[, feature])``."""
    return values.reshape(*values.shape[:2], -1)[:, :, cells]


def _target_rows(result: BacktestResult, y: pd.DataFrame) -> np.ndarray:
    """``(origin, step)``: the row of ``y`` that each value forecasts."""
    return y.index.get_indexer(result.origins)[:, None] + result.steps.to_numpy()


def _mean(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
    """Like ``np.nanmean``, without its warning where all values are NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis, dtype=float) / np.sum(~np.isnan(values), axis)


def _cards(errors: _Errors, coverage: float | None) -> list[Card]:
    model, naive = float(_mean(errors.model)), float(_mean(errors.naive))
    cards = [
        Card("Mean error", _wording.number(model), "of one node at one step"),
        Card("Best naive forecast's error", _wording.number(naive), errors.naive_name),
    ]
    if naive > 0:
        cards.append(Card("Share of naive error", f"{model / naive:.0%}", "below 100% is better"))
    if errors.is_held is not None and np.isfinite(held := float(_mean(errors.is_held))):
        cards.append(Card("Interval held", f"{held:.1%}", f"meant to hold {coverage:.0%}"))
    return cards


def _error_by_date(errors: _Errors, targets: np.ndarray, index: pd.Index) -> Chart:
    times, period = _periods(index, targets)

    def line(values: np.ndarray) -> pd.Series:
        sums = pd.Series(np.nansum(values, axis=2, dtype=float).ravel()).groupby(times).sum()
        counts = pd.Series(np.sum(~np.isnan(values), axis=2).ravel()).groupby(times).sum()
        return sums / counts

    model, naive = line(errors.model), line(errors.naive)
    caption = f"The mean error of all nodes, for each {period} that was forecast."
    if model.notna().any():
        caption += f" The model's worst: {_wording.moment(model.idxmax(), model.index)}."
    if model.isna().any():
        caption += " A line breaks where there was no reading to compare with."
    return Chart("Error by date", _beside_naive(model, naive, errors), caption)


def _periods(index: pd.Index, targets: np.ndarray) -> tuple[pd.Index, str]:
    """For each target, the start of the day or other period that it counts for; and its name."""
    rows = targets.ravel()
    if isinstance(index, pd.DatetimeIndex) and TimeGrid.infer(index).day_length:
        days = index[rows].tz_localize(None).normalize()
        if days.nunique() > _MOST_POINTS:
            return days.to_period("W").start_time, "week"
        if days.nunique() >= _FEWEST_DAYS:
            return days, "day"
    width = -(-(np.ptp(rows) + 1) // _MOST_POINTS)
    return index[rows - (rows - rows.min()) % width], "step" if width == 1 else f"{width} steps"


def _error_by_step(errors: _Errors, steps: pd.Index) -> Chart:
    model = pd.Series(_mean(errors.model, axis=(0, 2)), steps)
    naive = pd.Series(_mean(errors.naive, axis=(0, 2)), steps)
    return Chart(
        "Error by how far ahead the forecast looks",
        _beside_naive(model, naive, errors),
        x_title="steps ahead",
    )


def _beside_naive(model: pd.Series, naive: pd.Series, errors: _Errors) -> list[Line]:
    return [Line("model", "forecast", model), Line(errors.naive_name, "reference", naive)]


def _scores(outcome: Outcome, *, has_features: bool) -> Table:
    if "scored" in outcome.facts:
        caption = f"Of {outcome.facts['scored']}. The rest of the page is about single nodes."
    else:
        caption = "Over all nodes and steps."
    if has_features:
        caption += " These scores pool the errors of all features."
    return Table("Scores", outcome.table, f"{caption} Lower errors are better.")


def _table_of_series(errors: _Errors, places: np.ndarray) -> pd.DataFrame:
    model = pd.Series(_mean(errors.model, axis=(0, 1)), places)
    naive = pd.Series(_mean(errors.naive, axis=(0, 1)), places)
    table = pd.DataFrame({"error": model, "naive error": naive})
    table["share of naive error"] = model / naive
    if errors.is_held is not None:
        table["interval held"] = _mean(errors.is_held, axis=(0, 1))
    return table


def _worst_nodes(table: pd.DataFrame) -> Table:
    n_worse = int((table["error"] > table["naive error"]).sum())
    return Table(
        "Nodes where the model gains least",
        table.dropna(subset="error").nlargest(MOST_LISTED, "share of naive error"),
        caption=f"It is worse than the naive forecast at {n_worse:,} of {len(table):,}.",
        of_series=True,
    )


def _origin_step(result: BacktestResult, y: pd.DataFrame) -> int:
    rows = y.index.get_indexer(result.origins[:2])
    return int(rows[1] - rows[0]) if len(rows) > 1 else 1


def _joined(result: BacktestResult, y: pd.DataFrame, cells: np.ndarray) -> dict[str, pd.DataFrame]:
    """Forecasts that follow each other, as one line. Each is used until the next one starts."""
    targets = _target_rows(result, y)
    every = max(len(result.steps) // _origin_step(result, y), 1)
    first, stop = targets.min(), targets.max() + 1
    arrays = {"forecast": result.y_pred, "lower": result.y_lower, "upper": result.y_upper}
    frames = {}
    for name, values in arrays.items():
        if values is None:
            continue
        by_series = _by_series(values, cells)
        line = np.full((stop - first, y.shape[1]), np.nan)
        line[targets[-1] - first] = by_series[
            -1
        ]  # it fills the end, which the others may not reach
        for origin in range(0, len(targets), every):
            line[targets[origin] - first] = by_series[origin]
        frames[name] = pd.DataFrame(line, y.index[first:stop], y.columns)
    return frames


def _caption(drawn: BacktestResult, y: pd.DataFrame, ahead: str) -> str:
    caption = f"The blue line joins test forecasts that each look up to {ahead} ahead."
    if (step := _origin_step(drawn, y)) > len(drawn.steps):
        caption += f" It has holes because --step starts one only every {step:,} steps."
    return caption
