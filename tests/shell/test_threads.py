"""Threads may share one fitted model."""

import sys
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import stforecast as st
from stforecast.datasets import make_city
from tests.support import FH, tiny

Y = make_city(n_nodes=3, n_days=35).y


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.parametrize(
    "method", ["predict", "predict_interval", "predict_quantiles", "predict_var"]
)
def test_each_call_gets_the_answer_to_its_own_steps_and_covariates(method):
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(Y))}, Y.index)
    model = st.ConformalForecaster(st.BoostedTrees(n_trees=5, max_rows=2000, random_state=0))
    model.fit((Y + 30 * X.to_numpy())[:700], X[:700], fh=FH)

    def ask(number):
        return getattr(model, method)(fh=FH[: 1 + number % 3], X=0 * X[700:703] + number % 2)

    alone = [ask(number) for number in range(6)]
    with ThreadPoolExecutor(4) as pool:
        for number, answer in enumerate(pool.map(ask, range(90))):
            pd.testing.assert_frame_equal(answer, alone[number % 6])


def test_forecasts_and_saved_files_see_an_update_whole_or_not_at_all(tmp_path):
    model = st.ConformalForecaster(st.RevIN() * tiny(st.DLinear)).fit(Y[:700], fh=FH)
    batches = [Y[start : start + 10] for start in range(700, 760, 10)]
    twin, whole = deepcopy(model), [model.predict_interval()]
    whole += [twin.update(rows).predict_interval() for rows in batches]

    def ask(number):
        if number % 2:
            return model.predict_interval()
        st.save(model, tmp_path / f"{number}.stf")
        return tmp_path / f"{number}.stf"

    with ThreadPoolExecutor(3) as pool:
        answers = []
        for turn, rows in enumerate(batches):
            answers += [pool.submit(ask, 8 * turn + number) for number in range(8)]
            model.update(rows)
    by_start = {frame.index[0]: frame for frame in whole}
    for answer in (each.result() for each in answers):
        frame = answer if isinstance(answer, pd.DataFrame) else st.load(answer).predict_interval()
        pd.testing.assert_frame_equal(frame, by_start[frame.index[0]], rtol=1e-4)
