"""What makes an interval a series' own.

The tracker's quantiles are common to the network, in units of each error's expected size. Three
things fit them to one series:

- its *shape*, a factor for each quantile level. It is the series' own quantile in calibration over
  the common one, shrunk towards 1 as far as the series has few errors in that tail;
- its *surprise*, a moving average of its errors over their usual size. After a break at one series
  that series' interval widens, and the others' do not;
- its *range*, of which no bound lies more than ``MOST_RANGES`` from the forecast. So nothing that
  goes wrong in the other two, or in the network, can make an interval run away.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stforecast.common import Field, ensure
from stforecast.data import Table
from stforecast.engines import effective_sample_size, mean
from stforecast.intervals._quantiles import LEVELS, growth_of

MOST_RANGES = 2.0
_TAIL_ERRORS = 20.0  # independent errors beyond a quantile, with which a series' own counts half
# A series' quantile over the common one. It is large in the far tail of a sparse series.
_LEAST_SHAPE, _MOST_SHAPE = 0.25, 100.0
_LEAST_QUANTILE = 0.02  # the common one near the median is too small to divide by
# Errors come in runs, but a run soon ends, so the width follows only a share of a small surprise.
# One that is twice the usual is a break, and is followed in full.
_SURPRISES, _FOLLOWED = (1.5, 2.0), (0.3, 1.0)
_MOST_SURPRISE = 30.0  # of one error, so that an outlier is forgotten within a few half-lives
_HALF_LIFE_HORIZONS, _LEAST_HALF_LIFE = 2, 48  # the errors of one horizon are much alike
# No expected size is under this share of the series' mean error. At a series that mostly rests the
# size would be next to zero, and each event a huge multiple of it.
_LEAST_SIZE = 0.03


@dataclass(frozen=True, eq=False)
class NodeCalibration:
    """Arrays are ``(node, feature)`` unless they say otherwise.

    Attributes
    ----------
    least_size : array
        The least expected size of an error.
    shape : array of shape (node, feature, level)
    score_by_step, usual_score : arrays
        Their product is the usual absolute score, an error over its size. The first is ``(step,)``.
    surprise : array
    rate : float
        The weight of each new origin in the surprise.
    range : array
        The highest less the lowest reading in training. A series that had none gets the median.
    seen : array
        The share of the steps that have a reading, from the series' first to its last. A sensor
        that is off each night is as well known by day as any other.
    """

    least_size: np.ndarray
    shape: np.ndarray
    score_by_step: np.ndarray
    usual_score: np.ndarray
    surprise: np.ndarray
    rate: float
    range: np.ndarray
    seen: np.ndarray

    saved = (
        *(
            Field(name, shape=("node", "feature"))
            for name in ("least_size", "usual_score", "surprise", "range", "seen")
        ),
        Field("shape", shape=("node", "feature", len(LEVELS))),
        Field("score_by_step", shape=("horizon",)),
        Field("rate", float),
    )

    def check(self) -> None:
        is_positive = (self.usual_score > 0).all() and (self.score_by_step > 0).all()
        is_positive = is_positive and (self.seen > 0).all()
        ensure(is_positive and 0 <= self.rate <= 1, "the intervals are not valid")

    @classmethod
    def fit(
        cls,
        table: Table,
        origins: np.ndarray,
        scores: np.ndarray,
        common: np.ndarray,
        least_size: np.ndarray,
        speed: float,
    ) -> Self:
        """From scores ``(origin, step, node, feature)`` and their quantiles ``(step, level)``.

        ``speed`` multiplies the rate at which the surprise follows new errors.
        """
        horizon, by_step = scores.shape[1], growth_of(scores)
        flat = (scores / by_step[:, None, None]).reshape(-1, *scores.shape[2:])
        is_seen = ~np.isnan(scores)
        steps = np.arange(1, horizon + 1)
        of_one = effective_sample_size(is_seen.any((2, 3)), origins, steps, 1)
        counts = of_one * is_seen.sum((0, 1)) / is_seen.any((2, 3)).sum().clip(1)
        shape = _shape(flat, counts, (common / by_step[:, None]).mean(0))

        usual = mean(np.abs(flat))
        typical = np.median(usual[usual > 0]) if (usual > 0).any() else 1.0
        usual = np.fmax(usual, typical * _LEAST_SHAPE)
        half_life = max(_HALF_LIFE_HORIZONS * horizon, _LEAST_HALF_LIFE)
        rate = min(speed * (1 - 0.5 ** (1 / half_life)), 1.0)
        surprise = np.ones_like(usual)
        return cls(least_size, shape, by_step, usual, surprise, rate, _range(table), _seen(table))

    def factors(self) -> np.ndarray:
        """``(node, feature, level)``: by what the common quantiles are multiplied now."""
        surprise = self.own_surprise()
        followed = np.interp(surprise, _SURPRISES, _FOLLOWED)
        widening = 1 + followed * (surprise - 1)
        return self.shape * widening[..., None]

    def own_surprise(self) -> np.ndarray:
        """Beyond what most series share. To follow that is the job of the common quantiles."""
        of_live_series = np.sort(self.surprise[self.surprise > _LEAST_SHAPE])
        shared = of_live_series[(len(of_live_series) - 1) // 2] if len(of_live_series) else 1.0
        return self.surprise / max(shared, 1.0)

    def after(self, scores: np.ndarray) -> Self:
        """With the scores ``(step, node, feature)`` of one more origin."""
        relative = np.abs(scores) / (self.score_by_step[:, None, None] * self.usual_score)
        change = mean(np.minimum(relative, _MOST_SURPRISE)) - self.surprise
        return replace(self, surprise=self.surprise + self.rate * np.nan_to_num(change))

    def with_nodes(self, count: int) -> Self:
        """New nodes get the common quantiles."""
        new = (0, count), (0, 0)
        return replace(
            self,
            least_size=np.pad(self.least_size, new),
            shape=np.pad(self.shape, (*new, (0, 0)), constant_values=1),
            usual_score=np.pad(self.usual_score, new, mode="median"),
            surprise=np.pad(self.surprise, new, constant_values=1),
            range=np.pad(self.range, new, mode="median"),
            seen=np.pad(self.seen, new, mode="median"),
        )

    def extended(self, table: Table, places: np.ndarray, least_size: np.ndarray) -> Self:
        """For all nodes of the table, having been fitted on those at these places."""
        n_others = table.values.shape[1] - len(places)
        others = np.setdiff1d(np.arange(table.values.shape[1]), places)
        order, wide = np.argsort(np.append(places, others)), self.with_nodes(n_others)
        return replace(
            wide,
            least_size=least_size,
            shape=wide.shape[order],
            usual_score=wide.usual_score[order],
            range=_range(table),
            seen=_seen(table),
        )


def least_size_of(usual_errors: np.ndarray) -> np.ndarray:
    """``(node, feature)``, from each series' mean absolute error, which may be NaN."""
    return _LEAST_SIZE * np.nan_to_num(usual_errors).astype(float)


def _shape(scores: np.ndarray, counts: np.ndarray, common: np.ndarray) -> np.ndarray:
    """``(node, feature, level)``, from scores ``(error, node, feature)`` and how many of them are
    independent."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        own = np.moveaxis(np.nanquantile(scores, LEVELS, axis=0), 0, -1)
    ratios = own / np.where(np.abs(common) > _LEAST_QUANTILE, common, np.nan)
    ratios = np.nan_to_num(ratios, nan=1.0).clip(_LEAST_SHAPE, _MOST_SHAPE)
    # A series with many more errors beyond a quantile than intended has that much more evidence.
    beyond = [(np.sign(q) * scores > abs(q)).sum(0) for q in common]
    share_beyond = np.stack(beyond, axis=-1) / (~np.isnan(scores)).sum(0).clip(1)[..., None]
    in_tail = counts[..., None] * np.maximum(np.minimum(LEVELS, 1 - LEVELS), share_beyond)
    return 1 + in_tail / (in_tail + _TAIL_ERRORS) * (ratios - 1)


def _range(table: Table) -> np.ndarray:
    highest, lowest = np.fmax.reduce(table.values), np.fmin.reduce(table.values)
    ranges = highest.astype(float) - lowest
    return np.where(np.isnan(ranges), np.nanmedian(ranges), ranges)


def _seen(table: Table) -> np.ndarray:
    has_reading = ~np.isnan(table.values)
    n_steps = len(has_reading) - has_reading.argmax(0) - has_reading[::-1].argmax(0)
    return np.where(has_reading.any(0), has_reading.sum(0) / n_steps, 1.0)
