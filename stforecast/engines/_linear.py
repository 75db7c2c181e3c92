"""Linear forecasts for each group of steps, and for each series where its rows bear that."""

from typing import NamedTuple

import numpy as np

from stforecast.engines._boosting import Rows
from stforecast.engines._stats import step_groups

# The prior precision of a weight about its default, and of a series' own about the common one.
_RIDGE, _OWN_RIDGE = 100.0, 400.0
_MOST_OWN = 128  # series


class Labels(NamedTuple):
    """Where each row comes from."""

    steps: np.ndarray
    series: np.ndarray
    targets: np.ndarray

    def select(self, which: np.ndarray) -> "Labels":
        return Labels(*(array[which] for array in self))


def fit_linear(
    rows: Rows, labels: Labels, default: np.ndarray, horizon: int, n_series: int, loss: str
) -> np.ndarray:
    """``(group, 1 + series, column)``: the weights for all series, and then each one's own."""
    n_own, of_step = n_series * (1 < n_series <= _MOST_OWN), step_groups(horizon)
    found = np.zeros((of_step[-1] + 1, 1 + n_own, len(default)))

    def solve(which: np.ndarray, prior: np.ndarray, ridge: float) -> np.ndarray:
        ridge *= _repetition(labels.select(which))
        return _ridge(rows.select(which), prior, ridge, loss)

    for group in range(len(found)):
        chosen = np.flatnonzero(of_step[labels.steps - 1] == group)
        prior = (default + found[group - 1, 0]) / 2 if group else default
        found[group] = common = solve(chosen, prior, _RIDGE)
        for own in range(n_own):
            found[group, 1 + own] = solve(chosen[labels.series[chosen] == own], common, _OWN_RIDGE)
    return found


def _repetition(labels: Labels) -> float:
    """How many rows tell as much as one independent row. Errors overlap for as long as the step."""
    if len(labels.steps) == 0:
        return 1.0
    stretches = (np.ptp(labels.targets) + 1) / labels.steps.mean() ** 0.7
    return max(len(labels.steps) / (stretches * len(np.unique(labels.series)) ** 0.7), 1.0)


def _ridge(rows: Rows, prior: np.ndarray, ridge: float, loss: str) -> np.ndarray:
    """Reweighting turns the squared error into the absolute one."""
    x, found = rows.inputs.astype(np.float64), prior
    for _ in range((4 if loss == "mae" else 2) * bool(len(x))):
        errors = rows.targets - x @ found
        sizes = np.abs(errors) * rows.weights
        weights = rows.weights
        if loss == "mae":
            weights = weights**2 / (sizes + 0.2 * sizes.mean() + 1e-9)
        weights = weights / weights.mean()
        penalty = (ridge * (weights @ errors**2) / len(x) + 1e-6) * np.eye(len(prior))
        weighted = x.T * weights
        found = prior + np.linalg.solve(
            weighted @ x + penalty, weighted @ (rows.targets - x @ prior)
        )
    return found
