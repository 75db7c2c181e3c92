"""The commands with --cluster."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stforecast.datasets import make_city
from stforecast.distributed import local_cluster
from tests.distributed.tables import long, partitioned

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
NAMES = {"unique_id": "meter", "ds": "at", "y": "kWh"}
COLUMNS = "--node", "meter", "--time", "at", "--value", "kWh"


@pytest.fixture(scope="module")
def address():
    with local_cluster(1, processes=False) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def city(run_cli):
    city = make_city(4, 20)
    for folder, rows in ("data", city.y[:-24]), ("new", city.y[-24:]):
        partitioned(long(rows).rename(columns=NAMES)).to_parquet(folder, write_index=False)
    city.coordinates.to_csv("nodes.csv")
    return city


def written(folder, column="forecast"):
    return pd.read_parquet(folder).pivot(index="at", columns="meter", values=column)


def test_forecast_save_and_go_on(city, address, run_cli):
    where = "--cluster", address, "--output", "out", "--coverage", 0.9
    naive = "--model", "Naive", "--periods", 24, "--horizon", 3
    run_cli("forecast", "data", *COLUMNS, *where, *naive, "--save", "model")
    np.testing.assert_allclose(written("out"), city.y[-48:-45])
    assert (written("out", "upper") > written("out")).all().all()
    run_cli("forecast", "new", *where, "--load", "model")
    np.testing.assert_allclose(written("out"), city.y[-24:-21])
    assert not list(Path().glob(".out*"))
    assert "Naive" in run_cli("backtest", "new", "--cluster", address, "--load", "model")[0]


def test_future_covariates_are_the_last_rows_without_readings(city, address, run_cli):
    price = 0 * city.y + np.random.default_rng(0).normal(size=city.y.shape)
    long((50 + 10 * price)[:-3], price=price).to_parquet("priced.parquet")
    trees = "--model", "BoostedTrees", "--covariates", "price", "--graph", "nodes.csv"
    where = "--cluster", address, "--output", "out", "--max-time", 2
    run_cli("forecast", "priced.parquet", *where, *trees, "--horizon", 3)
    found = pd.read_parquet("out").pivot(index="ds", columns="unique_id", values="forecast")
    assert (found - (50 + 10 * price)).abs().mean().mean() < 3  # 8 without the prices


def test_backtest_scores_beside_the_naive_forecast(city, address, run_cli):
    options = "--model", "Naive", "--horizon", 1, "--step", 1, "--start", "2024-01-18"
    out, _ = run_cli(
        "backtest", "data", *COLUMNS, "--cluster", address, *options, "--output", "out"
    )
    expected = city.y[:-24].diff().abs().loc["2024-01-18 01:00":].mean()
    np.testing.assert_allclose(pd.read_parquet("out").set_index("meter").mae, expected, rtol=1e-5)
    assert "seasonal naive (168)" in out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "Name it with --output"),
        (("--output", "data"), "other data"),
        (("--output", "out", "--report", "a.html"), "--report does not work with --cluster"),
        (("--output", "out", "--tz", "UTC"), "--tz does not work with --cluster"),
        (("--output", "out", "--model", "GWNet"), "needs all nodes at once"),
        (("--output", "out", "--model", "Naive"), "lacks the columns 'unique_id'"),
        (("--output", "out", "--model", "Naive"), "with --node, --time, --value and"),
    ],
)
def test_refusals(options, words, city, address, run_cli):
    _, err = run_cli("forecast", "data", "--cluster", address, "--horizon", 1, *options, code=1)
    assert words in err
    assert not Path("out").exists()


@pytest.mark.parametrize("command", [("backtest",), ("forecast", "--mask-zeros")])
@pytest.mark.parametrize("fault", ["infinite", "lacks the columns"])
def test_a_bad_file_is_named_though_the_rows_are_filtered(command, fault, city, address, run_cli):
    rows = pd.read_parquet("data/part.1.parquet")
    rows = rows.assign(kWh=np.inf) if fault == "infinite" else rows.drop(columns="kWh")
    rows.to_parquet("data/part.1.parquet")
    options = "--model", "Naive", "--horizon", 1, "--output", "out", "--cluster", address
    _, err = run_cli(*command, "data", *COLUMNS, *options, code=1)
    assert "part.1.parquet" in err
    assert fault in err


@pytest.mark.slow
def test_a_local_cluster(city, run_cli):
    options = "--model", "Naive", "--horizon", 1, "--output", "out"
    run_cli("forecast", "data", *COLUMNS, "--cluster", "local", *options)
    np.testing.assert_allclose(written("out"), city.y[-25:-24])
