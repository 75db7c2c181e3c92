"""A forecaster that chooses its own model."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stforecast.common import Field, check_choice, check_count, check_positive, progress_bar
from stforecast.compose import Ensemble
from stforecast.data import Bounds, Table, node_attributes
from stforecast.engines import Engine, sample_nodes
from stforecast.forecasters import BoostedTrees
from stforecast.graph import align
from stforecast.intervals import ADAPTATION_RATE, Calibration, Tracker
from stforecast.shell import (
    BaseEngineForecaster,
    History,
    Screen,
    SktimeIntervals,
    errors_of,
    inside,
)
from stforecast.training import draw_seed
from stforecast.tuning._budget import Budget
from stforecast.tuning._combine import combine
from stforecast.tuning._search import Search
from stforecast.tuning._space import Space
from stforecast.tuning._validation import Candidate, Validation

_LEAST_WINDOWS, _LEAST_CELLS = 64, 100  # for networks, and for trees
_SPREAD_END = 0.97  # of max_time


@dataclass(eq=False, repr=False)
class AutoForecaster(BaseEngineForecaster, SktimeIntervals):
    """Finds the cycles, and blends naive rules, a smoother, boosted trees and light networks.

    Each is scored on three spans that it has not learned, and then learns those too. The weights
    differ by node and step as far as the errors bear that out. Intervals come from a model of the
    errors' spread, and adapt at each update. See ``BaseEngineForecaster`` for the shared
    parameters.

    Parameters
    ----------
    max_time : float or None
        The budget in seconds. Small data finishes sooner. With ``None`` the budget is a fixed
        amount of work, about two minutes of one core, and a seed repeats the fit exactly.
    max_trials : int
        The most short trials of networks. With 0, neither networks nor trees are tried.
    loss : {"mae", "mse"}
        What is trained on and compared.
    n_jobs : int, optional
        Fits at a time, through joblib and whichever backend it is set to.
    adjacency, static
        The neighbours and the nodes' attributes, as in ``BoostedTrees``.
    faults : {"mask", "warn", "ignore"}
        As in ``BaseEngineForecaster``, but it masks by default.
    past_covariates, mask_zeros, device, random_state, verbose
        As in ``BaseNeuralForecaster``.

    Attributes
    ----------
    leaderboard_ : DataFrame
        What was tried, best first: the settings, the validation ``error``, the ``score`` in which
        every node counts alike, the seconds of ``fit_time``, and the mean ``weight`` in the
        forecast.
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

    def _fit_engine(
        self, table: Table, horizon: int, bounds: Bounds, screen: Screen
    ) -> Calibration:
        started = self._started
        self._check(table, horizon)
        places = sample_nodes(table, self.adjacency)
        sample = table.of_nodes(places)
        self.periods_ = sample.cycles()
        with progress_bar("AutoForecaster", disable=not self.verbose) as bar:
            budget = Budget(self.max_time, started, bar)
            cells = budget.size(2000, 10_000, 500_000)
            validation = Validation(
                sample, horizon, self.loss, bounds.of_nodes(places), self.periods_, cells
            )
            space = self._space(table, places, horizon)
            search = Search(space, validation, budget, draw_seed(self.random_state), self.n_jobs)
            self._search(search)
            contenders = search.contenders()
            weights = combine(contenders, validation)
            order = np.argsort(-weights.mean((1, 2, 3)), kind="stable")[
                : weights.any((1, 2, 3)).sum()
            ]
            chosen, weights = [contenders[place] for place in order], weights[order]
            self._blend_of(chosen, search.finish(chosen), weights, table, places)
            forecasts: Any = sum(w * c.forecasts for w, c in zip(weights, chosen, strict=True))
            learning = 100 * bool(self.max_trials), budget.deadline(_SPREAD_END)
            tamed, origins = screen.tamed(table), validation.origins
            calm = tamed.of_nodes(places)
            errors = errors_of(forecasts, origins, calm, tamed is not table)
            errors[np.isnan(validation.truth)] = np.nan
            tracker = Tracker.calibrate(
                calm, origins, forecasts, errors, ADAPTATION_RATE, *learning
            )
            tracker = tracker if sample is table else tracker.extended(tamed, places)
            bar.update(1 - bar.n)
        self.leaderboard_ = _leaderboard(search.candidates, chosen, weights)
        return Calibration(tracker, tracked=table.stop - 1, learned=table.stop - 1)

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

    def _search(self, search: Search) -> None:
        space = search.space
        has_networks = space.n_train - 4 * space.horizon >= _LEAST_WINDOWS
        search.try_rules()
        try:
            if self.max_trials and space.n_train * space.n_series >= _LEAST_CELLS:
                search.try_trees(alone=not has_networks)
                if has_networks:
                    search.short_trials(self.max_trials)
                    search.long_trials()
        except KeyboardInterrupt:
            search.interrupted = True
            warnings.warn("The search was interrupted; the best so far is kept.", stacklevel=6)

    def _blend_of(
        self,
        chosen: list[Candidate],
        groups: list[list[Any]],
        weights: np.ndarray,
        table: Table,
        places: np.ndarray,
    ) -> None:
        """Make the engine. The members of a group share their candidate's weights."""
        members, sizes = [member for group in groups for member in group], list(map(len, groups))
        weights = (weights / np.reshape(sizes, (-1, 1, 1, 1))).repeat(sizes, axis=0)
        for member in members:
            if isinstance(member, BoostedTrees):
                member.adjacency = self.adjacency
            if len(places) < table.values.shape[1]:
                member.engine_.extend(table)
        self._blend = Ensemble([m.clone() for m in members], weights.mean((1, 2, 3)).tolist())
        self._members = members
        engine = self._new_engine(weights.shape[1])
        engine.weights = weights.mean(2, keepdims=True).repeat(table.values.shape[1], axis=2)
        engine.weights[:, :, places] = weights
        # A network would scale a new node by its first few values for ever.
        shares = (
            weights.mean((2, 3)) * np.repeat([not c.is_network for c in chosen], sizes)[:, None]
        )
        if shares.sum(0).min() > 0.2:
            engine.newcomers = shares / shares.sum(0)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        return [
            {"max_trials": 0, "verbose": False},
            {"max_time": 0.05, "max_trials": 1, "verbose": False},
        ]


def _leaderboard(
    candidates: list[Candidate], chosen: list[Candidate], weights: np.ndarray
) -> pd.DataFrame:
    shares = dict(zip(map(id, chosen), weights.mean((1, 2, 3)), strict=True))
    columns = ["model", "normalizer", "window", "scaler", "lr", "n_cycles"]
    table = pd.DataFrame([c.settings for c in candidates], columns=columns)
    unit = candidates[0].error / (candidates[0].score or 1) or 1  # the last value scores its error
    table = table.astype({"window": "Int64", "n_cycles": "Int64"}).assign(
        error=[c.error for c in candidates],
        score=[unit * c.score for c in candidates],
        fit_time=[c.fit_time for c in candidates],
        weight=[shares.get(id(c), 0.0) for c in candidates],
    )
    return table.sort_values("score", kind="stable", ignore_index=True)
