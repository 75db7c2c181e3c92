"""How well the sample paths of a fitted model hold, beside paths whose values are independent.

``run.py`` calls ``scores`` for each real network. This module draws the picture of the chances:

    python -m examples.networks.totals
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import stforecast as st

RESULTS = Path(__file__).parent / "results"
PICTURE = Path(__file__).parents[2] / "docs" / "reliability.png"
_N_PATHS = 200
_LIMIT_LEVEL = 0.9  # each node's limit is this quantile of its readings in training
_CHANCE_BINS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1])
_LEAST_CASES = 200  # in a bin that is drawn


def steps_in_a_day(y: pd.DataFrame, horizon: int) -> int:
    """Or the whole horizon, if that is less than a day or the data is daily or coarser."""
    per_day = round(pd.Timedelta(days=1) / (y.index[1] - y.index[0]))
    return per_day if 1 < per_day <= horizon else horizon


def covered(paths: np.ndarray, truth: np.ndarray, day: int) -> dict[str, np.ndarray]:
    """For each total that has a reading, whether the paths' 90% interval holds it.

    ``paths`` is ``(path, step, node)``. Missing readings are left out of both sides.
    """
    seen = ~np.isnan(truth)
    both = np.where(seen, np.concatenate([truth[None], paths]), 0.0)
    n_days = len(truth) // day
    totals = {
        "all nodes": (both.sum(axis=2), seen.any(axis=1)),
        "a node's day": (
            both[:, : n_days * day].reshape(len(both), n_days, day, -1).sum(axis=2),
            seen[: n_days * day].reshape(n_days, day, -1).any(axis=1),
        ),
    }
    found = {}
    for name, (values, is_known) in totals.items():
        lower, upper = np.quantile(values[1:], [0.05, 0.95], axis=0, method="weibull")
        found[name] = ((lower <= values[0]) & (values[0] <= upper))[is_known]
    return found


def scores(
    model: st.AutoForecaster, y: pd.DataFrame, origins: range
) -> tuple[dict[str, float], pd.DataFrame]:
    """The coverage, bias and cost of the paths, and a table of chances against outcomes.

    The model is moved to each origin in turn, without learning.
    """
    horizon, rng = model.horizon_, np.random.default_rng(0)
    day, limits = steps_in_a_day(y, horizon), y[: origins[0] + 1].quantile(_LIMIT_LEVEL)
    hits: dict[str, list[np.ndarray]] = {}
    sums = pd.Series(0.0, ["readings", "means", "medians"])
    seconds = pd.Series(0.0, ["paths", "interval"])
    cases = []
    for place, origin in enumerate(origins):
        if place:
            model.update(y[origin - origins.step + 1 : origin + 1], update_params=False)
        # Whichever comes first after an update makes the forecast, so they take turns.
        started = time.process_time()
        if place % 2:
            model.predict_interval()
            seconds["interval"] += time.process_time() - started
        samples = model.predict_samples(n_samples=_N_PATHS, random_state=place)
        if not place % 2:
            seconds["paths"] += time.process_time() - started

        paths = samples.to_numpy().reshape(_N_PATHS, horizon, -1)
        truth = y.to_numpy(float)[origin + 1 : origin + 1 + horizon]
        seen = ~np.isnan(truth)
        for kind, drawn in ("", paths), (", independent", rng.permuted(paths, axis=0)):
            for name, found in covered(drawn, truth, day).items():
                hits.setdefault(name + kind, []).append(found)
        medians = model.predict().to_numpy()
        sums += [truth[seen].sum(), paths.mean(axis=0)[seen].sum(), medians[seen].sum()]
        chances = model.predict_exceedance(limits).to_numpy()
        cases.append(np.column_stack([chances[seen], (truth > limits.to_numpy())[seen]]))

    found = {name: np.concatenate(parts).mean() for name, parts in sorted(hits.items())}
    found["steps in a node's day"] = day
    found["days tested"] = (y.index[origins[-1] + horizon] - y.index[origins[0]]).days
    found["sum of means"] = sums["means"] / sums["readings"]
    found["sum of medians"] = sums["medians"] / sums["readings"]
    found["cost"] = seconds["paths"] / seconds["interval"]

    table = pd.DataFrame(np.concatenate(cases), columns=["chance", "passed"])
    by_bin = table.groupby(pd.cut(table.chance, _CHANCE_BINS, include_lowest=True), observed=True)
    return found, by_bin.mean().assign(cases=by_bin.size()).reset_index(drop=True)


def main() -> None:
    import matplotlib.pyplot as plt

    table = pd.read_csv(RESULTS / "reliability.csv").query("cases >= @_LEAST_CASES")
    figure, axes = plt.subplots(figsize=(7.6, 4.6), layout="constrained")
    axes.plot([0, 1], [0, 1], color="grey", linestyle="--", label="exact")
    for name, rows in table.groupby("network"):
        axes.plot(rows.chance, rows.passed, marker="o", markersize=3, linewidth=1, label=name)
    axes.set(xlabel="predicted chance of passing the limit", ylabel="share that passed it")
    axes.set_aspect("equal")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
