"""A weighted mean of engines: the ensemble that ``AutoForecaster`` forecasts with.

The weights are chosen in ``stforecast.tuning``, and may differ by step, node and feature.

A blend takes new nodes whatever its members are. New nodes come last in the table, so a member that
cannot take them goes on to see only the nodes that it knows, and has no weight at the others. If no
member can take them, a smoother with default parameters forecasts them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from stforecast.common import Field, Sizes, dump, ensure
from stforecast.data import Table
from stforecast.engines._engine import Engine
from stforecast.engines._new_nodes import first_readings
from stforecast.engines._smoother import Smoothing
from stforecast.engines._zeros import has_small_counts, sampled_rows, zero_if_below, zero_thresholds

# These hold the states of other engines, so ``state`` and ``restore`` treat them by hand.
_MEMBERS = Field("members", dict, many=True)
_FALLBACK = Field("spare", dict, optional=True)


class Blend(Engine):
    """A weighted mean of the members' forecasts.

    Parameters
    ----------
    members : list of Engine
    weights : array-like of shape (member,)

    Attributes
    ----------
    weights : array of shape (member, step or 1, node or 1, feature or 1)
        Steps beyond the last have the weights of the last.
    common_weights : array of shape (member, step or 1), or None
        The weights of a node that the blend is moved to. They are not saved.
    new_node_weights : array of shape (member, step or 1), or None
        The weights that a new node gets. They are 0 for a member that cannot take one.
    n_known_nodes : array of shape (member,), or None
        The number of nodes that each member knows. It is None until a node is added.
    fallback : Smoothing or None
        It forecasts the new nodes if no member has a weight for them.
    rounded : boolean array of shape (node, feature), or None
        The series whose forecasts are rounded to whole numbers, unless the reading at the origin
        has a fraction.
    zero_threshold : array of shape (node, feature), or None
        A positive forecast under it is set to zero.
    learning_interval : int or None
        The members learn only when the rows reach a multiple of this, and then learn all since the
        multiple before. With None they learn at every update.
    """

    saved = (
        Field("weights", shape=("member", "horizon?", "node?", "feature?")),
        Field(
            "newcomers", shape=("member", "horizon?"), attribute="new_node_weights", optional=True
        ),
        Field("counts", shape=("member",), dtype="i", attribute="n_known_nodes", optional=True),
        Field("rounded", shape=("node", "feature"), dtype="b", added=True),
        Field("zero_threshold", shape=("node", "feature"), added=True),
        Field("learning_interval", int, added=True),
    )

    def __init__(self, members: list[Engine], weights: ArrayLike) -> None:
        self.members = members
        self.reads_frames = any(member.reads_frames for member in members)
        self.weights: np.ndarray = np.reshape(weights, (-1, 1, 1, 1)).astype(float)
        self.common_weights: np.ndarray | None = None
        self.new_node_weights: np.ndarray | None = None
        self.n_known_nodes: np.ndarray | None = None
        self.fallback: Smoothing | None = None
        self.rounded: np.ndarray | None = None
        self.zero_threshold: np.ndarray | None = None
        self.learning_interval: int | None = None

    @property
    def lookback(self) -> int:
        return max(engine.lookback for engine in self._all_engines())

    @property
    def memory(self) -> int:
        return max(self.lookback + 1, *(member.memory for member in self.members))

    @property
    def learns(self) -> bool:
        return any(member.learns for member in self.members)

    def used_periods(self) -> tuple[int, ...]:
        periods = {period for member in self.members for period in member.used_periods()}
        return tuple(sorted(periods))

    def _all_engines(self) -> list[Engine]:
        if self.fallback is None:
            return self.members
        return [*self.members, self.fallback]

    def _member_tables(self, table: Table) -> list[Table]:
        """For each member, the table of the nodes that it knows."""
        if self.n_known_nodes is None:
            return [table] * len(self.members)
        return [table.of_nodes(slice(count)) for count in self.n_known_nodes]

    def snapshot(self, with_weights: bool) -> Callable[[], None]:
        undo_own = super().snapshot(with_weights)
        undo_others = [engine.snapshot(with_weights) for engine in self._all_engines()]

        def undo() -> None:
            undo_own()
            for undo_other in undo_others:
                undo_other()

        return undo

    def fit(self, table: Table) -> None:
        for member in self.members:
            member.fit(table)

    def forecast(self, table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        weights = self._weights_of_steps(n_steps)
        tables = self._member_tables(table)

        blended = np.zeros((len(origins), n_steps, *table.values.shape[1:]))
        for member, weight, member_table in zip(self.members, weights, tables, strict=True):
            known_nodes = slice(member_table.values.shape[1])
            forecasts = member.forecast(member_table, origins, n_steps)
            blended[:, :, known_nodes] += weight[:, known_nodes] * forecasts
        if self.fallback is not None:
            new_nodes = slice(-len(self.fallback.level), None)
            new_table = table.of_nodes(new_nodes)
            blended[:, :, new_nodes] = self.fallback.forecast(new_table, origins, n_steps)
        if self.zero_threshold is not None:
            blended = zero_if_below(blended, self.zero_threshold)
        return self._round_counts(blended, table, origins)

    def parts_by_leader(self, table: Table, origin: int, n_steps: int) -> sparse.csr_array:
        total = super().parts_by_leader(table, origin, n_steps)
        shape = n_steps, *table.values.shape[1:]
        all_rows = np.arange(total.shape[0]).reshape(shape)
        weights, tables = self._weights_of_steps(n_steps), self._member_tables(table)
        for member, weight, member_table in zip(self.members, weights, tables, strict=True):
            parts = member.parts_by_leader(member_table, origin, n_steps).tocoo()
            # A member that lacks the new nodes has fewer rows for each step.
            rows = all_rows[:, : member_table.values.shape[1]].ravel()[parts.row]
            weighted = parts.data * np.broadcast_to(weight, shape).ravel()[rows]
            total += sparse.csr_array((weighted, (rows, parts.col)), total.shape)
        return total

    def _weights_of_steps(self, n_steps: int) -> np.ndarray:
        """``(member, step, node or 1, feature or 1)``."""
        last_weighted_step = self.weights.shape[1] - 1
        return self.weights[:, np.arange(n_steps).clip(max=last_weighted_step)]

    def _round_counts(self, forecasts: np.ndarray, table: Table, origins: np.ndarray) -> np.ndarray:
        """The forecasts ``(origin, step, node, feature)``, rounded as ``rounded`` says."""
        if self.rounded is None or not self.rounded.any():
            return forecasts
        has_fraction = table.take(origins) % 1 > 0
        is_rounded = self.rounded & ~has_fraction
        return np.where(is_rounded[:, None], np.rint(forecasts), forecasts)

    def is_due_to_learn(self, new: range) -> bool:
        interval = self.learning_interval or 1
        return new.stop // interval > new.start // interval

    def update(self, table: Table, new: range, learn: bool) -> None:
        since_last_time = range(new.start - new.start % (self.learning_interval or 1), new.stop)
        for member, member_table in zip(self.members, self._member_tables(table), strict=True):
            # Another library's forecaster must be given each row once.
            takes_more = learn and not member.reads_frames
            member.update(member_table, since_last_time if takes_more else new, learn)

    def revise(self, table: Table, changed: range) -> None:
        for member, member_table in zip(self.members, self._member_tables(table), strict=True):
            member.revise(member_table, changed)

    def add_nodes(self, table: Table, count: int) -> None:
        n_nodes = table.values.shape[1]
        n_old_nodes = n_nodes - count
        n_members = len(self.members)
        counts = (
            np.full(n_members, n_old_nodes)
            if self.n_known_nodes is None
            else self.n_known_nodes.copy()
        )
        new_weights = (
            np.zeros((n_members, 1)) if self.new_node_weights is None else self.new_node_weights
        )

        for index, member in enumerate(self.members):
            if new_weights[index].any():
                member.add_nodes(table, count)
                counts[index] = n_nodes
        if self.fallback is not None:
            self.fallback.add_nodes(table, count)
        elif not new_weights.any():
            self.fallback = self._make_fallback(table, count)

        self.n_known_nodes = counts
        self.weights = _weights_with_new_nodes(self.weights, new_weights, n_old_nodes, count)
        if self.rounded is not None:
            self.rounded = np.pad(self.rounded, ((0, count), (0, 0)), constant_values=False)
        if self.zero_threshold is not None:
            self.zero_threshold = np.pad(self.zero_threshold, ((0, count), (0, 0)))

    def move_to(self, table: Table, places: np.ndarray) -> None:
        for member in self.members:
            member.move_to(table, places)
        self.move_weights_to(table, places)

    def move_weights_to(self, table: Table, places: np.ndarray) -> None:
        """The part of ``move_to`` that is not the members'.

        If rounding or a threshold for zero has helped any node, new ones get it where it suits.
        """
        assert self.common_weights is not None
        assert self.rounded is not None and self.zero_threshold is not None
        is_new = (places < 0)[:, None]
        common_weights = self.common_weights[:, :, None, None]
        self.weights = np.where(is_new, common_weights, self.weights[:, :, places])
        of_new = has_small_counts(table) if is_new.any() and self.rounded.any() else False
        self.rounded = np.where(is_new, of_new, self.rounded[places])
        has_zeros = is_new.any() and self.zero_threshold.any()
        thresholds = zero_thresholds(sampled_rows(table)) if has_zeros else 0.0
        self.zero_threshold = np.where(is_new, thresholds, self.zero_threshold[places])

    def _make_fallback(self, table: Table, count: int) -> Smoothing:
        """A smoother for the last ``count`` nodes of the table."""
        fallback = Smoothing()
        fallback.horizon = self.horizon
        # The new nodes' first rows may be too few to show a period, so the members' periods serve.
        fallback.start(first_readings(table, count), self.used_periods())
        return fallback

    def state(self) -> dict[str, Any]:
        state = dump(self)
        state[_MEMBERS.name] = [member.state() for member in self.members]
        state[_FALLBACK.name] = None if self.fallback is None else self.fallback.state()
        return state

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        super().restore(state, sizes | {"member": len(self.members)})
        n_nodes = sizes["node"]
        counts = (
            [n_nodes] * len(self.members)
            if self.n_known_nodes is None
            else self.n_known_nodes.tolist()
        )
        ensure((self.learning_interval or 1) > 0, "an ensemble learns at no interval")
        ensure(len(counts) > 0, "an ensemble has no members")
        ensure(
            all(0 < count <= n_nodes for count in counts),
            "an ensemble member's number of nodes does not fit the model",
        )
        member_states = _MEMBERS.read(state, sizes)
        for member, member_state, count in zip(self.members, member_states, counts, strict=True):
            member.restore(member_state, sizes | {"node": count})

        fallback_state = _FALLBACK.read(state, sizes)
        if fallback_state is not None:
            self.fallback = Smoothing()
            self.fallback.restore(fallback_state, sizes | {"node": n_nodes - max(counts)})


def _weights_with_new_nodes(
    weights: np.ndarray, new_weights: np.ndarray, n_old_nodes: int, n_new_nodes: int
) -> np.ndarray:
    """Append the weights of new nodes to those of the old ones.

    Parameters
    ----------
    weights : array of shape (member, step or 1, old node or 1, feature or 1)
    new_weights : array of shape (member, step or 1)
        The weights of each new node.
    n_old_nodes, n_new_nodes : int

    Returns
    -------
    array of shape (member, step or 1, node, feature or 1)
    """
    n_members, n_steps, _, n_features = weights.shape
    n_steps = max(n_steps, new_weights.shape[1])
    old = np.broadcast_to(weights, (n_members, n_steps, n_old_nodes, n_features))
    new = np.broadcast_to(
        new_weights[:, :, None, None], (n_members, n_steps, n_new_nodes, n_features)
    )
    return np.concatenate([old, new], axis=2)
