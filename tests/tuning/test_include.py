"""The user's own candidates in AutoForecaster."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

import stforecast as st
from stforecast.datasets import make_city
from stforecast.engines import Engine
from stforecast.evaluation import backtest
from stforecast.tuning import _included, _plan
from tests.support import FH, tiny

pytestmark = pytest.mark.filterwarnings("ignore:Nothing beats the naive")
TIMES = pd.date_range("2024", periods=700, freq="h")
NOISE = pd.DataFrame(np.random.default_rng(0).normal(50, 10, (700, 3)), TIMES, list("abc"))


class Oracle(BaseForecaster):
    """Knows NOISE nearly exactly, as a pretrained model may know what the data cannot teach."""

    _tags = {
        "y_inner_mtype": "pd.DataFrame",
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:missing_values": False,
        "requires-fh-in-fit": False,
    }
    columns_of_X = None

    def _fit(self, y, X, fh):
        type(self).columns_of_X = None if X is None else list(X)
        return self

    def _update(self, y, X=None, update_params=True):
        return self

    def _predict(self, fh, X):
        return NOISE.loc[fh.to_absolute_index(self.cutoff)] + 0.5


class Broken(Oracle):
    def _fit(self, y, X, fh):
        raise RuntimeError("no licence key")


class Memorizing(Engine):
    """Returns any target that it has seen in fit, whatever is held out."""

    def fit(self, table):
        self.seen = table

    def forecast(self, table, origins, n_steps):
        return np.nan_to_num(self.seen.take(origins[:, None] + np.arange(1, n_steps + 1)))


@dataclass(kw_only=True, eq=False, repr=False)
class Memorizer(st.BaseEngineForecaster):
    _engine = Memorizing


def auto(include, max_time=None, **options):
    return st.AutoForecaster(max_time, 0, include=include, random_state=0, verbose=False, **options)


def weight_of(model, name):
    return model.leaderboard_.set_index("model").weight[name]


@pytest.fixture(autouse=True)
def few_origins(monkeypatch):
    monkeypatch.setattr(_included, "_FOREIGN_ORIGINS_OF_WORK", 16)


def test_a_better_forecaster_gets_the_weight_and_serves_in_live_use(tmp_path):
    y = NOISE.mask(np.random.default_rng(1).random(NOISE.shape) < 0.02)  # which Oracle refuses
    given = Oracle()
    model = auto([given]).fit(y[:600], fh=FH)
    assert not given.is_fitted
    assert weight_of(model, "Oracle") > 0.95
    assert model.leaderboard_.error[0] == pytest.approx(0.5)
    np.testing.assert_allclose(model.predict(), NOISE[600:603] + 0.5, atol=0.6)

    result = backtest(model, y[:620], start=TIMES[599], step=5, coverage=0.9)
    assert result.score() < 1
    for row in range(600, 604):
        model.update(y[row : row + 1])
    model.revise(y[598:599] + 1)
    st.save(model, tmp_path / "model.stf")
    loaded = st.load(tmp_path / "model.stf", trust=True)
    for each in model, loaded:
        each.update(y[604:606].assign(d=1.0))
    pd.testing.assert_frame_equal(loaded.predict_interval(), model.predict_interval())
    np.testing.assert_allclose(loaded.predict()[list("abc")], NOISE[606:609] + 0.5, atol=0.6)


def test_one_that_repeats_its_forecast_from_every_origin_is_named():
    class Stale(Oracle):
        _update = BaseForecaster._update

        def _predict(self, fh, X):
            return NOISE[: len(fh)].set_axis(fh.to_absolute_index(self.cutoff))

    with pytest.warns(UserWarning, match="Stale gave the same forecast from every origin") as said:
        auto([Stale(), Oracle()]).fit(NOISE[:600], fh=FH)
    assert "Oracle" not in "".join(str(each.message) for each in said)


def test_a_worse_one_changes_nothing():
    y = make_city(3, 21).y
    model = auto({"mean": NaiveForecaster("mean")}).fit(y, fh=FH)
    assert weight_of(model, "mean") == 0
    plain = auto(None).fit(y, fh=FH)
    pd.testing.assert_frame_equal(model.predict_interval(), plain.predict_interval())
    assert len(model.explain()) == 9


def test_a_model_that_ignores_the_held_out_spans_is_not_shown_them():
    assert weight_of(auto([Memorizer()]).fit(NOISE, fh=FH), "Memorizer") == 0


def test_a_graph_network_is_fitted_on_all_nodes_when_the_others_get_a_sample(monkeypatch, tmp_path):
    monkeypatch.setattr(_plan, "sample_nodes", lambda *_: np.array([1, 3]))
    monkeypatch.setitem(st.tuning._ensemble._PRIORS, _included.Kind.INCLUDED, 1e6)
    monkeypatch.setattr("stforecast.tuning._weights._MOVES", [])
    monkeypatch.setattr("stforecast.tuning._weights._ENOUGH_TO_TEST", np.inf)
    city = make_city(4, 14)
    pipe = st.CANST() * tiny(st.GWNet, random_state=None)
    model = auto([pipe, pipe], adjacency=city.adjacency).fit(city.y, fh=FH)
    rows = model.leaderboard_.set_index("model").loc[["GWNet", "GWNet 2"]]
    assert rows.normalizer.tolist() == ["CANST", "CANST"]
    assert rows.error.nunique() == 1  # both have the seed of the AutoForecaster
    member = model.forecaster_.forecasters_[0].forecaster_
    np.testing.assert_allclose(member.adjacency_.toarray(), city.adjacency, rtol=1e-6)
    st.save(model, tmp_path / "model.stf")
    pd.testing.assert_frame_equal(st.load(tmp_path / "model.stf").predict(), model.predict())


def test_another_library_sees_only_the_covariates_that_are_known_in_advance():
    X = pd.DataFrame({"heat": np.arange(700.0) % 9, "leak": NOISE.a}, TIMES)
    model = auto([Oracle()], past_covariates=["leak"]).fit(NOISE[:600], X[:600], fh=FH)
    assert Oracle.columns_of_X == ["heat"]
    np.testing.assert_allclose(model.predict(X=X[["heat"]]), NOISE[600:603] + 0.5, atol=0.6)


def test_a_forecaster_with_intervals_of_its_own_can_join():
    y = make_city(2, 21).y
    model = auto([st.ConformalForecaster(st.Naive(24))]).fit(y, fh=FH)
    errors = model.leaderboard_.set_index("model").error
    assert errors["ConformalForecaster"] == pytest.approx(errors["Naive(24)"], rel=0.35)


def test_one_that_fails_is_left_out_with_the_reason():
    with pytest.warns(UserWarning, match="Broken was left out.*RuntimeError: no licence key"):
        model = auto([Broken()]).fit(NOISE, fh=FH)
    assert "Broken" not in set(model.leaderboard_.model)


@pytest.mark.parametrize(("seconds", "is_kept"), [(4.0, True), (40.0, False)])
def test_a_slow_one_is_scored_on_the_origins_that_the_budget_pays_for(
    seconds, is_kept, monkeypatch, recwarn
):
    """Each forecast moves a stand-in clock, so that the machine's speed does not count."""
    clock, predict = [0.0], Oracle._predict

    def slowly(self, fh, X):
        clock[0] += seconds
        return predict(self, fh, X)

    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(Oracle, "_predict", slowly)
    model = auto([Oracle()], max_time=100).fit(NOISE[:600], fh=FH)
    assert clock[0] <= 100
    assert ("Oracle" in set(model.leaderboard_.model)) == is_kept
    assert any("too short to validate" in str(w.message) for w in recwarn) != is_kept


def test_settings_of_the_data_belong_to_the_auto_forecaster():
    with pytest.warns(UserWarning, match="Smoother does not get its own holidays"):
        auto([st.Smoother(holidays="US")]).fit(NOISE, fh=FH)


@pytest.mark.parametrize("include", [[st.RevIN()], "GWNet", {"a": st.GWNet}])
def test_what_is_no_forecaster_is_refused(include):
    with pytest.raises(TypeError, match="include takes sktime forecasters"):
        auto(include).fit(NOISE, fh=FH)


def test_a_clone_keeps_what_an_included_forecaster_has_learned_in_pretraining():
    pretrained = Oracle().set_tags(**{"capability:pretrain": True})
    pretrained.knowledge_, pretrained._pretrained_attrs = 7, ["knowledge_"]
    pretrained._state = "pretrained"
    assert auto([pretrained]).clone().include[0].knowledge_ == 7
