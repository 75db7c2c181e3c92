"""The readings of a sensor network as a whole."""

import numpy as np
import pandas as pd

# Rounds of fitting the nodes' sizes and the network's level to each other. Set by hand: without
# gaps one is exact, and each further one carries the level across a change of the nodes.
_ROUNDS = 10


def name_of(column: object) -> str:
    return " · ".join(map(str, column)) if isinstance(column, tuple) else str(column)


def by_feature(columns: pd.Index) -> dict[str, np.ndarray]:
    """The places of each feature's columns. The only feature of a wide table is called ``""``."""
    if columns.nlevels == 1:
        return {"": np.arange(len(columns))}
    features = columns.get_level_values(-1).astype(str)
    return {feature: np.flatnonzero(features == feature) for feature in features.unique()}


def series_of(table: pd.DataFrame, columns: pd.Index) -> np.ndarray:
    """The place among the columns of each row's ``node``, and perhaps its ``feature``."""
    if columns.nlevels == 1:
        return columns.get_indexer(table["node"])
    return columns.get_indexer(pd.MultiIndex.from_frame(table[["node", "feature"]]))


def without_faults(y: pd.DataFrame, faults: pd.DataFrame | None) -> pd.DataFrame:
    if faults is None or faults.empty:
        return y
    rows, columns = y.index.get_indexer(faults["time"]), series_of(faults, y.columns)
    is_inside = (rows >= 0) & (columns >= 0)
    is_faulty = np.zeros(y.shape, dtype=bool)
    is_faulty[rows[is_inside], columns[is_inside]] = True
    return y.mask(is_faulty)


def is_signed(y: pd.DataFrame) -> bool:
    """Whether there are negative readings, of which a change in percent would mean little."""
    return bool((y < 0).any(axis=None))


def network_mean(y: pd.DataFrame) -> pd.Series:
    """The mean of all nodes at each step, with an estimate for those that have no reading.

    A plain mean would drop whenever a busy node is silent. So each reading is taken to be the
    node's size times the network's level, or their sum if readings can be negative, and both are
    fitted to the readings that there are. A step without any reading is NaN.
    """
    y = y.dropna(axis=1, how="all")
    if y.shape[1] == 0 or y.notna().all(axis=None):
        return y.mean(axis=1)
    seen = y.notna().to_numpy(float)
    by_step, by_node = y.sum(axis=1).to_numpy(float), y.sum().to_numpy(float)
    sizes = y.mean().to_numpy(float)
    has_any = seen.any(axis=1)
    if is_signed(y):
        for _ in range(_ROUNDS):
            level = _ratio(by_step - seen @ sizes, seen.sum(axis=1))
            sizes = (by_node - level @ seen) / seen.sum(axis=0)
        unseen = (1 - seen) @ sizes + (1 - seen).sum(axis=1) * level
    else:
        for _ in range(_ROUNDS):
            level = _ratio(by_step, seen @ sizes)
            sizes = _ratio(by_node, level @ seen)
        unseen = ((1 - seen) @ sizes) * level
    return pd.Series((by_step + unseen) / y.shape[1], y.index).where(has_any)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
