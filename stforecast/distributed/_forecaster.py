"""The estimator that the user holds. It checks the arguments, and hands the work to the cluster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import dask.dataframe as dd
import pandas as pd
from sklearn.base import BaseEstimator
from sktime.exceptions import NotFittedError

from stforecast.common import GroupsLike, PathLike, TimeLike, check_count, check_share
from stforecast.data import Bins, Layout
from stforecast.distributed._cluster import Cluster, on_cluster
from stforecast.distributed._columns import Columns
from stforecast.distributed._covariates import FutureLike, for_all_nodes
from stforecast.distributed._fit import check_movable, fit_shards
from stforecast.distributed._fitted import Fitted
from stforecast.distributed._long_table import LongTable, LongTableLike
from stforecast.distributed._saving import FORECASTER, load_shards, read_index, save_shards
from stforecast.distributed._scores import PartitionedScores
from stforecast.persistence import load
from stforecast.shell import (
    BaseEngineForecaster,
    HorizonLike,
    HowLike,
    Totals,
    as_horizon,
    note,
    note_partial_bins,
    one_warning,
    totals_frame,
)
from stforecast.tuning import AutoForecaster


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
        shared = for_all_nodes(X, columns)
        with self._call() as cluster:
            rows = LongTable.open(table, columns, cluster)
            fitted = fit_shards(forecaster, rows, shared, fh, self.n_shards, cluster)
        self._fitted_if_any = fitted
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
            fitted = fitted.updated(rows, X, update_params, cluster)
        self._fitted_if_any = fitted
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
        steps = self._fitted.steps(fh)
        with self._call() as cluster:
            return self._fitted.forecasts(steps, X, coverage, cluster)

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
        fitted = self._fitted
        steps, nodes = fitted.steps(fh), fitted.shards.nodes
        with self._call() as cluster:
            totals = Totals.of(groups, how, nodes, fitted.static)
            bins = Bins.of(freq, fitted.state.grid, fitted.state.now, steps)
            found = fitted.totals(totals, bins, steps, X, coverage, cluster)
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
            rows.check_has_rows()
            return fitted.scores(rows, X, options, cluster)

    # Saving

    def save(self, path: PathLike) -> None:
        """Write the model to a folder, with an ordinary model file for each shard.

        The workers write the files, so they must reach the folder. If the save is interrupted, what
        the folder held before stays whole. ``stforecast.save`` does the same.
        """
        fitted, folder = self._fitted, Path(path).expanduser().resolve()
        with self._call() as cluster:
            save_shards(fitted, self.n_shards, folder, cluster)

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
        saved, parameters, n_files = read_index(Path(path).expanduser().resolve())
        forecaster = load(saved / FORECASTER, trust=trust, kind=BaseEngineForecaster)
        parameters["covariates"] = parameters["covariates"] or None
        model = cls(forecaster, **parameters, directory=directory, verbose=verbose)
        columns = model._checked_columns()
        with model._call() as cluster:
            model._fitted_if_any = load_shards(saved, n_files, forecaster, columns, trust, cluster)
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
    def _fitted(self) -> Fitted:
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
        return self._fitted.cutoff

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
        check_movable(forecaster)
        return forecaster.clone()

    def _checked_columns(self) -> Columns:
        return Columns.checked(self.node, self.time, self.value, self.covariates)

    def _check_has_intervals(self, coverage: float) -> None:
        check_share("coverage", coverage)
        forecaster = self._fitted.forecaster
        if not forecaster.get_tag("capability:pred_int"):
            raise NotImplementedError(
                f"{type(forecaster).__name__} has no intervals. Wrap it in ConformalForecaster."
            )
