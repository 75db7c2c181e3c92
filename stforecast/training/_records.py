"""skorch's history of a fit, in the compact form that a saved model holds."""

from itertools import groupby
from typing import Any

import numpy as np
from skorch.history import History

from stforecast.common import ensure


def pack_history(epochs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each run of batches with the same keys becomes a column for each key."""
    return [{**epoch, "batches": _columns(epoch["batches"])} for epoch in epochs]


def unpack_history(epochs: list[dict[str, Any]]) -> History:
    return History([{**epoch, "batches": _rows(epoch["batches"])} for epoch in epochs])


def _columns(batches: list[dict[str, Any]]) -> list[dict[str, Any]]:
    runs = [(keys, list(run)) for keys, run in groupby(batches, tuple) if keys]
    return [{key: _compact([batch[key] for batch in run]) for key in keys} for keys, run in runs]


def _compact(values: list[Any]) -> Any:
    if len(values) < 16 or {type(value) for value in values} not in ({float}, {int}):
        return values
    array = np.array(values)
    small = array.astype(np.float32 if array.dtype.kind == "f" else np.int32)
    return small if np.array_equal(small, array) else array


def _rows(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    batches = []
    for run in runs:
        columns = [c.tolist() if isinstance(c, np.ndarray) else c for c in run.values()]
        ensure(all(isinstance(column, list) for column in columns), "a history has no columns")
        batches += [dict(zip(run, row, strict=True)) for row in zip(*columns, strict=True)]
    return batches
