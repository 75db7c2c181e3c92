"""From what scikit-learn passes to what a layer takes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stforecast.common import Field, ensure
from stforecast.data import Layout, TimeGrid, as_time_index, on_grid

NUMBERS: dict[str, Any] = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


@dataclass(frozen=True)
class Columns:
    """The place of each column of a series among the flattened nodes and features."""

    places: np.ndarray
    n_nodes: int
    n_features: int

    saved = (
        Field("places", shape=(None,), dtype="i"),
        Field("n_nodes", int, ("node",)),
        Field("n_features", int, ("feature",)),
    )

    def check(self) -> None:
        inside = (self.places >= 0) & (self.places < self.n_nodes * self.n_features)
        ensure(inside.all(), "a column lies outside the nodes")

    @classmethod
    def in_order(cls, n_nodes: int, n_features: int) -> Self:
        return cls(np.arange(n_nodes * n_features), n_nodes, n_features)

    @classmethod
    def of(cls, layout: Layout) -> Self:
        if layout.kind == "panel":  # to scikit-learn its rows are plain rows
            return cls.in_order(len(layout.features), 1)
        return cls(layout.places(layout.columns), len(layout.nodes), len(layout.features))

    def to_nodes(self, rows: np.ndarray) -> np.ndarray:
        if rows.shape[1] != len(self.places):
            raise ValueError(
                f"X has {rows.shape[1]} columns, but {len(self.places)} were fitted. "
                "Pass the same nodes in the same order."
            )
        values = np.full((len(rows), self.n_nodes * self.n_features), np.nan)
        values[:, self.places] = rows
        return values.reshape(len(rows), self.n_nodes, self.n_features)

    def to_columns(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1)[:, self.places]


def has_windows(X: Any) -> bool:
    return (X.ndim if hasattr(X, "ndim") else np.asarray(X).ndim) > 2


def on_own_grid(X: Any, values: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """The rows in time order with their gaps, and the index's cycles, if ``X`` has times."""
    index = as_time_index(X.index) if isinstance(X, pd.DataFrame | pd.Series) else None
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return values, ()
    grid = TimeGrid.infer(index)
    positions = grid.positions(index)
    return on_grid(positions, values, 0, int(positions.max()) + 1), grid.periods


def held_out_futures(past: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Something to train on where windows come without their futures.

    Consecutive windows hold each other's futures. Otherwise the last steps of each window serve
    as the future of its first ones. What is not known is missing.
    """
    count, window = past.shape[:2]
    future = np.full((count, horizon, *past.shape[2:]), np.nan)
    if count > 1 and np.array_equal(past[1:, :-1], past[:-1, 1:], equal_nan=True):
        for step in range(min(horizon, count - 1)):
            future[: count - step - 1, step] = past[step + 1 :, -1]
        return past, future
    held = min(horizon, max(window // 3, 1))
    inputs = np.full(past.shape, np.nan)
    inputs[:, held:], future[:, :held] = past[:, :-held], past[:, -held:]
    return inputs, future
