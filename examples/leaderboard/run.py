"""AutoForecaster on tasks of two public leaderboards, for a minute on one thread each.

    python -m examples.leaderboard.run --jobs 2
    python -m examples.leaderboard.run fev/M_DENSE_1H --holidays ES-MD

Each task is fitted once, and moved on by ``update`` without learning. Results are written as they
come. ``--before`` drops the test span and scores the one before it, which is the one to tune on.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pooch
import torch
from joblib import Parallel, delayed

import stforecast as st
from examples.leaderboard.data import Data
from examples.leaderboard.tasks import CORE, LEVELS, TASKS

HERE = Path(__file__).parent


def run(name: str, args: argparse.Namespace) -> dict[str, Any]:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", UserWarning)
    task = TASKS[name]
    y, X = task.load(Data(args.data))
    y = y[: task.cuts(y).start] if args.before else y
    model = st.AutoForecaster(args.max_time, holidays=args.holidays, random_state=0, verbose=False)
    model.set_params(**({"faults": args.faults} if args.faults else {}))
    quantiles, seconds, known = [], 0.0, 0
    for cut in task.cuts(y):
        new, ahead = (
            [v if v is None else v[known:cut] for v in (y, X)],
            X if X is None else X[cut : cut + task.horizon],
        )
        if known:
            model.update(*new, update_params=False)
        else:
            started = time.monotonic()
            model.fit(*new, fh=range(1, task.horizon + 1))
            seconds = time.monotonic() - started
        found, known = model.predict_quantiles(X=ahead, alpha=LEVELS.tolist()), cut
        quantiles.append(found.to_numpy().reshape(task.horizon, -1, len(LEVELS)))
    mase, crps = task.scores(name, y, np.array(quantiles))
    settings = {"holidays": args.holidays or "", "faults": args.faults or ""}
    return {"task": name, **settings, "MASE": mase, "CRPS": crps, "seconds": round(seconds)}


def against_the_boards(results: pd.DataFrame) -> pd.DataFrame:
    """Each error over Chronos-2's, with the geometric mean of ``CORE``."""
    published = pd.read_csv(HERE / "published.csv", index_col="task")
    published = published.join(
        results.set_index("task")[["MASE", "CRPS"]].add_prefix("ours_"), how="inner"
    )
    systems = {"ours": "ours", "tirex": "TiRex", "patchtst": "PatchTST", "seasonal_naive": "naive"}
    table = pd.DataFrame(
        {
            f"{label} {metric}": published[f"{system}_{metric}"] / published[f"chronos2_{metric}"]
            for metric in ("MASE", "CRPS")
            for system, label in systems.items()
        }
    )
    table = table.reindex([name for name in TASKS if name in table.index])
    in_core = table.index.isin(list(CORE))
    groups = {"CORE": table[in_core], "MORE": table[~in_core]}
    return pd.concat(
        [pd.DataFrame({k: np.exp(np.log(v).mean()) for k, v in groups.items() if len(v)}).T, table]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(TASKS))
    parser.add_argument("--data", type=Path, default=pooch.os_cache("stforecast") / "leaderboard")
    parser.add_argument("--max-time", type=float, default=60)
    parser.add_argument("--holidays")
    parser.add_argument("--faults")
    parser.add_argument("--before", action="store_true")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--output", type=Path, default=HERE / "results/auto.csv")
    args, keys = parser.parse_args(), ["task", "holidays", "faults"]
    if args.before and args.output.parent == HERE / "results":
        parser.error("--before needs an --output of its own")
    rows = (
        pd.read_csv(args.output, keep_default_na=False).to_dict("records")
        if args.output.exists()
        else []
    )
    new = []
    for row in Parallel(args.jobs, return_as="generator_unordered")(
        delayed(run)(name, args) for name in args.tasks
    ):
        new.append(row)
        table = pd.DataFrame(rows + new).drop_duplicates(keys, keep="last").sort_values(keys)
        table.to_csv(args.output, index=False, float_format="%.5g")
    shown = pd.DataFrame(new) if args.before else against_the_boards(pd.DataFrame(new))
    print(shown.to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
