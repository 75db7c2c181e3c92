"""The uses that the library exists for."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sktime.forecasting.compose import TransformedTargetForecaster as StockPipeline
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.impute import Imputer

from stforecast import CANST, DLinear, NormalizedRegressor, RevIN, TransformedTargetForecaster
from stforecast.data import make_windows
from stforecast.datasets import make_city
from tests.support import FH, NORMALIZERS, each, tiny


def test_sklearn_grid_search(y):
    X, Y = make_windows(y, 24, 3)
    grid = {
        "model__normalizer": [None, RevIN(), CANST()],
        "model__regressor": [Ridge(), tiny(DLinear, max_epochs=10, lr=0.03)],
    }
    search = GridSearchCV(
        Pipeline([("model", NormalizedRegressor())]),
        grid,
        cv=TimeSeriesSplit(2),
        error_score="raise",
    ).fit(X, Y)
    assert len(set(search.cv_results_["mean_test_score"])) == 6
    assert search.best_score_ > 0.8
    assert search.predict(X[:2]).shape == (2, 3, 4)


def test_sklearn_scorers_take_flattened_futures(y):
    X, Y = make_windows(y, 24, 3)
    search = GridSearchCV(
        NormalizedRegressor(RevIN(affine=False), Ridge()),
        {"regressor__alpha": [0.1, 1e6]},
        cv=TimeSeriesSplit(2),
        scoring="neg_mean_absolute_error",
    ).fit(X, Y.reshape(len(Y), -1))
    assert search.best_params_ == {"regressor__alpha": 0.1}


def test_series_form_in_sklearn_pipelines(y):
    X, target = y.to_numpy()[:-1], y.to_numpy()[1:]
    model = TransformedTargetRegressor(
        Pipeline([("normalizer", RevIN()), ("ridge", Ridge(0))]), transformer=CANST()
    )
    expected = Ridge(0).fit(X, target).predict(X)  # least squares ignores affine maps
    np.testing.assert_allclose(model.fit(X, target).predict(X), expected, rtol=1e-6)


@pytest.mark.parametrize("strategy", ["refit", "update"])
def test_sktime_evaluate(y, strategy):
    pipe = CANST() * tiny()
    cv = ExpandingWindowSplitter(FH, initial_window=120, step_length=24)
    table = evaluate(
        pipe, cv, y, strategy=strategy, scoring=MeanAbsoluteError(), error_score="raise"
    )
    by_hand = pipe.clone().fit(y[:120], fh=FH)
    by_hand = by_hand.update(y[:144]) if strategy == "update" else by_hand.fit(y[:144], fh=FH)
    expected = (by_hand.predict() - y[144:147]).abs().mean(axis=None)
    assert len(table) == 3
    assert table["test_MeanAbsoluteError"][1] == pytest.approx(expected)


@pytest.mark.slow
def test_sktime_grid_search_in_parallel():
    y = make_city(4, 20, shift="level", shift_at=0.88, shift_share=1, shift_size=5).y
    pipe = TransformedTargetForecaster(None, tiny(max_epochs=5))
    search = ForecastingGridSearchCV(
        pipe,
        ExpandingWindowSplitter(FH, initial_window=440, step_length=100),
        {"normalizer": [None, RevIN(), CANST()], "forecaster__lr": [1e-3, 5e-3]},
        scoring=MeanAbsoluteError(),
        backend="loky",
        backend_params={"n_jobs": 2},
        error_score="raise",
    ).fit(y, fh=FH)
    assert search.cv_results_["mean_test_MeanAbsoluteError"].nunique() == 6
    assert search.best_params_["normalizer"] is not None
    assert search.predict().shape == (3, 4)


@each("kind", NORMALIZERS)
def test_stock_pipeline(kind, y):
    stock = StockPipeline([("normalizer", kind()), ("naive", NaiveForecaster())])
    np.testing.assert_allclose(stock.fit(y, fh=[1, 2]).predict(), y.iloc[[-1, -1]], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Faulty readings")
def test_sktime_transformers_compose_around(y):
    gapped, pipe = y.mask(y > y.quantile(0.9)), RevIN() * tiny()
    forecast = (Imputer("ffill") * pipe).fit(gapped, fh=FH).predict()
    pd.testing.assert_frame_equal(forecast, pipe.fit(gapped.ffill().bfill(), fh=FH).predict())
