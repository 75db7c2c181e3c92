import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sktime.forecasting.naive import NaiveForecaster

from stforecast import ConformalForecaster, DLinear, Naive, RevIN
from stforecast.datasets import make_city
from stforecast.evaluation import backtest
from tests.support import FH, tiny


def test_the_width_for_a_random_walk_is_known():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 30)).cumsum(0))
    result = backtest(
        ConformalForecaster(Naive()).fit(y[:2000], fh=[1, 4]), y, start=1999, coverage=0.8
    )
    widths = (result.y_upper - result.y_lower).mean((0, 2))
    np.testing.assert_allclose(widths, 2 * norm.ppf(0.9) * np.sqrt([1, 4]), rtol=0.12)
    np.testing.assert_allclose(result.score("coverage", by="horizon"), 0.8, atol=0.01)


def after_a_shift(noise, rate):
    y = make_city(10, 100).y
    y.iloc[1200:] += noise
    model = ConformalForecaster(Naive(168), adaptation_rate=rate).fit(y[:1200], fh=FH)
    return backtest(model, y, start=y.index[1199], coverage=0.9)


def test_coverage_survives_louder_noise():
    result = after_a_shift(np.random.default_rng(0).normal(0, 30, (1200, 10)), 0.1)
    assert result.score("coverage") == pytest.approx(0.9, abs=0.02)


def test_coverage_survives_a_slow_drift_only_by_adapting():
    drift = np.random.default_rng(0).normal(0, 4, (1200, 10)).cumsum(0)  # the scale cannot see it
    adaptive, fixed = after_a_shift(drift, 0.1), after_a_shift(drift, 0)
    assert adaptive.score("coverage", "origin")[336:].mean() == pytest.approx(0.9, abs=0.02)
    assert fixed.score("coverage") < 0.75
    assert adaptive.score("interval_score") < fixed.score("interval_score")


@pytest.mark.parametrize(
    "inner", [RevIN() * tiny(), NaiveForecaster("mean", window_length=3)], ids=["ours", "sktime"]
)
@pytest.mark.parametrize("step", [1, 7])
def test_backtest_equals_update_then_predict_interval(y, inner, step):
    y, X = y.iloc[:170, :2], pd.DataFrame({"x": np.sin(np.arange(192))}, y.index)
    model = ConformalForecaster(inner, calibration_size=10).fit(y[:150], X[:150], fh=FH)
    result = backtest(model, y, X, start=y.index[149], step=step, coverage=0.9)
    for index, origin in enumerate(result.origins):
        new = y.index[(y.index > model.cutoff[0]) & (y.index <= origin)]
        if len(new):
            model.update(y.loc[new], X.loc[new], update_params=False)
        interval = model.predict_interval(X=X, coverage=0.9).to_numpy()
        np.testing.assert_allclose(interval[:, ::2], result.y_lower[index], rtol=1e-4)
        np.testing.assert_allclose(interval[:, 1::2], result.y_upper[index], rtol=1e-4)


def test_intervals_are_ordered_and_in_the_datas_units(y):
    def quantiles(data):
        model = ConformalForecaster(RevIN() * tiny()).fit(data, fh=FH)
        table = model.predict_quantiles([1, 3, 9], alpha=[0.02, 0.33, 0.5, 0.9])
        np.testing.assert_allclose(table.xs(0.5, axis=1, level=1), model.predict([1, 3, 9]))
        return table.to_numpy().reshape(3, 4, 4)

    plain = quantiles(y)
    assert (np.diff(plain) >= 0).all()
    assert (plain[..., 0] < plain[..., -1]).all()
    np.testing.assert_allclose(quantiles(1e6 * y), 1e6 * plain, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Faulty readings")
def test_the_width_follows_the_nodes_level():
    y = make_city(4, 56).y
    model = ConformalForecaster(Naive(168)).fit(y[:800], fh=FH)
    y.iloc[800:, 0] *= 10
    result = backtest(model, y, start=y.index[1170], coverage=0.9)
    relative = (result.y_upper - result.y_lower).mean((0, 1)) / result.y_true.mean((0, 1))
    assert relative.max() < 1.5 * relative.min()


def test_counts_get_no_negative_bounds():
    y = pd.DataFrame(np.random.default_rng(0).poisson(0.5, (500, 3)))
    assert ConformalForecaster(Naive()).fit(y, fh=FH).predict_interval().min(axis=None) == 0


@pytest.mark.filterwarnings("ignore:The readings have a long gap")
def test_new_nodes_and_a_long_gap(y):
    model = ConformalForecaster(RevIN() * tiny(DLinear)).fit(y[:150], fh=FH)
    model.update(y[150:].assign(new=y.s0).shift(10_000, freq="h"), update_params=False)
    interval = model.predict_interval()
    assert interval.shape == (3, 10)
    assert np.isfinite(interval).all(axis=None)


def test_the_interval_score_against_its_formula(y):
    model = ConformalForecaster(Naive()).fit(y[:150], fh=FH)
    rows = (result := backtest(model, y, start=y.index[149], coverage=0.5)).to_frame()
    below, above = (rows.y_lower - rows.y_true).clip(0), (rows.y_true - rows.y_upper).clip(0)
    expected = (rows.y_upper - rows.y_lower + 4 * below + 4 * above).mean()
    assert result.score("interval_score") == pytest.approx(expected)
    assert result.score("coverage") == rows.y_true.between(rows.y_lower, rows.y_upper).mean()


def test_asking_for_intervals_that_are_not_there(y):
    model = Naive().fit(y[:150], fh=FH)
    with pytest.raises(ValueError, match="ConformalForecaster"):
        backtest(model, y, start=y.index[149], coverage=0.9)
    with pytest.raises(ValueError, match=r"coverage=0\.9"):
        backtest(model, y, start=y.index[149]).score("coverage")


def test_backtest_takes_sktimes_own_intervals(y):
    model = NaiveForecaster().fit(y.s0[:150], fh=FH)
    result = backtest(model, y.s0, start=y.index[149], step=30, coverage=0.9)
    np.testing.assert_allclose(result.y_upper[0, :, 0], model.predict_interval().iloc[:, 1])
