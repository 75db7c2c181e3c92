"""Estimating a series from what surrounds it: its cycles on both sides, and the other series."""

from typing import Any

import numpy as np
from scipy.signal import fftconvolve

from stforecast.engines import first_known, mean

_N_NEIGHBOURS, _MOST_ROWS, _FURTHEST = 10, 4096, 512
_RIDGE = 10.0  # rows' worth of doubt in each coefficient


def filled_in(values: np.ndarray, hidden: np.ndarray, periods: tuple[int, ...]) -> list[np.ndarray]:
    """Estimates of the gaps of ``(time, series)``, and of the ``hidden`` cells as if they were.

    The known ones among the hidden cells decide how much a straight line counts.
    """
    gaps, rooted = np.isnan(values), np.fmin.reduce(values) >= 0
    scaled = np.where(rooted, np.sqrt(values.clip(0)), values)  # evens out the noise of counts
    *bases, share = _estimates(scaled, periods)

    def candidates(wanted: np.ndarray) -> list[np.ndarray]:
        found = np.full((3, *values.shape), np.nan)
        for series in np.flatnonzero(gaps.any(0) & ~gaps.all(0)):
            rows, own = wanted[:, series], scaled[:, series]
            for place, base in enumerate(x[:, series] for x in bases):
                found[place, rows, series] = base[rows] + _bridged(own - base, rows)
            ends = np.flatnonzero(~rows if not rows.all() else ~gaps[:, series])
            found[2, rows, series] = np.interp(np.flatnonzero(rows), ends, own[ends])
        return [np.where(rooted, x.clip(0) ** 2, x) for x in found]

    real, tried = candidates(gaps), candidates(hidden)
    straight = [best_share(values, x, tried[2]) for x in tried[:2]]

    def mixed(found: list[np.ndarray], share: Any) -> np.ndarray:
        alone, together = (x + s * (found[2] - x) for x, s in zip(found, straight, strict=False))
        return alone + share * (together - alone)

    return [mixed(real, share), mixed(tried, share[gaps].mean())]


def best_share(truth: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """Of ``second`` in the mix of least absolute error. Series, the last axis, count alike."""
    errors, shares = truth - first, np.linspace(0, 1, 11)
    unit = np.nansum(np.abs(errors).reshape(-1, errors.shape[-1]), 0)
    errors, moves = (x / np.where(unit > 0, unit, np.inf) for x in (errors, second - first))
    errors, moves = (x[~np.isnan(errors + moves)] for x in (errors, moves))
    return float(shares[np.argmin([np.abs(errors - share * moves).sum() for share in shares])])


def _estimates(values: np.ndarray, periods: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """For ``(time, series)``: an estimate alone, one with neighbours, and the share of the second.

    A ridge regression for each series with gaps corrects its two-sided profile by its other
    profile, and by the readings and profiles of the series whose deviations go with its own.
    Neither estimate reads the cell itself, or those near it in its series.
    """
    level = np.nan_to_num(mean(values))
    short, long = (_profile(values, p) for p in (periods[:1], periods[-1:]))
    short = first_known(short, long, level)
    long = first_known(long, short)
    deviations = values - long
    size = np.sqrt(np.nan_to_num(mean(deviations**2)))
    deviations /= np.where(size > 0, size, np.inf)
    sample = np.nan_to_num(deviations[:: -(-len(values) // _MOST_ROWS)])
    alone, together, share = long.copy(), long.copy(), np.zeros(long.shape)
    for series in np.flatnonzero(np.isnan(values).any(0) & (size > 0)):
        likeness = np.abs(sample[:, series] @ sample)
        likeness[series] = 0
        others = np.argsort(-likeness, kind="stable")[: min((likeness > 0).sum(), _N_NEIGHBOURS)]
        near = deviations[:, others]
        if len(others):  # a neighbour that is missing too is taken to be like the rest
            share[:, series] = np.minimum(2 * (~np.isnan(near)).mean(1), 1) ** 0.5
            signs = np.sign(sample[:, series] @ sample[:, others])
            near = first_known(near, np.nan_to_num(mean(near * signs, axis=1))[:, None] * signs)
        own = [x[:, series] - level[series] for x in (long, short)]
        inputs = np.column_stack([near * size[others], long[:, others] - level[others], *own])
        alone[:, series] += size[series] * _ridge(inputs[:, -2:], deviations[:, series])
        together[:, series] += size[series] * _ridge(inputs, deviations[:, series])
    return alone, together, share


def _ridge(inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The fitted values of all rows, from those that have a target."""
    inputs, seen = inputs / np.maximum(np.sqrt((inputs**2).mean(0)), 1e-300), ~np.isnan(target)
    gram = inputs[seen].T @ inputs[seen] + _RIDGE * np.eye(inputs.shape[1])
    return inputs @ np.linalg.solve(gram, inputs[seen].T @ target[seen])


def _profile(values: np.ndarray, period: tuple[int, ...]) -> np.ndarray:
    """The mean of the same step in the four cycles before and after, the nearer counting more."""
    total, weight = np.zeros((2, *values.shape))
    seen, filled = ~np.isnan(values), np.nan_to_num(values)
    for count in range(1, 5) if period else ():
        if (lag := count * period[0]) < len(values):
            for here, there in (np.s_[lag:], np.s_[:-lag]), (np.s_[:-lag], np.s_[lag:]):
                total[here] += filled[there] / count
                weight[here] += seen[there] / count
    return total / np.where(weight > 0, weight, np.nan)


def _bridged(errors: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """For one series, the errors that those at both ends of each gap suggest inside it.

    This is simple kriging on the two ends, with the series' own autocorrelation.
    """
    count, seen = len(errors), ~np.isnan(errors)
    known, ends = np.nan_to_num(errors), np.flatnonzero(seen & ~gaps)
    if len(ends) < 2 or not known.any():
        return np.zeros(gaps.sum())

    def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return fftconvolve(a, b[::-1])[count - 1 :][: _FURTHEST + 1]

    energy = products(known**2, 1.0 * seen) + products(1.0 * seen, known**2)
    likeness = 2 * products(known, known) / np.where(energy > 1e-9 * energy[0], energy, np.inf)
    likeness = np.append(np.minimum.accumulate(likeness.clip(0, 1 - 1e-9)), 0)
    places = np.flatnonzero(gaps)
    after = np.searchsorted(ends, places)
    left, right = (
        np.append(-2 * _FURTHEST, ends)[after],
        np.append(ends, count + 2 * _FURTHEST)[after],
    )
    a, b, both = (
        likeness.take(d, mode="clip") for d in (places - left, right - places, right - left)
    )
    both = np.maximum(both, a * b)
    first, last = ((x - both * other).clip(0) / (1 - both**2) for x, other in ((a, b), (b, a)))
    total = np.maximum(first + last, 1)
    return (first * known.take(left, mode="clip") + last * known.take(right, mode="clip")) / total
