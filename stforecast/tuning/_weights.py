"""The weights of the ensemble, from its members' errors in validation.

They are exponential weights: a member's weight is its prior, divided by a power of its error. The
power grows with the number of independent errors. The error is the pooled one of ``_errors``, moved
towards that of a horizon step or of a series as far as that has errors of its own. (Fitting the
weights by least squares was no better on held-out data.) Three things follow from this
construction.

1. No few series decide for the rest. In the pooled error a series counts with a bounded ratio, and
   in proportion to how often its reading changes. A dead sensor thus has no say.
2. With few independent errors the power is near zero, so the weights stay near the prior, which is
   spread over the kinds of model.
3. The ensemble is never clearly worse in validation than its best member, pooled or at a series.
   Where it would be, its weights move towards that member until it is not. With ``n`` independent
   errors, *clearly* means by more than ``4 / n`` of the pooled error, or ``1 / √n`` of a series'
   error, which is about one standard error. From 100 independent errors on, a series is no worse at
   all than its best naive forecast.

Where the second and the third conflict, the third holds. For example, a series that one member
forecasts exactly goes to that member, however few its errors are.

Where there is little to learn, the weights start from a simple rule instead, and the third point is
then applied as ever. That is so for all series if many errors show no gain over the best naive
forecast. And it is so for a series that has a *default*: a rule that is known to be hard to beat on
its kind, such as the last value on a random walk. The ensemble replaces a default only if its gain
is beyond doubt, as it may be with a leader or a covariate.

Weights have the shape ``(member, step, series)``.
"""

from collections.abc import Callable

import numpy as np

from stforecast.engines import step_groups
from stforecast.tuning._errors import Errors

NO_DEFAULT = -1

# The power of the error, given many errors. A member that is 6% worse then has half the weight.
_POWER = 12.0
_HALF_TRUSTED = 100.0  # independent errors, with which an estimate counts by half
_ENOUGH_TO_TEST = 30.0  # independent errors, from which a mean is about normal
_ENOUGH_AT_A_SERIES = 100.0  # more, since among many series some always look odd by chance
_POOLED_SLACK = 4.0  # over n: 1% with 400 independent errors, and next to no limit with a few
_BEYOND_DOUBT = 3.0  # standard errors; on generated walks, luck often reaches 2
_LEAST_WEIGHT = 0.03  # a smaller one changes a forecast too little to be worth computing
_MOVES = np.linspace(0, 1, 11)[1:]  # the shares of the way to the best member that are tried
_EXACT = 1e-9  # the relative error of an exact forecast, so that it has a logarithm


def ensemble_weights(
    errors: Errors, priors: np.ndarray, naive: np.ndarray, defaults: np.ndarray | None = None
) -> np.ndarray:
    """The weights ``(member, step, series)``, which sum to 1 over the members.

    Parameters
    ----------
    errors : Errors
    priors : array of shape (member,)
        The weights before any error is seen. They need not sum to 1.
    naive : integer array
        The places of the naive forecasts among the members.
    defaults : integer array of shape (series,), optional
        The place of each series' default among the members, or ``NO_DEFAULT``.
    """
    log_errors = _log_errors_by_step(errors)[:, :, None] + _offsets_by_series(errors)[:, None, :]
    weights = _exponential_weights(log_errors, priors, errors.n_independent)
    weights = _naive_alone_if_unbeaten(weights, errors, naive)
    if defaults is not None:
        weights = _defaults_unless_beaten(weights, errors, defaults)
    weights = _near_the_best_overall(weights, errors)

    # These two only lower a series' error, so each keeps what the step before has reached.
    counts, everyone = errors.n_independent_by_series, np.arange(len(priors))
    weights = _near_the_best_at_each_series(weights, errors, everyone, slack=1 / np.sqrt(counts))
    none_if_enough = np.where(counts >= _ENOUGH_AT_A_SERIES, 0.0, np.nan)
    return _near_the_best_at_each_series(weights, errors, naive, slack=none_if_enough)


def naive_is_unbeaten(error: float, naive_error: float, count: float) -> bool:
    """Whether an error shows no real gain over the naive one, with so many independent errors.

    With few, any gain is believed. With many, it must be more than chance. Two forecasts of the
    same targets err alike, so their ratio varies about half as much as each.
    """
    margin = 0.5 / np.sqrt(count) if count >= _ENOUGH_TO_TEST else 0.0
    return bool(error * (1 + margin) >= naive_error)


def _trust(count: float | np.ndarray) -> np.ndarray:
    """From 0 to 1: how far an estimate from so many independent errors is believed."""
    return np.asarray(count / (count + _HALF_TRUSTED))


def _log_errors_by_step(errors: Errors) -> np.ndarray:
    """``(member, step)``: the pooled error, moved towards that of each group of steps."""
    overall, groups = np.log(errors.pooled() + _EXACT), step_groups(errors.horizon)
    found = np.empty((len(overall), errors.horizon))
    for group in np.unique(groups):
        part = errors.of_steps(groups == group)
        own = np.log(part.pooled() + _EXACT)
        shrunk = overall + _trust(part.n_independent) * (own - overall)
        found[:, groups == group] = shrunk[:, None]
    return found


def _offsets_by_series(errors: Errors) -> np.ndarray:
    """``(member, series)``: how far a member's log error at a series is from its pooled one.

    It is shrunk towards 0 where the series has few errors of its own.
    """
    at_series = np.log(errors.by_series() + _EXACT)
    pooled = np.log(errors.pooled() + _EXACT)
    return _trust(errors.n_independent_by_series) * (at_series - pooled[:, None])


def _exponential_weights(log_errors: np.ndarray, priors: np.ndarray, count: float) -> np.ndarray:
    """``prior / error ** power``, from log errors ``(member, step, series)``."""
    excess = log_errors - log_errors.min(0)
    weights = priors[:, None, None] * np.exp(-_POWER * _trust(count) * excess)
    least = np.minimum(_LEAST_WEIGHT * weights.sum(0), weights.max(0))  # the heaviest always stays
    weights[weights < least] = 0
    return weights / weights.sum(0)


def _naive_alone_if_unbeaten(weights: np.ndarray, errors: Errors, naive: np.ndarray) -> np.ndarray:
    """What the models have learned is then an accident that costs accuracy."""
    error = float(errors.pool(errors.of_ensemble(weights)))
    best_naive = int(naive[errors.pooled()[naive].argmin()])
    naive_error = errors.pooled()[best_naive]
    count = errors.n_independent
    if count >= _ENOUGH_TO_TEST and naive_is_unbeaten(error, naive_error, count):
        return _only(best_naive, weights.shape)
    return weights


def _defaults_unless_beaten(
    weights: np.ndarray, errors: Errors, defaults: np.ndarray
) -> np.ndarray:
    has_default = defaults != NO_DEFAULT
    if not has_default.any():
        return weights
    by_default = np.where(has_default, _only(defaults, weights.shape), weights)
    is_beaten = errors.gain_over(by_default, weights) > _BEYOND_DOUBT
    return np.where(is_beaten, weights, by_default)


def _near_the_best_overall(weights: np.ndarray, errors: Errors) -> np.ndarray:
    """Weights whose pooled error is not clearly above that of the best member."""
    alone = errors.pooled()
    limit = alone.min() * (1 + _POOLED_SLACK / errors.n_independent)
    best = _only(int(alone.argmin()), weights.shape)
    return _moved(weights, best, lambda w: errors.pool(errors.of_ensemble(w)) > limit)


def _near_the_best_at_each_series(
    weights: np.ndarray, errors: Errors, rivals: np.ndarray, slack: np.ndarray
) -> np.ndarray:
    """Weights whose error at each series is near that of the best of the ``rivals`` there.

    ``slack`` is ``(series,)``: the share by which it may be higher. NaN leaves a series as it is.
    """
    rivals = rivals[np.argsort(errors.pooled()[rivals])]  # a tie goes to the better one overall
    alone = errors.by_series()[rivals]
    limits = alone.min(0) * (1 + slack)
    best = _only(rivals[alone.argmin(0)], weights.shape)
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
        bad = is_too_bad(weights)
        if not bad.any():
            break
        weights = np.where(bad, (1 - share) * start + share * goal, weights)
    return weights
