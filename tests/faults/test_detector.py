import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as some

import stforecast as st
from examples.reproduce.faults import inject
from stforecast import FaultDetector
from stforecast.datasets import make_city

CITY = make_city(n_nodes=6, n_days=42).y


def changed(rows, nodes, value):
    y = CITY.copy()
    y.iloc[rows, nodes] = value(y.iloc[rows, nodes]) if callable(value) else value
    return y


@pytest.mark.parametrize(
    ("kind", "value", "length", "missed"),
    [
        ("spike", lambda x: 20 * x, 1, 0),
        ("spike", -3000.5, 1, 0),
        ("error code", 65535, 1, 0),
        ("error code", -999, 100, 0),
        ("error code", 123456, 100, 0),
        ("stuck", CITY.iloc[699, 2], 40, 4),
        ("outage", 0, 40, 1),
    ],
)
def test_each_kind_is_found_and_nothing_else(kind, value, length, missed):
    y = changed(slice(700, 700 + length), 2, value)
    found = FaultDetector().detect(y)
    assert (found.kind.iloc[-1], set(found.node)) == (kind, {"s2"})
    assert length - missed <= len(found) == found.time.isin(y.index[700 : 700 + length]).sum()
    np.testing.assert_array_equal(found.value, y.s2[found.time])
    emptied = FaultDetector().fit_transform(y)
    assert emptied.isna().sum().sum() == len(found)
    assert emptied.fillna(y).equals(y)


def test_bounds():
    y = CITY.clip(upper=CITY.max().max() - 1e-3)
    found = FaultDetector(bounds=(0, y.max().max())).detect(CITY)
    assert (found.kind.tolist(), found.value.tolist()) == (["out of bounds"], [CITY.max().max()])


@pytest.mark.parametrize("shift", [None, "level", "trend", "spread", "shape", "season"])
def test_drift_is_no_fault(shift):
    assert FaultDetector().detect(make_city(8, 56, shift=shift, missing=0.05).y).empty


def test_a_change_that_lasts_or_is_shared_is_real():
    lasting = FaultDetector().detect(changed(slice(700, None), 0, lambda x: 10 * x))
    assert 0 < len(lasting) <= 3
    assert FaultDetector().detect(changed(slice(700, 701), slice(None), lambda x: 8 * x)).empty
    closed = FaultDetector().detect(changed(slice(500, None), 0, 0))
    assert closed.time.max() < CITY.index[700]
    tariff = pd.Series(np.repeat([1.0, 1.1, 1.2, 9.0], 100))
    assert len(FaultDetector().detect(tariff)) <= 12


def test_the_graph_names_who_may_share_a_change():
    y = make_city(20, 28).y.copy()
    y.iloc[600, :2] *= 8
    graph = np.eye(20, k=1) * (np.arange(20) == 1)
    assert len(FaultDetector().detect(y)) == 2
    assert FaultDetector(adjacency=graph + graph.T).detect(y).empty


def test_zeros_at_night_and_in_sparse_counts_are_data():
    rng, times = np.random.default_rng(0), pd.date_range("2024-07-01", periods=8640, freq="15min")
    height = np.sin((times.hour + times.minute / 60 - 6).to_numpy() / 12 * np.pi) - np.linspace(
        0, 0.4, 8640
    )
    sun = 900 * height.clip(0) * rng.uniform(0.5, 1, 8640)
    rain = rng.exponential(1, 8640) * (rng.random(8640) < 0.1)
    y = pd.DataFrame(
        {"sun": sun, "watts": sun.round(), "rain": rain, "rare": rng.poisson(0.3, 8640)}, times
    )
    assert FaultDetector().detect(y).empty


@given(some.integers(0, 1000), some.integers(1, len(CITY) - 1))
def test_it_reads_only_the_past_and_gives_the_same_in_any_batches(seed, cut):
    y = inject(make_city(6, 42, missing=0.03, random_state=seed).y.round(seed % 2), seed)[0]
    whole, detector = FaultDetector().fit_transform(y), FaultDetector()
    pd.testing.assert_frame_equal(
        pd.concat([detector.fit_transform(y[:cut]), detector.transform(y[cut:])]), whole
    )


@pytest.mark.filterwarnings("ignore:Faulty readings")
@given(some.integers(0, 1000))
def test_heavy_tails_get_the_same_verdicts_row_by_row(seed):
    rng = np.random.default_rng(seed)
    y = pd.DataFrame(rng.standard_cauchy((120, 4)).round(1)).clip(lower=[0, 0, -np.inf, -np.inf])
    y = y.mask(rng.random(y.shape) < 0.1)
    live, at_once = (st.Naive(faults="mask").fit(y[:10], fh=[1]) for _ in range(2))
    for row in range(10, len(y)):
        live.update(y[row : row + 1])
    pd.testing.assert_frame_equal(live.faults_, at_once.update(y[10:]).faults_)


def test_it_is_saved(tmp_path):
    y = changed(slice(700, 740), 2, 0)
    st.save(detector := FaultDetector().fit(y[:720]), tmp_path / "a.stf")
    assert st.load(tmp_path / "a.stf").transform(y[720:]).equals(detector.transform(y[720:]))
    assert detector.transform(y[720:]).s2[:20].isna().all()


@pytest.mark.parametrize("row", [3, 8, 20])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_spike_among_the_first_readings_does_not_hide_later_ones(row, sign):
    y = pd.DataFrame({"a": np.resize([0.0, 1.0, 0.5], 1000) + np.arange(1000) / 1e4})
    y.iloc[[row, 300, 777]] = 0.5 + sign * np.array([[6.0], [5.0], [7.0]])
    assert FaultDetector().detect(y).time.tolist() == [300, 777]


def test_spikes_that_each_pass_narrowly_do_not_build_on_each_other():
    y = pd.DataFrame({"a": np.random.default_rng(0).uniform(size=2000)})
    y.iloc[[600, 911, 1400]] = [[2.4], [5.5], [13.0]]  # each is 1.3 widths above the one before
    assert FaultDetector().detect(y).time.tolist() == [911, 1400]


def test_a_spike_that_passes_with_a_shared_jump_does_not_hide_later_ones():
    y = pd.DataFrame(np.random.default_rng(0).uniform(size=(2000, 4)))
    y.iloc[600] = 12.0, 1.5, 1.6, 1.7
    y.iloc[1400, 0] = 11.0
    assert FaultDetector().detect(y).time.tolist() == [1400]


def test_a_rise_of_several_readings_widens_the_range_in_full():
    y = pd.DataFrame({"a": np.random.default_rng(0).uniform(size=2000)})
    y.iloc[[600, 601, 602, 1400]] = [[2.4], [5.5], [13.0], [12.0]]
    assert FaultDetector().detect(y).empty


def test_a_spike_that_just_passes_lets_no_larger_one_through():
    y = pd.Series(np.random.default_rng(0).exponential(size=3000).clip(max=8))
    y[[2000, 2500]] = 22, 60
    assert FaultDetector().detect(y).time.tolist() == [2500]


def with_peaks(step, n_rows, rows, width=1):
    values = np.random.default_rng(0).normal(10, 1, n_rows)
    for offset in range(width):
        values[np.array(rows) + offset] += 500
    return pd.Series(values, pd.date_range("2024-01-01", periods=n_rows, freq=step))


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize(
    ("rows", "n_unknown"),
    [
        (range(100, 2000, 24), 1),
        (range(100, 2000, 168), 1),
        ([100, 269, 436, 604], 1),  # weekly, a step early or late
        ([day + hour for day in range(96, 1900, 24) for hour in (2, 14)], 2),
        (range(100, 2000, 100), 2),  # a cycle that the calendar does not have
    ],
)
def test_a_peak_that_recurs_is_real_once_it_has_shown_its_cycle(rows, n_unknown, width):
    y = with_peaks("h", 2010, list(rows), width)
    found = FaultDetector().detect(y)
    first = [row + offset for row in list(rows)[:n_unknown] for offset in range(width)]
    assert found.time.tolist() == y.index[first].tolist()
    detector = FaultDetector().fit(y[:110])
    assert detector.transform(y[110:]).equals(FaultDetector().fit_transform(y)[110:])


def test_spikes_without_a_cycle_or_of_other_heights_and_daily_codes_stay_faults():
    y = with_peaks("h", 2000, [100, 231, 700, 1313])
    y.iloc[124] = 5000
    y.iloc[1500::24] = -999
    assert len(FaultDetector().detect(y)) == 5 + len(y[1500::24])


def test_a_slow_series_whose_rounded_readings_repeat_is_not_stuck():
    rng = np.random.default_rng(0)
    lively = 20 + 5 * rng.normal(size=500)
    settling = 21.3 + 8 * 0.8 ** np.arange(60)  # its last 37 readings are 21.3
    y = pd.Series(np.concatenate([lively, settling, lively]).round(1))
    assert FaultDetector().detect(y).empty
    frozen = pd.concat([y[:560], pd.Series(np.full(300, 21.3))], ignore_index=True)
    assert len(FaultDetector().detect(frozen)) > 200
    y[500:523] = lively[:23].round(1)  # the same run, which now starts out of the blue
    assert set(FaultDetector().detect(y).kind) == {"stuck"}


def test_a_series_that_holds_values_again_and_again_is_left_alone():
    y = pd.Series(np.random.default_rng(0).normal(size=4000))
    for start in range(200, 4000, 200):
        y[start : start + 30] = 0.123
    assert set(FaultDetector().detect(y).time // 200) == {1, 2, 3, 4, 5}


def test_two_spikes_that_match_by_chance_do_not_let_later_ones_pass():
    y = make_city(n_nodes=1, n_days=60).y.copy()
    record = y.to_numpy().max()
    y.iloc[[700, 724]] = 40 * record
    y.iloc[[800, 933]] = 20 * record
    assert FaultDetector().detect(y).time.tolist() == y.index[[700, 800, 933]].tolist()
