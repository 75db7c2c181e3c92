import numpy as np
import pandas as pd
import pytest

from stforecast import AutoForecaster, Naive
from stforecast.data import Schema
from stforecast.datasets import make_city
from stforecast.engines import _sampling
from stforecast.evaluation import backtest
from stforecast.intervals import Tracker, predict_quantiles
from stforecast.tuning import _search, _space
from tests.support import FH


@pytest.fixture(autouse=True)
def short_fits(monkeypatch):
    """Steps end the trials here and not the clock, so that a busy machine changes nothing."""
    build = _space.Space.build
    monkeypatch.setattr(_space.Space, "build", lambda *a, **k: build(*a, **k | {"max_steps": 80}))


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
    assert sum(model.forecaster_.weights) == pytest.approx(1)
    assert (board[board.model.isin(["STID", "DLinear"])].normalizer != "none").all()


def test_it_falls_back_on_a_random_walk():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 4)).cumsum(0))
    with pytest.warns(UserWarning, match=r"Nothing beats the naive forecast Naive\(1\)"):
        model = auto().fit(y, fh=FH)
    np.testing.assert_array_equal(model.predict(), y.iloc[[-1, -1, -1]])
    assert len(model.leaderboard_) > 3


def test_it_uses_covariates():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=900)})
    y = pd.DataFrame(X.to_numpy() + 0.1 * rng.normal(size=(900, 3)))
    model = auto().fit(y[:800], X[:800], fh=[1])
    assert backtest(model, y, X, start=799, update_every=50).score() < 0.4


@pytest.mark.filterwarnings("ignore:Nothing beats")
def test_short_data_gets_no_network_or_an_error(y):
    assert auto().fit(y[:20], fh=FH).leaderboard_.window.isna().all()
    with pytest.raises(ValueError, match="at least 4"):
        auto().fit(y[:3], fh=FH)


def months(count, seed=0):
    season = 100 + 40 * np.sin(2 * np.pi * np.arange(count) / 12)
    values = season[:, None] + np.random.default_rng(seed).normal(0, 2, (count, 3))
    return pd.DataFrame(values, pd.date_range("2019-01", periods=count, freq="MS"))


def test_short_series_keep_their_season_and_their_trend():
    y = months(42)
    assert (auto().fit(y[:30], fh=range(1, 13)).predict() - y[30:]).abs().mean().mean() < 4
    line = pd.Series([10.0, 20, 30, 40], pd.period_range("2020", periods=4, freq="Y"))
    assert auto().fit(line, fh=[1]).predict().item() == pytest.approx(50, abs=3)


def test_few_errors_give_intervals_that_still_cover():
    covered = []
    for y in (months(72, seed) for seed in range(8)):
        bounds = auto(0).fit(y[:60], fh=range(1, 13)).predict_interval().to_numpy()
        covered.append((bounds[:, ::2] <= y[60:]) & (y[60:] <= bounds[:, 1::2]))
    assert 0.85 < np.mean(covered) < 0.99


def test_no_node_loses_to_its_naive_forecast_whatever_its_size():
    y = 1e4 * make_city(6, 56).y
    y["walk"] = 1e-3 * np.random.default_rng(0).normal(size=len(y)).cumsum()
    ours, last, weekly = (
        backtest(model.fit(y[:1000], fh=FH), y, start=y.index[999]).score(by="node")
        for model in (auto(1), Naive(), Naive(168))
    )
    assert (ours < 1.08 * np.minimum(last, weekly)).all()


def test_intervals_learn_when_errors_are_large():
    times = pd.date_range("2024-01-01", periods=1500, freq="h")
    noise = np.where(times.hour < 12, 1, 5)[:, None] * np.random.default_rng(0).normal(
        size=(1500, 4)
    )
    y = pd.DataFrame(noise, times)
    rows = backtest(auto(1).fit(y[:1200], fh=[1]), y, start=times[1199], coverage=0.9).to_frame()
    widths = (rows.y_upper - rows.y_lower).groupby(rows.time.dt.hour >= 12).mean()
    # The trees of the spread stop early, which leaves the quiet hours somewhat wide.
    np.testing.assert_allclose(widths, 2 * 1.645 * np.array([1, 5]), rtol=0.15, atol=1)


def test_a_new_sensor_is_forecast_and_gets_better():
    y = make_city(5, 56).y
    model = auto(2).fit(y.iloc[:800, :4], fh=FH)
    errors = backtest(model, y[800:], start=y.index[800]).to_frame().query("node == 's4'")
    errors = (errors.y_pred - errors.y_true).abs()
    assert errors[-500:].mean() < 0.6 * errors[:60].mean()
    assert model.update(y[800:802]).predict_interval().shape == (3, 10)


def test_a_budget_in_work_repeats_exactly(y):
    first, second = (
        AutoForecaster(None, 2, random_state=0, verbose=False).fit(y, fh=FH) for _ in range(2)
    )
    assert first.predict_interval().equals(second.predict_interval())
    assert first.leaderboard_.score.equals(second.leaderboard_.score)


def test_a_sample_of_the_nodes_serves_them_all(monkeypatch):
    monkeypatch.setattr(_sampling, "_MOST_CELLS", 1)
    monkeypatch.setattr(_sampling, "_LEAST_SERIES", 8)
    y = make_city(30, 42).y
    ours, weekly = (
        backtest(m.fit(y[:840], fh=FH), y, start=y.index[839]).score(by="node")
        for m in (auto(2), Naive(168))
    )
    assert (ours < weekly).all()


def test_ctrl_c_keeps_what_was_tried(y, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(_search.Search, "long_trials", interrupt)
    with pytest.warns(UserWarning, match="interrupted"):
        assert auto(max_trials=1).fit(y, fh=FH).predict().shape == (3, 4)


def test_sparse_nodes_do_not_widen_the_intervals_of_the_others():
    rng = np.random.default_rng(0)
    rates = np.append([400.0] * 6, rng.uniform(0.05, 0.2, 18))
    y = pd.DataFrame(rng.poisson(rates, (2500, 24)), pd.date_range("2024", periods=2500, freq="h"))
    table, origins = Schema.infer(y).table(y), np.arange(1500, 2490)
    forecasts = np.broadcast_to(rates.round()[:, None], (len(origins), 2, 24, 1))
    errors = table.take(origins[:, None] + [1, 2]) - forecasts
    tracker = Tracker.calibrate(table, origins, forecasts, errors, 0.1, n_trees=100)
    ends = predict_quantiles([tracker], table, origins, forecasts, np.array([0.05, 0.95]))
    assert np.diff(ends)[:, :, :6].mean() == pytest.approx(2 * 1.645 * 400**0.5, rel=0.35)


def test_the_closing_line_names_the_choice_and_the_best_naive_forecast(capsys):
    y = make_city(3, 28).y
    model = AutoForecaster(None, 0).fit(y, fh=FH)
    line, board = capsys.readouterr().err.splitlines()[-1], model.leaderboard_
    naive = board[board.model.str.startswith("Naive")].model.iloc[0]
    assert line.startswith("AutoForecaster chose Smoother") and line.endswith(f"{naive}.")
    assert 0.5 < float(line.split(" times")[0].split()[-1]) < 1


def test_small_counts_get_whole_numbers_while_their_readings_are_whole():
    y = pd.DataFrame(np.random.default_rng(0).poisson(0.8, (600, 3)), dtype=float)
    model = auto(0).fit(y[:500], fh=FH)
    assert (model.predict() % 1 == 0).all(axis=None)
    assert (model.update(0.3 * y[500:] + 0.1).forecaster_.predict(FH) % 1 > 0).all(axis=None)


def test_noise_does_not_hide_a_cycle_and_a_random_walk_does_not_either():
    rng, y = np.random.default_rng(0), make_city(2, 28).y
    noise = pd.DataFrame(rng.normal(size=(len(y), 40)), y.index).add_prefix("noise")
    assert auto(0).fit(y.join(noise), fh=FH).periods_ == (24, 168)
    faint = noise.add(0.7 * np.sin(2 * np.pi * y.index.hour / 24), axis=0)
    assert auto(0).fit(faint.assign(walk=noise.noise0.cumsum()), fh=FH).periods_ == (24,)


@pytest.mark.parametrize("loss", ["mae", "mse"])
def test_with_one_node_the_score_is_the_error(loss):
    y = make_city(n_nodes=1, n_days=28).y
    board = AutoForecaster(max_trials=0, loss=loss, verbose=False).fit(y, fh=[1]).leaderboard_
    best = board.head(3)  # the worst are cut off at a limit
    np.testing.assert_allclose(best.score, best.error, rtol=1e-3)


@pytest.mark.parametrize(
    ("n_rows", "periods", "expected"),
    [
        (191, None, (24,)),
        (192, None, (24, 168)),
        (335, None, (24, 168)),
        (336, None, (24,)),
        (250, 24, (24,)),
    ],
)
def test_a_week_is_assumed_only_while_the_data_is_too_short_to_show_it(n_rows, periods, expected):
    times = pd.date_range("2024-01-01", periods=n_rows, freq="h")
    noise = np.random.default_rng(0).normal(0, 0.3, (n_rows, 3))
    y = pd.DataFrame(np.sin(2 * np.pi * times.hour.to_numpy() / 24)[:, None] + noise, times)
    assert auto(max_trials=0, periods=periods).fit(y, fh=FH).periods_ == expected
