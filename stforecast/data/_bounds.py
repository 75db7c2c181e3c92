"""The range that forecasts are kept in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from stforecast.common import Field, ensure, some
from stforecast.data._layout import Layout, match_labels
from stforecast.data._scaler import chunks
from stforecast.data._table import Table

_NEVER, _ALWAYS = -(2**52), 2**52


@dataclass(frozen=True, eq=False)
class Bounds:
    """All arrays are ``(node, feature)``.

    ``low`` and ``high`` are the user's, and NaN where there is none. Without them, a series that
    looks like counts has a floor of zero, at the origins before ``floor_until``: its first
    negative reading lifts the floor.
    """

    low: np.ndarray
    high: np.ndarray
    floor_until: np.ndarray

    saved = (
        Field("low", shape=("node", "feature"), gaps=True),
        Field("high", shape=("node", "feature"), gaps=True),
        Field("floor_until", shape=("node", "feature"), dtype="i"),
    )

    def check(self) -> None:
        ensure(not (self.low > self.high).any(), "a lower bound is above its upper one")

    @classmethod
    def given(cls, bounds: Any, layout: Layout) -> Self:
        """From a pair, or a dict of pairs by feature or, in a wide table, by column."""
        limits = np.full((len(layout.nodes), len(layout.features), 2), np.nan)
        if isinstance(bounds, Mapping):
            labels = pd.Index(list(bounds), tupleize_cols=False)
            by_node = layout.kind == "wide"
            places = match_labels(labels, layout.nodes if by_node else layout.features)
            if (places < 0).any():
                raise ValueError(f"bounds names {some(labels[places < 0])}, which the data lacks.")
            for place, pair in zip(places, bounds.values(), strict=True):
                limits[(place,) if by_node else (slice(None), place)] = _pair(pair)
        elif bounds is not None:
            limits[:] = _pair(bounds)
        return cls(limits[..., 0], limits[..., 1], np.full(limits.shape[:2], _NEVER))

    def with_floors(self, values: np.ndarray) -> Self:
        """For series that are never negative, and are whole numbers or reach zero."""
        lowest = np.fmin.reduce(values, axis=0)
        whole = ~np.isnan(lowest)
        for rows in chunks(values):
            if whole.any():
                whole &= ~(np.abs(values[rows] - np.rint(values[rows])) > 0).any(0)
        of_feature = np.fmin.reduce(lowest, axis=0) == 0  # one sensor may happen to stay above it
        floored = ((lowest >= 0) & (whole | (lowest == 0))) | of_feature
        return replace(self, floor_until=np.where(floored, _ALWAYS, _NEVER))

    def after(self, table: Table) -> Self:
        """With the floors that these rows lift."""
        negative = table.values < 0
        if not (lifted := negative.any(0) & (self.floor_until > _NEVER)).any():
            return self
        since = np.minimum(self.floor_until, table.start + negative.argmax(0))
        return replace(self, floor_until=np.where(lifted, since, self.floor_until))

    def clip(self, forecasts: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Of ``(origin, step, node, feature[, quantile])``."""
        if np.isnan([self.low, self.high]).all() and (self.floor_until == _NEVER).all():
            return forecasts
        floored = origins[:, None, None, None] < self.floor_until
        low, high = np.fmax(self.low, np.where(floored, 0.0, -np.inf)), np.fmin(self.high, np.inf)
        extra = (..., *[None] * (forecasts.ndim - 4))
        return np.clip(forecasts, low[extra], high[extra]).astype(forecasts.dtype, copy=False)

    def of_nodes(self, places: np.ndarray) -> Self:
        return type(self)(self.low[places], self.high[places], self.floor_until[places])

    def with_nodes(self, count: int) -> Self:
        """New nodes get what all the others have in common."""

        def wider(array: np.ndarray, otherwise: float) -> np.ndarray:
            common = np.where((array == array[0]).all(0), array[0], otherwise)
            return np.concatenate([array, np.tile(common, (count, 1))])

        floors = wider(self.floor_until, _NEVER)
        return type(self)(wider(self.low, np.nan), wider(self.high, np.nan), floors)


def _pair(pair: Any) -> list[float]:
    fits = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
    if fits and all(limit is None or isinstance(limit, Real) for limit in pair):
        low, high = (np.nan if x is None or np.isinf(x) else float(x) for x in pair)
        if not low >= high and np.inf not in (pair[0], -(pair[1] or 0)):
            return [low, high]
    raise ValueError(
        f"bounds must be (low, high) with low under high, and None for an open side, not {pair!r}."
    )
