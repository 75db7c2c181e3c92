"""Faults injected into real data, in training and after, and gaps to fill.

    python -m examples.reproduce.faults taxi melbourne beijing

AutoForecaster is fitted four times: on the data as it is, masking and not; with faults of all
kinds; and with those cells empty. The last two are then scored on the true values, with each kind
alone after the training span and with all. The budget is in work, with two short trials, so that
the fits differ by their data alone. Results are written as they come.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import stforecast as st
from examples.reproduce import tasks
from stforecast.evaluation import backtest, impute

KINDS = ("spike", "error code", "out of bounds", "stuck", "outage")
Rows = Iterator[tuple[str, str, float]]


def inject(y: pd.DataFrame, seed: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """The faulty table, and for each cell its kind or "".

    One cell in a thousand each is a spike of 3 to 50 times its node's record, a code, or negative.
    One in two hundred each is in a stuck run or an outage, of 6 to 72 steps.
    """
    rng, true = np.random.default_rng(seed), y.to_numpy(float)
    values, kinds = true.copy(), np.full(y.shape, "", object)
    for kind in "stuck", "outage":
        for _ in range(round(0.005 * y.size / 39)):
            row, node = rng.integers(1, len(y)), rng.integers(y.shape[1])
            run = np.s_[row : row + rng.integers(6, 73), node]
            values[run], kinds[run] = (true[row - 1, node] if kind == "stuck" else 0), kind
    single = {
        "spike": np.nanmax(true, 0) * np.exp(rng.uniform(np.log(3), np.log(50), y.shape)),
        "error code": rng.choice([65535, 9999, -999], y.shape),
        "out of bounds": -2 - true,
    }
    for kind, wrong in single.items():
        hit = rng.random(y.shape) < 0.001
        values[hit], kinds[hit] = wrong[hit], kind
    unchanged = np.isnan(true) | np.isnan(values) | (values == true)
    kinds[unchanged] = ""
    return pd.DataFrame(np.where(unchanged, true, values), y.index, y.columns), kinds


def detection(y: pd.DataFrame, faulty: pd.DataFrame, kinds: np.ndarray) -> Rows:
    """Recall is of the cells of a kind, found as any. Precision is of those found as that kind."""
    found, detector = np.full(y.shape, "", object), st.FaultDetector(bounds=(0, None))
    listed = detector.detect(faulty)
    found[y.index.get_indexer(listed.time), y.columns.get_indexer(listed.node)] = listed.kind
    for kind in KINDS:
        yield kind, "recall", (found[kinds == kind] != "").mean()
        yield kind, "precision", (kinds[found == kind] != "").mean()
    yield "none", "share masked", len(detector.detect(y)) / y.count().sum()


def forecasting(task: tasks.Task, faulty: pd.DataFrame, kinds: np.ndarray, args: Any) -> Rows:
    y, count, (start, end) = task.y, len(task.train), list(task.spans.values())[-1]

    def fit(data: pd.DataFrame, **options: Any) -> Any:
        model = st.AutoForecaster(
            args.max_time, 2, bounds=(0, None), random_state=0, verbose=False, **options
        )
        return model.fit(data[:count], fh=range(1, task.horizon + 1))

    def scores(kind: str, name: str, model: Any, data: pd.DataFrame) -> Rows:
        coverage = 0.9 if kind == "all" else None  # it takes a forecast from every origin
        result = backtest(model, data, start=start, end=end, step=args.step, coverage=coverage)
        targets = y.index.get_indexer(result.origins)[:, None] + result.steps.to_numpy()
        result = replace(result, y_true=y.to_numpy()[targets])
        yield kind, f"MAE {name}", result.score("mae", "horizon", task.mask_zeros).mean()
        if coverage:
            yield kind, f"coverage {name}", result.score("coverage")

    for name, mode in ("masked", "mask"), ("unmasked", "ignore"):
        yield from scores("none", name, fit(y, faults=mode), y)
    for name, spoiled in ("masked", faulty), ("empty", y.mask(kinds != "")):
        model = fit(spoiled)
        for kind in "all", *KINDS:
            hit = (kinds == kind) | (kind == "all") | (np.arange(len(y)) < count)[:, None]
            yield from scores(kind, name, model, y.mask(hit, spoiled))
    yield from filling(task, model)


def filling(task: tasks.Task, model: Any) -> Rows:
    """Gaps of 24 steps after the training span, over about 2% of it: at single nodes, or at all."""
    y, rng = task.y, np.random.default_rng(0)
    for name, width in ("a node's day", y.shape[1]), ("the network's day", 1):
        starts = rng.random((len(y), width)) < 0.02 / 24
        starts[: len(task.train)] = False
        hidden = pd.DataFrame(starts).rolling(24, 1).max().to_numpy(bool) & y.notna().to_numpy()
        holed = y.mask(hidden)
        fills = {"impute": impute(model, holed), "linear": holed.interpolate()}
        for period in 24, 168:
            fills[f"naive {period}"] = holed.groupby(np.arange(len(y)) % period).ffill()
        for method, filled in fills.items():
            yield name, f"MAE {method}", np.nanmean((filled - y).abs().to_numpy()[hidden])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--max-time", type=float)
    parser.add_argument("--step", type=int, default=11, help="between origins")
    parser.add_argument("--rows", type=int, help="only so many on each side of the cutoff")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results/faults.csv")
    args, keys = parser.parse_args(), ["data", "faults", "measure"]
    warnings.simplefilter("ignore", UserWarning)
    for name in args.names:
        task = getattr(tasks, name)()
        if args.rows:
            y = task.y[len(task.train) - args.rows : len(task.train) + args.rows]
            task = replace(task, y=y, spans={"test": (y.index[args.rows - 1], None)})
        faulty, kinds = inject(task.y)
        for rows in detection(task.y, faulty, kinds), forecasting(task, faulty, kinds, args):
            for row in rows:
                print(name, *row, flush=True)
                table = pd.DataFrame([(name, *row)], columns=[*keys, "value"])
                if args.output.exists():
                    table = pd.concat([pd.read_csv(args.output), table])
                table = table.drop_duplicates(keys, keep="last").sort_values(keys)
                table.to_csv(args.output, index=False, float_format="%.5g")


if __name__ == "__main__":
    main()
