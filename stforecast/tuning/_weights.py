"""The weights of the ensemble, from its members' errors in validation.

They are exponential weights: a member's weight is its prior, divided by a power of its error. The
power grows with the number of independent errors. The error is the network's, moved towards that of
a horizon step or of a series as far as that has errors of its own. (Fitting the weights by least
squares was no better on held-out data.) Three things follow from this construction.

1. No few series decide for the rest. In the network's error a series counts with a bounded ratio,
   and in proportion to how often its reading changes. A dead sensor thus has no say.
2. With few independent errors the power is near zero, so the weights stay near the prior, which is
   spread over the kinds of model.
3. The ensemble is never clearly worse in validation than its best member, over the network or at a
   series. Where it would be, its weights move towards that member until it is not. *Clearly* means
   by more than ``1 / √n`` of the error, with ``n`` independent errors: one standard error.

Where the ensemble is shown to be no better than the best naive forecast, that takes its place.

Weights have the shape ``(member, step, series)``.
"""

from collections.abc import Callable

import numpy as np

from stforecast.engines import step_groups
from stforecast.tuning._errors import Errors

# The power of the error, given many errors. A member that is 6% worse then has half the weight.
_POWER = 12.0
_HALF_TRUSTED = 100.0  # independent errors, with which an estimate counts by half
_ENOUGH_TO_TEST = 30.0  # independent errors, from which a mean is about normal
_LEAST_WEIGHT = 0.03  # a smaller one changes a forecast too little to be worth computing
_MOVES = np.linspace(0, 1, 11)[1:]  # the shares of the way to the best member that are tried
_EXACT = 1e-9  # the relative error of an exact forecast, so that it has a logarithm


def ensemble_weights(errors: Errors, priors: np.ndarray, best_naive: int) -> np.ndarray:
    """The weights for the series that were validated. ``priors`` is ``(member,)``."""
    if _is_random_walk(errors, priors, best_naive):
        weights = _only(best_naive, (len(priors), *errors.seen.shape[1:]))
    else:
        own = np.log(errors.by_series() + _EXACT) - np.log(errors.pooled() + _EXACT)[:, None]
        of_series = _trust(errors.count_by_series) * own
        log_errors = _log_errors_by_step(errors)[:, :, None] + of_series[:, None, :]
        weights = _exponential_weights(log_errors, priors, errors.count)
    # The second of these only lowers a series' error, so it keeps what the first has reached.
    return _near_the_best_at_each_series(_near_the_best_overall(weights, errors), errors)


def common_weights(errors: Errors, priors: np.ndarray, best_naive: int) -> np.ndarray:
    """``(member, step)``, for a series that was not validated."""
    if _is_random_walk(errors, priors, best_naive):
        weights = _only(best_naive, (len(priors), errors.horizon, 1))
    else:
        weights = _pooled_weights(errors, priors)
    return _near_the_best_overall(weights, errors)[:, :, 0]


def naive_is_unbeaten(error: float, naive_error: float, count: float) -> bool:
    """Whether an error shows no real gain over the naive one, with so many independent errors.

    With few, any gain is believed. With many, it must be more than chance. Two forecasts of the
    same targets err alike, so their ratio varies about half as much as each.
    """
    margin = 0.5 / np.sqrt(count) if count >= _ENOUGH_TO_TEST else 0.0
    return bool(error * (1 + margin) >= naive_error)


def _is_random_walk(errors: Errors, priors: np.ndarray, best_naive: int) -> bool:
    """Whether many errors show that the ensemble gains nothing over the best naive forecast.

    Whatever the models have learned is then an accident of the past, and would cost accuracy.
    """
    error = float(errors.pool(errors.of_ensemble(_pooled_weights(errors, priors))))
    is_unbeaten = naive_is_unbeaten(error, errors.pooled()[best_naive], errors.count)
    return is_unbeaten and errors.count >= _ENOUGH_TO_TEST


def _pooled_weights(errors: Errors, priors: np.ndarray) -> np.ndarray:
    """``(member, step, 1)``."""
    return _exponential_weights(_log_errors_by_step(errors)[:, :, None], priors, errors.count)


def _trust(count: float | np.ndarray) -> np.ndarray:
    """From 0 to 1: how far an estimate from so many independent errors is believed."""
    return np.asarray(count / (count + _HALF_TRUSTED))


def _log_errors_by_step(errors: Errors) -> np.ndarray:
    """``(member, step)``: the network's error, moved towards that of each group of steps."""
    overall, groups = np.log(errors.pooled() + _EXACT), step_groups(errors.horizon)
    found = np.empty((len(overall), errors.horizon))
    for group in np.unique(groups):
        part = errors.of_steps(groups == group)
        own = np.log(part.pooled() + _EXACT)
        found[:, groups == group] = (overall + _trust(part.count) * (own - overall))[:, None]
    return found


def _exponential_weights(log_errors: np.ndarray, priors: np.ndarray, count: float) -> np.ndarray:
    excess = log_errors - log_errors.min(0)
    weights = priors[:, None, None] * np.exp(-_POWER * _trust(count) * excess)
    weights[weights < _LEAST_WEIGHT * weights.sum(0)] = 0
    return weights / weights.sum(0)


def _near_the_best_overall(weights: np.ndarray, errors: Errors) -> np.ndarray:
    alone = errors.pooled()
    limit = alone.min() * (1 + 1 / np.sqrt(errors.count))
    best = _only(int(alone.argmin()), weights.shape)
    return _moved(weights, best, lambda w: errors.pool(errors.of_ensemble(w)) > limit)


def _near_the_best_at_each_series(weights: np.ndarray, errors: Errors) -> np.ndarray:
    alone = errors.by_series()
    limits = alone.min(0) * (1 + 1 / np.sqrt(errors.count_by_series))
    best = _only(alone.argmin(0), weights.shape)
    return _moved(weights, best, lambda w: errors.of_ensemble(w) > limits)


def _only(members: int | np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Weights that give all to one member, or to one for each series."""
    is_chosen = np.arange(shape[0])[:, None, None] == members
    return np.broadcast_to(is_chosen, shape).astype(float)


def _moved(
    start: np.ndarray, goal: np.ndarray, is_too_bad: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The first weights on the way from ``start`` to ``goal`` that are not too bad.

    ``is_too_bad`` answers for each series, or for all together.
    """
    weights = start
    for share in _MOVES:
        if not (bad := is_too_bad(weights)).any():
            break
        weights = np.where(bad, (1 - share) * start + share * goal, weights)
    return weights
