"""The methods of the forecasters that have intervals: paths, totals and chances."""

from typing import Literal, overload

import numpy as np
import pandas as pd

from stforecast.common import GroupsLike, Seed, TableLike, check_count, check_share
from stforecast.data import Bins
from stforecast.intervals import JointForecast
from stforecast.shell._exceedance import (
    ThresholdLike,
    chances_at_any_step,
    chances_by_step,
    limits_of,
    series_index,
)
from stforecast.shell._horizon import HorizonLike
from stforecast.shell._lock import synchronized
from stforecast.shell._methods import ForecasterMethods
from stforecast.shell._notes import one_warning
from stforecast.shell._quantile_frames import sample_frame
from stforecast.shell._totals import (
    HowLike,
    Outlook,
    Totals,
    counted_values,
    note_partial_bins,
    totals_frame,
)
from stforecast.training import draw_seed


class IntervalMethods(ForecasterMethods):
    """Turns on the probabilistic methods. The subclass's ``_fit_engine`` returns a ``Monitor``."""

    _tags = {"capability:pred_int": True}

    @synchronized
    def predict_samples(
        self,
        fh: HorizonLike | None = None,
        X: TableLike | None = None,
        n_samples: int = 200,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Random paths that the readings of all nodes might take.

        At each step and node, the paths have the quantiles of ``predict_quantiles``. Over steps and
        nodes, they go together as the model's past errors did. So any question about the forecast
        can be answered by asking it of each path.

        Parameters
        ----------
        fh, X
            As in ``predict``.
        n_samples : int
            The number of paths.
        random_state : int, optional
            Makes the paths repeatable.

        Returns
        -------
        DataFrame
            The frames that ``predict`` would return, one below the other. The first level of the
            rows is ``sample``, so ``samples.loc[0]`` is the first path.
        """
        check_count("n_samples", n_samples)
        with one_warning():
            steps, joint = self._joint_forecast(fh, X)
        batches = list(Outlook.of_steps(joint, steps).paths(n_samples, draw_seed(random_state)))
        paths = batches[0] if len(batches) == 1 else np.concatenate(batches)
        return sample_frame(self._core, steps, paths, self._variable_names)

    @synchronized
    def predict_totals(
        self,
        groups: GroupsLike | None = None,
        freq: str | int | None = None,
        how: HowLike = "sum",
        coverage: float = 0.9,
        *,
        fh: HorizonLike | None = None,
        X: TableLike | None = None,
    ) -> pd.DataFrame:
        """A forecast and an interval for all nodes together, or for groups of them.

        The forecast is the mean of the total. It differs from the total of ``predict``, whose
        values are medians: for rare events those are all 0.

        Parameters
        ----------
        groups : dict, Series or str, optional
            A mapping from each node to its group, or from each group to a list of its nodes. Text
            names a column of ``static``, and ``"node"`` keeps each node by itself. By default all
            nodes are one group. Features are never added to each other.
        freq : str or int, optional
            Also combine the steps of each day (``"D"``), week (``"W"``), month (``"M"``) or other
            pandas period, or so many steps at a time. If ``fh`` covers only a part of a period, the
            total is of that part, and a warning says so.
        how : {"sum", "mean", "max"}, or a pair of them
            A pair applies over the nodes and then over time. So ``("sum", "max")`` is the peak of
            the group's sum, while ``"max"`` is its highest single reading.
        coverage : float
            The probability that the interval holds the total.
        fh, X
            As in ``predict``.

        Returns
        -------
        DataFrame
            The columns ``forecast``, ``lower`` and ``upper``. The rows are by ``time``, and by
            ``group`` and ``feature`` where there are such. With ``freq``, the time is the period's
            start, ``steps`` counts its steps in ``fh``, and ``complete`` says if those are all.
        """
        check_share("coverage", coverage)
        self.check_is_fitted()
        core, layout = self._core, self._core.schema.layout
        with one_warning():
            totals = Totals.of(groups, how, layout.nodes, self._setting("static"))
            steps, joint = self._joint_forecast(fh, X)
            bins = Bins.of(freq, core.schema.grid, core.history.now, steps)
            counts = counted_values(core.history, len(steps))
            found = totals.forecast(Outlook.of_steps(joint, steps), counts, bins, coverage)
            note_partial_bins(bins)
        names = None if groups is None else totals.groups.names
        return totals_frame(found, bins, names, layout, by_period=freq is not None)

    @overload
    def predict_exceedance(
        self,
        threshold: ThresholdLike,
        fh: HorizonLike | None = ...,
        X: TableLike | None = ...,
        *,
        below: bool = ...,
        any_time: Literal[False] = ...,
    ) -> pd.DataFrame: ...

    @overload
    def predict_exceedance(
        self,
        threshold: ThresholdLike,
        fh: HorizonLike | None = ...,
        X: TableLike | None = ...,
        *,
        below: bool = ...,
        any_time: Literal[True],
    ) -> pd.Series: ...

    @synchronized
    def predict_exceedance(
        self,
        threshold: ThresholdLike,
        fh: HorizonLike | None = None,
        X: TableLike | None = None,
        *,
        below: bool = False,
        any_time: bool = False,
    ) -> pd.DataFrame | pd.Series:
        """The chance that a reading lies above a limit.

        Parameters
        ----------
        threshold : float, dict, Series or DataFrame
            One limit for all, a limit by node or by feature, or a frame like that of ``predict``.
            A node without a limit gets NaN.
        fh, X
            As in ``predict``.
        below : bool
            Give the chance of a reading under the limit instead.
        any_time : bool
            Give one chance for each node: that of passing the limit at any of the steps.

        Returns
        -------
        DataFrame or Series
            Probabilities, in a frame like that of ``predict``. With ``any_time``, a Series by node.
        """
        with one_warning():
            steps, joint = self._joint_forecast(fh, X)
        layout, times = self._core.schema.layout, self._core.times_at(steps)
        limits = limits_of(threshold, layout, times)
        if not any_time:
            return layout.to_frame(chances_by_step(joint, steps, limits, below), times)
        chances = chances_at_any_step(joint, steps, limits, below)
        by_series = pd.Series(chances.ravel(), series_index(layout), name="chance")
        return by_series[layout.has_series.ravel()]

    def _joint_forecast(
        self, fh: HorizonLike | None, X: TableLike | None
    ) -> tuple[np.ndarray, JointForecast]:
        """The steps of ``fh``, and the distribution of all steps up to the last of them."""
        self.check_is_fitted()
        steps = self._future_steps(self._given_or_remembered(fh))
        return steps, self._core.joint(steps, self._checked_X(X))
