"""Growing a forest in stages, so that it can stop on a clock or on held-out rows."""

import time
from dataclasses import dataclass
from functools import cache
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from stforecast.engines._forest import Forest
from stforecast.training import thread_count

_STAGES, _PATIENCE = (20, 30, 50), 2  # the trees of the first stages and all later; stages in vain
_STAGE_ROWS = 80_000


class Rows(NamedTuple):
    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    def select(self, which: np.ndarray) -> "Rows":
        return Rows(*(array[which] for array in self))


class Growth(NamedTuple):
    """The best forest, and what it leaves of the targets."""

    forest: Forest
    train_errors: np.ndarray
    valid_errors: Any


@dataclass(frozen=True)
class Booster:
    """``quantile`` is the level of a quantile loss, or ``None`` for the squared error."""

    quantile: float | None
    n_trees: int
    n_leaves: int
    learning_rate: float
    deadline: float | None = None

    def grow(self, train: Rows, valid: Rows | None, rng: np.random.Generator) -> Growth:
        """Each stage draws its rows anew by their weights, which is faster than weighing them."""
        forest = best = Forest.empty()
        count, threads = min(len(train.targets), _STAGE_ROWS), thread_count()
        rest = train.targets.astype(np.float64)
        missed = None if valid is None else valid.targets.astype(np.float64)
        least, misses, pace = self._loss(missed, valid), 0, 0.0
        stages, left = chain(_STAGES, repeat(_STAGES[-1])), (rest, missed)
        while len(forest.sizes) < self.n_trees and misses < _PATIENCE and count > 1:
            started, size = time.monotonic(), min(next(stages), self.n_trees - len(forest.sizes))
            if self.deadline is not None:
                if (affordable := (self.deadline - started) / max(pace, 1e-9)) < min(size, 10):
                    break
                size = int(min(size, affordable))
            drawn = rng.choice(len(rest), count, p=train.weights / train.weights.sum())
            model = self._model(size, count, rng)
            inputs = train.inputs[drawn]
            inputs[:, np.isnan(inputs).all(0)] = 0  # scikit-learn cannot bin an empty column
            with _controller().limit(limits=threads if count > 10_000 else 1, user_api="openmp"):
                stage = Forest.of(model.fit(inputs, rest[drawn]))
            forest += stage
            rest = rest - stage.predict(train.inputs)
            if valid is not None and missed is not None:
                missed = missed - stage.predict(valid.inputs)
            if (loss := self._loss(missed, valid)) < least or valid is None:
                best, least, misses, left = forest, loss, 0, (rest, missed)
            else:
                misses += 1
            pace = (time.monotonic() - started) / size
        return Growth(best, *left)

    def _model(self, n_trees: int, n_rows: int, rng: np.random.Generator) -> Any:
        return HistGradientBoostingRegressor(
            loss="squared_error" if self.quantile is None else "quantile",
            quantile=self.quantile,
            learning_rate=self.learning_rate,
            max_iter=n_trees,
            max_leaf_nodes=int(np.clip(n_rows // 300, 4, self.n_leaves)),
            min_samples_leaf=int(np.clip(n_rows // 400, 10, 100)),
            max_features=0.4,
            max_bins=63,
            early_stopping=False,
            random_state=int(rng.integers(2**31)),
        )

    def _loss(self, errors: np.ndarray | None, rows: Rows | None) -> float:
        if errors is None or rows is None:
            return np.inf
        level = self.quantile
        each = errors**2 if level is None else np.maximum(level * errors, (level - 1) * errors)
        return float(each @ rows.weights)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
