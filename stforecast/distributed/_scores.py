"""The scores of a backtest, from the sums that each shard gives."""

from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from stforecast.common import check_choice
from stforecast.distributed._folders import Folder
from stforecast.distributed._long_table import ShardRows
from stforecast.distributed._notes import Notes
from stforecast.distributed._tasks import SharedStatic, SharedX, open_shard
from stforecast.engines import mean
from stforecast.evaluation import backtest
from stforecast.shell import gathered_notes
from stforecast.training import fair_share_of_cores


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedScores:
    """What ``PartitionedForecaster.backtest`` returns. It keeps no forecasts.

    Attributes
    ----------
    by_node : DataFrame
        A row for each node, with the ``count`` of the readings that were scored, their mean
        absolute ``size``, and a column for each metric.
    origins : Index
        The times that the forecasts were made from.
    """

    by_node: pd.DataFrame
    origins: pd.Index

    def __repr__(self) -> str:
        return f"PartitionedScores({len(self.origins)} origins, {len(self.by_node)} nodes)"

    @overload
    def score(self, metric: str = ..., by: None = ...) -> float: ...

    @overload
    def score(self, metric: str = ..., *, by: Literal["node"]) -> pd.Series: ...

    def score(self, metric: str = "mae", by: Literal["node"] | None = None) -> float | pd.Series:
        """An error over all observed values, as ``BacktestResult.score`` defines it.

        Parameters
        ----------
        metric : {"mae", "rmse", "mse", "wape", "coverage", "interval_score"}
            The last two need ``coverage`` in ``backtest``.
        by : {"node"}, optional
            Score each node apart.

        Returns
        -------
        float or Series
        """
        metric = metric.lower() if isinstance(metric, str) else metric
        check_choice("metric", metric, list(self.by_node.columns.drop(["count", "size"])))
        check_choice("by", by, (None, "node"))
        if by is not None:
            return self.by_node[metric]
        counts = self.by_node["count"]
        summed = {"rmse": "mse", "wape": "mae"}.get(metric, metric)
        weights = counts * self.by_node["size"] if metric == "wape" else counts
        with np.errstate(divide="ignore", invalid="ignore"):
            error = (self.by_node[summed] * counts).sum() / weights.sum()
        return float(np.sqrt(error) if metric == "rmse" else error)


def score_shard(
    source: Folder,
    rows: ShardRows,
    X: SharedX,
    static: SharedStatic | None,
    options: dict[str, Any],
    shard: int,
) -> tuple[PartitionedScores, Notes]:
    """A task. ``options`` are further arguments of ``backtest``."""
    model = open_shard(source, shard, static)
    with gathered_notes() as notes, fair_share_of_cores():
        result = backtest(model, rows.y, rows.X(X.read()), **options)
    metrics = ["mae", "rmse", "mse", "wape"]
    metrics += ["coverage", "interval_score"] if result.coverage else []
    by_node = pd.DataFrame({metric: result.score(metric, "node") for metric in metrics})
    by_node.insert(0, "count", (~np.isnan(result.y_true)).sum(axis=(0, 1)))
    by_node.insert(1, "size", mean(np.abs(result.y_true).reshape(-1, len(by_node)).astype(float)))
    return PartitionedScores(by_node, result.origins), notes


def joined_scores(parts: list[PartitionedScores], node_column: str) -> PartitionedScores:
    by_node = pd.concat([part.by_node for part in parts]).rename_axis(node_column).sort_index()
    return PartitionedScores(by_node, parts[0].origins)
