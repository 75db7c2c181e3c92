import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from stforecast import RevIN, STNorm
from stforecast.datasets import make_city
from stforecast.evaluation import shift_report


def report_on(city, **options):
    late = city.y.index >= (city.shift_time or city.y.index[3 * len(city.y) // 4])
    return shift_report(city.y[~late], city.y[late], **options)


@pytest.mark.parametrize("kind", ["level", "trend", "spread", "season"])
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_shifted_nodes(kind, seed):
    city = make_city(shift=kind, missing=0.03, random_state=seed)
    table = report_on(city).table.query("changed")
    assert tuple(table.node[table.kind == kind.replace("trend", "level")]) == city.shifted_nodes


@pytest.mark.parametrize("kind", ["shape", "correlation"])
def test_it_finds_changes_in_the_noise(kind):
    city = make_city(n_days=140, shift=kind, shift_at=0.5, shift_share=0.15)
    table = report_on(city, adjacency=city.adjacency).table.query("changed")
    assert set(table.node[table.kind == kind]) >= set(city.shifted_nodes)
    assert set(table.kind) <= {kind, "correlation"}


@pytest.mark.parametrize("options", [{}, {"missing": 0.1}, {"freq": "D", "n_days": 400}], ids=str)
def test_it_stays_quiet_without_a_shift(options):
    cities = (make_city(random_state=seed, **options) for seed in range(40))
    assert sum(bool(report_on(city).shifted_nodes) for city in cities) <= 4


@pytest.mark.parametrize("memory", [0.9, 0.99])
def test_it_stays_quiet_under_strong_autocorrelation(memory):
    noise = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(40, 2500, 10)), axis=1)
    assert sum(bool(shift_report(x[500:1500], x[1500:]).shifted_nodes) for x in noise) <= 4


def test_the_effect_of_a_level_shift_and_what_normalizers_remove():
    city = make_city(6, shift="level")
    before = city.y[: 42 * 24]
    rows = report_on(city, normalizer=RevIN()).table.query("changed and kind == 'level'")
    np.testing.assert_allclose(rows.effect, (before.mean() / before.std())[rows.node], rtol=0.05)
    assert rows.removed.median() > 0.9


def test_a_normalizer_that_removes_nothing_leaves_the_effect_of_the_rows_with_a_whole_window():
    city = make_city(6, shift="level")
    late = city.y.index >= city.shift_time
    spans = city.y[~late].copy(), city.y[late].copy()
    left = shift_report(*spans, normalizer=STNorm()).table.query("kind == 'level'")
    assert left.query("changed").removed.median() == pytest.approx(0, abs=0.02)
    for span in spans:
        span.iloc[:11] = np.nan
    plain = shift_report(*spans).table.query("kind == 'level'")
    np.testing.assert_allclose(left.effect_normalized, plain.effect, atol=1e-6)


def test_features_dead_and_constant_nodes():
    y = make_city(4, shift="level", shift_share=1).y.assign(s2=np.nan, s3=5.0)
    both = pd.concat({"flow": y, "speed": make_city(4).y}, axis=1).swaplevel(axis=1)
    report = shift_report(both[:1008], both[1008:])
    changed = report.table.query("changed")
    assert set(zip(changed.node, changed.feature, strict=True)) == {("s0", "flow"), ("s1", "flow")}
    assert repr(report).startswith("2 of 4 nodes changed")


def test_too_short_a_span():
    y = make_city().y
    with pytest.raises(ValueError, match="4 whole blocks of 24 steps"):
        shift_report(y[:-48], y[-48:])
