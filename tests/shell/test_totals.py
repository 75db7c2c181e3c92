"""Totals over nodes and periods, in live use and in a backtest."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import stforecast as st
from stforecast.evaluation import backtest

pytestmark = pytest.mark.filterwarnings("ignore:The forecast covers only a part")
NODES = list("abcdef")
GROUPS = {"a": "north", "b": "north", "c": "south", "d": "south", "e": "south"}
MEMBERS = {"north": ["a", "b"], "south": ["c", "d", "e"]}


def noise(n_rows=1200, shared=0.5, **index):
    """Around 100, with the variance 1 and this correlation between nodes."""
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(n_rows, 1)), rng.normal(size=(n_rows, 6))
    times = pd.date_range(**{"start": "2024-01-01", "freq": "h"} | index, periods=n_rows)
    return pd.DataFrame(100 + shared**0.5 * common + (1 - shared) ** 0.5 * own, times, NODES)


def fitted(y, horizon=24, **options):
    median = st.SeasonalMedian(1, 60)
    model = st.ConformalForecaster(median, 0.6, faults="ignore", **options)
    return model.fit(y, fh=range(1, horizon + 1))


@pytest.mark.parametrize("shared", [0.0, 0.8])
def test_the_interval_of_a_sum_has_the_width_of_the_closed_form(shared):
    totals = fitted(noise(shared=shared)).predict_totals()
    deviation = np.sqrt(6 + 30 * shared)
    assert totals.forecast.mean() == pytest.approx(600, abs=0.5 * deviation)
    width = (totals.upper - totals.lower).mean()
    assert width == pytest.approx(2 * norm.ppf(0.95) * deviation, rel=0.15)


@pytest.mark.parametrize("how", ["sum", "mean", "max", ("sum", "max"), ("max", "mean")])
def test_totals_are_those_that_pandas_takes_of_the_paths(how):
    model = fitted(noise()[:1190], horizon=40)
    over_nodes, over_time = (how, how) if isinstance(how, str) else how
    found = model.predict_totals(GROUPS, "D", how, coverage=0.8)
    samples = model.predict_samples(n_samples=3000, random_state=5)
    keys = [samples.index.get_level_values(0), samples.index.get_level_values(1).floor("D")]
    for group, members in MEMBERS.items():
        totals = samples[members].agg(over_nodes, axis=1).groupby(keys).agg(over_time).unstack()
        expected = pd.concat([totals.mean(), totals.quantile(0.1), totals.quantile(0.9)], axis=1)
        own = found.xs(group, level="group")
        assert own.index.equals(expected.index)
        distances = (own.iloc[:, :3] - expected.to_numpy()).div(totals.std(), axis=0)
        assert distances.abs().max().max() < 0.25
        assert own.steps.tolist() == [10, 24, 6]
        assert own.complete.tolist() == [False, True, False]


def test_the_total_of_rare_counts_is_unbiased_where_the_medians_are_zero():
    times = pd.date_range("2024-01-01", periods=1008, freq="h")
    by_day = np.where((times.hour >= 8) & (times.hour < 20), 1.8, 0.2)[:, None]
    rates = by_day * np.geomspace(0.01, 0.3, 80)
    y = pd.DataFrame(np.random.default_rng(0).poisson(rates), times)
    model = st.AutoForecaster(None, 0, verbose=False).fit(y, fh=range(1, 25))
    assert model.predict().sum().sum() < 0.2 * rates[:24].sum()
    halves = model.predict_totals({node: node // 40 for node in y}, "D").forecast
    np.testing.assert_allclose(halves, rates[:24].reshape(24, 2, 40).sum((0, 2)), rtol=0.2)
    by_hour = model.predict_totals().forecast
    assert by_hour.iloc[8:20].sum() == pytest.approx(rates[8:20].sum(), rel=0.15)


@pytest.mark.parametrize("data", ["counts", "skewed"])
def test_a_total_is_unbiased_around_forecasts_that_are_no_medians(data):
    rng, shape = np.random.default_rng(0), (1200, 60)
    values = rng.poisson(0.2, shape) if data == "counts" else rng.lognormal(0, 1, shape)
    y = pd.DataFrame(values, noise().index)
    model = st.ConformalForecaster(st.Naive(24), faults="ignore").fit(y, fh=range(1, 25))
    day = model.predict_totals(freq=24).iloc[0]
    assert day.forecast == pytest.approx(24 * 60 * values.mean(), rel=0.1)
    assert day.lower < 24 * 60 * values.mean() < day.upper


def test_groups_can_be_given_in_four_ways():
    y = noise()
    static = pd.DataFrame({"side": GROUPS | {"f": None, "elsewhere": "west"}})
    model = st.AutoForecaster(None, 0, static=static, verbose=False).fit(y, fh=[1, 2])
    expected = model.predict_totals(GROUPS)
    assert expected.index.unique("group").tolist() == ["north", "south"]
    for groups in MEMBERS, pd.Series(GROUPS):
        pd.testing.assert_frame_equal(model.predict_totals(groups), expected)
    with pytest.warns(UserWarning, match="'f' have no 'side'"):
        pd.testing.assert_frame_equal(model.predict_totals("side"), expected)
    overlapping = model.predict_totals(MEMBERS | {"all": NODES}).xs("all", level="group")
    pd.testing.assert_frame_equal(overlapping, model.predict_totals(), check_freq=False)
    by_node = model.predict_totals("node").forecast.unstack()
    np.testing.assert_allclose(by_node, model.predict_proba().mean(), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The nodes 'f' have no data. They")
def test_a_node_that_never_had_a_reading_is_in_no_total():
    model = fitted(noise().assign(f=np.nan), horizon=2)
    with pytest.warns(UserWarning, match="'f' have no data, and are in no total"):
        np.testing.assert_allclose(model.predict_totals().forecast, 500, rtol=0.01)


def test_features_are_kept_apart_and_a_missing_column_is_not_counted():
    y = noise()
    both = pd.concat({"flow": y, "speed": 2 * y.iloc[:, :2]}, axis=1).swaplevel(axis=1)
    with pytest.warns(UserWarning, match="only a part"):
        totals = fitted(both, horizon=2).predict_totals(freq="D")
    assert totals.index.names == ["time", "feature"]
    np.testing.assert_allclose(totals.forecast, [1200, 800], rtol=0.02)


@pytest.mark.parametrize(
    ("index", "horizon", "freq", "first", "steps", "complete"),
    [
        ({"end": "2024-03-29 23:00"}, 71, "D", "2024-03-30", [24, 23, 24], [1, 1, 1]),
        ({"end": "2024-10-26 21:00"}, 28, "D", "2024-10-26", [2, 25, 1], [0, 1, 0]),
        (
            {"end": "2024-10-27 01:30", "freq": "30min"},
            5,
            "h",
            "2024-10-27 02:00+02:00",
            [2, 2, 1],
            [1, 1, 0],
        ),
        ({"end": "2024-05-01 03:00"}, 8, "6h", "2024-05-01", [2, 6], [0, 1]),
        ({"end": "2024-05-01 03:00"}, 8, 5, "2024-05-01 04:00", [5, 3], [1, 0]),
        ({"end": "2024-05-01", "freq": "D"}, 11, "W", "2024-04-29", [4, 7], [0, 1]),
        ({"end": "2024-05-01", "freq": "D"}, 11, "7D", "2024-05-02", [7, 4], [1, 0]),
        ({"end": "2024-01-31", "freq": "D"}, 30, "MS", "2024-02-01", [29, 1], [1, 0]),
        ({"end": "2024-05-03", "freq": "B"}, 6, "W", "2024-05-06", [5, 1], [1, 0]),
        ({"end": "2024-01-01", "freq": "MS"}, 5, "QS-JAN", "2024-01-01", [2, 3], [0, 1]),
        ({"end": "2024-01-01", "freq": "MS"}, 14, "YS-APR", "2023-04-01", [2, 12], [0, 1]),
        (
            {"end": "2024-01-31", "freq": "D"},
            30,
            pd.offsets.MonthBegin(),
            "2024-02-01",
            [29, 1],
            [1, 0],
        ),
        ({"end": "2024-05-01 15:00"}, 32, "24h", "2024-05-01", [8, 24], [0, 1]),
        ({"end": "2024-01-01", "freq": "MS"}, 2, "ME", "2024-02-01", [1, 1], [1, 1]),
    ],
)
def test_periods_follow_the_local_calendar(index, horizon, freq, first, steps, complete):
    y = noise(200, start=None, tz="Europe/Berlin", **index)
    totals = fitted(y, horizon=2).predict_totals(freq=freq, fh=range(1, horizon + 1))
    expected = pd.Timestamp(first)
    assert totals.index[0] == (expected if expected.tz else expected.tz_localize("Europe/Berlin"))
    assert totals.steps.tolist() == steps
    assert totals.complete.tolist() == complete
    np.testing.assert_allclose(totals.forecast, 600 * totals.steps, rtol=0.01)


def test_periods_of_other_indexes_and_of_some_steps():
    y = noise(200)
    by_number = fitted(y.reset_index(drop=True)).predict_totals(freq=12)
    assert by_number.index.tolist() == [200, 212]
    assert fitted(y.to_period()).predict_totals(freq="D").steps.tolist() == [16, 8]
    some_steps = fitted(y).predict_totals(freq=2, fh=[1, 2, 4])
    assert some_steps.complete.tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"groups": {"z": "north"}}, ValueError, "'z', which the data lacks"),
        ({"groups": {"north": []}}, ValueError, "has no nodes"),
        ({"groups": {"a": None}}, ValueError, "none of the data's nodes"),
        ({"groups": "side"}, ValueError, "static, which was not given"),
        ({"groups": ["a", "b"]}, TypeError, "must be a dict"),
        ({"freq": "fortnight"}, ValueError, "Use 'D' for days"),
        ({"freq": "min"}, ValueError, "shorter than the data's step"),
        ({"freq": 0}, ValueError, "at least 1"),
        ({"how": "median"}, ValueError, "'sum', 'mean', 'max'"),
        ({"coverage": 90}, ValueError, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(options, error, words):
    with pytest.raises(error, match=words):
        fitted(noise(200)).predict_totals(**options)


def test_a_backtest_of_totals_equals_live_use():
    y, options = noise(), {"groups": GROUPS, "freq": "D", "how": ("sum", "max")}
    model = fitted(y[:1000])
    result = backtest(model, y, start=y.index[1001], step=53, coverage=0.9, totals=options)
    table = result.totals.to_frame()
    for origin, rows in table.groupby("origin"):
        live = model.update(y.loc[model.cutoff[0] : origin][1:]).predict_totals(**options)
        assert [*zip(rows.time, rows.group, strict=True)] == live.index.tolist()
        np.testing.assert_allclose(rows[["y_pred", "y_lower", "y_upper"]], live.iloc[:, :3])
        south = y.loc[origin:, MEMBERS["south"]][1:25].sum(axis=1).resample("D").max()
        np.testing.assert_allclose(rows.y_true[rows.group == "south"], south)


def test_a_backtest_of_totals_covers_with_gaps_and_in_another_order_of_nodes():
    y = noise(2000) + 100 * np.arange(6)
    model = fitted(y[:1000], horizon=2)
    y = y.mask(np.random.default_rng(1).random(y.shape) < 0.2).iloc[:, ::-1]
    totals = backtest(model, y, start=y.index[999], step=5, coverage=0.9, totals=True).totals
    assert totals.score("coverage") == pytest.approx(0.9, abs=0.05)
    assert totals.score("mae") < 5
    with pytest.raises(ValueError, match="no MASE"):
        totals.score("mase")


def test_the_totals_of_a_model_without_intervals_are_those_of_its_forecasts():
    y = noise()
    result = backtest(st.Naive().fit(y[:1000], fh=[1, 2]), y, start=y.index[999], totals=True)
    np.testing.assert_allclose(result.totals.y_pred[..., 0], result.y_pred.sum(axis=2))
    np.testing.assert_allclose(result.totals.y_true[..., 0], result.y_true.sum(axis=2))
    with pytest.raises(ValueError, match="totals must be True"):
        backtest(st.Naive().fit(y[:1000], fh=[1]), y, start=y.index[999], totals={"by": "D"})
