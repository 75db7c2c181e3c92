"""Time and peak memory at the size of LargeST, and at a tenth of its steps or nodes.

    python -m examples.benchmarks.scale

Each case runs in a new process. It fits for a bounded number of optimizer steps, and then backtests
origins spread over the last fifth. The memory is the whole process's, with the data in it.
"""

import argparse
import multiprocessing
import os
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import stforecast as st
from stforecast.evaluation import backtest
from stforecast.graph import from_coordinates


def measure(name: str, n_nodes: int, n_rows: int, n_steps: int) -> tuple[float, float]:
    rng = np.random.default_rng(0)
    values = rng.standard_normal((n_rows, n_nodes), np.float32)
    values += np.sin(np.arange(n_rows, dtype=np.float32) * np.float32(np.pi / 48))[:, None]
    values[::97, ::13] = np.nan
    y = pd.DataFrame(values, pd.date_range("2019", periods=n_rows, freq="15min"), copy=False)
    options = {"max_steps": n_steps, "verbose": False}
    if name == "STID":
        pipe = st.RevIN() * st.STID(**options)
    else:
        graph = from_coordinates(rng.uniform(size=(n_nodes, 2)), k=8, metric="planar")
        pipe = st.RRN() * st.GRUGCN(adjacency=graph, batch_size=4, **options)
    started, cut = time.perf_counter(), int(0.8 * n_rows)
    pipe.fit(y)
    warnings.filterwarnings("ignore", "start=")  # only the cost counts here
    backtest(pipe, y, start=y.index[cut - 1], step=max(n_rows // 100, 1)).score()
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=8600)
    parser.add_argument("--rows", type=int, default=35000)
    parser.add_argument("--steps", type=int, default=3)
    parser.add_argument("--models", nargs="+", default=["STID", "GRUGCN"])
    args = parser.parse_args()
    sizes = (args.nodes, args.rows), (args.nodes // 10, args.rows), (args.nodes, args.rows // 10)
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for name in args.models:
            for n_nodes, n_rows in sizes:
                seconds, peak = pool.submit(measure, name, n_nodes, n_rows, args.steps).result()
                print(
                    f"{name}, {n_nodes} nodes, {n_rows} rows ({4e-9 * n_nodes * n_rows:.2f} GB): "
                    f"{seconds:.1f} s, {peak / 1e9:.2f} GB",
                    flush=True,
                )


if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", str(os.cpu_count()))  # the one worker has the machine
    main()
