"""Every example at a small size."""

import importlib
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from examples.benchmarks import lightgbm_trees, peer, speed
from examples.leaderboard.data import Data
from examples.leaderboard.tasks import TASKS
from examples.networks import holidays, water
from examples.networks.data import SensorNetwork
from examples.reproduce import papers
from stforecast import ConformalForecaster, Naive
from stforecast.datasets import make_city

EXAMPLES = Path(__file__).parents[1] / "examples"
QUICK = "--max-steps 2 --seeds 1 --step 500 --runs {0} --output {0}"
RUNS = [
    ("taxi_chicago", "--model DLinear --max-time 1 --step 200", "next year: MAE"),
    ("taxi_shift", "", "of 77 nodes changed"),
    ("traffic_speeds", "--max-time 1 --step 100", "RevIN * GRUGCN: MAE"),
    ("oil_temperature", "--max-time 1 --days 2", "it was"),
    ("reproduce.auto", "exchange --max-time 1 --models {0} --output {0}/a.csv", "last value"),
    (
        "reproduce.faults",
        "beijing --max-time 0.1 --rows 1200 --step 200 --output {0}/a.csv",
        "impute",
    ),
    ("reproduce.learned", "taxi --max-steps 1 --output {0}/a.csv", "entropy"),
    ("reproduce.papers", f"norin_exchange {QUICK}", "NoRIN searched"),
    ("reproduce.short_runs", "--models DLinear --max-time 1 --output {0}/a.csv", "steps"),
    (
        "networks.run",
        "six_years_of_months --max-time 1 --totals --output {0}/a.csv",
        "The worst is",
    ),
    ("networks.ablation", "trees six_years_of_months --output {0}/a.csv", "no made-up breaks"),
    ("networks.ablation", "ensemble two_weeks_of_data --output {0}/a.csv", "no short trials"),
    ("networks.partitioned", "six_years_of_months --shards 2 --max-time 1", "2 shards"),
    ("benchmarks.budget", "small --max-time 1", "small, 1 s: took"),
    ("benchmarks.backbones", "--nodes 5 --batch-size 2 --rounds 1", "STAEformer, 5 nodes"),
    ("benchmarks.detection", "--nodes 3 --days 4", "12 nodes"),
    ("benchmarks.onnx_latency", "RevIN*DLinear --nodes 3 --rounds 1", "ONNX Runtime"),
    ("benchmarks.wide", "--nodes 5 --rows 700 --max-time 1", "times the floor"),
    ("benchmarks.live", "--nodes 3 --max-time 2 --steps 2 --model {0}/a.stf", "forward passes"),
    ("benchmarks.normalizers", "--nodes 3 --steps 1 --rounds 1", "SAUP: "),
    ("benchmarks.overhead", "--nodes 3 --days 4", "train_step"),
    ("benchmarks.partitioned", "20 --max-time 1", "20 meters, stforecast"),
    ("benchmarks.reading", "--rows 3000", "3,000 rows, a step of 1h"),
    ("benchmarks.scale", "--nodes 100 --rows 1000 --steps 1 --models STID", "10 nodes"),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "args", "printed"), RUNS, ids=[run[0] for run in RUNS])
def test_example(name, args, printed, request, tmp_path, monkeypatch, capsys):
    if not name.startswith(("benchmarks", "networks")):
        request.getfixturevalue("real_data")
    monkeypatch.setattr(sys, "argv", [name, *args.format(tmp_path).split()])
    importlib.import_module(f"examples.{name}").main()
    assert printed in capsys.readouterr().out


# What the text of each example in the gallery says of its results, given the script's variables.
CLAIMS = {
    "plot_1_drift": lambda v: (
        v["errors"].loc["no normalizer", "after the shift"]
        > 2 * v["errors"].loc[["RevIN", "CANST"], "after the shift"].max()
    ),
    "plot_2_sklearn_search": lambda v: v["search"].best_params_["normalizer"] is not None,
    "plot_3_sktime_search": lambda v: len(v["folds"]) == 3,
    "plot_4_auto": lambda v: 0.8 < v["result"].score("coverage") < 0.98,
    "plot_5_faults": lambda v: (
        v["faults"].kind.nunique() == 4 and v["errors"]["mask"] < v["errors"]["ignore"]
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("gallery/*.py")), ids=lambda path: path.stem)
def test_gallery(path, request):
    pyplot.switch_backend("agg")
    request.addfinalizer(lambda: pyplot.close("all"))
    assert CLAIMS[path.stem](runpy.run_path(str(path)))


@pytest.mark.parametrize("name", peer.MODELS)
def test_our_half_of_the_peer_benchmark(name):
    assert sum(weight.numel() for weight in peer.fit_ours(name, 1).parameters()) > 10_000


def test_our_half_of_the_lightgbm_benchmark():
    booster, train, valid = lightgbm_trees.rows_of(SensorNetwork(make_city(3, 40).y, 2), 3000)
    errors = train.targets - lightgbm_trees.ours(booster, train, train, n_trees=10)
    assert np.abs(errors) @ train.weights < np.abs(train.targets) @ train.weights
    assert len(valid.targets) > 0


@pytest.mark.filterwarnings("ignore:Faulty readings")
def test_the_study_of_holidays_sees_a_holiday_that_differs():
    days = pd.date_range("2018", "2024")
    readings = np.random.default_rng(0).normal(100, 2, len(days)) - 50 * (
        days.strftime("%m%d") == "1225"
    )
    ratios = holidays.error_ratios(pd.DataFrame({"a": readings}, days), "US", horizon=7)
    assert ratios["holidays"] < 0.6 < 0.9 < ratios["the days beside them"] < 1.1


def test_the_speed_benchmark_takes_live_steps():
    y = make_city(2, 10).y
    model = ConformalForecaster(Naive()).fit(y[:-3], fh=[1])
    speed.live_step(model, y[-3:], learn=False)
    assert model.cutoff[0] == y.index[-1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_water_example_gives_the_winners_published_scores(real_data, tmp_path, monkeypatch):
    if not (folder := real_data.parent / "networks/data").is_dir():
        pytest.skip("the networks' data is not beside STFORECAST_DATA")
    args = f"--max-time 0.5 --data {folder} --output {tmp_path}/a.csv"
    monkeypatch.setattr(sys, "argv", ["water", *args.split()])
    monkeypatch.setattr(water.torch, "set_num_threads", lambda _: None)
    water.main()
    table = pd.read_csv(tmp_path / "a.csv", index_col="entry")
    np.testing.assert_allclose(table.loc["the winner"], [0.985, 3.303, 1.128], atol=1e-3)
    assert (table.loc["AutoForecaster"] < 2 * table.loc["the median team"]).all()


def test_the_leaderboard_protocol_gives_the_boards_seasonal_naive(real_data, tmp_path, monkeypatch):
    if not (folder := real_data.parent / "leaderboard/data").is_dir():
        pytest.skip("the leaderboards' data is not beside STFORECAST_DATA")
    published = pd.read_csv(EXAMPLES / "leaderboard/published.csv", index_col="task")
    for name, period in ("fev/M_DENSE_1D", 7), ("gift/saugeen/M/short", 12):
        task = TASKS[name]
        y, fh = task.load(Data(folder))[0], range(1, task.horizon + 1)
        points = [
            Naive(period, faults="ignore").fit(y[:cut], fh=fh).predict() for cut in task.cuts(y)
        ]
        mase = task.scores(name, y, np.array(points)[..., None].repeat(9, -1))[0]
        assert mase == pytest.approx(published.seasonal_naive_MASE[name], rel=2e-3)
    args = f"{name} --max-time 1 --data {folder} --output {tmp_path}/a.csv"
    monkeypatch.setattr(sys, "argv", ["run", *args.split()])
    importlib.import_module("examples.leaderboard.run").main()
    assert pd.read_csv(tmp_path / "a.csv").MASE.item() < mase


def test_no_example_is_left_out():
    scripts = [path for path in EXAMPLES.rglob("*.py") if "def main(" in path.read_text("utf-8")]
    names = {".".join(path.relative_to(EXAMPLES).with_suffix("").parts) for path in scripts}
    assert names == {run[0] for run in RUNS} | {
        *("benchmarks.peer", "benchmarks.lightgbm_trees", "benchmarks.speed"),
        *("leaderboard.run", "networks.holidays", "networks.totals", "networks.water"),
    }


@pytest.mark.filterwarnings("ignore:.*are isolated")
def test_a_study_takes_a_users_files(tmp_path, monkeypatch):
    np.savez(tmp_path / "PEMS08.npz", data=np.random.default_rng(0).uniform(1, 9, (300, 3, 3)))
    (tmp_path / "PEMS08.csv").write_text("from,to,cost\n0,1,100\n1,2,150\n2,0,900\n")
    args = f"rrn --data {{0}}/PEMS08.npz --value flow --graph {{0}}/PEMS08.csv {QUICK}"
    monkeypatch.setattr(sys, "argv", ["papers", *args.format(tmp_path).split()])
    papers.main()
    table = pd.read_csv(tmp_path / "rrn.csv")
    assert table["mean"].notna().all()
    assert set(table.forecaster) == {"last value", "GRUGCN", "DCRNN"}
