"""A fitted model as the client knows it. Each method runs one task for each shard."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask import delayed
from dask.delayed import Delayed

from stforecast.common import some
from stforecast.data import Bins, match_labels
from stforecast.distributed import _tasks
from stforecast.distributed._cluster import Cluster, whole
from stforecast.distributed._columns import Columns
from stforecast.distributed._covariates import FutureLike, for_all_nodes, split_future
from stforecast.distributed._folders import Folder
from stforecast.distributed._long_table import LongTable, ShardRows
from stforecast.distributed._notes import note_all
from stforecast.distributed._scores import PartitionedScores, joined_scores, score_shard
from stforecast.distributed._shards import Shards
from stforecast.distributed._tasks import ShardState, SharedStatic, SharedX
from stforecast.distributed._totals import ShardTotals, add_up_shard, check_size, joined_totals
from stforecast.shell import (
    BaseEngineForecaster,
    HorizonLike,
    Totals,
    as_horizon,
    internals_of,
    relative_steps,
)


class _LaterRows(NamedTuple):
    """Rows that come after the fit, as the tasks take them."""

    shards: Shards  # with any new nodes
    by_shard: list[Delayed]
    X: SharedX
    static: SharedStatic | None  # only if there are new nodes


@dataclass(frozen=True, eq=False)
class Fitted:
    """The shards, the folder of their models, and the first model's state.

    Of that state, all but ``nodes`` and ``notes`` holds for every shard.
    """

    forecaster: BaseEngineForecaster  # as it was given
    columns: Columns
    shards: Shards
    models: Folder
    state: ShardState

    @property
    def cutoff(self) -> pd.Index:
        return self.state.grid.labels([self.state.now])

    @property
    def static(self) -> pd.DataFrame | pd.Series | None:
        """The attributes of all nodes."""
        return internals_of(self.forecaster).setting("static")

    def steps(self, fh: HorizonLike | None) -> np.ndarray:
        """``(step,)``: how far after the cutoff the forecasts lie."""
        state = self.state
        steps = state.steps if fh is None else relative_steps(as_horizon(fh), state.grid, state.now)
        if steps.min() < 1:
            raise ValueError(
                f"fh must lie after the cutoff {self.cutoff[0]}. Use backtest instead."
            )
        return steps

    def updated(self, rows: LongTable, X: object, learn: bool, cluster: Cluster) -> Self:
        """The model after these rows, in a new folder. This one is left as it was."""
        later, models = self._later(rows, X, cluster), cluster.new_folder()
        tasks = [
            delayed(_tasks.update)(
                self.models, own, later.X, later.static, learn, self.columns, models, shard
            )
            for shard, own in enumerate(later.by_shard)
        ]
        states = cluster.all(tasks, "updating")
        note_all(state.notes for state in states)
        return replace(self, shards=later.shards, models=models, state=states[0])

    def forecasts(
        self, steps: np.ndarray, X: FutureLike | None, coverage: float | None, cluster: Cluster
    ) -> dd.DataFrame:
        """In long form. With a ``coverage``, they have intervals."""
        futures, shared_X = self._future(X, cluster)
        forecasts = cluster.new_folder()
        tasks = [
            delayed(_tasks.predict)(
                self.models, own, shared_X, steps, coverage, self.columns, forecasts, shard
            )
            for shard, own in enumerate(futures)
        ]
        empty_frames, notes = zip(*cluster.all(tasks, "forecasting"), strict=True)
        note_all(notes)
        return forecasts.as_table(len(self.shards), meta=empty_frames[0])

    def totals(
        self,
        totals: Totals,
        bins: Bins,
        steps: np.ndarray,
        X: FutureLike | None,
        coverage: float,
        cluster: Cluster,
    ) -> np.ndarray:
        """As ``Totals.forecast``. A shard without a node in any group gets no task."""
        check_size(totals, len(steps))
        parts = [ShardTotals.of(totals, self.shards, shard) for shard in range(len(self.shards))]
        used = [shard for shard, part in enumerate(parts) if len(part.groups)]
        futures, shared_X = self._future(X, cluster)
        tasks = [
            delayed(add_up_shard)(
                self.models, futures[shard], shared_X, steps, whole(parts[shard].totals), shard
            )
            for shard in used
        ]
        sums, notes = zip(*cluster.all(tasks, "adding up"), strict=True)
        note_all(notes)
        by_shard = zip((parts[shard].groups for shard in used), sums, strict=True)
        return joined_totals(by_shard, totals, bins, coverage)

    def scores(
        self, rows: LongTable, X: object, options: dict[str, Any], cluster: Cluster
    ) -> PartitionedScores:
        """Those of a backtest, for which ``options`` are further arguments."""
        later = self._later(rows, X, cluster)
        tasks = [
            delayed(score_shard)(self.models, own, later.X, later.static, whole(options), shard)
            for shard, own in enumerate(later.by_shard)
        ]
        scores, notes = zip(*cluster.all(tasks, "backtesting"), strict=True)
        note_all(notes)
        return joined_scores(list(scores), self.columns.node)

    def _later(self, rows: LongTable, X: object, cluster: Cluster) -> _LaterRows:
        grid, now = rows.grid(known=self.state.grid), self.state.now
        first, last = grid.positions(rows.times)[[0, -1]]
        if last < now:  # late rows, which must not move the cutoff of all nodes back
            rows = replace(rows, times=grid.labels(np.arange(first, now + 1)))
        grid.check_step(rows.times)
        new_nodes = self._unknown(rows.nodes)
        shards = self.shards.with_nodes(new_nodes)
        return _LaterRows(
            shards,
            rows.by_shard(shards, cluster),
            cluster.scratch.share("X", for_all_nodes(X, self.columns)),
            cluster.scratch.share("static", self.static) if len(new_nodes) else None,
        )

    def _future(self, X: FutureLike | None, cluster: Cluster) -> tuple[list[Delayed], SharedX]:
        """The future covariates of each shard's nodes, and those of all."""
        of_nodes, for_all = split_future(X, self.columns)
        shared_X = cluster.scratch.share("X", for_all)
        known = [name for name in self.columns.covariates if name in self.state.known_covariates]
        if of_nodes is None or not known:
            return [whole(ShardRows(None, None))] * len(self.shards), shared_X
        columns = replace(self.columns, value=None, covariates=tuple(known))
        rows = LongTable.open(of_nodes, columns, cluster)
        if len(strangers := self._unknown(rows.nodes)):
            raise ValueError(f"X has rows for {some(strangers)}, which the model lacks. Drop them.")
        return rows.by_shard(self.shards, cluster), shared_X

    def _unknown(self, nodes: pd.Index) -> pd.Index:
        return nodes[match_labels(nodes, self.shards.nodes) < 0]
