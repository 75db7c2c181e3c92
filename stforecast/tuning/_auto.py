"""A forecaster that chooses its own model."""

import sys
import time
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch

from stforecast.common import (
    ColumnsLike,
    FaultMode,
    Field,
    GraphLike,
    Seed,
    check_choice,
    check_count,
    check_positive,
    progress_bar,
)
from stforecast.compose import Ensemble
from stforecast.data import Table, node_attributes
from stforecast.engines import Engine, places_in_sample
from stforecast.graph import align
from stforecast.shell import (
    BaseEngineForecaster,
    History,
    IntervalMethods,
    Monitor,
    TrainingData,
    internals_of,
    note,
    synchronized,
)
from stforecast.training import draw_seed
from stforecast.tuning._budget import Budget
from stforecast.tuning._candidates import Kind
from stforecast.tuning._ensemble import Choice
from stforecast.tuning._included import Included, IncludeLike, named_forecasters
from stforecast.tuning._monitoring import start_monitor
from stforecast.tuning._plan import Plan
from stforecast.tuning._search import Search
from stforecast.tuning._space import Space, with_likely_week
from stforecast.tuning._validation import TRAINING_SHARE, Validation

_YEARS_FOR_DATES = 3  # with fewer, a neural network would learn each date's accidents by heart
# Fine-tuning on one new row takes as long as on a dozen, and several times as long as a forecast.
_LEARNING_INTERVAL = 12  # rows


@dataclass(eq=False, repr=False)
class AutoForecaster(BaseEngineForecaster, IntervalMethods):
    """Tries simple rules, linear models, trees and neural networks, and blends the good ones.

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
        The maximum number of neural network configurations to try. With 0, only the simple
        rules and the smoother are tried.
    loss : {"mae", "mse"}
        What is trained on and compared.
    n_jobs : int, optional
        Fits at a time, through joblib and whichever backend it is set to.
    adjacency, static
        The neighbours and the nodes' attributes, as in ``BoostedTrees``. The graph's direction says
        which nodes may lead which, as in ``VectorAutoregression``.
    include : list or dict of sktime forecasters, optional
        Further candidates, such as ``CANST() * GWNet()`` or a pretrained model. They are validated
        and weighted like the others, and share up to 45% of ``max_time``. A dict names their rows
        in ``leaderboard_``. One that fails, or is too slow to validate, is left out with a warning.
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
        The seasonal periods that the candidates use, in steps.
    forecaster_ : sktime forecaster
        The blend, whose members are ``forecaster_.forecasters_``. Used alone, it never falls back
        on a simple rule.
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
    loss: Literal["mae", "mse"] = "mae"
    adjacency: GraphLike | None = None
    past_covariates: ColumnsLike | None = None
    mask_zeros: bool = False
    device: str | torch.device = "auto"
    random_state: Seed = None
    verbose: bool = True
    n_jobs: int | None = None
    static: pd.DataFrame | None = None
    include: IncludeLike | None = field(default=None, kw_only=True)
    faults: FaultMode | None = field(default="mask", kw_only=True)

    _tags = {"capability:random_state": True, "property:randomness": "stochastic"}
    _tells_holidays_apart = True
    _saved = (
        Field("leaderboard", pd.DataFrame, attribute="leaderboard_"),
        Field("periods", int, attribute="periods_", many=True),
        Field("blend", Ensemble, attribute="_unfitted_ensemble"),
    )

    @property
    @synchronized
    def fallbacks_(self) -> pd.DataFrame:
        monitor, layout = self._core.monitor, self._core.schema.layout
        followed = monitor.safety_net.followed() if monitor and monitor.safety_net else {}
        nodes, features = np.array(list(followed), int).reshape(-1, 2).T
        columns = {"node": layout.nodes.to_flat_index()[nodes]}
        if layout.has_feature_axis:
            columns["feature"] = layout.features[features]
        return pd.DataFrame(columns | {"rule": [rule.name for rule in followed.values()]})

    @property
    def _keeps_frames(self) -> bool:
        return self.include is not None

    def _fit_engine(self, data: TrainingData) -> Monitor:
        self._check(data)
        with progress_bar("AutoForecaster", disable=not self.verbose) as bar:
            budget = Budget(self.max_time, self._start_of_budget(data), bar)
            plan = Plan.of(data.table, data.horizon, self.adjacency, budget)
            search = self._search(data, plan, budget)
            choice = Choice.among(search.candidates, search.validation)
            engine = self._assemble(choice, data, plan.places)
            monitor = start_monitor(
                engine,
                choice,
                data,
                search.validation,
                places=plan.places,
                budget=budget,
                may_grow_trees=self.max_trials > 0,
            )
            bar.update(1 - bar.n)
        self.leaderboard_ = choice.leaderboard(search.candidates, search.validation.power)
        self._report(choice)
        return monitor

    def _check(self, data: TrainingData) -> None:
        """Refuse now what would otherwise fail minutes later, or only with some candidates."""
        check_positive("max_time", self.max_time, optional=True)
        check_count("max_trials", self.max_trials, 0)
        check_choice("loss", self.loss, ("mae", "mse"))
        n_rows, horizon = len(data.table.values), data.horizon
        if horizon >= n_rows:
            raise ValueError(
                f"The data has {n_rows} time steps, but a horizon of {horizon} needs at least "
                f"{horizon + 1}. Give more rows, or shorten the horizon."
            )
        node_attributes(self.static, data.table.schema.layout.nodes)
        named_forecasters(self.include)

    def _start_of_budget(self, data: TrainingData) -> float:
        """Reading the data counts, but it cannot take more than half of the time."""
        return max(data.started, time.monotonic() - (self.max_time or 0) / 2)

    def _search(self, data: TrainingData, plan: Plan, budget: Budget) -> Search:
        """Fit and score the candidates. Once the simple rules are in, Ctrl-C ends that early."""
        sample = with_likely_week(data.table.of_nodes(plan.places))
        self.periods_ = sample.cycles()
        bounds = data.bounds.of_nodes(plan.places)
        validation = Validation.of(sample, data.horizon, self.loss, bounds, plan.n_origins)
        space, seed = self._space(data, plan.places), draw_seed(self.random_state)
        search = Search(
            space, validation, budget, end=plan.end_of_search, seed=seed, n_jobs=self.n_jobs
        )
        search.try_quick_models()
        try:
            if self.max_trials > 0:
                search.try_autoregression()
            included = self._included(data.table, plan.places, seed)
            search.try_included(included, has_rivals=self.max_trials > 0)
            search.try_learners(self.max_trials)
        except KeyboardInterrupt:
            note("interrupt", "The search was interrupted; the best so far is kept.")
        return search

    def _space(self, data: TrainingData, places: np.ndarray) -> Space:
        n_rows, n_nodes, n_features = data.table.values.shape
        schema = data.table.schema
        names = "loss", "past_covariates", "mask_zeros", "holidays", "periods", "bounds"
        shared = {name: getattr(self, name) for name in names}

        neural_options = shared | {"horizon": data.horizon, "device": self.device}
        has_years = 0 < _YEARS_FOR_DATES * schema.grid.year_length <= n_rows
        if has_years and not schema.grid.steps_per_day:  # so, on daily or coarser data
            neural_options["calendar"] = "year"

        graph = None
        if self.adjacency is not None:
            graph = align(self.adjacency, schema.layout.nodes)[places][:, places]
        return Space(
            n_train=int(TRAINING_SHARE * n_rows),
            n_series=len(places) * n_features,
            horizon=data.horizon,
            periods=self.periods_,
            neural_options=neural_options,
            tree_options=shared | {"adjacency": graph, "static": self.static},
            is_sample=len(places) < n_nodes or schema.is_sample,
            has_all_nodes=len(places) == n_nodes and data.has_all_nodes,
        )

    def _included(self, table: Table, places: np.ndarray, seed: int) -> list[Included]:
        shared = self.get_params(deep=False) | {"random_state": seed}
        named = named_forecasters(self.include)
        return [Included.of(name, given, shared, table, places) for name, given in named.items()]

    def _assemble(self, choice: Choice, data: TrainingData, places: np.ndarray) -> Engine:
        """Make the engine for all nodes, from members that were chosen on those at these places."""
        table = data.table
        is_sample = len(places) < table.values.shape[1]
        for member in choice.members:
            if member.kind is Kind.TREES:  # it was given the sample's graph
                member.forecaster.adjacency = self.adjacency
            if is_sample and member.kind is not Kind.INCLUDED:
                member.forecaster.engine_.extend(table)

        members = [member.forecaster for member in choice.members]
        self.forecaster_ = Ensemble.of_fitted(members, choice.shares.tolist(), data.horizon)
        self._unfitted_ensemble = self.forecaster_.clone()
        blend = self.forecaster_.engine_
        blend.weights, blend.common_weights = choice.weights, choice.common_weights
        blend.rounded, blend.zero_threshold = choice.rounded, choice.zero_threshold
        blend.move_weights_to(table, places_in_sample(places, table.values.shape[1]))
        blend.learning_interval = _LEARNING_INTERVAL
        blend.new_node_weights = choice.new_node_weights()
        return self._set_engine(blend, data.horizon)

    def _report(self, choice: Choice) -> None:
        if self.verbose and sys.stderr is not None:
            print(choice.summary(), file=sys.stderr)
        if not choice.beats_naive:
            note(
                "naive",
                f"Nothing beats the naive forecast {choice.best_naive.settings.model} in "
                "validation, so expect no better than that. The data may have no other pattern to "
                "learn; more rows, covariates or a longer max_time may find one.",
            )

    def _make_engine(self, horizon: int) -> Engine:
        """The empty engine that a saved model is loaded into. ``fit`` assembles its own."""
        self.forecaster_ = self._unfitted_ensemble.clone()
        return internals_of(self.forecaster_).make_engine(horizon)

    def _check_movable(self) -> None:
        if self.include:
            raise TypeError("a candidate in include serves only the nodes that it was fitted on")

    def _attach_parts(self, history: History, steps: np.ndarray | None) -> None:
        internals_of(self.forecaster_).attach(history, None)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        return [
            {"max_trials": 0, "verbose": False},
            {"max_time": 0.05, "max_trials": 1, "verbose": False},
        ]
