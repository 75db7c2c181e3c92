"""Scoring candidates on spans that they have not learned."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stforecast.data import Bounds, Scaler, Table
from stforecast.engines import mean, usual_changes, within
from stforecast.shell import inside
from stforecast.training import fair_share_of_cores

_SPANS = (0.6, 0.65), (0.75, 0.8), (0.9, 1.0)  # shares of the rows
_LEAST_ORIGINS, _MOST_ORIGINS = 16, 1000
# The spans rarely hold a break, so every fourth origin is forecast again with the data stretched
# by these factors, the errors shrunk back. A model that follows the level loses nothing by it.
_STRETCHES, _STRETCH_WEIGHT = (0.6, 1.5), 0.25


@dataclass
class Candidate:
    """A forecaster with a fitted engine, and its forecasts of the held-out spans.

    ``error`` is in the data's units. In ``score`` each node counts alike, and so does the stretch.
    """

    settings: dict[str, Any]
    forecaster: Any
    forecasts: np.ndarray
    error: float
    score: float
    stretch: float  # the factor by which it raises the score
    fit_time: float
    scoring_time: float
    is_finalist: bool = False

    @property
    def is_network(self) -> bool:
        return "window" in self.settings


class Validation:
    """Three spans of the table, and about so many forecast cells from origins before them."""

    def __init__(
        self,
        table: Table,
        horizon: int,
        loss: str,
        bounds: Bounds,
        periods: tuple[int, ...],
        cells: int,
    ) -> None:
        self.table, self.horizon, self.bounds = table, horizon, bounds
        self.power, count = 2 if loss == "mse" else 1, len(table.values)
        ends = [(round(first * count), round(last * count)) for first, last in _SPANS]
        self.spans = tuple(range(min(first, last - 1), last) for first, last in ends)
        origins = np.unique(np.concatenate([self._reaching(span) for span in self.spans]))
        # An origin without a cycle of history says little of those that the model will have.
        origins = origins[
            origins >= max(count // 3, min(max(periods, default=0), count // 2) - 1) * (count > 2)
        ]
        most = np.clip(cells // (horizon * table.values[0].size), _LEAST_ORIGINS, _MOST_ORIGINS)
        self.origins = np.sort(np.random.default_rng(0).permutation(origins)[:most])
        targets = self.origins[:, None] + np.arange(1, horizon + 1)
        self.truth = np.where(
            within(self.spans, targets)[..., None, None], table.take(targets), np.nan
        )
        if np.isnan(self.truth).all():
            raise ValueError(
                f"The last {count - self.spans[0].start} rows, which validate, are nearly empty. "
                "Drop them."
            )
        scale = Scaler.fit(table.values, "global").scale
        self.scale = scale if scale.shape[1] > 1 else 1.0  # features are made comparable
        self.usual = usual_changes(table, periods).reshape(table.values.shape[1:])
        self.low = np.nan_to_num(np.fmin.reduce(table.values, axis=0))

    def _reaching(self, span: range) -> np.ndarray:
        """The origins that have at least half as many targets in the span as any can."""
        half = min(self.horizon, len(span)) // 2
        return np.arange(span.start - self.horizon + half, span.stop - max(half, 1))

    def run(self, job: tuple[dict[str, Any], Any]) -> Candidate:
        """Fit a forecaster without the spans, and score it on them.

        All but networks then learn the spans at once. Of those, only the chosen few will.
        """
        (settings, forecaster), started = job, time.monotonic()
        engine, seconds = (
            inside(forecaster).make_engine(self.horizon),
            getattr(forecaster, "max_time", None),
        )
        engine.held_out = self.spans
        with fair_share_of_cores():
            engine.fit(self.table)
            fitted, forecasts = time.monotonic(), self._forecast(engine, self.table, self.origins)
            stretch = self._stretch(engine, forecasts) if "window" in settings else 1.0
            scoring_time = time.monotonic() - fitted
            if "window" not in settings:
                engine.finish(self.table, seconds and seconds - (fitted - started))
        error, score = (
            self._loss(forecasts, self.truth, unit) for unit in (self.scale, self.usual)
        )
        fit_time = time.monotonic() - started - scoring_time
        return Candidate(
            settings, forecaster, forecasts, error, stretch * score, stretch, fit_time, scoring_time
        )

    def _stretch(self, engine: Any, forecasts: np.ndarray) -> float:
        added = plain = 0.0
        for factor, first in zip(_STRETCHES, (0, min(4, len(self.origins) - 1)), strict=True):
            some = slice(first, None, 8)
            table = replace(self.table, values=self.low + factor * (self.table.values - self.low))
            found = (
                self.low
                + (engine.forecast(table, self.origins[some], self.horizon) - self.low) / factor
            )
            added += self._loss(
                self.bounds.clip(found, self.origins[some]), self.truth[some], self.usual
            )
            plain += self._loss(forecasts[some], self.truth[some], self.usual)
        return 1 + _STRETCH_WEIGHT * max(added / plain - 1, 0.0) if plain > 0 else 1.0

    def _forecast(self, engine: Any, table: Table, origins: np.ndarray) -> np.ndarray:
        forecasts = engine.forecast(table, origins, self.horizon)
        if not np.isfinite(forecasts).all():
            raise FloatingPointError("A candidate's forecast is not finite.")
        return self.bounds.clip(forecasts, origins)

    def _loss(self, forecasts: np.ndarray, truth: np.ndarray, unit: Any) -> float:
        return float(
            np.nan_to_num(mean((np.abs((forecasts - truth) / unit) ** self.power).ravel()))
        )
