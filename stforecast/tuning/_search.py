"""How ``AutoForecaster`` spends its budget."""

import time
from typing import Any

import numpy as np
import optuna
import pandas as pd
from joblib import effective_n_jobs

from stforecast.forecasters import Naive
from stforecast.training import in_parallel, quiet_optuna
from stforecast.tuning._space import Settings, Space
from stforecast.tuning._validation import Candidate, Validation

# Shares of max_time: what two steps take, and when the short trials, the long ones and all end.
_TRIAL, _FINE_TUNING = 0.015, 0.04
_SEARCH_END, _TRAINING_END, _END = 0.18, 0.58, 0.97
_FINALISTS, _FINALIST_MARGIN = 4, 1.08


def _lift_budget(pipe: Any) -> None:
    """Later updates are not bound by the budget of the search."""
    for model in pipe.forecaster, pipe.forecaster_:
        model.max_time = model.max_steps = None


class Search:
    """The candidates of one fit."""

    def __init__(
        self,
        space: Space,
        validation: Validation,
        max_time: float,
        started: float,
        seed: int,
        n_jobs: int | None,
        bar: Any,
    ) -> None:
        self.space, self.validation, self.max_time = space, validation, max_time
        self.started, self.seed, self.n_jobs, self.bar = started, seed, n_jobs, bar
        self.width = effective_n_jobs(n_jobs)
        self.candidates: list[Candidate] = []
        self.interrupted = False

    @property
    def spent(self) -> float:
        return (time.monotonic() - self.started) / self.max_time

    def try_naive(self) -> Candidate:
        for period in (1, *self.space.periods):
            settings = {"model": f"Naive({period})", "normalizer": "none"}
            self.candidates.append(self.validation.run((settings, Naive(period))))
        return min(self.candidates, key=lambda candidate: candidate.score)

    def short_trials(self, most: int) -> None:
        scores: dict[tuple[Any, ...], float] = {}
        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=self.seed, n_startup_trials=5)
            study = optuna.create_study(sampler=sampler)
            for settings in self.space.first():
                study.enqueue_trial(settings)
            for _ in range(4 * most):  # Optuna may suggest what was tried
                if len(scores) >= most or (scores and self.spent > _SEARCH_END):
                    break
                trials = [study.ask() for _ in range(min(self.width, most - len(scores)))]
                keys = [tuple(sorted(self.space.suggest(trial).items())) for trial in trials]
                new = [key for key in dict.fromkeys(keys) if key not in scores]
                scores |= zip(new, self._train([dict(key) for key in new], _TRIAL), strict=True)
                for trial, key in zip(trials, keys, strict=True):
                    study.tell(trial, scores[key])

    def long_trials(self) -> None:
        """Train the best few to their end, one after another, for as long as there is time."""
        trained = sorted((c for c in self.candidates if c.is_trained), key=lambda c: c.score)
        close = [c for c in trained if c.score <= _FINALIST_MARGIN * trained[0].score]
        # The best of each kind, since a blend gains from models that differ. A network comes before
        # a linear map, which a short trial flatters. One that stands again gets a new seed.
        kinds = [c.settings | {"lr": None, "scaler": None} for c in close]
        varied = [c for place, c in enumerate(close) if kinds[place] not in kinds[:place]]
        varied.sort(key=lambda c: c.settings["model"] == "DLinear")
        finalists = (varied * _FINALISTS)[:_FINALISTS]
        for first in range(0, len(finalists), self.width):
            now = finalists[first : first + self.width]
            share = _TRAINING_END - self.spent - max(c.scoring_time for c in now) / self.max_time
            if share > 2 * _TRIAL:
                self._train([c.settings for c in now], share)

    def members(self, weights: np.ndarray, size: int) -> tuple[list[Any], list[float]]:
        """The blend's forecasters and their weights, once they know the last ``size`` steps.

        Those are the most recent data, and as yet never trained on. Each chosen candidate is
        fine-tuned on them. If there is time, it also shares its weight with a twin.
        """
        places = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        chosen = [self.candidates[place] for place in places]
        self._fine_tune([c.forecaster for c in chosen if c.is_trained], size)
        members, shares = [], []
        for candidate, place in zip(chosen, places, strict=True):
            pair = [candidate.forecaster, *self._twin(candidate, len(self.candidates) + place)]
            members += pair
            shares += [float(weights[place]) / len(pair)] * len(pair)
        return members, shares

    def _fine_tune(self, pipes: list[Any], size: int) -> None:
        table = self.validation.table
        for pipe in pipes:
            if (share := min(_END - self.spent, _FINE_TUNING) / len(pipes)) > 0:
                pipe.forecaster_.max_time = share * self.max_time
                pipe.engine_.adapt(table, range(table.stop - size, table.stop))
            _lift_budget(pipe)

    def _twin(self, candidate: Candidate, number: int) -> list[Any]:
        """The same model from a new seed, on all rows, for as many steps as served it best."""
        seconds = (_END - self.spent) * self.max_time
        if self.interrupted or not candidate.is_trained or seconds < 0.6 * candidate.fit_time:
            return []
        epochs = candidate.forecaster.net_.history
        best = int(np.argmin([epoch.get("valid_loss", np.inf) for epoch in epochs]))
        twin = candidate.forecaster.clone().set_params(
            forecaster__validation_size=None,
            forecaster__max_steps=sum(epochs[: best + 1, "train_batch_count"]),
            forecaster__max_time=seconds,
            forecaster__random_state=(self.seed + int(number)) % 2**31,
        )
        if in_parallel(self.validation.fit, [twin], None)[0] is None:
            return []
        self.bar.update(min(self.spent, 0.99) - self.bar.n)
        self.interrupted = twin.net_.interrupted
        _lift_budget(twin)
        return [] if self.interrupted else [twin]

    def leaderboard(self, weights: np.ndarray) -> pd.DataFrame:
        columns = ["model", "normalizer", "window", "scaler", "lr", "n_cycles"]
        table = pd.DataFrame([c.settings for c in self.candidates], columns=columns)
        table = table.astype({"window": "Int64", "n_cycles": "Int64"}).assign(
            error=[self.validation.error(c.forecasts) for c in self.candidates],
            score=[c.score for c in self.candidates],
            fit_time=[c.fit_time for c in self.candidates],
            weight=weights,
        )
        return table.sort_values("score", kind="stable", ignore_index=True)

    def _train(self, batch: list[Settings], share: float) -> list[float]:
        """The scores, infinite where training diverged."""
        jobs = []
        for number, settings in enumerate(batch, len(self.candidates)):
            seed, seconds = (self.seed + number) % 2**31, share * self.max_time
            jobs.append((settings, self.space.build(settings, max_time=seconds, random_state=seed)))
        found = in_parallel(self.validation.run, jobs, self.n_jobs)
        self.candidates += filter(None, found)
        self.bar.update(min(self.spent, 0.99) - self.bar.n)
        if any(candidate.forecaster.net_.interrupted for candidate in filter(None, found)):
            raise KeyboardInterrupt
        return [np.inf if candidate is None else candidate.score for candidate in found]
