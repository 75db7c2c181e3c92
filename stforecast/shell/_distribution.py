"""The distributions of a forecast's values, behind the interface that sktime gives to such.

sktime keeps the base class in a private module, and slices a distribution through ``_iloc``.
"""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.base._proba._base import BaseDistribution

from stforecast.intervals import Marginals

# A density is measured over this share of the distance between the quantiles of 5% and 95%.
_DENSITY_WIDTH = 1e-4
_LEAST_RELATIVE_WIDTH = 1e-9  # for a value that is certain


class ForecastDistribution(BaseDistribution):
    """What ``predict_proba`` returns. It has a row for each step and a column for each node.

    Each method takes a frame with some of these labels, or a number or an array for all cells.
    """

    _tags = {"capabilities:exact": ["mean", "var", "energy", "pdf", "log_pdf", "cdf", "ppf"]}

    def __init__(self, marginals: Marginals, index: pd.Index, columns: pd.Index) -> None:
        self.marginals = marginals
        super().__init__(index=index, columns=columns)

    def __repr__(self) -> str:
        return f"ForecastDistribution({len(self.index)} rows, {len(self.columns)} columns)"

    def mean(self) -> pd.DataFrame:
        return self._frame(self.marginals.mean())

    def var(self) -> pd.DataFrame:
        return self._frame(self.marginals.variance())

    @property
    def mu(self) -> pd.DataFrame:
        """The mean, by the name that it has in a normal distribution."""
        return self.mean()

    @property
    def sigma(self) -> pd.DataFrame:
        """Likewise the standard deviation."""
        return self.var() ** 0.5

    def ppf(self, p: Any) -> pd.DataFrame:
        """The quantiles at the levels ``p``."""
        part, levels = self._aligned(p)
        return self._frame(part.marginals.quantiles(levels), like=part)

    def cdf(self, x: Any) -> pd.DataFrame:
        """The probability of ``x`` or less."""
        part, values = self._aligned(x)
        return self._frame(part.marginals.chance_below(values, or_equal=True), like=part)

    def pdf(self, x: Any) -> pd.DataFrame:
        """The density at ``x``, or for a count its probability."""
        part, values = self._aligned(x)
        marginals = part.marginals
        low, high = (marginals.quantiles(np.full(values.shape, level)) for level in (0.05, 0.95))
        width = np.maximum(_DENSITY_WIDTH * (high - low), _LEAST_RELATIVE_WIDTH * (1 + abs(high)))
        width = np.where(marginals.support.is_whole, 1.0, width)
        below, above = (
            marginals.chance_below(values + side * width / 2, or_equal=True) for side in (-1, 1)
        )
        return self._frame((above - below) / width, like=part)

    def log_pdf(self, x: Any) -> pd.DataFrame:
        """It stays finite where the density is 0, so that one outlier leaves a score a number."""
        return np.log(self.pdf(x).clip(lower=np.finfo(float).tiny))

    def energy(self, x: Any = None) -> pd.DataFrame:
        """The mean distance from ``x``, or else between two draws, summed over the columns."""
        if x is None:
            part, medians = self, self.marginals.quantiles(np.full(self.shape, 0.5))
            distances = self.marginals.mean_of(lambda q, level: (q - medians) * (4 * level - 2))
        else:
            part, values = self._aligned(x)
            distances = part.marginals.mean_of(lambda q, _: np.abs(q - values))
        return pd.DataFrame({"energy": distances.sum(axis=1)}, part.index)

    def _aligned(self, x: Any) -> tuple[Self, np.ndarray]:
        """The part that ``x`` has labels for, and its values ``(row, column)``."""
        if not isinstance(x, pd.DataFrame):
            return self, np.broadcast_to(np.asarray(x, float), self.shape)
        has_samples = x.index.nlevels > self.index.nlevels  # as from ``sample``
        labels = x.index.droplevel(0) if has_samples else x.index
        rows, columns = self.index.get_indexer(labels), self.columns.get_indexer(x.columns)
        if (rows < 0).any() or (columns < 0).any():
            raise KeyError("The frame has times or nodes that the forecast lacks. Drop them.")
        marginals = self._iloc(rows, columns).marginals
        return type(self)(marginals, x.index, x.columns), x.to_numpy(float)

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> Self:
        rows, columns = (
            np.atleast_1d(np.arange(size)[slice(None) if chosen is None else chosen])
            for size, chosen in zip(self.shape, (rowidx, colidx), strict=True)
        )
        marginals = self.marginals.rearranged(lambda cells: cells[rows][:, columns])
        return type(self)(marginals, self.index[rows], self.columns[columns])

    def _frame(self, values: np.ndarray, like: Self | None = None) -> pd.DataFrame:
        labelled = self if like is None else like
        return pd.DataFrame(values, labelled.index, labelled.columns)
