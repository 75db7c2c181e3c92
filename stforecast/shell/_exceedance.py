"""The chance of passing a limit, at each step and at any of them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stforecast.common import some
from stforecast.data import Layout, match_labels
from stforecast.intervals import JointForecast
from stforecast.shell._totals import N_PATHS, Outlook

ThresholdLike: TypeAlias = float | Mapping[Any, float] | pd.Series | pd.DataFrame
"""One limit, one for each node or feature, or one for each value of the forecast."""


def limits_of(threshold: ThresholdLike, layout: Layout, times: pd.Index) -> np.ndarray:
    """``(step, node, feature)``, and NaN where no limit is given."""
    limits = np.full((len(times), len(layout.nodes), len(layout.features)), np.nan)
    if (
        isinstance(threshold, pd.Series)
        and limits[0].size == 1
        and times.isin(threshold.index).all()
    ):
        threshold = threshold.to_frame().set_axis(layout.columns, axis=1)  # like its forecast
    if isinstance(threshold, pd.DataFrame):
        given_times, values = layout.to_array(threshold)
        rows = given_times.get_indexer(times)
        if (rows < 0).any():
            raise ValueError(f"threshold has no rows for {some(times[rows < 0])}. Add them.")
        return values[rows]
    if not isinstance(threshold, Mapping | pd.Series):
        return np.full(limits.shape, _number(threshold))

    labels = pd.Index([label for label, _ in threshold.items()], tupleize_cols=False)
    numbers = np.array(
        [np.nan if x is None or x is pd.NA else _number(x) for _, x in threshold.items()]
    )
    if ((nodes := match_labels(labels, layout.nodes)) >= 0).all():
        limits[:, nodes] = numbers[:, None]
    elif layout.kind != "wide" and ((found := match_labels(labels, layout.features)) >= 0).all():
        limits[:, :, found] = numbers
    elif ((series := match_labels(labels, series_index(layout))) >= 0).all():
        limits.reshape(len(times), -1)[:, series] = numbers
    else:
        raise ValueError(
            f"threshold names {some(labels[nodes < 0])}, which are no nodes of the data. Label all "
            "limits by node, all by feature, or all by both."
        )
    return limits


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(
            f"threshold must be a number, or a dict, Series or DataFrame of numbers, not {value!r}."
        )
    return float(value)


def series_index(layout: Layout) -> pd.Index:
    """A label for each node, or for each pair of a node and a feature."""
    nodes = layout.nodes.to_flat_index().rename("node")
    if not layout.has_feature_axis:
        return nodes
    return pd.MultiIndex.from_product([nodes, layout.features.rename("feature")])


def chances_by_step(
    joint: JointForecast, steps: np.ndarray, limits: np.ndarray, below: bool
) -> np.ndarray:
    """``(step, node, feature)``, as the limits are. A reading at its limit has not passed it."""
    marginals = joint.marginals.rearranged(lambda cells: cells[steps - 1])
    chances = marginals.chance_below(limits, or_equal=not below)
    return chances if below else 1 - chances


def chances_at_any_step(
    joint: JointForecast, steps: np.ndarray, limits: np.ndarray, below: bool
) -> np.ndarray:
    """``(node, feature)``: the share of the random paths that pass their limit at some step.

    It lies between the largest chance of one step and the sum of all. Those are exact, and so they
    correct what chance does to a share of the paths.
    """
    passes = np.less if below else np.greater
    batches = Outlook.of_steps(joint, steps).paths()
    shares = sum(passes(paths, limits).any(axis=1).sum(axis=0) for paths in batches) / N_PATHS
    by_step = chances_by_step(joint, steps, limits, below)
    return np.clip(shares, np.fmax.reduce(by_step), np.nansum(by_step, axis=0))
