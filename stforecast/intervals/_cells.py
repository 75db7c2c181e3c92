"""From the quantiles of the scores to those of the readings."""

from dataclasses import dataclass, fields
from types import EllipsisType
from typing import Self

import numpy as np

from stforecast.intervals._bounds import Support
from stforecast.intervals._levels import LEVEL_WEIGHTS, NORMAL_QUANTILES
from stforecast.intervals._marginals import Marginals
from stforecast.intervals._zeros import geometric_quantiles


@dataclass(frozen=True, eq=False)
class Cells:
    """Forecasts, and what the readings before their origins say of their errors.

    Nothing here depends on the quantiles that a tracker moves. All arrays have one shape, at first
    ``(origin, step, node, feature)``. In the methods, ``scores`` broadcasts to ``(..., alpha)``: it
    holds the quantiles of the scores, at the levels whose normal quantiles are ``z``.

    Attributes
    ----------
    forecasts : array
    sizes : array
        The expected sizes of the errors.
    added_deviation : array
        That of a further error where many recent readings are missing.
    rates : array
        The mean of a rare count, and 0 for any other reading.
    support : Support
    """

    forecasts: np.ndarray
    sizes: np.ndarray
    added_deviation: np.ndarray
    rates: np.ndarray
    support: Support

    def __getitem__(self, key: int | tuple[EllipsisType, np.ndarray, slice]) -> Self:
        arrays = self.forecasts, self.sizes, self.added_deviation, self.rates
        support = Support(*(getattr(self.support, field.name)[key] for field in fields(Support)))
        forecasts, sizes, added_deviation, rates = (array[key] for array in arrays)
        return type(self)(forecasts, sizes, added_deviation, rates, support)

    def quantiles(self, scores: np.ndarray, z: np.ndarray) -> np.ndarray:
        """``(..., alpha)``, in the units of the data."""
        by_level = np.moveaxis(self._before_support(scores, z), -1, 0)
        return np.moveaxis(self.support.apply(by_level), 0, -1)

    def marginals(self, scores: np.ndarray) -> Marginals:
        """The whole distributions, from scores at the levels of the grid."""
        return Marginals(self._before_support(scores, NORMAL_QUANTILES), self.support)

    def rough_means(self, scores: np.ndarray) -> np.ndarray:
        """``(...)``, likewise. They cost a tenth of the exact ones."""
        means = self.quantiles(scores, NORMAL_QUANTILES) @ LEVEL_WEIGHTS
        return np.where(self.rates > 0, self.rates, means)

    def _before_support(self, scores: np.ndarray, z: np.ndarray) -> np.ndarray:
        distances = self.sizes[..., None] * scores
        if self.added_deviation.any():
            distances = np.sign(z) * np.hypot(distances, self.added_deviation[..., None] * z)
        quantiles = self.forecasts[..., None] + distances
        is_rare = self.rates > 0
        if is_rare.any():
            quantiles[is_rare] = geometric_quantiles(self.rates[is_rare], z)
        return quantiles
