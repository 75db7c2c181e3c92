"""Scoring candidates on spans that they have not learned."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stforecast.data import Bounds, Scaler, Table
from stforecast.engines import Engine, change_rate, first_known, mean, simple_rules, within
from stforecast.shell import inside
from stforecast.training import fair_share_of_cores
from stforecast.tuning._errors import Errors
from stforecast.tuning._space import Job, Kind, Settings

# Shares of the rows. The last span is the most like the future; the others add other seasons.
_SPANS = (0.6, 0.65), (0.75, 0.8), (0.9, 1.0)
# The spans rarely hold a break, so a neural network forecasts from every fourth origin again, with
# the data stretched by one of these factors. One that follows the level loses nothing by that.
_STRETCHES, _STRETCHED_EVERY, _STRETCH_WEIGHT = (0.6, 1.5), 4, 0.25
_LARGEST_ERROR = 1e9  # in a series' unit; its square is still a number in single precision


@dataclass
class Candidate:
    """A forecaster with a fitted engine, and its forecasts of the held-out spans.

    Attributes
    ----------
    forecasts : array of shape (origin, step, node, feature)
    error : float
        The mean loss, in the data's units.
    score : float
        The network's error as ``Errors`` pools it, raised by what the stretch costs. It ranks the
        short trials and the leaderboard; the weights come from the forecasts alone.
    is_trial : bool
        It was trained only briefly, to choose settings, and does not join the ensemble.
    """

    kind: Kind
    settings: Settings
    forecaster: Any
    forecasts: np.ndarray
    error: float
    score: float
    fit_time: float
    scoring_time: float
    is_trial: bool


class Validation:
    """Three spans of a table, and some origins whose forecasts reach into them."""

    def __init__(
        self, table: Table, horizon: int, loss: str, bounds: Bounds, n_origins: int
    ) -> None:
        self.table, self.horizon, self.bounds = table, horizon, bounds
        self.power = 2 if loss == "mse" else 1
        self.spans = _spans(len(table.values))
        self.origins = self._draw_origins(n_origins)
        self.steps = np.arange(1, horizon + 1)
        targets = self.origins[:, None] + self.steps
        is_held_out = within(self.spans, targets)
        self.truth = np.where(is_held_out[..., None, None], table.take(targets), np.nan)
        if np.isnan(self.truth).all():
            raise ValueError(
                f"The last {len(table.values) - self.spans[0].start} rows, which validate, are "
                "nearly empty. Drop them."
            )
        self.moves = change_rate(table, np.unique(targets[is_held_out])).astype(float).ravel()
        self.unit = self._error_of_simple_rules()
        has_features = table.values.shape[2] > 1  # which must be made comparable
        self.feature_scale = Scaler.fit(table.values, "global").scale if has_features else 1.0

    def _draw_origins(self, count: int) -> np.ndarray:
        n_rows = len(self.table.values)
        origins = np.unique(np.concatenate([self._reaching(span) for span in self.spans]))
        # An origin without a cycle of history says little of those that the model will have.
        cycle = min(max(self.table.cycles(), default=0), n_rows // 2)
        origins = origins[origins >= max(n_rows // 3, cycle - 1)]
        # Where readings stop for the night, a drawn origin should have some to forecast.
        has_readings = ~np.isnan(self.table.values).all((1, 2))
        for_span = np.flatnonzero(has_readings & within(self.spans, np.arange(n_rows)))
        n_targets = np.diff(np.searchsorted(for_span, [origins, origins + self.horizon], "right").T)
        origins = origins[n_targets[:, 0] > 0]
        return np.sort(np.random.default_rng(0).permutation(origins)[:count])

    def _reaching(self, span: range) -> np.ndarray:
        """The origins that have at least half as many targets in the span as any can."""
        half = min(self.horizon, len(span)) // 2
        return np.arange(span.start - self.horizon + half, span.stop - max(half, 1))

    def _error_of_simple_rules(self) -> np.ndarray:
        """``(node, feature)``, above zero."""
        errors = []
        for rule in simple_rules(self.table.cycles()):
            forecasts = rule.forecast(self.table, self.origins, self.horizon)
            errors.append(mean(np.abs(forecasts - self.truth).reshape(-1, *self.truth.shape[2:])))
        unit = mean(np.stack(errors)).astype(float)
        return np.maximum(first_known(unit, 0.0), np.finfo(float).tiny ** 0.5)

    def errors(self, forecasts: list[np.ndarray], origins: slice = slice(None)) -> Errors:
        """Of forecasts ``(origin, step, node, feature)`` from these of the origins."""
        truth = self.truth[origins]
        shape = *truth.shape[:2], -1
        values = np.empty((len(forecasts), *truth.shape), np.float32)
        for member, found in zip(values, forecasts, strict=True):
            relative = ((found - truth) / self.unit).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
            member[:] = np.nan_to_num(relative)
        seen = ~np.isnan(truth).reshape(shape)
        values = values.reshape(len(forecasts), *seen.shape)
        return Errors(values, seen, self.origins[origins], self.steps, self.moves, self.power)

    def loss(self, forecasts: np.ndarray) -> float:
        """The mean over all targets, in the data's units."""
        errors = (forecasts - self.truth) / self.feature_scale
        return float(np.nanmean(np.abs(errors) ** self.power))

    def run(self, job: Job) -> Candidate:
        """Fit a forecaster without the spans, score it on them, and let it learn them too."""
        started = time.monotonic()
        engine = inside(job.forecaster).make_engine(self.horizon)
        engine.held_out, engine.seconds = self.spans, job.seconds
        with fair_share_of_cores():
            engine.fit(self.table)
            fitted = time.monotonic()
            forecasts = self._forecast(engine, self.table, self.origins)
            score = float(self.errors([forecasts]).pooled()[0])
            if job.kind is Kind.NEURAL:
                score *= self._cost_of_stretch(engine, forecasts)
            scoring_time = time.monotonic() - fitted
            if job.kind is not Kind.NEURAL:
                seconds = getattr(job.forecaster, "max_time", None)
                engine.finish(self.table, seconds and started + seconds - time.monotonic())
            elif not (job.is_trial or engine.net.interrupted):
                with suppress(FloatingPointError):  # fine-tuning is then undone
                    engine.finish(self.table, job.seconds)
        return Candidate(
            job.kind,
            job.settings,
            job.forecaster,
            forecasts,
            error=self.loss(forecasts),
            score=score,
            fit_time=time.monotonic() - started - scoring_time,
            scoring_time=scoring_time,
            is_trial=job.is_trial,
        )

    def _cost_of_stretch(self, engine: Engine, forecasts: np.ndarray) -> float:
        """The factor, at least 1, by which a change of level raises a score."""
        low = np.nan_to_num(np.fmin.reduce(self.table.values, axis=0))
        stretched_error = plain_error = 0.0
        for turn, factor in enumerate(_STRETCHES):
            first = min(turn * _STRETCHED_EVERY, len(self.origins) - 1)
            some = slice(first, None, len(_STRETCHES) * _STRETCHED_EVERY)
            table = replace(self.table, values=low + factor * (self.table.values - low))
            found = engine.forecast(table, self.origins[some], self.horizon)
            shrunk = self.bounds.clip(low + (found - low) / factor, self.origins[some])
            stretched, plain = self.errors([shrunk, forecasts[some]], some).pooled()
            stretched_error, plain_error = stretched_error + stretched, plain_error + plain
        if not stretched_error > plain_error > 0:
            return 1.0
        return 1 + _STRETCH_WEIGHT * (stretched_error / plain_error - 1)

    def _forecast(self, engine: Engine, table: Table, origins: np.ndarray) -> np.ndarray:
        forecasts = engine.forecast(table, origins, self.horizon)
        if not np.isfinite(forecasts).all():
            raise FloatingPointError("A candidate's forecast is not finite.")
        return self.bounds.clip(forecasts, origins)


def _spans(n_rows: int) -> tuple[range, ...]:
    """Each has at least one row."""
    ends = [(round(first * n_rows), round(last * n_rows)) for first, last in _SPANS]
    return tuple(range(min(first, last - 1), last) for first, last in ends)
