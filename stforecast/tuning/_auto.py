"""A forecaster that chooses its own model."""

import sys
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import Field, check_choice, check_count, check_positive, progress_bar
from stforecast.compose import Ensemble
from stforecast.data import Bounds, Table, node_attributes
from stforecast.engines import Engine
from stforecast.forecasters import BoostedTrees
from stforecast.graph import align
from stforecast.shell import (
    BaseEngineForecaster,
    History,
    Monitor,
    Screen,
    SktimeIntervals,
    inside,
    note,
    synchronized,
)
from stforecast.training import draw_seed
from stforecast.tuning._budget import Budget
from stforecast.tuning._ensemble import Choice
from stforecast.tuning._monitoring import calibrate, safety_net
from stforecast.tuning._plan import Plan
from stforecast.tuning._search import Search
from stforecast.tuning._space import Space
from stforecast.tuning._validation import Validation


@dataclass(eq=False, repr=False)
class AutoForecaster(BaseEngineForecaster, SktimeIntervals):
    """Finds the cycles, and blends simple rules, a smoother, boosted trees and neural networks.

    Each candidate is scored on three spans that it has not learned. The weights differ by node and
    step as far as the errors bear that out. In use, a node follows a simple rule while that clearly
    beats the ensemble there. Intervals come from a model of the errors' spread, and adapt at each
    update. See ``BaseEngineForecaster`` for the shared parameters.

    Parameters
    ----------
    max_time : float or None
        The budget in seconds. Small data finishes sooner. With ``None`` the budget is a fixed
        amount of work, about two minutes of one core, and a seed repeats the fit exactly.
    max_trials : int
        The maximum number of neural network configurations to try. With 0, no trees are tried
        either.
    loss : {"mae", "mse"}
        What is trained on and compared.
    n_jobs : int, optional
        Fits at a time, through joblib and whichever backend it is set to.
    adjacency, static
        The neighbours and the nodes' attributes, as in ``BoostedTrees``.
    faults : {"mask", "warn", "ignore"}
        As in ``BaseEngineForecaster``, but it masks by default.
    verbose : bool
        Show the progress on standard error, and a closing line on what was chosen.
    past_covariates, mask_zeros, device, random_state
        As in ``BaseNeuralForecaster``.

    Attributes
    ----------
    leaderboard_ : DataFrame
        What was tried, best first: the settings, the validation ``error``, the ``score`` in which
        nodes of any size count alike, the seconds of ``fit_time``, and the mean ``weight`` in the
        forecast.
    periods_ : tuple of int
        The cycles found.
    forecaster_ : sktime forecaster
        The blend, whose members are ``forecaster_.forecasters_``. It has no safety net.
    fallbacks_ : DataFrame
        A row for each ``node`` that now follows a simple ``rule`` in place of the blend.

    Examples
    --------
    >>> from stforecast import AutoForecaster
    >>> from stforecast.datasets import make_city
    >>> y = make_city(n_nodes=3, n_days=28).y
    >>> model = AutoForecaster(max_time=2, verbose=False).fit(y, fh=[1, 2, 3])
    >>> model.predict().shape, model.predict_interval(coverage=0.9).shape, model.periods_
    ((3, 3), (3, 6), (24, 168))
    """

    max_time: float | None = 300.0
    max_trials: int = 24
    loss: str = "mae"
    adjacency: Any = None
    past_covariates: Any = None
    mask_zeros: bool = False
    device: Any = "auto"
    random_state: Any = None
    verbose: bool = True
    n_jobs: int | None = None
    static: Any = None
    faults: str | None = field(default="mask", kw_only=True)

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

    @property
    @synchronized
    def fallbacks_(self) -> pd.DataFrame:
        net, layout = self._core.monitor and self._core.monitor.safety_net, self._core.schema.layout
        followed = net.followed() if net else {}
        nodes, features = np.array(list(followed), int).reshape(-1, 2).T
        columns = {"node": layout.nodes.to_flat_index()[nodes]}
        columns |= {"feature": layout.features[features]} if layout.has_feature_axis else {}
        return pd.DataFrame(columns | {"rule": [rule.name for rule in followed.values()]})

    def _fit_engine(self, table: Table, horizon: int, bounds: Bounds, screen: Screen) -> Monitor:
        self._check(table, horizon)
        with progress_bar("AutoForecaster", disable=not self.verbose) as bar:
            budget = Budget(self.max_time, self._start_of_budget(), bar)
            plan = Plan.of(table, horizon, self.adjacency, budget)
            sample = table.of_nodes(plan.places)
            self.periods_ = sample.cycles()
            sample_bounds = bounds.of_nodes(plan.places)
            validation = Validation(sample, horizon, self.loss, sample_bounds, plan.n_origins)
            space = self._space(table, plan.places, horizon)
            search = Search(space, validation, budget, draw_seed(self.random_state), self.n_jobs)
            try:
                search.try_rules()
                search.try_learners(self.max_trials, end=plan.end_of_search)
            except KeyboardInterrupt:
                if len(search.candidates) < len(space.rules()):
                    raise
                note("interrupt", "The search was interrupted; the best so far is kept.")
            choice = Choice.among(search.candidates, validation)
            self._make_ensemble(choice, table, plan.places)
            calibration, usual_errors = calibrate(
                choice, validation, screen.tamed(table), plan.places, budget, self.max_trials > 0
            )
            net = safety_net(choice, self.engine_, table, bounds, validation, usual_errors, budget)
            bar.update(1 - bar.n)
        self.leaderboard_ = choice.leaderboard(search.candidates)
        self._report(choice)
        return Monitor(calibration, net)

    def _start_of_budget(self) -> float:
        """Reading the data counts, but it cannot take more than half of the time."""
        return max(self._started, time.monotonic() - (self.max_time or 0) / 2)

    def _report(self, choice: Choice) -> None:
        if self.verbose and sys.stderr is not None:
            print(choice.summary(), file=sys.stderr)
        if not choice.beats_naive:
            note(
                "naive",
                f"Nothing beats the naive forecast {choice.best_naive.settings['model']} in "
                "validation, so expect no better than that. The data may have no other pattern to "
                "learn; more rows, covariates or a longer max_time may find one.",
            )

    def _check(self, table: Table, horizon: int) -> None:
        check_positive("max_time", self.max_time, optional=True)
        check_count("max_trials", self.max_trials, 0)
        check_choice("loss", self.loss, ("mae", "mse"))
        if horizon >= len(table.values):
            raise ValueError(
                f"The data has {len(table.values)} time steps, but a horizon of {horizon} needs at "
                f"least {horizon + 1}. Give more rows, or shorten the horizon."
            )
        node_attributes(self.static, table.schema.layout.nodes)  # fail now, whatever is tried

    def _space(self, table: Table, places: np.ndarray, horizon: int) -> Space:
        n_rows, n_nodes, n_features = table.values.shape
        grid, graph = table.schema.grid, self.adjacency
        if graph is not None:
            graph = align(graph, table.schema.layout.nodes)[places][:, places]
        names = "loss", "past_covariates", "mask_zeros", "holidays", "periods", "bounds"
        shared = {name: getattr(self, name) for name in names}
        networks = shared | {"horizon": horizon, "device": self.device}
        if not grid.steps_per_day and 0 < 3 * grid.year_length <= n_rows:
            networks["calendar"] = "year"
        trees = shared | {"adjacency": graph, "static": self.static}
        sizes = int(0.8 * n_rows), len(places) * n_features, horizon
        return Space(*sizes, self.periods_, networks, trees, is_sample=len(places) < n_nodes)

    def _make_ensemble(self, choice: Choice, table: Table, places: np.ndarray) -> None:
        """Make the engine for all nodes, from members that were fitted on those at these places."""
        members = [candidate.forecaster for candidate in choice.members]
        for member in members:
            if isinstance(member, BoostedTrees):
                member.adjacency = self.adjacency
            if len(places) < table.values.shape[1]:
                member.engine_.extend(table)
        shares = choice.weights.mean((1, 2, 3)).tolist()
        self._blend = Ensemble([member.clone() for member in members], shares)
        self._members = members
        engine = self._new_engine(choice.weights.shape[1])
        engine.weights = np.empty((*choice.common.shape, *table.values.shape[1:]))
        engine.weights[:] = choice.common[:, :, None, None]
        engine.weights[:, :, places] = choice.weights
        engine.rounded = choice.rounded_in(table, places)
        engine.newcomers = choice.newcomer_weights()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        return [
            {"max_trials": 0, "verbose": False},
            {"max_time": 0.05, "max_trials": 1, "verbose": False},
        ]
