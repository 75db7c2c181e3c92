"""Whose readings a node's forecast may draw on."""

from typing import Any

import numpy as np
from scipy import sparse

from stforecast.data import Table
from stforecast.graph._align import align
from stforecast.graph._correlation import correlation_graph

_ROWS, _CLOSEST = 2048, 5
# Correlating all pairs takes quadratic time. So a node of a large network looks for its neighbours
# among this many columns around its own, where a table tends to have those that lie near it.
_SEARCHED_NODES = 512
_MOST_CELLS, _LEAST_ROWS = 2**23, 168  # and over fewer rows, which still show a strong correlation


def neighbours_of(table: Table, adjacency: Any) -> sparse.csr_array:
    """The user's graph in both directions, or else the nodes whose changes correlate best.

    A node without neighbours stands in for them itself.
    """
    if adjacency is not None:
        graph = align(adjacency, table.schema.layout.nodes)
        graph = graph + graph.T - 2 * sparse.diags_array(graph.diagonal())
    else:
        periods = table.cycles()
        lag = periods[-1] if periods and len(table.values) > 2 * periods[-1] else 1
        n_rows = np.clip(_MOST_CELLS // table.values[0].size, _LEAST_ROWS, _ROWS)
        values = table.values[-n_rows - lag :]
        groups = np.array_split(values, -(-values.shape[1] // _SEARCHED_NODES), axis=1)
        blocks = [correlation_graph(group[lag:] - group[:-lag], _CLOSEST) for group in groups]
        graph = sparse.csr_array(sparse.block_diag(blocks)).power(2)
    return sparse.csr_array(
        graph + sparse.diags_array(1.0 * (graph.sum(1) <= 1e-12)), dtype=np.float32
    )
