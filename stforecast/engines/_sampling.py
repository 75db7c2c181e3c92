"""Which series a fit uses, and how much each of them counts.

A large sensor network is fitted on a sample of its nodes. Its series may differ in size by orders
of magnitude, so an error is measured against the usual change of its series. The numbers below
were set by hand.
"""

import numpy as np
import pandas as pd

from stforecast.common import GraphLike
from stforecast.data import Table
from stforecast.engines._stats import first_known, mean, mean_deviation
from stforecast.graph import align

# A sample holds about this many readings, which bounds the time of a fit. But however long the
# table is, it keeps enough series to stand for the others.
_MOST_CELLS = 2**21
_LEAST_SERIES = 256
_LEAST_NODES = 2  # so that a model can learn what a neighbour tells
_MOST_NEIGHBOURS = 8  # that a drawn node brings along, so that a hub does not fill the sample

_MOST_ROWS = 4096  # the latest rows, on which the usual change is measured
# The usual change is at least this share of the series' deviation. A series that repeats almost
# exactly would otherwise outweigh all others.
_LEAST_CHANGE = 0.01
_ROUNDING_ERROR = 1e-13  # of a series' mean: a smaller change is no change in double precision

# Small counts are mostly chance. With 0 all series count alike, and with 1 each by its size.
_COUNT_POWER = 0.25
_ALWAYS_WHOLE = 2.0**53  # from here on every float is a whole number, and need not be a count


def sample_nodes(
    table: Table, adjacency: GraphLike | None = None, most_series: int | None = None
) -> np.ndarray:
    """Choose the nodes to fit on: all of a small table, or else a sample that is always the same.

    Parameters
    ----------
    table : Table
    adjacency : graph, optional
        With a graph, each node that is drawn brings its neighbours along.
    most_series : int, optional
        A further limit on the size of the sample.

    Returns
    -------
    array of shape (sampled node,)
        Ascending indices into the table's nodes.
    """
    n_rows, _, n_features = table.values.shape
    return draw_nodes(table.schema.layout.nodes, n_rows, n_features, adjacency, most_series)


def draw_nodes(
    nodes: pd.Index,
    n_rows: int,
    n_features: int,
    adjacency: GraphLike | None,
    most_series: int | None = None,
) -> np.ndarray:
    """``sample_nodes``, for a table of these nodes and sizes that need not be at hand."""
    n_nodes = len(nodes)
    n_series = max(_MOST_CELLS // n_rows, _LEAST_SERIES)
    if most_series:
        n_series = min(n_series, most_series)
    size = max(n_series // n_features, _LEAST_NODES)

    drawn = np.random.default_rng(0).permutation(n_nodes)[:size]
    if n_nodes <= size or adjacency is None:
        return np.sort(drawn)

    graph = align(adjacency, nodes)
    with_neighbours = []
    for node in drawn:
        neighbours = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
        with_neighbours += [node, *neighbours[:_MOST_NEIGHBOURS]]
    without_repeats = list(dict.fromkeys(with_neighbours))
    return np.sort(without_repeats[:size])


def places_in_sample(sample: np.ndarray, n_nodes: int) -> np.ndarray:
    """``(node,)``: where each stands in a sample of the nodes, or -1 if it is not in it."""
    places = np.full(n_nodes, -1)
    places[sample] = np.arange(len(sample))
    return places


def usual_changes(table: Table, periods: tuple[int, ...]) -> np.ndarray:
    """``(series,)``: the mean absolute change over the shortest period, or else over one step.

    It is infinite for a constant series, whose errors then count for nothing when divided by it.
    """
    values = table.values[-_MOST_ROWS:].reshape(-1, table.values[0].size).astype(np.float64)
    has_two_cycles = bool(periods) and len(values) > 2 * periods[0]
    lag = periods[0] if has_two_cycles else 1
    deviation = mean_deviation(values)
    if len(values) > lag:
        change = mean(np.abs(values[lag:] - values[:-lag]))
        change = np.maximum(first_known(change, deviation), _LEAST_CHANGE * deviation)
    else:
        change = deviation
    return np.where(change > _ROUNDING_ERROR * np.abs(mean(values)), change, np.inf)


def change_rate(table: Table, positions: np.ndarray) -> np.ndarray:
    """``(node, feature)``: the share of the readings that differ from the one before.

    Only those at the positions ``(time,)`` count. It is 0 for a series that has none there.
    """
    changes = np.abs(table.take(positions) - table.latest(positions - 1))
    has_changed = np.sign(changes)  # 1 or 0, and NaN at a gap
    return np.nan_to_num(mean(has_changed))


def activity(table: Table) -> np.ndarray:
    """``(series,)``: the share of the readings that lie above the lowest of their series."""
    series = table.values.reshape(len(table.values), -1)
    n_above_lowest = (series > np.fmin.reduce(series)).sum(0)
    n_readings = (~np.isnan(series)).sum(0)
    return n_above_lowest / np.maximum(n_readings, 1)


def series_weights(table: Table, usual_change: np.ndarray) -> np.ndarray:
    """``(series,)``: weights for training with a mean of 1, which are lower for small counts.

    ``usual_change`` is ``(series,)``. Only counts of one feature can be compared by their size, so
    in any other table all weights are 1.
    """
    if table.values.shape[2] > 1 or not _are_counts(table.values):
        return np.ones_like(usual_change)
    weights = np.where(np.isfinite(usual_change), usual_change, 1) ** _COUNT_POWER
    return weights / weights.mean()


def _are_counts(values: np.ndarray) -> bool:
    """Whether all readings of an array of any shape are whole numbers from 0 up."""
    is_no_count = (values < 0) | (values % 1 > 0) | (values >= _ALWAYS_WHOLE)
    return not is_no_count.any()
