"""The kinds of fault, and a list of faulty cells."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from stforecast.common import Field, ensure
from stforecast.data import Schema, Table

# A kind's number is its place here, and belongs to the file format. 0 is a sound reading.
KINDS = ("", "spike", "error code", "stuck", "outage", "out of bounds")
SPIKE, CODE, STUCK, OUTAGE, OUT_OF_BOUNDS = range(1, 6)
_MOST = 200_000  # faults that a model remembers


@dataclass(frozen=True, eq=False)
class Faults:
    """``cells`` has a row for each: the position, the node and the feature."""

    cells: np.ndarray
    values: np.ndarray
    kinds: np.ndarray

    saved = (
        Field("cells", shape=(None, 3), dtype="i"),
        Field("values", shape=(None,)),
        Field("kinds", shape=(None,), dtype="i"),
    )

    def check(self) -> None:
        ensure(len(self.cells) == len(self.values) == len(self.kinds), "a fault is not valid")
        known = (self.kinds > 0) & (self.kinds < len(KINDS)) & (self.cells[:, 1:] >= 0).all(1)
        ensure(known.all(), "a fault is not valid")

    def __len__(self) -> int:
        return len(self.kinds)

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((0, 3), np.int64), np.zeros(0), np.zeros(0, np.int8))

    @classmethod
    def marked(cls, start: int, values: np.ndarray, kinds: np.ndarray) -> Self:
        """Those that an array of kinds marks, in rows from the position ``start``."""
        if not kinds.any():
            return cls.none()
        where = np.nonzero(kinds.reshape(values.shape))
        cells = np.stack([where[0] + start, *where[1:]], axis=1)
        return cls(cells, values[where].astype(float), kinds.reshape(values.shape)[where])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        parts = [part for part in parts if len(part)] or [cls.none()]
        if len(parts) == 1:
            return parts[0]
        return cls(
            *(np.concatenate([getattr(p, k) for p in parts]) for k in ("cells", "values", "kinds"))
        )

    def select(self, which: np.ndarray | slice) -> Self:
        return type(self)(self.cells[which], self.values[which], self.kinds[which])

    def latest(self) -> Self:
        return self.select(slice(-_MOST, None))

    @property
    def complete_since(self) -> int:
        """The position from which none has been dropped for lack of room."""
        return int(self.cells[0, 0]) + 1 if len(self) >= _MOST else np.iinfo(np.int64).min

    def since(self, position: int) -> Self:
        return self.select(self.cells[:, 0] >= position)

    def apart_from(self, other: Self) -> Self:
        """Those that the other list lacks, or has with another value."""
        if not (len(self) and len(other)):
            return self
        ours, theirs = (pd.MultiIndex.from_arrays([*f.cells.T, f.values]) for f in (self, other))
        return self.select(~ours.isin(theirs))

    def inside(self, table: Table) -> np.ndarray:
        return (self.cells[:, 0] >= table.start) & (self.cells[:, 0] < table.stop)

    def of(self, table: Table) -> np.ndarray:
        """What the table holds in each cell, and NaN outside it."""
        found, inside = np.full(len(self), np.nan), self.inside(table)
        found[inside] = table.values[tuple((self.cells[inside] - [table.start, 0, 0]).T)]
        return found

    def emptied(self, table: Table) -> Table:
        return self._written(table, np.full(len(self), np.nan))

    def restored(self, table: Table) -> Table:
        return self._written(table, self.values)

    def _written(self, table: Table, new: np.ndarray) -> Table:
        if not (inside := self.inside(table)).any():
            return table
        values = table.values.copy()
        values[tuple((self.cells[inside] - [table.start, 0, 0]).T)] = new[inside]
        return replace(table, values=values)

    def wild(self) -> Self:
        """Those whose values could move a scale."""
        return self.select((self.kinds != STUCK) & (self.kinds != OUTAGE))

    def to_frame(self, schema: Schema) -> pd.DataFrame:
        ordered = self.select(np.lexsort(self.cells.T[::-1]))
        (positions, nodes, features), layout = ordered.cells.T, schema.layout
        times = schema.grid.labels(positions if len(self) else [0])[: len(self)]
        columns = {"time": times, "node": layout.nodes.to_flat_index()[nodes]}
        columns |= {"feature": layout.features[features]} if layout.has_feature_axis else {}
        return pd.DataFrame(
            columns | {"value": ordered.values, "kind": np.array(KINDS)[ordered.kinds]}
        )
