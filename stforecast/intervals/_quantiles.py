"""The quantiles of scaled errors, allowing for how few they may be."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.stats import norm, t

from stforecast.engines import independent_errors, mean, step_groups

_TAIL = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])
LEVELS = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
_SAMPLED_CELLS = 500_000


def spread_origins(first: int, last: int, cells: int) -> np.ndarray:
    """The positions from first to last, or a fixed sample where each has many forecast cells."""
    origins = np.arange(first, last + 1)
    most = int(np.clip(_SAMPLED_CELLS // cells, 32, 1000))
    return np.sort(np.random.default_rng(0).permutation(origins)[:most])


def growth_of(errors: np.ndarray) -> np.ndarray:
    """How the size of the errors ``(origin, step, node, feature)`` rises with the step."""
    sizes = np.abs(errors).reshape(*errors.shape[:2], -1)
    usual = mean(sizes.reshape(-1, sizes.shape[-1]))
    by_step = mean(
        (sizes / np.where(usual > 0, usual, np.nan)).swapaxes(0, 1).reshape(sizes.shape[1], -1),
        axis=1,
    )
    steps, known = np.arange(1, len(by_step) + 1), ~np.isnan(by_step)
    if not known.any():
        return np.ones(len(steps))
    fitted = isotonic_regression(by_step[known]).x.clip(0.05)
    return np.interp(steps, steps[known], fitted) * np.sqrt(np.maximum(steps / steps[known][-1], 1))


def quantiles_of(scores: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """``(step, level)``. Steps are pooled in groups, after their growth is taken out.

    A tail with few errors in it leans on the normal distribution. And as the size of the errors is
    itself uncertain, all quantiles widen as Student's do.
    """
    growth, groups = growth_of(scores), step_groups(scores.shape[1])
    scores, steps = scores / growth[:, None, None], np.arange(1, len(groups) + 1)
    seen = ~np.isnan(scores)
    normal = norm.ppf(LEVELS)
    typical = np.abs(scores[seen]).mean() if seen.any() else 1.0
    worth = independent_errors(seen, origins, steps)
    tails = np.minimum(LEVELS, 1 - LEVELS)

    def leaning(sample: np.ndarray, count: float, other: np.ndarray) -> np.ndarray:
        share = count * tails / (count * tails + 1) * bool(len(sample))
        return share * (np.quantile(sample, LEVELS) if len(sample) else 0) + (1 - share) * other

    pooled = leaning(scores[seen], worth, normal * typical * np.sqrt(np.pi / 2))
    by_group = [
        leaning(
            scores[:, own][seen[:, own]],
            independent_errors(seen[:, own], origins, steps[own]) / 4,
            pooled,
        )
        for own in (groups == group for group in range(groups[-1] + 1))
    ]
    freedom = max(worth, 2.0)
    wider = np.divide(t.ppf(LEVELS, freedom), normal, out=np.ones_like(normal), where=normal != 0)
    return np.array(by_group)[groups] * growth[:, None] * wider * np.sqrt(1 + 2 / freedom)
