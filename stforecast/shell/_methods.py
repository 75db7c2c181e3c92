"""The methods that users call on every forecaster."""

from collections.abc import Iterator, Sequence, Sized
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from stforecast.common import Seed, TableLike, check_count
from stforecast.data import as_frame, times_of
from stforecast.shell._explain import explanation
from stforecast.shell._horizon import HorizonLike
from stforecast.shell._lock import synchronized
from stforecast.shell._notes import note, one_warning
from stforecast.shell._residuals import residuals
from stforecast.shell._sktime import SktimeAdapter, given_fh
from stforecast.training import draw_seed


class ForecasterMethods(SktimeAdapter):
    """sktime's methods with their types and their meaning here, and ``revise`` and ``explain``."""

    if TYPE_CHECKING:  # sktime's own have no types

        def clone(self) -> Self: ...
        def set_params(self, **params: Any) -> Self: ...
        def _setting(self, name: str) -> Any: ...  # see BaseEngineForecaster

    def fit(self, y: TableLike, X: TableLike | None = None, fh: HorizonLike | None = None) -> Self:
        """Learn from a table of readings. Any earlier fit is forgotten.

        Parameters
        ----------
        y : DataFrame, Series or array
            The readings, with a row for each time and a column for each node. NaN is missing.
        X : DataFrame, Series or array, optional
            Covariates, such as the weather, for the same times.
        fh : int, list of int or index of times, optional
            The steps that will be forecast, such as ``range(1, 13)``. It sets the horizon that is
            trained, and is the default of ``predict``.

        Returns
        -------
        self
            Its ``cutoff`` is the last time of ``y``.
        """
        super().fit(y, X, fh)
        return self

    @synchronized
    def predict(self, fh: HorizonLike | None = None, X: TableLike | None = None) -> pd.DataFrame:
        """Forecast from the cutoff.

        Parameters
        ----------
        fh : int, list of int or index of times, optional
            The steps after the cutoff, or their times. By default, the last ``fh`` that was given.
        X : DataFrame, Series or array, optional
            The future values of the covariates that are known in advance.

        Returns
        -------
        DataFrame
            A row for each step, in the layout of the data. A model that was given a Series or an
            array returns one of those.
        """
        if self.is_fitted and self._container == "pd.DataFrame":
            return self._predict_frame(fh, X)
        return super().predict(fh, X)

    def fit_predict(
        self,
        y: TableLike,
        X: TableLike | None = None,
        fh: HorizonLike | None = None,
        X_pred: TableLike | None = None,
    ) -> pd.DataFrame:
        """``fit``, then ``predict``. The future covariates are in ``X_pred``, or else in ``X``."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    @synchronized
    def update(self, y: TableLike, X: TableLike | None = None, update_params: bool = True) -> Self:
        """Take in new rows, and move the cutoff to the last of them.

        If the rows are refused, the forecaster stays as it was.

        Parameters
        ----------
        y : DataFrame, Series or array
            The new readings. They may overlap earlier ones, leave a gap, or bring new nodes.
        X : DataFrame, Series or array, optional
            Their covariates, if the model was fitted with any.
        update_params : bool
            Also learn from them. With ``False`` the weights stay frozen, which is quicker.

        Returns
        -------
        self
        """
        with self._updating(y, X, update_params):
            return self

    @synchronized
    def update_predict_single(
        self,
        y: TableLike | None = None,
        fh: HorizonLike | None = None,
        X: TableLike | None = None,
        update_params: bool = True,
    ) -> pd.DataFrame:
        """``update``, then ``predict``. If either refuses, nothing changes."""
        with self._updating(y, X, update_params):
            return self.predict(fh, X)

    @contextmanager
    def _updating(self, y: TableLike | None, X: TableLike | None, learn: bool) -> Iterator[None]:
        """Update, and undo that if the update or the block raises."""
        self.check_is_fitted()
        if y is None or (isinstance(y, Sized) and len(y) == 0):
            with one_warning():
                note("empty", "update got no rows, and changed nothing.")
                yield
            return
        with self._undoing_sktimes_state_on_error():
            readings, covariates = self._checked(y, X)
            with self._core.all_or_nothing(readings, learn), one_warning():
                self._take_rows(readings, covariates, learn)
                yield

    @synchronized
    def revise(self, y: TableLike, X: TableLike | None = None, *, trust: bool = False) -> Self:
        """Fill in or correct past readings. The cutoff and the weights stay as they are.

        Parameters
        ----------
        y : DataFrame or Series
            Any rows up to the cutoff, for any of the nodes. Each of its cells counts, so NaN
            retracts a reading.
        X : DataFrame or Series, optional
            Corrected covariates for those rows.
        trust : bool
            Do not check these readings for faults. That puts back a real reading that was masked.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        with self._keeping_container():
            readings, covariates = self._checked(y, X)
        with self._core.all_or_nothing(readings, learn=False), one_warning():
            self._core.revise(readings, covariates, trust)
        return self

    @synchronized
    def predict_residuals(
        self, y: TableLike | None = None, X: TableLike | None = None
    ) -> pd.DataFrame:
        """The readings minus their forecasts.

        Up to the cutoff each forecast is one step ahead, and after it each is from the cutoff.

        Parameters
        ----------
        y : DataFrame, Series or array, optional
            By default, the rows that the model remembers. An array ends at the cutoff, unless it
            is as long as ``fh``, when it holds the readings of those steps.
        X : DataFrame, Series or array, optional
            The covariates of those rows.

        Returns
        -------
        DataFrame
            Shaped like ``y``. The very first row has no forecast, and is NaN.
        """
        self.check_is_fitted()
        fh = given_fh(self)
        if isinstance(y, np.ndarray):
            if fh is not None and len(y) == len(fh):
                return super().predict_residuals(y, X)
            y = as_frame(y).set_axis(self._core.times_at(np.arange(1 - len(y), 1)))
        with self._keeping_container():
            readings, covariates = self._checked(y, X)

        grid, now = self._core.schema.grid, self._core.history.now
        reaches_back = readings is None or grid.positions(times_of(readings))[0] <= now
        if reaches_back and not self.get_tag("capability:insample"):
            raise self._in_sample_error(grid, now)

        found = residuals(self._core, readings, covariates)
        if isinstance(y, pd.Series):
            return found.iloc[:, 0].rename(y.name)
        if y is None and self._container == "pd.Series":
            return found.iloc[:, 0].rename(self._series_name)
        return found.to_numpy() if self._container == "np.ndarray" else found

    @synchronized
    def explain(
        self, fh: HorizonLike | None = None, X: TableLike | None = None, *, n_leaders: int = 0
    ) -> pd.DataFrame:
        """Split the current forecast into its parts.

        Parameters
        ----------
        fh, X
            As in ``predict``.
        n_leaders : int
            Also name this many other nodes that move each forecast most, in the further columns
            ``leader 1``, ``leader 1 adds``, and so on. ``VectorAutoregression`` finds them, alone
            or within ``AutoForecaster``. Where there is none, the name is ``None``.

        Returns
        -------
        DataFrame
            A row for each step and node. The columns ``level``, ``cycles``, ``recent``,
            ``neighbours``, ``holidays``, one for each covariate and one for each named holiday or
            event in the horizon add up to ``forecast``. ``stforecast.plotting.plot_explanation``
            draws them.
        """
        check_count("n_leaders", n_leaders, least=0)
        self.check_is_fitted()
        steps = self._future_steps(self._given_or_remembered(fh))
        with one_warning():
            return explanation(self._core, steps, self._checked_X(X), n_leaders)

    @synchronized
    def predict_interval(
        self,
        fh: HorizonLike | None = None,
        X: TableLike | None = None,
        coverage: float | Sequence[float] = 0.9,
    ) -> pd.DataFrame:
        """Ranges that should hold the readings with a given probability.

        ``AutoForecaster`` has intervals, and ``ConformalForecaster`` adds them to any other model.

        Parameters
        ----------
        fh, X
            As in ``predict``.
        coverage : float or list of float
            The probability, between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each step, with the columns ``(node, coverage, "lower" or "upper")``.
        """
        self._check_has_intervals()
        return super().predict_interval(fh, X, coverage)

    @synchronized
    def predict_quantiles(
        self,
        fh: HorizonLike | None = None,
        X: TableLike | None = None,
        alpha: float | Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Values that the readings should stay below with a given probability.

        Parameters
        ----------
        fh, X
            As in ``predict``.
        alpha : float or list of float, optional
            The probabilities; by default 0.05 and 0.95.

        Returns
        -------
        DataFrame
            A row for each step, with the columns ``(node, alpha)``.
        """
        self._check_has_intervals()
        return super().predict_quantiles(fh, X, alpha)

    @synchronized
    def predict_var(
        self, fh: HorizonLike | None = None, X: TableLike | None = None, cov: bool = False
    ) -> pd.DataFrame:
        """The variance of the distribution that has the forecast's quantiles, by step and node.

        ``fh`` and ``X`` are as in ``predict``. ``cov`` belongs to sktime's interface, and is
        ignored.
        """
        self._check_has_intervals()
        return super().predict_var(fh, X, cov)

    @synchronized
    def predict_proba(
        self, fh: HorizonLike | None = None, X: TableLike | None = None, marginal: bool = True
    ) -> Any:
        """The distribution that has the forecast's quantiles, for each step and node alone.

        It is an sktime distribution, with ``cdf``, ``ppf``, ``pdf``, ``mean``, ``var``, ``energy``
        and ``sample``. Its median is ``predict``. ``predict_samples`` draws all values together.
        """
        self._check_has_intervals()
        return super().predict_proba(fh, X, marginal)

    def _check_has_intervals(self) -> None:
        if not self.get_tag("capability:pred_int"):
            # sktime's own checks look for these words.
            raise NotImplementedError(
                f"{type(self).__name__} does not have the capability to return prediction "
                "intervals, quantile predictions, variance predictions or fully probabilistic "
                "predictions. Fit stforecast.ConformalForecaster(forecaster), which adds them."
            )

    def set_random_state(
        self, random_state: Seed = None, deep: bool = True, self_policy: str = "copy"
    ) -> Self:
        """Seed this estimator and, with ``deep``, give those inside it seeds drawn from that."""
        super().set_random_state(random_state, False, self_policy)
        # sktime would derive the same 256-bit numbers from every seed.
        inner = sorted(name for name in self.get_params() if name.endswith("__random_state"))
        rng = np.random.RandomState(draw_seed(random_state))
        return self.set_params(**{name: draw_seed(rng) for name in inner}) if deep else self


def lock_of(estimator: object) -> AbstractContextManager[object]:
    """What keeps other threads from a fitted forecaster. Any other estimator has no lock."""
    return estimator._lock() if isinstance(estimator, ForecasterMethods) else nullcontext()  # noqa: SLF001
