"""The frame that graph builders return."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse

from stforecast.common import some

_DENSE_UP_TO = 2000  # nodes


def to_frame(matrix: sparse.sparray, rows: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """A frame of sparse columns, whose absent entries are 0 and not NaN."""
    return pd.DataFrame.sparse.from_spmatrix(matrix, rows, columns).fillna(0.0)


def labelled(matrix: sparse.sparray, nodes: pd.Index) -> pd.DataFrame:
    """The weights with their labels, sparse when large. Warns of nodes without a neighbour."""
    if not nodes.is_unique:
        raise ValueError(
            f"The nodes {some(nodes[nodes.duplicated()])} stand twice. Keep one of each."
        )
    degrees = matrix.sum(0) + matrix.sum(1) - 2 * matrix.diagonal()
    if len(nodes) > 1 and (isolated := np.isclose(degrees, 0, atol=1e-12)).any():
        warnings.warn(
            f"The nodes {some(nodes[isolated])} are isolated: they have no edge.", stacklevel=3
        )
    if len(nodes) > _DENSE_UP_TO:
        return to_frame(matrix, nodes, nodes)
    return pd.DataFrame(matrix.toarray(), nodes, nodes)
