"""How well AutoForecaster keeps ``max_time``, on tables of awkward shapes.

    python -m examples.benchmarks.budget

Each fit runs in a new process, so that it pays for whatever starts up on first use. Reading is the
time that the same call takes for ``Naive``, which learns nothing.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import stforecast as st

# Rows, nodes, horizon and the share of missing readings.
SHAPES = {
    "small": (1344, 8, 24, 0.0),
    "gappy": (4000, 30, 12, 0.3),
    "long": (500_000, 2, 24, 0.0),
    "long horizon": (17_520, 30, 720, 0.0),
    "wide": (1344, 2000, 24, 0.01),
    "very wide": (1344, 50_000, 12, 0.0),
}


def table(n_rows: int, n_nodes: int, missing: float) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    day = 100 + 50 * np.sin(2 * np.pi * np.arange(n_rows, dtype=np.float32) / 24)
    values = day[:, None] + 5 * rng.standard_normal((n_rows, n_nodes), np.float32)
    if missing:
        values[rng.random(values.shape) < missing] = np.nan
    return pd.DataFrame(values, pd.date_range("1970", periods=n_rows, freq="h"), copy=False)


def seconds_of_fit(name: str, max_time: float) -> tuple[float, float]:
    """The seconds of the whole fit, and those of reading the data."""
    warnings.simplefilter("ignore", UserWarning)
    n_rows, n_nodes, horizon, missing = SHAPES[name]
    y, seconds = table(n_rows, n_nodes, missing), []
    for model in st.AutoForecaster(max_time, random_state=0, verbose=False), st.Naive():
        started = time.perf_counter()
        model.fit(y, fh=range(1, horizon + 1))
        seconds.append(time.perf_counter() - started)
    return seconds[0], seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", default=list(SHAPES))
    parser.add_argument("--max-time", type=float, nargs="+", default=[3, 10, 30])
    args = parser.parse_args()
    for name in args.shapes:
        for max_time in args.max_time:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                fit, reading = pool.submit(seconds_of_fit, name, max_time).result()
            print(f"{name}, {max_time:g} s: took {fit:.1f} s, reading {reading:.1f} s", flush=True)


if __name__ == "__main__":
    main()
