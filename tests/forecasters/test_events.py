"""An effect for each holiday and for each of the user's events, on data with known effects."""

from copy import deepcopy

import holidays
import numpy as np
import pandas as pd
import pytest

import stforecast as st
from stforecast.evaluation import backtest
from stforecast.shell import internals_of
from tests.support import tiny

DAYS = pd.date_range("2019-01-01", "2024-12-31")
HOURS = pd.date_range("2024-01-01", periods=24 * 7 * 30, freq="h", tz="Europe/Berlin")
MATCHES = pd.date_range("2024-01-17", "2024-07-20", freq="11D")
MATCH_EVE = "2024-06-29 23:00"  # the next day has a match
WEEK = range(1, 8)


def daily(effects, noise=4.0):
    """Three nodes around 200. ``effects`` adds to the dates written as month and day."""
    dates = DAYS.strftime("%m-%d")
    level = 200.0 + sum(size * (dates == date) for date, size in effects.items()) + 0 * DAYS.day
    random = np.random.default_rng(0).normal(0, noise, (len(DAYS), 3))
    return pd.DataFrame(level.to_numpy()[:, None] + random, DAYS)


def stadium():
    """A match triples one node's readings from 19 to 22 o'clock."""
    level = 100 + 50 * np.sin(2 * np.pi * HOURS.hour.to_numpy() / 24 - 2)
    y = pd.DataFrame(dict.fromkeys(["stadium", "centre", "port"], level), HOURS)
    is_match = HOURS.tz_localize(None).normalize().isin(MATCHES) & HOURS.hour.isin([19, 20, 21])
    y.loc[is_match, "stadium"] *= 3
    return y, y * np.random.default_rng(0).normal(1, 0.05, y.shape)


@pytest.mark.filterwarnings("ignore:Faulty readings")
@pytest.mark.parametrize("given", ["US", holidays.US(), dict(holidays.US(years=range(2019, 2025)))])
@pytest.mark.parametrize(
    "model",
    [st.VectorAutoregression(), st.AutoForecaster(max_trials=0, verbose=False)],
    ids=["alone", "masking"],
)
def test_each_holiday_and_the_day_before_get_their_own_effect(model, given):
    y = daily({"07-04": 100, "12-24": -50, "12-25": -120})
    model = model.clone().set_params(holidays=given).fit(y[:"2024-06-30"], fh=WEEK)
    np.testing.assert_allclose(model.predict().mean(axis=1), [200] * 3 + [300] + [200] * 3, atol=8)
    model.update(y["2024-07-01":"2024-12-21"])
    expected = [200, 200, 150, 80, 200, 200, 200]
    np.testing.assert_allclose(model.predict().mean(axis=1), expected, atol=8)
    parts = model.explain()
    assert parts["Christmas Day"]["2024-12-25"].mean() == pytest.approx(-120, abs=8)
    np.testing.assert_allclose(parts.drop(columns="forecast").sum(axis=1), parts.forecast)


def test_holidays_without_an_effect_get_next_to_none():
    model = st.VectorAutoregression(holidays="US").fit(daily({}), fh=WEEK)
    events = internals_of(model).core.history.events
    assert np.abs(events.effects).max(initial=0) < 0.04  # two deviations of the noise
    assert (events.effects != 0).sum() < 0.1 * 3 * 10 * len(events.events)


@pytest.mark.filterwarnings("ignore:Faulty readings")
@pytest.mark.parametrize(
    "model",
    [
        st.Naive(24, holidays={"match": MATCHES}),
        st.ConformalForecaster(st.Smoother(holidays={"match": MATCHES.to_numpy()})),
        st.BoostedTrees(n_trees=5, max_rows=5000, holidays=["DE", {"match": list(MATCHES.date)}]),
        st.AutoForecaster(max_trials=0, holidays={"public": "DE", "match": MATCHES}, verbose=False),
    ],
    ids=lambda model: type(model).__name__,
)
def test_an_event_moves_only_its_node_and_hours(model, tmp_path):
    truth, y = stadium()
    model = model.clone().fit(y[:MATCH_EVE], fh=range(1, 49))
    st.save(model, tmp_path / "model.stf")
    loaded = st.load(tmp_path / "model.stf")
    forecast = loaded.predict()
    pd.testing.assert_frame_equal(forecast, model.predict())
    np.testing.assert_allclose(forecast, truth.loc[forecast.index], rtol=0.2)
    by_node = loaded.explain().match.abs().groupby("node").max()
    assert by_node["stadium"] > 100 > 10 * by_node["port"]
    refitted = loaded.clone().fit(y[:MATCH_EVE], fh=range(1, 49)).predict()
    np.testing.assert_allclose(refitted, forecast, rtol=0.1)


@pytest.mark.filterwarnings("ignore:Faulty readings")
def test_live_use_gives_the_backtest_and_a_new_node_takes_the_common_effect():
    _, y = stadium()
    model = st.ConformalForecaster(st.Naive(24, holidays={"match": MATCHES}))
    model.fit(y[:"2024-06-28"], fh=[1, 24])
    result = backtest(model, y[:"2024-07-03"], start=model.cutoff[0], step=24, coverage=0.9)
    live = deepcopy(model).update(y["2024-06-29":"2024-06-30"])
    np.testing.assert_allclose(live.predict(), result.y_pred[2].reshape(2, 3))
    model.update(y["2024-06-29":"2024-06-29"].assign(new=70.0))
    np.testing.assert_allclose(model.predict(range(1, 25)).new, 70, rtol=0.1)  # and not tripled


def test_a_long_event_and_one_within_it_are_told_apart():
    school = DAYS[DAYS.month.isin([7, 8])]
    fair = DAYS[DAYS.strftime("%m-%d").isin(["03-10", "07-20", "08-15"])]
    y = daily({}).mul(
        np.where(DAYS.isin(school), 0.6, 1) * np.where(DAYS.isin(fair), 1.3, 1), axis=0
    )
    model = st.Smoother(holidays={"school": school, "fair": fair}, faults="ignore")
    forecast = model.fit(y[:"2024-06-25"], fh=range(1, 31)).predict().mean(axis=1)
    np.testing.assert_allclose(
        forecast[["2024-06-27", "2024-07-10", "2024-07-20"]], [200, 120, 156], rtol=0.04
    )


def test_a_new_name_takes_the_effect_that_several_others_share():
    dates = "02-10", "04-20", "06-05", "09-15"
    y = daily(dict.fromkeys(dates, -80))
    events = {date: DAYS[DAYS.strftime("%m-%d") == date] for date in dates}
    model = st.Smoother(holidays=events | {"new": ["2025-01-03"]}, faults="ignore").fit(y, fh=WEEK)
    assert model.predict().loc["2025-01-03"].mean() == pytest.approx(120, abs=8)


def test_readings_of_either_sign_are_shifted_and_a_precise_node_keeps_its_level():
    y = daily({"03-10": 60}) - 200
    y["pressure"] = 1000 + np.random.default_rng(1).normal(0, 0.1, len(y))
    model = st.Smoother(holidays={"fair": DAYS[DAYS.strftime("%m-%d") == "03-10"]}, faults="ignore")
    forecast = model.fit(y[:"2024-03-09"], fh=[1]).predict().iloc[0]
    np.testing.assert_allclose(forecast[:3], 60, atol=8)
    assert forecast["pressure"] == pytest.approx(1000, abs=0.3)


def test_an_event_that_cannot_be_learned_is_named():
    with pytest.warns(UserWarning, match="No clear effect .* 'concert'"):
        model = st.Naive(holidays={"concert": ["2025-01-02"]}).fit(daily({}), fh=WEEK)
    assert not model.explain().concert.any()


def test_on_weekly_data_events_count_as_holidays():
    y = daily({}).resample("W").mean()
    model = st.BoostedTrees(n_trees=1, holidays={"fair": ["2020-03-10"]}).fit(y, fh=[1])
    days = internals_of(model).core.schema.holidays.days
    assert days.astype("M8[D]").astype(str).tolist() == ["2020-03-10"]


@pytest.mark.parametrize("dates", [[3], ["soon"], [None], 7])
def test_an_event_without_dates_is_refused_by_name(dates):
    with pytest.raises(ValueError, match=r"The event 'match' must be .* dates such as"):
        st.Naive(holidays={"match": dates}).fit(daily({}))


@pytest.mark.filterwarnings("ignore:Faulty readings")
def test_a_network_with_events_is_not_exported(tmp_path):
    model = tiny(st.DLinear, holidays={"match": MATCHES}).fit(stadium()[1][:1000], fh=[1])
    with pytest.raises(ValueError, match="events are applied by their dates"):
        st.export_onnx(model, tmp_path / "model.onnx")


def special_days(given):
    """The public holidays as text, and the names of the events, of a model fitted with these."""
    core = internals_of(st.Naive(holidays=given).fit(daily({})[:100], fh=[1])).core
    public, effects = core.schema.holidays, core.history.events
    days = [] if public is None else public.days.astype("M8[D]").astype(str).tolist()
    return days, [] if effects is None else [event.name for event in effects.events]


@pytest.mark.parametrize("day", ["2019-03-01", pd.Timestamp("2019-03-01").date()])
@pytest.mark.parametrize("value", [["Carnival", "Fair"], {"name": "Carnival"}])
def test_a_dict_by_date_gives_public_holidays_whatever_its_values(day, value):
    assert special_days({day: value}) == (["2019-03-01"], [])


@pytest.mark.filterwarnings("ignore:No clear effect")
def test_an_event_may_be_named_like_a_year():
    assert special_days({"2019": ["2019-03-01"]}) == ([], ["2019"])


@pytest.mark.parametrize("dates", [["2019-03-01"], pd.DatetimeIndex(["2019-03-01"])])
def test_a_list_of_dates_stands_beside_a_country(dates):
    days, _ = special_days(["US", dates, "2019-03-05"])
    assert {"2019-03-01", "2019-03-05", "2019-07-04"} <= set(days)


def test_dates_that_can_be_read_only_once_are_refused():
    with pytest.raises(ValueError, match="'match' are an iterator"):
        special_days({"match": iter(MATCHES)})


@pytest.mark.filterwarnings("error:No clear effect")
def test_a_wrapped_model_does_not_deny_an_effect_that_was_found():
    fair = DAYS[20:200:11]
    y = daily({})[:200].add(80 * DAYS[:200].isin(fair), axis=0)
    model = st.RevIN(affine=False) * st.Smoother(holidays={"fair": fair}, faults="ignore")
    forecast = model.fit(y[: fair[-1]][:-1], fh=[1]).predict()
    np.testing.assert_allclose(forecast, 280, atol=15)


@pytest.mark.filterwarnings("ignore:Faulty readings")
def test_crowds_on_the_evening_before_are_not_multiplied_by_the_events_effect():
    times = pd.date_range("2024-01-01", "2024-04-30 23:00", freq="h")
    y = pd.DataFrame(np.random.default_rng(0).normal(100, 2, (len(times), 3)), times)
    days = ["2024-02-01", "2024-03-01", "2024-04-01", "2024-05-01"]
    y[times.normalize().isin(pd.to_datetime(days))] *= 5
    y.iloc[-1] = 400  # this time, the crowds come an hour early
    model = st.Naive(holidays={"party": days}).fit(y, fh=[1])
    np.testing.assert_allclose(model.predict(), 400 + 400, rtol=0.1)  # and not 5 * 400
