"""The time and the peak memory of reading a CSV file, at a million rows and at a tenth of that.

    python -m examples.benchmarks.reading

The file has a time and three sensors. At a step of a second it has few dates and many times of day,
and at a step of an hour the reverse. Each file is read in a new process. The memory is what that
process needs at its peak, beyond what it held after its imports.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from stforecast.data import read_series

STEPS = ("1s", "1h")
SENSORS = ["a", "b", "c"]


def write(path: Path, n_rows: int, step: str) -> None:
    values = np.random.default_rng(0).uniform(0, 500, (n_rows, len(SENSORS))).round(2)
    times = pd.date_range("1910", periods=n_rows, freq=step, name="time")
    pd.DataFrame(values, times, SENSORS).to_csv(path)


def measure(path: Path, n_rows: int) -> tuple[float, float, float]:
    """The seconds on the clock and of the CPU, and the bytes."""
    held = psutil.Process().memory_info().rss
    started, cpu_started = time.perf_counter(), time.process_time()
    y = read_series(path)
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
    assert y.shape == (n_rows, len(SENSORS))
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, cpu_seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    args = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "readings.csv")
        for step in STEPS:
            for n_rows in args.rows // 10, args.rows:
                # Not written here: a child would inherit this process's peak of memory.
                pool.submit(write, path, n_rows, step).result()
                seconds, cpu_seconds, peak = pool.submit(measure, path, n_rows).result()
                print(
                    f"{n_rows:,} rows, a step of {step} ({path.stat().st_size / 1e6:.1f} MB): "
                    f"{seconds:.2f} s, {cpu_seconds:.2f} s of CPU, {peak / 1e6:.0f} MB",
                    flush=True,
                )


if __name__ == "__main__":
    main()
