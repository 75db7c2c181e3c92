"""A node follows a simple rule while that clearly beats the ensemble."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import stforecast as st
from stforecast.data import Schema
from stforecast.engines import MedianRule
from stforecast.evaluation import backtest
from stforecast.shell import SafetyNet, internals_of

pytestmark = pytest.mark.filterwarnings("ignore:Faulty readings")
N_TRAIN, DAY = 840, 24


def waves(n_days=56):
    times = pd.date_range("2024-01-01", periods=DAY * n_days, freq="h")
    mean = 50 + 20 * np.sin(2 * np.pi * times.hour.to_numpy() / DAY)
    noise = np.random.default_rng(0).normal(0, 2, (len(times), 4))
    return pd.DataFrame(mean[:, None] + noise, times, list("abcd"))


def jumped(at=N_TRAIN + 5):
    y = waves()
    y.iloc[at:, 0] += 200
    return y


def fitted(y, horizon=DAY):
    model = st.AutoForecaster(None, max_trials=0, verbose=False)
    return model.fit(y[:N_TRAIN], fh=range(1, horizon + 1))


def test_healthy_nodes_stay_with_the_ensemble():
    y = waves()
    model = fitted(y)
    with_net, without = (backtest(m, y, start=y.index[N_TRAIN]) for m in (model, model.forecaster_))
    np.testing.assert_allclose(with_net.y_pred, without.y_pred)
    assert model.fallbacks_.empty


@pytest.mark.parametrize(
    "horizon", [3, DAY, 72]
)  # under, at and over the steps that a check scores
def test_two_days_after_a_jump_a_rule_takes_over_and_later_hands_back(horizon):
    y, now = jumped(), N_TRAIN + 5 + 2 * DAY
    model = fitted(y, horizon).update(y[N_TRAIN:now])
    assert model.fallbacks_.node.tolist() == ["a"]
    ours, ensemble = ((m.predict(model.fh) - y).a.abs().mean() for m in (model, model.forecaster_))
    assert ours < 0.5 * ensemble
    assert model.update(y[now:]).fallbacks_.empty


def test_a_jump_in_the_last_days_of_training_is_known_at_once():
    y = jumped(at=N_TRAIN - 30)
    model = fitted(y, horizon=3)
    averages = internals_of(model).core.monitor.safety_net.averages[0, :, 0]
    assert averages.min() > 0  # the net has checked those rows
    assert (model.predict() - y).a.abs().mean() < 8  # the noise alone is 1.6


def test_a_meter_that_restarts_is_continued():
    use = np.random.default_rng(0).poisson(waves() / 10)
    y = pd.DataFrame(1e4 + use.cumsum(0), waves().index)
    y.iloc[N_TRAIN + 10 :, 0] -= y.iloc[N_TRAIN + 10, 0]
    result = backtest(fitted(y), y[: N_TRAIN + 9 * DAY], start=y.index[N_TRAIN + 3 * DAY])
    errors = result.score(by="node")
    assert errors[0] < 1.5 * errors[1:].mean()


@pytest.mark.parametrize("horizon", [2, 30])
def test_a_backtest_equals_live_use_in_any_batches_and_across_saving(horizon, tmp_path):
    y = jumped()[: N_TRAIN + 130]
    model = fitted(y, horizon)
    where = {"start": y.index[N_TRAIN + 6], "step": 7}
    result = backtest(model, y, **where, coverage=0.9)
    np.testing.assert_allclose(backtest(model, y, **where).y_pred, result.y_pred)
    by_row, n_followed = deepcopy(model), 0
    for place, origin in enumerate(result.origins):
        new = y.loc[model.cutoff[0] : origin][1:]
        st.save(model.update(new), tmp_path / "model.stf")
        model = st.load(tmp_path / "model.stf")
        for row in range(len(new)):
            by_row.update(new[row : row + 1])
        for live in model, by_row:
            np.testing.assert_allclose(live.predict(), result.y_pred[place])
            np.testing.assert_allclose(live.predict_interval().iloc[:, 1::2], result.y_upper[place])
        n_followed += len(model.fallbacks_)
    assert n_followed > 3


def test_a_break_widens_that_nodes_interval_and_no_other():
    y = waves()
    model, loud = fitted(y), y.copy()
    loud.iloc[N_TRAIN:, 0] += np.random.default_rng(1).normal(0, 20, len(y) - N_TRAIN)
    before, after = (
        backtest(model, z, start=y.index[N_TRAIN + 3 * DAY], coverage=0.9) for z in (y, loud)
    )
    growth = (after.y_upper - after.y_lower).mean((0, 1)) / (before.y_upper - before.y_lower).mean(
        (0, 1)
    )
    assert growth[0] > 5
    np.testing.assert_allclose(growth[1:], 1, atol=0.1)
    assert after.score("coverage", by="node").min() > 0.85


def test_with_the_squared_error_a_median_does_not_take_over_healthy_counts():
    y = 0 * waves() + np.random.default_rng(0).poisson(0.3, (DAY * 56, 4))
    model = st.AutoForecaster(None, max_trials=0, loss="mse", verbose=False)
    result = backtest(model.fit(y[:N_TRAIN], fh=[1, 2]), y, start=y.index[N_TRAIN])
    assert result.score("mse") < 0.33  # the variance is 0.3, and a forecast of 0 has 0.39
    y = jumped()
    model.fit(y[:N_TRAIN], fh=[1, 2]).update(y[N_TRAIN : N_TRAIN + 2 * DAY])
    assert model.fallbacks_.node.tolist() == ["a"]


def test_a_new_node_beside_a_dead_one_ends_up_with_the_ensemble():
    y = waves().round().assign(d=0.0)
    model = fitted(y.drop(columns="a"), horizon=3).update(y[N_TRAIN:])
    assert "a" not in set(model.fallbacks_.node)


@pytest.mark.filterwarnings("ignore:update moved the cutoff back")
def test_after_a_move_back_the_net_knows_only_the_rows_up_to_there():
    y, now = jumped(), N_TRAIN + 3 * DAY
    expected = fitted(y).update(y[N_TRAIN:now])
    model = fitted(y).update(y[N_TRAIN:]).update(y[now - 1 : now])
    assert len(model.fallbacks_) == 1
    pd.testing.assert_frame_equal(model.predict(), expected.predict())


def test_a_rule_that_is_mostly_exact_but_worse_on_average_does_not_take_over():
    """Eleven readings in twelve are zero, so the model's 0.3 is nearly always the further off."""
    y = 0 * waves()
    y.iloc[::12] = 10.0
    table = Schema.infer(y).table(y)
    net = SafetyNet.blank(table, 12, [MedianRule(1, 1)], np.full((4, 1), 0.1), power=1)

    def followed(level):
        def forecast(table, origins, n_steps):
            return np.full((len(origins), n_steps, 4, 1), level)

        return net.advanced(forecast, table, since=0, until=500).followed()

    assert not followed(0.3)  # its MAE is 1.08, and that of the last value 2.9
    assert len(followed(6.0)) == 4
