"""The options for totals and for the chance of passing a limit."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stforecast as st
from stforecast.datasets import make_city

# The command line prints warnings, and the tests read them there.
pytestmark = pytest.mark.filterwarnings("always::UserWarning")
CITY = make_city(3, 21)
Y = CITY.y
NODES = CITY.coordinates.assign(district=[1, 2, 1], capacity=[1e6, 0, None], kind=list("abc"))
SMOOTHER = "data.csv", "--model", "Smoother", "--horizon", 24


@pytest.fixture
def cli(run_cli):
    Y.to_csv("data.csv")
    NODES.to_csv("nodes.csv")
    return run_cli


def table(printed):
    return pd.read_csv(io.StringIO(printed[0]))


def test_totals_by_group_and_period(cli):
    options = "--graph", "nodes.csv", "--totals", "D", "--groups", "district"
    first = cli("forecast", *SMOOTHER, *options, "--save", "m.stf")
    days = table(first)
    assert list(days) == ["time", "group", "forecast", "lower", "upper", "steps", "complete"]
    assert days.group.astype(str).tolist() == ["1", "2"]
    week_ago = Y[-168:-144].sum()
    np.testing.assert_allclose(days.forecast, [week_ago.s0 + week_ago.s2, week_ago.s1], rtol=0.2)
    assert days.eval("lower < forecast < upper").all()

    saved = "forecast", "data.csv", "--load", "m.stf"
    assert cli(*saved, *options)[0] == first[0]
    steps = table(cli(*saved, "--totals", "step"))
    assert steps.forecast.sum() == pytest.approx(days.forecast.sum(), rel=1e-4)
    mean = table(cli(*saved, "--totals", "all", "--how", "mean"))
    assert mean.forecast.item() == pytest.approx(days.forecast.sum() / 72, rel=1e-4)
    peak = table(cli(*saved, "--totals", "all", "--how", "peak"))
    assert 1 <= peak.forecast.item() / steps.forecast.max() < 1.2
    assert len(table(cli(*saved, "--totals", 6, "--groups", "node"))) == 4 * 3
    assert "A longer --horizon" in cli(*saved, "--totals", "W")[1]


def test_the_chance_of_passing_a_limit(cli):
    limit = Y.s0.median()
    options = "--threshold", limit, "--coverage", 0.9, "--save", "m.stf"
    above = table(cli("forecast", *SMOOTHER, *options))
    assert list(above)[2:] == ["forecast", "lower", "upper", "chance", "chance_any_time"]
    assert above.chance[above.lower > limit].min() >= 0.95
    assert above.chance[above.upper < limit].max() <= 0.05
    assert (above.chance_any_time >= above.chance).all()

    saved = "forecast", "data.csv", "--load", "m.stf"
    below = table(cli(*saved, "--threshold", limit, "--below"))
    np.testing.assert_allclose(above.chance + below.chance, 1, atol=0.002)
    own = table(cli(*saved, "--static", "nodes.csv", "--threshold", "capacity"))
    np.testing.assert_allclose(own.chance_any_time[:3], [0, 1, np.nan])


def test_a_backtest_scores_totals_without_faulty_readings(cli):
    y = Y.copy()
    y.iloc[-5, 0] = 65535
    y.to_csv("data.csv")
    options = "--horizon", 1, "--start", Y.index[-30], "--totals", "step", "--output", "s.csv"
    out, _ = cli("backtest", "data.csv", "--model", "Smoother", *options)
    scores, sound = pd.read_csv("s.csv", index_col=0), y.mask(y == 65535)
    errors = (sound - sound.ffill().shift()).sum(axis=1).abs()[-29:]
    assert scores.MAE["last value"] == pytest.approx(errors.mean(), rel=1e-4)
    assert scores.MAE["Smoother"] < scores.MAE["last value"]
    assert "the sum of all nodes, for each step" in out


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("forecast --totals daily", "--totals daily is no period"),
        ("forecast --totals 0", "--totals 0 is no period"),
        ("backtest --totals 5min", "--totals 5min is no period"),
        ("forecast --totals D --how median", "--how"),
        ("backtest --groups node", "Add --totals"),
        ("forecast --totals D --groups town", "Give such a file"),
        ("forecast --totals D --groups town --graph nodes.csv", "'district'"),
        ("forecast --threshold high", "neither a number nor a column"),
        ("forecast --threshold nan", "finite"),
        ("forecast --threshold kind --graph nodes.csv", "column of words"),
        ("forecast --below", "Name one with --threshold"),
        ("forecast --threshold 5 --totals D", "another table"),
    ],
)
def test_a_bad_value_is_refused_before_training(args, message, cli, monkeypatch):
    monkeypatch.setattr(st.AutoForecaster, "fit", lambda *_, **__: pytest.fail("it trains"))
    out, err = cli(*args.split(), "data.csv", "--horizon", 2, code=1)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_a_saved_model_needs_intervals_and_its_own_graph(cli):
    st.save(st.Naive().fit(Y, fh=[1]), "m.stf")
    saved = "forecast", "data.csv", "--load", "m.stf"
    assert "Train it with --coverage" in cli(*saved, "--totals", "step", code=1)[1]
    quick = "--horizon", 1, "--max-time", 1, "--max-trials", 0
    cli("forecast", "data.csv", *quick, "--graph", "nodes.csv", "--save", "m.stf")
    cli(*saved, "--graph", "nodes.csv")
    Path("edges.csv").write_text("from,to\ns0,s1\ns1,s2\n")
    assert "not trained with this graph" in cli(*saved, "--graph", "edges.csv", code=1)[1]


def test_a_model_of_an_earlier_release_has_a_report_but_no_totals(run_cli):
    path = Path(__file__).parents[1] / "fixtures/format2/conformal_smoother.stf"
    st.load(path).predict([1]).to_csv("data.csv")  # one new row
    saved = "forecast", "data.csv", "--load", path
    run_cli(*saved, "--report", "report.html")
    assert "train the model again" in Path("report.html").read_text("utf-8")
    assert "Fit it again" in run_cli(*saved, "--totals", "step", code=1)[1]
