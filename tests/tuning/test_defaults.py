"""Walks and bursts keep a simple rule, unless there is something to learn."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from stforecast import AutoForecaster
from stforecast.data import Schema
from stforecast.datasets import make_city
from stforecast.evaluation import backtest
from stforecast.tuning._bursts import comes_in_bursts
from stforecast.tuning._errors import Errors
from stforecast.tuning._random_walks import random_walks

pytestmark = pytest.mark.filterwarnings("ignore:Faulty readings", "ignore:Nothing beats")
SHAPE = 800, 300
FIRST_ALONE = np.array([1.0, 0.0])[:, None, None].repeat(3, axis=1)  # weights
STEPS = np.arange(SHAPE[0])[:, None]


def share_of_walks(values, periods=None):
    y = pd.DataFrame(values)
    return random_walks(replace(Schema.infer(y), periods=periods).table(y)).mean()


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.normal(size=SHAPE).cumsum(0),
        lambda rng: 1e9 * rng.standard_t(1.5, SHAPE).cumsum(0),
        lambda rng: rng.integers(-2, 3, SHAPE).cumsum(0),
        lambda rng: np.where(rng.random(SHAPE) < 0.1, np.nan, rng.normal(size=SHAPE).cumsum(0)),
        lambda rng: np.pad(rng.normal(size=SHAPE).cumsum(0), ((3000, 0), (0, 0))),
    ],
    ids=["normal", "heavy tails", "whole numbers", "gaps", "late start"],
)
def test_walks_pass_the_test(make):
    assert share_of_walks(make(np.random.default_rng(0))) > 0.94


@pytest.mark.parametrize(
    "make",
    [
        lambda noise: noise,
        lambda noise: lfilter([1], [1, -0.7], noise, axis=0),
        lambda noise: lfilter([1], [1, -0.3], noise, axis=0).cumsum(0),
        lambda noise: (noise + 0.3).cumsum(0),
        lambda noise: noise.cumsum(0) + 4 * np.sin(2 * np.pi * STEPS / 24),
        lambda noise: 0 * noise,
    ],
    ids=["noise", "returns to its mean", "momentum", "drift", "cycle", "constant"],
)
def test_other_series_fail_it(make):
    assert share_of_walks(make(np.random.default_rng(0).normal(size=SHAPE))) < 0.02


def test_a_cycle_fails_it_even_if_its_changes_look_random():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(168, 50))
    y = pd.DataFrame(np.tile(steps - steps.mean(0), (3, 1)).cumsum(0))
    assert share_of_walks(y, periods=()) > 0.3
    assert share_of_walks(y, periods=(168,)) == 0


@pytest.mark.parametrize(("n_rows", "passes"), [(400, False), (401, True), (5000, True)])
def test_it_needs_400_changes(n_rows, passes):
    walks = np.random.default_rng(0).normal(size=(n_rows, 50)).cumsum(0)
    assert round(share_of_walks(walks)) == passes


@pytest.mark.parametrize("power", [1, 2])
def test_the_gain_is_that_of_diebold_and_mariano(power):
    values = np.random.default_rng(0).normal(size=(2, 60, 3, 1)).astype(np.float32)
    seen = np.ones(values.shape[1:], bool)
    errors = Errors(values, seen, np.arange(60), np.arange(1, 4), np.ones(1), power)
    gains = (abs(values[0]) ** power - abs(values.mean(0)) ** power).mean((1, 2))
    around = gains - gains.mean()
    variance = around @ around / 60
    for lag in range(1, 6):  # Newey and West's estimate
        variance += 2 * (1 - lag / 6) * (around[lag:] @ around[:-lag]) / 60
    found = errors.gain_over(FIRST_ALONE, np.full((2, 3, 1), 0.5))
    assert found == pytest.approx(gains.mean() / np.sqrt(variance / 60), rel=1e-4)


def test_origins_without_a_reading_do_not_change_the_gain():
    values = np.random.default_rng(0).normal(size=(2, 60, 3, 1)).astype(np.float32)
    values[:, :30] = 0
    seen, weights = values[0] != 0, np.full((2, 3, 1), 0.5)
    whole, later = (
        Errors(values[:, rows], seen[rows], np.arange(60)[rows], np.arange(1, 4), np.ones(1), 1)
        for rows in (slice(None), slice(30, None))
    )
    assert whole.gain_over(FIRST_ALONE, weights) == pytest.approx(
        later.gain_over(FIRST_ALONE, weights)
    )


def backtested(y, n_train, horizon, **options):
    """With the candidates up to the autoregression, which take little time."""
    model = AutoForecaster(None, 1, random_state=0, verbose=False, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stforecast.tuning._search.Search.try_learners", lambda *_: None)
        model.fit(y[:n_train], fh=range(1, horizon + 1))
    return backtest(model, y, start=y.index[n_train - 1])


def errors_by_node(y, n_train, horizon):
    """Over those of the last value."""
    result = backtested(y, n_train, horizon)
    last = y.loc[result.origins].to_numpy()[:, None]
    return result.score(by="node") / np.abs(result.y_true - last).mean((0, 1))


def test_a_walk_among_seasonal_series_keeps_its_last_value():
    y = make_city(4, 49).y.assign(walk=np.random.default_rng(1).normal(size=49 * 24).cumsum())
    ratios = errors_by_node(y, 1000, 12)
    assert ratios["walk"] == pytest.approx(1, abs=1e-4)
    assert ratios.drop("walk").max() < 0.7


def test_a_walk_that_follows_another_is_still_learned():
    walk = np.random.default_rng(0).normal(size=1502).cumsum()
    y = pd.DataFrame({"leader": walk[2:], "follower": walk[:-2]})
    assert errors_by_node(y, 1200, 2)["follower"] < 0.6


def rain(rng, n_rows):
    front = lfilter([1], [1, -0.9], rng.normal(size=(n_rows, 1)), axis=0)
    return (front + rng.normal(size=(n_rows, 4)) - 3).clip(0) ** 2


def test_which_series_come_in_bursts():
    rng, hours = np.random.default_rng(0), np.arange(1000)
    kinds = {
        "rain": rain(rng, 1000)[:, 0],
        "counts": rng.poisson(0.1, 1000),
        "solar": np.sin(2 * np.pi * hours / 24).clip(0),
        "switched on": rng.uniform(1, 2, 1000) * (hours > 900),
        "empty": np.nan * hours,
    }
    y = pd.DataFrame(kinds)
    assert list(y.columns[comes_in_bursts(Schema.infer(y).table(y))]) == ["rain"]


@pytest.mark.parametrize("periods", [None, (58,)], ids=["no period", "a false one"])
@pytest.mark.parametrize("seed", range(3))
def test_rain_is_forecast_about_as_well_as_by_zero(seed, periods):
    y = pd.DataFrame(rain(np.random.default_rng(seed), 1400))
    result = backtested(y, 1000, 6, periods=periods)
    assert result.score() < 1.05 * result.y_true.mean()


def test_rain_gets_no_median_if_the_squared_error_counts():
    y = pd.DataFrame(rain(np.random.default_rng(0), 1400))
    result = backtested(y, 1000, 6, loss="mse")
    assert result.y_pred.mean() > 0.3 * result.y_true.mean()


def test_bursts_that_keep_a_schedule_are_still_forecast():
    times = pd.date_range("2024", periods=1400, freq="h")
    is_open = (times.day_of_week == 2) & (times.hour // 3 == 2)
    y = pd.DataFrame(is_open[:, None] * np.random.default_rng(0).normal(9, 1, (1400, 2)), times)
    result = backtested(y, 1100, 24, periods=(24, 168))
    assert result.score() < 0.3 * result.y_true.mean()


def test_a_weekly_rule_is_validated_only_where_it_has_a_week_to_read():
    week = np.random.default_rng(0).uniform(1, 2, (168, 3))
    y = pd.DataFrame(np.tile(week, (2, 1))[:250], pd.date_range("2024", periods=250, freq="h"))
    model = AutoForecaster(None, 0, periods=(24, 168), verbose=False).fit(y, fh=range(1, 25))
    assert model.leaderboard_.set_index("model").error["Naive(168)"] < 1e-6
