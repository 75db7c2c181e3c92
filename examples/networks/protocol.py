"""How a forecaster is scored on a sensor network: against the best simple rule, in hindsight."""

import math
import warnings

import numpy as np
import pandas as pd

from stforecast.evaluation import BacktestResult

_N_ORIGINS = 150
_HOURS_IN_A_WEEK = 168


def origins_of(n_rows: int, horizon: int) -> range:
    """About 150 rows of the last quarter. The model is fitted on the rows up to the first."""
    n_train = int(0.75 * n_rows)
    step = max((n_rows - n_train - horizon) // _N_ORIGINS, 1)
    while math.gcd(step, _HOURS_IN_A_WEEK) != 1:  # so that they fall on every hour and weekday
        step += 1
    return range(n_train - 1, n_rows - horizon, step)


def simple_forecasts(y: pd.DataFrame, origins: range, horizon: int) -> dict[str, np.ndarray]:
    """By name, ``(origin, step, node)``. They use nothing of the library.

    For data with a step of more than a day, a year takes the place of the week.
    """
    last = y.ffill().bfill().to_numpy()[origins, None].repeat(horizon, axis=1)
    values = y.to_numpy()

    def median_of_cycles(period: int, n_cycles: int) -> np.ndarray:
        found = np.full((n_cycles, *last.shape), np.nan)
        for step in range(1, horizon + 1):
            for cycle in range(n_cycles):
                rows = np.array(origins) + step - period * (math.ceil(step / period) + cycle)
                found[cycle, rows >= 0, step - 1] = values[rows[rows >= 0]]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN slice")
            medians = np.nanmedian(found, axis=0)
        return np.where(np.isnan(medians), last, medians)

    steps_per_day = pd.Timedelta(days=1) / (y.index[1] - y.index[0])
    week = round(7 * steps_per_day) if steps_per_day >= 1 else round(365 * steps_per_day)
    rules = {
        "last value": last,
        "last week": median_of_cycles(week, 1),
        "median of 4 weeks": median_of_cycles(week, 4),
    }
    if steps_per_day > 1:
        rules["median of 7 days"] = median_of_cycles(round(steps_per_day), 7)
    return rules


def scores(result: BacktestResult, y: pd.DataFrame, origins: range) -> dict[str, object]:
    """Errors over that of the simple rule with the least MAE, for the network and its nodes."""
    truth = result.y_true
    rules = simple_forecasts(y, origins, truth.shape[1])
    rule_errors = {name: np.abs(forecasts - truth) for name, forecasts in rules.items()}
    best = min(rule_errors, key=lambda name: np.nanmean(rule_errors[name]))
    unit = np.nanmean(rule_errors[best])

    ours = np.nansum(np.abs(result.y_pred - truth), axis=(0, 1))
    theirs = np.nansum(rule_errors[best], axis=(0, 1))
    # At a node that the rule forecasts (almost) exactly, any error would give an endless ratio.
    margin = 0.01 * theirs.mean()
    by_node = pd.Series((ours + margin) / (theirs + margin), y.columns)
    return {
        "best rule": best,
        "MAE": result.score("mae") / unit,
        "worst node": by_node.idxmax(),
        "worst node's MAE": by_node.max(),
        "worst tenth's MAE": by_node.nlargest(math.ceil(len(by_node) / 10)).mean(),
        "coverage": result.score("coverage"),
        "lowest node's coverage": result.score("coverage", by="node").min(),
        "interval score": result.score("interval_score") / unit,
    }
