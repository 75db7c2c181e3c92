"""Random sequences of live calls. The result must not depend on batching, saving or refusals."""

import tempfile
import warnings
from copy import deepcopy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as some
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import stforecast as st
from stforecast.datasets import make_city
from stforecast.evaluation import backtest
from tests.support import FH, tiny

N_TRAIN, N_KNOWN = 700, 3
MODELS = {
    "auto": lambda: st.AutoForecaster(None, max_trials=0, verbose=False),
    "trees": lambda: st.ConformalForecaster(st.BoostedTrees(n_trees=5, max_rows=2000)),
    "network": lambda: st.ConformalForecaster(st.RevIN() * tiny(st.DLinear, faults="mask")),
}


def readings():
    """Three nodes to fit on and two that come later, with a fault or a break every few rows."""
    y = make_city(n_nodes=5, n_days=50).y.copy()
    y.iloc[[705, 733, 790], 0] = -999
    y.iloc[[702, 715, 760], 1] *= 40
    y.iloc[720:745, 2] = y.iloc[719, 2]
    y.iloc[712:, 0] += 1000
    return y


Y = readings()


@cache
def fitted(name):
    return MODELS[name]().fit(Y.iloc[:N_TRAIN, :N_KNOWN], fh=FH)


def answers(model):
    return model.predict(), model.predict_interval(), model.faults_


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-4, atol=1e-3, check_freq=False)


class LiveUse(RuleBasedStateMachine):
    """``model`` takes batches, is saved and meets refusals. ``plain`` takes one row at a time."""

    def __init__(self, name):
        super().__init__()
        self.name, self.model, self.plain = name, deepcopy(fitted(name)), deepcopy(fitted(name))
        self.known = Y.iloc[:N_TRAIN, :N_KNOWN]  # all readings as they now stand
        self.withheld = []

    def next_rows(self, count, n_new=0):
        return Y.iloc[
            len(self.known) : len(self.known) + count, : self.known.shape[1] + n_new
        ].copy()

    def take(self, rows):
        self.model.update(rows, update_params=False)
        for place in range(len(rows)):
            self.plain.update(rows[place : place + 1], update_params=False)
        self.known = pd.concat([self.known, rows])

    def put_right(self, cell):
        for model in self.model, self.plain:
            model.revise(cell)
        self.known.loc[cell.index, cell.columns] = cell

    @rule(count=some.sampled_from([1, 2, 7, 20]), has_new_node=some.booleans())
    def update(self, count, has_new_node):
        self.take(self.next_rows(count, has_new_node))

    @rule(count=some.integers(1, 5), node=some.integers(0, N_KNOWN - 1))
    def update_without_a_node(self, count, node):
        rows = self.next_rows(count)
        self.withheld.append(rows.iloc[:, [node]].copy())
        rows.iloc[:, node] = np.nan
        self.take(rows)

    @precondition(lambda self: self.withheld)
    @rule()
    def late_rows(self):
        cells = self.withheld.pop()
        if self.known.index[-1] - cells.index[0] < pd.Timedelta(hours=60):
            self.put_right(cells)

    @rule(back=some.integers(1, 60), factor=some.sampled_from([1.1, 50, np.nan]))
    def revise(self, back, factor):
        self.put_right(factor * self.known.iloc[[-back], [1]])

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            st.save(self.model, Path(folder, "model.stf"))
            self.model = st.load(Path(folder, "model.stf"))

    @rule(how=some.sampled_from(["infinite", "step", "future", "fh"]), learn=some.booleans())
    def refused(self, how, learn):
        rows = self.next_rows(6).assign(stranger=1.0)
        calls = {
            "infinite": lambda: self.model.update(rows * np.inf, update_params=learn),
            "step": lambda: self.model.update(rows[::2], update_params=learn),
            "future": lambda: self.model.revise(rows),
            "fh": lambda: self.model.update_predict_single(rows, fh=[], update_params=learn),
        }
        with pytest.raises(ValueError):
            calls[how]()

    @rule(ahead=some.integers(1, 12))
    def nothing_after_an_origin_is_read(self, ahead):
        rows = self.next_rows(ahead + 40)
        other = rows.copy()
        other[ahead:] = -30 * other[ahead:]
        where = {"start": rows.index[0], "end": rows.index[ahead - 1], "coverage": 0.9}
        first, second = (backtest(self.model, y, **where) for y in (rows, other))
        live = deepcopy(self.plain).update(rows[:ahead], update_params=False).predict_interval()
        np.testing.assert_array_equal(first.y_pred, second.y_pred)
        np.testing.assert_array_equal(first.y_upper, second.y_upper)
        np.testing.assert_allclose(first.y_upper[-1], live.iloc[:, 1::2], rtol=1e-4, atol=1e-3)

    @invariant()
    def both_agree(self):
        assert_same(answers(self.model), answers(self.plain))

    def teardown(self):
        """The faults are those of the same readings, had all come on time."""
        on_time = st.FaultDetector().detect(self.known)
        pd.testing.assert_frame_equal(self.model.faults_, on_time, check_dtype=False)


@pytest.mark.parametrize("name", MODELS)
def test_live_use(name):
    quick = settings(max_examples=6, stateful_step_count=14)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        run_state_machine_as_test(lambda: LiveUse(name), settings=quick)
