"""A table of the nodes' attributes, as numbers."""

from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import some
from stforecast.data._layout import match_labels

_MOST_CATEGORIES = 16


def node_attributes(static: Any, nodes: pd.Index, required: bool = True) -> np.ndarray:
    """``(node, attribute)``. Text is one-hot, for its most frequent values."""
    if static is None:
        return np.zeros((len(nodes), 0))
    if not isinstance(static, pd.DataFrame | pd.Series):
        raise TypeError("static must be a DataFrame with a row for each node, labelled like them.")
    if not static.index.is_unique:
        raise ValueError(
            f"static has the nodes {some(static.index[static.index.duplicated()])} twice."
        )
    places = match_labels(nodes, static.index)
    if required and (places < 0).any():
        raise ValueError(
            f"static has no row for the nodes {some(nodes[places < 0])}. Label its rows like the "
            "nodes; a row may be empty."
        )
    columns = [np.zeros((len(static), 0))]
    for _, column in pd.DataFrame(static).items():
        if column.dtype.kind in "fiub":
            numbers = column.to_numpy(np.float64, na_value=np.nan)
            numbers = np.where(np.isfinite(numbers), numbers, np.nan)
            columns.append(pd.Series(numbers).rank(pct=True).to_numpy()[:, None])
        else:
            text = column.astype(str).where(column.notna())
            usual = text.value_counts().index[:_MOST_CATEGORIES]
            columns.append(text.to_numpy(object)[:, None] == usual.to_numpy(object))
    return np.where(places[:, None] < 0, np.nan, np.concatenate(columns, axis=1)[places])
