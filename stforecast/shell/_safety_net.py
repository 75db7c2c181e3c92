"""A safety net: a series follows a simple rule while that clearly beats the model there.

A model is fitted once, but a sensor may then be moved, a meter restarted or a road closed. The
simple rules learn nothing, so they have nothing to unlearn. At regular positions, the *checks*, the
net makes the model and each rule forecast the rows that have just come, and keeps moving averages
of each one's error at each series. Until the next check, a series is forecast by the best rule if
that is clearly better than the model, and otherwise by the model.

There are two averages, and a rule must lead in both:

- That of ``log(1 + error / usual error)``. Errors of the usual size count little in it, which keeps
  a healthy series with its model. And the first hours after a break, which every forecast misses by
  far, do not hide who did well afterwards.
- That of the loss which the model aims at, the absolute or the squared error. The logarithm alone
  would favour a rule that is mostly exact and now and then far off, as the last value is for rain.

Checks fall on fixed positions and read no later row, so the choices are the same in a backtest as
in live use, however the rows are batched. A check uses the model's present weights. If an update
has fine-tuned those on the same rows, the model looks a little better than it was.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Table
from stforecast.engines import MedianRule, first_known, mean
from stforecast.intervals import Forecast

_MODEL = 0  # in ``choices``; the rules are numbered from 1
# The *lead* is the steps that a check scores: the first day of the horizon, and at least this many
# steps of it. To wait for all of a long horizon would delay the news of a break.
_LEAST_LEAD = 24
_CHECKS_PER_LEAD = 4  # the forecasts overlap, and more would tell little new
# An error loses half its weight in two leads, but in no less than a day, since a traffic jam of an
# hour is no break. For that, a day counts as at least and at most so many steps.
_HALF_LIFE_LEADS = 2
_SHORTEST_DAY, _LONGEST_DAY = 24, 288
# By how much a rule's average of the logarithms must be lower. For errors of the usual size this is
# a factor of about 1.6. With less, healthy sensor networks lose accuracy.
_MARGIN = 0.25
# By what factor its plain error must be lower. More would delay the change after a real break.
_LEAST_GAIN = 1.2
_REMEMBERED_HALF_LIVES = 20  # an older error has a millionth of its weight, and is not computed
_LARGEST_ERROR = 100.0  # over the usual one, in the loss, so that one wild reading is forgotten
_RECENT_CHANGES = 24  # rows that stand in for a usual error that is not known
_LATEST_ROWS = 128  # likewise at the end of a fit
_CELLS_AT_ONCE = 2**20  # forecast values; each is held several times over
_SINGLE_PRECISION = 1e-6  # the share of a reading by which rounding alone can miss it
_SMALLEST_UNIT = 1e-150  # above zero, for a series that is all zeros
# No real model has more than these. They keep a damaged file from asking for endless work.
_LONGEST_PERIOD, _MOST_CYCLES, _MOST_RULES, _LONGEST_HALF_LIFE = 2**20, 64, 64, 2**21


def mean_recent_change(rows: np.ndarray) -> np.ndarray:
    """The mean absolute change along the first axis. It stands in for an unknown error."""
    return mean(np.abs(np.diff(rows, axis=0)))


def guessed_errors(table: Table) -> np.ndarray:
    """``(node, feature)``: that of the latest rows, for series that were never validated."""
    rows = table.values[-_LATEST_ROWS:].astype(float)
    return mean_recent_change(rows) if len(rows) > 1 else np.zeros(rows.shape[1:])


def rounding_error(readings: np.ndarray) -> np.ndarray:
    """The error that a perfect forecast of these readings may still have."""
    return _SINGLE_PRECISION * np.abs(readings)


@dataclass(frozen=True, eq=False)
class SafetyNet:
    """The recent errors of a model and of the simple rules, and who forecasts each series.

    Attributes
    ----------
    rules : integer array of shape (rule, 3)
        The fields of each ``MedianRule``.
    lead : int
        The steps that a check scores.
    half_life : int
        Of the moving averages, in steps.
    usual_error : array of shape (node, feature)
        The model's mean absolute error in validation, and 0 where that is not known.
    power : int
        1 if the model aims at the absolute error, and 2 for the squared one.
    averages : array of shape (1 + rule, node, feature)
        The moving averages of the logarithms, the model's first.
    losses : array of shape (1 + rule, node, feature), or None
        Likewise those of the errors to that power. None counts as zeros.
    checked : int
        The position of the last check.
    choices : integer array of shape (check, node, feature)
        Who was chosen at the latest checks, of which the last is ``checked``.
    """

    rules: np.ndarray
    lead: int
    half_life: int
    usual_error: np.ndarray
    power: int
    averages: np.ndarray
    checked: int
    choices: np.ndarray
    losses: np.ndarray | None = None

    saved = (
        Field("rules", shape=(None, 3), dtype="i"),
        Field("lead", int),
        Field("half_life", int),
        Field("usual_error", shape=("node", "feature")),
        Field("power", int),
        Field("averages", shape=("rival", "node", "feature")),
        Field("losses", shape=("rival", "node", "feature"), added=True),
        Field("checked", int),
        Field("choices", shape=(None, "node", "feature"), dtype="i"),
    )

    def check(self) -> None:
        periods, n_cycles = self.rules[:, 0], self.rules[:, 1]
        is_valid = (
            len(self.rules) <= _MOST_RULES
            and ((periods > 0) & (periods <= _LONGEST_PERIOD)).all()
            and ((n_cycles > 0) & (n_cycles <= _MOST_CYCLES)).all()
            and 0 < self.lead <= self.half_life <= _LONGEST_HALF_LIFE
        )
        ensure(is_valid, "the safety net is not valid")
        ensure(len(self.averages) == 1 + len(self.rules) > 1, "the safety net has other rules")
        known = (self.choices >= 0) & (self.choices < len(self.averages))
        ensure(len(known) and known.all(), "the safety net follows an unknown rule")
        ensure(self.power in (1, 2) and (self.usual_error >= 0).all(), "a scale is not valid")

    @classmethod
    def blank(
        cls,
        table: Table,
        horizon: int,
        rules: list[MedianRule],
        usual_error: np.ndarray,
        power: int,
    ) -> Self:
        """A net that has made no check, and whose first will score the table's first rows."""
        grid = table.schema.grid
        lead = min(horizon, max(grid.day_length, _LEAST_LEAD))
        if table.schema.known_covariates:  # a neural network reads those of its whole horizon
            lead = horizon
        day = grid.day_length
        if isinstance(grid.step, int):  # without times, the shortest period may be the day
            day = min((rule.period for rule in rules if rule.period > 1), default=0)
        net = cls(
            rules=np.array(rules, np.int64),
            lead=lead,
            half_life=max(_HALF_LIFE_LEADS * lead, _SHORTEST_DAY, min(day, _LONGEST_DAY)),
            usual_error=usual_error,
            power=power,
            averages=np.zeros((1 + len(rules), *usual_error.shape)),
            checked=0,
            choices=np.full((1, *usual_error.shape), _MODEL, np.int8),
        )
        return net.starting_after(table.start + lead)

    @property
    def stride(self) -> int:
        """The steps from one check to the next."""
        return math.ceil(self.lead / _CHECKS_PER_LEAD)

    @property
    def lookback(self) -> int:
        """The steps that the rules read."""
        return max(rule.lookback for rule in self._rules())

    def _rules(self) -> list[MedianRule]:
        return [MedianRule(period, n, bool(last)) for period, n, last in self.rules.tolist()]

    def starting_after(self, position: int) -> Self:
        """A net that skips the checks up to that position which it has not yet made."""
        checked = position - position % self.stride
        if checked <= self.checked:
            return self
        return replace(self, checked=checked, choices=self.choices[-1:])

    def rewound_to(self, position: int) -> Self:
        """Blank again if it has checked later rows than that, which it must not know of."""
        if position >= self.checked:
            return self
        choices = np.full_like(self.choices[-1:], _MODEL)
        averages = np.zeros_like(self.averages)
        return replace(self, checked=0, averages=averages, losses=None, choices=choices)

    def advanced(self, forecast: Forecast, table: Table, since: int, until: int) -> Self:
        """The net after all checks up to the position ``until``.

        The caller needs its choices only from the position ``since`` on. So checks that lie too far
        before that to have any weight are skipped.
        """
        forgotten = since - _REMEMBERED_HALF_LIVES * self.half_life
        net = self.starting_after(max(forgotten, table.start + self.lead - 1))
        checks = np.arange(net.checked + self.stride, until + 1, self.stride)
        if len(checks) == 0:
            return net
        rate = 1 - 0.5 ** (self.stride / self.half_life)
        chunk_size = max(_CELLS_AT_ONCE // (self.lead * self.usual_error.size), 1)
        averages, choices = net.averages, list(net.choices)
        losses = np.zeros_like(averages) if net.losses is None else net.losses
        for first in range(0, len(checks), chunk_size):
            origins = checks[first : first + chunk_size] - self.lead
            for logarithm, loss in zip(*self._scores(forecast, table, origins), strict=True):
                averages = averages + rate * (logarithm - averages)
                losses = losses + rate * (loss - losses)
                choices.append(self._choose(averages, losses))
        return replace(
            net,
            averages=averages,
            losses=losses,
            checked=int(checks[-1]),
            choices=np.stack(choices),
        )

    def _scores(
        self, forecast: Forecast, table: Table, origins: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean logarithm and the mean loss, each ``(origin, 1 + rule, node, feature)``.

        A missing target counts as no error for anyone.
        """
        truth = table.take(origins[:, None] + np.arange(1, self.lead + 1))
        unit = self._unit(table, origins + self.lead)[:, None]
        by_model = forecast(table, origins, self.lead)
        by_rules = (rule.forecast(table, origins, self.lead) for rule in self._rules())
        logarithms, losses = [], []
        for found in by_model, *by_rules:
            filled = first_known(found, by_model)  # a rule has no forecast where it has no rows
            errors = np.nan_to_num(np.abs(filled - truth) / unit)
            logarithms.append(np.log1p(errors).mean(1))
            losses.append((errors.clip(max=_LARGEST_ERROR) ** self.power).mean(1))
        return np.stack(logarithms, axis=1), np.stack(losses, axis=1)

    def _unit(self, table: Table, checks: np.ndarray) -> np.ndarray:
        """``(check, node, feature)``: the usual error, or else the mean of the recent changes."""
        unit = np.broadcast_to(self.usual_error, (len(checks), *self.usual_error.shape))
        if self.usual_error.all():
            return unit
        rows = table.take(checks - np.arange(_RECENT_CHANGES + 1)[:, None]).astype(float)
        # At a series that rests, any error beyond rounding is a clear one.
        stand_in = np.fmax(mean_recent_change(rows), rounding_error(rows[0]))
        return np.where(unit > 0, unit, np.fmax(stand_in, _SMALLEST_UNIT))

    def _choose(self, averages: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """``(node, feature)``, from the moving averages ``(1 + rule, node, feature)``."""
        has_lower_loss = _LEAST_GAIN**self.power * losses[1:] <= losses[0]
        by_model, by_rules = averages[0], np.where(has_lower_loss, averages[1:], np.inf)
        is_clear = by_model - by_rules.min(0) > _MARGIN
        return np.where(is_clear, 1 + by_rules.argmin(0), _MODEL).astype(np.int8)

    def applied(self, forecasts: np.ndarray, table: Table, origins: np.ndarray) -> np.ndarray:
        """The model's forecasts ``(origin, step, node, feature)``, with the rules' where chosen.

        An origin before the checks that are remembered keeps the model's.
        """
        checks_since = (origins - self.checked) // self.stride  # negative for an earlier origin
        checks_ago = np.maximum(-checks_since, 0)
        remembered = checks_ago < len(self.choices)
        choices = np.full((len(origins), *self.choices.shape[1:]), _MODEL)
        choices[remembered] = self.choices[-1 - checks_ago[remembered]]
        for number, rule in enumerate(self._rules(), start=1):
            follows = choices == number
            if follows.any():
                by_rule = first_known(rule.forecast(table, origins, forecasts.shape[1]), forecasts)
                forecasts = np.where(follows[:, None], by_rule, forecasts)
        return forecasts

    def forgetting_before(self, position: int) -> Self:
        """Without the choices that only origins before that position need."""
        count = 1 + max(math.ceil((self.checked - position) / self.stride), 0)
        return replace(self, choices=self.choices[-count:].copy())

    def followed(self) -> dict[tuple[int, int], MedianRule]:
        """The rule of each ``(node, feature)`` that follows one now."""
        rules, latest = self._rules(), self.choices[-1]
        series = np.argwhere(latest != _MODEL).tolist()
        return {(node, feature): rules[latest[node, feature] - 1] for node, feature in series}

    def with_nodes(self, count: int) -> Self:
        """With this many more nodes, which follow the model and have no usual error yet."""
        new_nodes = (0, 0), (0, count), (0, 0)
        return replace(
            self,
            usual_error=np.pad(self.usual_error, new_nodes[1:]),
            averages=np.pad(self.averages, new_nodes),
            losses=None if self.losses is None else np.pad(self.losses, new_nodes),
            choices=np.pad(self.choices, new_nodes, constant_values=_MODEL),
        )

    def moved(self, places: np.ndarray, usual_error: np.ndarray) -> Self:
        """For other nodes, which stood at these places, or at -1 if they are new."""
        padded = self.with_nodes(1)
        return replace(
            self,
            usual_error=np.where(places[:, None] < 0, usual_error, self.usual_error[places]),
            averages=padded.averages[:, places],
            losses=None if padded.losses is None else padded.losses[:, places],
            choices=padded.choices[:, places],
        )
