"""A stretch of a series on its grid, as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np


def fill_forward(values: np.ndarray, first: np.ndarray | float = np.nan) -> np.ndarray:
    """In place, give each NaN the last value before it on axis 0, or else ``first``."""
    previous = first
    for row in values:
        np.copyto(row, previous, where=np.isnan(row), casting="same_kind")
        previous = row
    return values


def on_grid(positions: np.ndarray, values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Rows ``start`` to ``stop`` of the grid, with NaN where no row is given."""
    if len(positions) == stop - start and np.array_equal(positions, np.arange(start, stop)):
        return values
    placed = np.full((stop - start, *values.shape[1:]), np.nan, dtype=values.dtype)
    inside = (positions >= start) & (positions < stop)
    placed[positions[inside] - start] = values[inside]
    return placed


@dataclass(frozen=True)
class Table:
    """Consecutive steps from the grid position ``start``. NaN is missing. Never written to."""

    start: int
    values: np.ndarray  # (time, node, feature)
    covariates: np.ndarray | None = None  # (time, node or 1, channel)

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    def cut(self, start: int, stop: int) -> Self:
        """A copy of these steps. Its first row holds the last value seen up to then.

        Filling gaps forward thus gives the same result in the copy as in the whole.
        """

        def part(array: np.ndarray) -> np.ndarray:
            rows = np.full((stop - start, *array.shape[1:]), np.nan, dtype=array.dtype)
            low, high = max(start, self.start), min(stop, self.stop)
            if low < high:
                rows[low - start : high - start] = array[low - self.start : high - self.start]
            for earlier in array[: max(start - self.start, 0)][::-1]:
                if not (gaps := np.isnan(rows[0])).any():
                    break
                rows[0][gaps] = earlier[gaps]
            return rows

        covariates = None if self.covariates is None else part(self.covariates)
        return type(self)(start, part(self.values), covariates)

    def merge(self, new: Self, start: int, stop: int) -> Self:
        """These steps of both tables. Where both have a value, the new one counts."""
        old, new = self.cut(start, stop), new.cut(start, stop)
        for mine, theirs in (old.values, new.values), (old.covariates, new.covariates):
            if mine is not None and theirs is not None:
                np.copyto(theirs, mine, where=np.isnan(theirs), casting="same_kind")
        covariates = old.covariates if new.covariates is None else new.covariates
        return type(self)(start, new.values, covariates)

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, all missing."""

        def wider(array: np.ndarray) -> np.ndarray:
            return np.pad(array, ((0, 0), (0, count), (0, 0)), constant_values=np.nan)

        covariates = self.covariates
        if covariates is not None and covariates.shape[1] > 1:
            covariates = wider(covariates)
        return type(self)(self.start, wider(self.values), covariates)
