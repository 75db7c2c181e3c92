"""Boosted trees as plain arrays, and all that is assumed of scikit-learn's private parts."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from stforecast.common import Field, ensure
from stforecast.engines._bitwise import BitwiseTrees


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
        count = len(self.value)
        lengths = {len(x) for x in (self.column, self.left, self.right, self.gaps_go_left)}
        sound = ((self.sizes > 0) & (self.sizes <= count)).all() and self.sizes.sum() == count
        ensure(sound and lengths == {count}, "the trees do not add up")
        size = np.repeat(self.sizes, self.sizes)
        own = np.arange(count) - np.repeat(self.sizes.cumsum() - self.sizes, self.sizes)
        children = np.stack([self.left, self.right])
        inside = ((children > own) & (children < size)).all(0) | (self.left == 0)
        ensure(inside.all() and (self.column >= 0).all(), "a tree is no tree")
        parents = np.bincount(
            (children + np.arange(count) - own)[:, self.left != 0].ravel(), None, count
        )
        ensure((parents == (own > 0)).all(), "a tree is no tree")
        padded = len(self.sizes) * int(self.sizes.max(initial=0))
        ensure(padded <= max(64 * count, 2**20), "the trees differ too much in size")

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

    def predict(self, rows: np.ndarray) -> np.ndarray:
        ensure(
            self.column.max(initial=-1) < rows.shape[1], "a tree reads a column that is not there"
        )
        if not (len(rows) and len(self.sizes)):
            return np.full(len(rows), self.offset)
        return self.offset + self._bitwise.total(rows)

    @cached_property
    def _bitwise(self) -> BitwiseTrees:
        return BitwiseTrees(*(getattr(self, field.name) for field in fields(self)[:-1]))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_bitwise"}
