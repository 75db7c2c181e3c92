"""Every backbone at its default size for a short time, against the last value.

    python -m examples.reproduce.short_runs

Graph models run on the taxi data, by default with CAN-ST, and series models on ETTh1. This shows
that each learns, and what a step costs. It does not rank them: the large ones get few steps.
"""

import argparse
import time
from pathlib import Path

import pandas as pd

import stforecast as st
from examples.reproduce import tasks
from stforecast.evaluation import backtest

GRAPH = ["STID", "GWNet", "DCRNN", "AGCRN", "GRUGCN", "STGCN", "STAEformer", "TGCN", "ASTGCN"]
SERIES = [
    "DLinear",
    "NBEATS",
    "SCINet",
    "Transformer",
    "Informer",
    "FEDformer",
    "PatchTST",
    "iTransformer",
    "TimesNet",
]


def run(name: str, normalizer: str | None, max_time: float, step: int) -> dict[str, object]:
    task, window = (tasks.taxi(), 12) if name in GRAPH else (tasks.etth1(), 96)
    normalizer = normalizer or ("CANST" if name in GRAPH else "RevIN")
    options = {"window_length": window, "batch_size": 8, "validation_size": None, "verbose": False}
    backbone = getattr(st, name)(**options, max_time=max_time, random_state=0)
    model = getattr(st, normalizer)() * backbone
    fh, (start, end) = range(1, task.horizon + 1), list(task.spans.values())[-1]
    started = time.monotonic()
    steps = sum(model.fit(task.train, fh=fh).net_.history[:, "train_batch_count"])
    seconds = time.monotonic() - started
    error, naive = (
        backtest(m, task.y, start=start, end=end, step=step)
        .score(task.metric, "horizon", task.mask_zeros)
        .mean()
        for m in (model, st.Naive().fit(task.train, fh=fh))
    )
    return {
        "model": name,
        "normalizer": normalizer,
        "data": "taxi, MAE" if name in GRAPH else "ETTh1, MSE",
        "seconds": round(seconds),
        "steps": steps,
        "ms a step": round(1000 * seconds / steps),
        "error": error,
        "last value": naive,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=GRAPH + SERIES)
    parser.add_argument("--normalizer")
    parser.add_argument("--max-time", type=float, default=20)
    parser.add_argument("--step", type=int, default=37, help="the distance between origins")
    parser.add_argument("--output", type=Path, default=Path("short_runs.csv"))
    args = parser.parse_args()
    st.STID(max_steps=1, verbose=False).fit(tasks.etth1().y[:50])  # torch imports much on first use
    rows = pd.read_csv(args.output).to_dict("records") if args.output.exists() else []
    table = {row["model"]: row for row in rows}
    for name in args.models:
        table[name] = run(name, args.normalizer, args.max_time, args.step)
        print(table[name], flush=True)
        pd.DataFrame(table.values()).to_csv(args.output, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
