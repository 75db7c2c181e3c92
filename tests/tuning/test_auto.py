import numpy as np
import pandas as pd
import pytest

from stforecast import AutoForecaster, Naive
from stforecast.datasets import make_city
from stforecast.evaluation import backtest
from stforecast.tuning import _search, _space
from tests.support import FH


@pytest.fixture(autouse=True)
def short_fits(monkeypatch):
    """Steps end the trials here and not the clock, so that a busy machine changes nothing."""
    build = _space.Space.build
    monkeypatch.setattr(_space.Space, "build", lambda *a, **k: build(*a, max_steps=80, **k))


def auto(max_trials=3, **options):
    return AutoForecaster(1e4, max_trials, random_state=0, verbose=False, **options)


def test_it_beats_the_naive_forecasts_after_a_shift_that_it_never_saw():
    city = make_city(5, 77, shift="level", shift_at=0.6, shift_share=1, missing=0.02)
    train, start = city.y[:1000], city.shift_time + pd.Timedelta(days=8)
    model = auto(max_trials=7).fit(train, fh=FH)
    result = backtest(model, city.y, start=start, coverage=0.9)
    assert (
        result.score() < 0.8 * backtest(Naive(168).fit(train, fh=FH), city.y, start=start).score()
    )
    assert result.score("coverage") == pytest.approx(0.9, abs=0.03)
    board = model.leaderboard_
    assert model.periods_ == (24, 168)
    assert {"Naive(1)", "Naive(168)", "STID", "DLinear"} <= set(board.model)
    assert board.score.is_monotonic_increasing
    assert board.weight.sum() == pytest.approx(1)
    members = model.forecaster_.forecasters_
    twins = [member for member in members if member.forecaster.validation_size is None]
    assert len(members) == 2 * len(twins) == 2 * np.count_nonzero(board.weight)
    assert sum(model.forecaster_.weights) == pytest.approx(1)
    unnormalized = board[(board.model == "STID") & (board.normalizer == "none")]
    assert (unnormalized.score > 1.02 * unnormalized.error).all()


def test_it_falls_back_on_a_random_walk():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 4)).cumsum(0))
    model = auto().fit(y, fh=FH)
    np.testing.assert_array_equal(model.predict(), y.iloc[[-1, -1, -1]])
    assert len(model.leaderboard_) > 3


def test_it_uses_covariates():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=900)})
    y = pd.DataFrame(X.to_numpy() + 0.1 * rng.normal(size=(900, 3)))
    model = auto().fit(y[:800], X[:800], fh=[1])
    assert backtest(model, y, X, start=799, update_every=50).score() < 0.4


def test_short_data_gets_a_naive_forecast_or_an_error(y):
    assert auto().fit(y[:20], fh=FH).leaderboard_.model.tolist() == ["Naive(1)"]
    with pytest.raises(ValueError, match="at least 4"):
        auto().fit(y[:3], fh=FH)


def test_ctrl_c_keeps_what_was_tried(y, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(_search.Search, "long_trials", interrupt)
    with pytest.warns(UserWarning, match="interrupted"):
        assert auto(max_trials=1).fit(y, fh=FH).predict().shape == (3, 4)
