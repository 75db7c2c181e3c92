"""Boosted trees as plain arrays, and all that is assumed of scikit-learn's private parts."""

from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from stforecast.common import Field, ensure

_ROWS_AT_ONCE = 4096  # these stay in the cache while every tree reads them
_NO_CATEGORIES = np.zeros((0, 8), np.uint32)


@dataclass(frozen=True, eq=False)
class Forest:
    """The sum of some trees. Their splits and leaves stand in one list, tree after tree.

    An entry is a leaf if its ``left`` is 0. Children are numbered within their tree, and come after
    their parent. ``value`` is a leaf's value or a split's threshold: a row goes left up to that.
    """

    sizes: np.ndarray
    column: np.ndarray
    value: np.ndarray
    left: np.ndarray
    right: np.ndarray
    gaps_go_left: np.ndarray
    offset: float

    saved = (
        Field("sizes", shape=(None,), dtype="i"),
        *(Field(name, shape=(None,), dtype="i") for name in ("column", "left", "right")),
        Field("value", shape=(None,)),
        Field("gaps_go_left", shape=(None,), dtype="b"),
        Field("offset", float),
    )

    def check(self) -> None:
        """Compiled code follows these numbers."""
        count = len(self.value)
        lengths = {len(x) for x in (self.column, self.left, self.right, self.gaps_go_left)}
        sound = ((self.sizes > 0) & (self.sizes <= count)).all() and self.sizes.sum() == count
        ensure(sound and lengths == {count}, "the trees do not add up")
        size = np.repeat(self.sizes, self.sizes)
        own = np.arange(count) - np.repeat(self.sizes.cumsum() - self.sizes, self.sizes)
        children = np.stack([self.left, self.right])
        inside = ((children > own) & (children < size)).all(0) | (self.left == 0)
        ensure(inside.all() and (self.column >= 0).all(), "a tree is no tree")

    @classmethod
    def empty(cls) -> Self:
        whole = np.zeros(0, np.int16)
        return cls(whole, whole, np.zeros(0, np.float32), whole, whole, np.zeros(0, bool), 0.0)

    @classmethod
    def of(cls, model: HistGradientBoostingRegressor) -> Self:
        trees = [predictors[0].nodes for predictors in model._predictors]
        nodes, largest = np.concatenate(trees), np.finfo(np.float32).max
        value = np.where(nodes["is_leaf"], nodes["value"], nodes["num_threshold"])
        single = value.clip(-largest, largest).astype(np.float32)
        # The rows are in single precision, so a threshold may be rounded down but never up.
        single = np.where(single > value, np.nextafter(single, -np.inf, dtype=np.float32), single)
        return cls(
            np.array([len(tree) for tree in trees], np.int16),
            nodes["feature_idx"].astype(np.int16),
            single,
            nodes["left"].astype(np.int16),
            nodes["right"].astype(np.int16),
            nodes["missing_go_to_left"].astype(bool),
            float(np.ravel(model._baseline_prediction)[0]),
        )

    def __add__(self, other: Self) -> Self:
        names = [field.name for field in fields(self)][:-1]
        arrays: Any = {k: np.concatenate([getattr(self, k), getattr(other, k)]) for k in names}
        return type(self)(**arrays, offset=self.offset + other.offset)

    def predict(self, rows: np.ndarray, n_threads: int = 1) -> np.ndarray:
        ensure(
            self.column.max(initial=-1) < rows.shape[1], "a tree reads a column that is not there"
        )
        total = np.full(len(rows), self.offset)
        for first in range(0, len(rows) * bool(len(self.sizes)), _ROWS_AT_ONCE):
            part = np.ascontiguousarray(rows[first : first + _ROWS_AT_ONCE], np.float64)
            if _compiled_code_works():
                total[first : first + len(part)] += self.compiled(part, n_threads)
            else:
                total[first : first + len(part)] += self.walked(part)
        return total

    def walked(self, rows: np.ndarray) -> np.ndarray:
        """The sum of the leaves by NumPy alone, which is some times slower."""
        roots = self.sizes.cumsum(dtype=np.int64) - self.sizes
        at, row = np.tile(roots, (len(rows), 1)), np.arange(len(rows))[:, None]
        while (splits := self.left[at] > 0).any():
            x = rows[row, self.column[at]]
            left = np.where(np.isnan(x), self.gaps_go_left[at], x <= self.value[at])
            at = np.where(splits, roots + np.where(left, self.left[at], self.right[at]), at)
        return self.value[at].sum(1, np.float64)

    def compiled(self, rows: np.ndarray, n_threads: int) -> np.ndarray:
        """The same by scikit-learn's compiled code."""
        columns = np.zeros(rows.shape[1], np.uint32)
        n_threads = n_threads if len(rows) == _ROWS_AT_ONCE else 1
        total = np.zeros(len(rows))
        for tree in self._predictors:
            total += tree.predict(rows, _NO_CATEGORIES, columns, n_threads)
        return total

    @cached_property
    def _predictors(self) -> list[Any]:
        from sklearn.ensemble._hist_gradient_boosting import common, predictor

        nodes = np.zeros(len(self.value), common.PREDICTOR_RECORD_DTYPE)
        nodes["value"] = nodes["num_threshold"] = self.value
        nodes["left"], nodes["right"], nodes["is_leaf"] = self.left, self.right, self.left == 0
        nodes["feature_idx"], nodes["missing_go_to_left"] = self.column, self.gaps_go_left
        trees = np.split(nodes, self.sizes.cumsum(dtype=np.int64)[:-1])
        return [predictor.TreePredictor(tree, _NO_CATEGORIES, _NO_CATEGORIES) for tree in trees]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_predictors"}


@cache
def _compiled_code_works() -> bool:
    """If a later scikit-learn changes it, saved trees still forecast."""
    column, left, right = np.array([[1, 0, 0], [1, 0, 0], [2, 0, 0]])
    stump = Forest(np.array([3]), column, np.array([0.5, 1, 2]), left, right, np.ones(3, bool), 0.0)
    try:
        return stump.compiled(np.array([[9, 0.5], [0, 1], [9, np.nan]]), 1).tolist() == [1, 2, 1]
    except Exception:
        return False
