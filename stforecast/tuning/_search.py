"""How ``AutoForecaster`` spends its budget."""

from functools import partial
from typing import Any

import numpy as np
import optuna
from joblib import effective_n_jobs

from stforecast.data import Table
from stforecast.forecasters import Naive, Smoother
from stforecast.shell import inside
from stforecast.training import in_parallel, quiet_optuna
from stforecast.tuning._budget import Budget
from stforecast.tuning._space import Settings, Space
from stforecast.tuning._validation import Candidate, Validation

# Shares of max_time. What some steps may take:
_TREES, _TRIAL, _TRIALS, _FINE_TUNING = 0.42, 0.012, 0.1, 0.04
# When the long trials end, at the latest and if they have had a third; and when all training does.
_LATEST_END, _TRAINING_END, END = 0.83, 0.62, 0.89
_TRIAL_STEPS = 100  # of a short trial, in a budget of work
_FINALISTS, _FINALIST_MARGIN = 4, 1.08
_SLOW_START = 0.88  # an anchored STID gains about this much more from a long trial than the others
_HOPELESS = 1.5  # times the best score: what a network that is trained for longer will not make up


class Search:
    """The candidates of one fit."""

    def __init__(
        self, space: Space, validation: Validation, budget: Budget, seed: int, n_jobs: int | None
    ) -> None:
        self.space, self.validation, self.budget = space, validation, budget
        self.seed, self.n_jobs, self.width = seed, n_jobs, effective_n_jobs(n_jobs)
        self.candidates: list[Candidate] = []
        self.interrupted, self.n_fits = False, 0
        self._trees_wait = False

    def try_rules(self) -> None:
        """The naive forecasts and the smoother, which take no time to speak of."""
        rules = {f"Naive({period})": Naive(period) for period in (1, *self.space.periods)}
        for name, rule in (rules | {"Smoother": Smoother()}).items():
            self.candidates.append(
                self.validation.run(({"model": name, "normalizer": "none"}, rule))
            )
        self.budget.show(0.03)

    def try_trees(self, alone: bool) -> None:
        """With several workers they wait for the long trials, to train beside those."""
        self._trees_wait = self.width > 1 and not alone
        if not self._trees_wait:
            self._run([self._trees(END - 0.15 if alone else _TREES)])
            self.budget.show(0.4)

    def _trees(self, share: float) -> tuple[Settings, Any]:
        sizes = {
            "max_rows": self.budget.size(4000, 5000, 400_000),
            "n_trees": self.budget.size(5, 400, 700),
        }
        trees = self.space.trees(
            max_time=self.budget.seconds(share), random_state=self.seed, **sizes
        )
        return {"model": "BoostedTrees", "normalizer": "none"}, trees

    def short_trials(self, most: int) -> None:
        scores: dict[tuple[Any, ...], float] = {}
        end = self.budget.spent + _TRIALS
        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=self.seed, n_startup_trials=5)
            study = optuna.create_study(sampler=sampler)
            for settings in self.space.first():
                study.enqueue_trial(settings)
            for _ in range(4 * most):  # Optuna may suggest what was tried
                if len(scores) >= most or self.budget.spent > (end if scores else _LATEST_END):
                    break
                trials = [study.ask() for _ in range(min(self.width, most - len(scores)))]
                keys = [tuple(sorted(self.space.suggest(trial).items())) for trial in trials]
                new = [key for key in dict.fromkeys(keys) if key not in scores]
                steps = {} if self.budget.max_time else {"max_steps": _TRIAL_STEPS}
                found = self._run([self._network(dict(key), _TRIAL, **steps) for key in new])
                scores |= {k: c.score if c else np.inf for k, c in zip(new, found, strict=True)}
                for trial, key in zip(trials, keys, strict=True):
                    study.tell(trial, scores[key])
        self.budget.show(0.5)

    def long_trials(self) -> None:
        """Train the best few to their end, for as long as there is time."""
        waiting: list[Candidate | None] = [None] * self._trees_wait
        waiting += self._finalists()
        end = min(max(_TRAINING_END, self.budget.spent + 1 / 3), _LATEST_END)
        for first in range(0, len(waiting), self.width):
            now = waiting[first : first + self.width]
            scoring = max((c.scoring_time for c in now if c), default=0.0)
            share = end - self.budget.spent - self.budget.share_of(scoring)
            if share > 4 * _TRIAL or None in now:
                jobs = [self._network(c.settings, share) if c else self._trees(share) for c in now]
                for candidate in filter(None, self._run(jobs)):
                    candidate.is_finalist = True
        self.budget.show(0.8)

    def _finalists(self) -> list[Candidate]:
        """The best of each kind, since a blend gains from models that differ.

        In turn they are those that suit all nodes, and those that suit the largest. A network comes
        before a linear map, which a short trial flatters. One that stands again gets a new seed.
        """
        networks, rankings = [c for c in self.candidates if c.is_network], []
        best = min(c.score for c in self.candidates)
        if not networks or min(c.score for c in networks) > _HOPELESS * best:
            return []

        def promise(c: Candidate) -> float:
            kind = c.settings["model"], c.settings["normalizer"]
            return _SLOW_START if kind == ("STID", "SeasonalAnchor") else 1.0

        for measure in (lambda c: promise(c) * c.score, lambda c: promise(c) * c.error * c.stretch):
            ranked = sorted(networks, key=measure)
            close = [c for c in ranked if measure(c) <= _FINALIST_MARGIN * measure(ranked[0])]
            rankings.append(sorted(close, key=lambda c: c.settings["model"] == "DLinear"))
        varied: dict[tuple[Any, ...], Candidate] = {}
        for place in range(len(networks)):
            for candidate in (ranking[place] for ranking in rankings if place < len(ranking)):
                kind = [candidate.settings[name] for name in ("model", "normalizer", "scaler")]
                varied.setdefault(tuple(kind), candidate)
        return (list(varied.values()) * _FINALISTS)[: _FINALISTS if self.budget.max_time else 2]

    def contenders(self) -> list[Candidate]:
        """Those that may join the blend: of the short trials, only the best of each backbone."""
        finalists = [c for c in self.candidates if c.is_finalist or not c.is_network]
        best = {c.settings["model"]: c for c in sorted(self.candidates, key=lambda c: -c.score)}
        covered = {c.settings["model"] for c in finalists}
        return finalists + [c for model, c in best.items() if model not in covered]

    def finish(self, chosen: list[Candidate]) -> list[list[Any]]:
        """The forecasters of each candidate, once they have learned the held-out spans too.

        A network is fine-tuned on them. If there is time, it shares its weight with a twin: the
        same model from a new seed, trained on all rows for as many steps as served the first best.
        """
        networks, table = [c for c in chosen if c.is_network], self.validation.table
        rounds = -(-len(networks) // self.width)
        share = min(END - self.budget.spent, _FINE_TUNING) / max(rounds, 1)
        if share > 0 and not self.interrupted:
            tune = partial(_fine_tuned, table, self.budget.seconds(share))
            for candidate, tuned in zip(
                networks,
                in_parallel(tune, [c.forecaster for c in networks], self.n_jobs),
                strict=True,
            ):
                candidate.forecaster = tuned or candidate.forecaster
        twins: dict[int, Any] = {}
        for first in range(0, len(networks), self.width):
            seconds = self.budget.seconds(END - self.budget.spent)
            now = [
                c
                for c in networks[first : first + self.width]
                if c.is_finalist and not self.interrupted
            ]
            now = [c for c in now if seconds is None or seconds > 0.6 * c.fit_time]
            fit = partial(_fitted, table, self.validation.horizon)
            found = in_parallel(fit, [self._twin(c, seconds) for c in now], self.n_jobs)
            self.interrupted |= any(twin.net_.interrupted for twin in filter(None, found))
            twins |= {
                id(c): twin
                for c, twin in zip(now, found, strict=True)
                if twin and not twin.net_.interrupted
            }
            self.budget.show(0.9)
        members = [[c.forecaster, *filter(None, [twins.get(id(c))])] for c in chosen]
        for pipe in (
            m for c, own in zip(chosen, members, strict=True) if c.is_network for m in own
        ):
            for model in pipe.forecaster, pipe.forecaster_:  # later updates have no such budget
                model.max_time = model.max_steps = None
        return members

    def _twin(self, candidate: Candidate, seconds: float | None) -> Any:
        epochs = candidate.forecaster.net_.history
        best = int(np.argmin([epoch.get("valid_loss", np.inf) for epoch in epochs]))
        return candidate.forecaster.clone().set_params(
            forecaster__validation_size=None,
            forecaster__max_steps=sum(epochs[: best + 1, "train_batch_count"]),
            forecaster__max_time=seconds,
            forecaster__random_state=self._next_seed(),
        )

    def _network(self, settings: Settings, share: float, **options: Any) -> tuple[Settings, Any]:
        options |= {"max_time": self.budget.seconds(share), "random_state": self._next_seed()}
        return settings, self.space.build(settings, **options)

    def _next_seed(self) -> int:
        self.n_fits += 1
        return (self.seed + self.n_fits) % 2**31

    def _run(self, jobs: list[tuple[Settings, Any]]) -> list[Candidate | None]:
        """``None`` where training diverged."""
        found = in_parallel(self.validation.run, jobs, self.n_jobs)
        self.candidates += filter(None, found)
        self.budget.show(0)
        if any(c.is_network and c.forecaster.net_.interrupted for c in filter(None, found)):
            raise KeyboardInterrupt
        return found


def _fine_tuned(table: Table, seconds: float | None, pipe: Any) -> Any:
    pipe.engine_.finish(table, seconds)
    return pipe


def _fitted(table: Table, horizon: int, pipe: Any) -> Any:
    inside(pipe).make_engine(horizon).fit(table)
    return pipe
