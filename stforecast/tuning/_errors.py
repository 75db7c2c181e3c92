"""Validation errors on one scale, and how much each series has to say about a model.

A series' error is divided by the mean error of the simple rules there. That makes series of any
size comparable, and no candidate's luck can make the unit small. The *pooled* error, that of the
whole sensor network, is a weighted mean of those ratios. Each is cut off at a limit, so that one
series can move it only by so much.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stforecast.engines import effective_sample_size

_LARGEST_RATIO = 2.0  # twice the simple rules' error is a failure, however much worse it gets
_TINY = 1e-30  # keeps a zero out of a divisor
_LEAST_COUNT = 1e-3  # of independent errors, likewise


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of some forecasters from the same origins.

    Attributes
    ----------
    values : array of shape (member, origin, step, series)
        The forecast minus the reading, in each series' unit. It is 0 where the reading is missing.
    seen : boolean array of shape (origin, step, series)
        Where there is a reading.
    origins, steps : arrays
        The positions of the origins, and the horizon steps.
    change_rates : array of shape (series,)
        The share of each series' readings that differ from the one before.
    power : int
        1 for the mean absolute error, and 2 for the root of the mean squared one.
    """

    values: np.ndarray
    seen: np.ndarray
    origins: np.ndarray
    steps: np.ndarray
    change_rates: np.ndarray
    power: int

    @property
    def horizon(self) -> int:
        return len(self.steps)

    def of_steps(self, chosen: np.ndarray) -> Self:
        """Those of the steps that a boolean array marks."""
        values, seen = self.values[:, :, chosen], self.seen[:, chosen]
        return replace(self, values=values, seen=seen, steps=self.steps[chosen])

    def by_series(self) -> np.ndarray:
        """``(member, series)``: each member's error alone."""
        return self._by_series

    def of_ensemble(self, weights: np.ndarray) -> np.ndarray:
        """``(series,)``: the error of the mean with weights ``(member, step, series)``."""
        return self._average(self._blend(weights))

    def gain_over(self, rival: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``(series,)``: the gain of some weights over the ``rival`` ones, in its standard errors.

        This is the statistic of Diebold and Mariano. Origins that are less than two horizons apart
        count as related, the more so the nearer they are.
        """
        losses = np.abs([self._blend(rival), self._blend(weights)]) ** self.power
        gains = (losses[0] - losses[1]).sum(1, dtype=float)  # (origin, series)
        n_seen = self.seen.sum(1)
        deviations = gains - n_seen * gains.sum(0) / np.maximum(n_seen.sum(0), 1)
        distances = np.abs(self.origins[:, None] - self.origins)
        relatedness = np.maximum(1 - distances / (2 * self.horizon), 0)
        variance = (deviations * (relatedness @ deviations)).sum(0)
        return gains.sum(0) / np.sqrt(np.maximum(variance, _TINY))

    def pool(self, by_series: np.ndarray) -> np.ndarray:
        """The pooled error, from errors ``(..., series)``."""
        return np.asarray(np.minimum(by_series, _LARGEST_RATIO) @ self.series_shares)

    def pooled(self) -> np.ndarray:
        """``(member,)``: each member's pooled error."""
        return self.pool(self.by_series())

    @cached_property
    def series_shares(self) -> np.ndarray:
        """``(series,)``: each one's share in the pooled error, by its targets that changed.

        A series that rests is forecast well by anything that repeats it, so it cannot tell a good
        model from a bad one.
        """
        # The tiny terms decide only if no series changes, or if none has a target.
        n_changes = self.seen.sum((0, 1)) * (self.change_rates + _TINY) + _TINY**2
        return np.asarray(n_changes / n_changes.sum())

    @cached_property
    def n_independent(self) -> float:
        """About how many independent errors the pooled error rests on."""
        # So many series with equal shares would be as diverse.
        n_series = 1 / np.square(self.series_shares).sum()
        return effective_sample_size(self._has_target, self.origins, self.steps, n_series)

    @cached_property
    def n_independent_by_series(self) -> np.ndarray:
        """The same for each series."""
        of_one = effective_sample_size(self._has_target, self.origins, self.steps, 1)
        share_seen = self.seen.sum((0, 1)) / max(self._has_target.sum(), 1)
        return np.maximum(of_one * share_seen * self.change_rates, _LEAST_COUNT)

    @cached_property
    def _has_target(self) -> np.ndarray:
        """``(origin, step)``: whether any series was observed."""
        return np.asarray(self.seen.any(2))

    @cached_property
    def _by_series(self) -> np.ndarray:
        return np.stack([self._average(member) for member in self.values])

    def _blend(self, weights: np.ndarray) -> np.ndarray:
        """``(origin, step, series)``: the weights sum to 1, so this is the ensemble's error."""
        return np.einsum("mosn,msn->osn", self.values, weights.astype(np.float32))

    def _average(self, errors: np.ndarray) -> np.ndarray:
        """``(series,)`` from ``(origin, step, series)``."""
        total = (np.abs(errors) ** self.power).sum((0, 1), dtype=float)
        return (total / np.maximum(self.seen.sum((0, 1)), 1)) ** (1 / self.power)
