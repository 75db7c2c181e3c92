"""The intervals and the safety net of a chosen ensemble, as they stand at the end of the fit."""

import time

import numpy as np

from stforecast.data import Bounds, Table
from stforecast.engines import Engine, mean, simple_rules
from stforecast.intervals import ADAPTATION_RATE, Calibration, Tracker
from stforecast.shell import SafetyNet, errors_of
from stforecast.tuning._budget import Budget
from stforecast.tuning._ensemble import Choice
from stforecast.tuning._validation import Validation

_SPREAD_TREES = 100
_END_OF_SPREAD = 0.97  # of the budget
_WARM_HALF_LIVES = 2  # the net checks the last rows, so that it knows of a break just before
_CLOCK_TICK = 0.016  # seconds, on Windows; a shorter time is measured as 0
_CHANGES = 128  # rows by which the error of a node outside the sample is judged


def calibrate(
    choice: Choice,
    validation: Validation,
    cleaned: Table,
    places: np.ndarray,
    budget: Budget,
    has_trees: bool,
) -> tuple[Calibration, np.ndarray]:
    """The intervals, and each series' usual error ``(node, feature)``.

    ``cleaned`` is the whole table without its outliers, and ``places`` are the validated nodes.
    """
    sample, origins = cleaned.of_nodes(places), validation.origins
    has_outliers = not np.array_equal(sample.values, validation.table.values, equal_nan=True)
    errors = errors_of(choice.forecasts, origins, sample, has_outliers)
    errors[np.isnan(validation.truth)] = np.nan
    tracker = Tracker.calibrate(
        sample,
        origins,
        choice.forecasts,
        errors,
        rate=ADAPTATION_RATE,
        n_trees=_SPREAD_TREES if has_trees else 0,
        deadline=budget.deadline(_END_OF_SPREAD),
    )
    usual_errors = _usual_errors(errors, cleaned, places)
    if sample is not cleaned:
        tracker = tracker.extended(cleaned, places, usual_errors)
    now = cleaned.stop - 1
    return Calibration(tracker, tracked=now, learned=now), usual_errors


def _usual_errors(errors: np.ndarray, table: Table, places: np.ndarray) -> np.ndarray:
    """``(node, feature)``, or 0 if unknown, from errors ``(origin, step, place, feature)``.

    It is the median over the origins, which a break in a validation span does not move. A series
    that was not validated gets its mean change from step to step.
    """
    rows = table.values[-_CHANGES:].astype(float)
    usual = mean(np.abs(np.diff(rows, axis=0))) if len(rows) > 1 else np.zeros(rows.shape[1:])
    by_origin = np.ma.masked_invalid(mean(np.abs(errors), axis=1))
    # A sparse series has no error at most origins, and then only the mean says anything.
    typical = np.ma.maximum(np.ma.median(by_origin, axis=0), 0.1 * by_origin.mean(0))
    usual[places] = np.where(np.ma.getmaskarray(typical), usual[places], typical.data)
    return np.where(usual > 1e-6 * np.nan_to_num(np.abs(rows[-1])), usual, 0.0)  # not of rounding


def safety_net(
    choice: Choice,
    engine: Engine,
    table: Table,
    bounds: Bounds,
    validation: Validation,
    usual_errors: np.ndarray,
    budget: Budget,
) -> SafetyNet:
    """It has made as many of the last checks as there is time for."""
    rules = simple_rules(validation.table.cycles())
    net = SafetyNet.blank(table, engine.horizon, rules, usual_errors, validation.power)
    now, n_steps = table.stop - 1, _WARM_HALF_LIVES * net.half_life
    if (deadline := budget.deadline(1.0)) is not None:
        seconds_per_origin = max(sum(c.scoring_time for c in choice.members), _CLOCK_TICK)
        seconds_per_origin *= usual_errors.size / choice.forecasts[:, 0].size
        seconds_per_check = 2 * seconds_per_origin  # the rules take about as long as the members
        n_checks = int((deadline - time.monotonic()) / seconds_per_check)
        n_steps = min(n_steps, n_checks * net.stride)

    def forecast(table: Table, origins: np.ndarray, n_steps: int) -> np.ndarray:
        return bounds.clip(engine.forecast(table, origins, n_steps), origins)

    net = net.starting_after(now - max(n_steps, 0)).advanced(forecast, table, now, now)
    return net.forgetting_before(now + 1 - engine.horizon)
