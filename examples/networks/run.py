"""AutoForecaster on sensor networks of many kinds, against the best simple rule for each.

    python -m examples.networks.run --totals --jobs 2
    python -m examples.networks.run --generated --jobs 2

It is fitted on the first three quarters, on one thread, and backtested on the rest with frozen
weights. Results are written as they come. ``--before`` drops the last quarter and repeats that on
the rest, which is the way to choose settings.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from joblib import Parallel, delayed

import stforecast as st
from examples.networks import totals
from examples.networks.data import CACHE, NAMES, Data, SensorNetwork
from examples.networks.generated import KINDS
from examples.networks.protocol import origins_of, scores
from stforecast.evaluation import backtest

RESULTS = Path(__file__).parent / "results"
_REAL_SECONDS, _GENERATED_SECONDS = 40, 5


def load(name: str, folder: Path, *, before: bool, seed: int = 0) -> SensorNetwork:
    if name in KINDS:
        network = KINDS[name](np.random.default_rng(seed))
    else:
        network = getattr(Data(folder), name)()
    return replace(network, y=network.y[: int(0.75 * len(network.y))]) if before else network


def run(name: str, args: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """The network's rows of each table of results."""
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", UserWarning)
    network = load(name, args.data, before=args.before, seed=args.seed)
    y, origins = network.y, origins_of(len(network.y), network.horizon)
    seconds = args.max_time or (_GENERATED_SECONDS if name in KINDS else _REAL_SECONDS)
    model = st.AutoForecaster(seconds, adjacency=network.adjacency, random_state=0, verbose=False)
    started = time.monotonic()
    model.fit(y[: origins[0] + 1], fh=range(1, network.horizon + 1))
    fit_seconds = time.monotonic() - started
    where = {"start": y.index[origins[0]], "step": origins.step}
    result = backtest(model, y, **where, coverage=0.9)
    without_net = backtest(model.forecaster_, y, **where).score()
    own = {"safety net": result.score() / without_net, "seconds": round(fit_seconds, 1)}
    tables = {"errors": pd.DataFrame([scores(result, y, origins) | own])}
    if args.totals:
        found, reliability = totals.scores(model, y, origins)
        tables |= {"totals": pd.DataFrame([found]), "reliability": reliability}
    for table in tables.values():
        table.insert(0, "network", name)
    return tables


def write(rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Put one network's rows into a table of results, in place of its earlier ones."""
    if path.exists():
        earlier = pd.read_csv(path)
        rows = pd.concat([earlier[~earlier.network.isin(rows.network)], rows])
    rows = rows.sort_values("network", kind="stable", ignore_index=True)
    rows.to_csv(path, index=False, float_format="%.4g")
    return rows


def summary(table: pd.DataFrame) -> str:
    worst = table.loc[table.MAE.idxmax()]
    return (
        f"The geometric mean of the MAE is {np.exp(np.log(table.MAE).mean()):.3f}. "
        f"The worst is {worst.MAE:.3f}, on `{worst.network}`."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*")
    parser.add_argument("--generated", action="store_true", help="in place of the real networks")
    parser.add_argument("--seed", type=int, default=0, help="of the generated networks")
    parser.add_argument("--data", type=Path, default=CACHE)
    parser.add_argument("--max-time", type=float)
    parser.add_argument("--before", action="store_true")
    parser.add_argument("--totals", action="store_true", help="also score the sample paths")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--output", type=Path)
    args = parser.parse_args()
    if args.before and args.output is None:
        parser.error("--before needs an --output of its own")
    output = args.output or RESULTS / ("generated.csv" if args.generated else "real.csv")
    names = args.networks or (KINDS if args.generated else NAMES)

    jobs = (delayed(run)(name, args) for name in names)
    for tables in Parallel(args.jobs, return_as="generator_unordered")(jobs):
        table = write(tables.pop("errors"), output)
        for name, rows in tables.items():
            write(rows, output.with_name(f"{name}.csv"))
    print(table.to_string(index=False, float_format="%.3f"))
    print(summary(table))


if __name__ == "__main__":
    main()
