"""The fit: one model on a sample of the nodes, and then a copy of it for each shard."""

import pandas as pd
from dask import delayed

from stforecast.common import some
from stforecast.distributed import _tasks
from stforecast.distributed._cluster import Cluster
from stforecast.distributed._fitted import Fitted
from stforecast.distributed._folders import Shared
from stforecast.distributed._long_table import LongTable, ShardRows
from stforecast.distributed._notes import note_all
from stforecast.distributed._settings import NodeSettings
from stforecast.distributed._shards import Shards
from stforecast.engines import draw_nodes
from stforecast.shell import (
    BaseEngineForecaster,
    HorizonLike,
    gathered_notes,
    internals_of,
    note,
)


def check_movable(forecaster: object) -> None:
    """Refuse a forecaster that cannot serve other nodes than it was fitted on."""
    try:
        if not isinstance(forecaster, BaseEngineForecaster):
            raise TypeError("it is none of this library's forecasters")
        internals_of(forecaster).check_movable()
    except TypeError as error:
        raise TypeError(
            f"{type(forecaster).__name__} cannot forecast one part of the nodes at a time: "
            f"{error}. Use AutoForecaster, BoostedTrees, or a neural network that treats all "
            "nodes alike, such as RevIN() * DLinear()."
        ) from None


def fit_shards(
    forecaster: BaseEngineForecaster,
    rows: LongTable,
    X: pd.DataFrame | None,
    fh: HorizonLike | None,
    n_shards: int | None,
    cluster: Cluster,
) -> Fitted:
    """``X`` has the covariates that all nodes share. The forecaster itself stays unfitted."""
    _check_rows(rows)
    n_rows = int(rows.grid().positions(rows.times)[-1]) + 1
    settings = NodeSettings.of(forecaster, rows.nodes)
    shards = Shards.split(rows.nodes, rows.is_observed, n_rows, settings.graph, n_shards)
    places = draw_nodes(rows.nodes, n_rows, 1, settings.graph)
    kept, sample = _put_aside(rows, shards, rows.nodes[places], cluster)

    model, has_all_nodes = forecaster.clone(), len(places) == len(rows.nodes)
    settings.apply(model, places)
    is_one_model = has_all_nodes and len(shards) == 1
    with gathered_notes() as notes_of_sample:
        if is_one_model:
            model.fit(sample.y, sample.X(X), fh)
        else:
            internals_of(model).fit_to_move(sample.y, sample.X(X), fh, has_all_nodes)

    shared_model = cluster.scratch.share("model", (model, settings))
    shared_X, models = cluster.scratch.share("X", X), cluster.new_folder()
    tasks = [
        delayed(_tasks.start)(
            shared_model, None if is_one_model else own, shared_X, rows.columns, models, shard
        )
        for shard, own in enumerate(kept)
    ]
    states = cluster.all(tasks, "starting shards")
    note_all(state.notes for state in states)
    note_all([notes_of_sample])
    return Fitted(forecaster, rows.columns, shards, models, states[0])


def _check_rows(rows: LongTable) -> None:
    rows.check_has_rows()
    if not rows.is_observed.any():
        raise ValueError("The data has no observed values: every cell is missing.")
    if rows.unused:
        note("unused", f"The columns {some(rows.unused)} are not read; see covariates.")


def _put_aside(
    rows: LongTable, shards: Shards, sample: pd.Index, cluster: Cluster
) -> tuple[list[Shared[ShardRows]], ShardRows]:
    """Shuffle the rows into a file for each shard. Returns those, and the sampled nodes' rows."""
    files: list[Shared[ShardRows]] = [
        Shared(cluster.scratch.path / f"rows-{shard}.pickle") for shard in range(len(shards))
    ]
    shared_sample = cluster.scratch.share("sample", sample)
    tasks = [
        delayed(_tasks.keep_rows)(own, file, shared_sample)
        for own, file in zip(rows.by_shard(shards, cluster), files, strict=True)
    ]
    parts = cluster.all(tasks, "shuffling")
    y = pd.concat([part.y for part in parts], axis=1).loc[:, sample]
    if not rows.columns.covariates:
        return files, ShardRows(y, None)
    covariates = pd.concat([part.covariates for part in parts], axis=1).loc[:, sample]
    return files, ShardRows(y, covariates)
