"""Covariates that leave the range of the training data."""

import pandas as pd
import pytest

import stforecast as st
from stforecast.datasets import make_city
from stforecast.evaluation import backtest

MODELS = {
    "network": lambda **options: (
        st.RevIN()
        * st.STID(window_length=24, max_epochs=3, verbose=False, random_state=0, **options)
    ),
    "trees": lambda **options: st.BoostedTrees(
        n_trees=30, max_rows=10_000, random_state=0, **options
    ),
}
every_model = pytest.mark.parametrize("make", MODELS.values(), ids=list(MODELS))
Y, FH = make_city(n_nodes=3, n_days=42).y, range(1, 13)


@every_model
def test_a_cloudburst_after_a_dry_span_does_not_throw_the_forecast(make):
    X = pd.DataFrame({"rain": 0.0}, Y.index)
    X.iloc[[100, 101, 400, 401, 600], 0] = [0.2, 0.4, 0.1, 0.6, 0.2]
    model, ahead, truth = make().fit(Y[:800], X[:800], fh=FH), X[800:812], Y[800:812]
    storm = ahead.assign(rain=[0, 0, 0, 4, 9, 12, 5, 0, 0, 0, 0, 0])
    dry, wet, flood = (model.predict(X=rain) for rain in (ahead, storm, 1e6 * storm))
    assert (wet - truth).abs().mean().mean() < 2.5 * (dry - truth).abs().mean().mean()
    pd.testing.assert_frame_equal(flood, wet, rtol=0.02)


@every_model
def test_one_that_drifts_with_the_target_does_no_harm(make):
    y = pd.concat([Y[:700], 2 * Y[700:]])

    def error(X, **options):
        model = make(faults="ignore", **options).fit(
            y[["s0"]][:700], X if X is None else X[:700], fh=FH
        )
        return backtest(model, y[["s0"]], X, start=y.index[750]).score()

    assert error(y[["s1"]], past_covariates="all") < 1.3 * error(None)
