import numpy as np
import pandas as pd
import pytest

import stforecast as st
from tests.support import FH, tiny


def trees(**options):
    return st.BoostedTrees(n_trees=40, max_rows=10_000, random_state=0, **options)


@pytest.mark.parametrize(
    "model",
    [
        st.Naive(24),
        st.Smoother(),
        trees(),
        st.RevIN() * tiny(),
        st.AutoForecaster(max_trials=0, verbose=False),
    ],
    ids=lambda m: type(m).__name__,
)
def test_the_parts_add_up_to_the_forecast(model, y):
    parts = model.clone().fit(y, fh=FH).explain()
    np.testing.assert_allclose(
        parts.drop(columns="forecast").sum(axis=1), parts.forecast, rtol=1e-5
    )
    np.testing.assert_allclose(
        parts.forecast.unstack(), model.clone().fit(y, fh=FH).predict(), rtol=1e-5
    )
    assert not parts.holidays.any()


def test_the_parts_of_a_known_process():
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=1001, freq="h")
    X = pd.DataFrame({"price": rng.normal(size=1001), "noise": rng.normal(size=1001)}, times)
    X.iloc[-1] = 1.5
    cycle = 10 * np.sin(2 * np.pi * times.hour.to_numpy() / 24)
    y = pd.DataFrame(
        (50 + cycle + 3 * X.price.to_numpy())[:, None] + rng.normal(0, 0.2, (1001, 3)), times
    )
    parts = trees().fit(y[:-1], X[:-1], fh=[1]).explain(X=X[-1:]).mean()
    assert parts.level == pytest.approx(50, abs=0.5)
    assert parts.cycles + parts.recent + parts.neighbours == pytest.approx(cycle[-1], abs=1.5)
    assert (parts.price, parts.noise) == pytest.approx((4.5, 0), abs=0.8)


def test_a_neighbour_that_leads_gets_the_credit():
    noise = np.random.default_rng(0).normal(size=(801, 3))
    noise[-1] = 2
    y = pd.DataFrame(np.hstack([noise[1:], noise[:-1]]))
    parts = trees(adjacency=np.eye(6, k=3)).fit(y, fh=[1]).explain()
    assert (parts.neighbours.to_numpy()[3:] > 0.6).all()
    assert not st.Smoother().fit(y, fh=[1]).explain().neighbours.any()


def test_a_holiday_gets_the_credit():
    times = pd.date_range("2024-04-01", "2024-05-26")
    y = pd.Series(100.0 - 70 * (times.day_of_week > 4), times)
    parts = st.Naive(7, holidays="US").fit(y, fh=[1, 2]).explain()
    assert parts.holidays.tolist() == [-70, 0]
