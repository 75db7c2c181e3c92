"""Keeping a network's covariates where it has been trained."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from stforecast.common import Field, ensure
from stforecast.data import Table

LINEAR_UP_TO = 2.0  # deviations; twice that is never reached
MARGIN = 0.1  # of the range in training
_SHAPE = ("node?", "channel")


def squashed(z: np.ndarray) -> np.ndarray:
    """A rare value, such as rain in a dry place, lies many deviations out, and would swamp all."""
    beyond = (np.abs(z) - LINEAR_UP_TO).clip(0)
    return z.clip(-LINEAR_UP_TO, LINEAR_UP_TO) + np.sign(z) * beyond / (1 + beyond / LINEAR_UP_TO)


@dataclass(frozen=True, eq=False)
class CovariateRange:
    """What training saw of the squashed covariates: their values, and their recent mean and spread.

    A normalizer takes a drift out of the target, and a covariate that drifts along would put it
    back in. So where ``drifts`` is true, a recent mean or spread beyond this range is moved to its
    edge.
    """

    length: int  # the steps that count as recent
    drifts: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lowest_mean: np.ndarray
    highest_mean: np.ndarray
    widest: np.ndarray

    saved = (
        Field("length", int),
        Field("drifts", shape=("channel",), dtype="b"),
        *(
            Field(name, shape=_SHAPE)
            for name in ("low", "high", "lowest_mean", "highest_mean", "widest")
        ),
    )

    def check(self) -> None:
        ensure(0 < self.length <= 2**16, "the covariates' range is not valid")

    @classmethod
    def of(cls, table: Table, length: int, normalized: bool) -> Self:
        assert table.schema.covariates is not None
        z = squashed(table.covariates_at(np.arange(table.start, table.stop)))
        length = min(length, len(z))
        whole = slice(length // 2, len(z) - (length - 1) // 2)
        means, squares = (uniform_filter1d(x, length, axis=0)[whole] for x in (z, z * z))
        numeric = [
            not c.categories for c in table.schema.covariates.members for _ in range(c.width)
        ]
        low, high = z.min(0), z.max(0)
        is_flag = ((z == low) | (z == high)).all((0, 1))
        spread = np.sqrt((squares - means**2).clip(0).max(0))
        return cls(
            length, normalized & ~is_flag & numeric, low, high, means.min(0), means.max(0), spread
        )

    def joined(self, other: Self) -> Self:
        lows = {k: np.minimum(getattr(self, k), getattr(other, k)) for k in ("low", "lowest_mean")}
        highs = {
            k: np.maximum(getattr(self, k), getattr(other, k))
            for k in ("high", "highest_mean", "widest")
        }
        return replace(self, **lows, **highs)

    def with_nodes(self, count: int) -> Self:
        if len(self.low) == 1:
            return self
        modes: dict[str, Any] = {"low": "minimum", "lowest_mean": "minimum"} | dict.fromkeys(
            ("high", "highest_mean", "widest"), "maximum"
        )
        widths = (0, count), (0, 0)
        wider: Any = {k: np.pad(getattr(self, k), widths, mode) for k, mode in modes.items()}
        return replace(self, **wider)

    def maps(self, table: Table, origins: np.ndarray) -> list[np.ndarray]:
        """A gain, a shift, and the limits after both, each ``(origin, 1, node or 1, channel)``."""
        rows = (origins[:, None] - np.arange(self.length)).clip(table.start)
        recent = squashed(table.covariates_at(rows))
        mean, spread = recent.mean(1, keepdims=True), recent.std(1, keepdims=True)
        gain = np.where(
            self.drifts & (spread > self.widest), self.widest / np.maximum(spread, 1e-9), 1
        )
        shift = self.drifts * (mean.clip(self.lowest_mean, self.highest_mean) - gain * mean)
        margin = MARGIN * (self.high - self.low)
        return list(np.broadcast_arrays(gain, shift, self.low - margin, self.high + margin))
