"""One history for a model, and intervals without a second copy."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as some

import stforecast as st
from stforecast.data import Table
from stforecast.engines import Engine
from stforecast.intervals import Tracker
from stforecast.shell import _history
from tests.support import FH, tiny


@given(some.lists(some.tuples(some.integers(-30, 30), some.integers(1, 12)), max_size=12))
@pytest.mark.filterwarnings(
    "ignore:The readings have a long gap",
    "ignore:update moved the cutoff",
    "ignore:Some nodes have had no reading",
)
def test_any_updates_leave_what_pandas_would(moves):
    rng = np.random.default_rng(0)
    whole = pd.DataFrame(rng.normal(size=(60, 2)), range(100, 160))
    model = st.Naive(5).fit(whole, fh=range(1, 6))
    for gap, count in [*moves, *[(0, 1)] * 9]:
        first = model.cutoff[0] + 1 + gap
        new = pd.DataFrame(rng.normal(size=(count, 2)), range(first, first + count))
        whole = new.combine_first(whole)
        model.update(new, update_params=False)
        rows = whole.reindex(range(new.index[-1] - 4, new.index[-1] + 1))
        np.testing.assert_array_equal(model.predict().where(rows.notna().to_numpy()), rows)


@pytest.mark.filterwarnings(
    "ignore:The readings have a long gap", "ignore:Some nodes have had no reading"
)
def test_a_long_feed_stays_within_its_memory_and_equals_one_update(y, monkeypatch):
    monkeypatch.setattr(_history, "_SPARE_CELLS", 1)
    y.iloc[60:, 0] = np.nan  # its last value must outlive the rows that held it
    live, once = (st.Naive(4, faults="ignore").fit(y[:50], fh=FH) for _ in range(2))
    sizes = [len(pickle.dumps(live.update(y[row : row + 1]))) for row in range(50, len(y))]
    pd.testing.assert_frame_equal(live.predict(), once.update(y[50:]).predict())
    assert live.predict().s0.tolist() == [y.s0.iloc[59]] * 3
    assert max(sizes[100:]) <= max(sizes[:40])


def test_a_copy_does_not_share_the_room_for_new_rows(y):
    first = st.Naive().fit(y[:150], fh=FH).update(y[150:151])
    second = pickle.loads(pickle.dumps(first))
    first.update(y[151:152]), second.update(-y[151:152])
    np.testing.assert_array_equal(first.predict(), -second.predict())


def test_the_parts_of_a_model_are_forecasters_on_its_history(y):
    model = st.AutoForecaster(1e3, 1, random_state=0, verbose=False).fit(y[:100], fh=FH)
    model.update(y[100:], update_params=False)
    blend = model.forecaster_
    assert {part.cutoff[0] for part in [blend, *blend.forecasters_]} == {y.index[-1]}
    assert len({id(part._core.history) for part in [model, blend, *blend.forecasters_]}) == 1
    pd.testing.assert_frame_equal(blend.predict(FH), model.predict())
    assert all(member.predict().shape == (3, 4) for member in blend.forecasters_)


def test_intervals_add_no_second_network(y, tmp_path):
    pipe = st.RevIN() * tiny(hidden_size=128)
    st.save(pipe.fit(y, fh=FH), tmp_path / "plain")
    model = st.ConformalForecaster(pipe.clone()).fit(y, fh=FH).update(y[-5:])
    st.save(model, tmp_path / "intervals")
    assert (tmp_path / "intervals").stat().st_size < 1.1 * (tmp_path / "plain").stat().st_size
    assert len(pickle.dumps(model)) < 1.1 * len(pickle.dumps(pipe))


class Memorizer(Engine):
    """Exact on the targets that it has learned, and zero on all others."""

    def fit(self, table):
        self.known = table

    def adapt(self, table, new):
        self.known = Table(table.start, table.values.copy())

    def forecast(self, table, origins, n_steps):
        return np.nan_to_num(self.known.take(origins[:, None] + np.arange(1, n_steps + 1)))


@dataclass(eq=False, repr=False)
class Memorizing(st.BaseEngineForecaster):
    _engine = Memorizer


@given(some.lists(some.tuples(some.integers(1, 7), some.booleans()), min_size=8, max_size=20))
def test_every_origin_is_scored_once_and_never_on_a_learned_target(updates):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)))
    model, scored = st.ConformalForecaster(Memorizing()).fit(y[:100], fh=range(1, 5)), []
    advance = Tracker.advance

    def record(tracker, table, origins, forecasts):
        assert (forecasts == 0).all()
        scored.extend(origins)
        return advance(tracker, table, origins, forecasts)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Tracker, "advance", record)
        for count, learn in updates:
            model.update(y[model.cutoff[0] + 1 :][:count], update_params=learn)
    assert scored == list(range(96, model.cutoff[0] - 3))


def test_a_long_update_shows_progress(capsys):
    y = pd.Series(np.random.default_rng(0).normal(size=900))
    model = st.ConformalForecaster(st.Naive()).fit(y[:100], fh=FH).update(y[100:110])
    assert capsys.readouterr().err == ""
    model.update(y[110:])
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("freq", ["W", "MS", "B", "QE"])
def test_a_live_step_lists_few_calendar_times(freq, monkeypatch):
    y = pd.Series(np.arange(810.0), pd.date_range("1800", periods=810, freq=freq))
    model, listed, date_range = (
        st.ConformalForecaster(st.Naive()).fit(y[:800], fh=FH),
        [],
        pd.date_range,
    )
    monkeypatch.setattr(
        pd, "date_range", lambda *a, **k: listed.append(date_range(*a, **k)) or listed[-1]
    )
    assert model.update(y[800:801]).predict_interval().index.equals(y.index[801:804])
    assert sum(map(len, listed)) < 50
