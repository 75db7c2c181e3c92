"""A user's adjacency, in the order of the nodes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stforecast.common import some
from stforecast.data import match_labels


def align(adjacency: Any, nodes: pd.Index | int) -> sparse.csr_array:
    """The weights from row to column. A frame is aligned by label, if the nodes have labels."""
    count = nodes if isinstance(nodes, int) else len(nodes)
    matrix = to_sparse(adjacency)
    if isinstance(adjacency, pd.DataFrame) and not _is_unlabelled(adjacency, nodes):
        labels = adjacency.index if isinstance(nodes, int) else nodes
        matrix = matrix[_places(labels, adjacency.index)][:, _places(labels, adjacency.columns)]
    if matrix.shape != (count, count):
        raise ValueError(
            f"adjacency has the shape {matrix.shape}, but the data has {count} nodes. "
            f"Pass a {count} by {count} matrix, or a DataFrame labelled with the nodes."
        )
    entries = matrix.tocoo()
    if (bad := ~(np.isfinite(entries.data) & (entries.data >= 0))).any():
        names = pd.RangeIndex(count) if isinstance(nodes, int) else nodes
        raise ValueError(
            f"adjacency has the weight {entries.data[bad][0]} from node "
            f"{names[entries.row[bad][0]]} to {names[entries.col[bad][0]]}. Weights must be "
            "finite and not negative; use 0 where there is no edge."
        )
    return matrix


def _is_unlabelled(frame: pd.DataFrame, nodes: pd.Index | int) -> bool:
    """pandas' default row numbers are no labels, unless the nodes are numbered alike."""
    numbered = all(isinstance(axis, pd.RangeIndex) and axis.start == 0 for axis in frame.axes)
    return numbered and (isinstance(nodes, int) or -1 in match_labels(nodes, frame.index))


def is_sparse_frame(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) and all(
        isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in value.dtypes
    )


def to_sparse(adjacency: Any) -> sparse.csr_array:
    if is_sparse_frame(adjacency):
        adjacency = adjacency.sparse.to_coo()
    try:
        if not sparse.issparse(adjacency):
            adjacency = np.asarray(adjacency, dtype=np.float64)
        return sparse.csr_array(adjacency, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "adjacency must be a square matrix of numbers: a DataFrame labelled with the nodes, "
            f"an array or a scipy sparse matrix ({error})."
        ) from error


def _places(nodes: pd.Index, labels: pd.Index) -> np.ndarray:
    if not labels.is_unique:
        raise ValueError(f"adjacency has the labels {some(labels[labels.duplicated()])} twice.")
    places = match_labels(nodes, labels)
    if (places < 0).any():
        unused = labels[match_labels(labels, nodes) < 0]
        raise ValueError(
            f"adjacency lacks the nodes {some(nodes[places < 0])} of the data"
            + (f", and has {some(unused)} instead" if len(unused) else "")
            + ". Label its rows and columns like the nodes, or pass an array in their order."
        )
    return places
