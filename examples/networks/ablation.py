"""What each rule and constant of the trees and of the ensemble gains, on spans before the tests.

    python -m examples.networks.ablation trees --jobs 2
    python -m examples.networks.ablation ensemble --jobs 2

A variant changes one constant, or leaves out one kind of candidate. The budgets are small and in
work, so a run repeats exactly. The error is the MAE; on a leaderboard's task each series counts
relative to its usual change. Results are written as they come.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import pooch
import torch
from joblib import Parallel, delayed
from sktime.forecasting.base import BaseForecaster

import stforecast as st
from examples.leaderboard.data import Data as BoardData
from examples.leaderboard.tasks import TASKS
from examples.networks.data import CACHE, NAMES
from examples.networks.generated import KINDS
from examples.networks.protocol import origins_of
from examples.networks.run import RESULTS, load
from stforecast.data import Bounds, Schema, Table
from stforecast.engines import Engine, usual_changes, zero_if_below
from stforecast.tuning._candidates import Candidate, Kind, Settings
from stforecast.tuning._ensemble import Choice
from stforecast.tuning._search import Search
from stforecast.tuning._space import Space

Changes = dict[str, object]  # by the constant's path below ``stforecast``
TREES: dict[str, Changes] = {
    "as many trees on short data": {
        "engines._trees._LEAST_HORIZONS": 0,
        "engines._trees._TREES_PER_HORIZON": np.inf,
    },
    "no limit to a row's weight": {"engines._tree_training._MOST_WEIGHT": np.inf},
    "no origins skipped": {"engines._tree_training._SKIPPED_SPANS": 0},
    "no week unless it is found": {"engines._tree_cycles._CYCLES_FOR_CALENDAR": np.inf},
    "no day of the year": {"engines._tree_cycles._YEARS_FOR_DATES": np.inf},
    "no earlier years": {"engines._tree_cycles._MOST_YEARS": 0},
    "only the last year": {"engines._tree_cycles._MOST_YEARS": 1},
    "earlier years on any data": {"engines._tree_cycles._LEAST_YEAR_ERRORS": 0},
    "no made-up breaks": {"engines._augmentation._BREAK_SHARE": 0},
    "small counts count in full": {"engines._sampling._COUNT_POWER": 0},
}
WEIGHTS: dict[str, Changes] = {
    "half the power": {"tuning._weights._POWER": 6},
    "twice the power": {"tuning._weights._POWER": 24},
    "few errors trusted": {"tuning._weights._HALF_TRUSTED": 20},
    "only many errors trusted": {"tuning._weights._HALF_TRUSTED": 500},
    "equal priors": {"tuning._ensemble._PRIORS": dict.fromkeys(Kind, 1.0)},
    "no move to the best member": {"tuning._weights._MOVES": []},
    "never the naive forecast alone": {"tuning._weights._ENOUGH_TO_TEST": np.inf},
    "no defaults": {"tuning._weights._BEYOND_DOUBT": -np.inf},
    "small weights kept": {"tuning._weights._LEAST_WEIGHT": 0},
    "no rounding of counts": {
        "tuning._ensemble.MOST_ROUNDED_ERROR": 0,
        "tuning._ensemble.has_rare_counts": lambda values: False,
    },
}
_MOST_STEPS = 400  # of a neural network, about what a budget of half a minute gives it
_build = Space.build


def _build_with_few_steps(space: Space, settings: Settings, **options: Any) -> BaseForecaster:
    return _build(space, settings, **options | {"max_steps": options["max_steps"] or _MOST_STEPS})


_SMALL_WORK: Changes = {
    "tuning._budget._WORK_SECONDS": 8,
    "tuning._space.Space.build": _build_with_few_steps,
    "tuning._search._SHORT_TRIAL_STEPS": 30,
    "tuning._monitoring._SPREAD_TREES": 0,
}
_MOST_CELLS, _LEAST_ORIGINS = 100_000, 8  # that are scored


@dataclass(frozen=True)
class Problem:
    """Data without its test span. The model is fitted on the rows up to the first origin."""

    y: pd.DataFrame
    X: pd.DataFrame | None
    horizon: int
    adjacency: np.ndarray | None
    origins: np.ndarray
    is_scaled: bool

    def fit(self, model: st.BaseEngineForecaster) -> None:
        y, X = (None if z is None else z[: self.origins[0] + 1] for z in (self.y, self.X))
        model.fit(y, X, fh=range(1, self.horizon + 1))

    def table(self) -> Table:
        count = self.origins[0] + 1
        schema = Schema.infer(self.y[:count], None if self.X is None else self.X[:count])
        return schema.table(st.FaultDetector().fit_transform(self.y), self.X)

    def forecast(self, engine: Engine, table: Table) -> np.ndarray:
        bounds = Bounds.given(None, table.schema.layout).with_floors(table.values)
        return bounds.clip(engine.forecast(table, self.origins, self.horizon), self.origins)

    def error(self, forecasts: np.ndarray, table: Table) -> float:
        truth = self.y.to_numpy()[self.origins[:, None] + np.arange(1, self.horizon + 1)]
        train = table.until(self.origins[0] + 1)
        unit = usual_changes(train, train.cycles()) if self.is_scaled else 1
        return float(np.nanmean(np.abs(forecasts[..., 0] - truth) / unit))


def problem_of(name: str, args: argparse.Namespace) -> Problem:
    if name in TASKS:
        task = TASKS[name]
        y, X = task.load(BoardData(args.board_data))
        n_rows, horizon, adjacency = task.cuts(y).start, task.horizon, None
        y, X = y[:n_rows], None if X is None else X[:n_rows]
        n_windows = max(min(task.windows, n_rows // (2 * horizon)), 1)
        origins = np.arange(n_rows - n_windows * horizon - 1, n_rows - horizon)
    else:
        network = load(name, args.data, before=name not in KINDS, seed=1)
        y, X, horizon, adjacency = network.y, None, network.horizon, network.adjacency
        origins = np.array(origins_of(len(y), horizon))
    count = np.clip(_MOST_CELLS // (horizon * y.shape[1]), _LEAST_ORIGINS, 150)
    some = origins[np.unique(np.linspace(0, len(origins) - 1, count).astype(int))]
    return Problem(y, X, horizon, adjacency, some, is_scaled=name in TASKS)


@contextmanager
def changed(changes: Changes) -> Iterator[None]:
    with ExitStack() as stack:
        for path, value in changes.items():
            stack.enter_context(patch(f"stforecast.{path}", value))
        yield


def errors_of_trees(problem: Problem, only: list[str] | None) -> dict[str, float]:
    table = problem.table()

    def error(changes: Changes, seed: int = 0) -> float:
        sizes = {"n_trees": 60, "max_rows": 24_000, "faults": "mask"}
        model = st.BoostedTrees(**sizes, adjacency=problem.adjacency, random_state=seed)
        with changed(changes):
            problem.fit(model)
        return problem.error(problem.forecast(model.engine_, table), table)

    found = {"as it is": error({}), "another seed": error({}, seed=1)}
    return found | {name: error(TREES[name]) for name in only or TREES}


def errors_of_ensemble(problem: Problem, only: list[str] | None) -> dict[str, float]:
    """One search serves all variants."""
    model = st.AutoForecaster(None, 8, adjacency=problem.adjacency, random_state=0, verbose=False)
    spy = patch.object(Search, "try_learners", autospec=True, side_effect=Search.try_learners)
    every_node = patch("stforecast.tuning._plan._LEAST_SERIES", problem.y.shape[1])
    with changed(_SMALL_WORK), every_node, spy as calls:
        problem.fit(model)
        search = calls.call_args.args[0]
        candidates = [c for c in search.candidates if not c.is_trial]
    table, neural = problem.table(), [c for c in candidates if c.kind is Kind.NEURAL]
    forecasts = {id(c): problem.forecast(c.forecaster.engine_, table) for c in candidates}

    def error(members: list[Candidate], changes: Changes | None = None) -> float:
        with changed(changes or {}):
            choice = Choice.among(members, search.validation)
        total = sum(
            w * forecasts[id(c)] for w, c in zip(choice.weights, choice.members, strict=True)
        )
        total = zero_if_below(total, choice.zero_threshold)
        return problem.error(np.where(choice.rounded, np.rint(total), total), table)

    def without(is_left_out: Callable[[Candidate], bool]) -> list[Candidate]:
        return [c for c in candidates if not is_left_out(c)]

    def without_network(place: int) -> list[Candidate]:
        return without(lambda c: any(c is other for other in neural[place : place + 1]))

    found = {name: error(candidates, changes) for name, changes in WEIGHTS.items()}
    return found | {
        "as it is": error(candidates),
        "no medians": error(without(lambda c: c.kind is Kind.MEDIAN)),
        "no smoother": error(without(lambda c: c.kind is Kind.SMOOTHER)),
        "no autoregression": error(without(lambda c: c.kind is Kind.AUTOREGRESSION)),
        "no neural networks": error(without(lambda c: c.kind is Kind.NEURAL)),
        "no second usual neural network": error(without_network(1)),
        "no short trials": error(without_network(2)),
    }


def run(name: str, args: argparse.Namespace) -> pd.DataFrame:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", UserWarning)
    errors = errors_of_trees if args.part == "trees" else errors_of_ensemble
    found = errors(problem_of(name, args), args.only)
    return pd.DataFrame({"data": name, "variant": list(found), "error": list(found.values())})


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """How much each variant raises the error: on average, and where it does most harm."""
    errors = rows.pivot(index="data", columns="variant", values="error")
    logs = np.log(errors.div(errors.pop("as it is"), axis=0))
    columns = {}
    for group, is_generated in ("real", False), ("generated", True):
        if len(part := logs[logs.index.isin(list(KINDS)) == is_generated]):
            columns[f"{group}: mean"] = np.expm1(part.mean())
            columns[f"{group}: worst"] = np.expm1(part.max())
    return pd.DataFrame(columns).map("{:+.1%}".format).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["trees", "ensemble"])
    parser.add_argument("names", nargs="*", default=[*NAMES, *TASKS, *KINDS])
    parser.add_argument(
        "--only", nargs="+", choices=list(TREES), help="some of the trees' variants"
    )
    parser.add_argument("--data", type=Path, default=CACHE)
    board = pooch.os_cache("stforecast") / "leaderboard"
    parser.add_argument("--board-data", type=Path, default=board)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--output", type=Path)
    args = parser.parse_args()
    output = args.output or RESULTS / f"ablation_{args.part}.csv"
    parts = [pd.read_csv(output)] if output.exists() else []
    jobs = (delayed(run)(name, args) for name in args.names)
    for part in Parallel(args.jobs, return_as="generator_unordered")(jobs):
        parts.append(part)
        rows = pd.concat(parts).drop_duplicates(["data", "variant"], keep="last")
        rows.sort_values(["data", "variant"]).to_csv(output, index=False, float_format="%.5g")
    print(summary(rows).to_string(index=False))


if __name__ == "__main__":
    main()
