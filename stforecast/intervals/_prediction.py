"""What is predicted from a tracker: quantiles at given levels, or the whole distribution."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stforecast.data import Bounds, Table
from stforecast.intervals._joint import JointForecast
from stforecast.intervals._levels import NORMAL_QUANTILES, normal_quantiles
from stforecast.intervals._tracker import Tracker


def predict_quantiles(
    trackers: Sequence[Tracker],
    table: Table,
    origins: np.ndarray,
    forecasts: np.ndarray,
    alpha: np.ndarray,
) -> np.ndarray:
    """Quantiles around point forecasts, in the units of the data.

    Parameters
    ----------
    trackers : sequence of Tracker
        The state of one tracker at each origin, or a single state for all origins.
    table : Table
    origins : array of shape (origin,)
    forecasts : array of shape (origin, step, node, feature)
        They may reach past the tracker's horizon.
    alpha : array of shape (alpha,)
        The levels.

    Returns
    -------
    array of shape (origin, step, node, feature, alpha)
    """
    z = normal_quantiles(alpha)
    scores = np.stack([state.score_quantiles(forecasts.shape[1], z) for state in trackers])
    return trackers[0].cells(table, origins, forecasts).quantiles(scores, z)


def predict_joint(
    trackers: Sequence[Tracker],
    table: Table,
    origins: np.ndarray,
    forecasts: np.ndarray,
    bounds: Bounds,
) -> Iterator[JointForecast]:
    """The distribution at each origin in turn. There is a tracker for each, as above."""
    cells = trackers[0].cells(table, origins, forecasts)
    low, high = (bounds.clip(limit, origins) for limit in (cells.support.low, cells.support.high))
    cells = replace(cells, support=replace(cells.support, low=low, high=high))
    for index, state in enumerate(trackers):
        scores = state.score_quantiles(forecasts.shape[1], NORMAL_QUANTILES)
        own = cells[index]
        usual_size = None if state.nodes is None else state.nodes.usual_size
        if usual_size is not None:  # it is not known at a node that has not yet been scored
            usual_size = np.where(usual_size > 0, usual_size, own.sizes.mean(axis=0))
        yield JointForecast(own.marginals(scores), own.sizes, state.dependence, usual_size)
