"""What ``check`` says of drift."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from stforecast.datasets import make_city

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
Y = make_city(4, 84).y


@pytest.fixture
def drift(run_cli):
    def drift(y):
        y.to_csv("data.csv")
        out, _ = run_cli("check", "data.csv")
        return out.split("\ndrift")[1].splitlines()[0].strip()

    return drift


def test_a_fall_is_dated_and_measured(drift):
    y = Y.copy()
    y.loc["2024-02-26":] *= 0.5
    assert drift(y).startswith("the level fell by 50% around 2024-02-26, which may be the season")
    one = drift(Y.assign(s1=Y.s1.mask(y.s1 < Y.s1, 1.3 * Y.s1)))
    assert one == "none in the network as a whole, but at 1 of 4 nodes: 's1'"


def test_cycles_and_nodes_that_end_are_no_drift(drift):
    assert drift(Y) == "none found"
    assert drift(Y.assign(s0=(10 * Y.s0)[:1000])) == "none found"
    assert drift(Y[:300]) == "too few rows to tell"


@pytest.mark.parametrize("n_days", [800, 900, 1000, 1100])
def test_a_yearly_cycle_is_no_drift(n_days, drift):
    noise = np.random.default_rng(0).normal(0, 2, (n_days, 2))
    seasons = 50 + 30 * np.sin(2 * np.pi * np.arange(n_days) / 365)[:, None]
    days = pd.date_range("2020-01-01", periods=n_days, name="time")
    assert drift(pd.DataFrame(seasons + noise, days, ["a", "b"])) == "none found"


def test_melbourne_falls_in_2020_and_torch_is_not_imported(real_data):
    path = real_data / "melbourne_pedestrians/daily_2018_2022.csv.gz"
    script = "import sys, atexit; atexit.register(lambda: print('torch' in sys.modules));"
    script += "import stforecast.cli as cli; cli.main()"
    out = subprocess.check_output([sys.executable, "-c", script, "check", path], text=True)
    assert "the level fell by 70% around 2020-03" in out
    assert "all of 2020 against 2019: -60%" in out
    assert out.endswith("False\n")
