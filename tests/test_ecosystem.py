"""Ordinary uses of skorch, sktime and scikit-learn."""

import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.svm import LinearSVR
from skorch.callbacks import BatchScoring, EpochScoring, LRScheduler, TensorBoard
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.transformations.hierarchical.aggregate import Aggregator
from sktime.transformations.series.impute import Imputer

import stforecast as st
from stforecast.data import make_windows
from stforecast.evaluation import backtest, compare
from stforecast.shell import _history
from tests.support import FH, tiny

D = partial(tiny, st.DLinear)


def test_a_scheduler_steers_the_rate(y):
    rates = []

    class Recording(torch.optim.SGD):
        def step(self, closure=None):
            rates.append(self.param_groups[0]["lr"])
            return super().step(closure)

    halving = LRScheduler("StepLR", step_size=1, gamma=0.5)
    D(lr=0.08, max_epochs=3, optimizer=Recording, callbacks=[halving]).fit(y)
    assert list(dict.fromkeys(rates)) == [0.08, 0.04, 0.02]


@pytest.mark.parametrize("kind", [EpochScoring, BatchScoring])
def test_scorers_see_the_observed_cells(kind, y, tmp_path):
    scorer = kind("neg_mean_absolute_error", lower_is_better=False, name="score")
    model = st.RevIN() * D(max_epochs=2, callbacks=[scorer], checkpoint=tmp_path / "state")
    history = model.fit(y.mask(y > y.quantile(0.9))).net_.history
    np.testing.assert_allclose(np.negative(history[:, "score"]), history[:, "valid_loss"], 1e-5)


def test_tensorboard(y, tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    from torch.utils.tensorboard import SummaryWriter

    model = st.RevIN() * D(max_epochs=2, callbacks=[TensorBoard(SummaryWriter(tmp_path))])
    losses = model.clone().fit(y).net_.history[:, "valid_loss"]
    logged = events.EventAccumulator(str(tmp_path)).Reload().Scalars("Loss/valid_loss")
    assert [event.value for event in logged] == pytest.approx(losses)


@pytest.mark.parametrize(
    ("optimizer", "given", "decay"),
    [
        (torch.optim.AdamW, 0, 0),
        (torch.optim.AdamW, 0.3, 0.3),
        (partial(torch.optim.AdamW, amsgrad=True), 0, 0),
        (partial(torch.optim.AdamW, weight_decay=0.2), 0, 0.2),
    ],
)
def test_weight_decay_is_what_was_asked(optimizer, given, decay, y):
    net = D(optimizer=optimizer, weight_decay=given).fit(y).net_
    assert net.optimizer_.param_groups[0]["weight_decay"] == decay


def test_set_random_state_repeats_a_pipeline(y, tmp_path):
    models = [(st.RevIN() * D()).set_random_state(seed).fit(y, fh=FH) for seed in (3, 3, 4)]
    st.save(models[1], tmp_path / "model.stf")
    assert models[0].predict().equals(st.load(tmp_path / "model.stf").predict())
    assert not models[0].predict().equals(models[2].predict())


def test_update_predict_single_is_an_update(y):
    model = D().fit(y.s0[:100], y[["s1"]], fh=FH)
    with pytest.raises(ValueError, match="X has no rows"):
        model.update_predict_single(y.s0[100:110], X=y[["s1"]][:110])
    assert model.cutoff[0] == y.index[99]
    found = model.update_predict_single(y.s0[100:110], X=y[["s1"]], update_params=False)
    pd.testing.assert_series_equal(found, model.predict(X=y[["s1"]]))


def test_variances_and_distributions_of_nodes_with_features(y):
    y = pd.concat({"a": y, "b": 3 * y}, axis=1).swaplevel(axis=1)
    model = st.ConformalForecaster(D()).fit(y, fh=FH)
    variance, quartiles = model.predict_var(), model.predict_quantiles(alpha=[0.25, 0.75])
    assert variance.columns.equals(y.columns)
    np.testing.assert_allclose(model.predict_proba().ppf(0.75), quartiles.iloc[:, 1::2])
    np.testing.assert_allclose(model.predict_proba().ppf(0.5), model.predict())
    np.testing.assert_allclose(model.predict_proba().var(), variance)


def test_in_sample_forecasts_are_one_step_ahead(y):
    model = (st.RevIN() * D()).fit(y, fh=FH)
    with pytest.warns(UserWarning, match="has seen"):
        steps = backtest(model, y, start=y.index[0], horizon=1).y_pred[:, 0]
    both = model.predict([-2, 0, 1])
    np.testing.assert_allclose(both, [*steps[[-3, -1]], model.predict([1]).iloc[0]], 1e-5)
    for residuals in model.predict_residuals(), model.predict_residuals(y):
        np.testing.assert_allclose(residuals[1:], y[1:] - steps, atol=1e-3)
        assert residuals.iloc[0].isna().all()


def test_residuals_of_rows_that_are_forgotten(y, monkeypatch):
    monkeypatch.setattr(_history, "_SPARE_CELLS", 20)
    model = st.Naive(faults="ignore").fit(y.s0, fh=FH)
    pd.testing.assert_series_equal(model.predict_residuals(y.s0), y.s0.diff())
    remembered = model.predict_residuals()
    assert 0 < len(remembered) < 50
    pd.testing.assert_series_equal(remembered, y.s0.diff()[-len(remembered) :])
    with pytest.raises(ValueError, match="Pass the earlier rows"):
        model.predict([-100])


@pytest.mark.filterwarnings("ignore:Found elements in the index")
def test_sktime_reconciles_and_imputes_with_it(y):
    panel = Aggregator().fit_transform(y.unstack().to_frame("count"))
    for method in "ols", "mint_shrink":
        found = ReconcilerForecaster(D(), method=method).fit(panel, fh=FH).predict()["count"]
        parts = found.drop("__total", level=0).groupby(level=1).sum()
        np.testing.assert_allclose(found["__total"], parts, 1e-5)
    holed = y.copy()
    holed.iloc[[50, 120], 1] = np.nan
    filled = Imputer(method="forecaster", forecaster=st.Naive(24)).fit_transform(holed)
    assert filled.iloc[[50, 120], 1].tolist() == y.iloc[[26, 96], 1].tolist()
    assert Imputer(method="forecaster", forecaster=D()).fit_transform(holed).notna().all(axis=None)


def test_a_list_of_frames(y):
    frames = [y[[node]].set_axis(["count"], axis=1).reset_index(drop=True) for node in y]
    found = st.Naive().fit(frames, fh=FH).predict()
    assert [frame["count"].tolist() for frame in found] == [[value] * 3 for value in y.iloc[-1]]


@pytest.mark.parametrize("inner", [D(), st.Naive(), NaiveForecaster(), PolynomialTrendForecaster()])
def test_wrappers_have_the_tags_of_what_they_wrap(inner):
    for outer in st.RevIN() * inner, st.ConformalForecaster(st.RevIN() * inner):
        for tag in "property:randomness", "capability:random_state", "capability:missing_values":
            assert outer.get_tag(tag) == inner.get_tag(tag)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "config", [{"transform_output": "pandas"}, {"enable_metadata_routing": True}]
)
@pytest.mark.parametrize("regressor", [Ridge(), LinearSVR(random_state=0, max_iter=20), D()])
def test_the_regressor_under_scikit_learns_settings(config, regressor, y):
    X, Y = make_windows(y, 6, 2)
    model = st.NormalizedRegressor(st.RevIN(affine=False), regressor)
    expected = model.fit(X, Y).predict(X)
    with config_context(**config):
        np.testing.assert_array_equal(model.fit(X, Y).predict(X), expected)


def test_a_home_folder_and_no_standard_error(y, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.setattr(sys, "stderr", None)
    table = compare([D(verbose=True)], y, seeds=1, horizon=3, results="~/runs")
    assert len(list((tmp_path / "runs").iterdir())) == len(table)
