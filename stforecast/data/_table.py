"""A stretch of a series on its grid, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from stforecast.common import Field
from stforecast.data._periods import find_periods

if TYPE_CHECKING:
    from stforecast.data._schema import Schema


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


@dataclass(frozen=True, eq=False)
class Table:
    """Consecutive steps of a series. NaN is missing. A table is never written to.

    A position counts the steps since the first row that ``fit`` saw.

    Attributes
    ----------
    start, stop : int
        The position of the first row, and the one after the last.
    values : array of shape (time, node, feature)
    covariates : array of shape (time, node or 1, channel), or None
        They begin at ``start`` too, and may reach past ``stop``.
    """

    start: int
    values: np.ndarray
    covariates: np.ndarray | None = None
    described_by: "Schema | None" = None
    X: Any = None  # the covariates as the user gave them, only for another library's forecaster

    saved = (
        Field("start", int),
        Field("values", shape=("time", "node", "feature"), gaps=True),
        Field("covariates", shape=("time", "node?", "channel"), optional=True, gaps=True),
    )

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    @property
    def schema(self) -> "Schema":
        """What the steps, nodes and channels stand for."""
        assert self.described_by is not None
        return self.described_by

    def cycles(self, doubtful: bool = False) -> tuple[int, ...]:
        """The lengths that the user has named, or else those found, shortest first.

        With ``doubtful``, the calendar's first serves where the data shows none.
        """
        if self.schema.periods is not None:
            return self.schema.periods
        suggested = [p for p in self.schema.grid.periods[:1] if len(self.values) >= 2 * p]
        return self._found_cycles or tuple(suggested * doubtful)

    @cached_property
    def _found_cycles(self) -> tuple[int, ...]:
        grid = self.schema.grid
        return find_periods(self.values, grid.periods, least_cycles=2, year=grid.year_length)

    def take(self, positions: np.ndarray) -> np.ndarray:
        """The rows at positions of any shape, and NaN outside the table."""
        return _take(self.values, positions - self.start)

    def latest(self, positions: np.ndarray) -> np.ndarray:
        """Like ``take``, with each gap filled by the last value before it, if there is one."""
        found = self.take(positions)
        if not np.isnan(found).any():
            return found
        return _latest(self.values, self._last_seen, positions - self.start)

    def covariates_at(self, positions: np.ndarray) -> np.ndarray:
        """Likewise the covariates, with their mean, 0, where there has been no value."""
        assert self.covariates is not None
        found = _take(self.covariates, positions - self.start)
        if np.isnan(found).any():
            found = _latest(self.covariates, self._covariates_last_seen, positions - self.start)
        return np.nan_to_num(found, copy=False)

    def until(self, stop: int) -> Self:
        """The steps before ``stop``, without a copy."""
        count = max(stop - self.start, 0)
        covariates = None if self.covariates is None else self.covariates[:count]
        return replace(self, values=self.values[:count], covariates=covariates)

    def cut(self, start: int, stop: int) -> Self:
        """A copy of these steps. Its first row holds the last value seen up to then.

        Filling gaps forward thus gives the same result in the copy as in the whole.
        """
        rows = start - self.start, stop - self.start
        covariates = None if self.covariates is None else _cut(self.covariates, *rows)
        return replace(self, start=start, values=_cut(self.values, *rows), covariates=covariates)

    def merge(self, new: Self, start: int, stop: int) -> Self:
        """These steps of both tables. Where both have a value, the new one counts."""
        old, new = self.cut(start, stop), new.cut(start, stop)
        covariates = old.covariates if new.covariates is None else new.covariates
        if old.covariates is not None and new.covariates is not None:
            covariates = overlaid(old.covariates, new.covariates)
        return replace(
            self, start=start, values=overlaid(old.values, new.values), covariates=covariates
        )

    def of_nodes(self, places: Any) -> Self:
        """Some of the nodes, by their ascending places or a slice."""
        layout = self.schema.layout
        if len(nodes := layout.nodes[places]) == len(layout.nodes):
            return self
        covariates = self.covariates
        if covariates is not None and covariates.shape[1] > 1:
            covariates = covariates[:, places]
        schema = replace(self.schema, layout=layout.of_nodes(nodes), is_sample=True)
        return replace(
            self, values=self.values[:, places], covariates=covariates, described_by=schema
        )

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, all missing."""

        def wider(array: np.ndarray) -> np.ndarray:
            return np.pad(array, ((0, 0), (0, count), (0, 0)), constant_values=np.nan)

        covariates = self.covariates
        if covariates is not None and self.schema.has_node_covariates:
            covariates = wider(covariates)
        return replace(self, values=wider(self.values), covariates=covariates)

    @cached_property
    def _last_seen(self) -> np.ndarray:
        return _last_seen(self.values)

    @cached_property
    def _covariates_last_seen(self) -> np.ndarray:
        assert self.covariates is not None
        return _last_seen(self.covariates)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


def overlaid(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(new), old, new)


def _take(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    found = array.take(rows, axis=0, mode="clip")
    found[(rows < 0) | (rows >= len(array))] = np.nan
    return found


def _last_seen(array: np.ndarray) -> np.ndarray:
    """For each cell, the last row up to it that has a value, or the first row."""
    rows = np.arange(len(array), dtype=np.int32)[:, None, None] * ~np.isnan(array)
    return np.maximum.accumulate(rows, out=rows)


def _latest(array: np.ndarray, last_seen: np.ndarray, rows: np.ndarray) -> np.ndarray:
    sources = last_seen.take(rows.ravel(), axis=0, mode="clip")
    found = np.take_along_axis(array, sources, axis=0).reshape(*rows.shape, *array.shape[1:])
    found[rows < 0] = np.nan
    return found


def _cut(array: np.ndarray, first: int, last: int) -> np.ndarray:
    rows = np.full((last - first, *array.shape[1:]), np.nan, dtype=array.dtype)
    low, high = max(first, 0), min(last, len(array))
    if low < high:
        rows[low - first : high - first] = array[low:high]
    if first > 0 and len(rows) and (gaps := np.isnan(rows[0])).any():
        earlier = array[:first, gaps][::-1]
        rows[0][gaps] = earlier[np.isnan(earlier).argmin(0), np.arange(earlier.shape[1])]
    return rows
