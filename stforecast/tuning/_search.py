"""How ``AutoForecaster`` spends its budget.

Candidates are fitted in the order of what they give for their time, so that a short budget gets the
most useful ones: the simple rules, the smoother and the vector autoregression, any that the user
has included, the trees, and the two neural networks that are usually best. If time is left, *short
trials* look for other good neural networks, and the best of those get a *long trial*, which trains
them to their end. A neural network is started only if it can end in time.

Time is counted in shares of ``max_time``. The shares below were set by hand.
"""

from dataclasses import asdict, replace
from functools import partial
from itertools import zip_longest

import numpy as np
import optuna
from joblib import effective_n_jobs

from stforecast.training import in_parallel, quiet_optuna
from stforecast.tuning._budget import Budget, SizeRule
from stforecast.tuning._candidates import Candidate, Job, Kind, Settings, fit_candidate
from stforecast.tuning._included import Included, without_time_limit
from stforecast.tuning._space import Space
from stforecast.tuning._validation import Validation

_SMOOTHER_SHARE = 0.03  # for each of its two fits
_AUTOREGRESSION_SHARE = 0.04  # likewise; it then stops looking for leaders
_INCLUDED_SHARE = 0.45  # for all included candidates: about half of the search
_TREES_SHARE = 0.45  # if neural networks follow; otherwise they get all that is left
_TREE_SCORING_SHARE = 0.05
_SHORT_TRIAL_SHARE = 0.012
_ALL_SHORT_TRIALS_SHARE = 0.1
_FINE_TUNING_SHARE = 0.04  # at most, for each neural network; and at most a quarter of its time
# Torch takes up to two seconds to start its first optimizer, and a network learns little in less.
_LEAST_NEURAL_SECONDS = 3.0

# The pairs of an origin and a series that the autoregression gets through in half of its share.
_AUTOREGRESSION_CELLS = SizeRule(per_second=6000, least=5000, most=10**6)
_LEAST_AUTOREGRESSION_ORIGINS = 64

# The sizes that the trees get through in their share of the time, on one core.
_TREE_ROWS = SizeRule(per_second=16_000, least=5000, most=400_000)
_N_TREES = SizeRule(per_second=6, least=500, most=800)
_MOST_TREE_SEEDS = 3
_ROWS_PER_REPEATED_ROW = 4  # a table is small if so many copies of it fit into the trees' rows
_MOST_LONG_TRIALS = 6  # each member also slows every later forecast

# A budget in work has no clock, and so counts these instead.
_SHORT_TRIAL_STEPS = 100
_LONG_TRIALS_OF_WORK = 2  # and one more, if a short trial has found other settings

# With fewer readings the autoregression and the trees are not tried, and with fewer windows no
# neural network.
_LEAST_CELLS, _LEAST_WINDOWS = 100, 64
_HORIZONS_LOST = 4  # windows are lost at the start of the data, and before each of the three spans

_RANDOM_TRIALS = 5  # Optuna's ten would be most of a typical search
_ASKS_PER_TRIAL = 4  # Optuna may suggest what was tried, and is then asked again
_SEEDS = 2**31  # a seed lies below this


class Search:
    """The candidates of one fit, which are all fitted before the share ``end`` is spent."""

    def __init__(
        self,
        space: Space,
        validation: Validation,
        budget: Budget,
        *,
        end: float,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self.space = space
        self.validation = validation
        self.budget = budget
        self.end = end
        self.seed = seed
        self.n_jobs = n_jobs
        self.n_workers = effective_n_jobs(n_jobs)
        self.candidates: list[Candidate] = []
        self._n_neural_jobs = 0  # each gets a seed of its own
        self._share_for_own = 1.0  # of the budget: what the included candidates have left

    def try_quick_models(self) -> None:
        """The naive forecasts, the medians and the smoother, which take little time."""
        for job in self.space.quick_jobs(has_bursts=bool(self.validation.has_bursts.any())):
            timed = replace(job, seconds=self.budget.seconds(_SMOOTHER_SHARE))
            self.candidates.append(fit_candidate(self.validation, timed))
        self.budget.show(0.03)

    def try_autoregression(self) -> None:
        """It has weights for each node, so it is not tried on a sample of them."""
        space = self.space
        if not space.has_all_nodes or space.n_train * space.n_series < _LEAST_CELLS:
            return
        n_origins = self.budget.size(_AUTOREGRESSION_CELLS) // space.n_series
        job = space.autoregression(max(n_origins, _LEAST_AUTOREGRESSION_ORIGINS))
        timed = replace(job, seconds=self.budget.seconds(_AUTOREGRESSION_SHARE))
        self._add([fit_candidate(self.validation, timed)])

    def try_included(self, included: list[Included], has_rivals: bool) -> None:
        """The user's own candidates. Without rivals that learn, they get all of the time."""
        start = self.budget.spent
        end = min(start + _INCLUDED_SHARE, self.end) if has_rivals else self.end
        for place, one in enumerate(included):
            share = (end - self.budget.spent) / (len(included) - place)
            candidate = one.fit(self.validation, self.budget.seconds(share))
            if candidate is not None:
                self._add([candidate])
        if included:
            self._share_for_own = 1 - (self.budget.spent - start)

    def try_learners(self, max_trials: int) -> None:
        """The trees and the neural networks, as far as the rows and the time allow."""
        space = self.space
        if max_trials == 0 or space.n_train * space.n_series < _LEAST_CELLS:
            return
        if space.n_train - _HORIZONS_LOST * space.horizon < _LEAST_WINDOWS:
            self._try_trees(neural_next=[])
            return
        usual = space.usual_networks()[:max_trials]
        waiting = self._try_trees(neural_next=usual)
        self.budget.show(0.4)
        self.long_trials(waiting)
        self.budget.show(0.6)
        self.short_trials(max_trials - len(usual))
        self.long_trials(self._most_promising())
        self.budget.show(0.9)

    # The trees

    def _try_trees(self, neural_next: list[Settings]) -> list[Settings]:
        """Fit the trees. Other workers start on the neural networks; the rest are returned."""
        share = _TREES_SHARE * self._share_for_own
        latest_start = self.end - share - _TREE_SCORING_SHARE
        has_time_for_both = self.budget.has(_LEAST_NEURAL_SECONDS, until=latest_start)
        beside = neural_next[: self.n_workers - 1] if has_time_for_both else []
        shares_its_worker = bool(neural_next) and has_time_for_both and not beside
        if not shares_its_worker:
            # The trees may take all the time. They often stop early, and then leave some.
            share = self._share_left() - _TREE_SCORING_SHARE

        end_of_trees = self.budget.spent + share
        jobs = [self._trees(share), *(self._long_trial(settings, share) for settings in beside)]
        trees = self._run(jobs)[0]
        if trees is not None:
            self._repeat_trees(trees, until=end_of_trees)
        return neural_next[len(beside) :]

    def _repeat_trees(self, first: Candidate, until: float) -> None:
        """On a small table the trees depend much on their seed, and a mean of several is better."""
        n_rows = self.space.n_train * self.space.n_series * self.space.horizon
        is_small = _ROWS_PER_REPEATED_ROW * n_rows <= self.budget.size(_TREE_ROWS)
        if self.budget.max_time is None or not is_small:
            return
        for repeat in range(1, _MOST_TREE_SEEDS):
            if self.budget.has(first.fit_time + first.scoring_time, until):
                self._run([self._trees(until - self.budget.spent, repeat)])

    def _trees(self, share: float, repeat: int = 0) -> Job:
        return self.space.trees(
            max_time=self.budget.seconds(share),
            max_rows=self.budget.size(_TREE_ROWS),
            n_trees=self.budget.size(_N_TREES),
            random_state=(self.seed + repeat) % _SEEDS,
        )

    # The neural networks

    def long_trials(self, waiting: list[Settings]) -> None:
        """Train these to their end, in turn, for as long as there is time."""
        for first in range(0, len(waiting), self.n_workers):
            if not self._has_time_for_long_trial():
                break
            share, batch = self._share_left(), waiting[first : first + self.n_workers]
            self._run([self._long_trial(settings, share) for settings in batch])

    def short_trials(self, most: int) -> None:
        """First the settings that ``Space`` lists, and then those that Optuna suggests."""
        if not self._has_time_for_long_trial(after=_ALL_SHORT_TRIALS_SHARE):
            return
        end = self.budget.spent + _ALL_SHORT_TRIALS_SHARE
        scores: dict[Settings, float] = {}
        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=self.seed, n_startup_trials=_RANDOM_TRIALS)
            study = optuna.create_study(sampler=sampler)
            for settings in self.space.networks_to_try():
                study.enqueue_trial(asdict(settings))
            for _ in range(_ASKS_PER_TRIAL * most):
                if len(scores) >= most or self.budget.spent > end:
                    break
                self._round_of_trials(study, min(self.n_workers, most - len(scores)), scores)

    def _round_of_trials(
        self, study: optuna.Study, count: int, scores: dict[Settings, float]
    ) -> None:
        """Ask the study for so many settings, and tell it their scores, which are kept."""
        trials = [study.ask() for _ in range(count)]
        suggested = [self.space.suggest(trial) for trial in trials]
        new = [settings for settings in dict.fromkeys(suggested) if settings not in scores]
        candidates = self._run([self._short_trial(settings) for settings in new])
        for settings, candidate in zip(new, candidates, strict=True):
            scores[settings] = np.inf if candidate is None else candidate.score
        for trial, settings in zip(trials, suggested, strict=True):
            study.tell(trial, scores[settings])

    def _most_promising(self) -> list[Settings]:
        """Settings for the other long trials: the best new ones, in turn with the best again.

        The mean of several seeds is better than each, and so is that of different models.
        """
        neural = [c for c in self.candidates if c.kind is Kind.NEURAL]
        neural.sort(key=lambda candidate: candidate.score)
        trained = [c.settings for c in neural if not c.is_trial]
        untrained = [c.settings for c in neural if c.is_trial and c.settings not in trained]
        if self.budget.max_time is not None:
            most = _MOST_LONG_TRIALS
        else:
            most = _LONG_TRIALS_OF_WORK + 1 if untrained else _LONG_TRIALS_OF_WORK
        in_turn = [s for pair in zip_longest(untrained, trained) for s in pair if s is not None]
        return in_turn[: most - len(trained)]

    def _has_time_for_long_trial(self, after: float = 0.0) -> bool:
        """Whether half of one fits in, after spending the share ``after`` on something else."""
        earlier = [c.fit_time for c in self.candidates if c.kind is Kind.NEURAL and not c.is_trial]
        seconds = max(earlier) / 2 if earlier else _LEAST_NEURAL_SECONDS
        return self._share_left() - after >= self.budget.share_of(seconds)

    def _short_trial(self, settings: Settings) -> Job:
        max_steps = _SHORT_TRIAL_STEPS if self.budget.max_time is None else None
        job = self._neural_job(settings, _SHORT_TRIAL_SHARE, 0.0, max_steps)
        return replace(job, is_trial=True)

    def _long_trial(self, settings: Settings, share: float) -> Job:
        """Of its share, a part is for fine-tuning on the held-out spans."""
        fine_tuning = min(_FINE_TUNING_SHARE, share / 4) if share > _SHORT_TRIAL_SHARE else 0.0
        return self._neural_job(settings, share - fine_tuning, fine_tuning, max_steps=None)

    def _neural_job(
        self, settings: Settings, training: float, fine_tuning: float, max_steps: int | None
    ) -> Job:
        self._n_neural_jobs += 1
        forecaster = self.space.build(
            settings,
            max_time=self.budget.seconds(training),
            max_steps=max_steps,
            random_state=(self.seed + self._n_neural_jobs) % _SEEDS,
        )
        return Job(Kind.NEURAL, settings, forecaster, seconds=self.budget.seconds(fine_tuning))

    # For all kinds

    def _share_left(self) -> float:
        """For fitting a candidate, which must then be scored. The slowest so far tells how long."""
        own = [c for c in self.candidates if c.kind is not Kind.INCLUDED]
        scoring_time = max(candidate.scoring_time for candidate in own)
        return self.end - self.budget.spent - self.budget.share_of(scoring_time)

    def _run(self, jobs: list[Job]) -> list[Candidate | None]:
        """Fit these side by side. ``None`` stands for one whose training diverged."""
        results = in_parallel(partial(fit_candidate, self.validation), jobs, self.n_jobs)
        candidates = [candidate for candidate in results if candidate is not None]
        for candidate in candidates:
            if candidate.kind is Kind.NEURAL:
                without_time_limit(candidate.forecaster)
        self._add(candidates)
        return results

    def _add(self, candidates: list[Candidate]) -> None:
        self.candidates += candidates
        self.budget.show(0)
        if any(candidate.was_interrupted for candidate in candidates):
            raise KeyboardInterrupt
