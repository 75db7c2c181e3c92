"""What a worker does with one shard. No task changes a file that any task reads."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from stforecast.common import atomic_write
from stforecast.data import TimeGrid
from stforecast.distributed._columns import Columns
from stforecast.distributed._folders import Folder, Shared, write_whole
from stforecast.distributed._long_table import ShardRows
from stforecast.distributed._notes import Notes
from stforecast.distributed._settings import NodeSettings, keep_own_static, replace_setting
from stforecast.persistence import load, save
from stforecast.shell import (
    BaseEngineForecaster,
    all_steps,
    gathered_notes,
    given_fh,
    internals_of,
    relative_steps,
)
from stforecast.training import fair_share_of_cores

SharedX = Shared[pd.DataFrame | None]  # the covariates that all nodes share
SharedStatic = Shared[pd.DataFrame | pd.Series | None]


@dataclass(frozen=True, eq=False)
class ShardState:
    """What the client is told of a shard's model.

    Attributes
    ----------
    nodes : Index
    grid : TimeGrid
    now, horizon : int
        The position of the cutoff, and the steps that were fitted.
    steps : array
        The steps that ``predict`` forecasts by default.
    known_covariates : list
        The names of those whose future values it needs.
    faults : DataFrame
        The columns of ``faults_``, without rows.
    notes : dict
    """

    nodes: pd.Index
    grid: TimeGrid
    now: int
    horizon: int
    steps: np.ndarray
    known_covariates: list[str]
    faults: pd.DataFrame
    notes: Notes


def keep_rows(rows: ShardRows, place: Shared[ShardRows], sample: Shared[pd.Index]) -> ShardRows:
    """Put a shard's rows aside until the model is fitted, and return those of the sampled nodes."""
    place.write(rows)
    return rows.of_nodes(sample.read())


def start(
    fitted: Shared[tuple[BaseEngineForecaster, NodeSettings]],
    rows: Shared[ShardRows] | None,
    X: SharedX,
    columns: Columns,
    target: Folder,
    shard: int,
) -> ShardState:
    """Move the fitted model to a shard's nodes. Without ``rows``, it was fitted on just those."""
    model, settings = fitted.read()
    with gathered_notes() as notes, fair_share_of_cores():
        if rows is not None:
            own = rows.read()
            assert own.y is not None
            settings.apply(model, settings.nodes.get_indexer(own.y.columns))
            internals_of(model).move_to(own.y, own.X(X.read()))
    return _store(model, columns, target, shard, notes)


def update(
    source: Folder,
    rows: ShardRows,
    X: SharedX,
    static: SharedStatic | None,
    learn: bool,
    columns: Columns,
    target: Folder,
    shard: int,
) -> ShardState:
    model = open_shard(source, shard, static)
    with gathered_notes() as notes, fair_share_of_cores():
        model.update(rows.y, rows.X(X.read()), update_params=learn)
    return _store(model, columns, target, shard, notes)


def predict(
    source: Folder,
    future: ShardRows,
    X: SharedX,
    steps: np.ndarray,
    coverage: float | None,
    columns: Columns,
    target: Folder,
    shard: int,
) -> tuple[pd.DataFrame, Notes]:
    """Write the shard's forecasts in long form. Returns their columns, without rows."""
    model, covariates = open_shard(source, shard), future.X(X.read())
    with gathered_notes() as notes, fair_share_of_cores():
        forecast = model.predict(steps, covariates)
        values = {"forecast": forecast.to_numpy()}
        if coverage is not None:
            interval = model.predict_interval(steps, covariates, coverage).to_numpy()
            values |= {"lower": interval[:, ::2], "upper": interval[:, 1::2]}
    n_steps, n_nodes = forecast.shape
    labels = {
        columns.node: forecast.columns.repeat(n_steps),
        columns.time: forecast.index[np.tile(np.arange(n_steps), n_nodes)],
    }
    rows = pd.DataFrame(labels | {name: wide.T.ravel() for name, wide in values.items()})
    write_whole(target.rows(shard), rows.to_parquet)
    return rows[:0], notes


def copy_out(source: Folder, shard: int, file: Path) -> None:
    """Save a shard's model as that file."""
    atomic_write(file, source.model(shard).read_bytes())


def copy_in(file: Path, trust: bool, columns: Columns, target: Folder, shard: int) -> ShardState:
    """Take a saved model as a shard's, once it has been checked."""
    model = load(file, trust=trust, kind=BaseEngineForecaster)
    write_whole(target.model(shard), lambda partial: shutil.copyfile(file, partial))
    return _state_of(model, columns, target, shard, notes={})


def open_shard(
    source: Folder, shard: int, static: SharedStatic | None = None
) -> BaseEngineForecaster:
    """Its model, quiet. It needs ``static``, the attributes of all nodes, only to take new ones."""
    model = load(source.model(shard), trust=True)  # a task has written it, or has checked it
    replace_setting(model, "verbose", False)
    if static is not None:
        replace_setting(model, "static", static.read())
    return model


def _store(
    model: BaseEngineForecaster, columns: Columns, target: Folder, shard: int, notes: Notes
) -> ShardState:
    keep_own_static(model)
    save(model, target.model(shard))
    return _state_of(model, columns, target, shard, notes)


def _state_of(
    model: BaseEngineForecaster, columns: Columns, target: Folder, shard: int, notes: Notes
) -> ShardState:
    """It also writes the model's faults, so that they can be read without the model."""
    core, fh = internals_of(model).core, given_fh(model)
    grid, nodes, now = core.schema.grid, core.schema.layout.nodes, core.history.now
    names = {"node": columns.node, "time": columns.time}
    faults = model.faults_[[*names, "value", "kind"]].astype(
        {"node": nodes.dtype, "kind": "string"}
    )
    faults = faults.rename(columns=names)
    write_whole(target.rows(shard), faults.to_parquet)
    steps = all_steps(core.horizon) if fh is None else relative_steps(fh, grid, now)
    return ShardState(
        nodes, grid, now, core.horizon, steps, core.schema.known_covariates, faults[:0], notes
    )
