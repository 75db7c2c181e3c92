"""A graph from the data itself."""

import numpy as np
import pandas as pd
from scipy import sparse

from stforecast.common import TableLike, check_count
from stforecast.data import Layout, as_frame, node_moments
from stforecast.graph._labelled import labelled

_MAX_ROWS, _BLOCK = 4096, 512  # bound the time and the memory on large networks


def from_correlation(y: TableLike, k: int = 8) -> pd.DataFrame:
    """Join each node to the ``k`` that correlate best with it, weighted by that correlation.

    This is the graph that a model builds when it is given none. Pass only training data. Of a long
    series, 4,096 evenly spaced rows are used.

    Examples
    --------
    >>> y = pd.DataFrame({"a": [1, 2, 3], "b": [2, 4, 6], "c": [1, 3, 2]})
    >>> from_correlation(y).loc["a"].round(2).tolist()
    [0.0, 1.0, 0.5]
    """
    check_count("k", k)
    layout = Layout.infer(frame := as_frame(y))
    return labelled(correlation_graph(layout.to_array(frame)[1], k), layout.nodes)


def correlation_graph(values: np.ndarray, k: int = 8) -> sparse.csr_array:
    """Join each node to the ``k`` that correlate best with it, in both directions.

    ``values`` is ``(time, node, feature)``. A missing value counts as the node's mean.
    """
    values = values[np.linspace(0, len(values) - 1, min(len(values), _MAX_ROWS)).astype(int)]
    _, mean, variance = node_moments(values)
    varies = np.sqrt(variance) > 1e-13 * np.abs(mean)
    scores = np.nan_to_num((values - mean) / np.sqrt(np.where(varies, variance, np.inf)))
    rows = scores.transpose(1, 0, 2).reshape(values.shape[1], -1).astype(np.float32)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
    blocks = []
    for start in range(0, len(rows), _BLOCK):
        block = rows[start : start + _BLOCK] @ rows.T
        np.fill_diagonal(block[:, start:], 0)
        if len(rows) > k:  # sorting is slow, and after this only rows with ties need it
            block[block < np.partition(block, -k, axis=1)[:, [-k]]] = 0
        if (tied := (block > 0).sum(1) > k).any():
            ranks = np.argsort(-block[tied], axis=1, kind="stable").argsort(axis=1)
            block[tied] *= ranks < k
        blocks.append(sparse.csr_array(block.clip(0, 1), dtype=np.float64))
    graph = sparse.vstack(blocks, format="csr")
    return graph.maximum(graph.T)
