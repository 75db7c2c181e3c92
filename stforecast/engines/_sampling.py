"""Fitting on a sample of the nodes, and making nodes of any size count alike."""

from typing import Any

import numpy as np

from stforecast.data import Table
from stforecast.engines._stats import first_known, mean
from stforecast.graph import align

_MOST_CELLS, _LEAST_SERIES = 2**21, 256
_MOST_ROWS = 4096
_COUNT_POWER = 0.25  # small counts are mostly chance; with 1, a series would count by its size


def sample_nodes(table: Table, adjacency: Any = None, most_series: int | None = None) -> np.ndarray:
    """The places of all nodes, or of a fixed sample. With a graph, it keeps neighbours together."""
    n_rows, n_nodes, n_features = table.values.shape
    n_series = max(_MOST_CELLS // n_rows, _LEAST_SERIES)
    most = max(min(n_series, most_series or n_series) // n_features, 2)  # two can be neighbours
    order = np.random.default_rng(0).permutation(n_nodes)
    if n_nodes > most and adjacency is not None:
        graph = align(adjacency, table.schema.layout.nodes)
        groups = [
            [node, *graph.indices[graph.indptr[node] : graph.indptr[node + 1]][:8]]
            for node in order[:most]
        ]
        order = np.array(list(dict.fromkeys(np.concatenate(groups))))
    return np.sort(order[:most])


def usual_changes(table: Table, periods: tuple[int, ...]) -> np.ndarray:
    """For each series, the mean change over its first cycle, or infinity if it never changes."""
    values = table.values[-_MOST_ROWS:].reshape(-1, table.values[0].size).astype(np.float64)
    lag = periods[0] if periods and len(values) > 2 * periods[0] else 1
    spread = mean(np.abs(values - mean(values)))
    if len(values) > lag:
        spread = np.maximum(
            first_known(mean(np.abs(values[lag:] - values[:-lag])), spread), 0.01 * spread
        )
    return np.where(spread > 1e-13 * np.abs(mean(values)), spread, np.inf)


def change_rate(table: Table, positions: np.ndarray) -> np.ndarray:
    """``(node, feature)``: the share of these readings that differ from the one before.

    It is 0 for a series that has none.
    """
    changes = np.abs(table.take(positions) - table.latest(positions - 1))
    return np.nan_to_num(mean(np.sign(changes)))


def activity(table: Table) -> np.ndarray:
    """For each series, the share of its readings that lie above its lowest."""
    series = table.values.reshape(len(table.values), -1)
    return (series > np.fmin.reduce(series)).sum(0) / np.maximum((~np.isnan(series)).sum(0), 1)


def importance(table: Table, usual: np.ndarray) -> np.ndarray:
    """What each series has to teach: less if it holds small counts. The mean is 1."""
    is_counts = not ((table.values < 0) | (table.values % 1 > 0)).any()
    is_counts &= not (table.values >= 2.0**53).any()  # from there on, every float is whole
    if table.values.shape[2] > 1 or not is_counts:
        return np.ones_like(usual)
    weights = np.where(np.isfinite(usual), usual, 1) ** _COUNT_POWER
    return weights / weights.mean()
