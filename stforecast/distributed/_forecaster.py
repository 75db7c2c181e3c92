"""The estimator that the user holds. It stays in the client, and knows only where things are."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask import delayed
from dask.delayed import Delayed
from sklearn.base import BaseEstimator
from sktime.exceptions import NotFittedError

from stforecast.common import GroupsLike, PathLike, TimeLike, check_count, check_share, some
from stforecast.data import Bins, Layout, as_frame, in_time_order, match_labels
from stforecast.distributed import _tasks
from stforecast.distributed._cluster import Cluster, on_cluster
from stforecast.distributed._folders import Folder, Shared, model_name
from stforecast.distributed._long_table import Columns, LongTable, LongTableLike, ShardRows
from stforecast.distributed._saving import FORECASTER, read_index, saving
from stforecast.distributed._scores import PartitionedScores, joined_scores, score_shard
from stforecast.distributed._settings import NodeSettings
from stforecast.distributed._shards import Shards
from stforecast.distributed._tasks import Notes, ShardState, SharedX
from stforecast.distributed._totals import ShardTotals, add_up_shard, check_size, joined_totals
from stforecast.engines import draw_nodes
from stforecast.persistence import load, save
from stforecast.shell import (
    BaseEngineForecaster,
    HorizonLike,
    HowLike,
    Totals,
    as_horizon,
    gathered_notes,
    internals_of,
    note,
    note_partial_bins,
    one_warning,
    relative_steps,
    totals_frame,
)
from stforecast.tuning import AutoForecaster

FutureLike: TypeAlias = LongTableLike | pd.Series | tuple[LongTableLike, pd.DataFrame | pd.Series]
"""The future of the nodes' own covariates, that of the ones which all share, or both in a pair."""


@dataclass(frozen=True, eq=False)
class _Fitted:
    """The shards, the folder of their models, and the first model's state.

    Of that state, all but ``nodes`` and ``notes`` holds for every shard.
    """

    forecaster: BaseEngineForecaster  # as it was given
    columns: Columns
    shards: Shards
    models: Folder
    state: ShardState


class PartitionedForecaster(BaseEstimator):
    """Fits, forecasts and backtests a long table that is too large for one process, on Dask.

    One model is fitted on a sample of the nodes. The nodes are split into shards, and each shard
    gets a copy of the model, with its own history, fault state and intervals. Every method runs on
    the current Dask client. Without one, it starts a local cluster, and stops it again.

    Parameters
    ----------
    forecaster : one of this library's forecasters, optional
        By default ``AutoForecaster()``. One that needs all nodes at once, such as ``GWNet``, is
        refused. An ``adjacency`` without labels is in the order of the sorted nodes.
    node, time, value : str
        The table's columns for the node, the time and the reading.
    covariates : list of str, optional
        Its columns that are covariates of each node. Any other column is not read.
    n_shards : int, optional
        By default, a shard has about two million readings and at most 2,000 nodes. This does not
        depend on how the table is partitioned.
    directory : path, optional
        Where the shards' models and the forecasts are kept while they are in use. The client and
        all workers must reach it by this path. By default it is the system's temporary folder.
    verbose : bool
        Show the progress on standard error.

    Attributes
    ----------
    nodes_ : Index
        The nodes' names.
    shards_ : Series
        The number of each node's shard.
    cutoff : Index
        The last time that the model has seen.
    horizon_ : int
        The horizon that was fitted.
    faults_ : Dask DataFrame
        The faulty readings: the node, the time, the ``value`` and its ``kind``.
    """

    def __init__(
        self,
        forecaster: BaseEngineForecaster | None = None,
        *,
        node: str = "unique_id",
        time: str = "ds",
        value: str = "y",
        covariates: Sequence[str] | None = None,
        n_shards: int | None = None,
        directory: PathLike | None = None,
        verbose: bool = True,
    ) -> None:
        self.forecaster = forecaster
        self.node = node
        self.time = time
        self.value = value
        self.covariates = covariates
        self.n_shards = n_shards
        self.directory = directory
        self.verbose = verbose

    # Taking rows in

    def fit(
        self,
        table: LongTableLike,
        X: pd.DataFrame | pd.Series | None = None,
        fh: HorizonLike | None = None,
    ) -> Self:
        """Learn from a long table. If that fails, an earlier fit is kept.

        Parameters
        ----------
        table : Dask or pandas DataFrame, or path of Parquet files
            A row for each node and time, in any order and partitioned in any way.
        X : pandas DataFrame, optional
            Covariates that all nodes share, such as the weather, with a row for each time.
        fh : int or list of int, optional
            The steps that will be forecast, such as ``range(1, 25)``.

        Returns
        -------
        self
        """
        forecaster, columns = self._checked_forecaster(), self._checked_columns()
        check_count("n_shards", self.n_shards, optional=True)
        if fh is not None:
            as_horizon(fh)
        X = _for_all_nodes(X, columns)
        with self._call() as cluster:
            rows = LongTable.open(table, columns, cluster)
            if len(rows.nodes) == 0:
                raise ValueError("The table has no rows. Check the path, and any filter on it.")
            if not rows.is_observed.any():
                raise ValueError("The data has no observed values: every cell is missing.")
            if rows.unused:
                note("unused", f"The columns {some(rows.unused)} are not read; see covariates.")
            n_rows = int(rows.grid().positions(rows.times)[-1]) + 1
            settings = NodeSettings.of(forecaster, rows.nodes)
            shards = Shards.split(
                rows.nodes, rows.is_observed, n_rows, settings.graph, self.n_shards
            )
            sample = draw_nodes(rows.nodes, n_rows, 1, settings.graph)
            kept, sampled = _put_aside(rows, shards, rows.nodes[sample], cluster)

            model, has_all_nodes = forecaster.clone(), len(sample) == len(rows.nodes)
            settings.apply(model, sample)
            is_one_model = has_all_nodes and len(shards) == 1
            with gathered_notes() as of_sample:
                if is_one_model:
                    model.fit(sampled.y, sampled.X(X), fh)
                else:
                    internals_of(model).fit_to_move(sampled.y, sampled.X(X), fh, has_all_nodes)

            fitted = cluster.scratch.share("model", (model, settings))
            shared_X, models = cluster.scratch.share("X", X), Folder(self.directory)
            tasks = [
                delayed(_tasks.start)(
                    fitted, None if is_one_model else own, shared_X, columns, models, shard
                )
                for shard, own in enumerate(kept)
            ]
            states = cluster.all(tasks, "starting shards")
            _note_all(state.notes for state in states)
            _note_all([of_sample])
        self._fitted_if_any = _Fitted(forecaster, columns, shards, models, states[0])
        return self

    def update(
        self,
        table: LongTableLike,
        X: pd.DataFrame | pd.Series | None = None,
        update_params: bool = False,
    ) -> Self:
        """Take in new rows, and move the cutoff on to the last of them.

        Late rows fill in or correct the past, and never move the cutoff back. If any shard refuses
        its rows, none is changed.

        Parameters
        ----------
        table, X
            As in ``fit``. The rows may overlap earlier ones, lack nodes, or bring new nodes.
        update_params : bool
            Also learn from them. Each shard then learns by itself, so their models drift apart.

        Returns
        -------
        self
        """
        fitted = self._fitted
        with self._call() as cluster:
            rows = LongTable.open(table, fitted.columns, cluster)
            if len(rows.nodes) == 0:
                note("empty", "update got no rows, and changed nothing.")
                return self
            shards, by_shard, shared_X, static = self._distributed(rows, X, cluster)
            models = Folder(self.directory)
            tasks = [
                delayed(_tasks.update)(
                    fitted.models,
                    own,
                    shared_X,
                    static,
                    update_params,
                    fitted.columns,
                    models,
                    shard,
                )
                for shard, own in enumerate(by_shard)
            ]
            states = cluster.all(tasks, "updating")
            _note_all(state.notes for state in states)
        self._fitted_if_any = _Fitted(fitted.forecaster, fitted.columns, shards, models, states[0])
        return self

    # Forecasting

    def predict(self, fh: HorizonLike | None = None, X: FutureLike | None = None) -> dd.DataFrame:
        """Forecast from the cutoff.

        Parameters
        ----------
        fh : int, list of int or index of times, optional
            By default, the steps that ``fit`` was given.
        X : table, DataFrame, or a pair of both, optional
            The future values of the covariates that are known in advance. Those of each node come
            as a long table, and those that all share with a row for each time.

        Returns
        -------
        Dask DataFrame
            The node, the time and the ``forecast``. It has been computed, and lies in
            ``directory`` for as long as it is in use.
        """
        return self._predict(fh, X, coverage=None)

    def predict_interval(
        self, fh: HorizonLike | None = None, X: FutureLike | None = None, coverage: float = 0.9
    ) -> dd.DataFrame:
        """The forecast, with a range that should hold each reading with a given probability.

        Parameters
        ----------
        fh, X
            As in ``predict``.
        coverage : float
            The probability, between 0 and 1.

        Returns
        -------
        Dask DataFrame
            As from ``predict``, with the further columns ``lower`` and ``upper``.
        """
        self._check_has_intervals(coverage)
        return self._predict(fh, X, coverage)

    def _predict(
        self, fh: HorizonLike | None, X: FutureLike | None, coverage: float | None
    ) -> dd.DataFrame:
        fitted, steps, forecasts = self._fitted, self._steps(fh), Folder(self.directory)
        with self._call() as cluster:
            futures, shared_X = self._future(X, cluster)
            tasks = [
                delayed(_tasks.predict)(
                    fitted.models, own, shared_X, steps, coverage, fitted.columns, forecasts, shard
                )
                for shard, own in enumerate(futures)
            ]
            empty_frames, notes = zip(*cluster.all(tasks, "forecasting"), strict=True)
            _note_all(notes)
        return forecasts.as_table(len(fitted.shards), meta=empty_frames[0])

    def predict_totals(
        self,
        groups: GroupsLike | None = None,
        freq: str | int | None = None,
        how: HowLike = "sum",
        coverage: float = 0.9,
        *,
        fh: HorizonLike | None = None,
        X: FutureLike | None = None,
    ) -> pd.DataFrame:
        """A forecast and an interval for all nodes together, or for groups of them.

        Parameters
        ----------
        groups, freq, how, coverage
            As in ``AutoForecaster.predict_totals``. A group may have nodes in any shards.
        fh, X
            As in ``predict``.

        Returns
        -------
        pandas DataFrame
            As from ``AutoForecaster.predict_totals``.
        """
        self._check_has_intervals(coverage)
        fitted, steps = self._fitted, self._steps(fh)
        nodes, static = fitted.shards.nodes, internals_of(fitted.forecaster).setting("static")
        with self._call() as cluster:
            totals = Totals.of(groups, how, nodes, static)
            bins = Bins.of(freq, fitted.state.grid, fitted.state.now, steps)
            check_size(totals, len(steps))
            parts = [
                ShardTotals.of(totals, fitted.shards, shard) for shard in range(len(fitted.shards))
            ]
            used = [shard for shard, part in enumerate(parts) if len(part.groups)]
            futures, shared_X = self._future(X, cluster)
            tasks = [
                delayed(add_up_shard)(
                    fitted.models,
                    futures[shard],
                    shared_X,
                    steps,
                    _whole(parts[shard].totals),
                    shard,
                )
                for shard in used
            ]
            sums, notes = zip(*cluster.all(tasks, "adding up"), strict=True)
            by_shard = zip((parts[shard].groups for shard in used), sums, strict=True)
            found = joined_totals(by_shard, totals, bins, coverage)
            _note_all(notes)
            note_partial_bins(bins)
        names = None if groups is None else totals.groups.names
        layout = Layout("wide", nodes, pd.Index([0]), nodes)
        return totals_frame(found, bins, names, layout, by_period=freq is not None)

    def backtest(
        self,
        table: LongTableLike,
        X: pd.DataFrame | pd.Series | None = None,
        *,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
        step: int = 1,
        horizon: int | None = None,
        coverage: float | None = None,
    ) -> PartitionedScores:
        """Forecast from many origins with frozen weights, and score the forecasts.

        The model is left as it was.

        Parameters
        ----------
        table, X
            As in ``fit``: the later rows, with or without those that the model has seen.
        start, end, step, horizon, coverage
            As in ``stforecast.evaluation.backtest``. By default ``start`` is the cutoff.

        Returns
        -------
        PartitionedScores
            The scores of each node, and of all together.
        """
        fitted = self._fitted
        check_count("step", step)
        check_count("horizon", horizon, optional=True)
        if coverage is not None:
            self._check_has_intervals(coverage)
        start = self.cutoff[0] if start is None else start
        options = {
            "start": start,
            "end": end,
            "step": step,
            "horizon": horizon,
            "coverage": coverage,
        }
        with self._call() as cluster:
            rows = LongTable.open(table, fitted.columns, cluster)
            if len(rows.nodes) == 0:
                raise ValueError("The table has no rows. Check the path, and any filter on it.")
            _, by_shard, shared_X, static = self._distributed(rows, X, cluster)
            tasks = [
                delayed(score_shard)(fitted.models, own, shared_X, static, _whole(options), shard)
                for shard, own in enumerate(by_shard)
            ]
            scores, notes = zip(*cluster.all(tasks, "backtesting"), strict=True)
            _note_all(notes)
        return joined_scores(list(scores), fitted.columns.node)

    # Saving

    def save(self, path: PathLike) -> None:
        """Write the model to a folder, with an ordinary model file for each shard.

        The workers write the files, so they must reach the folder. If the save is interrupted, what
        the folder held before stays whole. ``stforecast.save`` does the same.
        """
        fitted, folder = self._fitted, Path(path).expanduser().resolve()
        columns, n_shards = fitted.columns, len(fitted.shards)
        parameters = {
            "node": columns.node,
            "time": columns.time,
            "value": columns.value,
            "covariates": list(columns.covariates),
            "n_shards": None if self.n_shards is None else int(self.n_shards),
        }
        with self._call() as cluster, saving(folder, parameters, n_shards) as models:
            cluster.check_shared(models, "Save to one that all machines share.")
            save(fitted.forecaster, models / FORECASTER)
            tasks = [
                delayed(_tasks.copy_out)(fitted.models, shard, models / model_name(shard))
                for shard in range(n_shards)
            ]
            cluster.all(tasks, "saving")

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        trust: bool = False,
        directory: PathLike | None = None,
        verbose: bool = True,
    ) -> Self:
        """Read what ``save`` wrote, on a cluster of any size. ``stforecast.load`` does the same.

        Parameters
        ----------
        path : path
        trust : bool
            As in ``stforecast.load``.
        directory, verbose
            As for a new model. They are not saved, since they belong to the machine.

        Returns
        -------
        PartitionedForecaster
            It has copied what it needs, so the folder may be changed afterwards.
        """
        saved, parameters, n_shards = read_index(Path(path).expanduser().resolve())
        forecaster = load(saved / FORECASTER, trust=trust, kind=BaseEngineForecaster)
        parameters["covariates"] = parameters["covariates"] or None
        model = cls(forecaster, **parameters, directory=directory, verbose=verbose)
        columns, models = model._checked_columns(), Folder(directory)
        with model._call() as cluster:
            cluster.check_shared(saved, "Copy the model to one that all machines share.")
            tasks = [
                delayed(_tasks.copy_in)(saved / model_name(shard), trust, columns, models, shard)
                for shard in range(n_shards)
            ]
            states = cluster.all(tasks, "loading")
        nodes = states[0].nodes.append([state.nodes for state in states[1:]])
        if not nodes.is_unique or len({(state.grid, state.now) for state in states}) > 1:
            raise ValueError(f"The files in {saved} are not of one model. Copy or save it again.")
        numbers = np.repeat(np.arange(n_shards, dtype=np.int32), [len(s.nodes) for s in states])
        model._fitted_if_any = _Fitted(
            forecaster, columns, Shards(nodes, numbers), models, states[0]
        )
        return model

    def __getstate__(self) -> dict[str, Any]:
        if self.__sklearn_is_fitted__():
            raise TypeError(
                "A fitted PartitionedForecaster lies in temporary files, which a pickle or a copy "
                "would lose. Use its save and load."
            )
        return super().__getstate__()

    # The fitted state

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted_if_any")

    @property
    def _fitted(self) -> _Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This PartitionedForecaster is not fitted yet. Call fit first.")
        return self._fitted_if_any

    @property
    def nodes_(self) -> pd.Index:
        return self._fitted.shards.nodes.sort_values()

    @property
    def shards_(self) -> pd.Series:
        shards = self._fitted.shards
        return pd.Series(shards.numbers, shards.nodes, name="shard").sort_index()

    @property
    def cutoff(self) -> pd.Index:
        state = self._fitted.state
        return state.grid.labels([state.now])

    @property
    def horizon_(self) -> int:
        return self._fitted.state.horizon

    @property
    def faults_(self) -> dd.DataFrame:
        fitted = self._fitted
        return fitted.models.as_table(len(fitted.shards), meta=fitted.state.faults)

    # What the methods share

    @contextmanager
    def _call(self) -> Iterator[Cluster]:
        with one_warning(), on_cluster(self.directory, self.verbose) as cluster:
            yield cluster

    def _checked_forecaster(self) -> BaseEngineForecaster:
        """An unfitted copy."""
        forecaster = (
            AutoForecaster(verbose=self.verbose) if self.forecaster is None else self.forecaster
        )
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
        return forecaster.clone()

    def _checked_columns(self) -> Columns:
        given = self.covariates
        covariates = (given,) if isinstance(given, str) else tuple(() if given is None else given)
        columns = Columns(self.node, self.time, self.value, covariates)
        if not all(isinstance(name, str) for name in columns.all):
            raise TypeError(f"The columns must be named by text, not {some(columns.all)}.")
        if len(set(columns.all)) < len(columns.all):
            raise ValueError(f"The columns {some(columns.all)} name one twice. Give each one role.")
        if taken := {self.node, self.time} & {"forecast", "lower", "upper", "value", "kind"}:
            raise ValueError(f"The results have a column {some(taken)} of their own. Rename yours.")
        return columns

    def _check_has_intervals(self, coverage: float) -> None:
        check_share("coverage", coverage)
        forecaster = self._fitted.forecaster
        if not forecaster.get_tag("capability:pred_int"):
            raise NotImplementedError(
                f"{type(forecaster).__name__} has no intervals. Wrap it in ConformalForecaster."
            )

    def _steps(self, fh: HorizonLike | None) -> np.ndarray:
        state = self._fitted.state
        steps = state.steps if fh is None else relative_steps(as_horizon(fh), state.grid, state.now)
        if steps.min() < 1:
            raise ValueError(
                f"fh must lie after the cutoff {self.cutoff[0]}. Use backtest instead."
            )
        return steps

    def _distributed(
        self, rows: LongTable, X: pd.DataFrame | pd.Series | None, cluster: Cluster
    ) -> tuple[Shards, list[Delayed], SharedX, Shared[Any] | None]:
        """For later rows: the shards with any new nodes, each one's rows, ``X`` and ``static``."""
        fitted = self._fitted
        grid, now = rows.grid(known=fitted.state.grid), fitted.state.now
        first, last = grid.positions(rows.times)[[0, -1]]
        if last < now:  # late rows, which must not move the cutoff of all nodes back
            rows = replace(rows, times=grid.labels(np.arange(first, now + 1)))
        grid.check_step(rows.times)
        new_nodes = rows.nodes[match_labels(rows.nodes, fitted.shards.nodes) < 0]
        shards = fitted.shards.with_nodes(new_nodes)
        static = internals_of(fitted.forecaster).setting("static")
        return (
            shards,
            rows.by_shard(shards, cluster, "labels"),
            cluster.scratch.share("X", _for_all_nodes(X, fitted.columns)),
            cluster.scratch.share("static", static) if len(new_nodes) else None,
        )

    def _future(self, X: FutureLike | None, cluster: Cluster) -> tuple[list[Any], SharedX]:
        """The future covariates of each shard's nodes, and those of all."""
        fitted = self._fitted
        columns = fitted.columns
        if isinstance(X, tuple):
            of_nodes, for_all = X
        else:
            is_by_time = isinstance(X, pd.Series | pd.DataFrame) and not _is_long(X, columns)
            of_nodes, for_all = (None, X) if is_by_time else (X, None)
        shared_X = cluster.scratch.share("X", _for_all_nodes(for_all, columns))
        known = tuple(name for name in columns.covariates if name in fitted.state.known_covariates)
        if of_nodes is None or not known:
            return [_whole(ShardRows(None, None))] * len(fitted.shards), shared_X
        rows = LongTable.open(of_nodes, Columns(columns.node, columns.time, None, known), cluster)
        strangers = rows.nodes[match_labels(rows.nodes, fitted.shards.nodes) < 0]
        if len(strangers):
            raise ValueError(f"X has rows for {some(strangers)}, which the model lacks. Drop them.")
        return rows.by_shard(fitted.shards, cluster, "labels"), shared_X


def _put_aside(
    rows: LongTable, shards: Shards, sample: pd.Index, cluster: Cluster
) -> tuple[list[Shared[ShardRows]], ShardRows]:
    """Shuffle the rows into a file for each shard. Returns those, and the sampled nodes' rows."""
    places: list[Shared[ShardRows]] = [
        Shared(cluster.scratch.path / f"rows-{shard}.pickle") for shard in range(len(shards))
    ]
    shared_sample = cluster.scratch.share("sample", sample)
    by_shard = rows.by_shard(shards, cluster, "labels")
    tasks = [
        delayed(_tasks.keep_rows)(own, place, shared_sample)
        for own, place in zip(by_shard, places, strict=True)
    ]
    parts = cluster.all(tasks, "shuffling")
    y = pd.concat([part.y for part in parts], axis=1).loc[:, sample]
    if not rows.columns.covariates:
        return places, ShardRows(y, None)
    return places, ShardRows(
        y, pd.concat([part.covariates for part in parts], axis=1).loc[:, sample]
    )


def _is_long(frame: object, columns: Columns) -> bool:
    return isinstance(frame, pd.DataFrame) and columns.node in frame.columns


def _for_all_nodes(X: object, columns: Columns) -> pd.DataFrame | None:
    """``X`` as a frame with a row for each time."""
    if X is None:
        return None
    if not isinstance(X, pd.DataFrame | pd.Series) or _is_long(X, columns):
        raise TypeError(
            "X must be a pandas DataFrame with a row for each time. Covariates that differ by node "
            "belong in the table, and are named in covariates."
        )
    frame = as_frame(X, "X")
    return in_time_order(frame.set_index(columns.time) if columns.time in frame else frame)


def _whole(value: object) -> Delayed:
    """An argument that Dask is to pass as it is. It would take a dataclass or a dict apart."""
    return delayed(value, traverse=False)


def _note_all(by_shard: Iterable[Notes]) -> None:
    """On each topic, note the first shard's sentence, and how many more have one."""
    sentences = defaultdict(list)
    for notes in by_shard:
        for topic, text in notes.items():
            sentences[topic].append(text)
    for topic, (first, *others) in sentences.items():
        n_others = len(set(others) - {first})
        note(topic, f"{first} The like holds in {n_others:,} more shards." if n_others else first)
