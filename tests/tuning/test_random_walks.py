"""Series with nothing to learn keep their last value, and those with something do not."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from stforecast import AutoForecaster
from stforecast.data import Schema
from stforecast.datasets import make_city
from stforecast.evaluation import backtest
from stforecast.tuning._errors import Errors
from stforecast.tuning._random_walks import random_walks

pytestmark = pytest.mark.filterwarnings("ignore:Faulty readings", "ignore:Nothing beats")
SHAPE = 800, 300
STEPS = np.arange(SHAPE[0])[:, None]


def share_of_walks(values):
    y = pd.DataFrame(values)
    return random_walks(Schema.infer(y).table(y)).mean()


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
    found = errors.gain_over(0, np.full((2, 3, 1), 0.5))
    assert found == pytest.approx(gains.mean() / np.sqrt(variance / 60), rel=1e-4)


def test_origins_without_a_reading_do_not_change_the_gain():
    values = np.random.default_rng(0).normal(size=(2, 60, 3, 1)).astype(np.float32)
    values[:, :30] = 0
    seen, weights = values[0] != 0, np.full((2, 3, 1), 0.5)
    whole, later = (
        Errors(values[:, rows], seen[rows], np.arange(60)[rows], np.arange(1, 4), np.ones(1), 1)
        for rows in (slice(None), slice(30, None))
    )
    assert whole.gain_over(0, weights) == pytest.approx(later.gain_over(0, weights))


def errors_by_node(y, n_train, horizon):
    """Over those of the last value."""
    model = AutoForecaster(None, 1, random_state=0, verbose=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stforecast.tuning._search.Search.try_learners", lambda *_: None)
        model.fit(y[:n_train], fh=range(1, horizon + 1))
    result = backtest(model, y, start=y.index[n_train - 1])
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


def test_a_weekly_rule_is_validated_only_where_it_has_a_week_to_read():
    week = np.random.default_rng(0).uniform(1, 2, (168, 3))
    y = pd.DataFrame(np.tile(week, (2, 1))[:250], pd.date_range("2024", periods=250, freq="h"))
    model = AutoForecaster(None, 0, periods=(24, 168), verbose=False).fit(y, fh=range(1, 25))
    assert model.leaderboard_.set_index("model").error["Naive(168)"] < 1e-6
