"""What CAN-ST's clusters and SAUP's attention do after a default fit of STID.

python -m examples.reproduce.learned taxi melbourne
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import entropy

import stforecast as st
from examples.reproduce import tasks
from stforecast.evaluation import backtest


def measure(task: tasks.Task, normalizer: Any, max_steps: int | None) -> dict[str, Any]:
    options = {"validation_size": task.validation_size, "random_state": 0, "verbose": False}
    pipe = normalizer * st.STID(max_steps=max_steps, **options)
    fitted = pipe.fit(task.train, fh=range(1, task.horizon + 1)).normalizer_
    start, end = list(task.spans.values())[-1]
    result = backtest(pipe, task.y, start=start, end=end)
    row = {"MAE": result.score("mae", "horizon", task.mask_zeros).mean()}
    if isinstance(fitted, st.SAUP):
        weights = fitted.attention_weights(task.train)
        return row | {"entropy": entropy(weights, axis=-1, base=weights.shape[-1]).mean()}
    if fitted.clustering is not None:
        winners = fitted.cluster_weights(task.train).argmax(-1)
        shares = np.bincount(winners) / len(winners)
        row |= {"clusters over 5%": (shares >= 0.05).sum(), "largest cluster": shares.max()}
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--max-steps", type=int)
    parser.add_argument(
        "--output", type=Path, default=Path(__file__).parent / "results/learned.csv"
    )
    parser.add_argument("--only", help="one normalizer's name; other rows are kept")
    args, keys = parser.parse_args(), ["data", "normalizer"]
    rows = pd.read_csv(args.output).to_dict("records") if args.output.exists() else []
    for name in args.names:
        for normalizer in st.CANST(), st.CANST(clustering=None), st.SAUP():
            if args.only not in (None, type(normalizer).__name__):
                continue
            found = measure(getattr(tasks, name)(), normalizer, args.max_steps)
            rows.append({"data": name, "normalizer": f"`{normalizer!r}`", **found})
            print(rows[-1], flush=True)
            pd.DataFrame(rows).drop_duplicates(keys, keep="last").sort_values(keys).to_csv(
                args.output, index=False, float_format="%.5g"
            )


if __name__ == "__main__":
    main()
