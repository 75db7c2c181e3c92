"""Totals across shards.

Each shard draws its paths with the same random weights for the same past origins, so that path 7 of
one shard goes with path 7 of another. It adds up its own nodes, and the client adds up the shards.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from stforecast.data import Bins, Groups
from stforecast.distributed._folders import Folder
from stforecast.distributed._long_table import ShardRows
from stforecast.distributed._shards import Shards
from stforecast.distributed._tasks import Notes, SharedX, open_shard
from stforecast.shell import (
    N_PATHS,
    N_SUMMARIES,
    Outlook,
    Totals,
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


def add_up_shard(
    source: Folder, future: ShardRows, X: SharedX, steps: np.ndarray, totals: Totals, shard: int
) -> tuple[np.ndarray, Notes]:
    """A task. The array is ``(any, step, own group, 1)``: the summaries, and then the paths."""
    core = internals_of(open_shard(source, shard)).core
    with gathered_notes() as notes, fair_share_of_cores():
        outlook = Outlook.of_steps(core.joint(steps, future.X(X.read())), steps)
        summaries = outlook.summaries()
        counts = np.ones(summaries.shape[1:], bool)
        found = [totals.combine_nodes(summaries, counts)[0]]
        found += [totals.combine_nodes(paths, counts)[0] for paths in outlook.paths(part=shard)]
    return np.concatenate(found), notes


def joined_totals(
    parts: Iterable[tuple[np.ndarray, np.ndarray]], totals: Totals, bins: Bins, coverage: float
) -> np.ndarray:
    """As ``Totals.forecast``, from each shard's ``groups`` and what ``add_up_shard`` has found."""
    shape = N_SUMMARIES + N_PATHS, int(bins.n_steps.sum()), len(totals.groups.names), 1
    is_max = totals.over_nodes == "max"
    joined = np.full(shape, -np.inf if is_max else 0.0)
    for groups, found in parts:
        joined[:, :, groups] = (np.maximum if is_max else np.add)(joined[:, :, groups], found)
    if totals.over_nodes == "mean":
        joined /= _sizes(totals.groups)[:, None]
    combined = totals.combine_steps(joined, np.ones(shape[1:], bool), bins)
    summaries, drawn = np.split(combined, [N_SUMMARIES])
    return with_interval(drawn, summaries if totals.is_linear else None, coverage)


def _sizes(groups: Groups) -> np.ndarray:
    return np.diff(groups.starts, append=len(groups.members))
