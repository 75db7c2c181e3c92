"""A forecaster that chooses its own model."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import Field, check_choice, check_count, check_positive, progress_bar
from stforecast.compose import Ensemble
from stforecast.data import Table, find_periods
from stforecast.engines import Engine
from stforecast.graph import align
from stforecast.intervals import ADAPTATION_RATE, Calibration, Tracker
from stforecast.shell import BaseEngineForecaster, History, SktimeIntervals, inside
from stforecast.training import draw_seed
from stforecast.tuning._search import Search
from stforecast.tuning._space import Space
from stforecast.tuning._validation import Validation

_VALIDATION_SHARE = 0.15
_LEAST_WINDOWS = 32  # to train on; with fewer, only naive forecasts are tried


@dataclass(eq=False, repr=False)
class AutoForecaster(BaseEngineForecaster, SktimeIntervals):
    """Finds the periods, tries normalizers and light models, and combines the best.

    Short trials are scored on the last 15% of the data, as it is and with its level stretched.
    The best are trained at length and blended, and then learn that last part too. A naive forecast
    is used where nothing beats it clearly. Intervals are those of ``ConformalForecaster``.

    Parameters
    ----------
    max_time : float
        The budget in seconds. Small data finishes sooner.
    max_trials : int
        The most short trials.
    loss : {"mae", "mse"}
        What is trained on and compared.
    n_jobs : int, optional
        Trials at a time, through joblib and whichever backend it is set to.
    adjacency, past_covariates, mask_zeros, device, random_state, verbose
        As in ``BaseNeuralForecaster``. A seed repeats a fit only if no trial runs out of time.

    Attributes
    ----------
    leaderboard_ : DataFrame
        What was tried, best first: the settings, the validation ``error``, the ``score`` that also
        counts the stretch, the seconds of ``fit_time``, and the ``weight`` in the forecast.
    periods_ : tuple of int
        The cycles found.
    forecaster_ : sktime forecaster
        The blend, whose members are ``forecaster_.forecasters_``.

    Examples
    --------
    >>> from stforecast import AutoForecaster
    >>> from stforecast.datasets import make_city
    >>> y = make_city(n_nodes=3, n_days=28).y
    >>> model = AutoForecaster(max_time=2, verbose=False).fit(y, fh=[1, 2, 3])
    >>> model.predict().shape, model.predict_interval(coverage=0.9).shape, model.periods_
    ((3, 3), (3, 6), (24, 168))
    """

    max_time: float = 300.0
    max_trials: int = 24
    loss: str = "mae"
    adjacency: Any = None
    past_covariates: Any = None
    mask_zeros: bool = False
    device: Any = "auto"
    random_state: Any = None
    verbose: bool = True
    n_jobs: int | None = None

    _tags = {"capability:random_state": True, "property:randomness": "stochastic"}
    _saved = (
        Field("leaderboard", pd.DataFrame, attribute="leaderboard_"),
        Field("periods", int, attribute="periods_", many=True),
        Field("blend", Ensemble, attribute="_blend"),
    )

    def _make_engine(self, horizon: int) -> Engine:
        self.forecaster_ = self._blend.clone()
        if members := self.__dict__.pop("_members", None):
            self.forecaster_.adopt(members)
        return inside(self.forecaster_).make_engine(horizon)

    def _attach_parts(self, history: History, steps: Any) -> None:
        inside(self.forecaster_).attach(history, None)

    def _fit_engine(self, table: Table, horizon: int) -> Calibration:
        started = time.monotonic()
        check_positive("max_time", self.max_time)
        check_count("max_trials", self.max_trials, 0)
        check_choice("loss", self.loss, ("mae", "mse"))
        n_steps = len(table.values)
        size = max(round(_VALIDATION_SHARE * n_steps), horizon)
        if size >= n_steps:
            raise ValueError(
                f"The data has {n_steps} time steps, but a horizon of {horizon} needs at least "
                f"{horizon + 1}. Give more rows, or shorten the horizon."
            )
        if np.isnan(table.values[-size:]).all():
            raise ValueError(f"The last {size} rows, which validate, are empty. Drop them.")
        if self.adjacency is not None:
            align(self.adjacency, table.schema.layout.nodes)  # fail now, whatever is tried
        self.periods_ = find_periods(table.values, table.schema.grid.periods)
        shared = ("loss", "adjacency", "past_covariates", "mask_zeros", "device")
        options = {name: getattr(self, name) for name in shared}
        options |= {"horizon": horizon, "validation_size": size}
        space = Space(n_steps - size, table.values[0].size, horizon, self.periods_, options)
        validation = Validation(table, size, horizon, self.loss)

        with progress_bar("AutoForecaster", disable=not self.verbose) as bar:
            seed = draw_seed(self.random_state)
            search = Search(space, validation, self.max_time, started, seed, self.n_jobs, bar)
            naive = search.try_naive()
            try:
                if n_steps - size - horizon >= _LEAST_WINDOWS:
                    search.short_trials(self.max_trials)
                    search.long_trials()
            except KeyboardInterrupt:
                search.interrupted = True
                warnings.warn("The search was interrupted; the best so far is kept.", stacklevel=3)
            weights = validation.combine(search.candidates, naive)
            members, shares = search.members(weights, size)
            bar.update(1 - bar.n)

        self.leaderboard_ = search.leaderboard(weights)
        self._blend = Ensemble([member.clone() for member in members], shares)
        self._members = members
        self._new_engine(horizon)
        blend: Any = sum(
            w * c.forecasts for w, c in zip(weights, search.candidates, strict=True) if w
        )
        tracker = Tracker.calibrate(table, validation.origins, blend, ADAPTATION_RATE)
        return Calibration(tracker, tracked=n_steps - 1, learned=n_steps - 1)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        return [
            {"max_trials": 0, "verbose": False},
            {"max_time": 0.05, "max_trials": 1, "verbose": False},
        ]
