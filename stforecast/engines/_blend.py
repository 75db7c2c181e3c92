"""A weighted mean of engines."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stforecast.common import Field, Sizes, dump, ensure
from stforecast.data import Table
from stforecast.engines._engine import Engine, first_readings
from stforecast.engines._smoother import Smoothing

_MEMBERS, _SPARE = Field("members", dict, many=True), Field("spare", dict, optional=True)


class Blend(Engine):
    """It takes new nodes whatever its members are.

    Attributes
    ----------
    weights : array of shape (member, step or 1, node or 1, feature or 1)
    newcomers : array of shape (member, step or 1), or None
        The weights for a new node. Only members without weights of single nodes have any.
    counts : array of shape (member,), or None
        The nodes that each member knows, once some are new.
    spare : Engine or None
        It forecasts new nodes if no member can.
    rounded : boolean array of shape (node, feature), or None
        The series whose forecasts are rounded to whole numbers, unless the last reading is none.
    """

    saved = (
        Field("weights", shape=("member", "horizon?", "node?", "feature?")),
        Field("newcomers", shape=("member", "horizon?"), optional=True),
        Field("counts", shape=("member",), dtype="i", optional=True),
        Field("rounded", shape=("node", "feature"), dtype="b", added=True),
    )

    def __init__(self, members: list[Engine], weights: Any) -> None:
        self.members, self.weights = members, np.reshape(weights, (-1, 1, 1, 1)).astype(float)
        self.newcomers: np.ndarray | None = None
        self.counts: np.ndarray | None = None
        self.spare: Smoothing | None = None
        self.rounded: np.ndarray | None = None

    @property
    def lookback(self) -> int:
        return max(member.lookback for member in [*self.members, *filter(None, [self.spare])])

    @property
    def memory(self) -> int:
        return max(self.lookback + 1, *(member.memory for member in self.members))

    @property
    def learns(self) -> bool:
        return any(member.learns for member in self.members)

    def used_periods(self) -> tuple[int, ...]:
        return tuple(
            sorted({period for member in self.members for period in member.used_periods()})
        )

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        parts = [*self.members, *filter(None, [self.spare])]
        undo = [super().snapshot(with_weights), *(part.snapshot(with_weights) for part in parts)]

        def restore() -> None:
            for each in undo:
                each()

        return restore

    def fit(self, table: Table) -> None:
        for member in self.members:
            member.fit(table)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        total = np.zeros((len(origins), n_steps, *table.values.shape[1:]))
        weights = self.weights[:, np.arange(n_steps).clip(max=self.weights.shape[1] - 1)]
        for weight, (member, own) in zip(weights, self._with_tables(table), strict=True):
            known = slice(own.values.shape[1])
            total[:, :, known] += weight[:, known] * member.forecast(own, origins, n_steps)
        if self.spare is not None:
            new = slice(-len(self.spare.level), None)
            total[:, :, new] = self.spare.forecast(table.of_nodes(new), origins, n_steps)
        if self.rounded is None or not self.rounded.any():
            return total
        is_rounded = self.rounded & ~(table.take(origins) % 1 > 0)
        return np.where(is_rounded[:, None], np.rint(total), total)

    def _with_tables(self, table: Table) -> list[tuple[Engine, Table]]:
        if self.counts is None:
            return [(member, table) for member in self.members]
        return [
            (m, table.of_nodes(slice(n))) for m, n in zip(self.members, self.counts, strict=True)
        ]

    def update(self, table: Table, new: range, learn: bool) -> None:
        for member, own in self._with_tables(table):
            member.update(own, new, learn)

    def add_nodes(self, table: Table, count: int) -> None:
        n_nodes = table.values.shape[1]
        counts = (
            np.full(len(self.members), n_nodes - count)
            if self.counts is None
            else self.counts.copy()
        )
        shares = np.zeros((len(counts), 1)) if self.newcomers is None else self.newcomers
        for place in np.flatnonzero(shares.any(1)):
            self.members[place].add_nodes(table, count)
            counts[place] = n_nodes
        if self.spare is not None:
            self.spare.add_nodes(table, count)
        elif not shares.any():
            self.spare = Smoothing()
            self.spare.horizon = self.horizon
            # The new nodes' first rows may be too few to show a cycle, so the members' serve.
            self.spare.start(first_readings(table, count), self.used_periods())
        shape = len(counts), max(self.weights.shape[1], shares.shape[1])
        parts = (self.weights, n_nodes - count), (shares[..., None, None], count)
        wide = [np.broadcast_to(x, (*shape, size, self.weights.shape[3])) for x, size in parts]
        self.weights, self.counts = np.concatenate(wide, axis=2), counts
        if self.rounded is not None:
            self.rounded = np.pad(self.rounded, ((0, count), (0, 0)))

    def state(self) -> dict[str, Any]:
        members = [member.state() for member in self.members]
        return dump(self) | {"members": members, "spare": self.spare and self.spare.state()}

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        super().restore(state, sizes | {"member": len(self.members)})
        counts = (
            [sizes["node"]] * len(self.members) if self.counts is None else self.counts.tolist()
        )
        ensure(counts and 0 < min(counts) <= max(counts) <= sizes["node"], "a blend does not fit")
        for member, own, count in zip(
            self.members, _MEMBERS.read(state, sizes), counts, strict=True
        ):
            member.restore(own, sizes | {"node": count})
        if (spare := _SPARE.read(state, sizes)) is not None:
            self.spare = Smoothing()
            self.spare.restore(spare, sizes | {"node": sizes["node"] - max(counts)})
