"""The examples at a small size."""

import importlib
import sys

import pytest


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "args", "printed"),
    [
        ("taxi_chicago", "--model DLinear --max-time 1 --step 200", "next year: MAE"),
        ("reproduce.auto", "exchange --max-time 1 --models {0} --output {0}/a.csv", "last value"),
        (
            "reproduce.papers",
            "clustering --max-time .2 --seeds 1 --runs {0} --output {0}",
            "joint",
        ),
        ("reproduce.short_runs", "--models DLinear --max-time 1 --output {0}/a.csv", "steps"),
        ("benchmarks.backbones", "--nodes 5 --batch-size 2 --rounds 1", "STAEformer, 5 nodes"),
        ("benchmarks.normalizers", "--nodes 3 --steps 1 --rounds 1", "SAUP: "),
        ("benchmarks.overhead", "--nodes 3 --days 4", "train_step"),
    ],
)
def test_example(name, args, printed, real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, *args.format(tmp_path).split()])
    importlib.import_module(f"examples.{name}").main()
    assert printed in capsys.readouterr().out
