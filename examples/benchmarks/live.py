"""A live step: one new row, ``predict`` and ``predict_interval``.

    python examples/benchmarks/live.py --model taxi.stf --data taxi
    python examples/benchmarks/live.py --model city.stf --data city --nodes 8600
    python examples/benchmarks/live.py --data steps

A model file that is not there is fitted first. The script uses only what the first release has, so
one file can be timed with both.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import stforecast as st
from stforecast import datasets

FH = range(1, 13)


def step_time(model: Any, rows: pd.DataFrame, each: Callable[[], None] = lambda: None) -> float:
    """The median seconds of a step."""
    seconds = []
    for row in range(len(rows)):
        new, started = rows.iloc[[row]], time.perf_counter()
        model.update(new, update_params=False).predict()
        model.predict_interval()
        seconds.append(time.perf_counter() - started)
        each()
    return statistics.median(seconds)


def with_passes(model: Any, rows: pd.DataFrame) -> tuple[float, float]:
    """The seconds of a step, and those that the blend's networks spend in their forward passes."""
    passes = [0.0]

    def clock(sign: int) -> Callable[..., None]:
        def hook(*_: Any) -> None:
            passes[-1] += sign * time.perf_counter()

        return hook

    for member in model.forecaster_.forecasters_:
        if isinstance(member, st.TransformedTargetForecaster):
            member.net_.module_.register_forward_pre_hook(clock(-1))
            member.net_.module_.register_forward_hook(clock(1))
    return step_time(model, rows, lambda: passes.append(0.0)), statistics.median(passes[:-1])


def one_model(args: argparse.Namespace) -> None:
    if args.data == "taxi":
        y, n_train = datasets.fetch_taxi_chicago().y, 7011
    else:
        y, n_train = datasets.make_city(args.nodes, 72).y, 70 * 24
    if not args.model.exists():
        model = st.AutoForecaster(args.max_time, random_state=0).fit(y[:n_train], fh=FH)
        st.save(model, args.model)
    with tempfile.TemporaryDirectory() as folder:
        st.save(model := st.load(args.model), again := Path(folder, "again.stf"))
        print(f"{y.shape[1]} nodes; saved again: {again.stat().st_size / 1e6:.1f} MB")
    step, passes = with_passes(model, y[n_train : n_train + args.steps])
    print(f"a step: {1e3 * step:.0f} ms, with {1e3 * passes:.0f} ms of forward passes")
    if args.long_update:
        model, started = st.load(args.model), time.perf_counter()
        model.update(y[n_train : n_train + args.long_update], update_params=False)
        print(f"{args.long_update} rows at once: {time.perf_counter() - started:.0f} s")


def calendar_steps(args: argparse.Namespace) -> None:
    values = np.random.default_rng(0).normal(size=3000 + args.steps).cumsum()
    for name, freq in ("daily", "D"), ("weekly", "W"), ("monthly", "MS"):
        y = pd.DataFrame({"a": values}, pd.date_range("1800", periods=len(values), freq=freq))
        model = st.ConformalForecaster(st.Naive()).fit(y[:3000], fh=FH)
        print(f"a step, {name}: {1e3 * step_time(model, y[3000:]):.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", choices=["taxi", "city", "steps"], default="city")
    parser.add_argument("--model", type=Path, default=Path("live.stf"))
    parser.add_argument("--nodes", type=int, default=77)
    parser.add_argument("--max-time", type=float, default=300)
    parser.add_argument("--steps", type=int, default=24)
    parser.add_argument("--long-update", type=int, help="also time an update with this many rows")
    args = parser.parse_args()
    (calendar_steps if args.data == "steps" else one_model)(args)


if __name__ == "__main__":
    main()
