"""The share of ``fit`` that is spent in forward, backward and optimizer steps.

python -m examples.benchmarks.overhead
"""

import argparse
import time
from collections import Counter
from typing import Any
from unittest.mock import patch

import stforecast
from stforecast.datasets import make_city
from stforecast.training import ForecastNet


def timed(name: str, seconds: Counter) -> Any:
    method = getattr(ForecastNet, name)

    def wrapper(*args: Any) -> Any:
        started = time.perf_counter()
        result = method(*args)
        seconds[name] += time.perf_counter() - started
        return result

    return patch.object(ForecastNet, name, wrapper)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=77)
    parser.add_argument("--days", type=int, default=56)
    args = parser.parse_args()
    y = make_city(args.nodes, args.days).y
    stforecast.STID(max_steps=1, verbose=False).fit(y[:50])  # torch imports much on first use
    for model in stforecast.GWNet(max_epochs=1), stforecast.STID(max_epochs=5):
        seconds: Counter = Counter()
        with timed("train_step", seconds), timed("validation_step", seconds):
            started = time.perf_counter()
            model.set_params(verbose=False).fit(y)
            total = time.perf_counter() - started
        shares = ", ".join(f"{name} {taken / total:.1%}" for name, taken in seconds.items())
        print(f"{type(model).__name__}: {total:.1f} s, {shares}")


if __name__ == "__main__":
    main()
