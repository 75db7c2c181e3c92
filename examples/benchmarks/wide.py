"""AutoForecaster on many generated nodes: time, peak memory, and the error beside the noise floor.

    python -m examples.benchmarks.wide

Each node has its own size and its own daily and weekly shape, with independent noise of 10%. The
floor is the error of the true mean. The memory is the whole process's, with the data in it.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd

import stforecast as st

WEEK, HORIZON = 168, 12


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=8600)
    parser.add_argument("--rows", type=int, default=8760)
    parser.add_argument("--max-time", type=float, default=60)
    args, rng = parser.parse_args(), np.random.default_rng(0)
    hours, (size, phase, dip) = np.arange(WEEK)[:, None], rng.random((3, args.nodes))
    day = 1 + 0.5 * np.sin(2 * np.pi * (hours / 24 + phase))
    week = (20 * 50**size * day * (1 - 0.4 * dip * (hours >= 120))).astype(np.float32)
    count = args.rows + 4 * HORIZON
    values = rng.standard_normal((count, args.nodes), np.float32)
    for row in range(count):
        values[row] = week[row % WEEK] * (1 + 0.1 * values[row])
    y = pd.DataFrame(values, pd.date_range("2024", periods=count, freq="h"), copy=False)

    model, started = st.AutoForecaster(args.max_time, random_state=0), time.perf_counter()
    model.fit(y[: args.rows], fh=range(1, HORIZON + 1))
    print(f"fitted in {time.perf_counter() - started:.0f} s\n{model.leaderboard_.to_string()}")
    errors = []
    for start in range(args.rows, count, HORIZON):
        truth = y[start : start + HORIZON]
        errors.append(np.abs(model.predict() - truth).mean(axis=None))
        model.update(truth, update_params=False)
    floor = np.abs(values[args.rows :] - week[np.arange(args.rows, count) % WEEK]).mean()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"MAE {np.mean(errors) / floor:.3f} times the floor; {peak / 1e9:.2f} GB at the peak")


if __name__ == "__main__":
    main()
