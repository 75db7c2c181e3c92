"""A weighted mean of engines."""

from typing import Any

import numpy as np

from stforecast.common import Field, Sizes, ensure
from stforecast.data import Table
from stforecast.engines._engine import Engine

_MEMBERS = Field("members", dict, many=True)


class Blend(Engine):
    def __init__(self, members: list[Engine], weights: Any) -> None:
        self.members, self.weights = members, np.asarray(weights, dtype=float)

    @property
    def lookback(self) -> int:
        return max(member.lookback for member in self.members)

    @property
    def memory(self) -> int:
        return max(member.memory for member in self.members)

    @property
    def learns(self) -> bool:
        return any(member.learns for member in self.members)

    @property
    def takes_new_nodes(self) -> bool:
        return all(member.takes_new_nodes for member in self.members)

    def fit(self, table: Table) -> None:
        for member in self.members:
            member.fit(table)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        pairs = zip(self.weights, self.members, strict=True)
        return np.asarray(sum(w * member.forecast(table, origins, n_steps) for w, member in pairs))

    def update(self, table: Table, new: range, learn: bool) -> None:
        for member in self.members:
            member.update(table, new, learn)

    def add_nodes(self, table: Table, count: int) -> None:
        for member in sorted(self.members, key=lambda member: member.takes_new_nodes):
            member.add_nodes(table, count)  # one that refuses comes first

    def state(self) -> dict[str, Any]:
        return {"members": [member.state() for member in self.members]}

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        states = _MEMBERS.read(state, sizes)
        ensure(self.weights.shape == (len(states),) != (0,), "a blend's weights do not fit")
        for member, own in zip(self.members, states, strict=True):
            member.restore(own, sizes)
