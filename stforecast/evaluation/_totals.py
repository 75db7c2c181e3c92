"""The totals of a backtest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from stforecast.common import some
from stforecast.data import Bins, Schema
from stforecast.evaluation._result import BacktestResult
from stforecast.shell import (
    BaseEngineForecaster,
    IntervalMethods,
    Outlook,
    Totals,
    internals_of,
)

_DEFAULTS: dict[str, Any] = {"groups": None, "freq": None, "how": "sum"}
_UNUSED_COVERAGE = 0.9  # the bounds are computed with the mean, and dropped if they are not wanted


class TotalsCollector:
    """Forecasts the totals from one origin after the other, and puts them beside the true ones.

    Parameters
    ----------
    options : True or dict
        The ``totals`` of ``backtest``.
    fitted : sktime forecaster
    schema : Schema
        That of the backtest's data.
    origins, steps : arrays
    truth : array of shape (origin, step, node, feature)
    coverage : float or None
    """

    def __init__(
        self,
        options: bool | Mapping[str, object],
        fitted: BaseForecaster,
        schema: Schema,
        origins: np.ndarray,
        steps: np.ndarray,
        truth: np.ndarray,
        coverage: float | None,
    ) -> None:
        given = {} if options is True else options
        if not isinstance(given, Mapping) or not set(given) <= set(_DEFAULTS):
            raise ValueError(
                f"totals must be True, or a dict with any of {some(_DEFAULTS)}, not {options!r}."
            )
        self.uses_paths = isinstance(fitted, IntervalMethods)
        if coverage is not None and not self.uses_paths:
            raise ValueError(
                f"The intervals of {type(fitted).__name__} cannot be added up. Wrap it in "
                "ConformalForecaster, or leave coverage out."
            )
        chosen: dict[str, Any] = _DEFAULTS | dict(given)
        groups, freq, how = chosen.values()
        is_ours = isinstance(fitted, BaseEngineForecaster)
        static = internals_of(fitted).setting("static") if is_ours else None
        self.coverage = coverage or _UNUSED_COVERAGE
        self._totals = Totals.of(groups, how, schema.layout.nodes, static)
        self._bins = [Bins.of(freq, schema.grid, origin, steps) for origin in origins]
        self._is_by_period = freq is not None
        self._truth = truth
        self._is_seen = ~np.isnan(truth)
        self._found: list[np.ndarray] = []  # for each origin, (3, bin, group, feature)

    def add(self, outlook: Outlook) -> None:
        """Take the joint forecast from the next origin."""
        counts, bins = self._is_seen[len(self._found)], self._bins[len(self._found)]
        self._found.append(self._totals.forecast(outlook, counts, bins, self.coverage))

    def result(self, of_nodes: BacktestResult, forecasts: np.ndarray) -> BacktestResult:
        """From the backtest of the nodes, and its forecasts ``(origin, step, node, feature)``."""
        truth = self._stacked(self._combined(self._truth))[0]
        found = self._stacked(self._found if self.uses_paths else self._combined(forecasts))
        if of_nodes.features is None:
            truth, found = truth[..., 0], found[..., 0]

        n_bins = truth.shape[1]
        last_repeated = [
            b.labels[np.arange(n_bins).clip(max=len(b.labels) - 1)] for b in self._bins
        ]
        steps = of_nodes.steps
        if self._is_by_period:
            steps = pd.Index(np.arange(1, n_bins + 1), name=steps.name)
        has_bounds = of_nodes.coverage is not None
        return replace(
            of_nodes,
            y_true=truth,
            y_pred=found[0],
            y_lower=found[1] if has_bounds else None,
            y_upper=found[2] if has_bounds else None,
            steps=steps,
            nodes=self._totals.groups.names,
            _naive_error=None,
            _times=last_repeated[0].append(last_repeated[1:]),
        )

    def _combined(self, values: np.ndarray) -> list[np.ndarray]:
        """For each origin ``(1, bin, group, feature)``, from ``(origin, step, node, feature)``."""
        triples = zip(values.astype(float), self._is_seen, self._bins, strict=True)
        return [self._totals.combine(value[None], seen, bins) for value, seen, bins in triples]

    @staticmethod
    def _stacked(by_origin: list[np.ndarray]) -> np.ndarray:
        """``(any, origin, bin, group, feature)``, with NaN where an origin has fewer bins."""
        n_kinds, _, *series = by_origin[0].shape
        n_bins = max(found.shape[1] for found in by_origin)
        stacked = np.full((n_kinds, len(by_origin), n_bins, *series), np.nan)
        for origin, found in enumerate(by_origin):
            stacked[:, origin, : found.shape[1]] = found
        return stacked
