"""Totals across shards.

Each shard draws its paths with the same random weights for the same past origins, so that path 7 of
one shard goes with path 7 of another. It adds up its own nodes, and the client adds up the shards.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from stforecast.data import Bins, Groups
from stforecast.distributed._folders import Folder
from stforecast.distributed._long_table import ShardRows
from stforecast.distributed._notes import Notes
from stforecast.distributed._shards import Shards
from stforecast.distributed._tasks import SharedX, open_shard
from stforecast.shell import (
    N_PATHS,
    Outlook,
    Summaries,
    Totals,
    counted_values,
    gathered_notes,
    internals_of,
    with_interval,
)
from stforecast.training import fair_share_of_cores

_MOST_CELLS = 2**26  # in the paths of all groups, which the client holds: 0.5 GB


@dataclass(frozen=True, eq=False)
class ShardTotals:
    """What one shard adds to the groups.

    Attributes
    ----------
    totals : Totals
        Of the shard's own nodes. A mean is taken only at the end, so this has a sum instead.
    groups : integer array
        Where its groups stand among all.
    """

    totals: Totals
    groups: np.ndarray

    @classmethod
    def of(cls, totals: Totals, shards: Shards, shard: int) -> Self:
        members, places = totals.groups.members, shards.places(shard)
        owners = np.repeat(np.arange(len(totals.groups.names)), _sizes(totals.groups))
        is_own = shards.numbers[members] == shard
        groups, starts = np.unique(owners[is_own], return_index=True)
        own = Groups(pd.Index(groups), np.searchsorted(places, members[is_own]), starts)
        over_nodes = "max" if totals.over_nodes == "max" else "sum"
        return cls(replace(totals, groups=own, over_nodes=over_nodes), groups)  # type: ignore[arg-type]


def check_size(totals: Totals, n_steps: int) -> None:
    most = _MOST_CELLS // (N_PATHS * n_steps)
    if len(totals.groups.names) > most:
        raise ValueError(
            f"The paths of {len(totals.groups.names):,} groups would not fit in the client's "
            f"memory. Ask for at most {most:,} at a time."
        )


class ShardSums(NamedTuple):
    """What a shard has found for its own groups.

    Attributes
    ----------
    summaries, paths : arrays of shape (summary or path, step, own group, 1)
        NaN for a group of which no node counts.
    n_nodes : array of shape (own group,)
        The number of nodes that count.
    """

    summaries: np.ndarray
    paths: np.ndarray
    n_nodes: np.ndarray


def add_up_shard(
    source: Folder, future: ShardRows, X: SharedX, steps: np.ndarray, totals: Totals, shard: int
) -> tuple[ShardSums, Notes]:
    """A task."""
    core = internals_of(open_shard(source, shard)).core
    with gathered_notes() as notes, fair_share_of_cores():
        outlook = Outlook.of_steps(core.joint(steps, future.X(X.read())), steps)
        counts = counted_values(core.history, len(steps))
        summaries, _ = totals.combine_nodes(outlook.summaries(), counts)
        paths = [totals.combine_nodes(batch, counts)[0] for batch in outlook.paths(part=shard)]
    n_nodes = np.add.reduceat(counts[0, totals.groups.members, 0].astype(int), totals.groups.starts)
    return ShardSums(summaries, np.concatenate(paths), n_nodes), notes


def joined_totals(
    parts: Iterable[tuple[np.ndarray, ShardSums]], totals: Totals, bins: Bins, coverage: float
) -> np.ndarray:
    """As ``Totals.forecast``, from each shard's ``groups`` and its sums."""
    shape = int(bins.n_steps.sum()), len(totals.groups.names), 1
    join, neutral = (np.maximum, -np.inf) if totals.over_nodes == "max" else (np.add, 0.0)
    summaries, paths = (np.full((n, *shape), neutral) for n in (len(Summaries._fields), N_PATHS))
    n_nodes = np.zeros(shape[1], int)
    for groups, own in parts:
        n_nodes[groups] += own.n_nodes
        for joined, found in (summaries, own.summaries), (paths, own.paths):
            joined[:, :, groups] = join(
                joined[:, :, groups], np.where(np.isnan(found), neutral, found)
            )

    counts = np.broadcast_to(n_nodes[:, None] > 0, shape)
    divisor = np.maximum(n_nodes, 1)[:, None] if totals.over_nodes == "mean" else 1
    summaries, drawn = (totals.combine_steps(x / divisor, counts, bins) for x in (summaries, paths))
    return with_interval(drawn, summaries if totals.is_linear else None, coverage)


def _sizes(groups: Groups) -> np.ndarray:
    return np.diff(groups.starts, append=len(groups.members))
