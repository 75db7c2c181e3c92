"""Chances, means and variances of quantile functions, against scipy's distributions."""

import numpy as np
import pytest
from scipy import stats

from stforecast.engines import zero_thresholds
from stforecast.intervals import Marginals, Support
from stforecast.intervals._arrays import weighted_quantiles
from stforecast.intervals._levels import NORMAL_QUANTILES
from stforecast.intervals._zeros import geometric_quantiles


def marginals(knots, low=-np.inf, high=np.inf, threshold=0.0, whole=False):
    parts = (np.full(len(knots), part) for part in (low, high, threshold, whole))
    return Marginals(knots, Support(*parts))


def test_a_normal_distribution():
    means, deviations = np.array([0.0, 1e6]), np.array([1e-3, 20])
    found = marginals(means[:, None] + deviations[:, None] * NORMAL_QUANTILES)
    np.testing.assert_allclose(found.mean(), means, atol=1e-9)
    np.testing.assert_allclose(found.variance(), deviations**2, rtol=1e-4)
    for z in -4.0, -0.1, 0.0, 1.7:
        chances = found.chance_below(means + z * deviations, or_equal=True)
        np.testing.assert_allclose(chances, stats.norm.cdf(z), atol=1e-9)


def test_a_bound_holds_all_the_probability_beyond_it():
    found, zero = marginals(1 + NORMAL_QUANTILES[None], low=0.0), np.zeros(1)
    assert found.chance_below(zero, or_equal=False) == 0
    assert found.chance_below(zero, or_equal=True) == pytest.approx(stats.norm.cdf(-1))
    assert found.mean() == pytest.approx(stats.norm.cdf(1) + stats.norm.pdf(1), rel=1e-3)


def test_rare_counts_are_geometric():
    rates = np.array([0.01, 0.1, 0.4, 0.9])
    found = marginals(geometric_quantiles(rates, NORMAL_QUANTILES), low=0.0, whole=True)
    expected = stats.geom(1 / (1 + rates), loc=-1)
    for count in range(4):
        chances = found.chance_below(np.full(4, count), or_equal=True)
        np.testing.assert_allclose(chances, expected.cdf(count), atol=0.003)
    np.testing.assert_allclose(found.mean(), rates, rtol=0.06)


def test_a_whole_weight_counts_as_so_many_copies():
    rng = np.random.default_rng(0)
    values, weights, levels = rng.normal(size=2000), rng.integers(0, 4, 2000), np.array([0.1, 0.7])
    found = weighted_quantiles(np.append(values, np.nan), np.append(weights, 9), levels)
    np.testing.assert_allclose(found, np.quantile(values.repeat(weights), levels), atol=0.01)


def test_only_a_series_that_is_often_zero_and_never_negative_has_a_threshold():
    positive = np.linspace(10, 1000, 100)
    often_zero = np.append(np.zeros(100), positive)
    columns = {
        "capped by its high readings": (often_zero, 0.02 * positive[95]),
        "half of a low reading": (np.append(np.zeros(100), positive**2), positive[5] ** 2 / 2),
        "seldom zero": (np.concatenate([[0], positive[1:], positive]), 0),
        "once negative": (np.append(-1, often_zero[1:]), 0),
        "always zero": (np.zeros(200), 0),
        "empty": (np.full(200, np.nan), 0),
    }
    rows, expected = zip(*columns.values(), strict=True)
    np.testing.assert_allclose(zero_thresholds(np.array(rows).T[..., None]).ravel(), expected)
