"""The intervals and the safety net of a chosen ensemble, as they stand at the end of the fit.

Both start from the ensemble's forecasts of the held-out spans, so they need no further data.
"""

import time

import numpy as np

from stforecast.data import Table
from stforecast.engines import Engine, mean, places_in_sample, simple_rules
from stforecast.intervals import ADAPTATION_RATE, Calibration, Tracker
from stforecast.shell import (
    Monitor,
    SafetyNet,
    TrainingData,
    calibration_errors,
    guessed_errors,
    rounding_error,
)
from stforecast.tuning._budget import Budget
from stforecast.tuning._ensemble import Choice
from stforecast.tuning._validation import Validation

_SPREAD_TREES = 100  # in the model of the errors' spread, which is an easier task than the forecast
_END_OF_SPREAD = 0.97  # of the budget
_WARM_HALF_LIVES = 2  # the net checks the last rows, so that it knows of a break just before
_CLOCK_TICK = 0.016  # seconds, on Windows; a shorter time is measured as 0
_LEAST_SHARE_OF_MEAN = 0.1  # a usual error is at least this share of the mean error


def start_monitor(
    engine: Engine,
    choice: Choice,
    data: TrainingData,
    validation: Validation,
    *,
    places: np.ndarray,
    budget: Budget,
    may_grow_trees: bool,
) -> Monitor:
    """For the ensemble ``engine``, which was chosen on the nodes at these ``places``."""
    cleaned = data.screen.without_outliers(data.table)
    sample = cleaned.of_nodes(places)
    had_outliers = not np.array_equal(sample.values, validation.table.values, equal_nan=True)
    errors = calibration_errors(choice.forecasts, validation.origins, sample, had_outliers)
    errors[np.isnan(validation.truth)] = np.nan  # the members have learned those targets
    usual_errors = _usual_errors(errors, cleaned, places)

    tracker = Tracker.calibrate(
        sample,
        validation.origins,
        choice.forecasts,
        errors,
        rate=ADAPTATION_RATE,
        n_trees=_SPREAD_TREES if may_grow_trees else 0,
        deadline=budget.deadline(_END_OF_SPREAD),
    )
    if sample is not cleaned:
        tracker = tracker.moved(cleaned, places_in_sample(places, len(usual_errors)), usual_errors)
    now = cleaned.stop - 1
    calibration = Calibration(tracker, tracked=now, learned=now)

    rules = simple_rules(validation.table.cycles())
    net = SafetyNet.blank(data.table, engine.horizon, rules, usual_errors, validation.power)
    n_steps = _steps_to_check(net, engine, choice, budget)
    return Monitor(calibration, _after_last_checks(net, engine, data, n_steps))


def _usual_errors(errors: np.ndarray, table: Table, places: np.ndarray) -> np.ndarray:
    """``(node, feature)``, or 0 if unknown, from errors ``(origin, step, place, feature)``.

    It is the median over the origins, which a break in a held-out span does not move. A series
    that was not validated gets its mean change from step to step.
    """
    usual = guessed_errors(table)
    by_origin = np.ma.masked_invalid(mean(np.abs(errors), axis=1))
    # A sparse series has no error at most origins, and then only the mean says anything.
    floor = _LEAST_SHARE_OF_MEAN * by_origin.mean(axis=0)
    validated = np.ma.maximum(np.ma.median(by_origin, axis=0), floor)
    usual[places] = np.where(np.ma.getmaskarray(validated), usual[places], validated.data)
    is_real = usual > rounding_error(np.nan_to_num(table.values[-1].astype(float)))
    return np.where(is_real, usual, 0.0)


def _steps_to_check(net: SafetyNet, engine: Engine, choice: Choice, budget: Budget) -> int:
    """How many of the last rows the safety net has the time to check before the fit ends."""
    if engine.reads_frames:  # another library's forecaster cannot go back that far
        return 0
    wanted, deadline = _WARM_HALF_LIVES * net.half_life, budget.deadline(1.0)
    if deadline is None:
        return wanted
    scoring_time = max(sum(member.scoring_time for member in choice.members), _CLOCK_TICK)
    seconds_per_series = scoring_time / choice.forecasts[:, 0].size  # and origin
    # A check runs the simple rules too, which take about as long as the members.
    seconds_per_check = 2 * seconds_per_series * net.usual_error.size
    n_checks = int((deadline - time.monotonic()) / seconds_per_check)
    return max(min(wanted, n_checks * net.stride), 0)


def _after_last_checks(
    net: SafetyNet, engine: Engine, data: TrainingData, n_steps: int
) -> SafetyNet:
    def forecast(table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        return data.bounds.clip(engine.forecast(table, origins, n_steps), origins)

    now = data.table.stop - 1
    net = net.starting_after(now - n_steps).advanced(forecast, data.table, since=now, until=now)
    return net.forgetting_before(now + 1 - engine.horizon)
