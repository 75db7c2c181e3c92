"""AutoForecaster with its defaults on real data sets, with weights frozen.

    python -m examples.reproduce.auto taxi --holidays US
    python -m examples.reproduce.auto melbourne beijing etth1 exchange
    python -m examples.reproduce.auto los_loop --max-time 60

Each fitted model is kept in --models, so that a second run only scores it.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import stforecast
from examples.reproduce import tasks
from stforecast.evaluation import BacktestResult, backtest

RESULTS = Path(__file__).parent / "results"


def with_fixed_intervals(result: BacktestResult, model: Any, train: pd.DataFrame) -> BacktestResult:
    """Split-conformal intervals for each node and step, from the last 15% of the training data."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "start=")
        held = backtest(model, train, start=train.index[int(0.85 * len(train))])
    radius = np.nanquantile(np.abs(held.y_true - held.y_pred), 0.9, axis=0, method="higher")
    return replace(result, y_lower=result.y_pred - radius, y_upper=result.y_pred + radius)


def measures(
    model: Any, task: tasks.Task, update_every: int | None
) -> Iterator[tuple[str, str, float]]:
    fh = range(1, task.horizon + 1)
    naive = {p: stforecast.Naive(p).fit(task.train, fh=fh) for p in (1, *model.periods_[-1:])}
    for span, (start, end) in task.spans.items():

        def score(result: BacktestResult) -> float:
            return result.score(task.metric, "horizon", task.mask_zeros).mean()

        where = {"y": task.y, "start": start, "end": end}
        result = backtest(model, **where, coverage=0.9)
        yield span, "AutoForecaster", score(result)
        for period, forecaster in naive.items():
            yield (
                span,
                "seasonal naive" if period > 1 else "last value",
                score(backtest(forecaster, **where)),
            )
        if update_every:
            yield (
                span,
                "with update_every",
                score(backtest(model, **where, update_every=update_every)),
            )
        for name, kind in (
            ("adaptive", result),
            ("fixed", with_fixed_intervals(result, model, task.train)),
        ):
            yield span, f"{name} coverage", kind.score("coverage")
            yield span, f"{name} interval score", kind.score("interval_score")
            if isinstance(kind.origins, pd.DatetimeIndex):
                months = (kind.origins + pd.Timedelta(hours=1)).to_period("M")
                yield (
                    span,
                    f"{name} worst month",
                    kind.score("coverage", "origin").groupby(months).mean().min(),
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--max-time", type=float, default=300)
    parser.add_argument("--holidays")
    parser.add_argument("--update-every", type=int)
    parser.add_argument("--models", type=Path, default=Path("build/models"))
    parser.add_argument("--output", type=Path, default=RESULTS / "auto.csv")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Faulty readings")
    args.models.mkdir(parents=True, exist_ok=True)
    for name in args.names:
        task, path = getattr(tasks, name)(), args.models / f"{name}-{args.max_time:g}.stf"
        if not path.exists():
            started = time.monotonic()
            model = stforecast.AutoForecaster(
                args.max_time, adjacency=task.adjacency, holidays=args.holidays, random_state=0
            )
            model.fit(task.train, fh=range(1, task.horizon + 1))
            print(f"{name}: fitted in {time.monotonic() - started:.0f} s")
            print(model.leaderboard_.to_string())
            stforecast.save(model, path)
        rows = measures(stforecast.load(path), task, args.update_every)
        table = pd.DataFrame(
            [(name, task.metric, *row) for row in rows],
            columns=["data", "metric", "span", "measure", "value"],
        )
        print(table.to_string(), flush=True)
        if args.output.exists():
            table = pd.concat(
                [pd.read_csv(args.output, dtype={"span": str}).query("data != @name"), table]
            )
        table.to_csv(args.output, index=False, float_format="%.7g")


if __name__ == "__main__":
    main()
