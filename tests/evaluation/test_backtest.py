import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics.forecasting import mean_absolute_scaled_error

from stforecast import CANST, Naive, RevIN
from stforecast.datasets import fetch_taxi_chicago
from stforecast.evaluation import backtest
from tests.support import FH, NEURAL, NORMALIZERS, each, tiny


def one_at_a_time(model, y, origins, X=None):
    forecasts = []
    for origin in origins:
        if origin > model.cutoff[0]:
            new = y.loc[model.cutoff[0] : origin].iloc[1:]
            model.update(new, None if X is None else X.loc[new.index], update_params=False)
        forecasts.append(model.predict(X=X))
    return np.stack(forecasts)


def check_against_the_loop(model, y, X=None, fh=FH):
    model.fit(y[:150], None if X is None else X[:150], fh=fh)
    before = model.predict(X=X)
    result = backtest(model, y, X, start=y.index[149], step=9)
    pd.testing.assert_frame_equal(model.predict(X=X), before)
    np.testing.assert_allclose(result.y_pred, one_at_a_time(model, y, result.origins, X), 2e-4)

    later = y.copy()
    later.loc[later.index > result.origins[1]] *= -7
    changed = backtest(model.fit(later[:150], None if X is None else X[:150], fh=fh), later, X,
                       start=y.index[149], step=9)  # fmt: skip
    np.testing.assert_allclose(changed.y_pred[:2], result.y_pred[:2], rtol=1e-6)
    assert not np.allclose(changed.y_pred[2:], result.y_pred[2:])


@pytest.fixture
def gapped(y):
    y = y.mask(np.random.default_rng(0).uniform(size=y.shape) < 0.1)
    y.iloc[140:170, 0] = np.nan
    return y


@each("kind", NEURAL)
@pytest.mark.filterwarnings("ignore:Faulty readings", "ignore:Some nodes have had no reading")
def test_backbones_equal_update_then_predict_and_see_no_future(kind, gapped):
    check_against_the_loop(CANST() * tiny(kind), gapped)


@each("kind", NORMALIZERS)
@pytest.mark.filterwarnings("ignore:Faulty readings", "ignore:Some nodes have had no reading")
def test_normalizers_equal_update_then_predict_and_see_no_future(kind, gapped):
    check_against_the_loop(kind() * tiny(), gapped)


@pytest.mark.filterwarnings("ignore:Faulty readings", "ignore:Some nodes have had no reading")
def test_rolling_forward_with_covariates(gapped):
    X = pd.DataFrame(
        np.random.default_rng(0).normal(size=(len(gapped), 2)), gapped.index, ["a", "b"]
    )
    model = RevIN() * tiny(horizon=2, past_covariates=["b"])
    check_against_the_loop(model, gapped, X, fh=[1, 4, 7])


def test_past_only_covariates_are_not_read_ahead(y):
    X = pd.DataFrame({"rain": np.random.default_rng(0).normal(size=len(y))}, y.index)
    model = tiny(horizon=2, past_covariates="all").fit(y[:150], X[:150], fh=range(1, 8))
    span = {"start": y.index[160], "end": y.index[160]}
    later = X.copy()
    later.iloc[161:] = 50.0
    expected = backtest(model, y, X, **span).y_pred
    np.testing.assert_array_equal(backtest(model, y, later, **span).y_pred, expected)


@pytest.mark.parametrize(
    "model",
    [
        Naive(24),
        NaiveForecaster(sp=24),
        NaiveForecaster("mean", window_length=5),
        RevIN() * Naive(),
    ],
    ids=repr,
)
def test_other_forecasters(model, y):
    check_against_the_loop(model, y)


@pytest.mark.filterwarnings("ignore:NotImplementedWarning")
def test_a_series_and_a_foreign_forecaster(y):
    model = TrendForecaster().fit(y["s0"][:150], fh=FH)
    result = backtest(model, y["s0"], start=y.index[149], step=20)
    np.testing.assert_allclose(result.y_pred[0, :, 0], model.predict())


@pytest.mark.parametrize(
    ("period", "expected"),
    [(1, [50.90, 162.23, 56.23, 189.79]), (168, [20.23, 81.08, 23.40, 95.14])],
)
@pytest.mark.filterwarnings("ignore:Faulty readings")
def test_naive_rows_of_the_taxi_protocol(real_data, period, expected):
    y = fetch_taxi_chicago(real_data).y
    model = Naive(period).fit(y.iloc[:7011], fh=range(1, 13))
    scores = [
        backtest(model, y, start=y.index[first], end=y.index[last])
        .score(metric, by="horizon", mask_zeros=True)
        .mean()
        for first, last in [(7010, 8758), (15758, 17507)]
        for metric in ("mae", "rmse")
    ]
    assert scores == pytest.approx(expected, abs=0.005)


@pytest.fixture
def result(y):
    return backtest(Naive().fit(y[:150], fh=FH), y, start=str(y.index[149]))


def test_metrics_against_sklearn_and_sktime(result, y):
    truth, forecast = result.y_true.ravel(), result.y_pred.ravel()
    by_node = result.y_true.reshape(-1, 4), result.y_pred.reshape(-1, 4)
    mase = mean_absolute_scaled_error(
        *by_node, y_train=y[:150].to_numpy(), multioutput="raw_values"
    )
    expected = {
        "mae": metrics.mean_absolute_error(truth, forecast),
        "mse": metrics.mean_squared_error(truth, forecast),
        "rmse": metrics.root_mean_squared_error(truth, forecast),
        "mape": metrics.mean_absolute_percentage_error(truth, forecast),
        "wape": np.abs(truth - forecast).sum() / np.abs(truth).sum(),
        "mase": np.mean(mase),
    }
    assert {name: result.score(name) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("by", ["origin", "horizon", "node"])
def test_scores_by_axis_equal_the_frame(result, y, by):
    frame = result.to_frame()
    assert (
        frame.y_true == y.stack().loc[list(zip(frame.time, frame.node, strict=True))].to_numpy()
    ).all()
    expected = (frame.y_true - frame.y_pred).abs().groupby(frame[by]).mean()
    np.testing.assert_allclose(result.score("mae", by=by), expected)


def test_zeros_are_data_and_nan_is_missing():
    y = pd.Series([4.0, 4, 0, np.nan, 3])
    result = backtest(Naive().fit(y[:2], fh=1), y, start=1)
    assert result.score("mae") == 3.5
    assert result.score("mae", mask_zeros=True) == 3
    with pytest.warns(UserWarning, match="mask_zeros"):
        assert result.score("mape") == np.inf


def test_a_nan_forecast_is_no_zero_error(result):
    result.y_pred[0, 0, 0] = np.nan
    with pytest.warns(UserWarning, match="NaN"):
        assert np.isnan(result.score("mae"))


def test_only_the_test_rows_in_another_column_order(y):
    model = tiny().fit(y[:150], fh=FH)
    whole = backtest(model, y, start=y.index[149])
    part = backtest(model, y.iloc[150:, ::-1], start=y.index[149])
    np.testing.assert_array_equal(part.y_pred[..., ::-1], whole.y_pred)
    assert part.score() == pytest.approx(whole.score())


def test_bad_spans(y):
    model = Naive().fit(y[:150], fh=FH)
    with pytest.raises(ValueError, match="no origins"):
        backtest(model, y, start=y.index[-2])
    with pytest.raises(ValueError, match="same kind of index"):
        backtest(model, y, start=150)
    with pytest.warns(UserWarning, match="has seen"):
        backtest(model, y, start=y.index[100])
