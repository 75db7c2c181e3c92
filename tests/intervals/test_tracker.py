"""The common quantiles, their update and the predicted quantiles, against plain references."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from stforecast.data import Schema
from stforecast.intervals import Tracker, predict_quantiles
from stforecast.intervals._growth import gap_widening, growth_by_step
from stforecast.intervals._levels import LEVELS
from stforecast.intervals._nodes import NodeCalibration
from stforecast.intervals._quantiles import common_quantiles
from stforecast.intervals._recent import RecentReadings
from stforecast.intervals._scale import ChangeScale
from stforecast.intervals._tracking import excess_miss_rate

WINDOW = 20


def table_of(values):
    frame = pd.DataFrame(values)
    return Schema.infer(frame).table(frame)


def normal_tracker(n_nodes, horizon, **changes):
    """As from a file of format 1. An error's size is the recent mean change, plus 0.002."""
    ones = np.ones((n_nodes, 1))
    tracker = Tracker(
        window=WINDOW,
        deviation=ones,
        nonnegative=False,
        quantiles=np.tile(norm.ppf(LEVELS), (horizon, 1)),
        rate=0.1,
        growth=None,
        scale=ChangeScale(power=0.0, factor=ones),
    )
    return replace(tracker, **changes)


def plain_nodes(n_nodes, horizon, **changes):
    ones = np.ones((n_nodes, 1))
    nodes = NodeCalibration(
        min_size=0 * ones,
        level_factors=np.ones((n_nodes, 1, len(LEVELS))),
        score_growth=np.ones(horizon),
        usual_score=ones,
        error_ratio=ones,
        rate=0.0,
        training_range=ones,
        observed_share=ones,
    )
    return replace(nodes, **changes)


def test_recent_readings_against_pandas():
    values = np.random.default_rng(0).poisson(2, (60, 3)).astype(float)
    values[45:50, 1] = np.nan
    values[25:, 2] = np.nan
    recent = RecentReadings.of(table_of(values), np.array([49]), WINDOW)
    frame = pd.DataFrame(values)
    window, changes = frame[30:50], frame.diff().abs()[30:50]
    np.testing.assert_allclose(recent.low.ravel(), window.min())
    np.testing.assert_allclose(recent.mean.ravel(), window.mean())
    np.testing.assert_allclose(recent.mean_change.ravel(), changes.mean())
    np.testing.assert_allclose(recent.change_rate.ravel(), changes.clip(upper=1).mean().fillna(1))
    assert recent.observed_share.ravel().tolist() == [1, 0.75, 0]
    assert recent.gap_length.ravel().tolist() == [0, 5, WINDOW]


def test_many_scores_give_their_empirical_quantiles():
    scores = np.random.default_rng(0).exponential(size=(20_000, 2, 4, 1)) - 1
    scores[:, 1] *= 3
    expected = np.quantile(scores, LEVELS, axis=(0, 2, 3)).T
    found = common_quantiles(scores, np.ones_like(scores), origins=np.arange(20_000))
    np.testing.assert_allclose(found[:, 3:-3], expected[:, 3:-3], rtol=0.01, atol=0.01)


def test_few_scores_give_tails_beyond_the_sample():
    scores = np.array([-1.0, 1.0] * 3).reshape(6, 1, 1, 1)
    found = common_quantiles(scores, np.ones_like(scores), origins=np.arange(6))[0]
    assert found[0] < norm.ppf(LEVELS[0])
    assert found[-1] > norm.ppf(LEVELS[-1])


def test_the_errors_of_a_random_walk_grow_as_the_root_of_the_step():
    errors = np.random.default_rng(0).normal(size=(5000, 6, 2, 1)).cumsum(axis=1)
    errors[:, :, 1] *= 1000
    errors[:, 5] = np.nan
    growth = growth_by_step(errors)
    np.testing.assert_allclose(growth / growth[0], np.sqrt(np.arange(1, 7)), rtol=0.03)


def test_a_gap_moves_a_random_walks_forecast_further_ahead():
    steps = np.arange(1, 5)
    found = gap_widening(np.sqrt(steps), n_steps=4, gap_length=np.full((1, 1, 1, 1), 7))
    np.testing.assert_allclose(found.ravel(), np.sqrt((steps + 7) / steps))


def test_the_update_against_a_transcription_of_its_rule():
    values = np.random.default_rng(0).normal(size=(60, 3)).cumsum(axis=0)
    values[-3, 0] = np.nan
    table, origins = table_of(values), np.arange(30, 57)
    forecasts = np.repeat(table.values[origins, None], 2, axis=1)
    tracker = normal_tracker(n_nodes=3, horizon=2)

    expected = tracker.quantiles.copy()
    for origin, state in zip(origins, tracker.advance(table, origins, forecasts), strict=True):
        sizes = np.abs(np.diff(values[origin - WINDOW : origin + 1], axis=0)).mean(axis=0) + 0.002
        for step in 1, 2:
            scores = (values[origin + step] - values[origin]) / sizes
            scores = scores[~np.isnan(scores)]
            for place, level in enumerate(LEVELS):
                q = expected[step - 1, place]
                if level >= 0.5:
                    q += 0.1 * max(abs(q), 1) * (np.mean(scores > q) - (1 - level))
                else:
                    q -= 0.1 * max(abs(q), 1) * (np.mean(scores < q) - level)
                expected[step - 1, place] = q
        np.testing.assert_allclose(state.quantiles, expected, atol=1e-12)


def test_a_series_counts_by_its_squared_change_rate_and_only_where_it_can_miss():
    quantiles = norm.ppf(LEVELS)[None]
    excess = excess_miss_rate(
        quantiles,
        np.array([9.0, 0.0]).reshape(1, 2, 1),
        lowest_scores=np.array([-np.inf, -1.0]).reshape(1, 2, 1),
        change_rate=np.array([[0.5], [1.0]]),
        score_weights=np.ones((1, 2, 1)),
        nodes=plain_nodes(n_nodes=2, horizon=1),
    )[0]
    first_share = 0.25 / 1.25
    assert excess[-1] == pytest.approx(first_share - 0.001)
    assert excess[0] == pytest.approx(first_share * -0.001)  # the second's bound is below zero


@pytest.fixture
def zigzag():
    """One series that alternates between 0 and 1, so that its errors have the size 1.002."""
    return table_of(np.arange(100.0) % 2)


def quantiles_after(table, trackers, alpha, n_steps=1):
    origins = np.arange(100 - len(trackers), 100)
    forecasts = np.full((len(origins), n_steps, 1, 1), 0.5)
    return predict_quantiles(trackers, table, origins, forecasts, np.array(alpha))[:, :, 0, 0]


def test_normal_scores_give_normal_quantiles_off_the_grid_and_past_the_horizon(zigzag):
    alpha = [1e-5, 0.033, 0.5, 0.87]
    found = quantiles_after(zigzag, [normal_tracker(1, horizon=2)], alpha, n_steps=4)[0]
    deviations = 1.002 * np.sqrt([[1], [1], [3 / 2], [4 / 2]])
    np.testing.assert_allclose(found, norm.ppf(alpha, loc=0.5, scale=deviations))


def test_each_origin_gets_the_quantiles_of_its_own_state(zigzag):
    tracker = normal_tracker(1, horizon=1)
    wider = replace(tracker, quantiles=3 * tracker.quantiles)
    distances = quantiles_after(zigzag, [tracker, wider], [0.9]).ravel() - 0.5
    np.testing.assert_allclose(distances, 1.002 * norm.ppf(0.9) * np.array([1, 3]))


def test_the_width_is_limited_to_two_ranges_and_by_zero(zigzag):
    tracker = normal_tracker(1, horizon=1, nodes=plain_nodes(1, horizon=1))
    alpha = [0.001, 0.999]
    assert quantiles_after(zigzag, [tracker], alpha).ravel().tolist() == [-1.5, 2.5]
    nonnegative = replace(tracker, nonnegative=True)
    assert quantiles_after(zigzag, [nonnegative], alpha).ravel().tolist() == [0, 2.5]


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_the_scale_finds_how_the_noise_grows_with_the_level(power):
    rng = np.random.default_rng(0)
    level = 200 * (1.01 + np.sin(2 * np.pi * np.arange(2000) / WINDOW))[:, None]
    table = table_of(level + rng.normal(size=(2000, 3)) * (level / 200) ** power)
    origins = np.arange(100, 1999)
    forecasts = np.broadcast_to(level[origins + 1, :, None, None], (len(origins), 1, 3, 1))
    errors = table.take(origins[:, None] + 1) - forecasts
    recent = RecentReadings.of(table, origins, WINDOW)
    assert ChangeScale.fit(recent, np.ones((3, 1)), forecasts, errors).power == power
