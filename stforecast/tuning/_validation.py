"""Scoring candidates on the last part of the data, and combining the best."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stforecast.data import Scaler, Table
from stforecast.intervals import spread_origins
from stforecast.shell import inside

# One span rarely holds a break, so every fourth origin is forecast again with the data stretched
# by these factors, the errors shrunk back. A model that follows the level loses nothing by it.
_STRETCHES, _STRETCH_WEIGHT = (0.6, 1.5), 0.25
_BLOCKS, _ROUNDS, _MOST_MEMBERS, _LEAST_GAIN = 8, 4, 4, 0.01
_FOUNDERS, _FOUNDER_MARGIN = 3, 1.03


@dataclass
class Candidate:
    """A fitted forecaster, with its forecasts of the validation span and of the stretched data."""

    settings: dict[str, Any]
    forecaster: Any
    forecasts: np.ndarray
    stretched: np.ndarray
    score: float
    fit_time: float
    scoring_time: float

    @property
    def is_trained(self) -> bool:
        return "window" in self.settings


class Validation:
    """The origins whose targets lie in the last ``size`` steps."""

    def __init__(self, table: Table, size: int, horizon: int, loss: str) -> None:
        self.table = table
        self.steps, self.power = np.arange(1, horizon + 1), 2 if loss == "mse" else 1
        last, cells = table.stop - 1, horizon * table.values[0].size
        self.origins = spread_origins(last - size, last - horizon, cells)
        self.truth = table.values[self.origins[:, None] + self.steps]
        scale = Scaler.fit(table.values, "global").scale
        self.scale = scale if scale.shape[1] > 1 else 1.0  # features are made comparable
        self.low = np.nan_to_num(np.fmin.reduce(table.values, axis=0))

    def fit(self, forecaster: Any) -> Any:
        inside(forecaster).make_engine(len(self.steps)).fit(self.table)
        return forecaster

    def run(self, job: tuple[dict[str, Any], Any]) -> Candidate:
        """Fit a forecaster, which holds these last steps out by itself, and score it."""
        (settings, forecaster), started = job, time.monotonic()
        self.fit(forecaster)
        fitted, stretched = time.monotonic(), []
        for factor, origins in zip(_STRETCHES, self._parts(self.origins), strict=True):
            values = self.low + factor * (self.table.values - self.low)
            forecasts = self._forecast(forecaster, values, origins)
            stretched.append(self.low + (forecasts - self.low) / factor)
        forecasts = self._forecast(forecaster, self.table.values, self.origins)
        both = forecasts, np.concatenate(stretched)
        times = fitted - started, time.monotonic() - fitted
        return Candidate(settings, forecaster, *both, self.score(*both), *times)

    def error(self, forecasts: np.ndarray) -> float:
        return float(np.nanmean(self._errors(forecasts, self.truth)))

    def score(self, forecasts: np.ndarray, stretched: np.ndarray) -> float:
        """The error, plus a share of what the stretch adds to it."""
        truth = np.concatenate(self._parts(self.truth))
        plain = np.concatenate(self._parts(forecasts))
        added = np.nansum(self._errors(stretched, truth) - self._errors(plain, truth))
        added /= max(np.isfinite(truth).sum(), 1)
        return self.error(forecasts) + _STRETCH_WEIGHT * max(float(added), 0.0)

    def combine(self, candidates: list[Candidate], naive: Candidate) -> np.ndarray:
        """Weights by greedy selection with replacement (Caruana et al., 2004).

        It starts from the best few in equal shares, or it would fit the span's accidents.
        The naive forecast takes all unless the blend beats it clearly and throughout the span.
        """

        def blend(counts: np.ndarray, name: str) -> np.ndarray:
            parts = (counts[i] * getattr(candidates[i], name) for i in np.flatnonzero(counts))
            return sum(parts) / counts.sum()

        units = np.eye(len(candidates))
        alone = np.array([candidate.score for candidate in candidates])
        best = np.argsort(alone, kind="stable")[:_FOUNDERS]
        counts = units[best[alone[best] <= _FOUNDER_MARGIN * alone.min()]].sum(0)
        history = [(self.score(blend(counts, "forecasts"), blend(counts, "stretched")), counts)]
        for _ in range(_ROUNDS):
            full = np.count_nonzero(counts) >= _MOST_MEMBERS
            options = counts + (units[counts > 0] if full else units)
            scores = [self.score(blend(c, "forecasts"), blend(c, "stretched")) for c in options]
            counts = options[np.argmin(scores)]
            history.append((min(scores), counts))
        counts = min(history, key=lambda step: step[0])[1]
        if self._beats(blend(counts, "forecasts"), naive.forecasts):
            return counts / counts.sum()
        return np.array([candidate is naive for candidate in candidates], dtype=float)

    def _beats(self, forecasts: np.ndarray, naive: np.ndarray) -> bool:
        gains = self._errors(naive, self.truth) - self._errors(forecasts, self.truth)
        blocks = [np.nanmean(b) for b in np.array_split(gains, _BLOCKS) if np.isfinite(b).any()]
        noise = np.std(blocks) / max(len(blocks) - 1, 1) ** 0.5
        return bool(np.mean(blocks) > max(2 * noise, _LEAST_GAIN * self.error(naive)))

    def _errors(self, forecasts: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return np.abs((forecasts - truth) / self.scale) ** self.power

    @staticmethod
    def _parts(by_origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return by_origin[::8], by_origin[min(4, len(by_origin) - 1) :: 8]

    def _forecast(self, forecaster: Any, values: np.ndarray, origins: np.ndarray) -> np.ndarray:
        return forecaster.engine_.forecast(
            replace(self.table, values=values), origins, len(self.steps)
        )
