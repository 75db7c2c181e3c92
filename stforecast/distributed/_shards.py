"""Which nodes are served together."""

import heapq
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from stforecast.common import some

# A shard holds about so many readings, and at most so many nodes. Its tasks then need a few hundred
# megabytes, and take long enough to be worth their start.
_READINGS_PER_SHARD = 2**21
_MOST_NODES = 2000


@dataclass(frozen=True, eq=False)
class Shards:
    """All ``nodes``, and the ``numbers`` ``(node,)`` of their shards. No shard is empty."""

    nodes: pd.Index
    numbers: np.ndarray

    @classmethod
    def split(
        cls,
        nodes: pd.Index,
        is_observed: np.ndarray,
        n_rows: int,
        graph: sparse.csr_array | None,
        count: int | None,
    ) -> Self:
        """Into so many shards of equal size, or into as many as their size asks for.

        A model needs some readings, so the nodes that have none are dealt out among the shards.
        """
        if count is None:
            nodes_per_shard = min(max(_READINGS_PER_SHARD // n_rows, 1), _MOST_NODES)
            count = math.ceil(len(nodes) / nodes_per_shard)
        observed = np.flatnonzero(is_observed)
        count = min(count, len(observed))
        numbers = np.empty(len(nodes), np.int32)
        numbers[~is_observed] = np.arange(len(nodes) - len(observed)) % count
        links = None if graph is None else sparse.csr_matrix(graph + graph.T)[observed][:, observed]
        for number, part in enumerate(_halved(observed, count, links)):
            numbers[part] = number
        return cls(nodes, numbers)

    def __len__(self) -> int:
        return int(self.numbers.max()) + 1

    def places(self, shard: int) -> np.ndarray:
        """Where a shard's nodes stand among all, in ascending order."""
        return np.flatnonzero(self.numbers == shard)

    def with_nodes(self, new_nodes: pd.Index) -> Self:
        """Each new node joins the shard that is smallest when its turn comes."""
        if len(new_nodes) == 0:
            return self
        new_nodes = _like(new_nodes, self.nodes)
        sizes = [(size, shard) for shard, size in enumerate(np.bincount(self.numbers).tolist())]
        heapq.heapify(sizes)
        joined = []
        for _ in new_nodes:
            size, shard = sizes[0]
            heapq.heapreplace(sizes, (size + 1, shard))
            joined.append(shard)
        return type(self)(
            self.nodes.append(new_nodes), np.append(self.numbers, np.array(joined, np.int32))
        )


def _like(new_nodes: pd.Index, nodes: pd.Index) -> pd.Index:
    """In the type of the known nodes, since a column of results can have only one."""
    try:
        cast = new_nodes.map(str).astype(nodes.dtype)
    except (ValueError, TypeError):
        cast = None
    if cast is None or not cast.map(str).equals(new_nodes.map(str)):
        raise ValueError(
            f"The new nodes {some(new_nodes)} are named otherwise than the known ones, such as "
            f"{some(nodes[:1])}. Give all the same type."
        )
    return cast


def _halved(places: np.ndarray, count: int, links: sparse.csr_matrix | None) -> list[np.ndarray]:
    """So many parts of these nodes, by halving them again and again.

    With ``links``, the graph among them, the nodes are first ordered by a breadth-first search from
    its edge. A cut through that order separates few neighbours.
    """
    if count == 1:
        return [places]
    order = np.arange(len(places)) if links is None else reverse_cuthill_mckee(links, True)
    n_first = count // 2
    halves = np.split(order, [len(places) * n_first // count])
    parts = []
    for half, n_parts in zip(halves, (n_first, count - n_first), strict=True):
        parts += _halved(places[half], n_parts, None if links is None else links[half][:, half])
    return parts
