"""What makes a live step quick must not change its result."""

from copy import deepcopy
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import stforecast as st
from stforecast.datasets import make_city
from stforecast.engines import Blend, NeuralEngine
from stforecast.evaluation import backtest
from stforecast.intervals._tracking import scoring_stride
from stforecast.tuning import _space
from tests.support import FH, tiny

Y = make_city(n_nodes=3, n_days=24).y
N_TRAIN = 480


def spy(kind, method):
    return patch.object(kind, method, autospec=True, side_effect=getattr(kind, method))


def test_a_live_step_forecasts_once():
    model = st.AutoForecaster(max_trials=0, verbose=False).fit(Y[:N_TRAIN], fh=FH)
    for row in range(N_TRAIN, N_TRAIN + 6):
        with spy(Blend, "forecast") as forecasts:
            model.update(Y.iloc[[row]]).predict()
            model.predict_interval()
    assert forecasts.call_count == 1


@pytest.mark.parametrize("interruption", ["none", "learning", "revise", "overlap", "new node"])
def test_intervals_do_not_depend_on_whether_forecasts_were_asked_for(interruption):
    asked = st.ConformalForecaster(st.RevIN() * tiny(st.DLinear, faults="ignore"))
    asked.fit(Y[:N_TRAIN], fh=FH)
    silent = deepcopy(asked)
    for row in range(N_TRAIN, N_TRAIN + 9):
        asked.predict()
        for model in asked, silent:
            new, is_due = Y.iloc[[row]], row == N_TRAIN + 4
            if is_due and interruption == "revise":
                model.revise(2 * Y.iloc[row - 3 : row])
            if is_due and interruption == "overlap":
                new = 2 * Y.iloc[row - 3 : row + 1]
            if row >= N_TRAIN + 4 and interruption == "new node":
                new = new.assign(new=float(row))
            model.update(new, update_params=is_due and interruption == "learning")
    pd.testing.assert_frame_equal(asked.predict_interval(), silent.predict_interval(), rtol=1e-5)


def test_the_ensemble_learns_every_row_but_only_a_dozen_at_a_time(monkeypatch):
    build = _space.Space.build
    monkeypatch.setattr(_space.Space, "build", lambda *a, **k: build(*a, **k | {"max_steps": 30}))
    model = st.AutoForecaster(None, 1, random_state=0, verbose=False).fit(Y[:200], fh=FH)
    with spy(NeuralEngine, "adapt") as adapt:
        for row in range(200, 230):
            model.update(Y.iloc[[row]])
    learned = list(dict.fromkeys(call.args[2] for call in adapt.call_args_list))
    assert learned == [range(192, 204), range(204, 216), range(216, 228)]


def test_the_stride_meets_every_hour_and_weekday():
    assert [scoring_stride(horizon) for horizon in (1, 131, 132, 168, 720)] == [1, 1, 11, 13, 59]


@pytest.mark.parametrize("horizon", [131, 132])
def test_intervals_recover_from_a_rise_of_the_noise_with_and_without_a_stride(horizon):
    # After the rise the errors have heavier tails, which their recent size does not show.
    rng = np.random.default_rng(0)
    noise = np.concatenate([rng.uniform(-1, 1, (1000, 6)), rng.standard_t(2, (2000, 6))])
    y = pd.DataFrame(noise)
    model = st.ConformalForecaster(st.SeasonalMedian(1, 30, faults="ignore"))
    model.fit(y[:1000], fh=range(1, horizon + 1))
    result = backtest(model, y, start=2200, step=60, coverage=0.9)
    # After a calibration of under two horizons the intervals start wide, and they narrow slowly.
    assert 0.875 < result.score("coverage") < 0.93
