"""How ``AutoForecaster`` spends its budget.

Candidates are fitted in the order of what they give for their time, so that a short budget gets the
most useful ones: the simple rules and the smoother, the trees, and the two neural networks that are
usually best. If time is left, short trials look for other good neural networks, and the best of
those are trained at length. A neural network is started only if it can end in time.
"""

import numpy as np
import optuna
from joblib import effective_n_jobs

from stforecast.training import in_parallel, quiet_optuna
from stforecast.tuning._budget import Budget
from stforecast.tuning._space import Job, Kind, Settings, Space
from stforecast.tuning._validation import Candidate, Validation

_RULE = 0.03  # of max_time, for each fit of the smoother
# Shares of max_time: for the trees, if neural networks follow; for a short trial; for all of those.
_TREES, _TRIAL, _TRIALS = 0.45, 0.012, 0.1
# Torch takes up to two seconds to start its first optimizer, and a network learns little in less.
_LEAST_NEURAL_SECONDS = 3.0
_FINE_TUNING = 0.04  # of max_time, at most, for each neural network
_SCORING = 0.05  # the share that is allowed for scoring the trees
_TRIAL_STEPS = 100  # of a short trial, in a budget of work
_MOST_LONG_TRIALS, _LONG_TRIALS_OF_WORK = 6, 2
_MOST_TREE_SEEDS = 3
_LEAST_WINDOWS, _LEAST_CELLS = 64, 100  # to train a neural network on, and trees


class Search:
    """The candidates of one fit. All of them are fitted before the share ``end`` is spent."""

    def __init__(
        self, space: Space, validation: Validation, budget: Budget, seed: int, n_jobs: int | None
    ) -> None:
        self.space, self.validation, self.budget = space, validation, budget
        self.seed, self.n_jobs, self.n_workers = seed, n_jobs, effective_n_jobs(n_jobs)
        self.candidates: list[Candidate] = []
        self.end = 1.0
        self._n_networks = 0

    def try_rules(self) -> None:
        """The naive forecasts, the medians and the smoother, which take little time."""
        for job in self.space.rules():
            timed = job._replace(seconds=self.budget.seconds(_RULE))
            self.candidates.append(self.validation.run(timed))
        self.budget.show(0.03)

    def try_learners(self, max_trials: int, end: float) -> None:
        """The trees and the neural networks, as far as the rows and the time allow."""
        space, self.end = self.space, end
        if not max_trials or space.n_train * space.n_series < _LEAST_CELLS:
            return
        has_rows = space.n_train - 4 * space.horizon >= _LEAST_WINDOWS
        usual = space.usual()[:max_trials] if has_rows else []
        # Trees often stop early. So even where they may take all the time, some may be left.
        leaves_time = has_rows and self.budget.has(
            _LEAST_NEURAL_SECONDS, until=end - _TREES - _SCORING
        )
        # Other workers train the first neural networks beside the trees.
        beside = usual[: self.n_workers - 1] if leaves_time else []
        share = _TREES if leaves_time and not beside else self._share_left() - _SCORING
        trees_end = self.budget.spent + share
        trees = self._run([self._trees(share), *(self._long_trial(s, share) for s in beside)])[0]
        if trees is not None:
            self._repeat_trees(trees, until=trees_end)
        if not has_rows:
            return
        self.budget.show(0.4)
        self.long_trials(usual[len(beside) :])
        self.budget.show(0.6)
        self.short_trials(max_trials - len(usual))
        self.long_trials(self._most_promising())
        self.budget.show(0.9)

    def _repeat_trees(self, first: Candidate, until: float) -> None:
        """On a small table the trees depend much on their seed, and a mean of several is better."""
        n_rows = self.space.n_train * self.space.n_series * self.space.horizon
        if self.budget.max_time is None or n_rows > first.forecaster.max_rows:
            return
        for repeat in range(1, _MOST_TREE_SEEDS):
            if self.budget.has(first.fit_time + first.scoring_time, until):
                self._run([self._trees(until - self.budget.spent, repeat)])

    def long_trials(self, waiting: list[Settings]) -> None:
        """Train these to their end, in turn, for as long as there is time."""
        for first in range(0, len(waiting), self.n_workers):
            if not self._has_time_for_long_trial():
                break
            share = self._share_left()
            self._run([self._long_trial(s, share) for s in waiting[first : first + self.n_workers]])

    def short_trials(self, most: int) -> None:
        """First the settings that ``Space`` lists, and then those that Optuna suggests."""
        if not self._has_time_for_long_trial(before=_TRIALS):
            return
        scores: dict[tuple[object, ...], float] = {}
        end = self.budget.spent + _TRIALS
        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=self.seed, n_startup_trials=5)
            study = optuna.create_study(sampler=sampler)
            for settings in self.space.others():
                study.enqueue_trial(settings)
            for _ in range(4 * most):  # Optuna may suggest what was tried
                if len(scores) >= most or self.budget.spent > end:
                    break
                trials = [study.ask() for _ in range(min(self.n_workers, most - len(scores)))]
                suggested = [self.space.suggest(trial) for trial in trials]
                keys = [tuple(sorted(settings.items())) for settings in suggested]
                new = {k: s for k, s in zip(keys, suggested, strict=True) if k not in scores}
                found = self._run([self._short_trial(settings) for settings in new.values()])
                scores |= {k: c.score if c else np.inf for k, c in zip(new, found, strict=True)}
                for trial, key in zip(trials, keys, strict=True):
                    study.tell(trial, scores[key])

    def _most_promising(self) -> list[Settings]:
        """Settings for the other long trials: the best again, in turn with the best new ones.

        The mean of several seeds is better than each, and so is that of different models.
        """
        neural = sorted(
            (c for c in self.candidates if c.kind is Kind.NEURAL), key=lambda c: c.score
        )
        trained = [c.settings for c in neural if not c.is_trial]
        untrained = [c.settings for c in neural if c.is_trial and c.settings not in trained]
        most = _MOST_LONG_TRIALS if self.budget.max_time else _LONG_TRIALS_OF_WORK + bool(untrained)
        found: list[Settings] = []
        for place in range(most):
            found += untrained[place : place + 1] + trained[place : place + 1]
        return found[: most - len(trained)]

    def _has_time_for_long_trial(self, before: float = 0.0) -> bool:
        """Whether most of one fits in, after spending the share ``before`` on something else."""
        earlier = [c.fit_time for c in self.candidates if c.kind is Kind.NEURAL and not c.is_trial]
        seconds = 0.5 * max(earlier) if earlier else _LEAST_NEURAL_SECONDS
        return self._share_left() - before >= self.budget.share_of(seconds)

    def _share_left(self) -> float:
        """For fitting a candidate, which must then be scored. The slowest so far tells how long."""
        scoring = max(c.scoring_time for c in self.candidates)
        return self.end - self.budget.spent - self.budget.share_of(scoring)

    def _trees(self, share: float, repeat: int = 0) -> Job:
        return self.space.trees(
            max_time=self.budget.seconds(share),
            max_rows=self.budget.size(per_second=4000, least=5000, most=400_000),
            n_trees=self.budget.size(per_second=5, least=400, most=700),
            random_state=(self.seed + repeat) % 2**31,
        )

    def _short_trial(self, settings: Settings) -> Job:
        steps = None if self.budget.max_time else _TRIAL_STEPS
        return self._long_trial(settings, _TRIAL, max_steps=steps)._replace(is_trial=True)

    def _long_trial(self, settings: Settings, share: float, max_steps: int | None = None) -> Job:
        """Of its share, a part is for fine-tuning on the validation spans."""
        self._n_networks += 1
        fine_tuning = min(_FINE_TUNING, share / 4) if max_steps is None and share > _TRIAL else 0
        forecaster = self.space.build(
            settings,
            max_time=self.budget.seconds(share - fine_tuning),
            max_steps=max_steps,
            random_state=(self.seed + self._n_networks) % 2**31,
        )
        return Job(Kind.NEURAL, settings, forecaster, seconds=self.budget.seconds(fine_tuning))

    def _run(self, jobs: list[Job]) -> list[Candidate | None]:
        """``None`` where training diverged: ``in_parallel`` catches that error."""
        found = in_parallel(self.validation.run, jobs, self.n_jobs)
        fitted = [candidate for candidate in found if candidate is not None]
        self.candidates += fitted
        self.budget.show(0)
        networks = [c.forecaster for c in fitted if c.kind is Kind.NEURAL]
        for pipe in networks:
            for model in pipe.forecaster, pipe.forecaster_:  # later updates have no such budget
                model.max_time = model.max_steps = None
        if any(pipe.net_.interrupted for pipe in networks):
            raise KeyboardInterrupt
        return found
