"""A partitioned model against the same model in memory."""

import gc
import pickle
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sktime.forecasting.naive import NaiveForecaster

import stforecast as st
from stforecast.datasets import make_city
from stforecast.distributed import PartitionedForecaster, _shards, _tasks
from stforecast.distributed._shards import Shards
from stforecast.engines import _sampling
from stforecast.evaluation import backtest
from tests.distributed.tables import FH, fitted, long, partitioned, wide
from tests.support import tiny

pytestmark = [pytest.mark.usefixtures("threads"), pytest.mark.filterwarnings("ignore:Faulty read")]
CUT = 500


@pytest.fixture(scope="module")
def y():
    return make_city(9, 25).y


def auto(max_trials=0, **options):
    return st.AutoForecaster(None, max_trials, random_state=0, verbose=False, **options)


def assert_same(found, expected, **tolerance):
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, **tolerance)


@pytest.mark.parametrize("n_shards", [1, 4])
@pytest.mark.parametrize(
    "forecaster",
    [
        st.Smoother(),
        auto(),
        st.ConformalForecaster(st.Naive(24)),
        st.RevIN() * tiny(st.DLinear, scaler="node"),
    ],
    ids=lambda forecaster: type(forecaster).__name__,
)
def test_a_model_that_treats_each_node_alone_forecasts_as_in_memory(forecaster, n_shards, y):
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.02)
    model, in_memory = fitted(forecaster, long(y[:CUT]), n_shards=n_shards), forecaster.clone()
    in_memory.fit(y[:CUT], fh=FH)
    assert_same(wide(model.predict()), in_memory.predict(), rtol=1e-4)
    if forecaster.get_tag("capability:pred_int"):
        upper = in_memory.predict_interval(coverage=0.8).xs((0.8, "upper"), axis=1, level=(1, 2))
        assert_same(wide(model.predict_interval(coverage=0.8), "upper"), upper, rtol=1e-4)

    scores = model.backtest(partitioned(long(y[CUT:])), step=7)
    expected = backtest(in_memory, y, start=y.index[CUT - 1], step=7)
    for metric in "mae", "rmse", "wape":
        assert scores.score(metric) == pytest.approx(expected.score(metric), rel=1e-4)
    np.testing.assert_allclose(scores.score(by="node"), expected.score(by="node"), rtol=1e-4)

    model.update(long(y[CUT - 5 : CUT + 20]))
    in_memory.update(y[CUT - 5 : CUT + 20], update_params=False)
    assert model.cutoff[0] == y.index[CUT + 19]
    assert_same(wide(model.predict([2, 9])), in_memory.predict([2, 9]), rtol=1e-4)


@pytest.mark.parametrize("partition_on", [None, "unique_id", "day"])
@pytest.mark.filterwarnings("ignore:The columns 'day' are not read")
def test_parquet_files_with_other_names_and_types(partition_on, y, tmp_path):
    y = y.tz_localize("Europe/Berlin").set_axis(range(10, 19), axis=1).astype("float32")
    table = long(y).assign(day=lambda rows: rows.ds.dt.day // 10)
    names = {"unique_id": "meter", "ds": "at", "y": "kWh"}
    partitioned(table.rename(columns=names)).to_parquet(
        tmp_path, partition_on=names.get(partition_on, partition_on)
    )
    model = fitted(st.Naive(24), tmp_path, node="meter", time="at", value="kWh")
    found = model.predict().compute().pivot(index="at", columns="meter", values="forecast")
    assert_same(found, st.Naive(24).fit(y, fh=FH).predict())


def test_nodes_outside_the_sample_are_served_as_well_as_in_memory(monkeypatch):
    monkeypatch.setattr(_sampling, "_MOST_CELLS", 1)
    monkeypatch.setattr(_sampling, "_LEAST_SERIES", 12)
    monkeypatch.setattr(_shards, "_MOST_NODES", 14)
    city = make_city(40, 28)
    forecaster = auto(adjacency=city.adjacency)
    model = fitted(forecaster, long(city.y[:CUT]), n_shards=None)
    assert model.shards_.value_counts().sort_values().tolist() == [13, 13, 14]
    scores = model.backtest(long(city.y), step=11, coverage=0.9)
    in_memory = forecaster.clone().fit(city.y[:CUT], fh=FH)
    expected = backtest(in_memory, city.y, start=city.y.index[CUT - 1], step=11)
    assert scores.score() == pytest.approx(expected.score(), rel=0.05)
    assert scores.score("coverage") == pytest.approx(0.9, abs=0.04)


@pytest.mark.slow
def test_every_kind_of_member_moves_and_is_saved(y, tmp_path):
    model = fitted(st.AutoForecaster(15, 1, random_state=0, verbose=False), long(y[:CUT]))
    scores = model.backtest(long(y), step=5)
    naive = backtest(st.Naive(168).fit(y[:CUT], fh=FH), y, start=y.index[CUT - 1], step=5)
    assert scores.score() < 0.9 * naive.score()
    model.save(tmp_path / "model")
    assert_same(wide(st.load(tmp_path / "model").predict()), wide(model.predict()))


def test_covariates_and_static_attributes_are_those_of_the_model_in_memory(y):
    rng = np.random.default_rng(0)
    price = pd.DataFrame(rng.normal(size=y.shape), y.index, y.columns)
    mode = pd.DataFrame(rng.choice(["eco", "full"], y.shape), y.index, y.columns)
    weather = pd.DataFrame({"rain": rng.random(len(y))}, y.index)
    y = 100 + 20 * price + 30 * (mode == "eco") - 40 * weather.to_numpy() + rng.normal(size=y.shape)
    static = pd.DataFrame({"lanes": range(10), "kind": list("ab") * 5}, [*y.columns, "new"])
    trees = st.BoostedTrees(n_trees=150, static=static, random_state=0, faults="ignore")
    table = long(y, price=price, mode=mode)
    is_past = table.ds < y.index[CUT]
    model = fitted(trees, table[is_past], weather, covariates=["price", "mode"])
    future = table[~is_past].drop(columns="y")
    assert (wide(model.predict(X=(future, weather))) - y).abs().mean().mean() < 8  # of about 25
    with pytest.raises(ValueError, match="price"):
        model.predict(X=weather)
    with pytest.raises(ValueError, match="rows for 'x', which the model lacks"):
        model.predict(X=(future.replace({"s0": "x"}), weather))

    model.update(table[table.ds == y.index[CUT]].replace({"s0": "new"}), weather)
    attributes = {}
    for shard in range(3):
        own = _tasks.open_shard(model._fitted.models, shard)
        attributes |= dict(zip(own.static.index, own.engine_.attributes[:, 1], strict=True))
    assert attributes == (static.lanes.rank(pct=True)).to_dict()  # ranked among all nodes


def test_bounds_faults_and_new_nodes(y):
    y = y.copy()
    y.iloc[400, 7], y.iloc[CUT + 3, 1] = 65535, -999
    forecaster = st.Naive(faults="mask", bounds={"s8": (0, 1e4), "s2": (None, 1e4)})
    with pytest.warns(UserWarning, match="'s7' were masked"):
        model = fitted(forecaster, long(y.iloc[:CUT, 1:]))
    model.update(long(y[CUT : CUT + 9].drop(columns="s5")))
    faults = model.faults_.compute().sort_values("ds")
    assert faults[["unique_id", "ds", "value"]].to_numpy().tolist() == [
        ["s7", y.index[400], 65535],
        ["s1", y.index[CUT + 3], -999],
    ]
    last = wide(model.predict()).iloc[0]
    assert (last["s0"], last["s5"]) == (y.s0.iloc[CUT + 8], y.s5.iloc[CUT - 1])
    assert model.shards_.value_counts().tolist() == [3, 3, 3]


@pytest.mark.parametrize("shared", [0.0, 0.6])
def test_totals_across_shards_have_the_width_of_the_closed_form(shared, y):
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(len(y), 1)), rng.normal(size=y.shape)
    y = 0 * y + 100 + shared**0.5 * common + (1 - shared) ** 0.5 * own
    model = fitted(st.ConformalForecaster(st.SeasonalMedian(1, 60), 0.7), long(y))
    totals = model.predict_totals()
    deviation = np.sqrt(9 + 72 * shared)
    assert (totals.upper - totals.lower).mean() == pytest.approx(3.29 * deviation, rel=0.2)
    assert totals.forecast.mean() == pytest.approx(900, abs=deviation)

    groups = {"across": ["s0", "s4", "s8"], "one": ["s1"]}
    in_memory = st.ConformalForecaster(st.SeasonalMedian(1, 60), 0.7).fit(y, fh=FH)
    for how in "mean", "max", ("sum", "max"):
        found, expected = (m.predict_totals(groups, 3, how) for m in (model, in_memory))
        pd.testing.assert_frame_equal(found, expected, atol=0.7)


def test_neighbours_stay_together():
    line = sparse.diags_array([np.ones(31)], offsets=[1])
    grid = sparse.csr_array(sparse.kronsum(line, line))  # 32 by 32 nodes, with 1,984 edges
    order = np.random.default_rng(0).permutation(1024)
    graph = grid[order][:, order]
    shards = Shards.split(pd.RangeIndex(1024), np.ones(1024, bool), 100, graph, count=7)
    assert set(np.bincount(shards.numbers)) == {146, 147}
    sources, targets = graph.nonzero()
    assert (shards.numbers[sources] != shards.numbers[targets]).mean() < 0.15  # by chance, 0.86


@pytest.mark.parametrize(
    ("forecaster", "reason"),
    [
        (st.GWNet(), "needs all nodes at once"),
        (st.STID(), "needs all nodes at once"),
        (st.RRN() * st.DLinear(), "needs all nodes at once"),
        (st.ConformalForecaster(st.DAIN() * st.DLinear()), "needs all nodes at once"),
        (st.RevIN() * st.Naive(), "fixed normalizer"),
        (auto(include=[st.Naive()]), "a candidate in include"),
        (NaiveForecaster(), "none of this library's"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_forecaster_that_cannot_be_split_is_refused_before_any_reading(forecaster, reason):
    with pytest.raises(TypeError, match=reason):
        PartitionedForecaster(forecaster).fit("no such files")


def spoiled(table, column, value):
    table = table.copy()
    table.loc[table.index[table.unique_id == "s4"][0], column] = value
    return table


@pytest.mark.parametrize(
    ("spoil", "error", "words"),
    [
        (lambda t: spoiled(t, "y", np.inf), ValueError, "for the node 's4' is infinite"),
        (lambda t: spoiled(t, "ds", pd.NaT), ValueError, "Rows of 's4' have no time"),
        (lambda t: spoiled(t, "unique_id", None), ValueError, "has no node"),
        (
            lambda t: spoiled(t, "ds", t.ds.min() + pd.Timedelta("67min")),
            ValueError,
            "nodes 's4' lies between",
        ),
        (lambda t: pd.concat([t, t[t.unique_id == "s8"][:1]]), ValueError, "duplicate rows: s8 at"),
        (lambda t: t.assign(y="high"), TypeError, "'y' is categorical or text"),
        (lambda t: t.rename(columns={"y": "kWh"}), ValueError, "lacks the columns 'y', and has"),
        (lambda t: t.to_numpy(), TypeError, "must be a Dask or pandas DataFrame"),
    ],
)
def test_bad_rows_are_named_and_change_nothing(spoil, error, words, y):
    model = fitted(st.Naive(), long(y[:100]))
    before = wide(model.predict())
    for method in model.fit, model.update:
        with pytest.raises(error, match=words):
            method(spoil(long(y[100:200])))
    assert_same(wide(model.predict()), before)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda rows, file: file.write_bytes(b"PAR1 and no more"), " is damaged"),
        (lambda rows, file: rows.drop(columns="y").to_parquet(file), " lacks the columns 'y'"),
        (lambda rows, file: rows.assign(y="high").to_parquet(file), ": The column 'y' is"),
        (lambda rows, file: spoiled(rows, "y", -np.inf).to_parquet(file), ": The value .* 's4'"),
    ],
)
def test_a_bad_file_is_named(write, words, y, tmp_path):
    long(y[:50]).to_parquet(tmp_path / "a.parquet")
    write(long(y[50:100]), tmp_path / "b.parquet")
    with pytest.raises((ValueError, TypeError), match=f"b.parquet{words}"):
        fitted(st.Naive(), tmp_path)


def test_no_rows_and_no_files(y, tmp_path):
    model, nothing = fitted(st.Naive(), long(y[:50])), long(y[:50])[:0]
    with pytest.warns(UserWarning, match="got no rows"):
        model.update(nothing)
    with pytest.raises(ValueError, match="has no rows"):
        model.fit(nothing)
    with pytest.raises(FileNotFoundError, match="no Parquet file"):
        model.fit(tmp_path)
    with pytest.raises(NotImplementedError, match="ConformalForecaster"):
        model.predict_interval()
    with pytest.raises(TypeError, match="save and load"):
        pickle.dumps(model)


def test_a_saved_folder_holds_ordinary_models_and_survives_a_failed_save(y, tmp_path, monkeypatch):
    model, folder = fitted(auto(), long(y[:CUT])), tmp_path / "model"
    st.save(model, folder)
    before = wide(model.predict_interval(), "upper")
    parts = [st.load(file).predict() for file in sorted(folder.glob("*/0*.stf"))]
    assert_same(pd.concat(parts, axis=1), wide(model.predict()))

    model.update(long(y[CUT:]))
    write = _tasks.atomic_write
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(_tasks, "atomic_write", lambda f, x: 1 / 0 if "2" in f.name else write(f, x))
        model.save(folder)
    loaded = st.load(folder, kind=PartitionedForecaster)
    model.save(folder)
    assert len(list(folder.iterdir())) == 2  # the index, and one folder of models
    assert_same(wide(loaded.predict_interval(), "upper"), before)
    after = wide(model.predict_interval(), "upper")
    assert_same(wide(loaded.update(long(y[CUT:])).predict_interval(), "upper"), after)

    [file] = folder.glob("*/00001.stf")
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"00001\.stf is truncated"):
        PartitionedForecaster.load(folder, verbose=False)


def test_files_last_as_long_as_they_are_used(y, tmp_path):
    model = fitted(st.Naive(), long(y[:50]), directory=tmp_path)
    doubled = 2 * model.update(long(y[50:60])).predict().forecast
    gc.collect()
    assert len(list(tmp_path.iterdir())) == 2  # the models, and the forecasts
    del model
    gc.collect()
    assert isinstance(doubled, dd.Series)
    assert doubled.sum().compute() == pytest.approx(6 * y.iloc[59].sum())


def test_a_persisted_forecast_outlives_its_model(y):
    persisted = fitted(st.Naive(), long(y[:50])).predict().persist()
    gc.collect()
    assert len(persisted.compute()) == 27


@pytest.mark.filterwarnings("ignore:The nodes .* have no data")
@pytest.mark.parametrize("forecaster", [auto(), st.ConformalForecaster(st.Naive(24))], ids=type)
def test_a_run_of_nodes_may_get_its_first_readings_later(forecaster, y):
    early = long(y[:CUT])
    early.loc[early.unique_id >= "s6", "y"] = np.nan
    model = fitted(forecaster, early)
    of_others = wide(model.predict()).iloc[:, :6].mean(axis=1)
    np.testing.assert_allclose(model.predict_totals(how="mean").forecast, of_others, rtol=0.3)
    assert model.predict_totals({"late": ["s7", "s8"]}).isna().all().all()
    later = model.update(long(y[CUT:-3])).predict_interval().compute().query("unique_id == 's7'")
    assert (later.upper > later.lower).all()
    assert later.forecast.mean() == pytest.approx(y.s7[-3:].mean(), abs=y.s7.mean())


def test_late_rows_and_names_of_another_type(y):
    y = y.set_axis(range(9), axis=1)
    model = fitted(st.Naive(24), long(y[:100].drop(y.index[76])))
    model.update(long(y[76:77]))
    assert model.cutoff[0] == y.index[99]
    np.testing.assert_allclose(wide(model.predict([1])), y[76:77])

    assert model.update(long(y[100:101].set_axis(list("012345679"), axis=1))).nodes_[-1] == 9
    with pytest.raises(ValueError, match="'new' are named otherwise"):
        model.update(long(y[101:102].set_axis([*"01234567", "new"], axis=1)))
    assert wide(model.predict()).shape == (3, 10)


@pytest.mark.parametrize("form", ["padded folders", "decimals", "index", "dates"])
def test_other_forms_of_a_table(form, y, tmp_path):
    y = y.iloc[:9, :3].round(2).set_axis(["001", "002", "010"], axis=1)
    y.index = pd.date_range("2024", periods=9)
    table = source = long(y)
    if form == "padded folders":
        table.to_parquet(source := tmp_path, partition_cols=["unique_id"])
    elif form == "decimals":
        table.assign(y=table.y.map("{:.2f}".format).map(Decimal)).to_parquet(
            source := tmp_path / "a.pq"
        )
    else:
        source = (
            table.set_index(["unique_id", "ds"])
            if form == "index"
            else table.assign(ds=table.ds.dt.date)
        )
    model = PartitionedForecaster(st.Naive(), n_shards=2, verbose=False).fit(source, fh=[1])
    assert wide(model.predict()).iloc[0].to_dict() == y.iloc[-1].to_dict()
