"""The factors that fit the common quantiles to each series."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from stforecast.data import Table
from stforecast.intervals._levels import LEVELS
from stforecast.intervals._nodes import NodeCalibration

COMMON = norm.ppf(LEVELS)[None]


def fitted(scores, readings=None, speed=1.0):
    """From scores ``(origin, node)`` of one step."""
    readings = scores if readings is None else readings
    return NodeCalibration.fit(
        Table(0, readings[..., None]),
        np.arange(len(scores)),
        scores[:, None, :, None],
        COMMON,
        weights=np.ones((len(scores), 1, scores.shape[1], 1)),
        usual_size=np.ones((scores.shape[1], 1)),
        min_size=np.zeros((scores.shape[1], 1)),
        speed=speed,
    )


def normal_scores(n_origins, n_nodes):
    return np.random.default_rng(0).normal(size=(n_origins, n_nodes))


def test_a_level_factor_is_the_series_own_quantile_shrunk_by_its_errors_in_the_tail():
    scores = normal_scores(400, 3) * [0.5, 3, np.nan]
    place = LEVELS.tolist().index(0.1)
    common = norm.ppf(0.1)
    found = fitted(scores).level_factors[:, 0, place]
    for node in 0, 1:
        n_in_tail = max(400 * 0.1, (scores[:, node] < common).sum())
        weight = n_in_tail / (n_in_tail + 20)
        own = np.quantile(scores[:, node], 0.1, method="hazen") / common
        assert found[node] == pytest.approx(weight * own + (1 - weight) * 1)
    assert found[2] == 1


@pytest.mark.parametrize(("speed", "expected"), [(1.0, 3.0), (0.0, 1.0)])
def test_the_error_ratio_goes_half_of_the_way_in_a_half_life(speed, expected):
    scores = normal_scores(200, 3)
    nodes = fitted(scores, speed=speed)
    new_scores = np.abs(scores).mean(axis=0) * [-5, 1, np.nan]
    for _ in range(48):
        nodes = nodes.updated(new_scores.reshape(1, 3, 1), sizes=np.ones((1, 3, 1)))
    np.testing.assert_allclose(nodes.error_ratio.ravel(), [expected, 1, 1])


@pytest.mark.parametrize(
    ("ratios", "widening"),
    [
        ([4, 1, 1], [4, 1, 1]),  # a break at one series is followed in full
        ([1.2, 1, 1], [1.06, 1, 1]),  # and a small rise in part
        ([4, 4, 4], [1, 1, 1]),  # a shared rise is left to the common quantiles
        ([4, 0, 0], [1, 0.7, 0.7]),  # also if the other series are dead
    ],
)
def test_a_series_widens_by_the_rise_that_is_its_own(ratios, widening):
    nodes = replace(fitted(normal_scores(50, 3)), error_ratio=np.array(ratios, float)[:, None])
    expected = nodes.level_factors * np.reshape(widening, (3, 1, 1))
    np.testing.assert_allclose(nodes.factors(), expected)


def test_the_range_and_the_observed_share_of_each_series():
    nan = np.nan
    readings = np.array([[0, nan, nan], [1, 5, nan], [2, nan, nan], [4, 7, nan], [3, nan, nan]])
    nodes = fitted(normal_scores(5, 3), readings)
    np.testing.assert_allclose(nodes.training_range.ravel(), [4, 2, 3])
    np.testing.assert_allclose(nodes.observed_share.ravel(), [1, 2 / 3, 1])


def test_a_sample_of_nodes_keeps_its_factors_among_all_nodes():
    scores, places = normal_scores(200, 4) * [1, 2, 3, 4], np.array([1, 3])
    sample = fitted(scores[:, places])
    whole = sample.moved(Table(0, scores[..., None]), np.array([-1, 0, -1, 1]), np.zeros((4, 1)))
    np.testing.assert_array_equal(whole.factors()[places], sample.factors())
    assert (whole.factors()[[0, 2]] == 1).all()
    np.testing.assert_allclose(whole.training_range.ravel(), np.ptp(scores, axis=0))
