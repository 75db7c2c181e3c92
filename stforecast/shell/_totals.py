"""Totals over groups of nodes and over time, with their intervals.

The total of a random path is a random total. So an interval is two quantiles of the totals of many
paths. The forecast of a total is its mean. That of a sum follows from the means of its
terms, and only that of a maximum needs the paths.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeAlias, cast

import numpy as np
import pandas as pd

from stforecast.common import GroupsLike, check_choice, some
from stforecast.data import Bins, Groups, Layout
from stforecast.intervals import JointForecast
from stforecast.shell._history import History
from stforecast.shell._notes import note
from stforecast.shell._silence import NEVER

How: TypeAlias = Literal["sum", "mean", "max"]
HowLike: TypeAlias = How | tuple[How, How]
"""How to combine the values of a group, or how to do so over the nodes and then over time."""

_WAYS = ("sum", "mean", "max")
# With so many paths, chance moves a bound of a 90% interval by about 2% of its width.
N_PATHS = 1000


class Summaries(NamedTuple):
    """What is known of each value without drawing paths. A sum of values has the sum of these.

    ``mean`` is corrected for the recent bias, and ``mean_of_paths`` is not. No value lies outside
    ``lowest`` and ``highest``.
    """

    mean: np.ndarray
    mean_of_paths: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


@dataclass(frozen=True, eq=False)
class Outlook:
    """A joint forecast for some of its steps, and perhaps with its nodes in another order.

    ``select`` makes ``(any, step, node, feature)`` of those from the same axes of the forecast.
    """

    joint: JointForecast
    select: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of_steps(cls, joint: JointForecast, steps: np.ndarray) -> Self:
        has_all = len(steps) == joint.marginals.shape[0]
        return cls(joint, lambda values: values if has_all else values[:, steps - 1])

    def reordered(self, layout: Layout, wanted: Layout) -> Self:
        return replace(self, select=lambda values: layout.reorder(self.select(values), wanted))

    def summaries(self) -> np.ndarray:
        """``(summary, step, node, feature)``, in the order of ``Summaries``."""
        means, support = self.joint.marginals.mean(), self.joint.marginals.support
        found = Summaries(self.joint.without_bias(means), means, support.low, support.high)
        return self.select(np.stack(found))

    def paths(self, count: int = N_PATHS, seed: int = 0, part: int = 0) -> Iterator[np.ndarray]:
        """Batches ``(path, step, node, feature)``. The fixed seed makes results repeatable."""
        return map(self.select, self.joint.paths(count, seed, part))


@dataclass(frozen=True, eq=False)
class Totals:
    """What is to be added up, and how.

    Attributes
    ----------
    groups : Groups
    over_nodes, over_time : {"sum", "mean", "max"}
    """

    groups: Groups
    over_nodes: How
    over_time: How

    @classmethod
    def of(cls, groups: GroupsLike | None, how: HowLike, nodes: pd.Index, static: object) -> Self:
        is_pair = isinstance(how, tuple | list) and len(how) == 2
        over_nodes, over_time = cast(tuple[How, How], how if is_pair else (how, how))
        check_choice("how", over_nodes, _WAYS)
        check_choice("how", over_time, _WAYS)
        found = Groups.of(groups, nodes, static)
        if isinstance(groups, str) and len(found.members) < len(nodes):
            note(
                "ungrouped",
                f"The nodes {some(nodes.delete(found.members))} have no {groups!r} in static, and "
                "so are in no total.",
            )
        return cls(found, over_nodes, over_time)

    def combine(self, values: np.ndarray, counts: np.ndarray, bins: Bins) -> np.ndarray:
        """The totals ``(any, bin, group, feature)`` of values ``(any, step, node, feature)``.

        ``counts`` is ``(step, node, feature)``, and marks the values that are included. A total of
        none is NaN.
        """
        return self.combine_steps(*self.combine_nodes(values, counts), bins)

    def combine_nodes(
        self, values: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first half of ``combine``: values and counts with groups in place of the nodes."""
        members, starts = self.groups.members, self.groups.starts
        by_group = _reduce(values[:, :, members], counts[:, members], starts, 2, self.over_nodes)
        return by_group, np.logical_or.reduceat(counts[:, members], starts, axis=1)

    def combine_steps(self, by_group: np.ndarray, counts: np.ndarray, bins: Bins) -> np.ndarray:
        """The second half."""
        return _reduce(by_group, counts, bins.starts, 1, self.over_time)

    @property
    def is_linear(self) -> bool:
        """Whether the mean of a total is the total of the means."""
        return "max" not in (self.over_nodes, self.over_time)

    def forecast(
        self, outlook: Outlook, counts: np.ndarray, bins: Bins, coverage: float
    ) -> np.ndarray:
        """``(3, bin, group, feature)``: the mean, the lower bound and the upper bound."""
        drawn = np.concatenate([self.combine(paths, counts, bins) for paths in outlook.paths()])
        summaries = self.combine(outlook.summaries(), counts, bins) if self.is_linear else None
        return with_interval(drawn, summaries, coverage)


def with_interval(drawn: np.ndarray, summaries: np.ndarray | None, coverage: float) -> np.ndarray:
    """``(3, ...)``: the mean of random totals ``(path, ...)``, and two of their quantiles.

    ``summaries`` holds the totals of ``Outlook.summaries``, unless the total is a maximum. If those
    show a bias in the paths, the interval is extended by it.
    """
    levels = [(1 - coverage) / 2, (1 + coverage) / 2]
    # Each bound is one of the totals, so that it is whole if they are.
    lower, upper = np.quantile(drawn, levels, axis=0, method="inverted_cdf")
    if summaries is None:
        return np.stack([drawn.mean(axis=0), lower, upper])
    total = Summaries(*summaries)
    bias = total.mean - total.mean_of_paths
    lower, upper = lower + bias.clip(max=0), upper + bias.clip(min=0)
    return np.stack([total.mean, np.maximum(lower, total.lowest), np.minimum(upper, total.highest)])


def _reduce(
    values: np.ndarray, counts: np.ndarray, starts: np.ndarray, axis: int, how: How
) -> np.ndarray:
    """Combine the runs that begin at ``starts`` on an axis. ``counts`` lacks the first axis."""
    n_values = np.add.reduceat(counts.astype(int), starts, axis=axis - 1)
    if not counts.all():
        values = np.where(counts, values, -np.inf if how == "max" else 0.0)
    if len(starts) < values.shape[axis]:
        values = (np.maximum if how == "max" else np.add).reduceat(values, starts, axis=axis)
    if how == "mean":
        values = values / np.maximum(n_values, 1)
    return values if n_values.all() else np.where(n_values > 0, values, np.nan)


def totals_frame(
    found: np.ndarray, bins: Bins, groups: pd.Index | None, layout: Layout, *, by_period: bool
) -> pd.DataFrame:
    """What ``predict_totals`` returns, from the result of ``Totals.forecast``."""
    levels = [bins.labels]
    if groups is not None:
        levels.append(groups)
    if layout.has_feature_axis:
        levels.append(layout.features.rename("feature"))
    index = pd.MultiIndex.from_product(levels) if len(levels) > 1 else bins.labels
    frame = pd.DataFrame(found.reshape(3, -1).T, index, ["forecast", "lower", "upper"])
    if not by_period:
        return frame
    n_rows = len(frame) // len(bins.labels)
    return frame.assign(steps=bins.n_steps.repeat(n_rows), complete=bins.is_complete.repeat(n_rows))


def counted_values(history: History, n_steps: int) -> np.ndarray:
    """``(step, node, feature)``: what a total is of, without nodes that never had a reading."""
    layout, was_heard = history.schema.layout, history.screen.heard > NEVER
    if not was_heard.all():
        note(
            "empty",
            f"The nodes {some(layout.nodes[~was_heard])} have no data, and are in no total.",
        )
    counts = layout.has_series & was_heard[:, None]
    return np.broadcast_to(counts, (n_steps, *counts.shape))


def note_partial_bins(bins: Bins) -> None:
    if not bins.is_complete.all():
        note(
            "partial",
            "The forecast covers only a part of the periods that begin at "
            f"{some(bins.labels[~bins.is_complete])}. Their totals are of that part, and hold no "
            "past readings; the columns steps and complete tell. A longer fh covers more.",
        )
