"""A forecaster that chooses its own model."""

import time
import warnings
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import optuna
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from stforecast._checks import check_choice, check_count, check_positive
from stforecast.compose._conformal import ADAPTATION_RATE
from stforecast.compose._ensemble import Ensemble
from stforecast.compose._intervals import IntervalForecaster
from stforecast.data._layout import between
from stforecast.data._periods import find_periods
from stforecast.data._schema import Schema
from stforecast.forecasters import Naive
from stforecast.graph._align import align
from stforecast.training._callbacks import progress_bar
from stforecast.training._search import quiet_optuna
from stforecast.training._trainer import draw_seed
from stforecast.tuning._space import Settings, Space
from stforecast.tuning._validation import Candidate, Validation

_VALIDATION_SHARE = 0.15
_LEAST_WINDOWS = 32  # to train on; with fewer, only naive forecasts are tried
# Shares of max_time: one short trial, the end of the short trials, and the end of the long ones.
_TRIAL, _SEARCH_END, _TRAINING_END = 0.025, 0.3, 0.86
_FINALISTS, _FINALIST_MARGIN = 3, 1.08


@dataclass(eq=False, repr=False)
class AutoForecaster(IntervalForecaster):
    """Finds the periods, tries normalizers and light models, and combines the best.

    Short trials are scored on the last 15% of the data, as it is and with its level stretched.
    The best are trained at length, blended, and fine-tuned on that last part. A naive forecast is
    used where nothing beats it clearly. Intervals are those of ``ConformalForecaster``.

    Parameters
    ----------
    max_time : float
        The budget in seconds. Small data finishes sooner.
    max_trials : int
        The most short trials.
    loss : {"mae", "mse"}
        What is trained on and compared.
    adjacency, past_covariates, mask_zeros, device, random_state, verbose
        As in ``BaseNeuralForecaster``. A seed repeats a fit only as far as no trial runs out of time.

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

    _tags = {"capability:random_state": True, "property:randomness": "stochastic"}

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        started = time.monotonic()
        check_positive("max_time", self.max_time)
        check_count("max_trials", self.max_trials, 0)
        check_choice("loss", self.loss, ("mae", "mse"))
        self.horizon_ = horizon = 12 if fh is None else int(self._steps(fh).max())
        self._schema = Schema.infer(y, mask_zeros=self.mask_zeros)
        table = self._schema.table(y)
        y, n_steps = self._frame(table), len(table.values)
        size = max(round(_VALIDATION_SHARE * n_steps), horizon)
        if size >= n_steps:
            raise ValueError(
                f"The data has {n_steps} time steps, but a horizon of {horizon} needs at least "
                f"{horizon + 1}. Give more rows, or shorten the horizon."
            )
        if np.isnan(table.values[-size:]).all():
            raise ValueError(f"The last {size} rows, which validate, are empty. Drop them.")
        if self.adjacency is not None:
            align(self.adjacency, self._schema.layout.nodes)  # fail now, whatever is tried
        self.periods_ = find_periods(table.values, self._grid.periods)
        shared = ("loss", "adjacency", "past_covariates", "mask_zeros", "device")
        options = {name: getattr(self, name) for name in shared}
        options |= {"horizon": horizon, "validation_size": size}
        space = Space(n_steps - size, table.values[0].size, horizon, self.periods_, options)
        validation = Validation(self._schema, table, X, size, horizon, self.loss)

        with progress_bar("AutoForecaster", disable=not self.verbose) as bar:
            search = _Search(self, space, validation, y, X, started, bar)
            naive = search.try_naive()
            try:
                if n_steps - size - horizon >= _LEAST_WINDOWS:
                    search.short_trials()
                    search.long_trials()
            except KeyboardInterrupt:
                warnings.warn("The search was interrupted; the best so far is kept.", stacklevel=3)
            weights = validation.combine(search.candidates, naive)
            chosen = [search.candidates[index] for index in np.flatnonzero(weights)]
            shares = weights[weights > 0].tolist()
            search.learn_the_last_rows(chosen, size)
            bar.update(1 - bar.n)

        self.leaderboard_ = search.leaderboard(weights)
        self.forecaster_ = Ensemble.of_fitted([c.forecaster for c in chosen], shares, y)
        blend = sum(share * c.forecasts for share, c in zip(shares, chosen, strict=True))
        lagging = deepcopy(self.forecaster_)
        self._start_intervals(y, X, lagging, validation.origins, blend, ADAPTATION_RATE)
        return self

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        return [
            {"max_trials": 0, "verbose": False},
            {"max_time": 0.05, "max_trials": 1, "verbose": False},
        ]


class _Search:
    """The state of one fit."""

    def __init__(
        self,
        auto: AutoForecaster,
        space: Space,
        validation: Validation,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        started: float,
        bar: Any,
    ) -> None:
        self.space, self.validation, self.y, self.X = space, validation, y, X
        self.max_time, self.max_trials = auto.max_time, auto.max_trials
        self.started, self.bar, self.seed = started, bar, draw_seed(auto.random_state)
        self.candidates: list[Candidate] = []
        self.scores: list[float] = []
        self.overhead = 0.0  # the share of the budget that scoring a candidate takes

    @property
    def spent(self) -> float:
        return (time.monotonic() - self.started) / self.max_time

    def try_naive(self) -> Candidate:
        for period in (1, *self.space.periods):
            self._add({"model": f"Naive({period})", "normalizer": "none"}, Naive(period))
        return self.candidates[int(np.argmin(self.scores))]

    def short_trials(self) -> None:
        known: dict[str, float] = {}

        def objective(trial: optuna.Trial) -> float:
            settings = self.space.suggest(trial)
            if (key := str(sorted(settings.items()))) not in known:
                known[key] = self._train(settings, _TRIAL)
            return known[key]

        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=self.seed, n_startup_trials=5)
            study = optuna.create_study(sampler=sampler)
            for settings in self.space.first():
                study.enqueue_trial(settings)
            for _ in range(4 * self.max_trials):  # Optuna may suggest what was tried
                if len(known) >= self.max_trials or (known and self.spent > _SEARCH_END):
                    break
                study.optimize(objective, n_trials=1)

    def long_trials(self) -> None:
        """Share the remaining time among the best few. One that had time enough gets a new seed."""
        trained = [i for i in np.argsort(self.scores) if "window" in self.candidates[i].settings]
        close = [i for i in trained if self.scores[i] <= _FINALIST_MARGIN * self.scores[trained[0]]]
        # The best of each kind first: blending gains from models that differ.
        kinds = [
            (s["model"], s["normalizer"]) for s in (self.candidates[i].settings for i in close)
        ]
        varied = [i for place, i in enumerate(close) if kinds[place] not in kinds[:place]]
        finalists = ([*varied, *close] * _FINALISTS)[:_FINALISTS]
        for place, index in enumerate(finalists):
            share = (_TRAINING_END - self.spent) / (len(finalists) - place) - self.overhead
            if share > _TRIAL:
                self._train(self.candidates[index].settings, share)

    def learn_the_last_rows(self, chosen: list[Candidate], size: int) -> None:
        """Fine-tune on the validation span: it is the most recent data, and was never trained on."""
        first = self.validation.schema.grid.labels([self.validation.table.stop - size])[0]
        for place, candidate in enumerate(chosen):
            share = (0.97 - self.spent) / (len(chosen) - place)
            if "window" in candidate.settings:
                model = candidate.forecaster.forecaster_
                model.max_time = share * self.max_time
                if share > 0:
                    candidate.forecaster.update(between(self.y, first, None), self.X)
                model.max_time = None

    def leaderboard(self, weights: np.ndarray) -> pd.DataFrame:
        columns = ["model", "normalizer", "window", "scaler", "lr", "n_cycles"]
        table = pd.DataFrame([c.settings for c in self.candidates], columns=columns)
        table = table.astype({"window": "Int64", "n_cycles": "Int64"}).assign(
            error=[self.validation.error(c.forecasts) for c in self.candidates],
            score=self.scores,
            fit_time=[c.fit_time for c in self.candidates],
            weight=weights,
        )
        return table.sort_values("score", kind="stable", ignore_index=True)

    def _train(self, settings: Settings, share: float) -> float:
        seed = (self.seed + len(self.candidates)) % 2**31
        model = self.space.build(settings, max_time=share * self.max_time, random_state=seed)
        try:
            return self._add(settings, model)
        except FloatingPointError:
            return np.inf

    def _add(self, settings: Settings, model: Any) -> float:
        before = self.spent
        model.fit(self.y, self.X, self.validation.steps.tolist())
        fitted = self.spent
        candidate = self.validation.run(settings, model, (fitted - before) * self.max_time)
        self.scores.append(self.validation.score(candidate.forecasts, candidate.stretched))
        self.candidates.append(candidate)
        self.overhead = self.spent - fitted
        self.bar.update(min(self.spent, 0.99) - self.bar.n)
        if "window" in settings and model.net_.interrupted:
            raise KeyboardInterrupt
        return self.scores[-1]
