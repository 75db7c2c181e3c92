"""The z-score that comes before a normalizer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from stforecast.common import Field, check_choice, ensure

_CHUNK_CELLS = 2**22


def chunks(values: np.ndarray) -> Iterator[slice]:
    """Slices of axis 0 that are small enough to work on in double precision."""
    size = max(1, _CHUNK_CELLS // max(1, int(np.prod(values.shape[1:]))))
    return (slice(start, start + size) for start in range(0, len(values), size))


def node_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, mean and variance of the observed values along axis 0; 0 where there are none."""
    count = sum((~np.isnan(values[rows])).sum(0) for rows in chunks(values))
    total = sum(np.nansum(values[rows], 0, dtype=np.float64) for rows in chunks(values))
    mean = total / np.maximum(count, 1)
    squares = sum(np.nansum((values[rows] - mean) ** 2, 0) for rows in chunks(values))
    return np.asarray(count), mean, squares / np.maximum(count, 1)


def mean_levels(values: np.ndarray) -> np.ndarray:
    """Each series' mean, which stands in for gaps. One without any value gets its feature's."""
    count = sum((~np.isnan(values[rows])).sum(0) for rows in chunks(values))
    total = sum(np.nansum(values[rows], 0, dtype=np.float64) for rows in chunks(values))
    of_feature = np.sum(total, axis=0) / np.maximum(np.sum(count, axis=0), 1)
    return np.where(np.asarray(count) > 0, total / np.maximum(count, 1), of_feature)


def _unless_constant(deviation: np.ndarray, mean: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A constant has no scale, and a deviation of mere rounding error would blow up later data."""
    return np.where(deviation > 1e-13 * np.abs(mean), deviation, other)


@dataclass(frozen=True)
class Scaler:
    """``(values - center) / scale``, in double precision so that a large offset costs no digits.

    All arrays are ``(node, feature)``.
    """

    center: np.ndarray
    scale: np.ndarray
    level: np.ndarray  # each node's mean once scaled: it stands in until the node has a value
    unit: np.ndarray  # each node's deviation once scaled, above 0: scale floors are relative to it

    saved = tuple(
        Field(name, shape=("node", "feature")) for name in ("center", "scale", "level", "unit")
    )

    def check(self) -> None:
        ensure((self.scale > 0).all() and (self.unit > 0).all(), "a scale is not above zero")

    @classmethod
    def fit(cls, values: np.ndarray, kind: str | None) -> Self:
        check_choice("scaler", kind, ("global", "node", None))
        count, mean, variance = node_moments(values)
        if not count.any():
            raise ValueError("The data has no observed values: every cell is missing.")
        share = count / np.maximum(count.sum(0), 1)
        all_mean = (share * mean).sum(0)
        all_deviation = np.sqrt((share * (variance + (mean - all_mean) ** 2)).sum(0))
        of_constant = np.where(all_mean == 0, 1.0, 1e-3 * np.abs(all_mean))
        all_deviation = _unless_constant(all_deviation, all_mean, of_constant)
        mean = np.where(count > 0, mean, all_mean)
        deviation = _unless_constant(np.sqrt(variance), mean, all_deviation)
        ones = np.ones_like(mean)
        center, scale = {
            "global": (all_mean * ones, all_deviation * ones),
            "node": (mean, deviation),
            None: (0 * ones, ones),
        }[kind]
        unit = deviation if kind == "node" else np.maximum(deviation, 1e-6 * all_deviation)
        return cls(center, scale, (mean - center) / scale, unit / scale)

    def transform(self, values: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        scaled: np.ndarray = np.empty(values.shape, dtype)
        for rows in chunks(values):
            scaled[rows] = (values[rows] - self.center) / self.scale
        return scaled

    def inverse_transform(self, scaled: np.ndarray) -> np.ndarray:
        return scaled * self.scale + self.center

    def of_nodes(self, places: slice) -> Self:
        return type(self)(*(x[places] for x in (self.center, self.scale, self.level, self.unit)))

    def with_nodes(self, values: np.ndarray, kind: str | None) -> Self:
        """Extended to new nodes, whose first values these are."""
        count, mean, variance = node_moments(values)
        center, scale = (np.broadcast_to(x.mean(0), mean.shape) for x in (self.center, self.scale))
        mean = np.where(count > 0, mean, center)
        # One value has no deviation. It gets the others', and more if it is larger than they are.
        usual = (self.unit * self.scale).mean(0)
        usual_size = np.abs(self.center + self.level * self.scale).mean(0) + usual
        guess = usual * np.maximum(np.abs(mean) / usual_size, 1)
        deviation = _unless_constant(np.sqrt(variance), mean, guess)
        if kind == "node":
            center, scale = mean, deviation
        new = center, scale, (mean - center) / scale, deviation / scale
        old = self.center, self.scale, self.level, self.unit
        return type(self)(*(np.concatenate(pair) for pair in zip(old, new, strict=True)))
