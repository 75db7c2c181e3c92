"""A pretrained model that ignores ``update`` still forecasts from the latest rows."""

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.series.exponent import ExponentTransformer

import stforecast as st
from stforecast.evaluation import backtest
from stforecast.shell._pretrained import CONTEXT

pytestmark = pytest.mark.filterwarnings("ignore:Faulty readings", "ignore:Nothing beats")
LAG = 700  # longer than anything that the library would keep by itself
TIMES = pd.date_range("2024", periods=2500, freq="h")
CYCLE = np.random.default_rng(0).uniform(10, 20, (LAG, 2))
Y = pd.DataFrame(np.resize(CYCLE, (len(TIMES), 2)), TIMES, ["a", "b"])


class Pretrained(BaseForecaster):
    """Like sktime's Chronos, it reads only the rows of ``fit``. It is exact on ``Y``."""

    _tags = {
        "category": ["deep_learning", "foundation_model"],
        "y_inner_mtype": "pd.DataFrame",
        "capability:multivariate": True,
        "capability:exogenous": False,
        "requires-fh-in-fit": False,
    }

    def _fit(self, y, X, fh):
        self.context_ = y
        return self

    def _predict(self, fh, X):
        rows = self.context_.iloc[np.array(fh.to_relative(self.cutoff)) - 1 - LAG]
        return rows.set_axis(fh.to_absolute_index(self.cutoff))


@pytest.mark.filterwarnings("ignore:NotImplementedWarning")
def test_sktime_still_leaves_such_a_model_behind():
    model = Pretrained().fit(Y[:1000], fh=[1]).update(Y[1000:1005], update_params=False)
    np.testing.assert_array_equal(model.predict(), Y[1000:1001])


@pytest.mark.parametrize("n_rows", [CONTEXT - 500, CONTEXT + 300])
@pytest.mark.parametrize("every", [None, 4])
@pytest.mark.parametrize(
    "make",
    [
        Pretrained,
        lambda: ExponentTransformer() * Pretrained(),
        lambda: st.TransformedTargetForecaster(None, Pretrained()),
        pytest.param(lambda: st.ConformalForecaster(Pretrained()), marks=pytest.mark.slow),
    ],
    ids=["alone", "sktime's pipeline", "our pipeline", "with intervals"],
)
def test_a_backtest_gives_it_the_latest_rows(make, every, n_rows):
    model = make().fit(Y[:n_rows], fh=[1, 2])
    result = backtest(model, Y[: n_rows + 12], start=TIMES[n_rows - 1], step=2, update_every=every)
    assert result.score() < 1e-4


def test_a_backtest_without_the_past_is_refused():
    with pytest.raises(ValueError, match="Pass y with the rows that fit saw"):
        backtest(Pretrained().fit(Y[:1000], fh=[1]), Y[1000:1010], start=TIMES[1000])


def test_it_wins_in_auto_and_stays_right_after_updates_and_a_save(tmp_path):
    model = st.AutoForecaster(None, 0, include=[Pretrained()], periods=(), verbose=False)
    model.fit(Y[:2300], fh=[1, 2]).update(Y[2300:2305])
    st.save(model, tmp_path / "model.stf")
    model = st.load(tmp_path / "model.stf", trust=True).update(Y[2305:2306])
    np.testing.assert_allclose(model.predict(), Y[2306:2308], rtol=1e-4)
